"""Put forecasts in order, so that "warn beyond this cut" means something for every kind.

Single values are ranked by value, categories by category, and probabilistic forecasts by the chance
of the event. A cut is a rank beyond which to warn. `diagnose` and `LadderStudy` both search for the
best cut, and share the ranking, the penalties and the final variables here.
"""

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
    GradedBlock,
    ResultVariables,
    Sums,
    count_variable,
    penalty_difference,
)
from firm_xr.service import COMPARISONS, Parameter, Service

RankedBy = Literal["value", "chance", "category"]
# It stands in for an infinite value, which must still lie between "always" and "never".
_HUGE = 1e300


def ranked_by(forecast: Forecast, service: Service) -> RankedBy:
    """Return the quantity by which such forecasts are sorted: "value", "chance" or "category"."""
    if isinstance(forecast, Categories):
        return "category"
    return "chance" if forecast._probabilistic or service._likelihood else "value"


def reader_ranks_by(reader: ForecastReader, parameters: BlockParameters) -> RankedBy:
    """Return the same as `ranked_by`, from the forecast's reader."""
    if isinstance(reader, CategoryReader):
        return "category"
    return "value" if isinstance(reader, ValueReader) and not parameters.likelihood else "chance"


def cuts_of_directive(by: RankedBy, service: Service) -> list[Parameter]:
    """Return the cut at which the directive warns, for each threshold."""
    if by == "category":
        return [float(k) for k in range(len(service.thresholds))]
    if by == "value" or service._likelihood:
        return list(service.thresholds)
    return [round(1 - a, 12) if isinstance(a, float) else 1 - a for a in service._alphas]


def ranking_sign(by: RankedBy, service: Service) -> int:
    """Return the sign, 1 or -1, that makes a higher rank the more alarming."""
    return COMPARISONS[service.comparison].sign if by == "value" else 1


class Ranked(NamedTuple):
    """A block's forecasts as signed `ranks`, with the directive's cuts; both by threshold.

    `issued` says where the directive warned.
    """

    ranks: Array
    directive_cuts: Array
    # Whether a rank that equals a cut is warned.
    inclusive: bool
    issued: ValuesAndCuts


def rank_forecasts(
    forecast: BoundForecast,
    blocks: Sequence[Array],
    parameters: BlockParameters,
    is_relative: bool,
    rounds: bool = True,
) -> Ranked:
    """Rank a block's forecasts. With `is_relative`, by how far they pass the directive's cut.

    It `rounds` away the noise of arithmetic, unless a ladder's tolerance makes that needless.
    """
    reader = forecast.reader
    issued = forecast.grade(blocks, parameters)
    by = reader_ranks_by(reader, parameters)
    ranks = as_float64(issued.values)
    directive_cuts = parameters.thresholds.values
    inclusive = False
    # A rank is rounded to about `noise`, and within `slack` of the directive's cut it is on it.
    noise = None
    slack: Array | float = 0.0
    if by == "category":
        directive_cuts = np.floor(issued.cuts, dtype=np.float64)
    elif isinstance(reader, ValueReader):
        factor, offset = reader.scale.from_service
        edges = parameters.edges(reader.scale)
        sign = parameters.comparison.sign
        ranks = sign * (ranks - offset) / factor
        directive_cuts = sign * directive_cuts
        slack = edges.ties / factor
        inclusive = parameters.comparison.inclusive
        if is_relative:
            stored = reader.scale.storage.relative * finite_size(edges.values) / factor
            noise = np.maximum(stored, parameters.thresholds.ties)
    elif parameters.likelihood:
        slack = SINGLE_TOLERANCE
        noise = np.zeros(())
        inclusive = parameters.comparison.inclusive
    else:
        # With discounting this is the chance of the event, weighted by the size of the error.
        miss, false_alarm, slack = reader.expected_errors(forecast.blocks(blocks), parameters)
        with np.errstate(invalid="ignore", divide="ignore"):
            ranks = np.where(np.isinf(miss), np.isfinite(false_alarm), miss / (miss + false_alarm))
            noise = np.asarray(0.0 if parameters.distance else slack)
            slack = np.nan_to_num(slack / (miss + false_alarm))
        ranks = np.nan_to_num(ranks)
        directive_cuts = np.round(1 - parameters.alpha, 12)
    ranks = np.clip(ranks, -_HUGE, _HUGE)
    directive_cuts = np.clip(directive_cuts, -_HUGE, _HUGE)
    if is_relative:
        ranks = ranks - directive_cuts
        directive_cuts = np.zeros((len(directive_cuts), *(1,) * (directive_cuts.ndim - 1)))
    ranks = np.where(
        np.abs(ranks - directive_cuts) <= slack,
        directive_cuts,
        _round_ranks(ranks, directive_cuts, noise) if rounds else ranks,
    )
    return Ranked(
        np.where(is_present(issued.values), ranks, np.nan), directive_cuts, inclusive, issued
    )


