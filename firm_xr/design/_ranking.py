"""Put forecasts in order, so that "warn beyond this cut" means something for every kind."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from firm_xr.forecasts import Categories, CategoryReader, Forecast, ForecastReader, ValueReader
from firm_xr.kernels import (
    DOUBLE_TOLERANCE,
    SINGLE_TOLERANCE,
    Array,
    ValuesAndCuts,
    as_float64,
    finite_size,
    is_present,
)
from firm_xr.matching import BlockParameters
from firm_xr.scoring import (
    BoundForecast,
    Described,
    GradedBlock,
    Sums,
    described_count,
    penalty_difference,
)
from firm_xr.service import COMPARISONS, Parameter, Service

RankedBy = Literal["value", "chance", "category"]
# It stands in for an infinite value, which must still lie between "always" and "never".
_HUGE = 1e300


def ranked_by(forecast: Forecast, service: Service) -> RankedBy:
    if isinstance(forecast, Categories):
        return "category"
    return "chance" if forecast._probabilistic or service._likelihood else "value"


def reader_ranks_by(reader: ForecastReader, terms: BlockParameters) -> RankedBy:
    if isinstance(reader, CategoryReader):
        return "category"
    return "value" if isinstance(reader, ValueReader) and not terms.likelihood else "chance"


def own_cuts(by: RankedBy, service: Service) -> list[Parameter]:
    """Where the directive puts the cut at each threshold."""
    if by == "category":
        return [float(k) for k in range(len(service.thresholds))]
    if by == "value" or service._likelihood:
        return list(service.thresholds)
    return [round(1 - a, 12) if isinstance(a, float) else 1 - a for a in service._alphas]


def sign_of(by: RankedBy, service: Service) -> int:
    """Times this, a higher rank is always the more alarming."""
    return COMPARISONS[service.comparison].sign if by == "value" else 1


class Ranked(NamedTuple):
    """Signed `ranks` and the directive's `own` cuts, each by threshold, and what was issued."""

    ranks: Array
    own: Array
    # Whether a rank that equals a cut is warned.
    inclusive: bool
    issued: ValuesAndCuts


def rank(
    forecast: BoundForecast,
    blocks: Sequence[Array],
    terms: BlockParameters,
    is_relative: bool,
    rounds: bool = True,
) -> Ranked:
    """With `is_relative`, cases are ranked by how far they pass their own cut.

    It `rounds` away the noise of arithmetic, which a ladder's tolerance makes needless.
    """
    reader, issued = forecast.reader, forecast.grade(blocks, terms)
    by, own, inclusive = reader_ranks_by(reader, terms), terms.thresholds.values, False
    ranks, noise = as_float64(issued.values), None
    slack: Array | float = 0.0
    if by == "category":
        own = np.floor(issued.cuts, dtype=np.float64)
    elif isinstance(reader, ValueReader):
        factor, offset = reader.scale.from_service
        edges, sign = terms.edges(reader.scale), terms.comparison.sign
        ranks, own, slack = sign * (ranks - offset) / factor, sign * own, edges.ties / factor
        inclusive = terms.comparison.inclusive
        if is_relative:
            stored = reader.scale.storage.relative * finite_size(edges.values) / factor
            noise = np.maximum(stored, terms.thresholds.ties)
    elif terms.likelihood:
        slack, noise, inclusive = SINGLE_TOLERANCE, np.zeros(()), terms.comparison.inclusive
    else:
        # With discounting this is the chance of the event, weighted by the size of the error.
        miss, false_alarm, slack = reader.expected_errors(forecast.blocks(blocks), terms)
        with np.errstate(invalid="ignore", divide="ignore"):
            ranks = np.where(np.isinf(miss), np.isfinite(false_alarm), miss / (miss + false_alarm))
            noise = np.asarray(0.0 if terms.distance else slack)
            slack = np.nan_to_num(slack / (miss + false_alarm))
        ranks, own = np.nan_to_num(ranks), np.round(1 - terms.alpha, 12)
    ranks, own = np.clip(ranks, -_HUGE, _HUGE), np.clip(own, -_HUGE, _HUGE)
    if is_relative:
        ranks, own = ranks - own, np.zeros((len(own), *(1,) * (own.ndim - 1)))
    ranks = np.where(
        np.abs(ranks - own) <= slack, own, _rounded(ranks, own, noise) if rounds else ranks
    )
    return Ranked(np.where(is_present(issued.values), ranks, np.nan), own, inclusive, issued)


def _rounded(ranks: Array, own: Array, noise: Array | None) -> Array:
    """No cut may part 0.1 + 0.2 from 0.3. Rounding must not carry a rank across its own cut."""
    if noise is None:
        return ranks
    steps = 10.0 ** np.floor(-np.log10(np.fmax(noise, DOUBLE_TOLERANCE)))
    distance = np.abs(ranks - own)
    with np.errstate(over="ignore"):
        is_safe = (distance > 1 / steps) & (distance < _HUGE / 2)
        return np.where(is_safe, np.round(ranks * steps) / steps, ranks)


class Outcomes(NamedTuple):
    """By threshold and case: the event, and the weighted penalties if quiet and if warned."""

    events: Array
    miss: Array
    false_alarm: Array
    # Of what was issued, by threshold. All three penalties are 0 for a missing case.
    penalty: Array
    usable: Array

    @classmethod
    def of(cls, block: GradedBlock, issued: ValuesAndCuts) -> Outcomes:
        usable = is_present(issued.values) & is_present(block.observed.values)
        weights = 1.0 if block.weights is None else block.weights
        events, sizes = block.outcomes()
        sizes = np.where(usable & (weights > 0), sizes, 0) * weights
        miss, false_alarm = (
            np.where(wrong & (sizes > 0), sizes * cost, 0)
            for wrong, cost in zip((events, ~events), block.terms.costs, strict=True)
        )
        penalty = np.where(issued.signed() > issued.cuts, false_alarm, miss)
        return cls(np.broadcast_to(events, miss.shape), miss, false_alarm, penalty, usable)


def best_among(penalties: Array, distances: Array) -> Array:
    """The last axis runs from "always" to "never". Of equals, the nearest cut, then the mildest."""
    is_least = penalties <= penalties.min(axis=-1, keepdims=True) * (1 + DOUBLE_TOLERANCE)
    nearness = np.where(is_least, np.fmin(distances, _HUGE), np.inf)
    return np.asarray(nearness.shape[-1] - 1 - nearness[..., ::-1].argmin(axis=-1))


def diagnosis(sums: Sums, units: str | None, cut_words: str, cut_units: str | None) -> Described:
    """From the `issued`, `best`, `constant` and perhaps `held_out` penalties, and `best_cut`."""
    score, best, constant = (sums.mean(name) for name in ("issued", "best", "constant"))
    saved, removed = penalty_difference(score, best), penalty_difference(constant, best)
    variables: Described = {
        "score": (score, "mean FIRM score at the threshold", units),
        "miscalibration": (saved, "score that the best cut would save", units),
        "discrimination": (removed, "uncertainty that the best cut removes", units),
        "uncertainty": (constant, "score of the better of never and always warning", units),
        "best_cut": (sums["best_cut"].where(sums["weight"] > 0), cut_words, cut_units),
        "count": described_count(sums["count"]),
    }
    if "held_out" in sums.arrays:
        gain = 1 - sums.mean("held_out") / score.where(score > 0)
        gain = gain.where(~(abs(gain) < DOUBLE_TOLERANCE), 0)
        variables["cross_validated_gain"] = (gain, "share of the score saved on held-out time", "1")
    return variables
