"""Pair one list of stations with another, and join several lists into one."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError, warn
from firm_xr.conventions import (
    PLANES,
    POSITION_DIMS,
    STATION_IDS,
    Places,
    Variables,
    coordinates_on,
    read_labels,
)
from firm_xr.kernels import Array
from firm_xr.matching._find_labels import find_labels, label_keys

_BLANK = ("", "nan", "none")


class StationPairing(NamedTuple):
    """Each wanted station's position among those offered, or -1; and the ids that decided it."""

    positions: Array
    ours: Hashable
    theirs: Hashable


def _by_ids(ours: Variables, theirs: Variables, title: str) -> StationPairing:
    """Each side is its ids, best first. The pair of them that finds most stations decides."""
    pairs = [(n, n) for n in ours if n in theirs] + [(a, b) for a in ours for b in theirs if a != b]
    if ours.keys() == theirs.keys() and all(ours[name].equals(theirs[name]) for name in ours):
        return StationPairing(np.arange(ours[pairs[0][0]].size), *pairs[0])
    found, repeated = [], None
    for a, b in pairs:
        try:
            index = find_labels(_unblanked(ours[a]), _unblanked(theirs[b]), title, cyclic=False)
            found.append(StationPairing(index, a, b))
        except InputError as error:
            repeated = repeated or error
    if repeated and not any((own.positions >= 0).any() for own in found):
        raise repeated
    best = max(found, key=lambda own: (own.positions >= 0).sum())
    for index, a, b in found:
        # One register on both sides overrules whatever other ids happen to coincide.
        if (
            _is_register(a, ours[a])
            and _is_register(b, theirs[b])
            and (a == b or not {a, b} & {*STATION_IDS})
            and (index >= 0).any()
        ):
            is_silent = _is_blank(ours[a]) | _is_blank(theirs[b])[best.positions]
            return StationPairing(np.where((index < 0) & is_silent, best.positions, index), a, b)
    return best


def pair_stations(
    ours: Variables,
    dim: Hashable,
    theirs: Variables,
    their_dim: Hashable,
    title: str,
    ids: Sequence[Sequence[Hashable]],
) -> StationPairing | None:
    """By the `ids` among each side's coordinates. Labels that only count are a last resort."""
    sides = [
        {name: coords[name] for name in own}
        for coords, own in zip((ours, theirs), ids, strict=True)
    ]
    found = _by_ids(sides[0], sides[1], title) if all(sides) else None
    if found is not None and (found.positions >= 0).any():
        return found
    has_registers = all(any(_is_register(*item) for item in side.items()) for side in sides)
    was_tried = dim in sides[0] and their_dim in sides[1]
    if dim not in ours or their_dim not in theirs or has_registers or was_tried:
        return found
    index = find_labels(ours[dim], theirs[their_dim], title, cyclic=False)
    if found is not None and (index >= 0).any():
        warn(
            f"The ids of the stations of {title} are not those of the forecast, so they are paired "
            f"by their numbers along {dim!r}. Give both the same ids to be sure."
        )
    return StationPairing(index, dim, their_dim) if (index >= 0).any() or found is None else found


def match_stations(wanted: Places, offered: Places, title: str) -> Array:
    """Each wanted station's position among those offered, or -1."""
    if wanted.ids and offered.ids:
        sides = wanted.coords.variables, wanted.dims[0], offered.coords.variables, offered.dims[0]
        found = pair_stations(*sides, title, (wanted.ids, offered.ids))
        assert found is not None
        return found.positions
    if wanted.positions is not None and offered.positions is not None:
        spots = [
            xr.Variable(
                "position", [f"{lat:.3f} {lon % 360:.3f}" for lat, lon in zip(*own, strict=True)]
            )
            for own in (wanted.positions, offered.positions)
        ]
        return find_labels(spots[0], spots[1], title, cyclic=False)
    if wanted.size != offered.size:
        raise InputError(
            f"{title} has {offered.size:,} places where {wanted.size:,} are scored, and no "
            "ids or positions to pair them by. Give both a station coordinate."
        )
    warn_if_one_is_unnamed(wanted, offered, title)
    return np.arange(wanted.size)


def warn_if_one_is_unnamed(wanted: Places, offered: Places, title: str) -> None:
    """For places that are paired with nothing to show that they are the same."""
    named, other = (wanted, offered) if wanted.ids else (offered, wanted)
    if named.ids and not other.ids and not other.is_grid:
        label = str(read_labels(named.coords.variables[named.ids[0]]).flat[0])
        which = f"the station {label!r}" + " and the rest, in order" * (named.size > 1)
        whose = title if other is offered else f"what is paired with {title}"
        warn(
            f"No station is named for {whose}, so it is taken to be {which}. To be sure, add a "
            "station column, or name the column that has the ids with --obs-station or "
            "--forecast-station. For files named after their stations, give 'filename' there."
        )


def all_stations(all_places: Sequence[Places], title: str) -> tuple[Places, list[Array]]:
    """Every station of any list, in a fixed order; and where each list's stations are in it."""
    first = all_places[0]
    dim = first.dims[0]
    shared = [name for name in first.ids if all(name in p.ids for p in all_places)]
    usable = [
        name for name in shared if all(_are_distinct(p.coords.variables[name]) for p in all_places)
    ]
    tables = []
    for places in all_places:
        name = (*usable, places.ids[0])[0]
        if not _are_distinct(places.coords.variables[name]):
            raise InputError(f"Some stations of {title} have a blank or repeated {name!r}.")
        columns = {n: c.values for n, c in places.outline.coords.items() if c.ndim == 1}
        own = columns.pop(name)
        tables.append(pd.DataFrame({**columns, (*usable, first.ids[0])[0]: own}))
    name = (*usable, first.ids[0])[0]
    table = pd.concat(tables, ignore_index=True)
    stations = table.groupby(label_keys(table[name].to_numpy())[0])
    table, ends = stations.first(), np.cumsum([places.size for places in all_places])
    coords: dict[Hashable, xr.Variable] = {}
    for column, values in table.items():
        if column == name or column not in (*(p.dims[0] for p in all_places), *POSITION_DIMS):
            labels = values.to_numpy()
            labels = values.fillna("").to_numpy(str) if labels.dtype.kind == "O" else labels
            coords[column] = xr.Variable(
                dim, labels, first.coords.get(column, xr.DataArray()).attrs
            )
    ids = tuple(own for own in dict.fromkeys([name, *first.ids]) if own in coords)
    joined = Places({dim: len(table)}, xr.Dataset(coords=coords), True, ids)
    return joined, np.split(stations.ngroup().to_numpy(), ends[:-1])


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


def _are_distinct(ids: xr.Variable) -> bool:
    return not _is_blank(ids).any() and len(set(label_keys(ids.values)[0])) == ids.size


def _is_register(name: Hashable, ids: xr.Variable) -> bool:
    return name in STATION_IDS[:-1] or ids.attrs.get("cf_role") == "timeseries_id"


def _is_blank(ids: xr.Variable) -> Array:
    return np.array(
        [key is None or key.lower() in _BLANK for key in label_keys(read_labels(ids))[0]], bool
    )


def _unblanked(ids: xr.Variable) -> xr.Variable:
    if ids.dtype.kind in "iuf":
        return ids
    return xr.Variable(ids.dims, np.where(_is_blank(ids), np.array(None), read_labels(ids)))
