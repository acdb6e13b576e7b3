"""The settings of a confidence interval, and the step that applies them to many series at once.

Series that are too short or infinite get NaN bounds, and the rest go to the chosen method. A
constant series gets its mean as both bounds, unless the method is "guarded". A caution is the
`IntervalWarning` that is issued wherever an interval cannot be trusted.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from firm_xr._errors import InputError, IntervalWarning, suggestion, warn
from firm_xr.inference import _methods
from firm_xr.inference._guarded import FEWEST_DATES, GuardBounds, guarded_interval
from firm_xr.kernels import Array
from firm_xr.service import read_number

METHODS = ("dm", "t", "elr", "bootstrap", "guarded", "relative")
ALTERNATIVES = ("two-sided", "less", "greater")
MOST_RESAMPLES = 10_000_000
# A series needs this many non-zero dates, by the simulation in docs/explanation/comparing.md.
FEW_DATES = 20
# "A few dates" are one in this many, up to a limit. In a normal series they carry about a fifth.
_ONE_DATE_IN = 25
_MOST_DOMINANT = 10
_REMEDY = "so the interval may be too narrow. The methods 'relative' and 'guarded' allow for that"


class CautionWording(NamedTuple):
    """The phrases in a caution about an interval that depend on who will read it."""

    one_series: str = "The series is"
    # It follows a count such as "3 of 10".
    many_series: str = "series are"
    no_interval: str = "the bounds are NaN"


_caution_wording: ContextVar[CautionWording | None] = ContextVar("caution_wording", default=None)


@contextmanager
def use_caution_wording(wording: CautionWording) -> Iterator[None]:
    """Word the cautions that this thread gives within the context for another kind of reader."""
    token = _caution_wording.set(wording)
    try:
        yield
    finally:
        _caution_wording.reset(token)


@dataclass(frozen=True)
class IntervalMethod:
    """A method for confidence intervals, with its checked settings. See `mean_interval`."""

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
        """The probability to leave beyond each bound."""
        return (1 - self.confidence) / (2 if self.alternative == "two-sided" else 1)

    def on_its_sides(
        self, lower: Array, upper: Array, p_less: Array, p_greater: Array
    ) -> tuple[Array, Array, Array]:
        """Return the bounds and p-value for its alternative. A one-sided test has one bound."""
        if self.alternative == "less":
            return lower - np.inf, upper, p_less  # NaN stays NaN
        if self.alternative == "greater":
            return lower, upper + np.inf, p_greater
        return lower, upper, np.minimum(1, 2 * np.minimum(p_less, p_greater))

    @property
    def attrs(self) -> dict[str, Any]:
        return {"method": self.name, "confidence": self.confidence, "alternative": self.alternative}


def interval_bounds(
    values: Array,
    weights: Array,
    horizon: Array,
    guard_bounds: GuardBounds,
    interval_method: IntervalMethod,
    seed: int,
) -> Array:
    """Return the four rows of `Bounds` for `values` and `weights` of shape (series, dates).

    Degenerate series get their defined results, and the rest go to the method.
    """
    n = (weights > 0).sum(axis=1)
    mean = _methods.weighted_mean(values, weights)
    block_lengths = np.broadcast_to(
        np.maximum(1, interval_method.block_length or np.round(np.sqrt(n))), n.shape
    )
    scale = np.abs(values).max(axis=1)
    is_guarded = interval_method.name == "guarded"
    if is_guarded:
        short = n < FEWEST_DATES
    elif interval_method.name == "bootstrap":
        short = n <= block_lengths
    else:
        short = n <= horizon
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
        # The methods see each series scaled to a largest size of 1.
        size = np.where(scale > 0, scale, 1)[usable]
        scaled = values[usable] / size[:, None]
        shares = weights[usable] / weights[usable].max(axis=1, keepdims=True)
        if is_guarded:
            found = guarded_interval(
                scaled,
                shares,
                interval_method.tail,
                GuardBounds(*(limit[usable] / size for limit in guard_bounds)),
            )
        elif interval_method.name == "bootstrap":
            found = _bootstrap(
                scaled, shares, block_lengths[usable].astype(int), interval_method, seed
            )
        elif interval_method.name == "elr":
            found = _methods.empirical_likelihood(scaled, shares, interval_method.tail)
        else:
            found, fell_back = _methods.diebold_mariano(
                scaled, shares, interval_method.tail, horizon[usable]
            )
        bounds[:, usable] = found
        bounds[:2, usable] *= size
        if not is_guarded:
            dominated = _rests_on_few_dates(scaled, shares) & ~sparse[usable]

    cautions = {
        "all zero, so the bounds are 0 and the p-value is 1": constant & (scale == 0),
        "all zero, and nothing limits what one date could add, so the bounds are infinite": (
            np.isinf(bounds[1]) & (scale == 0)
        ),
        "constant, so both bounds equal the mean": constant & (scale > 0),
        "of negative estimated variance at this horizon, so Bartlett weights are used": fell_back,
        f"non-zero on too few dates (under {FEW_DATES}), {_REMEDY}": sparse,
        f"dominated by a few dates, which carry most of the variance, {_REMEDY}": dominated,
    }
    warn_of_series(short, infinite, cautions)
    return bounds


def warn_of_series(short: Array, infinite: Array, others: dict[str, Array] | None = None) -> None:
    """Give each caution whose mask marks any of the series."""
    wording = _caution_wording.get() or CautionWording()
    series = len(short)
    cautions = {
        f"too short for this method, so {wording.no_interval}": short,
        f"infinite on some date, so {wording.no_interval}": infinite,
        **(others or {}),
    }
    for caution, affected in cautions.items():
        if not affected.any():
            continue
        if series == 1:
            subject = wording.one_series
        else:
            subject = f"{affected.sum():,} of {series:,} {wording.many_series}"
        warn(f"{subject} {caution}.", IntervalWarning)


def _rests_on_few_dates(values: Array, weights: Array) -> Array:
    """Return whether a few dates carry over half of each series' variance."""
    squares = ((values - _methods.weighted_mean(values, weights)[:, None]) * weights) ** 2
    few = np.minimum((weights > 0).sum(axis=1) // _ONE_DATE_IN, _MOST_DOMINANT)
    largest = np.sort(squares, axis=1)[:, : -_MOST_DOMINANT - 1 : -1]
    carried = largest.sum(axis=1, where=np.arange(largest.shape[1]) < few[:, None])
    return np.asarray(carried > squares.sum(axis=1) / 2)


def _bootstrap(
    values: Array, weights: Array, lengths: Array, interval_method: IntervalMethod, seed: int
) -> Any:
    """Resample each series between its first and last dates, as it would be if it were alone."""
    starts = (weights > 0).argmax(axis=1)
    stops = values.shape[1] - (weights[:, ::-1] > 0).argmax(axis=1)
    # Series with the same dates and block length are resampled together.
    plans, plan_of = np.unique(np.stack([starts, stops, lengths], 1), axis=0, return_inverse=True)
    bounds = np.empty((4, len(values)))
    for n, (start, stop, length) in enumerate(plans.tolist()):
        rows = plan_of.ravel() == n
        series = values[rows, start:stop], weights[rows, start:stop]
        bounds[:, rows] = _methods.block_bootstrap(
            *series, interval_method.tail, length, interval_method.n_resamples, seed
        )
    return bounds
