"""Index a job's files and plan it, for any study."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from firm_xr._errors import InputError, warn
from firm_xr.archive._ancillaries import read_service, regions_of, weights_of
from firm_xr.archive._edges import leave_out_edges
from firm_xr.archive._goal import goal_of
from firm_xr.archive._job import Job
from firm_xr.archive._warnings import warnings_of
from firm_xr.options import WARNINGS
from firm_xr.runner import (
    Checkpoints,
    Plan,
    PlanOptions,
    Runner,
    ScoringSetup,
    Workers,
    progress_bar,
)
from firm_xr.sources import holds_warnings


@contextmanager
def started(
    job: Job, progress: bool, work: str = "work", sizes: Sequence[int] = ()
) -> Iterator[tuple[Runner, Plan, ScoringSetup]]:
    """Each study keeps its checkpoints in a folder of its own, beside the job's output."""
    stated = read_service(job.service, job.folder)  # refuse a bad one before any data is read
    output = job.output and Path(os.path.realpath(job.output))
    checkpoints = Checkpoints(output.with_name(f".{output.name}.{work}") if output else None)
    with progress_bar(progress) as report, Workers(job.workers, job.scheduler) as workers:
        runner = Runner(workers, checkpoints, job.skip_bad, report)
        issued = {
            own.name: warnings_of(replace(own, kind=WARNINGS), stated, runner.indexer)
            for own in job.forecasts
            if holds_warnings(own)
        }
        fields = [own for own in job.forecasts if own.name not in issued]
        *models, obs = runner.catalogues([*fields, job.observations])
        named = issued | {
            own.name: catalogue for own, catalogue in zip(fields, models, strict=True)
        }
        forecasts = [named[own.name] for own in job.forecasts]
        options = PlanOptions(job.start, job.end, job.interpolation, job.persistence)
        preprocessing = goal_of(job, stated, models, obs, sizes, checkpoints.folder)
        plan = Plan(forecasts, obs, preprocessing, options)
        leave_out_edges(plan, preprocessing, job.interpolation)
        if pooled := sorted(plan.obs.lacks - set(job.preserve or ())):
            option = job.forecasts[0].option
            warn(
                f"The observations lack the forecast's dim {pooled[0]!r}, so its entries are "
                f"pooled as separate cases. For members, give ensemble to {option('kind')} and "
                f"name it with {option('dim')}; for leads, {option('lead')}; or preserve it."
            )
        target = plan.target
        if sizes and stated._varies:
            raise InputError("The service varies from case to case, so it has no value for a box.")
        weights = target.coords.get("area") if sizes else weights_of(job, target)
        regions = regions_of(replace(job, by=("size",)) if sizes else job, target)
        yield (
            runner,
            plan,
            ScoringSetup.of(plan, read_service(job.service, job.folder, target), weights, regions),
        )
