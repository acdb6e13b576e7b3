"""Draw a bounded sample from a job, and check it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, capture_warnings, warn
from firm_xr.archive._job import Job
from firm_xr.archive._starting import start_job
from firm_xr.checks import (
    Finding,
    PlaceLattice,
    Sample,
    SampledValues,
    SampleSelection,
    draw_within,
    findings_in,
    readable,
    side_of,
)
from firm_xr.conventions import FieldIndex, StoragePrecision
from firm_xr.forecasts import KINDS, ForecastContext, bind_observations
from firm_xr.matching import service_units
from firm_xr.runner import Plan, ScoringSetup
from firm_xr.sources import FieldRequest, PersistenceSource, ReadingCost

# The effort of a check that is run for its own sake.
THOROUGH = 15.0
# Rough costs in seconds. They are fixed, so that a job always gives the same sample.
_TO_OPEN, _TO_READ, _TO_CHECK = 2.5e-3, 1e-8, 2.5e-7
# A check may cost this much, and this share of reading the whole job, up to a limit.
_ALLOWANCE, _SHARE, _MOST = 0.075, 0.018, 1.0
_FIELDS_IN_ESTIMATE = 64


def check_job(job: Job, effort: float = THOROUGH) -> list[Finding]:
    """Plan a job and check it. Input that could not be scored is an error."""
    with start_job(replace(job, output=None), False) as (_, plan, setup):
        return _findings(plan, setup, effort)


def check_plan(plan: Plan, setup: ScoringSetup, effort: float = 1.0) -> list[Finding]:
    """The findings for every system but persistence. It never raises, so a score can go on.

    An `effort` of 1 adds a few percent to the time of scoring, and more takes a larger sample.
    """
    try:
        return _findings(plan, setup, effort)
    except InputError:  # scoring meets the same values, and says more of them
        return []
    except Exception as error:
        warn(f"The input could not be checked ({error!r}). The score is not affected.")
        return []


def _findings(plan: Plan, setup: ScoringSetup, effort: float) -> list[Finding]:
    with capture_warnings():  # scoring gives them
        found = [own for sample in _samples(plan, setup, effort) for own in findings_in(sample)]
    return list(dict.fromkeys(found))


def _samples(plan: Plan, setup: ScoringSetup, effort: float) -> Iterator[Sample]:
    pairs = zip(plan.forecasts, setup.systems, strict=True)
    systems = [(supply, own) for supply, own in pairs if not isinstance(supply, PersistenceSource)]
    fields, observed = plan.fields, plan.obs.offered.by_valid_time()
    lattice = PlaceLattice.of(plan.target.outline)

    def requests(wanted: FieldIndex, seen: FieldIndex) -> list[FieldRequest]:
        forecasts = (supply.request(fields.at(wanted.valid, wanted.lead)) for supply, _ in systems)
        return [plan.obs.request(observed.at(seen.valid, seen.lead)), *forecasts]

    def requests_for(draw: SampleSelection) -> list[FieldRequest]:
        return requests(fields[np.sort(draw.wanted)], observed[draw.observed_rows])

    some = fields[len(fields) // 2 :][:_FIELDS_IN_ESTIMATE]
    trial = requests(some, observed[np.isin(observed.valid, some.valid)])
    files, values = ReadingCost.total(own.cost for own in trial)
    # A few files may hold every field, and then opening them is not paid for again and again.
    whole = (_TO_OPEN * (files - len(systems) - 1) + _TO_READ * values) * len(fields) / len(some)
    budget = effort * min(_ALLOWANCE + _SHARE * whole, _MOST)

    def cost(draw: SampleSelection) -> float:
        cases = (len(draw.wanted) + len(draw.observed_rows)) * lattice.size * len(systems)
        if _TO_CHECK * cases > budget:
            return _TO_CHECK * cases / budget
        files, values = ReadingCost.total(own.cost for own in requests_for(draw))
        return (_TO_OPEN * files + _TO_READ * values + _TO_CHECK * cases) / budget

    if (draw := draw_within(fields, observed, cost)) is None:
        return
    seen, *forecasts = requests_for(draw)
    obs = _side(seen, slice(None), setup.observed, setup, lattice)
    order = np.argsort(np.argsort(draw.wanted))
    for request, (supply, system) in zip(forecasts, systems, strict=True):
        fcst = _side(request, order, system, setup, lattice).laid_out(draw.rows >= 0)
        name = supply.source.name if len(systems) > 1 else None
        yield Sample(fcst, obs, draw, lattice, setup.service, setup.service.units, name)


def _side(
    request: FieldRequest,
    order: Any,
    system: Any,
    setup: ScoringSetup,
    lattice: PlaceLattice,
) -> SampledValues:
    """The fields of an unreadable file are missing."""
    fields, template, service = request.fetch({}), system.template, setup.service
    places = np.arange(setup.target.size).reshape(lattice.outline.shape)
    places = np.ravel(places[tuple(lattice.points.values())])
    values = fields.values[..., places][order].reshape(-1, *template.shape, len(places))
    dims = ("_field", *template.dims, "_place")
    array = xr.DataArray(values, template.coords, dims, template.name, template.attrs)
    array.encoding = StoragePrecision.coarsest(
        storage for _, storage in fields.by_storage()
    ).encoding
    # A fit is slow, and ranks the cases no better than the probabilities that it is fitted to.
    forecast: Any = KINDS[system.kind](array, *template.dims)
    setting = ForecastContext(
        service, service_units(service), system.source.title, has_thresholds=False
    )
    if system is setup.observed:
        piece, reader = bind_observations(forecast, setting)
    else:
        (piece,), reader = forecast._bind(setting)
    block = piece.array.transpose("_field", "_place", ...).values
    side = side_of(
        forecast, reader, [readable(forecast, block, piece.clean)], service, system.source
    )
    return side.without(~setup.covered[places])
