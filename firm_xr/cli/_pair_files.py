"""The work of `firm-xr pairs`: choose a place among a job's pairs, and write or print them.

It takes the lazy Dataset of `open_pairs`, and holds only a chunk or two of it in memory at a time.
"""

from __future__ import annotations

import csv
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any, TextIO

import dask
import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError, suggestion
from firm_xr._files import atomically
from firm_xr.archive import PAIRS_TITLE
from firm_xr.cli._printing import as_python, for_csv, print_rows, tell
from firm_xr.conventions import EARTH_KM, Places, latitude_longitude, unit_vectors
from firm_xr.readers import open_netcdf
from firm_xr.runner import Plan

_ROWS_AT_ONCE = 20_000
# A table or JSON is made whole before it is printed.
_MOST_PRINTED_ROWS = 100_000


def at_place(pairs: xr.Dataset, plan: Plan, place: str) -> xr.Dataset:
    """The pairs at a station or district, or at the scored place nearest to "lat,lon"."""
    places = plan.target
    position = _position_of_label(places, place)
    if position is None:
        position = _nearest_position(places, plan.covered, place)
    indices = np.unravel_index(position, tuple(places.sizes.values()))
    return pairs.isel({dim: slice(i, i + 1) for dim, i in zip(places.dims, indices, strict=True)})


def _labels(places: Places) -> list[list[str]]:
    """Each list of ids or names that the places have, best first."""
    if len(places.dims) != 1:
        return []
    coords = places.coords.variables
    names = [*places.ids, *(name for name, c in coords.items() if c.dims == places.dims)]
    return [
        coords[name].values.astype(str).tolist()
        for name in names
        if name in places.ids or coords[name].dtype.kind != "f"
    ]


def _position_of_label(places: Places, place: str) -> int | None:
    for labels in _labels(places):
        for spelt in (labels, [label.lstrip("0") for label in labels]):
            if spelt.count(wanted := place if spelt is labels else place.lstrip("0")) == 1:
                return spelt.index(wanted)
    return None


def _nearest_position(places: Places, covered: np.ndarray, place: str) -> int:
    try:
        latitude, longitude = map(float, place.split(","))
    except ValueError:
        raise InputError(
            f"The place {place!r} is neither the id of one scored place, nor a latitude and "
            f"longitude such as 47.4,8.5.{suggestion(place, list(chain(*_labels(places))))}"
        ) from None
    if not (abs(latitude) <= 90 and abs(longitude) <= 360):
        raise InputError(f"The place {place} is not on the globe. Give the latitude first.")
    positions = (
        c.variable.set_dims(places.sizes).values.ravel() for c in latitude_longitude(places.outline)
    )
    chords = np.linalg.norm(unit_vectors(*positions) - unit_vectors(latitude, longitude), axis=-1)
    nearest = int(np.where(covered & ~np.isnan(chords), chords, np.inf).argmin())
    distance = 2 * EARTH_KM * np.arcsin(min(chords[nearest] / 2, 1))
    tell(f"The nearest scored place is {distance:,.1f} km from {place}.")
    return nearest


def check_destination(path: Path, plan: Plan) -> None:
    """Refuse a name of no known format, and never replace an input or a job's results."""
    if path.suffix.lower() not in (".nc", ".csv"):
        raise InputError(f"Pairs are written as NetCDF or CSV, so {path} must end in .nc or .csv.")
    if not path.exists():
        return
    inputs = (file.path for source in (*plan.forecasts, plan.obs) for file in source.input_files())
    if path.resolve() in {Path(name).resolve() for name in inputs}:
        raise InputError(f"{path} is one of the job's inputs. Write the pairs to another file.")
    with suppress(OSError, UnicodeError):
        if path.suffix.lower() == ".csv":
            with path.open(encoding="utf-8") as stream:
                if {"obs", "valid_time"} <= set(stream.readline(100_000).strip().split(",")):
                    return
        else:
            with open_netcdf(path) as file:
                if file.attrs.get("title") == PAIRS_TITLE:
                    return
    raise InputError(f"{path} exists, and is not a file of pairs. Remove it, or name another.")


