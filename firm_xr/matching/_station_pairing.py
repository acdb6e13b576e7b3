"""Decide which station of one list is which station of another, and join lists into one.

`pair_stations` decides, for a notebook's arrays (through `Pairing`) and for a job's sources and
ancillary files (through `match_stations`). A register is an id that is meant to be unique, such
as a WMO number, unlike a name or a row number. Throughout, `wanted` is the list of stations to look
up, usually the forecast's, and `offered` is the list that is searched.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError, warn
from firm_xr.conventions import (
    LATITUDE,
    LONGITUDE,
    POSITION_DIMS,
    STATION_IDS,
    Places,
    Variables,
    coordinates_on,
    height_names,
    heights_of,
    read_labels,
    station_ids,
)
from firm_xr.kernels import Array
from firm_xr.matching._find_labels import find_labels, label_keys, labels_agree
from firm_xr.options import Advice

_BLANK = ("", "nan", "none")
# In degrees: how close two positions of one station are, and how much float32 blurs them.
_SAME_POSITION, _ROUNDING = 0.00097, 3e-5


class StationList(NamedTuple):
    """The entries along one dim, and the coordinates that may identify them as stations."""

    coords: Variables
    dim: Hashable
    # The names of the coordinates that hold ids, best first.
    ids: tuple[Hashable, ...]

    @classmethod
    def along(cls, coords: Variables, dim: Hashable) -> StationList:
        return cls(coords, dim, tuple(station_ids(coords, dim)))

    @classmethod
    def of(cls, places: Places) -> StationList:
        return cls(places.coords.variables, places.dims[0], places.ids)

    @property
    def id_coords(self) -> Variables:
        return {name: self.coords[name] for name in self.ids}

    @property
    def has_register(self) -> bool:
        return any(_is_register(name, self.coords[name]) for name in self.ids)

    @property
    def latitude_longitude(self) -> tuple[xr.Variable, xr.Variable] | None:
        along_dim = {name: c for name, c in self.coords.items() if c.dims == (self.dim,)}
        north, east = coordinates_on(along_dim, LATITUDE), coordinates_on(along_dim, LONGITUDE)
        return (along_dim[north[0]], along_dim[east[0]]) if north and east else None


class StationPairing(NamedTuple):
    """Which offered station each wanted one is, and the labels that decided it."""

    # For each wanted station, its index in the offered list, or -1 if it is absent.
    positions: Array
    # What messages call the labels.
    name: Hashable
    wanted_labels: xr.Variable
    offered_labels: xr.Variable

    @property
    def found(self) -> int:
        """How many of the wanted stations are offered."""
        return int((self.positions >= 0).sum())


def pair_stations(
    wanted: StationList, offered: StationList, title: str, *, prefers_order: bool = False
) -> StationPairing | None:
    """Pair by ids if both lists have them, or else by latitude and longitude.

    None means that only their order is left to go by. Arrays in a notebook usually line up
    already, so with `prefers_order` positions are used only if they show that the order is wrong
    and can mend it. `title` is what messages call the offered stations' source.
    """
    if wanted.ids and offered.ids:
        return _by_ids_or_numbers(wanted, offered, title)
    wanted_at, offered_at = wanted.latitude_longitude, offered.latitude_longitude
    if wanted_at is None or offered_at is None:
        return None
    are_lined_up = _line_up(wanted_at, offered_at, title)
    if prefers_order and are_lined_up:
        return None
    labels = _position_labels(*wanted_at), _position_labels(*offered_at)
    rows = np.arange(labels[0].size) if are_lined_up else _by_position(wanted_at, offered_at, title)
    pairing = StationPairing(rows, "position", *labels)
    return None if prefers_order and not pairing.found else pairing


def _line_up(wanted: Sequence[xr.Variable], offered: Sequence[xr.Variable], title: str) -> bool:
    """Whether two (latitude, longitude) pairs give the same positions in the same order."""
    return (
        wanted[0].shape == offered[0].shape
        and labels_agree(wanted[0], offered[0], title, cyclic=False)
        and labels_agree(wanted[1], offered[1], title, cyclic=True)
    )


def _by_position(
    wanted: Sequence[xr.Variable], offered: Sequence[xr.Variable], title: str
) -> Array:
    """For each wanted (latitude, longitude), the index of the same offered one, or -1."""
    from scipy.spatial import KDTree

    def tree_of(position: Sequence[xr.Variable]) -> tuple[KDTree, Array]:
        points = np.stack([read_labels(angle).astype(float) for angle in position], axis=1)
        known = np.flatnonzero(np.isfinite(points).all(axis=1))
        # The remainder of a tiny negative number rounds to 360, so it is taken twice.
        return KDTree(points[known] % 360 % 360, boxsize=360), known

    wanted_tree, wanted_rows = tree_of(wanted)
    offered_tree, offered_rows = tree_of(offered)
    distance, nearest = offered_tree.query(wanted_tree.data, 2, p=np.inf)
    is_near = distance[:, 0] < _SAME_POSITION
    distance, nearest, rows = distance[is_near], nearest[is_near, 0], wanted_rows[is_near]
    if (is_ambiguous := distance[:, 1] - distance[:, 0] < _ROUNDING).any():
        raise InputError(
            f"{title} has two stations along {offered[0].dims[0]!r} at the position "
            f"{_position_labels(*wanted).values[rows[is_ambiguous][0]]}, so the pairing is "
            "ambiguous. Give both sides station ids, or keep only one of the two."
        )
    # A station does not borrow the partner of a close neighbour.
    least, _ = wanted_tree.query(offered_tree.data[nearest], p=np.inf)
    is_nearest = distance[:, 0] - least < _ROUNDING
    index = np.full(wanted[0].size, -1)
    index[rows[is_nearest]] = offered_rows[nearest[is_nearest]]
    return index


def _position_labels(latitude: xr.Variable, longitude: xr.Variable) -> xr.Variable:
    """Each position as text, for messages."""
    north, east = read_labels(latitude).astype(float), read_labels(longitude).astype(float)
    texts = [f"{lat:.3f} {lon % 360:.3f}" for lat, lon in zip(north, east, strict=True)]
    return xr.Variable("position", texts)


def _by_ids_or_numbers(wanted: StationList, offered: StationList, title: str) -> StationPairing:
    """Pair by ids. If none match, labels that only count 0, 1, 2... are a last resort."""
    by_ids = _by_ids(wanted.id_coords, offered.id_coords, title)
    have_numbers = wanted.dim in wanted.coords and offered.dim in offered.coords
    were_tried = wanted.dim in wanted.ids and offered.dim in offered.ids
    have_registers = wanted.has_register and offered.has_register
    if by_ids.found or not have_numbers or were_tried or have_registers:
        return by_ids
    numbers = wanted.coords[wanted.dim], offered.coords[offered.dim]
    by_numbers = StationPairing(find_labels(*numbers, title, cyclic=False), wanted.dim, *numbers)
    if not by_numbers.found:
        return by_ids
    warn(
        f"The ids of the stations of {title} are not those of the forecast, so they are paired "
        f"by their numbers along {wanted.dim!r}. Give both the same ids to be sure."
    )
    return by_numbers


def _by_ids(wanted: Variables, offered: Variables, title: str) -> StationPairing:
    """Try each id coordinate against each of the other side's. The most matches win."""
    if wanted.keys() == offered.keys() and all(wanted[n].equals(offered[n]) for n in wanted):
        name = next(iter(wanted))
        return StationPairing(np.arange(wanted[name].size), name, wanted[name], offered[name])

    name_pairs = [(name, name) for name in wanted if name in offered]
    name_pairs += [(a, b) for a in wanted for b in offered if a != b]
    pairings: dict[tuple[Hashable, Hashable], StationPairing] = {}
    first_error = None
    for a, b in name_pairs:
        try:
            index = find_labels(_unblanked(wanted[a]), _unblanked(offered[b]), title, cyclic=False)
        except InputError as error:  # the ids repeat, but another coordinate's may not
            first_error = first_error or error
        else:
            pairings[a, b] = StationPairing(index, a, wanted[a], offered[b])
    if first_error and not any(pairing.found for pairing in pairings.values()):
        raise first_error

    best = max(pairings.values(), key=lambda pairing: pairing.found)
    # One register on both sides overrules whatever other ids happen to coincide.
    for (a, b), pairing in pairings.items():
        are_registers = _is_register(a, wanted[a]) and _is_register(b, offered[b])
        # Two well-known registers under different names, such as WMO's and the Met Office's,
        # differ.
        could_be_same = a == b or not {a, b} & {*STATION_IDS}
        if are_registers and could_be_same and pairing.found:
            is_unregistered = _is_blank(wanted[a]) | _is_blank(offered[b])[best.positions]
            falls_back = (pairing.positions < 0) & is_unregistered
            return pairing._replace(
                positions=np.where(falls_back, best.positions, pairing.positions)
            )
    return best


