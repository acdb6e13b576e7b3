"""Add the blocks' sums together."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.kernels import Array
from firm_xr.runner._ladder import LADDER, STRETCH, LadderTally, Stretches
from firm_xr.runner._plan import BlockIndex, Plan
from firm_xr.runner._setup import ScoringSetup
from firm_xr.runner._tallying import NOTICE, Outcome
from firm_xr.scoring import COUNT, FIRST, ROW, Study, Sums

MOST_SUMS = 1_000_000_000


class Totals:
    """`times` names the groups of time to keep apart, and labels each of the plan's fields."""

    def __init__(
        self,
        plan: Plan,
        setup: ScoringSetup,
        study: Study,
        scopes: Sequence[str],
        times: Mapping[str, Array],
        ladder: LadderTally | None = None,
    ) -> None:
        self._setup, self._study, self.scopes = setup, study, scopes
        self.dropped, self.scored, self.reused = Counter(plan.dropped), 0, 0
        self.notice: Array | None = None
        self._leads, lead_of = np.unique(plan.fields.lead, return_inverse=True)
        found = {name: np.unique(labels, return_inverse=True) for name, labels in times.items()}
        self._positions = [lead_of, *(own[1] for own in found.values())]
        self.coords: dict[Any, Any] = {
            "system": [system.source.name for system in setup.systems],
            "lead": plan.leads,
            **{name: own[0] for name, own in found.items()},
        }
        by_time = {name: len(self.coords[name]) for name in ("lead", *times)}
        sizes: dict[str, dict[Any, int]] = {
            "time": by_time,
            "region": {**{own.dim: own.size for own in setup.groupings}, **by_time},
            "place": {"lead": len(self._leads), **setup.target.sizes},
        }
        self._sizes = {scope: sizes[scope] for scope in scopes}
        rows = FIRST + len(setup.systems) * study.statistic.rows
        for scope, own in self._sizes.items():
            if (size := rows * prod(own.values())) > MOST_SUMS:
                remedy = (
                    "Use --no-maps (job key maps = false)"
                    if scope == "place"
                    else "Narrow the dates"
                )
                raise InputError(
                    f"The results would hold {size:,} sums by {scope}, over the limit of "
                    f"{MOST_SUMS:,}. {remedy}, or score fewer systems at once."
                )
        self._rows = {scope: np.zeros((rows, *own.values())) for scope, own in self._sizes.items()}
        self.ladder = ladder
        if ladder:
            self.stretches = Stretches(plan.fields.valid, ladder.length)
            self._sizes[LADDER] = own = {
                STRETCH: len(self.stretches.starts),
                "lead": len(self._leads),
            }
            rows = FIRST + len(setup.systems) * ladder.study.statistic.rows
            self._rows[LADDER] = np.zeros((rows, *own.values()))

    def add(self, rectangle: BlockIndex, outcome: Outcome, is_reused: bool) -> None:
        row, column = np.nonzero(rectangle.rows >= 0)
        where: Any = (..., *(own[rectangle.rows[row, column]] for own in self._positions))
        for scope, sums in outcome.sums.items():
            if scope == NOTICE:
                self.notice = sums if self.notice is None else self.notice + sums
            elif scope == LADDER and self.ladder:
                stretches = self.stretches.of(self.ladder.bins(rectangle)[0])
                at: Any = (..., *np.ix_(stretches, np.searchsorted(self._leads, rectangle.leads)))
                np.add.at(self._rows[scope], at, sums)
            else:
                np.add.at(self._rows[scope], where, sums[..., row, column])
        self.dropped.update(outcome.dropped)
        self.scored += int(outcome.sums["time"][COUNT].sum())
        self.reused += is_reused

    @property
    def map_size(self) -> int:
        return self._rows["place"].size if "place" in self._rows else 0

    def add_maps(self, maps: Mapping[int, Array]) -> None:
        for lead, sums in maps.items():
            self._rows["place"][:, np.searchsorted(self._leads, lead)] += sums

    def sums(self, scope: str) -> Sums:
        """Along `system`, `lead`, and the scope's groups or places. It uses the scope up."""
        rows, count = self._rows.pop(scope), len(self._setup.systems)
        own = rows[FIRST:].reshape(count, -1, *rows.shape[1:])
        shared = np.broadcast_to(rows[:FIRST], (count, FIRST, *rows.shape[1:]))
        each = rows[None] if count == 1 else np.concatenate([shared, own], axis=1)
        coords = {n: c for n, c in self.coords.items() if n in ("system", *self._sizes[scope])}
        for grouping in self._setup.groupings * (scope == "region"):
            coords |= grouping.coords.variables
        study = self.ladder.study if scope == LADDER and self.ladder else self._study
        return study.named(xr.DataArray(each, coords, ("system", ROW, *self._sizes[scope])))
