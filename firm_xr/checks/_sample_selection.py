"""Choose what a sample reads: a few stretches of time, on a lattice of places.

This takes the indexes of the forecast's and the observations' fields (a field is the values at
all places for one time and lead), and reads no values. The caller says what a selection costs.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from math import prod

import numpy as np
import xarray as xr

from firm_xr.conventions import (
    DAY,
    NO_CALENDAR,
    NO_TIME,
    FieldIndex,
    show_duration,
    station_ids,
    usual_step,
)
from firm_xr.kernels import Array

_MOST_LEADS = 3
_FEWEST_RUNS = 8
_MOST_RUNS = 8192
# Each stretch needs observations beyond its ends, so a few long ones cost least.
_SHORTEST_STRETCH = 24
_MOST_STRETCHES = 6
_MOST_STATIONS = 2048
_MOST_GRID_POINTS = 1024


@dataclass(frozen=True)
class PlaceLattice:
    """The sampled places: every combination of some positions along each dim of space.

    Reversing a dim, or rolling it by half, maps the lattice on to itself. So a check can try
    those mistakes without reading more.
    """

    positions: Mapping[Hashable, Array]
    # An array with the dims and coordinates of all the places.
    outline: xr.DataArray

    @classmethod
    def of(cls, outline: xr.DataArray) -> PlaceLattice:
        places_left = _MOST_STATIONS if outline.ndim == 1 else _MOST_GRID_POINTS
        positions = {}
        # Short dims go first, and leave the share that they do not need to the longer ones.
        for dims_done, dim in enumerate(sorted(outline.dims, key=lambda dim: outline.sizes[dim])):
            most = max(4, round(places_left ** (1 / (outline.ndim - dims_done))))
            positions[dim] = _symmetric_positions(outline.sizes[dim], most)
            places_left = max(1, places_left // max(1, len(positions[dim])))
        return cls({dim: positions[dim] for dim in outline.dims}, outline)

    def in_middle_rows(self) -> PlaceLattice:
        """As many places, drawn together along the first dim. Reversing it still maps them."""
        dim = self.outline.dims[0]
        size = self.outline.sizes[dim]
        margin = (size - len(self.positions[dim])) // 2
        return PlaceLattice({**self.positions, dim: np.arange(margin, size - margin)}, self.outline)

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
        return {dim: grid.ravel() for dim, grid in zip(self.positions, grids, strict=True)}

    def describe(self, place: int) -> str:
        """Name a place for a message, by its station id or its coordinates."""
        labels = []
        for dim, positions in self.points.items():
            coordinate = next(iter(station_ids(self.outline.coords.variables, dim)), dim)
            labels.append(f"{coordinate} {self.outline[coordinate].values[positions[place]]}")
        return ", ".join(labels) or "the one place"


def _symmetric_positions(size: int, most: int) -> Array:
    """At most `most` positions: spread over a quarter, mirrored, and repeated in the other half."""
    if size <= most:
        return np.arange(size)
    half = size // 2
    count = most // 4
    first_quarter = ((np.arange(count) + 0.5) * (half // 2) / count).astype(int)
    first_half = np.union1d(first_quarter, half - 1 - first_quarter)
    return np.concatenate([first_half, first_half + size - half])


@dataclass(frozen=True)
class SampleSelection:
    """The forecast and observed fields that a sample holds, as rows of their indexes."""

    # All the forecast's fields, and the chosen rows as (runs, shortest leads), with -1 for none.
    fields: FieldIndex
    rows: Array
    # All the observed fields, and the chosen rows in order of time.
    observed: FieldIndex
    observed_rows: Array
    # The usual time between observations: in seconds, or in positions if there are no dates.
    step: int

    @property
    def forecast_rows(self) -> Array:
        """The rows of `fields` to read, as a flat array."""
        return self.rows[self.rows >= 0]

    @property
    def valid(self) -> Array:
        """The forecasts' valid times as (runs, leads), with `NO_TIME` for none."""
        return np.where(self.rows >= 0, self.fields.valid[self.rows], NO_TIME)

    @property
    def is_dated(self) -> bool:
        """Whether times are real dates, and not positions that stand in for them."""
        return self.fields.calendar != NO_CALENDAR


