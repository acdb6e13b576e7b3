"""Run a job: index the files, score what has not been scored, and add it all up."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr
from dask.base import tokenize

from firm_xr import _errors
from firm_xr._errors import capture_warnings, reissue_warnings
from firm_xr.archive import _ancillaries
from firm_xr.archive._block import Shared
from firm_xr.archive._job import Job, read_job
from firm_xr.archive._plan import Plan, Rectangle
from firm_xr.archive._results import check_replaceable, write_results
from firm_xr.archive._store import Store, code_digest
from firm_xr.archive._summaries import resolve_names
from firm_xr.archive._tallying import Outcome, load_kernels, score_block
from firm_xr.archive._totals import Totals
from firm_xr.archive._workers import Workers
from firm_xr.conventions import Storage
from firm_xr.sources import Indexer, Progress

_LARGE_JOB_BYTES = 2**28


def run(job: str | os.PathLike[str] | Mapping[str, Any], *, progress: bool = False) -> xr.Dataset:
    """Score an archive, and return its results as `open_results` would.

    `job` is the path of a TOML job file, or a dict with the same keys, where `service` may also
    be a `Service`. If it names an `output`, the results are written there, and a later run
    redoes only the blocks whose inputs have changed. `progress` shows a bar on a terminal.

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
    _ancillaries.read_service(job.service, job.folder)  # refuse a bad one before any data is read
    output = None if job.output is None else Path(os.path.realpath(job.output))
    if output is not None:
        check_replaceable(output)
    store = Store(output)
    with (
        progress_bar(progress) as report,
        Workers(job.workers, job.scheduler) as workers,
        capture_warnings() as notes,
    ):
        indexer = Indexer(job.skip_bad, workers.map, store.index, report)
        plan = make_plan(job, indexer, store, workers)
        totals = Totals(plan)
        resolve_names(totals.outline, [*(job.preserve or ()), *totals.grouped_by])
        for n, (rectangle, outcome, is_reused) in enumerate(_outcomes(plan, store, workers)):
            totals.add(rectangle, outcome, is_reused)
            indexer.skip(outcome.skipped)
            notes += outcome.notes
            report("Scoring", n + 1, len(plan.rectangles))
    results = totals.results(indexer.skipped, reissue_warnings(notes))
    if output is not None:
        write_results(results, output)
        store.prune()
    return results


def make_plan(job: Job, indexer: Indexer, store: Store, workers: Workers) -> Plan:
    paths = None
    try:
        *forecasts, obs = catalogues = [
            indexer.catalogue(source) for source in (*job.forecasts, job.observations)
        ]
        paths = {file[:2] for catalogue in catalogues for file in catalogue.files}
    finally:
        store.save_index(paths)
    workers.prepare(load_kernels)
    return Plan(job, forecasts, obs)


def is_large(plan: Plan, blocks: int) -> bool:
    fields = len(plan.fields) * blocks // len(plan.rectangles)
    return blocks > 2 and fields * plan.field_bytes > _LARGE_JOB_BYTES


def _outcomes(
    plan: Plan, store: Store, workers: Workers
) -> Iterable[tuple[Rectangle, Outcome, bool]]:
    """Every block's sums in one fixed order, whether they are stored or computed."""
    settings = _settings_digest(plan.shared)
    names, waiting = [], []
    for rectangle in plan.rectangles:
        block = plan.block(rectangle)
        key = tokenize(
            settings, *vars(rectangle).values(), [o.fingerprint for o in block.forecasts]
        )[:20]
        names.append((key, block.obs.fingerprint))
        if not store.has(*names[-1]):
            waiting.append((block, store.obs_digest(key)))
    computed = workers.map(score_block, waiting, is_large(plan, len(waiting)))
    for rectangle, name in zip(plan.rectangles, names, strict=True):
        outcome = None if store.has(*name) else next(computed)
        if outcome is None or not outcome.sums:
            if (stored := store.load(*name)) is not None:
                stored.skipped = outcome.skipped if outcome else {}
                yield rectangle, stored, True
                continue
            outcome = score_block((plan.block(rectangle), None))
        store.save(*name, outcome)
        yield rectangle, outcome, False


def _settings_digest(shared: Shared) -> str:
    systems = [
        (repr(replace(system.source, paths=())), system.template, system.kind)
        for system in (*shared.systems, shared.observed)
    ]
    storage = [Storage.of(t) for t in shared.service.thresholds if isinstance(t, xr.DataArray)]
    return tokenize(
        code_digest(),
        systems,
        shared.service,
        repr(storage),
        shared.target.digest,
        shared.covered,
        (shared.calendar, repr(shared.lead_axis), shared.maps),
        shared.weights,
        shared.regions,
    )


@contextmanager
def progress_bar(is_wanted: bool) -> Iterator[Progress]:
    if not is_wanted or not sys.stderr.isatty():
        yield lambda stage, done, total: None
        return
    from rich import console, markup, progress

    # Without a thread to refresh it, workers can still be forked.
    bar = progress.Progress(
        console=console.Console(stderr=True), auto_refresh=False, transient=True
    )
    task = bar.add_task("Finding files", total=None)
    with bar:
        yield lambda stage, done, total: bar.update(
            task,
            description=markup.escape(_errors.printable(stage)),
            completed=done,
            total=total,
            refresh=True,
        )
