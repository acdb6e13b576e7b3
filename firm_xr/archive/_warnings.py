"""Turn issued weather warnings into a forecast of categories at the places that are scored.

`warnings_of` reads a job's archive of messages into a table, which `sources` turns into
categories as they are needed. `warnings_in_force` returns a notebook's categories as a DataArray.
"""

from __future__ import annotations

import os
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError, warn
from firm_xr.archive._warning_zones import zones_on
from firm_xr.conventions import (
    CATEGORY_MARK,
    NO_TIME,
    PERIODS_KEY,
    FieldIndex,
    FieldTimes,
    LeadAxis,
    Places,
    TimeCoordinates,
    decode_array,
    height_names,
    heights_of,
    only_array,
    read_duration,
    read_leads,
    stated_index,
    time_method,
    units_in_name,
    units_of,
)
from firm_xr.kernels import Array
from firm_xr.readers import Source, list_with_counts
from firm_xr.service import Service, category_names
from firm_xr.sources import (
    Indexer,
    WarningArchive,
    WarningArguments,
    WarningTable,
    warn_of_instants,
)
from firm_xr.transforms import BLOCK_BYTES, Timeline, footprints_of, point_lookup_for, with_heights

_COLUMNS = ("sent", "onset", "end", "replaced", "label", "level", "codes", "outline")


def warnings_of(source: Source, service: Service, indexer: Indexer) -> WarningTable:
    """Read a job's source of issued warnings, with its levels as the service's categories."""
    archive = WarningArchive.read(source, indexer)
    labels = category_names(service)
    table = archive.log.table(labels)
    if (top := max(table.level, default=0)) >= len(labels):
        advice = source.advise("levels")
        raise InputError(
            f"{advice} gives the category {top}, but the service's highest is "
            f"{len(labels) - 1}. Several levels may share one.",
            advice=[advice],
        )
    return WarningTable(archive.source, archive.files, table, partial(zones_on, source.areas))


