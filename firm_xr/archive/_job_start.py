"""Everything that comes before the scoring of a job: index its files, and plan it.

`score`, `check`, `calibrate` and `scales` all start here.
"""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import xarray as xr

from firm_xr._errors import InputError, warn
from firm_xr.archive._ancillaries import DENSITY, read_service, regions_of, weights_of
from firm_xr.archive._events import events_of
from firm_xr.archive._job import Job
from firm_xr.archive._preprocessing import preprocessing_of
from firm_xr.archive._warnings import warnings_of
from firm_xr.options import EVENTS, WARNINGS, Advice
from firm_xr.runner import (
    Checkpoints,
    DensityWeighting,
    Plan,
    Runner,
    ScoringSetup,
    Workers,
    progress_bar,
)
from firm_xr.service import Service
from firm_xr.sources import (
    FieldSource,
    IssuedWarnings,
    ReportedEvents,
    SourcePipeline,
    holds_warnings,
    warn_of_unused_options,
)


@contextmanager
def start_job(
    job: Job, progress: bool, work_name: str = "work", box_sizes: Sequence[int] = ()
) -> Iterator[tuple[Runner, Plan, ScoringSetup]]:
    """Yield a runner, with the plan and setup to run. Its workers stop when the context ends.

    Each command keeps its checkpoints beside the job's output, in a folder that ends in
    `work_name`. `box_sizes` is for `scales`, which scores boxes of several sizes at once.
    """
    service = read_service(job.service, job.folder)  # refuse a bad one before any data is read
    work_folder = None
    if job.output:
        output = Path(os.path.realpath(job.output))
        work_folder = output.with_name(f".{output.name}.{work_name}")
    checkpoints = Checkpoints(work_folder)
    with progress_bar(progress) as show_progress, Workers(job.workers, job.scheduler) as workers:
        runner = Runner(workers, checkpoints, job.skip_bad, show_progress)
        forecasts, obs = _field_sources(job, service, runner)
        preprocessing = preprocessing_of(job, service, [*forecasts, obs], box_sizes, work_folder)
        plan = Plan(forecasts, obs, preprocessing, job)
        if isinstance(obs, ReportedEvents):
            obs.count_reports(plan.fields)
        warn_of_unused_options([*forecasts, obs])
        _warn_of_unused_interpolation(job, plan)
        _warn_of_pooled_dims(job, obs)
        if box_sizes and service._varies:
            raise InputError("The service varies from case to case, so it has no value for a box.")
        target = plan.target
        weights: xr.DataArray | DensityWeighting | None
        if box_sizes:
            weights = target.coords.get("area")
            regions = regions_of(replace(job, by=("size",)), target)
        else:
            varies_in_time = job.weights == DENSITY and not target.is_grid
            weights = DensityWeighting.of(plan) if varies_in_time else weights_of(job, target)
            regions = regions_of(job, target)
        service = read_service(job.service, job.folder, target)
        setup = ScoringSetup.of(plan, service, weights, regions)
        if setup.suits_tiles:
            plan.cut_in_space()
        # The check of the input reads a sample in this process, ahead of the blocks.
        with replace(runner.chunks, keeps_all=True).in_use():
            yield runner, plan, setup


def _field_sources(
    job: Job, service: Service, runner: Runner
) -> tuple[list[FieldSource], FieldSource]:
    """The forecast systems in the job's order, and the observations."""
    by_name: dict[str, FieldSource] = {}
    for source in job.forecasts:
        if holds_warnings(source):
            table = warnings_of(replace(source, kind=WARNINGS), service, runner.indexer)
            by_name[source.name] = IssuedWarnings(table)
    models = [source for source in job.forecasts if source.name not in by_name]
    has_reports = job.observations.kind == EVENTS
    catalogues = runner.catalogues(models if has_reports else [*models, job.observations])
    for source, catalogue in zip(models, catalogues, strict=False):
        by_name[source.name] = SourcePipeline(catalogue)
    forecasts = [by_name[source.name] for source in job.forecasts]
    if has_reports:
        return forecasts, events_of(job, service, forecasts, runner.indexer)
    return forecasts, SourcePipeline(catalogues[-1])


def _warn_of_unused_interpolation(job: Job, plan: Plan) -> None:
    has_grid = any(
        source.places and source.places.is_grid for source in (*plan.forecasts, plan.obs)
    )
    if job.interpolation != "nearest" and not (has_grid and plan.target.is_stations):
        advice = Advice("job", "interpolation", leave_out=True)
        warn(f"{advice} has no effect: no grid is taken to stations.", advice=[advice])


def _warn_of_pooled_dims(job: Job, obs: FieldSource) -> None:
    pooled = sorted(obs.broadcast_dims - set(job.preserve or ()))
    if not pooled:
        return
    forecast = job.forecasts[0]
    kind, dim, lead = advice = [
        forecast.advise("kind", "ensemble"),
        forecast.advise("dim", pooled[0]),
        forecast.advise("lead", pooled[0]),
    ]
    warn(
        f"The observations lack the forecast's dim {pooled[0]!r}, so its values are pooled as "
        f"separate cases. For members, give ensemble to {kind} and name it with {dim}; for leads, "
        f"{lead}; or preserve it.",
        advice=advice,
    )