def write_pairs(pairs: xr.Dataset, plan: Plan, path: Path) -> None:
    """Write NetCDF or CSV, by the path's suffix."""
    with atomically(path) as temporary:
        if path.suffix.lower() == ".csv":
            with temporary.open("w", encoding="utf-8", newline="") as stream:
                _write_csv(pairs, plan, stream)
            return
        # The file is chunked within the chunks that are read, so that none is written twice.
        encoding = {
            name: {
                "zlib": True,
                "complevel": 1,
                "chunksizes": tuple(
                    max(sizes) if dim not in plan.target.dims else min(max(sizes), 256)
                    for dim, sizes in array.chunksizes.items()
                ),
            }
            for name, array in pairs.data_vars.items()
        }
        with dask.config.set(scheduler="synchronous"):  # threads would read ahead of the writing
            pairs.to_netcdf(temporary, engine="netcdf4", encoding=encoding)


def print_pairs(pairs: xr.Dataset, plan: Plan, form: str) -> None:
    if form == "csv":
        _write_csv(pairs, plan, sys.stdout)
        return
    headings, *rows = islice(_rows(pairs, plan), _MOST_PRINTED_ROWS + 2)
    if len(rows) > _MOST_PRINTED_ROWS:
        raise InputError(
            f"There are over {_MOST_PRINTED_ROWS:,} pairs, too many to print in this format. "
            "Choose a time or a place, or write them to a file."
        )
    units = {str(name): array.attrs.get("units") for name, array in pairs.variables.items()}
    print_rows(headings, rows, form, units=units)


def _write_csv(pairs: xr.Dataset, plan: Plan, stream: TextIO) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerows(_rows(pairs, plan, for_csv))


def _rows(
    pairs: xr.Dataset, plan: Plan, form: Callable[[Any], Any] = lambda cell: cell
) -> Iterator[tuple[Any, ...]]:
    """The headings, and then a row for each scored case. Each member or level has a column."""
    dims = pairs.obs.dims
    labels = [name for name, c in pairs.coords.items() if c.dims and set(c.dims) <= set(dims)]
    labels += [dim for dim in dims if dim not in labels]
    labels.sort(key=lambda name: (max(map(dims.index, pairs[name].dims)), name not in dims))
    headings = list(map(str, labels))
    for name, array in pairs.data_vars.items():
        entry_dims = [dim for dim in array.dims if dim not in dims]
        headings += (
            [f"{name}_{label}" for label in array[entry_dims[0]].values]
            if entry_dims
            else [str(name)]
        )
    yield tuple(map(form, headings))

    time_dims = [dim for dim in dims if dim not in plan.target.dims]
    edges = [np.cumsum([0, *pairs.obs.chunksizes[dim]]) for dim in time_dims]
    for position in np.ndindex(*(len(edge) - 1 for edge in edges)):
        where = {
            dim: slice(edge[n], edge[n + 1])
            for dim, edge, n in zip(time_dims, edges, position, strict=True)
        }
        chunk = pairs.isel(where).compute(scheduler="synchronous")
        scored = np.flatnonzero(chunk.obs.notnull())
        for start in range(0, len(scored), _ROWS_AT_ONCE):
            indices = np.unravel_index(scored[start : start + _ROWS_AT_ONCE], chunk.obs.shape)
            cases = {
                dim: xr.Variable("_case", index) for dim, index in zip(dims, indices, strict=True)
            }
            columns = []
            for name in (*labels, *pairs.data_vars):
                values = (
                    chunk[name]
                    .variable.isel(cases, missing_dims="ignore")
                    .transpose(..., "_case")
                    .values
                )
                columns += [_as_cells(column, form) for column in np.atleast_2d(values)]
            yield from zip(*columns, strict=True)


def _as_cells(column: np.ndarray, form: Callable[[Any], Any]) -> list[Any]:
    """Times are always in full, and a number that was float32 has its short decimal form."""
    positions, distinct = pd.factorize(column, use_na_sentinel=False)  # most values recur
    if distinct.dtype.kind == "M":
        distinct = np.datetime_as_string(distinct, "s")
    elif distinct.dtype == np.float64:
        with np.errstate(over="ignore"):
            single = distinct.astype(np.float32)
        distinct = np.where(single == distinct, single.astype(str).astype(np.float64), distinct)
    return list(np.array([form(cell) for cell in as_python(distinct)], object)[positions])