def match_stations(wanted: Places, offered: Places, title: str) -> Array:
    """For each wanted station of a job, its index in `offered`, or -1 if it is absent."""
    if pairing := pair_stations(StationList.of(wanted), StationList.of(offered), title):
        return pairing.positions
    if wanted.size != offered.size:
        raise InputError(
            f"{title} has {offered.size:,} places where {wanted.size:,} are scored, and no "
            "ids or positions to pair them by. Give both a station coordinate."
        )
    warn_if_one_is_unnamed(wanted, offered, title)
    return np.arange(wanted.size)


def warn_if_one_is_unnamed(wanted: Places, offered: Places, title: str) -> None:
    """Warn that stations with ids are paired with places that have nothing to identify them."""
    named, other = (wanted, offered) if wanted.ids else (offered, wanted)
    if not named.ids or other.ids or other.is_grid:
        return
    label = str(read_labels(named.coords.variables[named.ids[0]]).flat[0])
    which = f"the station {label!r}"
    if named.size > 1:
        which = f"the same order of stations, from {label!r} on,"
    whose = title if other is offered else f"the values that are paired with {title}"
    for_obs, for_forecast = Advice("obs", "station"), Advice("forecast", "station")
    warn(
        f"No station is named for {whose}, so {which} is assumed. To be sure, add a "
        f"station column, or name the column that has the ids with {for_obs.flag} or "
        f"{for_forecast.flag}. For files named after their stations, give 'filename' there.",
        advice=[for_obs, for_forecast],
    )


