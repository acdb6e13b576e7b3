"""An archive as one lazy array."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from dask.base import tokenize

from firm_xr._errors import InputError
from firm_xr.conventions import PERIODS, StoragePrecision, to_dates
from firm_xr.kernels import Array, without_default_fill
from firm_xr.options import WARNINGS
from firm_xr.sources._catalogue import Catalogue
from firm_xr.sources._expressions import catalogue_of
from firm_xr.sources._indexer import Indexer
from firm_xr.sources._requests import Request
from firm_xr.sources._source_options import Paths, source_of
from firm_xr.sources._supply import SourcePipeline
from firm_xr.transforms import BLOCK_BYTES, Preprocessing


def open_archive(paths: Paths, variable: str | None = None, **options: Any) -> xr.DataArray:
    """Files, folders or globs of forecasts or observations, as one dask array.

    Its dims are the run or valid time, the lead if there is one, any members, levels or
    thresholds, and the places. Fields that no file holds are NaN. `options` are the keys of a
    forecast's table in a job file, such as `lead_units="hours"` or `date_order="dmy"`.

    >>> for day in (1, 2):
    ...     coords = {"init": np.datetime64(f"2024-01-0{day}"), "lead_hour": [6, 12]}
    ...     xr.DataArray([1.0, 2.0], coords, "lead_hour", "rain").to_netcdf(f"run{day}.nc")
    >>> open_archive("run*.nc").dims
    ('init', 'lead_hour')
    """
    if options.get("fit"):
        raise InputError("fit is for jobs. Here, call fx.Exceedance(array).fit() or fx.CDF(...).")
    if (source := source_of(paths, variable, options)).kind == WARNINGS:
        raise InputError("Warnings are not fields. Read them with fx.read_warnings.")
    catalogue = catalogue_of(source, Indexer())
    supply, places = SourcePipeline(catalogue, Preprocessing()), catalogue.places
    supply.set_target(places)
    template = supply.template
    index, timing, axis = supply.offered, catalogue.form.timing, catalogue.index.lead_axis
    by_run = axis is not None and axis.counts == "seconds" and catalogue.index.is_by_run
    times, leads = np.unique(index.valid - index.lead * by_run), np.unique(index.lead)
    valids = times[:, None] + leads * by_run
    data = _lazy(supply, leads, valids, (*template.shape, *places.sizes.values()))

    time = (timing.run or "run") if by_run else timing.valid or "valid_time"
    meaning = "forecast_reference_time" if by_run else "time"
    coords = {time: xr.Variable(time, to_dates(times, index.calendar), {"standard_name": meaning})}
    lead = "_lead" if axis is None else axis.name
    if axis is not None:
        coords[lead] = axis.coordinate(leads)
    if by_run:
        dates = to_dates(valids, index.calendar)
        coords["valid_time"] = xr.Variable((time, lead), dates, {"standard_name": "time"})
    attrs = {
        k: v for k, v in template.attrs.items() if k not in ("coordinates", "ancillary_variables")
    }
    all_coords = places.outline.coords.assign({**coords, **template.coords.variables})
    array = xr.DataArray(
        data, all_coords, (time, lead, *template.dims, *places.dims), template.name, attrs
    )
    if axis is None or (len(leads) == 1 and not catalogue.form.has_lead_dim):
        array = array.isel({lead: 0})
    if timing.valid is None and timing.run is None:
        array = array.isel({time: 0}, drop=True)
    array.encoding = {
        **_storage(catalogue).encoding,
        PERIODS: index if index.period.any() else None,
    }
    if catalogue.form.producer.name != "table" and all(
        own.whole_range for own in catalogue.forms.values()
    ):
        array.encoding["dtype"] = np.dtype(np.int32)
    return array


def _lazy(supply: SourcePipeline, leads: Array, valids: Array, field: tuple[int, ...]) -> Any:
    import dask.array as da

    dtype = np.dtype(np.float64) if supply.source.deaccumulate else supply.catalogue.template.dtype
    room = max(1, BLOCK_BYTES // (int(np.prod(field)) * dtype.itemsize))
    extent = (max(1, room // len(leads)), min(room, len(leads)))
    chunks = da.core.normalize_chunks((*extent, *field), (*valids.shape, *field))
    requests = {}
    for i, j in np.ndindex(len(chunks[0]), len(chunks[1])):
        cut = slice(i * extent[0], (i + 1) * extent[0]), slice(j * extent[1], (j + 1) * extent[1])
        request = supply.request(supply.offered.at(valids[cut], leads[cut[1]]))
        requests[i, j] = request, (*valids[cut].shape, *field), dtype
    name = "open_archive-" + tokenize(
        repr(supply.source), [own[0].fingerprint for own in requests.values()]
    )
    graph = {
        (name, *at, *(0,) * len(field)): (partial(_read, *own),) for at, own in requests.items()
    }
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))


def _read(request: Request, shape: tuple[int, ...], dtype: np.dtype) -> Array:
    return without_default_fill(request.fetch().values).astype(dtype, copy=False).reshape(shape)


def _storage(catalogue: Catalogue) -> StoragePrecision:
    """One array has one tolerance for ties, so it is that of the most coarsely packed file."""
    storage = StoragePrecision.coarsest(
        StoragePrecision(*group.storage) for _, group in catalogue.groups
    )
    return storage.of_differences() if catalogue.source.deaccumulate else storage
