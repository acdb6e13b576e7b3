"""Check a job's input for faults that no metadata shows, such as a wrong clock or units.

The checks themselves are in `firm_xr.checks`. This reads a sample for them, as large as a few
percent of the job's time allows.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, capture_warnings, warn
from firm_xr.archive._job import Job
from firm_xr.archive._job_start import start_job
from firm_xr.checks import (
    Finding,
    PlaceLattice,
    Sample,
    SampledValues,
    SampleSelection,
    clean_for_checks,
    distinct_findings,
    findings_in,
    one_value_per_case,
    select_within_budget,
)
from firm_xr.conventions import FieldIndex, StoragePrecision
from firm_xr.forecasts import KINDS, ForecastContext, bind_observations
from firm_xr.matching import service_units
from firm_xr.runner import Plan, ScoringSetup, SourceKind, TiledRequest
from firm_xr.sources import FieldRequest, FileRequest, PersistenceSource, ReadingCost

# The `effort`, a multiple of the usual time budget, of a check that is run without scoring.
THOROUGH = 15.0
# Rough costs in seconds. They are fixed, so that a job always gives the same sample.
_SECONDS_PER_FILE = 2.5e-3
_SECONDS_PER_VALUE_READ = 1e-8
_SECONDS_PER_CASE_CHECKED = 2.5e-7
# A check may take this long, and this share of the time to read the whole job, up to a limit.
_BASE_SECONDS = 0.075
_SHARE_OF_JOB = 0.018
_MOST_SECONDS = 1.0
_FIELDS_IN_ESTIMATE = 64


def check_job(job: Job, effort: float = THOROUGH) -> list[Finding]:
    """Plan a job and check it. Input that could not be scored is an error."""
    with start_job(replace(job, output=None), False) as (_, plan, setup):
        return _findings(plan, setup, effort)


def check_plan(plan: Plan, setup: ScoringSetup) -> list[Finding]:
    """The findings for every system but persistence. It never raises, so a score can go on.

    Its `effort` of 1 adds a few percent to the time of scoring. More would take a larger sample.
    """
    try:
        return _findings(plan, setup, effort=1.0)
    except InputError:  # scoring reads the same values, and reports the error in full
        return []
    except Exception as error:
        warn(f"The input could not be checked ({error!r}). The score is not affected.")
        return []


def _findings(plan: Plan, setup: ScoringSetup, effort: float) -> list[Finding]:
    findings = []
    with capture_warnings():  # scoring issues the same Python warnings
        for sample in _samples(plan, setup, effort):
            findings += findings_in(sample)
    return distinct_findings(findings)


def _samples(plan: Plan, setup: ScoringSetup, effort: float) -> Iterator[Sample]:
    """A sample for each system but persistence, all with the same times and places."""
    systems = [
        (source, kind)
        for source, kind in zip(plan.forecasts, setup.systems, strict=True)
        if not isinstance(source, PersistenceSource)
    ]
    fields = plan.fields
    observed = plan.obs.offered.by_valid_time()
    lattice = PlaceLattice.of(plan.target.outline)
    tiles = []
    if plan.tiles and effort < THOROUGH:  # every tile would mean whole chunks of the whole grid
        lattice = lattice.in_middle_rows()
        rows = lattice.positions[plan.target.dims[0]]
        tiles = [
            t for t in plan.tiles if t.slices[0].start <= rows[-1] and rows[0] < t.slices[0].stop
        ]

    def requests(forecast_fields: FieldIndex, obs_fields: FieldIndex) -> list[FieldRequest]:
        """The request for the observations, and then one for each system."""
        wanted = fields.at(forecast_fields.valid, forecast_fields.lead)
        obs_request = plan.obs.request(observed.at(obs_fields.valid, obs_fields.lead))
        whole: list[Any] = [obs_request, *(source.request(wanted) for source, _ in systems)]
        return [TiledRequest(request, tiles) for request in whole] if tiles else whole

    def requests_for(selection: SampleSelection) -> list[FieldRequest]:
        return requests(fields[np.sort(selection.forecast_rows)], observed[selection.observed_rows])

    trial_fields = fields[len(fields) // 2 :][:_FIELDS_IN_ESTIMATE]
    trial = requests(trial_fields, observed[np.isin(observed.valid, trial_fields.valid)])
    # A few files may hold every field, so the first file of each source is not scaled up.
    trial_seconds = _reading_seconds(trial, free_files=len(trial))
    job_seconds = trial_seconds * len(fields) / len(trial_fields)
    budget = effort * min(_BASE_SECONDS + _SHARE_OF_JOB * job_seconds, _MOST_SECONDS)

    def share_of_budget(selection: SampleSelection) -> float:
        field_count = len(selection.forecast_rows) + len(selection.observed_rows)
        seconds = _SECONDS_PER_CASE_CHECKED * (field_count * lattice.size * len(systems))
        if seconds <= budget:  # otherwise it is too large, whatever the reading costs
            seconds += _reading_seconds(requests_for(selection))
        return seconds / budget

    selection = select_within_budget(fields, observed, share_of_budget)
    if selection is None:
        return
    obs_request, *forecast_requests = requests_for(selection)
    obs = _sampled_values(obs_request, slice(None), setup.observed, setup, lattice)
    # The fields were read in sorted order, and go back to that of the selection.
    order = np.argsort(np.argsort(selection.forecast_rows))
    for request, (_, kind) in zip(forecast_requests, systems, strict=True):
        fcst = _sampled_values(request, order, kind, setup, lattice)
        fcst = fcst.by_run_and_lead(selection.rows >= 0)
        name = kind.source.name if len(systems) > 1 else None
        yield Sample(fcst, obs, selection, lattice, setup.service, setup.service.units, name)


def _reading_seconds(requests: list[FieldRequest], free_files: int = 0) -> float:
    files, values = ReadingCost.total(request.cost for request in requests)
    return _SECONDS_PER_FILE * (files - free_files) + _SECONDS_PER_VALUE_READ * values


def _sampled_values(
    request: FieldRequest,
    order: Any,
    system: SourceKind,
    setup: ScoringSetup,
    lattice: PlaceLattice,
) -> SampledValues:
    """Read some fields at the lattice's places. Those of an unreadable file are missing.

    `order` indexes the fields as they were read, to give the rows of the result.
    """
    template = system.template
    service = setup.service
    places = np.arange(setup.target.size).reshape(lattice.outline.shape)
    places = np.ravel(places[tuple(lattice.points.values())])
    if isinstance(request, FileRequest):
        fields = request.at(places).fetch(skipped={})
        values = np.asarray(fields.values)
    else:
        fields = request.fetch(skipped={})
        values = fields.values[..., places]
    values = values[order].reshape(-1, *template.shape, len(places))
    dims = ("_field", *template.dims, "_place")
    array = xr.DataArray(values, template.coords, dims, template.name, template.attrs)
    array.encoding = StoragePrecision.coarsest(
        storage for _, storage in fields.by_storage()
    ).encoding
    # A fit is slow, and ranks the cases no better than the probabilities that it is fitted to.
    forecast: Any = KINDS[system.kind](array, *template.dims)
    context = ForecastContext(
        service, service_units(service), system.source.title, has_thresholds=False
    )
    if system is setup.observed:
        piece, reader = bind_observations(forecast, context)
    else:
        (piece,), reader = forecast._bind(context)
    block = piece.array.transpose("_field", "_place", ...).values
    block = clean_for_checks(forecast, block, piece.clean)
    sampled = one_value_per_case(forecast, reader, [block], service, system.source)
    return sampled.masked(~setup.covered[places])