def all_stations(all_places: Sequence[Places], title: str) -> tuple[Places, list[Array]]:
    """Every station of any list, in a fixed order; and where each list's stations are in it."""
    first = all_places[0]
    shared_id = next((name for name in first.ids if _identifies_all(name, all_places)), None)
    id_name = shared_id or first.ids[0]
    tables = []
    for places in all_places:
        name = shared_id or places.ids[0]
        if not _are_distinct(places.coords.variables[name]):
            raise InputError(f"Some stations of {title} have a blank or repeated {name!r}.")
        columns = {n: c.values for n, c in places.outline.coords.items() if c.ndim == 1}
        columns[id_name] = columns.pop(name)
        tables.append(pd.DataFrame(columns))
    rows = pd.concat(tables, ignore_index=True)
    by_station = rows.groupby(label_keys(rows[id_name].to_numpy())[0])
    table = by_station.first()

    dim = first.dims[0]
    row_numbers = {*POSITION_DIMS, *(places.dims[0] for places in all_places)} - {id_name}
    coords: dict[Hashable, xr.Variable] = {}
    for column, values in table.items():
        if column not in row_numbers:
            labels = values.to_numpy()
            if labels.dtype.kind == "O":
                labels = values.fillna("").to_numpy(str)
            attrs = first.coords.get(column, xr.DataArray()).attrs
            coords[column] = xr.Variable(dim, labels, attrs)
    ids = tuple(name for name in dict.fromkeys([id_name, *first.ids]) if name in coords)
    joined = Places({dim: len(table)}, xr.Dataset(coords=coords), True, ids)
    ends = np.cumsum([places.size for places in all_places])
    return joined, np.split(by_station.ngroup().to_numpy(), ends[:-1])


def with_positions_from(places: Places, stations: Places) -> Places:
    """`places` with their positions taken from the list `stations`, and NaN for any it lacks."""
    rows = match_stations(places, stations, "the list of stations")
    assert stations.positions is not None
    dim = places.dims[0]
    stale = [
        n
        for axis in (LATITUDE, LONGITUDE)
        for n in coordinates_on(places.outline.coords.variables, axis)
    ]
    coords = places.coords.drop_vars(stale)
    for axis, values in zip(("latitude", "longitude"), stations.positions, strict=True):
        coords = coords.assign_coords({axis: (dim, np.where(rows >= 0, values[rows], np.nan))})
    if (heights := heights_of(stations.outline)) is not None and not height_names(coords.variables):
        coords = coords.assign_coords(altitude=(dim, np.append(heights, np.nan)[rows]))
    for name, column in stations.outline.coords.items():  # such as a region to group by
        if column.dtype.kind == "O" and name not in (*coords.coords, *stations.ids):
            coords = coords.assign_coords({name: (dim, np.append(column, "")[rows])})
    return Places(places.sizes, coords, True, places.ids)


def _identifies_all(name: str, all_places: Sequence[Places]) -> bool:
    """Whether every list has this id, with no blank or repeat."""
    if not all(name in places.ids for places in all_places):
        return False
    return all(_are_distinct(places.coords.variables[name]) for places in all_places)


def _are_distinct(ids: xr.Variable) -> bool:
    return not _is_blank(ids).any() and len(set(label_keys(ids.values)[0])) == ids.size


def _is_register(name: Hashable, ids: xr.Variable) -> bool:
    """Whether these are ids from an official list, which are unique. Names are not."""
    return (name in STATION_IDS and name != "station_name") or ids.attrs.get(
        "cf_role"
    ) == "timeseries_id"


def _is_blank(ids: xr.Variable) -> Array:
    return np.array(
        [key is None or key.lower() in _BLANK for key in label_keys(read_labels(ids))[0]], bool
    )


def _unblanked(ids: xr.Variable) -> xr.Variable:
    """The ids with None for each blank, so that it matches nothing."""
    if ids.dtype.kind in "iuf":
        return ids
    return xr.Variable(ids.dims, np.where(_is_blank(ids), np.array(None), read_labels(ids)))
