"""A study's sums as outputs of a job: by time, by region and time, and by place.

A `Study` is a calculation whose statistic is rows of numbers that are summed over cases, such as a
contingency table. Each array here has those rows on its first axis: the count and the weight of the
cases, and then each system's rows in turn.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.kernels import Array
from firm_xr.options import Advice
from firm_xr.runner._block import LoadedBlock
from firm_xr.runner._checkpoints import narrowed
from firm_xr.runner._plan import BlockIndex, Plan
from firm_xr.runner._setup import Scope, ScoringSetup
from firm_xr.runner.outputs._output import BlockFunction, Output, PooledOutput
from firm_xr.scoring import FIRST_STATISTIC_ROW, ROW_DIM, Study, Sums, score_units
from firm_xr.service import TABLE_DIMS

MOST_SUMS = 1_000_000_000
# The sums that a results file holds for each scope: their first dims, and their long names.
_WRITTEN = {
    "count": ((), "number of cases"),
    "weight": ((), "summed weight of cases"),
    "never_warn_penalty": ((), "summed penalty of never warning"),
    "miss_penalty": (("system", "threshold"), "summed penalty from misses"),
    "false_alarm_penalty": (("system", "threshold"), "summed penalty from false alarms"),
    "table": (("system", *TABLE_DIMS), "contingency table"),
}


def named_sums(
    rows: Array, study: Study, setup: ScoringSetup, dims: tuple[Any, ...], coords: dict[Any, Any]
) -> Sums:
    """Part the rows by system, and have the study name them. `dims` are the axes after the rows."""
    names = [system.source.name for system in setup.systems]
    if len(names) == 1:
        by_system = rows[None]
    else:
        count_and_weight = np.broadcast_to(
            rows[:FIRST_STATISTIC_ROW], (len(names), FIRST_STATISTIC_ROW, *rows.shape[1:])
        )
        statistic_rows = rows[FIRST_STATISTIC_ROW:].reshape(len(names), -1, *rows.shape[1:])
        by_system = np.concatenate([count_and_weight, statistic_rows], axis=1)
    return study.name_sums(
        xr.DataArray(by_system, {"system": names, **coords}, ("system", ROW_DIM, *dims))
    )


def _block_sums(study: Study, scope: Scope, block: LoadedBlock) -> Array:
    return narrowed(block.sums(study, scope))


class _StudySums(Output):
    """What the three scopes share: an array of totals, with the `sizes` after its rows."""

    name: Scope

    def __init__(
        self, setup: ScoringSetup, study: Study, sizes: dict[Any, int], coords: dict[Any, Any]
    ) -> None:
        self.needs_probabilities = study.needs_probabilities
        self.settings = study.statistic
        self._setup = setup
        self._study = study
        self._dims = tuple(sizes)
        self._coords = coords
        shape = (FIRST_STATISTIC_ROW + len(setup.systems) * study.statistic.rows, *sizes.values())
        self.size = prod(shape)
        if self.size > MOST_SUMS:
            remedy, advice = self._remedy_for_size()
            raise InputError(
                f"The results would hold {self.size:,} sums by {self.name}, over the limit of "
                f"{MOST_SUMS:,}. {remedy}, or score fewer systems at once.",
                advice=advice,
            )
        self._totals = np.zeros(shape)

    def _remedy_for_size(self) -> tuple[str, list[Advice]]:
        return "Narrow the dates", [Advice("job", "start"), Advice("job", "end")]

    def block_function(self) -> BlockFunction:
        return partial(_block_sums, self._study, self.name)

    def take_sums(self) -> Sums:
        """The finished sums. They may be large, so this output lets go of its own copy."""
        totals = self._totals
        del self._totals
        return named_sums(totals, self._study, self._setup, self._dims, self._coords)

    def variables(self) -> dict[str, Any]:
        return self._variables_of(self.take_sums())

    def _variables_of(self, sums: Sums) -> dict[str, Any]:
        variables = {}
        for name, (first_dims, long_name) in _WRITTEN.items():
            # Sums without the dim `system` are the same for all systems.
            array = sums[name] if first_dims else sums[name].isel(system=0)
            variable = array.variable.transpose(*first_dims, ...)
            is_count = name == "count" or (name == "table" and self._setup.weights is None)
            values = np.ascontiguousarray(variable.values, np.int64 if is_count else np.float64)
            attrs = self._attrs(f"{long_name}, by {self.name}", name.endswith("penalty"))
            variables[f"{self.name}_{name}"] = xr.Variable(variable.dims, values, attrs)
        return variables

    def _attrs(self, long_name: str, is_penalty: bool) -> dict[str, str]:
        service = self._setup.service
        units = score_units(service, service.units) if is_penalty else "1"
        return {"long_name": long_name, "units": units} if units else {"long_name": long_name}


class _SumsThroughTime(_StudySums):
    """Sums by lead and by groups of time, after any `region_sizes`."""

    def __init__(
        self,
        plan: Plan,
        setup: ScoringSetup,
        study: Study,
        time_labels: Mapping[str, Array],
        region_sizes: dict[Any, int],
        region_coords: dict[Any, Any],
    ) -> None:
        coords: dict[Any, Any] = {"lead": plan.leads}
        # For the lead and each group of time, the position of each of the plan's fields.
        self._positions = [np.unique(plan.fields.lead, return_inverse=True)[1]]
        for dim, labels in time_labels.items():
            coords[dim], positions = np.unique(labels, return_inverse=True)
            self._positions.append(positions)
        sizes = region_sizes | {dim: len(labels) for dim, labels in coords.items()}
        super().__init__(setup, study, sizes, coords | region_coords)

    def merge(self, block: BlockIndex, result: Array) -> None:
        times, leads = np.nonzero(block.rows >= 0)
        fields = block.rows[times, leads]
        where: Any = (..., *(positions[fields] for positions in self._positions))
        np.add.at(self._totals, where, result[..., times, leads])


class SumsByTime(_SumsThroughTime):
    """Sums over all places, by lead and by groups of time.

    `time_labels` gives, for each dim of time to keep, a label for each of the plan's fields.
    """

    name = "time"

    def __init__(
        self, plan: Plan, setup: ScoringSetup, study: Study, time_labels: Mapping[str, Array]
    ) -> None:
        super().__init__(plan, setup, study, time_labels, {}, {})

    def variables(self) -> dict[str, Any]:
        sums = self.take_sums()
        mean = sums.sum_over("valid_time").mean("penalty").values
        score = xr.Variable(("system", "lead"), mean, self._attrs("mean FIRM score", True))
        return {"score": score, **self._variables_of(sums)}


class SumsByRegion(_SumsThroughTime):
    """As `SumsByTime`, for each group of the job's spatial groupings."""

    name = "region"

    def __init__(
        self, plan: Plan, setup: ScoringSetup, study: Study, time_labels: Mapping[str, Array]
    ) -> None:
        sizes = {grouping.dim: grouping.size for grouping in setup.groupings}
        coords: dict[Any, Any] = {}
        for grouping in setup.groupings:
            coords |= grouping.coords.variables
        super().__init__(plan, setup, study, time_labels, sizes, coords)


class SumsByPlace(_StudySums, PooledOutput):
    """The maps: sums over all times, by lead and place. Its parts are keyed by lead and tile."""

    name = "place"

    def __init__(self, plan: Plan, setup: ScoringSetup, study: Study) -> None:
        self._leads = np.unique(plan.fields.lead)
        self._tiles = [tile.slices for tile in plan.tiles] or [()]
        sizes = {"lead": len(self._leads), **setup.target.sizes}
        super().__init__(setup, study, sizes, {"lead": plan.leads})

    def _remedy_for_size(self) -> tuple[str, list[Advice]]:
        advice = Advice("job", "maps", False)
        return f"Use {advice.flag} (job key maps = false)", [advice]

    def parts(self, block: BlockIndex, result: Array) -> dict[int, Array]:
        keys = block.leads * len(self._tiles) + (block.tile.number if block.tile else 0)
        return dict(zip(keys.tolist(), np.moveaxis(result, 1, 0), strict=True))

    def merge_parts(self, parts: dict[int, Array]) -> None:
        for key, sums in parts.items():
            lead, tile = divmod(key, len(self._tiles))
            of_lead = self._totals[:, int(np.searchsorted(self._leads, lead))]
            of_lead[:, *self._tiles[tile]] += sums
