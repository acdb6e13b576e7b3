"""Where a field's values are: a grid, a list of stations, or any other dims."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
import pandas as pd
import xarray as xr
from dask.base import tokenize

from firm_xr._errors import InputError
from firm_xr.conventions._axes import (
    PLANES,
    POSITION_DIMS,
    STATION_IDS,
    axis_of,
    blank,
    coordinates_on,
    station_ids,
)
from firm_xr.kernels import Array

# Dims along which an unstructured grid lists its points.
POINT_DIMS = ("values", "cell", "cells", "ncells", "nCells", "ncol")


@dataclass(frozen=True, eq=False)
class Places:
    """`ids` names the coordinates that identify stations, best first."""

    sizes: Mapping[str, int]
    coords: xr.Dataset
    is_stations: bool
    ids: tuple[str, ...]

    @classmethod
    def of(cls, sizes: Mapping[str, int], coords: xr.Dataset, stated_id: str | None) -> Places:
        scalars = [n for n, c in coords.variables.items() if "grid_mapping_name" not in c.attrs]
        if not sizes and scalars:
            sizes = {"station": 1}
            coords = xr.Dataset(coords={n: coords.variables[n].set_dims(sizes) for n in scalars})
        outline = blank(sizes, coords)
        dim = next(iter(sizes), "")
        is_stations = len(sizes) == 1 and dim not in POINT_DIMS and not axis_of(outline, dim)
        if not is_stations:
            return cls(sizes, coords, False, ())
        own = [dim] if dim in coords and dim not in POSITION_DIMS else []
        marked = station_ids(outline, dim)
        if marked and own and np.array_equal(coords[dim], np.arange(sizes[dim])):
            own = []
        others = [n for n in ("station", "location", "site") if n in outline.coords]
        ids = [stated_id] if stated_id in outline.coords else [*own, *marked, *others]
        return cls(sizes, coords, True, tuple(map(str, dict.fromkeys(ids))))

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self.sizes)

    @property
    def size(self) -> int:
        return prod(self.sizes.values())

    @cached_property
    def outline(self) -> xr.DataArray:
        return blank(self.sizes, self.coords)

    @cached_property
    def digest(self) -> str:
        described = [
            (n, c.dims, c.values.tolist() if c.dtype.kind == "O" else c.values, repr(c.attrs))
            for n, c in self.coords.variables.items()
        ]
        return str(tokenize(list(self.sizes.items()), described))

    @property
    def is_grid(self) -> bool:
        axes = {axis_of(self.outline, name) for name in self.outline.coords}
        return not self.is_stations and any(set(pair) <= axes for pair in PLANES)

    @cached_property
    def positions(self) -> tuple[Array, Array] | None:
        """Each station's latitude and longitude."""
        found = [coordinates_on(self.outline.coords.variables, axis) for axis in PLANES[0]]
        if not all(found):
            return None
        latitude, longitude = (self.coords[names[0]].values.astype(float) for names in found)
        return latitude, longitude

    def keys(self, name: str | None) -> Array:
        """Text that identifies each station: its id, or its position if `name` is None."""
        if name is None:
            assert self.positions is not None
            pairs = zip(*self.positions, strict=True)
            return np.array([f"{lat:.3f} {lon % 360:.3f}" for lat, lon in pairs], object)
        return id_keys(self.coords[name].values)

    def describe(self) -> str:
        shape = " × ".join(f"{size:,} {dim}" for dim, size in self.sizes.items())
        if self.is_stations:
            by = repr(self.ids[0]) if self.ids else "position" if self.positions else "their order"
            return f"{self.size:,} entries along {self.dims[0]!r}, identified by {by}"
        return f"a grid of {shape}" if self.is_grid else shape or "one place"


def id_keys(labels: Array) -> Array:
    """Ids as text. Leading zeros and letter case count only where they tell two ids apart."""
    spelt = [f"{x:.15g}" if isinstance(x, float) else str(x).strip() for x in labels.tolist()]
    loose = [(x.lstrip("0") or "0") if x.isdigit() else x.casefold() for x in spelt]
    spellings = pd.Series(spelt, dtype=object).groupby(loose).transform("nunique").to_numpy()
    keys = np.where(spellings > 1, np.array(spelt, object), np.array(loose, object))
    keys[np.isin(keys, ("", "nan", "none"))] = None
    return keys


