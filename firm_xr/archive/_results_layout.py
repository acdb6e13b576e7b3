"""Assemble a finished job's results Dataset, with its settings and the list of its input files.

Each `Output` gives its own variables. The coordinates and attributes that they share are made
here. docs/reference/formats.md describes the whole.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr._version import __version__
from firm_xr.archive._events import report_variables
from firm_xr.archive._job import Job
from firm_xr.archive._results import RESULTS_VERSION
from firm_xr.checks import Finding
from firm_xr.conventions import NO_CALENDAR, Places, is_time_group, planes, show_time, to_dates
from firm_xr.matching import Grouping
from firm_xr.options import WARNINGS
from firm_xr.readers import RESULTS_MARK
from firm_xr.runner import WORST, Output, Plan, ScoringSetup, newest_forecast
from firm_xr.scoring import threshold_coordinate
from firm_xr.service import notation, table_coords

# Names that the outputs use, and that a region or a place's dim therefore cannot have.
_RESERVED = ("reason", "input", "score", "stretch", "rung", WORST)


class RunRecord(NamedTuple):
    """What happened while a job was scored, apart from its outputs."""

    # Why each skipped file could not be read.
    skipped: dict[str, str]
    # The messages of the Python warnings that were issued.
    warnings: list[str]
    findings: list[Finding]
    blocks_reused: int


def outline_of(job: Job, plan: Plan, setup: ScoringSetup) -> xr.Dataset:
    """The results without data: their coordinates, and the attributes that say how to read them."""
    lead_axis = plan.fields.lead_axis
    stored = next(source.stored for source in (*plan.forecasts, plan.obs) if source.stored)
    regions = [str(grouping.dim) for grouping in setup.groupings]
    names = {
        "lead": lead_axis.name if lead_axis else None,
        "run": stored.run_name,
        "valid_time": stored.valid_name,
        "places": setup.target.dims,
        "place_labels": _place_labels(setup.target),
        "regions": regions,
        "by": [*regions, *filter(is_time_group, job.by)],
        "partitions": [grouping.dim for grouping in setup.groupings if _is_partition(grouping)],
        "has_maps": job.maps,
    }
    attrs = {
        "Conventions": "CF-1.11",
        "title": "FIRM verification results",
        "source": f"firm-xr {__version__}",
        RESULTS_MARK: RESULTS_VERSION,
        "names": json.dumps(names),
    }
    return xr.Dataset(coords=_coordinates(plan, setup, regions, job.maps), attrs=attrs)


def _coordinates(
    plan: Plan, setup: ScoringSetup, regions: list[str], has_maps: bool
) -> dict[str, Any]:
    kinds = [
        WARNINGS if system.source.kind == WARNINGS else system.kind for system in setup.systems
    ]
    valid_times = to_dates(np.unique(plan.fields.valid), plan.fields.calendar)
    coords = {
        "system": [system.source.name for system in setup.systems],
        "kind": ("system", kinds),
        "lead": plan.leads,
        "valid_time": ("valid_time", valid_times, {"standard_name": "time"}),
        "threshold": threshold_coordinate(setup.service, setup.service.units),
        **table_coords(setup.service),
    }
    taken = [*coords, *_RESERVED, *regions, *setup.target.dims]
    if repeated := [name for name in taken if taken.count(name) > 1]:
        raise InputError(f"The results would have two dims named {repeated[0]!r}. Rename one.")
    spatial_coords = [grouping.coords for grouping in setup.groupings]
    if has_maps:
        spatial_coords.append(setup.target.coords)
    for dataset in spatial_coords:
        for name, coordinate in dataset.variables.items():
            if name not in coords and (name not in taken or coordinate.dims == (name,)):
                coords[str(name)] = coordinate
    return coords


def _is_partition(grouping: Grouping) -> bool:
    """Whether each place is in just one group, so that the groups add up to the whole."""
    if grouping.has_gaps:
        return False
    operand = grouping.operand
    groups = np.asarray(operand.read(dict.fromkeys(operand.dims, slice(None)), operand.dims))
    are_masks = bool(operand.core)
    return bool((groups.sum(axis=-1) == 1 if are_masks else groups >= 0).all())


def results_of(
    job: Job,
    plan: Plan,
    setup: ScoringSetup,
    outline: xr.Dataset,
    outputs: Sequence[Output],
    record: RunRecord,
) -> xr.Dataset:
    variables: dict[str, Any] = {}
    for output in outputs:
        variables |= output.variables()
    variables["service_definition"] = json.dumps(setup.service.to_dict())
    variables |= report_variables(plan.obs)
    variables |= _input_files(plan, record.skipped)
    settings = {key: value for key, value in asdict(job).items() if key != "service"}
    histories = {
        source.source.name: source.history
        for source in (*plan.forecasts, plan.obs)
        if source.history
    }
    return outline.assign(variables).assign_attrs(
        date_created=datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        service=notation(setup.service),
        job=json.dumps(settings, default=str),
        warnings=json.dumps(record.warnings),
        readings=json.dumps(readings_of(plan, setup)),
        newest=json.dumps(_newest_input(plan)),
        transforms=json.dumps(histories),
        blocks=len(plan.blocks),
        blocks_reused=record.blocks_reused,
        findings=json.dumps([finding.to_dict() for finding in record.findings]),
    )


def _newest_input(plan: Plan) -> dict[str, Any]:
    """When the newest observation, and each system's newest forecast, are from."""
    calendar = plan.fields.calendar
    if calendar == NO_CALENDAR:
        return {}
    forecasts = {}
    for system in plan.forecasts:
        if newest := newest_forecast(system):
            time, is_issue = newest
            verb = "issued" if is_issue else "valid"
            forecasts[system.source.name] = f"{verb} {show_time(time, calendar)}"
    return {"observations": show_time(plan.newest_observation, calendar), "forecasts": forecasts}


def _place_labels(places: Places) -> list[str]:
    """The coordinates that best tell a reader where a place is."""
    if places.ids:
        return [places.ids[0]]
    plane = next(filter(None, planes(places.outline)), None)
    return [str(axis.name) for axis in plane] if plane else list(places.dims)


def readings_of(plan: Plan, setup: ScoringSetup) -> dict[str, str]:
    """How each source was read and what was assumed, by its name."""
    readings = {
        source.source.name: source.reading(setup.service) for source in (*plan.forecasts, plan.obs)
    }
    return {name: text for name, text in readings.items() if text}


def _input_files(plan: Plan, skipped: dict[str, str]) -> dict[str, Any]:
    fields_then_warnings = sorted((*plan.forecasts, plan.obs), key=lambda source: not source.stored)
    rows = [
        (file.path, source.source.name, file.variable, file.stamp)
        for source in fields_then_warnings
        for file in source.input_files()
    ]
    indexed = {path for path, *_ in rows}
    rows += [(path, "", "", "") for path in skipped if path not in indexed]
    paths, sources, variables, stamps = np.array(rows, object).reshape(-1, 4).T
    return {
        "input_path": ("input", paths),
        "input_source": ("input", sources),
        "input_variable": ("input", variables),
        "input_stamp": ("input", stamps, {"long_name": "bytes, then mtime and ctime in ns"}),
        "input_problem": ("input", np.array([skipped.get(path, "") for path in paths], object)),
    }
