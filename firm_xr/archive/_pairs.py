"""`open_pairs`: the matched forecasts and observations of a job, as a lazy Dataset.

It takes a job, and plans it as `fx.run` does. Each dask task then reads some times and leads at all
places, for the observations and every system together, since a case needs them all.
"""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from operator import getitem
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from dask.base import tokenize

from firm_xr._errors import InputError
from firm_xr._version import __version__
from firm_xr.archive._job import Job, read_job
from firm_xr.archive._job_start import start_job
from firm_xr.conventions import (
    CATEGORY_MARK,
    NO_CALENDAR,
    PERIODS_KEY,
    RELATION,
    SEARCHED_KEY,
    FieldIndex,
    StoragePrecision,
    conversion,
    data_variables,
    is_level,
    is_member,
    read_limit,
    relation_of,
    to_dates,
    units_of,
)
from firm_xr.kernels import Array
from firm_xr.runner import (
    Block,
    BlockIndex,
    DensityWeighting,
    Plan,
    ScoringSetup,
    SourceKind,
    is_in_service_units,
    pairs_in,
)
from firm_xr.service import Service, notation
from firm_xr.sources import FieldSource
from firm_xr.transforms import BLOCK_BYTES

OBS = "obs"
_WEIGHTS = "weights"
PAIRS_TITLE = "Matched forecasts and observations"
# So that looking at one time never reads very many.
_MOST_TIMES_IN_CHUNK = 64
# IMPROVER's words for the event that a probability is of, by its side and its tie rule.
_RELATIONS = {
    (1, ">"): "greater_than",
    (1, ">="): "greater_than_or_equal_to",
    (1, None): "above",
    (-1, "<"): "less_than",
    (-1, "<="): "less_than_or_equal_to",
    (-1, None): "below",
}


class _FieldTable(NamedTuple):
    """A job's fields with a row for each run or valid time, and a column for each lead."""

    time_dim: str
    coords: dict[str, xr.Variable]
    cells: BlockIndex


def open_pairs(job: str | os.PathLike[str] | Mapping[str, Any]) -> xr.Dataset:
    """The cases that a job would score, as a lazy Dataset with `obs` and each system.

    `job` is as for `run`. The values are those after any windows, regridding and matching of
    stations, and a case that any source lacks is NaN in all. They are in the service's units, and
    one that ties with a threshold is exactly that threshold. The dims are `run` or `valid_time`,
    any lead, any members, levels or thresholds, and the places. Density weights come as `weights`,
    since they follow stations that the pairs may lack.

    >>> days = {"time": xr.date_range("2024-01-01", periods=3)}
    >>> fcst = xr.DataArray([0.06, 0.01, 0.0], days, attrs={"units": "m"})
    >>> obs = xr.DataArray([10.0, 10.0, 0.0], days, attrs={"units": "mm"})[:2]
    >>> rain = fx.Service([50], [1], 0.75, units="mm")
    >>> pairs = open_pairs({"service": rain, "forecasts": {"a": fcst}, "observations": obs})
    >>> pairs.a.values
    array([60., 10.])
    >>> float(fx.score(pairs.a, pairs.obs, rain))
    0.125
    """
    return pairs_of(read_job(job))[0]


def pairs_of(job: Job, time: str | None = None) -> tuple[xr.Dataset, Plan]:
    """The pairs at all valid times, or at those within the date or time `time`, and their plan."""
    # Without an output, the job's checkpoints are left as they are.
    with start_job(replace(job, output=None), progress=False) as (_, plan, setup):
        pass
    target = setup.target
    table = _field_table(fields_at(plan.fields, time), setup)
    coords: dict[Any, xr.Variable] = dict(target.coords.variables)
    coords |= table.coords
    taken = {OBS, setup.lead_dim, *map(str, coords), *target.dims}
    if has_weights := isinstance(setup.weights, DensityWeighting):
        taken.add(_WEIGHTS)
    kinds = setup.observed, *setup.systems
    entries = [_entry_coordinate(kind, coords, taken) for kind in kinds]
    names = [OBS, *_variable_names([system.source.name for system in setup.systems], taken)]
    mappings = [name for name, c in coords.items() if "grid_mapping_name" in c.attrs]

    variables = {}
    arrays = _dask_arrays(plan, setup, table.cells, job.skip_bad)
    weights = arrays.pop() if has_weights else None
    sources = plan.obs, *plan.forecasts
    for name, kind, source, entry, array in zip(
        names, kinds, sources, entries, arrays, strict=True
    ):
        attrs = _attributes(kind, source, setup.service)
        if mappings:
            attrs["grid_mapping"] = mappings[0]
        dims = table.time_dim, setup.lead_dim, *entry, *target.dims
        # The plan has checked the periods, and reading searches the values for missing codes.
        variables[name] = xr.Variable(dims, array, attrs, {PERIODS_KEY: None, SEARCHED_KEY: True})
    if weights is not None:
        variables[_WEIGHTS] = xr.Variable(
            variables[OBS].dims, weights, {"long_name": "density weights"}
        )
    attrs = {
        "title": PAIRS_TITLE,
        "source": f"firm-xr {__version__}",
        "service": notation(setup.service),
    }
    pairs = xr.Dataset(variables, coords, attrs)
    if plan.fields.lead_axis is None:
        pairs = pairs.isel({setup.lead_dim: 0})
    return pairs, plan