def select_within_budget(
    fields: FieldIndex, observed: FieldIndex, cost: Callable[[SampleSelection], float]
) -> SampleSelection | None:
    """About the largest selection that costs at most 1, or else the smallest there is.

    `observed` has one field for each valid time, in order. None means that no forecast has an
    observation.
    """
    is_usable = np.isin(fields.valid, observed.valid[observed.valid != NO_TIME])
    is_usable &= fields.lead != NO_TIME
    if not is_usable.any():
        return None
    leads = np.unique(fields.lead[is_usable])[:_MOST_LEADS]
    rows = np.flatnonzero(is_usable & np.isin(fields.lead, leads))
    runs, run_of_row = np.unique(fields[rows].run, return_inverse=True)
    rows_by_run = np.full((len(runs), len(leads)), -1)
    rows_by_run[run_of_row, np.searchsorted(leads, fields.lead[rows])] = rows
    step = usual_step(observed.valid)

    def select(run_count: int, with_times_between: bool) -> SampleSelection:
        """Select runs and their observations, and perhaps those between the forecasts' times."""
        stretches = _spread_stretches(rows_by_run, run_count)
        is_wanted = np.zeros(len(observed), bool)
        for stretch in stretches:
            valid = fields.valid[stretch[stretch >= 0]]
            margin = step  # to try shifts in time
            if fields.calendar != NO_CALENDAR:
                margin = max(step, min(DAY, np.ptp(valid) // 4))
            start = valid.min() - margin
            end = valid.max() + margin
            is_wanted |= (observed.valid >= start) & (observed.valid <= end)
        if not with_times_between:
            is_wanted &= np.isin(observed.valid, fields.valid[rows])
        return SampleSelection(
            fields, np.concatenate(stretches), observed, np.flatnonzero(is_wanted), step
        )

    with_times_between = cost(select(_FEWEST_RUNS, True)) <= 1
    return _grow_to_budget(
        lambda run_count: select(run_count, with_times_between), cost, min(len(runs), _MOST_RUNS)
    )


def _grow_to_budget(
    select: Callable[[int], SampleSelection],
    cost: Callable[[SampleSelection], float],
    most_runs: int,
) -> SampleSelection:
    """Add forecast runs until the cost is near 1, or the budget allows under 10% more."""
    run_count = _FEWEST_RUNS
    best = select(run_count)
    spent = cost(best)
    while run_count < most_runs:
        # Cost grows no faster than the runs, but for the files that a new stretch opens.
        trial_count = min(most_runs, int(run_count / max(spent, 1 / 64)))
        if trial_count <= 1.1 * run_count:
            break
        trial = select(trial_count)
        spent = cost(trial)
        while spent > 1 and trial_count > 1.2 * run_count:
            trial_count = (run_count + trial_count) // 2
            trial = select(trial_count)
            spent = cost(trial)
        if spent > 1:
            break
        best = trial
        run_count = trial_count
    has_nearly_all = run_count < most_runs <= 1.1 * run_count
    return select(most_runs) if has_nearly_all else best


def _spread_stretches(rows_by_run: Array, run_count: int) -> list[Array]:
    """Take about `run_count` runs, in unbroken stretches, spread to meet several seasons."""
    if run_count >= len(rows_by_run):
        return [rows_by_run]
    stretch_count = int(np.clip(run_count // _SHORTEST_STRETCH, 1, _MOST_STRETCHES))
    length = run_count // stretch_count
    parts = np.array_split(rows_by_run, stretch_count)
    return [part[(len(part) - length) // 2 :][:length] for part in parts]


def duration_as_option(seconds: int) -> str:
    """Spell a duration as a flag or a job file takes it, such as "24h"."""
    return show_duration(seconds).replace(" ", "")