def union(all_places: Sequence[Places], title: str) -> Places:
    """Every station of any file, in an order that does not depend on the files'."""
    first = all_places[0]
    if len(all_places) == 1 or not all(places.is_stations for places in all_places):
        return first
    if not all(places.ids for places in all_places):
        return first
    dim = first.dims[0]
    shared = [name for name in first.ids if all(name in p.ids for p in all_places)]
    usable = [name for name in shared if all(_are_distinct(p.keys(name)) for p in all_places)]
    tables = []
    for places in all_places:
        name = (*usable, places.ids[0])[0]
        if not _are_distinct(places.keys(name)):
            raise InputError(f"Some stations of {title} have a blank or repeated {name!r}.")
        columns = {n: c.values for n, c in places.outline.coords.items() if c.ndim == 1}
        own = columns.pop(name)
        tables.append(pd.DataFrame({**columns, (*usable, first.ids[0])[0]: own}))
    name = (*usable, first.ids[0])[0]
    table = pd.concat(tables, ignore_index=True)
    table = table.groupby(id_keys(table[name].to_numpy())).first()
    coords: dict[Hashable, xr.Variable] = {}
    for column, values in table.items():
        if column == name or column not in (*(p.dims[0] for p in all_places), *POSITION_DIMS):
            labels = values.to_numpy()
            labels = values.fillna("").to_numpy(str) if labels.dtype.kind == "O" else labels
            coords[column] = xr.Variable(
                dim, labels, first.coords.get(column, xr.DataArray()).attrs
            )
    ids = tuple(own for own in dict.fromkeys([name, *first.ids]) if own in coords)
    return Places({dim: len(table)}, xr.Dataset(coords=coords), True, ids)


def located(places: Places, stations: Places) -> Places:
    """The stations with positions from a list, and NaN for any that it lacks."""
    where = match_stations(places, stations, "the list of stations")
    assert stations.positions is not None
    stale = [n for axis in PLANES[0] for n in coordinates_on(places.outline.coords.variables, axis)]
    coords = places.coords.drop_vars(stale).assign_coords(
        {
            name: (places.dims[0], np.where(where >= 0, values[where], np.nan))
            for name, values in zip(("latitude", "longitude"), stations.positions, strict=True)
        }
    )
    for name, own in stations.outline.coords.items():  # such as a region to group by
        if own.dtype.kind == "O" and name not in (*coords.coords, *stations.ids):
            coords = coords.assign_coords({name: (places.dims[0], np.append(own, "")[where])})
    return Places(places.sizes, coords, True, places.ids)


def match_stations(wanted: Places, offered: Places, title: str) -> Array:
    """Each wanted station's position among those offered, or -1."""
    pairs: list[tuple[str | None, str | None]] = [(n, n) for n in wanted.ids if n in offered.ids]
    pairs += [(ours, theirs) for ours in wanted.ids for theirs in offered.ids if ours != theirs]
    if not pairs and wanted.positions is not None and offered.positions is not None:
        pairs = [(None, None)]
    if not pairs:
        if wanted.size != offered.size:
            raise InputError(
                f"{title} has {offered.size:,} places where {wanted.size:,} are scored, and no "
                "ids or positions to pair them by. Give both a station coordinate."
            )
        return np.arange(wanted.size)
    best, repeated = np.full(wanted.size, -1), None
    for ours, theirs in pairs:
        keys = pd.Series(offered.keys(theirs), dtype=object).dropna()
        needed = wanted.keys(ours)
        if (twice := keys[keys.duplicated() & keys.isin(needed)]).size:
            repeated = repeated or f"{title} has the station {twice.iloc[0]!r} twice. Keep one."
            continue
        found = np.append(keys.index, -1)[pd.Index(keys).get_indexer(needed)]
        if ours == theirs and ours in STATION_IDS[:2] and (found >= 0).any():
            return found  # one register on both sides, whatever other ids happen to coincide
        best = found if (found >= 0).sum() > (best >= 0).sum() else best
    if repeated and (best < 0).all():
        raise InputError(repeated)
    return best


def _are_distinct(keys: Array) -> bool:
    return not pd.isna(keys).any() and len(set(keys)) == len(keys)
