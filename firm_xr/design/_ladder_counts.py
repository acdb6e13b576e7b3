"""The statistics of `LadderStudy`: events and non-events counted on a ladder of cuts.

A ladder is a fixed list of forecast values beyond which one might have warned, and a case's rung is
the number of them that it passes. The counts add across blocks, and give the penalty at every cut.
`LadderCounts` is the quick statistic, and `LadderPenalties` the general one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from firm_xr.conventions import Conversion, StoragePrecision, ThresholdEdges, ValueScale, cuts_for
from firm_xr.design._ladders import Ladder
from firm_xr.design._ranking import CaseOutcomes, Ranked, RankedBy, rank_forecasts, reader_ranks_by
from firm_xr.forecasts import QuantileReader, ValueReader
from firm_xr.kernels import (
    SINGLE_TOLERANCE,
    Array,
    ValuesAndCuts,
    finite_size,
    is_present,
    tally_ladder,
)
from firm_xr.matching import BlockParameters
from firm_xr.scoring import BoundForecast, GradedBlock, Statistic

_EVENT_OR_NOT = np.arange(2)
_CHANCES = ValueScale(Conversion(), StoragePrecision(absolute=SINGLE_TOLERANCE))


class _ForecastOnLadder(NamedTuple):
    """A block's forecast, with a ladder's cuts in place of the thresholds'.

    `sides` has one item that serves all thresholds, or for chances one for each threshold.
    """

    by: RankedBy
    sides: list[ValuesAndCuts]


@dataclass(frozen=True)
class _LadderStatistic(Statistic):
    """The base of both statistics, with a ladder for each way of ranking forecasts."""

    ladders: dict[RankedBy, Ladder]
    weighs_cases = True

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of thresholds, and of rungs."""
        return next(iter(self.ladders.values())).cuts.shape


@dataclass(frozen=True)
class LadderCounts(_LadderStatistic):
    """The statistic for a service with one α, whose parameters are the same for all cases.

    The rows are, in order: the events by threshold and rung; the non-events; with discounting, the
    penalty for not warning and the penalty for warning; all cases by the observation's rung; and
    all cases by the lower of the observation's and the forecast's rungs. The last two are 0 unless
    forecasts and observations are both values and there is no discounting.
    """

    discounts: bool

    @property
    def rows(self) -> int:
        return ((4 if self.discounts else 2) * self.shape[0] + 2) * self.shape[1]

    def scratch_bytes(self, thresholds: int) -> int:
        return 32 * thresholds if self.discounts else 0

    def view(
        self, forecast: BoundForecast, blocks: Sequence[Array], parameters: BlockParameters
    ) -> _ForecastOnLadder:
        reader = forecast.reader
        by = reader_ranks_by(reader, parameters)
        ladder = self.ladders[by]
        if by == "chance" and not parameters.likelihood:
            if self.discounts:
                chances = rank_forecasts(forecast, blocks, parameters, is_relative=False).ranks
                slack = 0.0
            else:
                chances, _, slack = reader.expected_errors(forecast.blocks(blocks), parameters)  # type: ignore[assignment]
            total = chances.sum(axis=0)
            if np.isnan(total).any():
                chances = np.where(np.isnan(total), np.nan, chances)
            cuts = ladder.cuts[0] + slack
            if isinstance(reader, QuantileReader) and parameters.comparison.inclusive:
                # A quantile on the threshold is warned, though its chance only equals the cut.
                cuts[ladder.directive_rungs[0]] -= 2 * slack
            return _ForecastOnLadder(by, [ValuesAndCuts(chance, cuts[1:], 1) for chance in chances])
        issued = forecast.grade(blocks, parameters)
        if by == "category":
            cuts = ladder.cuts[0, 1:].astype(issued.cuts.dtype)
            return _ForecastOnLadder(by, [issued._replace(cuts=cuts)])
        scale = reader.scale if isinstance(reader, ValueReader) else _CHANCES
        return _ForecastOnLadder(by, [_with_ladder_cuts(issued, ladder, scale, parameters)])

    def present(self, view: _ForecastOnLadder) -> Any:
        return is_present(view.sides[0].values)

    def __call__(self, block: GradedBlock) -> tuple[Array, list[Array]]:
        by, sides = block.forecasts[0]
        thresholds = self.shape[0]
        observed = block.observed._replace(cuts=block.observed.cuts.ravel())
        classes = np.arange(len(observed.cuts) + 1)
        has_values = by == "value" and block.scale is not None and not self.discounts
        if has_values and block.scale:
            observed = _with_ladder_cuts(observed, self.ladders[by], block.scale, block.parameters)
            classes = np.searchsorted(
                self.ladders[by].directive_rungs, range(self.shape[1]), "right"
            )
        found = [tally_ladder(side, observed, classes, block.weights, block.kept) for side in sides]
        count, first = found[0]

        def split(table: Array, k: int) -> list[Array]:
            """Split a table into events and non-events at threshold k.

            A likelihood service has one event for all thresholds.
            """
            least = min(k + 1, classes[-1])
            return [table[least:-2].sum(axis=0), table[:least].sum(axis=0)]

        parts = [split(found[k % len(found)][1], k) for k in range(thresholds)]
        if self.discounts:
            for k, sizes in enumerate(block.outcomes()[1]):
                if block.weights is not None:
                    sizes = np.where(block.weights > 0, sizes, 0) * block.weights
                table = tally_ladder(sides[k % len(sides)], observed, classes, sizes, block.kept)[1]
                events, non_events = split(table, k)
                miss_cost, false_alarm_cost = block.parameters.costs
                parts[k] += [events * miss_cost[k], non_events * false_alarm_cost[k]]
        totals = np.concatenate([count, first[-1].sum(axis=0, keepdims=True)])
        rows = [row for part in zip(*parts, strict=True) for row in part]
        # These mean nothing unless the observations are on the ladder too, so otherwise they are 0.
        by_observation_and_lower = first[-2:] * has_values
        return totals, [*rows, *by_observation_and_lower]


