"""The sums on a ladder of cuts, which a run counts beside its score for stretches of time."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, capture_warnings
from firm_xr.design import LadderStudy, ranked_by
from firm_xr.kernels import Array
from firm_xr.runner._plan import BlockIndex, Plan
from firm_xr.runner._setup import TIME, ScoringSetup
from firm_xr.scoring import FIRST, Cases, EachSystem, Reduction

LADDER = "ladder"
STRETCH = "stretch"
_TIMES_IN_A_BIN = 8
_MOST_STRETCHES = 64
_FOLDS, _MOST_SEASONS = 5, 10
# A gap that parts two seasons is longer than this, and than two bins.
_BREAK = 60 * 86_400


class LadderTally(NamedTuple):
    """Blocks count by bins of valid time, `length` long. They are fixed on the calendar."""

    study: LadderStudy
    length: int

    @classmethod
    def of(cls, plan: Plan, setup: ScoringSetup) -> LadderTally:
        ranked = [ranked_by(own.example, setup.service) for own in setup.systems]
        fields = plan.fields
        steps = np.diff(np.unique(fields.valid[fields.lead == fields.lead.min()]))
        step = int(np.median(steps)) if len(steps) else 1
        return cls(LadderStudy(setup.service, ranked), _TIMES_IN_A_BIN * step)

    def bins(self, rectangle: BlockIndex) -> tuple[Array, Array]:
        """Those of a block, and the position among them of each of its fields."""
        bins, positions = np.unique(rectangle.valids // self.length, return_inverse=True)
        return bins, positions.reshape(rectangle.valids.shape)

    def sums(
        self,
        rectangle: BlockIndex,
        setup: ScoringSetup,
        parts: Iterable[tuple[Sequence[Array], Cases]],
    ) -> Array:
        """As (rows, bins, leads). Each part is some of the block's times and leads."""
        bins, positions = self.bins(rectangle)
        statistic = EachSystem(self.study.statistic, len(setup.systems))
        sums = np.zeros((FIRST + statistic.rows, len(bins), positions.shape[1]))
        for (times, leads), cases in parts:
            labels = xr.DataArray(
                positions[times][:, leads], dims=(TIME, setup.lead_dim), name=STRETCH
            )
            try:
                with capture_warnings():  # those that bear on the score have been given
                    reduction = Reduction(
                        cases, weights=setup.weights, preserve_dims=setup.lead_dim, by=labels
                    )
                    own = reduction.sums(statistic).transpose(..., STRETCH, setup.lead_dim)
            except InputError:  # a forecast may say enough to be scored, but not to be ranked
                return np.full_like(sums, np.nan)
            where: Any = (..., *np.ix_(own[STRETCH].values, np.arange(sums.shape[2])[leads]))
            sums[where] += own.values
        return sums


class Stretches:
    """The bins of a whole run, joined into a few stretches, and those into folds."""

    def __init__(self, valid: Array, length: int) -> None:
        times = np.unique(valid)
        self._bins, first = np.unique(times // length, return_index=True)
        gaps = np.diff(times, prepend=times[0])[first]
        season = np.cumsum(gaps > max(_BREAK, 2 * length))
        self.are_seasons = bool(1 <= season[-1] < _MOST_SEASONS)
        season *= self.are_seasons
        share = np.arange(len(first)) * _MOST_STRETCHES // len(first)
        _, starts, self._stretch = np.unique(share + season, return_index=True, return_inverse=True)
        self.starts = times[first[starts]]
        self.folds = season[starts] if self.are_seasons else self.even_folds(len(starts))

    @staticmethod
    def even_folds(stretches: int) -> Array:
        return np.arange(stretches) * min(_FOLDS, stretches) // stretches

    def of(self, bins: Array) -> Array:
        return self._stretch[np.searchsorted(self._bins, bins)]
