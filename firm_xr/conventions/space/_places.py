"""`Places`: where a field's values are, be that a grid, a list of stations or any other dims.

A field is the values at one valid time and lead, and a place is one grid point or station. Fields
are stored flattened, and a `Places` holds the dims and coordinates that were flattened. This module
also finds the coordinates that identify stations.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
import xarray as xr
from dask.base import tokenize

from firm_xr._wording import plural
from firm_xr.conventions._input_options import InputOptions
from firm_xr.conventions._labels import show_entries
from firm_xr.conventions.producers._axes import (
    PLANES,
    POSITION_DIMS,
    STATION_DIMS,
    STATION_IDS,
    Variables,
    array_without_data,
    axis_of,
    coordinates_on,
)
from firm_xr.kernels import Array

# Dims along which an unstructured grid lists its points.
POINT_DIMS = ("values", "cell", "cells", "ncells", "nCells", "ncol")


@dataclass(frozen=True, eq=False)
class Places:
    """The dims of a field other than time and members, with their coordinates and no values."""

    sizes: Mapping[str, int]
    # The coordinates along those dims, with any bounds and grid mapping.
    coords: xr.Dataset
    is_stations: bool
    # The names of the coordinates that identify stations, best first.
    ids: tuple[str, ...]

    @classmethod
    def of(cls, sizes: Mapping[str, int], coords: xr.Dataset, stated_id: str | None) -> Places:
        """Decide whether these dims list stations. `stated_id` is the id that the user named."""
        scalars = [n for n, c in coords.variables.items() if "grid_mapping_name" not in c.attrs]
        if not sizes and scalars:  # one station, whose id and position are scalars
            sizes = {"station": 1}
            coords = xr.Dataset(coords={n: coords.variables[n].set_dims(sizes) for n in scalars})
        outline = array_without_data(sizes, coords)
        dim = next(iter(sizes), "")
        is_stations = len(sizes) == 1 and could_list_stations(outline, dim)
        if not is_stations:
            return cls(sizes, coords, False, ())
        ids = [stated_id] if stated_id in outline.coords else station_ids(coords.variables, dim)
        return cls(sizes, coords, True, tuple(map(str, ids)))

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self.sizes)

    @property
    def size(self) -> int:
        return prod(self.sizes.values())

    @cached_property
    def outline(self) -> xr.DataArray:
        """An array without data that has the places' dims and coordinates."""
        return array_without_data(self.sizes, self.coords)

    @property
    def numbered(self) -> xr.DataArray:
        """An array like `outline` that holds each place's flat position."""
        return self.outline.copy(data=np.arange(self.size).reshape(self.outline.shape))

    @cached_property
    def digest(self) -> str:
        """A hash that is equal for equal places."""
        described = [
            (n, c.dims, c.values.tolist() if c.dtype.kind == "O" else c.values, repr(c.attrs))
            for n, c in self.coords.variables.items()
        ]
        return str(tokenize(list(self.sizes.items()), described))

    @property
    def is_grid(self) -> bool:
        """Whether they are not stations, and have a pair of map coordinates."""
        axes = {axis_of(self.outline, name) for name in self.outline.coords}
        return not self.is_stations and any(set(pair) <= axes for pair in PLANES)

    @cached_property
    def positions(self) -> tuple[Array, Array] | None:
        """Each station's latitude and longitude, or None if those are lacking."""
        found = [coordinates_on(self.outline.coords.variables, axis) for axis in PLANES[0]]
        if not all(found):
            return None
        latitude, longitude = (self.coords[names[0]].values.astype(float) for names in found)
        return latitude, longitude

    def how_to_select(self, dims: Iterable[Hashable], options: InputOptions) -> str:
        """A sentence that advises `select` for dims that are left over, and lists their labels.

        A dim without labels is numbered from 0.
        """
        listed = (f"{dim!r} has {show_entries(self.outline[dim].values)}" for dim in dims)
        return f"Choose one with {options.option('select')}: {'; '.join(listed)}."

    def describe(self, id_name: str | None = None) -> str:
        """The places in words. `id_name` is what the file calls the stations' ids."""
        if not self.is_stations:
            shape = " × ".join(f"{size:,} {dim}" for dim, size in self.sizes.items())
            return f"a grid of {shape}" if self.is_grid else shape or "one place"
        dim = self.dims[0]
        if self.positions or dim in STATION_DIMS or holds_stations(self.coords.variables, dim):
            counted = f"{self.size:,} {plural(self.size, 'station')}"
        else:  # the dim may be something else that was not recognised
            counted = f"{self.size:,} {plural(self.size, 'place')} along {dim!r}"
        if self.ids:
            return f"{counted}, identified by {id_name or self.ids[0]!r}"
        return f"{counted}, identified by {'position' if self.positions else 'their order'}"


def could_list_stations(array: xr.DataArray, dim: Hashable) -> bool:
    """Whether a dim is neither an axis of time or of a map, nor the points of a grid."""
    return dim not in POINT_DIMS and axis_of(array, dim) is None


def station_ids(coords: Variables, dim: Hashable) -> list[Hashable]:
    """The coordinates that identify the entries along a dim, best first."""
    along = [name for name, c in coords.items() if c.dims == (dim,)]
    marked = [name for name in along if coords[name].attrs.get("cf_role") == "timeseries_id"]
    marked += [name for name in (*STATION_IDS, *STATION_DIMS) if name in along and name != dim]
    is_labelled = (
        dim in along and dim not in POSITION_DIMS and not (marked and only_counts(coords[dim]))
    )
    return list(dict.fromkeys([dim, *marked] if is_labelled else marked))


def only_counts(coordinate: xr.Variable) -> bool:
    """Whether labels are 0, 1, 2... or 1, 2, 3..., and so say nothing beside real ids."""
    labels = np.asarray(coordinate.values) if coordinate.dtype.kind in "iuf" else np.zeros(0)
    return len(labels) > 0 and labels[0] in (0, 1) and bool((np.diff(labels) == 1).all())


def holds_stations(coords: Variables, dim: Hashable) -> bool:
    """Whether a dim has ids, and its name or theirs says that they are those of stations."""
    return any(
        name in (*STATION_DIMS, *STATION_IDS) or "cf_role" in coords[name].attrs
        for name in station_ids(coords, dim)
    )
