"""Add a statistic up over the matched cases, with their weights and groups.

This is the step from cases to sums. The compiled loops know nothing of weights, costs or groups.
They keep a separate sum, a cell, for each position on the dims along which those vary, and the
weights, costs and groups are applied to the cells afterwards.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions import decode_numeric
from firm_xr.forecasts import Forecast, ValueReader, as_forecast
from firm_xr.kernels import Array, Discount
from firm_xr.matching import BlockParameters, By, ParameterReader, checked_weights, read_groupings
from firm_xr.scoring._blocks import BlockWork
from firm_xr.scoring._cases import BoundForecast, Cases, check_service, masked
from firm_xr.scoring._dask_graph import evaluate
from firm_xr.scoring._dims import Dims, preserved_dims
from firm_xr.scoring._groups import add_into_groups
from firm_xr.scoring._statistics import GradedBlock, Statistic, TotalPenalties
from firm_xr.service import Service

# The sums lie along this dim: the count of cases, their weight, and then the statistic's rows.
ROW_DIM = "_row"
COUNT_ROW = 0
WEIGHT_ROW = 1
FIRST_STATISTIC_ROW = 2

AnyForecast = xr.DataArray | xr.Dataset | Forecast


class Reduction:
    """Matched cases, with the weights, groups and preserved dims by which to add them up.

    `sums` adds up any `Statistic`. Its result has the `dims`: the groups', then the `preserved`
    ones.
    """

    def __init__(
        self,
        cases: Cases,
        *,
        reduce_dims: Dims = None,
        preserve_dims: Dims = None,
        weights: xr.DataArray | None = None,
        by: By = None,
    ) -> None:
        assert cases.obs is not None
        self.cases = cases
        frame = cases.frame
        kept = set(cases.parameter_dims)
        self._weights = None
        if weights is not None:
            operand = frame.place(
                decode_numeric(weights, "weights"), "weights", clean=checked_weights
            )
            self._weights = cases.append(operand)
            kept |= set(operand.dims)
        self._groupings = read_groupings(by, frame, cases.obs._array)
        self._groups = tuple(cases.append(grouping.operand) for grouping in self._groupings)
        self._gaps = cases.append_gaps()
        self.preserved = preserved_dims(frame, reduce_dims, preserve_dims)
        # The dims along which the weights or the service's parameters vary.
        self._weighted_dims = frozenset(kept)
        self.dims = (*(grouping.dim for grouping in self._groupings), *self.preserved)
        if len(set(self.dims)) < len(self.dims):
            raise InputError(
                f"by and preserve_dims would give the result the dims {self.dims}. Rename one."
            )

    def sums(
        self, statistic: Statistic, finish: Callable[[Array], Array] | None = None, rows: int = 0
    ) -> xr.DataArray:
        """Return the sums along `ROW_DIM`, or the `rows` rows that `finish` makes of them."""
        cases = self.cases
        dims = tuple(cases.frame.sizes)
        sizes = tuple(grouping.size for grouping in self._groupings)
        # The dims along which the statistic must keep a cell for each position.
        kept = frozenset(self.preserved)
        if not statistic.weighs_cases:
            kept |= self._weighted_dims
        if statistic.is_additive:
            kept = kept.union(*(grouping.operand.dims for grouping in self._groupings))
        task = self._task(statistic, kept)
        thresholds = len(cases.service.thresholds)
        mask_bytes = 8 if self._gaps or len(cases.forecasts) > 1 else 0
        work = BlockWork(
            task,
            dims,
            self.preserved,
            (FIRST_STATISTIC_ROW + statistic.rows, *sizes),
            finish=finish,
            rows=rows,
            kept=kept,
            whole=frozenset(() if statistic.is_additive else set(dims) - kept),
            bytes_per_cell=8 * (4 + 4 * thresholds + 2 * statistic.rows),
            bytes_per_case=cases.scratch_bytes + statistic.scratch_bytes(thresholds) + mask_bytes,
        )
        coords = cases.frame.result_coords(self.preserved)
        for grouping in self._groupings:
            clashing = [grouping.dim, *grouping.coords.coords]
            coords = coords.drop_vars(clashing, errors="ignore").merge(grouping.coords)
        return xr.DataArray(evaluate(work, cases.operands), coords.coords, (ROW_DIM, *self.dims))

    def graded(self) -> GradedBlock:
        """Return cases that are in memory as one block, with their weights and nothing added up."""
        dims = tuple(self.cases.frame.sizes)
        whole = dict.fromkeys(dims, slice(None))
        blocks = [operand.read(whole, dims) for operand in self.cases.operands]
        task = self._task(TotalPenalties(), frozenset(dims))
        block = task.graded_block(blocks, self.cases.parameters(blocks, len(dims)))
        if self._weights is None:
            return block
        weights = blocks[self._weights]
        return replace(block, weights=np.where(weights > 0, weights, 0.0))

    def _task(self, statistic: Statistic, kept: frozenset[Hashable]) -> _BlockSums:
        cases = self.cases
        dims = tuple(cases.frame.sizes)
        return _BlockSums(
            statistic,
            tuple(cases.forecasts),
            cases.observed,
            cases.parameters,
            weights=self._weights,
            gaps=self._gaps,
            groups=self._groups,
            group_sizes=tuple(grouping.size for grouping in self._groupings),
            ndim=len(dims),
            kept=tuple(n for n, dim in enumerate(dims) if dim in kept),
            preserved=tuple(dims.index(dim) for dim in self.preserved),
        )


@dataclass(frozen=True)
class _BlockSums:
    """The task that turns one block of every operand into that block's sums.

    `weights`, `gaps` and `groups` are positions among the operands. `kept` and `preserved` are axes
    of a block.
    """

    statistic: Statistic
    forecasts: tuple[BoundForecast, ...]
    observed: BoundForecast
    parameters: ParameterReader
    weights: int | None
    gaps: tuple[int, ...]
    groups: tuple[int, ...]
    group_sizes: tuple[int, ...]
    ndim: int
    kept: tuple[int, ...]
    preserved: tuple[int, ...]

    def __call__(self, blocks: Sequence[Array]) -> Array:
        parameters = self.parameters(blocks, self.ndim)
        block = self.graded_block(blocks, parameters)
        groups = [blocks[position] for position in self.groups]
        present = parameters.present
        weights = None
        if self.weights is not None:
            weights = blocks[self.weights]
            present = present & ~np.isnan(weights)
        if self.statistic.weighs_cases:
            values = masked(block.observed.values, [present])
            shape = np.broadcast_shapes(values.shape, present.shape)
            block = replace(
                block,
                observed=block.observed._replace(values=np.broadcast_to(values, shape)),
                weights=None if weights is None else np.where(weights > 0, weights, 0.0),
                groups=list(zip(groups, self.group_sizes, strict=True)),
            )
            totals, rows = self.statistic(block)
            cells = np.concatenate([totals, *rows], dtype=np.float64)
        else:
            cells = _apply_weights(*self.statistic(block), present, weights)
        if not self.statistic.is_additive:
            return cells
        if self.groups:
            return add_into_groups(cells, groups, self.group_sizes, self.preserved)
        summed = tuple(1 + axis for axis in range(self.ndim) if axis not in self.preserved)
        if all(cells.shape[axis] == 1 for axis in summed):
            return cells.squeeze(summed)
        return cells.sum(axis=summed)

    def graded_block(self, blocks: Sequence[Array], parameters: BlockParameters) -> GradedBlock:
        """Read the forecasts and observations, and mask the cases that any input lacks."""
        forecasts = [
            self.statistic.view(forecast, blocks, parameters) for forecast in self.forecasts
        ]
        observed = self.observed.grade(blocks, parameters)
        masks = [blocks[position] for position in self.gaps]
        values = masked(observed.values, masks)
        if len(forecasts) > 1:
            present = [self.statistic.present(forecast) for forecast in forecasts]
            values = masked(values, present)
            # A forecast with fewer dims must still meet every case.
            shape = np.broadcast_shapes(values.shape, *(mask.shape for mask in present))
            values = np.broadcast_to(values, shape)
        reader = self.observed.reader
        scale = reader.scale if isinstance(reader, ValueReader) else None
        discount = None
        factor = 1.0
        if parameters.distance > 0 and scale is not None:
            edges = parameters.edges(scale)
            factor = scale.from_service.factor
            discount = Discount(
                observed.sign * edges.values, edges.ties, parameters.distance * factor
            )
        return GradedBlock(
            forecasts,
            observed._replace(values=values),
            parameters,
            self.kept,
            discount,
            factor,
            scale,
        )


def _apply_weights(
    count: Array, rows: Sequence[Array], present: Array, weights: Array | None
) -> Array:
    """Return the count, the weight and the weighted rows of each cell, as one array."""
    shape = np.broadcast_shapes(present.shape, *(row.shape[1:] for row in (count, *rows)))
    cells = np.concatenate(
        [np.broadcast_to(row, (len(row), *shape)) for row in (count, count, *rows)],
        dtype=np.float64,
    )
    if not present.all():
        np.copyto(cells, 0.0, where=~present)
    if weights is not None:
        positive = weights > 0
        if not positive.all():  # so that no weight times an infinite penalty is 0, and not NaN
            np.copyto(cells[WEIGHT_ROW:], 0.0, where=~positive)
        cells[WEIGHT_ROW:] *= np.where(positive, weights, 0.0)
    return cells


def ratio(numerator: Any, denominator: Any) -> Any:
    """Divide without a warning, so that 0 / 0 is quietly NaN."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return numerator / denominator


def without_clashes(result: xr.DataArray, *names: Hashable) -> xr.DataArray:
    """Drop any coords called `names`, which the caller will add. Raise if a dim has such a name."""
    if taken := [name for name in names if name in result.dims]:
        raise InputError(
            f"The result needs the name {taken[0]!r}, which a preserved dim has. Rename it."
        )
    clashing = [name for name in names if name in result.coords]
    return result.drop_vars(clashing) if clashing else result


class ReductionMaker:
    """A maker of `Reduction`s, which holds the arguments that a Dataset's variables share.

    Call it with one forecast and its observations. Further forecasts may be given by keyword.
    """

    def __init__(self, service: Service, kind: str | None, **options: Any) -> None:
        check_service(service)
        self._service = service
        self._kind = kind
        self._options = options

    def __call__(self, fcst: Any, obs: Any, **others: Any) -> Reduction:
        if obs is None:
            raise InputError("obs is None. Pass the observations as a DataArray.")
        forecasts = {"fcst": as_forecast(fcst, self._kind, self._service)}
        forecasts |= {name: as_forecast(f, None, self._service, name) for name, f in others.items()}
        return Reduction(Cases(forecasts, obs, self._service), **self._options)