def _round_ranks(ranks: Array, directive_cuts: Array, noise: Array | None) -> Array:
    """Round ranks so that no cut parts 0.1 + 0.2 from 0.3, but not across the directive's cut."""
    if noise is None:
        return ranks
    steps = 10.0 ** np.floor(-np.log10(np.fmax(noise, DOUBLE_TOLERANCE)))
    distance = np.abs(ranks - directive_cuts)
    with np.errstate(over="ignore"):
        is_safe = (distance > 1 / steps) & (distance < _HUGE / 2)
        return np.where(is_safe, np.round(ranks * steps) / steps, ranks)


class CaseOutcomes(NamedTuple):
    """What happened in a block and what it would cost, by threshold and case.

    `miss` is the weighted penalty if the case is not warned, and `false_alarm` that if it is.
    """

    events: Array
    miss: Array
    false_alarm: Array
    # The penalty of what was issued. All three penalties are 0 for a missing case.
    penalty: Array
    usable: Array

    @classmethod
    def of(cls, block: GradedBlock, issued: ValuesAndCuts) -> CaseOutcomes:
        usable = is_present(issued.values) & is_present(block.observed.values)
        weights = 1.0 if block.weights is None else block.weights
        events, sizes = block.outcomes()
        sizes = np.where(usable & (weights > 0), sizes, 0) * weights
        miss, false_alarm = (
            np.where(wrong & (sizes > 0), sizes * cost, 0)
            for wrong, cost in zip((events, ~events), block.parameters.costs, strict=True)
        )
        penalty = np.where(issued.signed() > issued.cuts, false_alarm, miss)
        return cls(np.broadcast_to(events, miss.shape), miss, false_alarm, penalty, usable)


def best_among(penalties: Array, distances: Array) -> Array:
    """Return the index of the least penalty along the last axis, from "always" to "never".

    Ties go to the cut nearest the directive's, by `distances`, and then to the one that warns
    least.
    """
    is_least = penalties <= penalties.min(axis=-1, keepdims=True) * (1 + DOUBLE_TOLERANCE)
    nearness = np.where(is_least, np.fmin(distances, _HUGE), np.inf)
    return np.asarray(nearness.shape[-1] - 1 - nearness[..., ::-1].argmin(axis=-1))


def diagnosis_variables(
    sums: Sums, units: str | None, cut_long_name: str, cut_units: str | None
) -> ResultVariables:
    """Return the variables of `diagnose`.

    `sums` holds the `issued`, `best`, `constant` and perhaps `held_out` penalties, and `best_cut`.
    """
    score, best, constant = (sums.mean(name) for name in ("issued", "best", "constant"))
    saved = penalty_difference(score, best)
    removed = penalty_difference(constant, best)
    variables: ResultVariables = {
        "score": (score, "mean FIRM score at the threshold", units),
        "miscalibration": (saved, "score that the best cut would save", units),
        "discrimination": (removed, "uncertainty that the best cut removes", units),
        "uncertainty": (constant, "score of the better of never and always warning", units),
        "best_cut": (sums["best_cut"].where(sums["weight"] > 0), cut_long_name, cut_units),
        "count": count_variable(sums["count"]),
    }
    if "held_out" in sums.arrays:
        gain = 1 - sums.mean("held_out") / score.where(score > 0)
        gain = gain.where(~(abs(gain) < DOUBLE_TOLERANCE), 0)
        variables["cross_validated_gain"] = (gain, "share of the score saved on held-out time", "1")
    return variables
