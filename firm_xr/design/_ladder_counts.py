"""Each threshold's events and non-events on a ladder of cuts, as sums that add across blocks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from firm_xr.conventions import Conversion, StoragePrecision, ThresholdEdges, ValueScale, cuts_for
from firm_xr.design._ladders import Ladder
from firm_xr.design._ranking import Outcomes, Ranked, RankedBy, rank, reader_ranks_by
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


class _Laddered(NamedTuple):
    """Forecasts with a ladder for cuts: one for all thresholds, or for chances one for each."""

    by: RankedBy
    sides: list[ValuesAndCuts]


@dataclass(frozen=True)
class _OnLadders(Statistic):
    """A case lies on the rung of the last cut that it passes."""

    ladders: dict[RankedBy, Ladder]
    weighs_cases = True

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of thresholds, and of rungs."""
        return next(iter(self.ladders.values())).cuts.shape


@dataclass(frozen=True)
class LadderCounts(_OnLadders):
    """For a service with one α, whose parameters are the same for all cases.

    The rows are the events by threshold and rung, then the non-events. Where forecasts and
    observations are both values, they are followed by all cases on the observation's rung, and on
    the lower of its rung and the forecast's. With discounting, the penalty for not warning and
    that for warning come between.
    """

    discounts: bool

    @property
    def rows(self) -> int:
        return ((4 if self.discounts else 2) * self.shape[0] + 2) * self.shape[1]

    def scratch(self, thresholds: int) -> int:
        return 32 * thresholds * self.discounts

    def view(
        self, forecast: BoundForecast, blocks: Sequence[Array], terms: BlockParameters
    ) -> _Laddered:
        reader = forecast.reader
        by = reader_ranks_by(reader, terms)
        ladder = self.ladders[by]
        if by == "chance" and not terms.likelihood:
            if self.discounts:
                chances, slack = rank(forecast, blocks, terms, False).ranks, 0.0
            else:
                chances, _, slack = reader.expected_errors(forecast.blocks(blocks), terms)  # type: ignore[assignment]
            if np.isnan(total := chances.sum(axis=0)).any():
                chances = np.where(np.isnan(total), np.nan, chances)
            cuts = ladder.cuts[0] + slack
            if isinstance(reader, QuantileReader) and terms.comparison.inclusive:
                # A quantile on the threshold is warned, though its chance only equals the cut.
                cuts[ladder.own_rungs[0]] -= 2 * slack
            return _Laddered(by, [ValuesAndCuts(own, cuts[1:], 1) for own in chances])
        issued = forecast.grade(blocks, terms)
        if by == "category":
            cuts = ladder.cuts[0, 1:].astype(issued.cuts.dtype)
            return _Laddered(by, [issued._replace(cuts=cuts)])
        scale = reader.scale if isinstance(reader, ValueReader) else _CHANCES
        return _Laddered(by, [_on_ladder(issued, ladder, scale, terms)])

    def present(self, view: _Laddered) -> Any:
        return is_present(view.sides[0].values)

    def __call__(self, block: GradedBlock) -> tuple[Array, list[Array]]:
        (by, sides), thresholds = block.forecasts[0], self.shape[0]
        observed = block.observed._replace(cuts=block.observed.cuts.ravel())
        classes = np.arange(len(observed.cuts) + 1)
        has_values = by == "value" and block.scale is not None and not self.discounts
        if has_values and block.scale:
            observed = _on_ladder(observed, self.ladders[by], block.scale, block.terms)
            classes = np.searchsorted(self.ladders[by].own_rungs, range(self.shape[1]), "right")
        found = [tally_ladder(side, observed, classes, block.weights, block.kept) for side in sides]
        count, first = found[0]

        def split(table: Array, k: int) -> list[Array]:
            """Into events and non-events. A likelihood service has one event for all thresholds."""
            least = min(k + 1, classes[-1])
            return [table[least:-2].sum(axis=0), table[:least].sum(axis=0)]

        parts = [split(found[k % len(found)][1], k) for k in range(thresholds)]
        for k, sizes in enumerate(block.outcomes()[1] if self.discounts else ()):
            if block.weights is not None:
                sizes = np.where(block.weights > 0, sizes, 0) * block.weights
            table = tally_ladder(sides[k % len(sides)], observed, classes, sizes, block.kept)[1]
            costs = (cost[k] for cost in block.terms.costs)
            parts[k] += [own * cost for own, cost in zip(split(table, k), costs, strict=True)]
        totals = np.concatenate([count, first[-1].sum(axis=0, keepdims=True)])
        rows = [row for part in zip(*parts, strict=True) for row in part]
        return totals, [*rows, *(first[-2:] * has_values)]


def _on_ladder(
    graded: ValuesAndCuts, ladder: Ladder, scale: ValueScale, terms: BlockParameters
) -> ValuesAndCuts:
    """The thresholds keep their own cuts. Elsewhere, a value may have been through float32."""
    values = terms.comparison.sign * ladder.cuts[0]
    edges = scale.edges(ThresholdEdges(values, np.zeros(())))
    edges = edges._replace(
        ties=np.maximum(edges.ties, SINGLE_TOLERANCE * finite_size(edges.values))
    )
    cuts = cuts_for(edges, terms.comparison, graded.values.dtype)
    cuts[ladder.cuts[0] == np.inf] = np.inf
    cuts[ladder.own_rungs] = graded.cuts.ravel()
    return graded._replace(cuts=np.maximum.accumulate(cuts[1:]))


class _RankedOn(NamedTuple):
    ladder: Ladder
    ranked: Ranked


@dataclass(frozen=True)
class LadderPenalties(_OnLadders):
    """For any service, at many times the cost.

    The rows are the events, the non-events, the penalty for not warning and that for warning,
    each by threshold and rung, and then the penalty of what was issued at each threshold.
    """

    @property
    def rows(self) -> int:
        return self.shape[0] * (4 * self.shape[1] + 1)

    def scratch(self, thresholds: int) -> int:
        return 80 * thresholds

    def view(
        self, forecast: BoundForecast, blocks: Sequence[Array], terms: BlockParameters
    ) -> _RankedOn:
        ladder = self.ladders[reader_ranks_by(forecast.reader, terms)]
        return _RankedOn(ladder, rank(forecast, blocks, terms, ladder.is_relative, rounds=False))

    def present(self, view: _RankedOn) -> Any:
        return is_present(view.ranked.issued.values)

    def __call__(self, block: GradedBlock) -> tuple[Array, list[Array]]:
        ladder, ranked = block.forecasts[0]
        outcomes = Outcomes.of(block, ranked.issued)
        ties = SINGLE_TOLERANCE * finite_size(ladder.cuts) * (ladder.cuts != ladder.own[:, None])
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
