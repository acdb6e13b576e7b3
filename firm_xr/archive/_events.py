"""Turn reports of events, such as hail or lightning, into observations.

`events_of` makes a job's source of them, and `events_on` a notebook's DataArray from the same
source. `report_variables` is what a results file keeps of them.
"""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from dask.base import tokenize

from firm_xr._errors import InputError, warn
from firm_xr.archive._job import Job
from firm_xr.archive._report_places import places_of, report_places
from firm_xr.conventions import (
    NO_TIME,
    PERIODS_KEY,
    PLANES,
    SEARCHED_KEY,
    FieldIndex,
    FieldTimes,
    TimeCoordinates,
    array_without_data,
    axis_for,
    decode_array,
    planes,
    show_time,
    to_dates,
)
from firm_xr.kernels import Array
from firm_xr.options import EVENTS, Advice
from firm_xr.readers import Source
from firm_xr.service import COMPARISONS, Service
from firm_xr.sources import (
    FieldRequest,
    FieldSource,
    Indexer,
    ReportedEvents,
    ReportLog,
    source_of,
    warn_of_unused_options,
)
from firm_xr.transforms import BLOCK_BYTES, Preprocessing

REPORT_DIM, OUTCOME_DIM = "report", "report_outcome"


def events_of(
    job: Job, service: Service, forecasts: Sequence[FieldSource], indexer: Indexer
) -> ReportedEvents:
    """A job's observations, on its `places` or else on the forecasts'. Stations come first."""
    source = job.observations
    grids = [forecast.stored.grids[0] for forecast in forecasts if forecast.stored]
    default = min(grids, key=lambda places: not places.is_stations, default=None)
    where = report_places(source, default, job.folder)
    upscale = job.upscale or {}
    are_districts = where.outlines is not None or where.districts is not None
    if are_districts and any(grid.is_grid for grid in grids) and "by" not in upscale:
        by, how = Advice("upscale", "by", source.places), Advice("upscale", "how")
        raise InputError(
            "The storm reports are put in districts, but a forecast is on a grid. Give the "
            f"districts to {by} too, and say what a district's forecast is with {how}.",
            advice=[by, how],
        )
    if not are_districts and upscale.keys() & {"size", "by"} and not upscale.keys() & {"how"}:
        how = Advice("upscale", "how", "max")
        warn(
            "An area's observation is the mean of its points, most of which have no storm report. "
            f"For its greatest report, give max to {how}.",
            advice=[how],
        )
    _check_service(service, source)
    return ReportedEvents(ReportLog(source, indexer), where, job.start, job.end)


def _check_service(service: Service, source: Source) -> None:
    """The levels of reports are values, which the thresholds must lie between."""
    if service._likelihood:
        if any(level not in (0, 1) for _, level in source.levels):
            raise InputError(
                f"A likelihood service has one event, so {source.option('levels')} must give each "
                "label 1 or 0."
            )
        return
    if COMPARISONS[service.comparison].sign < 0:
        raise InputError(
            f"A place with no storm report has the value 0, which {service.comparison!r} would "
            "make an event. Give the reports levels that rise with their severity, and thresholds "
            "to pass."
        )
    if service._varies or (source.variable and not source.levels):
        return
    levels = {level for _, level in source.levels} or {1}
    thresholds = np.array(service.thresholds, float)
    is_tied = service.comparison == ">" and bool(np.isin(thresholds, list(levels - {0})).any())
    if is_tied or thresholds.max() > max(levels):
        advice = Advice("service", "thresholds")
        warn(
            f"The storm reports have the values {sorted(levels)}, and are events only if they are "
            f"{service.comparison} the thresholds {thresholds.tolist()}. To make each level an "
            f"event, give {advice} such as 0.5 for 1.",
            advice=[advice],
        )


def report_variables(obs: FieldSource, window: FieldIndex | None = None) -> dict[str, Any]:
    """Any reports that are scored, and the count of all by their outcome."""
    if not isinstance(obs, ReportedEvents):
        return {}
    variables: dict[str, Any] = {
        f"report_{name}": (REPORT_DIM, column) for name, column in obs.used_reports(window).items()
    }
    variables["report_count"] = OUTCOME_DIM, list(obs.counts.values())
    return variables | {OUTCOME_DIM: list(obs.counts)}


@dataclass(frozen=True)
class _ReportArguments(Source):
    """The options of reports in a notebook, whose messages name arguments and not flags."""

    @property
    def title(self) -> str:
        return "the reports"

    def advise(self, key: str, value: Any = None) -> Advice:
        return Advice(self.role, key, value, in_python=f"the argument {key}=")


