"""Run a job: its score, its sweep over quantile levels, or its sweep over box sizes.

Each starts the job, chooses the outputs that it needs, and hands them to the `Runner`.
"""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from firm_xr._errors import InputError, capture_or_attach_warnings, reissue_warnings
from firm_xr.archive._job import Job, read_job
from firm_xr.archive._job_check import check_plan
from firm_xr.archive._job_start import start_job
from firm_xr.archive._preserved_dims import names_in, preserved_in
from firm_xr.archive._results import check_replaceable, write_results
from firm_xr.archive._results_layout import RunRecord, outline_of, readings_of, results_of
from firm_xr.checks import Finding
from firm_xr.conventions import LEAD, time_part, to_dates
from firm_xr.design import FOLD, LevelSweep, fold_numbers
from firm_xr.options import EVENTS, WARNINGS
from firm_xr.runner import (
    CaseAccount,
    LadderOutput,
    NoticeOutput,
    Output,
    Plan,
    ScoringSetup,
    SumsByPlace,
    SumsByRegion,
    SumsByTime,
    WorstCases,
)
from firm_xr.scoring import TableStudy
from firm_xr.spatial import ScaleStudy

_BRIEF_SECONDS = 3 * 3600


def run(job: str | os.PathLike[str] | Mapping[str, Any], *, progress: bool = False) -> xr.Dataset:
    """Score an archive, and return its results as `open_results` would.

    `job` is the path of a TOML job file, or a dict with the same keys, where `service` may also
    be a `Service`. If it names an `output`, the results are written there, and a later run
    redoes only the blocks whose inputs have changed. `progress` shows a bar on a terminal.
    What a check of the input found is in the attribute `findings`.

    >>> days = {"time": xr.date_range("2024-01-01", periods=2)}
    >>> xr.DataArray([60.0, 10.0], days, name="rain").to_netcdf("fcst.nc")
    >>> xr.DataArray([10.0, 10.0], days, name="rain").to_netcdf("obs.nc")
    >>> rain = fx.Service([50], [1], 0.75)
    >>> results = run({"service": rain, "forecasts": {"a": "fcst.nc"}, "observations": "obs.nc"})
    >>> results.score.values
    array([[0.125]])
    """
    return run_job(read_job(job), progress)


def run_job(job: Job, progress: bool, keeps_worst: bool = True) -> xr.Dataset:
    """Score a job, write its results if it has an output, and return them."""
    path = None if job.output is None else Path(os.path.realpath(job.output))
    if path is not None:
        check_replaceable(path)
    findings: list[Finding] = []
    with (
        capture_or_attach_warnings() as captured,
        start_job(job, progress) as (runner, plan, setup),
    ):
        outputs = _outputs_of(job, plan, setup, keeps_worst)
        outline = outline_of(job, plan, setup)
        # Refuse a dim that cannot be preserved now, and not after the work is done.
        preserved_in(outline, job.preserve or (), names_in(outline)["by"])

        def check_input() -> None:
            if job.check:
                findings.extend(check_plan(plan, setup))

        blocks_reused = runner.run(plan, setup, outputs, meanwhile=check_input)
    record = RunRecord(runner.indexer.skipped, reissue_warnings(captured), findings, blocks_reused)
    results = results_of(job, plan, setup, outline, outputs, record)
    if path is not None:
        write_results(results, path)
    return results


def _outputs_of(job: Job, plan: Plan, setup: ScoringSetup, keeps_worst: bool) -> list[Output]:
    """Everything that a results file holds. A new output is added here."""
    service = setup.service
    study = TableStudy(service)
    times = {"valid_time": to_dates(plan.fields.valid, plan.fields.calendar)}
    outputs: list[Output] = [SumsByTime(plan, setup, study, times)]
    if setup.regions:
        outputs.append(SumsByRegion(plan, setup, study, times))
    if job.maps:
        outputs.append(SumsByPlace(plan, setup, study))
    outputs.append(CaseAccount(plan, study))
    if keeps_worst:
        outputs.append(WorstCases(plan, setup))
    if job.diagnose is not False:
        ladder = LadderOutput(plan, setup)
        if job.diagnose or ladder.is_cheap:
            outputs.append(ladder)
    issuers = [system.source.name for system in setup.systems if system.source.kind == WARNINGS]
    if issuers and not service._likelihood:
        # Storms are reported to the minute, and are warned of minutes ahead.
        is_brief = job.observations.kind == EVENTS and plan.fields.period.max() <= _BRIEF_SECONDS
        outputs.append(NoticeOutput(issuers, len(service.thresholds), "min" if is_brief else "h"))
    return outputs


class StudyResult(NamedTuple):
    """What a job gives that has no results file."""

    table: xr.Dataset
    account: CaseAccount
    # How each source was read, by its name.
    readings: dict[str, str]


def sweep_job(job: Job, levels: Sequence[float] | None, folds: int) -> StudyResult:
    """Each system's score at each quantile level that it could have issued, for `calibrate`."""
    with (
        capture_or_attach_warnings() as captured,
        start_job(job, True, "sweep") as (runner, plan, setup),
    ):
        forecasts = {system.source.title: system.example for system in setup.systems}
        study = LevelSweep.common_to(forecasts, setup.service, levels)
        outline = outline_of(job, plan, setup)
        names = names_in(outline)
        preserved = preserved_in(outline, job.preserve, names["by"])
        for dim, name in preserved.dims.items():
            if dim not in ("lead", *names["regions"]):
                raise InputError(f"calibrate can preserve the lead or nothing, and not {name!r}.")
        fields = plan.fields
        # Folds divide all the forecast times, scored or not, as they do in a notebook.
        all_folds = fold_numbers(plan.forecast_fields.arranging_times, folds)
        times = {FOLD: all_folds[plan.forecast_fields.among(fields)]}
        dates = to_dates(fields.run if preserved.by_run else fields.valid, fields.calendar)
        times |= {
            part: time_part(xr.DataArray(dates), part).values for part in preserved.time_parts
        }
        output_class = SumsByRegion if preserved.scope == "region" else SumsByTime
        output = output_class(plan, setup, study, times)
        account = CaseAccount(plan, study)
        runner.run(plan, setup, [output, account])
    reissue_warnings(captured)
    sums = output.take_sums()
    if "lead" not in preserved.dims:
        sums = sums.sum_over("lead")
    sweep = preserved.with_users_names(study.finish(sums, setup.service.units))
    return StudyResult(sweep, account, readings_of(plan, setup))


def scales_job(job: Job, sizes: Sequence[int]) -> StudyResult:
    """Each system's score for boxes of each size, all in one pass over the files."""
    if job.by or set(job.preserve or ()) - set(LEAD.names):
        raise InputError("scales can preserve the lead or nothing, and takes no groups.")
    with (
        capture_or_attach_warnings() as captured,
        start_job(job, True, "scales", sorted(set(sizes))) as (runner, plan, setup),
    ):
        study = ScaleStudy(setup.service)
        by_size = SumsByRegion(plan, setup, study, {})  # the boxes of each size are a region
        account = CaseAccount(plan, study)
        runner.run(plan, setup, [by_size, account])
    reissue_warnings(captured)
    sums = by_size.take_sums()
    if job.preserve == () or plan.fields.lead_axis is None:
        sums = sums.sum_over("lead")
    return StudyResult(study.finish(sums, setup.service.units), account, readings_of(plan, setup))
