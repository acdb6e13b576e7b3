"""Choose a method for each series, and say where its interval cannot be trusted."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from firm_xr._errors import InputError, IntervalWarning, suggestion, warn
from firm_xr.inference import _methods
from firm_xr.inference._guarded import FEWEST_DATES, GuardBounds, guarded
from firm_xr.kernels import Array
from firm_xr.service import read_number

METHODS = ("dm", "t", "elr", "bootstrap", "guarded")
ALTERNATIVES = ("two-sided", "less", "greater")
MOST_RESAMPLES = 10_000_000
# From the simulation in docs/comparing.md.
FEW_DATES = 20
# "A few dates" are one in this many, up to a limit. In a normal series they carry about a fifth.
_ONE_DATE_IN, _MOST_DOMINANT = 25, 10
_REMEDY = "so the interval may be too narrow. The method 'guarded' allows for that"


@dataclass(frozen=True)
class IntervalMethod:
    name: str
    confidence: float
    alternative: str
    block_length: int | None
    n_resamples: int
    seed: Any

    def __post_init__(self) -> None:
        for argument, value, choices in (
            ("method", self.name, METHODS),
            ("alternative", self.alternative, ALTERNATIVES),
        ):
            if value not in choices:
                raise InputError(
                    f"{argument} must be one of {list(choices)}, but got {value!r}."
                    + suggestion(value, choices)
                )
        least = 0 if self.alternative == "two-sided" else 0.5
        if not least < read_number(self.confidence, "confidence") < 1:
            raise InputError(
                f"confidence must lie between {least} and 1, as in 0.95, but got {self.confidence}."
            )
        for argument, number in (
            ("block_length", self.block_length),
            ("n_resamples", self.n_resamples),
        ):
            if number is not None and not (
                isinstance(number, Integral) and 1 <= number <= MOST_RESAMPLES
            ):
                raise InputError(
                    f"{argument} must be a whole number from 1 to {MOST_RESAMPLES:,}, not "
                    f"{number!r}."
                )
        if isinstance(self.seed, Integral) and self.seed < 0:
            raise InputError(f"seed must be 0 or more, but got {self.seed}.")

    @property
    def tail(self) -> float:
        return (1 - self.confidence) / (2 if self.alternative == "two-sided" else 1)

    @property
    def attrs(self) -> dict[str, Any]:
        return {"method": self.name, "confidence": self.confidence, "alternative": self.alternative}


def bounds_of(
    values: Array,
    weights: Array,
    horizon: Array,
    stakes: GuardBounds,
    how: IntervalMethod,
    seed: int,
) -> Array:
    """The degenerate series get their defined results, and the rest go to the method."""
    n, mean = (weights > 0).sum(axis=1), _methods.weighted_mean(values, weights)
    lengths = np.maximum(1, how.block_length or np.round(np.sqrt(n))) + 0 * n
    scale, is_guarded = np.abs(values).max(axis=1), how.name == "guarded"
    short = n <= {"bootstrap": lengths, "guarded": FEWEST_DATES - 1}.get(how.name, horizon)
    infinite = np.isinf(scale) & ~short
    with np.errstate(invalid="ignore"):
        spread = np.where(weights > 0, np.abs(values - mean[:, None]), 0).max(axis=1)
    constant = (spread <= 1e-12 * scale) & ~short & ~infinite & (not is_guarded)
    usable = ~(short | infinite | constant)

    bounds = np.full((4, len(values)), np.nan)
    bounds[:, constant] = np.stack([mean, mean, mean >= 0, mean <= 0])[:, constant]
    fell_back = dominated = np.zeros(1, bool)
    sparse = usable & ((values != 0).sum(axis=1) < FEW_DATES) & (not is_guarded)
    if usable.any():
        size = np.where(scale > 0, scale, 1)[usable]
        unit = values[usable] / size[:, None]
        shares = weights[usable] / weights[usable].max(axis=1, keepdims=True)
        if is_guarded:
            found = guarded(
                unit, shares, how.tail, GuardBounds(*(own[usable] / size for own in stakes))
            )
        elif how.name == "bootstrap":
            found = _bootstrap(unit, shares, lengths[usable].astype(int), how, seed)
        elif how.name == "elr":
            found = _methods.empirical_likelihood(unit, shares, how.tail)
        else:
            found, fell_back = _methods.diebold_mariano(unit, shares, how.tail, horizon[usable])
        bounds[:, usable] = found
        bounds[:2, usable] *= size
        if not is_guarded:
            dominated = _rests_on_few_dates(unit, shares) & ~sparse[usable]

    cautions = {
        "too short for this method, so the bounds are NaN": short,
        "infinite on some date, so the bounds are NaN": infinite,
        "all zero, so the bounds are 0 and the p-value is 1": constant & (scale == 0),
        "all zero, and nothing limits what one date could add, so the bounds are infinite": (
            np.isinf(bounds[1]) & (scale == 0)
        ),
        "constant, so both bounds equal the mean": constant & (scale > 0),
        "of negative estimated variance at this horizon, so Bartlett weights are used": fell_back,
        f"non-zero on too few dates (under {FEW_DATES}), {_REMEDY}": sparse,
        f"dominated by a few dates, which carry most of the variance, {_REMEDY}": dominated,
    }
    for caution, affected in cautions.items():
        if affected.any():
            subject = (
                "The series is"
                if len(values) == 1
                else f"{affected.sum():,} of {len(values):,} series are"
            )
            warn(f"{subject} {caution}.", IntervalWarning)
    return bounds


def _rests_on_few_dates(values: Array, weights: Array) -> Array:
    squares = ((values - _methods.weighted_mean(values, weights)[:, None]) * weights) ** 2
    few = np.minimum((weights > 0).sum(axis=1) // _ONE_DATE_IN, _MOST_DOMINANT)
    largest = np.sort(squares, axis=1)[:, : -_MOST_DOMINANT - 1 : -1]
    carried = largest.sum(axis=1, where=np.arange(largest.shape[1]) < few[:, None])
    return np.asarray(carried > squares.sum(axis=1) / 2)


def _bootstrap(
    values: Array, weights: Array, lengths: Array, how: IntervalMethod, seed: int
) -> Any:
    """Each series from its own first date to its last, so that a group is as it would be alone."""
    first, last = ((weights[:, ::way] > 0).argmax(axis=1) for way in (1, -1))
    plans, plan_of = np.unique(
        np.stack([first, values.shape[1] - last, lengths], 1), axis=0, return_inverse=True
    )
    bounds = np.empty((4, len(values)))
    for n, (start, stop, length) in enumerate(plans.tolist()):
        rows = plan_of.ravel() == n
        own = values[rows, start:stop], weights[rows, start:stop]
        bounds[:, rows] = _methods.block_bootstrap(*own, how.tail, length, how.n_resamples, seed)
    return bounds