def events_on(
    reports: pd.DataFrame | str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    like: xr.DataArray | xr.Dataset,
    *,
    period: Any,
    radius: str | None = None,
    variable: str | None = None,
    levels: Mapping[Any, float] | Sequence[str] | None = None,
    **options: Any,
) -> xr.DataArray:
    """Storm reports, such as of hail, as observations, at the valid times and places of `like`.

    A place's value is the greatest of the reports in the window (t − `period`, t] that reach it,
    or 0. The result is lazy if `like` is. Its attribute `history` counts the reports that were
    used and left out.

    Parameters
    ----------
    reports
        A DataFrame, or files: tables, GeoJSON or shapefiles. Each has a time and a position.
    like
        Anything with dates and a grid or stations, such as the forecast. Its values are not read.
    radius
        A distance along the sphere, such as `"15km"`, with its edge included. Without it, a report
        counts in the cell or district that holds it. Stations need one.
    variable, levels
        The column of each report's value: a number, or a label that `levels` maps to one. With
        neither, each report is 1.
    options
        `start` and `end` are the first and last valid times that were watched. By default they
        are those of `like`, with an `InputWarning` if those go beyond the reports. `watched` is the
        area, as a mask or a file of polygons. Outside them the result is NaN. `places` puts the
        reports on other places, such as districts. The rest are a job's keys for reading a table,
        such as `select`, `valid`, `utc_offset` and `columns`.

    >>> import pandas as pd
    >>> hail = pd.DataFrame({"time": ["2024-05-21 06:18"], "lat": [41.5], "lon": [-93.6]})
    >>> hours = xr.date_range("2024-05-21 07:00", periods=1, freq="h")
    >>> like = xr.Dataset(coords={"time": hours, "lat": [41.5], "lon": [-93.7, -93.5, -93.3]})
    >>> events_on(hail, like, period="1h", radius="15km").values
    array([[[1., 1., 0.]]], dtype=float32)
    """
    start, end = options.pop("start", None), options.pop("end", None)
    mask = options.pop("watched") if isinstance(options.get("watched"), xr.DataArray) else None
    options |= {"kind": EVENTS, "period": period, "radius": radius, "levels": levels}
    source = _ReportArguments(**vars(source_of(reports, variable, options)))
    time, index = _times_of(like)
    # One station, or one row of a grid, has a position with no dim.
    scalars = {name: c.attrs for name, c in like.coords.items() if not c.ndim}
    lone = [name for name, attrs in scalars.items() if axis_for(name, attrs) in PLANES[0]]
    if lone and not any(planes(like)):
        like = like.expand_dims(lone)
    default = places_of(like, "like") if source.places is None or any(planes(like)) else None
    with_mask = source if mask is None else replace(source, watched=mask)
    where = report_places(with_mask, default, Path.cwd())
    log = ReportLog(source, Indexer())
    dated = index[index.valid != NO_TIME]
    ends = [show_time(limit, "standard") for limit in (dated.valid.min(), dated.valid.max() + 59)]
    events = ReportedEvents(log, where, str(start or ends[0]), str(end or ends[1]))
    events.preprocess(Preprocessing(forecast=dated))
    _warn_if_beyond(log, events.offered, bool(start), bool(end))
    warn_of_unused_options([events])
    places = events.places
    events.set_target(places)
    events.count_reports(dated)

    shape = tuple(places.sizes.values())
    dtype = events.template.dtype
    if not like.chunks:
        values = _fetch(events.request(index), shape, dtype)
    else:
        most = max(like.chunksizes.get(time.dims[0], (len(index),)))
        count = max(1, min(most, BLOCK_BYTES // (8 * places.size)))
        parts = [events.request(index[n : n + count]) for n in range(0, len(index), count)]
        values = _lazily(parts, shape, dtype)
    coords = {**places.outline.coords.variables, time.name: time.variable}
    attrs = events.template.attrs | {"history": "; ".join(events.history)}
    result = xr.DataArray(values, coords, (*time.dims, *places.dims), "events", attrs)
    result.encoding = {PERIODS_KEY: events.offered, SEARCHED_KEY: True}
    return result.squeeze([name for name in lone if result.sizes.get(name) == 1])


def _times_of(like: Any) -> tuple[xr.DataArray, FieldIndex]:
    """The result's coordinate of time, and its fields. Runs and leads give their valid times."""
    if not isinstance(like, xr.DataArray | xr.Dataset):
        raise InputError(f"like must be a DataArray or a Dataset, not {type(like).__name__}.")
    outline = array_without_data(like.sizes, like.coords.to_dataset())
    array = decode_array(outline, "like")
    timing = TimeCoordinates.of(array, "like").completed(array.dims)
    times = FieldTimes.of(array, timing)
    if times.calendar != "standard":
        raise InputError(f"like needs real dates, but its calendar is {times.calendar!r}.")
    index = times.index(None)
    valid, name, dim = index.valid, timing.valid, next(iter(times.sizes), None)
    if name not in array.coords or array[name].dims != tuple(times.sizes) or len(times.sizes) != 1:
        valid, name, dim = np.unique(valid[valid != NO_TIME]), "valid_time", "valid_time"
    dates = to_dates(valid, "standard")
    time = xr.DataArray(dates, dims=[dim], name=name, attrs={"standard_name": "time"})
    return time, replace(index.at(valid, 0), lead_axis=None)


def _fetch(request: FieldRequest, shape: tuple[int, ...], dtype: np.dtype) -> Array:
    return request.fetch().values.reshape(-1, *shape).astype(dtype, copy=False)


def _lazily(requests: Sequence[FieldRequest], shape: tuple[int, ...], dtype: np.dtype) -> Any:
    """A dask array with one task for each request."""
    import dask.array as da

    name = "events_on-" + tokenize([request.fingerprint for request in requests])
    tasks = {
        (name, n, *(0,) * len(shape)): (partial(_fetch, request, shape, dtype),)
        for n, request in enumerate(requests)
    }
    lengths = tuple(len(request.wanted) for request in requests)
    return da.Array(tasks, name, (lengths, *((size,) for size in shape)), dtype)


def _warn_if_beyond(log: ReportLog, windows: FieldIndex, has_start: bool, has_end: bool) -> None:
    """Warn of windows that the reports do not span, which look like times without an event."""
    first, last = log.span or (np.inf, -np.inf)
    is_early = (windows.valid < first) & (not has_start)
    is_late = (windows.valid - windows.period >= last) & (not has_end)
    if beyond := int((is_early | is_late).sum()):
        span = (
            f"The storm reports run from {log.describe_span()}"
            if log.span
            else "There are no storm reports"
        )
        warn(
            f"{span}, and {beyond:,} times of like lie outside them. They are taken to have had "
            "no event. State the span that was watched with the arguments start= and end=."
        )
