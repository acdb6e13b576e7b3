"""`open_archive`: many files as one lazy array, for use in a notebook.

It indexes and reads them just as a job does, with a dask task for each request.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from dask.base import tokenize

from firm_xr._errors import InputError
from firm_xr.conventions import PERIODS_KEY, FieldIndex, StoragePrecision, to_dates
from firm_xr.kernels import Array, without_default_fill
from firm_xr.options import EVENTS, WARNINGS
from firm_xr.sources._catalogue import Catalogue
from firm_xr.sources._expressions import catalogue_of
from firm_xr.sources._field_source import FieldRequest, warn_of_unused_options
from firm_xr.sources._indexer import Indexer
from firm_xr.sources._pipeline import SourcePipeline
from firm_xr.sources._source_options import Data, Paths, source_of
from firm_xr.transforms import BLOCK_BYTES, Preprocessing


def open_archive(paths: Paths | Data, variable: str | None = None, **options: Any) -> xr.DataArray:
    """Files, folders or globs of forecasts or observations, as one dask array.

    Its dims are the run or valid time, the lead if there is one, any members, levels or
    thresholds, and the places. Fields that no file holds are NaN. `options` are the keys of a
    forecast's table in a job file, such as `lead_units="hours"` or `date_order="dmy"`.
    A DataArray, Dataset or DataFrame may stand in place of the paths.

    >>> for day in (1, 2):
    ...     coords = {"init": np.datetime64(f"2024-01-0{day}"), "lead_hour": [6, 12]}
    ...     xr.DataArray([1.0, 2.0], coords, "lead_hour", "rain").to_netcdf(f"run{day}.nc")
    >>> open_archive("run*.nc").dims
    ('init', 'lead_hour')
    """
    if options.get("fit"):
        raise InputError("fit is for jobs. Here, call fx.Exceedance(array).fit() or fx.CDF(...).")
    source = source_of(paths, variable, options)
    if source.kind == WARNINGS:
        raise InputError("Warnings are not fields. Read them with fx.read_warnings.")
    if source.kind == EVENTS:
        raise InputError("Storm reports are not fields. Put them on some places with fx.events_on.")
    catalogue = catalogue_of(source, Indexer())
    pipeline = SourcePipeline(catalogue)
    warn_of_unused_options([pipeline])
    pipeline.preprocess(Preprocessing())
    pipeline.set_target(catalogue.places)
    array = _labelled_array(pipeline, catalogue)
    array.encoding = _encoding(catalogue, pipeline.offered)
    return array


def _labelled_array(pipeline: SourcePipeline, catalogue: Catalogue) -> xr.DataArray:
    """The fields as a table of runs by leads, or of valid times by leads if that is fuller."""
    index, template, places = pipeline.offered, pipeline.template, catalogue.places
    timing, lead_axis = catalogue.metadata.timing, catalogue.index.lead_axis
    is_by_run = (
        lead_axis is not None and lead_axis.measured_in == "seconds" and catalogue.index.is_by_run
    )
    leads = np.unique(index.lead)
    lead_dim = "_lead" if lead_axis is None else lead_axis.name
    if is_by_run:
        time_dim, standard_name = timing.run or "run", "forecast_reference_time"
        times = np.unique(index.valid - index.lead)
        valids = times[:, None] + leads
    else:
        time_dim, standard_name = timing.valid or "valid_time", "time"
        times = np.unique(index.valid)
        valids = np.repeat(times[:, None], len(leads), axis=1)

    dates = to_dates(times, index.calendar)
    coords = {time_dim: xr.Variable(time_dim, dates, {"standard_name": standard_name})}
    if lead_axis is not None:
        coords[lead_dim] = lead_axis.coordinate(leads)
    if is_by_run:
        dates = to_dates(valids, index.calendar)
        coords["valid_time"] = xr.Variable((time_dim, lead_dim), dates, {"standard_name": "time"})
    attrs = {
        key: value
        for key, value in template.attrs.items()
        if key not in ("coordinates", "ancillary_variables")
    }
    array = xr.DataArray(
        _dask_array(pipeline, leads, valids, (*template.shape, *places.sizes.values())),
        places.outline.coords.assign({**coords, **template.coords.variables}),
        (time_dim, lead_dim, *template.dims, *places.dims),
        template.name,
        attrs,
    )
    if lead_axis is None or (len(leads) == 1 and not catalogue.metadata.has_lead_dim):
        array = array.isel({lead_dim: 0})
    if timing.valid is None and timing.run is None:
        array = array.isel({time_dim: 0}, drop=True)
    return array


def _dask_array(
    pipeline: SourcePipeline, leads: Array, valids: Array, field_shape: tuple[int, ...]
) -> Any:
    """Each chunk holds whole fields, for some of the times and leads in the table `valids`."""
    import dask.array as da

    dtype = np.dtype(np.float64) if pipeline.source.deaccumulate else pipeline.stored.template.dtype
    fields_per_chunk = max(1, BLOCK_BYTES // (int(np.prod(field_shape)) * dtype.itemsize))
    times_per_chunk = max(1, fields_per_chunk // len(leads))
    leads_per_chunk = min(fields_per_chunk, len(leads))
    chunks = da.core.normalize_chunks(
        (times_per_chunk, leads_per_chunk, *field_shape), (*valids.shape, *field_shape)
    )
    tasks, fingerprints = {}, []
    for row, column in np.ndindex(len(chunks[0]), len(chunks[1])):
        some_times = slice(row * times_per_chunk, (row + 1) * times_per_chunk)
        some_leads = slice(column * leads_per_chunk, (column + 1) * leads_per_chunk)
        chunk_valids = valids[some_times, some_leads]
        request = pipeline.request(pipeline.offered.at(chunk_valids, leads[some_leads]))
        tasks[row, column] = partial(_read, request, (*chunk_valids.shape, *field_shape), dtype)
        fingerprints.append(request.fingerprint)
    name = "open_archive-" + tokenize(repr(pipeline.source), fingerprints)
    whole_field = (0,) * len(field_shape)
    graph = {(name, *position, *whole_field): (task,) for position, task in tasks.items()}
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))


def _read(request: FieldRequest, shape: tuple[int, ...], dtype: np.dtype) -> Array:
    return without_default_fill(request.fetch().values).astype(dtype, copy=False).reshape(shape)


def _encoding(catalogue: Catalogue, index: FieldIndex) -> dict[str, Any]:
    """What scoring needs to know of the files: their precision, periods and whole numbers."""
    # One array has one tolerance for ties, so it is that of the most coarsely packed file.
    precision = StoragePrecision.coarsest(
        StoragePrecision(*group.storage) for _, group in catalogue.groups
    )
    if catalogue.source.deaccumulate:
        precision = precision.of_differences()
    encoding = {**precision.encoding, PERIODS_KEY: index if index.period.any() else None}
    are_whole = all(metadata.whole_range for metadata in catalogue.metadata_by_digest.values())
    if are_whole and catalogue.metadata.producer.name != "table":
        encoding["dtype"] = np.dtype(np.int32)
    return encoding
