"""Choose the fields and places of a sample: a few stretches of time, on a lattice of places."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from math import prod

import numpy as np
import xarray as xr

from firm_xr.conventions import NO_CALENDAR, NO_TIME, FieldIndex, station_ids
from firm_xr.kernels import Array

DAY = 86_400
_LEADS = 3
_FEWEST_RUNS, _MOST_RUNS = 8, 8192
# Each stretch needs observations beyond its ends, so a few long ones cost least.
_SHORTEST_STRETCH, _MOST_STRETCHES = 24, 6
_MOST_STATIONS, _MOST_GRID_POINTS = 2048, 1024


@dataclass(frozen=True)
class PlaceLattice:
    """Positions along each dim of the places, which mirroring or a half turn leaves the same."""

    positions: Mapping[Hashable, Array]
    outline: xr.DataArray

    @classmethod
    def of(cls, outline: xr.DataArray) -> PlaceLattice:
        room = _MOST_STATIONS if outline.ndim == 1 else _MOST_GRID_POINTS
        positions = {}
        for n, dim in enumerate(sorted(outline.dims, key=outline.sizes.__getitem__)):
            most = max(4, round(room ** (1 / (outline.ndim - n))))
            positions[dim] = _symmetric(outline.sizes[dim], most)
            room = max(1, room // max(1, len(positions[dim])))
        return cls({dim: positions[dim] for dim in outline.dims}, outline)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.positions.values()))

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def points(self) -> dict[Hashable, Array]:
        """Each place's position along each dim."""
        grids = np.meshgrid(*self.positions.values(), indexing="ij")
        return {dim: own.ravel() for dim, own in zip(self.positions, grids, strict=True)}

    def name(self, place: int) -> str:
        coords, labels = self.outline.coords.variables, []
        for dim, own in self.points.items():
            key = next(iter(station_ids(coords, dim)), dim)
            labels.append(f"{key} {self.outline[key].values[own[place]]}")
        return ", ".join(labels) or "the one place"


def _symmetric(size: int, most: int) -> Array:
    if size <= most:
        return np.arange(size)
    half, count = size // 2, most // 4
    quarter = ((np.arange(count) + 0.5) * (half // 2) / count).astype(int)
    first = np.union1d(quarter, half - 1 - quarter)
    return np.concatenate([first, first + size - half])


@dataclass(frozen=True)
class SampleSelection:
    """`rows` of `fields` as (runs, shortest leads), -1 for none; and rows of `observed`, in order.

    `step` is the usual time between observations.
    """

    fields: FieldIndex
    rows: Array
    observed: FieldIndex
    observed_rows: Array
    step: int

    @property
    def wanted(self) -> Array:
        """The rows of the forecast to read."""
        return self.rows[self.rows >= 0]

    @property
    def valid(self) -> Array:
        return np.where(self.rows >= 0, self.fields.valid[self.rows], NO_TIME)

    @property
    def is_dated(self) -> bool:
        return self.fields.calendar != NO_CALENDAR


def draw_within(
    fields: FieldIndex, observed: FieldIndex, cost: Callable[[SampleSelection], float]
) -> SampleSelection | None:
    """About the largest draw that costs at most 1, or else the least. None if there is no pair.

    `observed` has one field for each valid time, in order.
    """
    usable = np.isin(fields.valid, observed.valid[observed.valid != NO_TIME])
    usable &= fields.lead != NO_TIME
    if not usable.any():
        return None
    leads = np.unique(fields.lead[usable])[:_LEADS]
    rows = np.flatnonzero(usable & np.isin(fields.lead, leads))
    runs, run = np.unique(fields[rows].run, return_inverse=True)
    table = np.full((len(runs), len(leads)), -1)
    table[run, np.searchsorted(leads, fields.lead[rows])] = rows
    step = usual_step(observed.valid)

    def draw(count: int, between: bool) -> SampleSelection:
        """`between` takes the observations between the forecasts' times too."""
        stretches = _stretches(table, count)
        near = np.zeros(len(observed), bool)
        for own in stretches:
            valid = fields.valid[own[own >= 0]]
            reach = max(step, min(DAY, np.ptp(valid) // 4) * (fields.calendar != NO_CALENDAR))
            near |= (observed.valid >= valid.min() - reach) & (
                observed.valid <= valid.max() + reach
            )
        if not between:
            near &= np.isin(observed.valid, fields.valid[rows])
        return SampleSelection(
            fields, np.concatenate(stretches), observed, np.flatnonzero(near), step
        )

    count, most = _FEWEST_RUNS, min(len(runs), _MOST_RUNS)
    between = cost(draw(count, True)) <= 1
    best = draw(count, between)
    spent = cost(best)
    # Cost grows no faster than the runs, but for the files that a new stretch opens.
    while count < most and (more := min(most, int(count / max(spent, 1 / 64)))) > 1.1 * count:
        while (spent := cost(larger := draw(more, between))) > 1 and more > 1.2 * count:
            more = (count + more) // 2
        if spent > 1:
            break
        best, count = larger, more
    return draw(most, between) if count < most <= 1.1 * count else best


def _stretches(table: Array, count: int) -> list[Array]:
    """Spread over the record, so that they meet several seasons."""
    if count >= len(table):
        return [table]
    number = int(np.clip(count // _SHORTEST_STRETCH, 1, _MOST_STRETCHES))
    length = count // number
    return [part[(len(part) - length) // 2 :][:length] for part in np.array_split(table, number)]


def usual_step(times: Array) -> int:
    steps = np.sort(np.diff(np.unique(times[times != NO_TIME])))
    return int(steps[(len(steps) - 1) // 2]) if len(steps) else 1