def _with_ladder_cuts(
    graded: ValuesAndCuts, ladder: Ladder, scale: ValueScale, parameters: BlockParameters
) -> ValuesAndCuts:
    """Give values the ladder's cuts, in their units and with the rule for ties built in.

    The thresholds keep their own cuts. At the others, a value may have been through float32.
    """
    values = parameters.comparison.sign * ladder.cuts[0]
    edges = scale.edges(ThresholdEdges(values, np.zeros(())))
    edges = edges._replace(
        ties=np.maximum(edges.ties, SINGLE_TOLERANCE * finite_size(edges.values))
    )
    cuts = cuts_for(edges, parameters.comparison, graded.values.dtype)
    cuts[ladder.cuts[0] == np.inf] = np.inf
    cuts[ladder.directive_rungs] = graded.cuts.ravel()
    return graded._replace(cuts=np.maximum.accumulate(cuts[1:]))


class _RanksAndLadder(NamedTuple):
    """A block's ranked forecast, with the ladder to count it on."""

    ladder: Ladder
    ranked: Ranked


@dataclass(frozen=True)
class LadderPenalties(_LadderStatistic):
    """The statistic for any service, at many times the cost of `LadderCounts`.

    The rows are the events, the non-events, the penalty for not warning and that for warning,
    each by threshold and rung, and then the penalty of what was issued at each threshold.
    """

    @property
    def rows(self) -> int:
        return self.shape[0] * (4 * self.shape[1] + 1)

    def scratch_bytes(self, thresholds: int) -> int:
        return 80 * thresholds

    def view(
        self, forecast: BoundForecast, blocks: Sequence[Array], parameters: BlockParameters
    ) -> _RanksAndLadder:
        ladder = self.ladders[reader_ranks_by(forecast.reader, parameters)]
        return _RanksAndLadder(
            ladder, rank_forecasts(forecast, blocks, parameters, ladder.is_relative, rounds=False)
        )

    def present(self, view: _RanksAndLadder) -> Any:
        return is_present(view.ranked.issued.values)

    def __call__(self, block: GradedBlock) -> tuple[Array, list[Array]]:
        ladder, ranked = block.forecasts[0]
        outcomes = CaseOutcomes.of(block, ranked.issued)
        ties = (
            SINGLE_TOLERANCE
            * finite_size(ladder.cuts)
            * (ladder.cuts != ladder.directive_cuts[:, None])
        )
        cuts = np.nextafter(ladder.cuts - ties, -np.inf) if ranked.inclusive else ladder.cuts + ties
        cuts[ladder.cuts == np.inf] = np.inf
        tables = []
        for k, event in enumerate(outcomes.events):
            sides = (
                ValuesAndCuts(ranked.ranks[k], cuts[k, 1:], 1),
                ValuesAndCuts(
                    np.where(outcomes.usable, event, np.float32("nan")), np.array([0.5]), 1
                ),
            )
            for amounts in (block.weights, outcomes.miss[k] + outcomes.false_alarm[k]):
                count, table = tally_ladder(*sides, _EVENT_OR_NOT, amounts, block.kept)
                tables += [table[1], table[0]]
        summed = tuple(1 + axis for axis in range(outcomes.usable.ndim) if axis not in block.kept)
        weight = (tables[0] + tables[1]).sum(axis=0, keepdims=True)
        rows = [table for part in range(4) for table in tables[part::4]]
        return np.concatenate([count, weight]), [*rows, outcomes.penalty.sum(summed, keepdims=True)]
