"""Run a job's study: its score, its sweep over levels, or its sweep over scales."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, capture_warnings, reissue_warnings
from firm_xr.archive._checking import check_plan
from firm_xr.archive._diagnosis import ladder_tally_for
from firm_xr.archive._job import Job, read_job
from firm_xr.archive._kept import kept_in, names_in
from firm_xr.archive._labelling import outline_of, results_of
from firm_xr.archive._results import check_replaceable, write_results
from firm_xr.archive._starting import start_job
from firm_xr.checks import Finding
from firm_xr.conventions import LEAD, time_part, to_dates
from firm_xr.design import FOLD, LevelSweep, fold_numbers
from firm_xr.runner import Totals
from firm_xr.scoring import Tabulation
from firm_xr.spatial import ScaleStudy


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


def run_job(job: Job, progress: bool) -> xr.Dataset:
    output = None if job.output is None else Path(os.path.realpath(job.output))
    if output is not None:
        check_replaceable(output)
    with capture_warnings() as notes, start_job(job, progress) as (runner, plan, setup):
        study = Tabulation(setup.service)
        scopes = ["time", *["region"] * bool(setup.regions), *["place"] * job.maps]
        totals = Totals(
            plan,
            setup,
            study,
            scopes,
            {"valid_time": to_dates(plan.fields.valid, plan.fields.calendar)},
            ladder_tally_for(job, plan, setup),
        )
        outline = outline_of(job, plan, setup, totals.coords["valid_time"])
        kept_in(outline, job.preserve or (), names_in(outline)["by"])  # to refuse them early
        findings: list[Finding] = []
        check = (lambda: findings.extend(check_plan(plan, setup))) if job.check else None
        runner.run(plan, setup, study, totals, check)
    results = results_of(
        job, plan, setup, outline, totals, runner.indexer.skipped, reissue_warnings(notes)
    )
    results.attrs["findings"] = json.dumps([own.to_dict() for own in findings])
    if output is not None:
        write_results(results, output)
    return results


def sweep_job(
    job: Job, levels: Sequence[float] | None, folds: int
) -> tuple[xr.Dataset, int, dict[str, int]]:
    """The level sweep of each system; the number of common cases; and those dropped, by reason."""
    with capture_warnings() as notes, start_job(job, True, "sweep") as (runner, plan, setup):
        forecasts = {system.source.title: system.example for system in setup.systems}
        study = LevelSweep.common_to(forecasts, setup.service, levels)
        fields, calendar = plan.fields, plan.fields.calendar
        outline = outline_of(job, plan, setup, to_dates(np.unique(fields.valid), calendar))
        names = names_in(outline)
        kept = kept_in(outline, job.preserve, names["by"])
        if other := [
            asked for dim, asked in kept.dims.items() if dim not in ("lead", *names["regions"])
        ]:
            raise InputError(f"calibrate can preserve the lead or nothing, and not {other[0]!r}.")
        # Folds are cut from all that was forecast, as a notebook cuts the forecast's own dim.
        sequence = plan.forecast_fields.sequence
        times = {FOLD: fold_numbers(sequence, folds)[plan.forecast_fields.among(fields)]}
        dates = xr.DataArray(to_dates(fields.run if kept.by_run else fields.valid, calendar))
        times |= {part: time_part(dates, part).values for part in kept.time_parts}
        totals = Totals(plan, setup, study, list(dict.fromkeys(["time", kept.scope])), times)
        runner.run(plan, setup, study, totals)
    reissue_warnings(notes)
    sums = totals.sums(kept.scope).over(*{"lead"} - kept.dims.keys())
    sweep = kept.renamed(study.finish(sums, setup.service.units))
    return sweep, totals.scored, totals.dropped


def scales_job(job: Job, sizes: Sequence[int]) -> tuple[xr.Dataset, int, dict[str, int]]:
    """As `sweep_job`, for the scale study. The boxes of every size are scored in one pass."""
    if job.by or set(job.preserve or ()) - set(LEAD.names):
        raise InputError("scales can preserve the lead or nothing, and takes no groups.")
    with (
        capture_warnings() as notes,
        start_job(job, True, "scales", sorted(set(sizes))) as (runner, plan, setup),
    ):
        study = ScaleStudy(setup.service)
        totals = Totals(plan, setup, study, ["time", "region"], {})
        runner.run(plan, setup, study, totals)
    reissue_warnings(notes)
    is_by_lead = job.preserve != () and plan.fields.lead_axis is not None
    sums = totals.sums("region").over(*["lead"] * (not is_by_lead))
    return study.finish(sums, setup.service.units), totals.scored, totals.dropped
