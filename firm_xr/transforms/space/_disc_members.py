"""Take the values in the disc around a grid point as the members of an ensemble for that point.

`DiscMembers` takes whole maps, and gathers the members of just the points that are asked for. A
member is one step from the centre, such as two rows up and one column left. It is missing where
that lies outside a point's disc, or beyond the grid. Notebooks and jobs both use it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import prod
from typing import Any, NamedTuple

import numpy as np

from firm_xr.conventions import FieldIndex, Places
from firm_xr.kernels import Array, without_default_fill
from firm_xr.transforms._fields import BLOCK_BYTES, Fields, Transform
from firm_xr.transforms.space._sampling import Sampler
from firm_xr.transforms.space._stencils import interpolate

# Gathering takes several times the memory of its result.
_CHUNK_BYTES = BLOCK_BYTES // 8
# With more unlike discs than this, finding the steps that none of them uses takes too long.
_MOST_DISCS = 50_000


class DiscGeometry(NamedTuple):
    """What decides which points of a grid lie in one another's discs."""

    # Indices into a flattened grid, as (rows, columns), with neighbouring points side by side.
    order: Array
    # The points as (rows, columns, axes), carried on by `reach` beyond each edge. Along an axis
    # where all discs are alike, only the first disc is there.
    positions: Array
    # How many rows and columns a disc may reach from its centre.
    reach: tuple[int, int]
    # In the units of `positions`.
    radius: float
    # How many columns go once round the globe, or 0 if they do not meet.
    period: int

    def distinct_discs(self, centres: Array) -> tuple[Array, Array]:
        """The centres with unlike discs, and which each is like. Centres count along `order`."""
        width = self.order.shape[1]
        last_row, last_column = np.subtract(self.positions.shape[:2], 1) - 2 * np.array(self.reach)
        alike = np.minimum(centres // width, last_row) * width + np.minimum(
            centres % width, last_column
        )
        return np.unique(alike, return_inverse=True)

    def holds(self, discs: Array, steps: Array) -> Array:
        """Whether each of some distinct discs holds the point at each step, as (steps, discs)."""
        rows, columns = np.array(np.divmod(discs, self.order.shape[1])) + np.c_[list(self.reach)]
        around = self.positions[rows + steps[:, :1], columns + steps[:, 1:]]
        return ((around - self.positions[rows, columns]) ** 2).sum(axis=-1) <= self.radius**2