def warnings_in_force(
    warnings: pd.DataFrame,
    obs: xr.DataArray | xr.Dataset,
    *,
    leads: Any,
    period: Any = None,
    areas: str | os.PathLike[str] | xr.DataArray | None = None,
) -> xr.DataArray:
    """The categories that were issued, by `lead` and the times and places of `obs`.

    A case is a place, a window (t − `period`, t] and a lead L. Its category is the highest level
    that covers the place and overlaps the window, judged only from the messages sent by t − L, or
    else 0. The times of `obs` say what the archive covers, so cut them to it: there is an
    `InputWarning` if they go beyond its messages. The result is lazy if `obs` is.

    Parameters
    ----------
    warnings
        From `read_warnings`.
    leads
        Lengths of time before the end of the window, such as `["24h", "48h"]`, or a forecast's
        own lead coordinate.
    period
        By default the observations' own, as after `to_windows`. `"0h"` is for instants.
    areas
        What the warnings' codes mean: `"FILE:NAME"` of polygons or labels, a coordinate of `obs`,
        or an array of labels or masks. By default they are the ids of its stations or districts.

    >>> with open("issued.csv", "w") as table:
    ...     print("area,sent,onset,end,level", file=table)
    ...     print("Bega,2024-01-01 18:00,2024-01-02 06:00,2024-01-02 20:00,red", file=table)
    >>> issued = fx.read_warnings("issued.csv", {"red": 1})
    >>> obs = xr.DataArray([[80]], {"time": [np.datetime64("2024-01-03")], "station": ["Bega"]})
    >>> warnings_in_force(issued, obs, leads=["24h", "48h"], period="24h").values.ravel()
    array([1, 0], dtype=int8)
    """
    options = WarningArguments()
    if isinstance(obs, xr.Dataset) and len(obs.data_vars) > 1:
        obs = obs.set_coords(height_names(obs.variables))
    array = decode_array(only_array(obs, "obs"), "obs")
    _check_table(warnings)
    timing = TimeCoordinates.of(array, "obs").completed(array.dims)
    if timing.valid in array.coords and not array[timing.valid].ndim:
        array = array.expand_dims([timing.valid])
    times = FieldTimes.of(array, timing)
    if len(times.sizes) != 1 or times.calendar != "standard":
        raise InputError(
            f"obs needs one dim of real dates, but its times run over {tuple(times.sizes)}, in "
            f"the calendar {times.calendar!r}."
        )
    (dim,) = times.sizes
    index = _with_periods(stated_index(array, times), period, array)
    _warn_if_beyond(warnings, index[index.valid != NO_TIME])

    sizes = {str(name): size for name, size in array.sizes.items() if name != dim}
    place_coords = {
        name: c
        for name, c in array.coords.variables.items()
        if dim not in c.dims and name not in (timing.run, timing.lead)
    }
    places = Places.of(sizes, xr.Dataset(coords=place_coords), None)
    lookup = point_lookup_for(places, places)
    lookup = with_heights(lookup, warnings, partial(heights_of, places.outline), options)
    footprints = footprints_of(warnings, lookup, (places, places), zones_on(areas, places), options)
    lead, lengths = _lead_coordinate(leads)
    timeline = Timeline.of(warnings, footprints, lookup)
    categories_at = partial(_categories, timeline, index, lengths, tuple(sizes.values()))
    rows = np.arange(len(index))
    if array.chunks is None:
        values = categories_at(rows)
    else:
        import dask.array as da

        times_per_block = max(1, BLOCK_BYTES // (len(lengths) * places.size))
        lazy_rows = da.from_array(rows, min(times_per_block, max(array.chunksizes[dim])))
        values = lazy_rows.map_blocks(
            categories_at,
            new_axis=[0, *range(2, 2 + len(sizes))],
            chunks=(len(lengths), lazy_rows.chunks[0], *sizes.values()),
            meta=np.empty((0,) * (2 + len(sizes)), np.int8),
        )

    coords = dict(place_coords)
    for name, c in array.coords.variables.items():
        if dim in c.dims and name == timing.valid:
            coords[name] = xr.Variable(c.dims, c.data, c.attrs | {"standard_name": "time"})
        elif dim in c.dims and name not in (timing.run, timing.lead):
            coords[name] = c
    attrs = {"long_name": "category of the warning in force", CATEGORY_MARK: 1}
    result = xr.DataArray(
        values, coords | {lead.dims[0]: lead}, (*lead.dims, dim, *sizes), "warnings", attrs
    )
    result.encoding = {PERIODS_KEY: index if index.period.any() else None}
    return result


def _with_periods(index: FieldIndex, period: Any, obs: xr.DataArray) -> FieldIndex:
    """Give each time the length of its window: `period`, or else what `obs` states."""
    if period is not None:
        seconds = read_duration(period, "period")
        if seconds < 0:
            raise InputError(f"period must be 0 or longer, but got {period!r}.")
        return index.with_stated_period(WarningArguments(period=seconds))
    if index.period.any():  # an incomplete window states no period, so use the longest
        return index.with_period(np.where(index.period > 0, index.period, index.period.max()))
    if time_method(obs) != "point":
        warn_of_instants(WarningArguments().advise("period"))
    return index


def _categories(
    timeline: Timeline, index: FieldIndex, leads: Array, shape: tuple[int, ...], rows: Array
) -> Array:
    """The categories in force at some `rows` of the index, as (leads, rows, *shape)."""
    periods = np.tile(index.period[rows], len(leads))
    wanted = index.at(index.valid[rows], leads[:, None]).with_period(periods)
    categories = timeline.bearing_on(wanted).categories(wanted, np.int8)
    return categories.reshape(len(leads), len(rows), *shape)


def _lead_coordinate(leads: Any) -> tuple[xr.Variable, Array]:
    """The result's lead coordinate, and each lead in seconds.

    A forecast's own coordinate keeps its name and labels, so that the two pair.
    """
    seconds = np.array(read_leads(leads, "leads"), np.int64)
    if not isinstance(leads, xr.DataArray):
        return LeadAxis.of("lead", "hours").coordinate(seconds), seconds
    name = str(leads.name or "lead")
    attrs = dict(leads.attrs)
    if leads.dtype.kind != "m" and not units_of(leads) and (units := units_in_name(name)):
        attrs["units"] = units
    attrs["standard_name"] = "forecast_period"
    return xr.Variable(name, np.ravel(leads.values), attrs), seconds


def _check_table(warnings: Any) -> None:
    if not isinstance(warnings, pd.DataFrame) or not set(_COLUMNS) <= set(warnings.columns):
        raise InputError(
            f"warnings must come from read_warnings, and have the columns {list(_COLUMNS)}."
        )
    if unmapped := list_with_counts(warnings.label[warnings.level.isna()]):
        raise InputError(f"The levels {unmapped} have no category. Give levels to read_warnings.")


def _warn_if_beyond(warnings: pd.DataFrame, index: FieldIndex) -> None:
    """Warn of times that the messages do not span, which look like times without a warning."""
    first, last = warnings.attrs.get("span") or (warnings.sent.min(), warnings.end.max())
    ends = pd.Index(index.valid.astype("M8[s]"))
    starts = pd.Index((index.valid - index.period).astype("M8[s]"))
    if pd.isna(first):
        warn("There are no messages, so no time of obs has a warning. Check the archive's files.")
    elif beyond := len(index) - int(((ends >= first) & (starts < last)).sum()):
        warn(
            f"The messages run from {first} to {last}, and {beyond:,} times of obs lie outside "
            "that. They are taken to have had no warning. Leave out any that the archive does not "
            "cover, since a gap looks like no warning."
        )
