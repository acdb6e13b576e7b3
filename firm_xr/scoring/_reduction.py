"""Add a statistic up over the cases, with their weights and groups.

The compiled pass knows nothing of weights, costs or groups. It keeps a cell for each position
on the dims along which they vary, and they are applied to those cells afterwards.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions import numeric
from firm_xr.forecasts import ValueReader
from firm_xr.kernels import Array, Discount
from firm_xr.matching import BlockParameters, By, ParameterReader, checked_weights, read_groupings
from firm_xr.scoring._blocks import BlockWork
from firm_xr.scoring._cases import BoundForecast, Cases, masked
from firm_xr.scoring._dims import Dims, preserved_dims
from firm_xr.scoring._graph import evaluate
from firm_xr.scoring._groups import add_into_groups
from firm_xr.scoring._statistics import GradedBlock, Statistic

# The sums' first rows, ahead of the statistic's own.
COUNT, WEIGHT, FIRST = 0, 1, 2
ROW = "_row"


class Reduction:
    """Cases, and what their results are kept apart by."""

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
        self.cases, frame = cases, cases.frame
        kept = set(cases.parameter_dims)
        self._weights = None
        if weights is not None:
            operand = frame.place(numeric(weights, "weights"), "weights", clean=checked_weights)
            self._weights = cases.append(operand)
            kept |= set(operand.dims)
        self._groupings = read_groupings(by, frame, cases.obs._array)
        self._groups = tuple(cases.append(grouping.operand) for grouping in self._groupings)
        self._gaps = cases.append_gaps()
        self.preserved = preserved_dims(frame, reduce_dims, preserve_dims)
        self._weighted = frozenset(kept)
        self.dims = (*(grouping.dim for grouping in self._groupings), *self.preserved)
        if len(set(self.dims)) < len(self.dims):
            raise InputError(
                f"by and preserve_dims would give the result the dims {self.dims}. Rename one."
            )

    def sums(
        self, statistic: Statistic, finish: Callable[[Array], Array] | None = None, rows: int = 0
    ) -> xr.DataArray:
        """The sums along the dim ROW, or the `rows` rows that `finish` makes of them."""
        cases, dims = self.cases, tuple(self.cases.frame.sizes)
        sizes = tuple(grouping.size for grouping in self._groupings)
        kept = frozenset(self.preserved).union(
            () if statistic.weighs_cases else self._weighted,
            *(grouping.operand.dims for grouping in self._groupings if statistic.is_additive),
        )
        task = _BlockSums(
            statistic,
            tuple(cases.forecasts),
            cases.observed,
            cases.terms,
            self._weights,
            self._gaps,
            self._groups,
            sizes,
            len(dims),
            tuple(n for n, dim in enumerate(dims) if dim in kept),
            tuple(dims.index(dim) for dim in self.preserved),
        )
        thresholds = len(cases.service.thresholds)
        masks_cases = bool(self._gaps) or len(cases.forecasts) > 1
        work = BlockWork(
            task,
            dims,
            self.preserved,
            (FIRST + statistic.rows, *sizes),
            finish=finish,
            rows=rows,
            kept=kept,
            whole=frozenset(() if statistic.is_additive else set(dims) - kept),
            bytes_per_cell=8 * (4 + 4 * thresholds + 2 * statistic.rows),
            bytes_per_case=cases.scratch + statistic.scratch(thresholds) + 8 * masks_cases,
        )
        coords = cases.frame.result_coords(self.preserved)
        for grouping in self._groupings:
            clashing = [grouping.dim, *grouping.coords.coords]
            coords = coords.drop_vars(clashing, errors="ignore").merge(grouping.coords)
        return xr.DataArray(evaluate(work, cases.operands), coords.coords, (ROW, *self.dims))


@dataclass(frozen=True)
class _BlockSums:
    """The task. Its integers are positions among the operands, or axes of a block."""

    statistic: Statistic
    forecasts: tuple[BoundForecast, ...]
    observed: BoundForecast
    terms: ParameterReader
    weights: int | None
    gaps: tuple[int, ...]
    groups: tuple[int, ...]
    group_sizes: tuple[int, ...]
    ndim: int
    kept: tuple[int, ...]
    preserved: tuple[int, ...]

    def __call__(self, blocks: Sequence[Array]) -> Array:
        terms = self.terms(blocks, self.ndim)
        block, groups = self._block(blocks, terms), [blocks[position] for position in self.groups]
        present, weights = terms.present, None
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
            cells = _weighted(*self.statistic(block), present, weights)
        if not self.statistic.is_additive:
            return cells
        if self.groups:
            return add_into_groups(cells, groups, self.group_sizes, self.preserved)
        summed = tuple(1 + axis for axis in range(self.ndim) if axis not in self.preserved)
        if all(cells.shape[axis] == 1 for axis in summed):
            return cells.squeeze(summed)
        return cells.sum(axis=summed)

    def _block(self, blocks: Sequence[Array], terms: BlockParameters) -> GradedBlock:
        forecasts = [self.statistic.view(forecast, blocks, terms) for forecast in self.forecasts]
        observed = self.observed.grade(blocks, terms)
        masks = [blocks[position] for position in self.gaps]
        values = masked(observed.values, masks)
        if len(forecasts) > 1:
            present = [self.statistic.present(forecast) for forecast in forecasts]
            values = masked(values, present)
            # A forecast with fewer dims must still meet every case.
            shape = np.broadcast_shapes(values.shape, *(own.shape for own in present))
            values = np.broadcast_to(values, shape)
        discount, factor, reader = None, 1.0, self.observed.reader
        scale = reader.scale if isinstance(reader, ValueReader) else None
        if terms.distance > 0 and scale is not None:
            edges, factor = terms.edges(scale), scale.from_service.factor
            discount = Discount(observed.sign * edges.values, edges.ties, terms.distance * factor)
        return GradedBlock(
            forecasts, observed._replace(values=values), terms, self.kept, discount, factor, scale
        )


def _weighted(count: Array, rows: Sequence[Array], present: Array, weights: Array | None) -> Array:
    """The count, the weight and the weighted rows, as one array."""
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
            np.copyto(cells[WEIGHT:], 0.0, where=~positive)
        cells[WEIGHT:] *= np.where(positive, weights, 0.0)
    return cells


def ratio(numerator: Any, denominator: Any) -> Any:
    """NaN for 0 / 0, without a warning."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return numerator / denominator


def without_clashes(result: xr.DataArray, *names: Hashable) -> xr.DataArray:
    """Make room for dims or variables that a result is about to gain."""
    if taken := [name for name in names if name in result.dims]:
        raise InputError(
            f"The result needs the name {taken[0]!r}, which a preserved dim has. Rename it."
        )
    clashing = [name for name in names if name in result.coords]
    return result.drop_vars(clashing) if clashing else result