def fields_at(fields: FieldIndex, time: str | None) -> FieldIndex:
    if time is None:
        return fields
    first, last = (read_limit(time, fields.calendar, "The time", end) for end in (False, True))
    chosen = fields[(fields.valid >= first) & (fields.valid <= last)]
    if not len(chosen):
        raise InputError(
            f"The job has no valid time at {time}. Its times are {fields.describe_times()}, in UTC "
            "and at the ends of their periods."
        )
    return chosen


def _field_table(fields: FieldIndex, setup: ScoringSetup) -> _FieldTable:
    """Lay the fields out by run if that leaves fewer gaps, and otherwise by valid time."""
    axis, calendar = fields.lead_axis, fields.calendar
    is_by_run = axis is not None and axis.measured_in == "seconds" and fields.is_by_run
    times, row = np.unique(fields.run if is_by_run else fields.valid, return_inverse=True)
    leads, column = np.unique(fields.lead, return_inverse=True)
    rows = np.full((len(times), len(leads)), -1)
    rows[row, column] = np.arange(len(fields))

    time_dim = valid_name = "time" if calendar == NO_CALENDAR else "valid_time"
    if is_by_run:
        time_dim = _unused("run", [*setup.target.dims, *map(str, setup.target.coords.variables)])
        valids = times[:, None] + leads
        coords = {
            time_dim: xr.Variable(
                time_dim, to_dates(times, calendar), {"standard_name": "forecast_reference_time"}
            ),
            valid_name: xr.Variable(
                (time_dim, setup.lead_dim), to_dates(valids, calendar), {"standard_name": "time"}
            ),
        }
    else:
        valids = np.repeat(times[:, None], len(leads), axis=1)
        coords = {
            time_dim: xr.Variable(time_dim, to_dates(times, calendar), {"standard_name": "time"})
        }
    if axis is not None:
        coords[setup.lead_dim] = axis.coordinate(leads)
    return _FieldTable(time_dim, coords, BlockIndex(leads, valids, rows))