@dataclass(frozen=True)
class DiscMembers:
    """The members of the discs around some points of a grid."""

    geometry: DiscGeometry
    # Each point's position along the geometry's `order`, in any shape, or -1 for no point.
    centres: Array
    # The rows and columns from the centre to each member, as (members, 2).
    steps: Array
    # All of a disc's members are missing unless this share of it has values.
    min_coverage: float

    @classmethod
    def around(cls, points: Array, geometry: DiscGeometry, min_coverage: float) -> DiscMembers:
        """For these indices into the flattened grid, with only the steps that their discs use."""
        centres = np.where(points < 0, -1, np.argsort(geometry.order, axis=None)[points])
        steps = np.argwhere(np.ones(2 * np.array(geometry.reach) + 1)) - geometry.reach
        if geometry.period:  # no point twice, in a disc that goes right round
            steps = steps[2 * steps[:, 1] < geometry.period]
        discs, _ = geometry.distinct_discs(centres[centres >= 0])
        if 0 < len(discs) <= _MOST_DISCS:
            batches = np.array_split(discs, 1 + 8 * len(discs) * len(steps) // _CHUNK_BYTES)
            steps = steps[np.any([geometry.holds(b, steps).any(axis=1) for b in batches], axis=0)]
        return cls(geometry, centres, steps, min_coverage)

    def of(self, maps: Any) -> Any:
        """From floats as (..., real members, points) to (..., members, *centres' shape).

        The result is lazy if the maps are, or if it is too large to hold at once.
        """
        count = maps.shape[-2] * len(self.steps)
        field_bytes = count * self.centres.size * maps.dtype.itemsize
        if isinstance(maps, np.ndarray) and prod(maps.shape[:-2]) * field_bytes <= BLOCK_BYTES:
            return self._gather(maps, self.centres)
        import dask.array as da

        maps = da.from_array(maps, -1, name=False) if isinstance(maps, np.ndarray) else maps
        others = [f"axis {n}" for n in range(maps.ndim - 2)]
        fields = max(1, _CHUNK_BYTES // field_bytes)
        if prod(maps.chunksize[:-2]) > fields:
            limit = fields * prod(maps.shape[-2:]) * maps.dtype.itemsize
            maps = maps.rechunk(dict.fromkeys(range(len(others)), "auto"), block_size_limit=limit)
        rows = max(1, _CHUNK_BYTES * len(self.centres) // field_bytes)
        places = tuple("yx"[: self.centres.ndim])
        centres = da.from_array(self.centres, (rows, *self.centres.shape[1:]))
        inputs = maps, (*others, "real", "point"), centres, places
        return da.blockwise(
            self._gather,
            (*others, "member", *places),
            *inputs,
            new_axes={"member": count},
            concatenate=True,
            meta=np.empty((0,) * (len(others) + 1 + len(places)), maps.dtype),
        )

    def _gather(self, maps: Array, centres: Array) -> Array:
        geometry, flat = self.geometry, np.maximum(centres.ravel(), 0)
        height, width = geometry.order.shape
        discs, alike = geometry.distinct_discs(flat)
        in_disc = geometry.holds(discs, self.steps)[:, alike] & (centres.ravel() >= 0)
        rows, columns = flat // width + self.steps[:, :1], flat % width + self.steps[:, 1:]
        if geometry.period:
            columns %= geometry.period
        is_member = in_disc & (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
        points = geometry.order.take(rows * width + columns, mode="clip")
        members = without_default_fill(maps.take(points, axis=-1))
        np.copyto(members, np.nan, where=~is_member)
        if self.min_coverage:
            present = (~np.isnan(members)).sum(axis=-2, keepdims=True)
            is_short = present < (self.min_coverage - 1e-12) * in_disc.sum(axis=0)
            np.copyto(members, np.nan, where=is_short)
        return members.reshape(*maps.shape[:-2], maps.shape[-2] * len(self.steps), *centres.shape)


class MembersAt(NamedTuple):
    """What a notebook's lazy members were made from, so that a few points' can be made alone."""

    # That of their dask array. Any selection or arithmetic gives an array with another.
    name: str
    members: DiscMembers
    maps: Any

    def points(self, rows: Array, columns: Array) -> Any:
        return replace(self.members, centres=self.members.centres[rows, columns]).of(self.maps)


@dataclass(frozen=True)
class MemberSampler(Transform):
    """The transform that replaces a `Sampler`, to give each scored place its disc as members."""

    # Their centres are (places, neighbours), as a `Sampler` has its points.
    members: DiscMembers
    weights: Array | None
    target: Places
    # The members to give, which are more if another grid of the same source has larger discs.
    count: int

    @classmethod
    def of(
        cls, sampler: Sampler, geometry: DiscGeometry, min_coverage: float, real_members: int
    ) -> MemberSampler:
        size = sampler.target.size
        found = np.arange(size)[:, None] if sampler.points is None else sampler.points
        covered = slice(None) if sampler.to is None else sampler.to
        points, weights = np.full((size, found.shape[1]), -1), None
        points[covered] = found
        if found.shape[1] > 1:
            weights = np.zeros(points.shape)
            weights[covered] = sampler.weights
        members = DiscMembers.around(points, geometry, min_coverage)
        return cls(members, weights, sampler.target, real_members * len(members.steps))

    def apply(self, wanted: FieldIndex, inputs: Iterator[Fields]) -> Fields:
        """The values are lazy only if one field's are too large for a block."""
        (fields,) = inputs
        values = self.members.of(fields.values)
        if len(wanted) > 1:  # which a block has only if they fit, and may need to index freely
            values = np.asarray(values)
        if self.weights is None:
            values = values[..., 0]
        else:
            neighbours = np.arange(self.weights.size).reshape(self.weights.shape)
            values = np.asarray(values).reshape(*values.shape[:2], -1)
            values = interpolate(values, neighbours, self.weights)
        if spare := self.count - values.shape[1]:
            values = np.pad(values, ((0, 0), (0, spare), (0, 0)), constant_values=np.nan)
        return replace(fields, values=values, places=self.target)
