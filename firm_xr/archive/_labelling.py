"""Label a run's sums as results, with the record of what they were made from."""

from __future__ import annotations

import json
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr._version import __version__
from firm_xr.archive._diagnosis import ladder_variables
from firm_xr.archive._job import Job
from firm_xr.archive._notice import notice_variables
from firm_xr.archive._results import RESULTS_VERSION
from firm_xr.conventions import is_time_group
from firm_xr.kernels import Array
from firm_xr.matching import Grouping
from firm_xr.options import WARNINGS
from firm_xr.readers import RESULTS_MARK
from firm_xr.runner import Plan, ScoringSetup, Totals
from firm_xr.scoring import score_units, threshold_coordinate
from firm_xr.service import TABLE_DIMS, notation, table_coords
from firm_xr.sources import FieldSource

# Each sum's dims ahead of its scope's, and its long name.
_SUMS = {
    "count": ((), "number of cases"),
    "weight": ((), "summed weight of cases"),
    "never_warn_penalty": ((), "summed penalty of never warning"),
    "miss_penalty": (("system", "threshold"), "summed penalty from misses"),
    "false_alarm_penalty": (("system", "threshold"), "summed penalty from false alarms"),
    "table": (("system", *TABLE_DIMS), "contingency table"),
}


def outline_of(job: Job, plan: Plan, setup: ScoringSetup, valid_times: Array) -> xr.Dataset:
    """The results' coordinates, and the attributes that say how to read them."""
    axis = plan.fields.lead_axis
    stored = next(source.stored for source in (*plan.forecasts, plan.obs) if source.stored)
    coords = {
        "system": [system.source.name for system in setup.systems],
        "kind": (
            "system",
            [own.source.kind if own.source.kind == WARNINGS else own.kind for own in setup.systems],
        ),
        "lead": plan.leads,
        "valid_time": ("valid_time", valid_times, {"standard_name": "time"}),
        "threshold": threshold_coordinate(setup.service, setup.service.units),
        **table_coords(setup.service),
    }
    regions = [str(grouping.dim) for grouping in setup.groupings]
    taken = [*coords, "reason", "input", "score", "stretch", "rung", *regions, *setup.target.dims]
    if twice := [name for name in taken if taken.count(name) > 1]:
        raise InputError(f"The results would have two dims named {twice[0]!r}. Rename one.")
    for owner in (*(own.coords for own in setup.groupings), *[setup.target.coords] * job.maps):
        for name, coordinate in owner.variables.items():
            if name not in coords and (name not in taken or coordinate.dims == (name,)):
                coords[str(name)] = coordinate
    names = {
        "lead": axis.name if axis else None,
        "run": stored.run_name,
        "valid_time": stored.valid_name,
        "places": setup.target.dims,
        "regions": regions,
        "by": [*regions, *filter(is_time_group, job.by)],
        "partitions": [own.dim for own in setup.groupings if _is_partition(own)],
        "has_maps": job.maps,
    }
    attrs = {
        "Conventions": "CF-1.11",
        "title": "FIRM verification results",
        "source": f"firm-xr {__version__}",
        RESULTS_MARK: RESULTS_VERSION,
        "names": json.dumps(names),
    }
    return xr.Dataset(coords=coords, attrs=attrs)


def _is_partition(grouping: Grouping) -> bool:
    """Whether each place is in just one group, so that the groups add up to the whole."""
    own = grouping.operand
    groups = np.asarray(own.read(dict.fromkeys(own.dims, slice(None)), own.dims))
    return not grouping.has_gaps and bool(
        (groups.sum(axis=-1) == 1 if own.core else groups >= 0).all()
    )


def results_of(
    job: Job,
    plan: Plan,
    setup: ScoringSetup,
    outline: xr.Dataset,
    totals: Totals,
    skipped: dict[str, str],
    warnings: list[str],
) -> xr.Dataset:
    service, variables = setup.service, {}
    units = score_units(service, service.units)
    for scope in totals.scopes:
        sums = totals.sums(scope)
        if scope == "time":
            attrs = {"long_name": "mean FIRM score"} | ({"units": units} if units else {})
            variables["score"] = xr.Variable(
                ("system", "lead"), sums.over("valid_time").mean("penalty").values, attrs
            )
        for name, (head, long_name) in _SUMS.items():
            own = (sums[name] if head else sums[name].isel(system=0)).variable.transpose(*head, ...)
            is_count = name == "count" or (name == "table" and setup.weights is None)
            own_units = units if name.endswith("penalty") else "1"
            attrs = {"long_name": f"{long_name}, by {scope}"} | (
                {"units": own_units} if own_units else {}
            )
            values = np.ascontiguousarray(own.values, np.int64 if is_count else np.float64)
            variables[f"{scope}_{name}"] = xr.Variable(own.dims, values, attrs)
    results = outline.assign(variables).assign(
        dropped=("reason", list(totals.dropped.values()), {"long_name": "cases left out"}),
        service_definition=json.dumps(service.to_dict()),
        **_provenance(plan, skipped),
        **ladder_variables(totals, plan.fields.calendar),
        **notice_variables(
            totals.notice,
            [own.source.name for own in plan.forecasts if own.source.kind == WARNINGS],
        ),
    )
    return results.assign_coords(reason=list(totals.dropped)).assign_attrs(
        date_created=datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        service=notation(service),
        job=json.dumps({k: v for k, v in asdict(job).items() if k != "service"}, default=str),
        warnings=json.dumps(warnings),
        transforms=json.dumps(
            {source.source.name: source.history for source in _sources(plan) if source.history}
        ),
        blocks=len(plan.blocks),
        blocks_reused=totals.reused,
    )


def _sources(plan: Plan) -> list[FieldSource]:
    return [*plan.forecasts, plan.obs]


def _provenance(plan: Plan, skipped: dict[str, str]) -> dict[str, Any]:
    rows = [
        (file.path, source.source.name, file.variable, file.stamp)
        for source in _sources(plan)
        for file in source.input_files()
    ]
    read = {row[0] for row in rows}
    rows += [(path, "", "", "") for path in skipped if path not in read]
    paths, sources, variables, stamps = (np.array(own, object) for own in zip(*rows, strict=True))
    return {
        "input_path": ("input", paths),
        "input_source": ("input", sources),
        "input_variable": ("input", variables),
        "input_stamp": ("input", stamps, {"long_name": "bytes, then mtime and ctime in ns"}),
        "input_problem": ("input", np.array([skipped.get(path, "") for path in paths], object)),
    }