def _dask_arrays(plan: Plan, setup: ScoringSetup, cells: BlockIndex, skip_bad: bool) -> list[Any]:
    """An array for each that `pairs_in` gives. Their chunks share the tasks that read."""
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    templates = _templates(setup)
    field_bytes = 8 * setup.target.size * sum(template.size for template in templates)
    fields_per_chunk = max(1, BLOCK_BYTES // field_bytes)
    lead_count = min(fields_per_chunk, len(cells.leads))
    time_count = min(fields_per_chunk // lead_count, _MOST_TIMES_IN_CHUNK)
    chunks = da.core.normalize_chunks((time_count, lead_count), cells.rows.shape)
    blocks = {}
    for row, column in np.ndindex(*map(len, chunks)):
        leads = slice(column * lead_count, (column + 1) * lead_count)
        where = slice(row * time_count, (row + 1) * time_count), leads
        index = BlockIndex(cells.leads[leads], cells.valids[where], cells.rows[where])
        blocks[row, column] = Block.of(plan, setup, index)
    fingerprints = [
        (block.index, [request.fingerprint for request in (block.obs, *block.forecasts)])
        for block in blocks.values()
    ]
    reading = "open_pairs-" + tokenize(setup.digest, skip_bad, fingerprints)
    reads = {
        (reading, *position): (partial(_read, block, skip_bad),)
        for position, block in blocks.items()
    }

    arrays = []
    for number, template in enumerate(templates):
        name = f"pairs_{number}-{reading}"
        field_shape = (*template.shape, *setup.target.sizes.values())
        whole_field = (0,) * len(field_shape)
        picks = {
            (name, *position, *whole_field): (getitem, (reading, *position), number)
            for position in blocks
        }
        layers: Any = {reading: reads, name: picks}
        graph = HighLevelGraph(layers, {reading: set(), name: {reading}})
        all_chunks = (*chunks, *((size,) for size in field_shape))
        arrays.append(da.Array(graph, name, all_chunks, meta=np.empty((0,) * len(all_chunks))))
    return arrays


def _templates(setup: ScoringSetup) -> list[xr.DataArray]:
    """One case of the observations, of each system, and of any density weights."""
    templates = [kind.template for kind in (setup.observed, *setup.systems)]
    if isinstance(setup.weights, DensityWeighting):
        templates.append(xr.DataArray())
    return templates


def _read(block: Block, skip_bad: bool) -> list[Array]:
    setup = block.setup
    return [
        values.reshape(*block.index.rows.shape, *template.shape, *setup.target.sizes.values())
        for template, values in zip(_templates(setup), pairs_in(block, skip_bad), strict=True)
    ]


def _entry_coordinate(
    kind: SourceKind, coords: dict[Any, xr.Variable], taken: set[str]
) -> tuple[str, ...]:
    """Add a system's members, levels or thresholds to `coords`, and return their dim, if any.

    They are named and marked so that the kind can be recognised without the job's options. Systems
    share a dim only if they have the same labels along it.
    """
    template = kind.template
    if not template.dims:
        return ()
    dim = str(template.dims[0])
    labels, attrs = template[dim].values, dict(template[dim].attrs)
    if kind.kind == "ensemble":
        attrs["standard_name"] = "realization"
    elif kind.kind in ("exceedance", "cdf"):
        side = 1 if kind.kind == "exceedance" else -1
        attrs[RELATION] = _RELATIONS[relation_of(template, dim) or (side, None)]
        if units := kind.example._units:
            attrs["units"] = units
    if dim in coords and coords[dim].identical(xr.Variable(dim, labels, attrs)):
        return (dim,)
    if kind.kind == "quantile" and (dim in taken or not is_level(dim)):
        dim = "percentile"  # the only word that marks levels whatever follows it
        attrs.setdefault("units", "%" if labels.max() > 1 else "1")
    dim = _unused(dim, taken)
    taken.add(dim)
    coords[dim] = xr.Variable(dim, labels, attrs)
    return (dim,)


def _attributes(kind: SourceKind, source: FieldSource, service: Service) -> dict[str, Any]:
    """What scoring needs to know of a variable, and where it came from."""
    template = kind.template
    attrs: dict[str, Any] = {"long_name": kind.source.name, "kind": kind.kind}
    if source.history:
        attrs["history"] = "; ".join(source.history)
    if kind.kind == "category":
        return attrs if service._likelihood else {**attrs, CATEGORY_MARK: 1}
    units = units_of(template)
    # The finest precision, since a value that ties by a coarser one has been set to the threshold.
    precision = (
        min(source.stored.precisions, key=lambda p: (p.absolute, p.relative))
        if source.stored
        else StoragePrecision()
    )
    if is_in_service_units(kind, service):
        factor, offset = conversion(service.units, units, kind.source.title, "the service")
        absolute = (precision.absolute + precision.relative * abs(offset)) / factor
        precision, units = replace(precision, absolute=absolute), service.units
    elif getattr(kind.example, "_inherited_units", None):  # they are those of its thresholds
        units = "1"
    if units:
        attrs["units"] = units
    # These kinds may tie at what is worked out from them, which cannot be settled beforehand.
    if kind.kind not in ("value", "ensemble") or service._likelihood:
        attrs |= {key: np.array(errors) for key, errors in precision.encoding.items()}
    return attrs


def _variable_names(systems: list[str], taken: set[str]) -> list[str]:
    """Each system's name, changed only if NetCDF forbids it or it would mean something else."""

    def is_usable(name: str) -> bool:
        is_data = data_variables({name: xr.Variable((), 0.0)}) and not is_member(name, {})
        return bool(is_data) and name not in taken

    allowed = {name: re.sub(r"^\W|[/\x00-\x1f\x7f]|\s$", "_", name) for name in systems}
    names = {name: name for name in systems if allowed[name] == name and is_usable(name)}
    for system in systems:
        if system not in names:
            name = allowed[system] if is_usable(allowed[system]) else f"{allowed[system]}_forecast"
            names[system] = _unused(name, [*taken, *names.values()])
    return [names[system] for system in systems]


def _unused(name: str, taken: Collection[str]) -> str:
    """The name, with a number after it if it is taken."""
    candidates = [name, *(f"{name}_{number}" for number in range(2, len(taken) + 2))]
    return next(candidate for candidate in candidates if candidate not in taken)
