"""The level sweep over an archive."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, capture_warnings, reissue_warnings
from firm_xr.archive._block import FIELD, Block
from firm_xr.archive._job import Job
from firm_xr.archive._plan import Plan
from firm_xr.archive._run import is_large, make_plan, progress_bar
from firm_xr.archive._store import Store
from firm_xr.archive._tallying import Outcome, account
from firm_xr.archive._workers import Workers
from firm_xr.design import FOLD, LevelPenalties, LevelSweep, fold_numbers, read_levels
from firm_xr.forecasts import Quantiles
from firm_xr.kernels import Array
from firm_xr.scoring import FIRST, ROW, Cases, Reduction
from firm_xr.service import COMPARISONS
from firm_xr.sources import Indexer


def calibrate(
    job: Job, levels: Sequence[float] | None, folds: int, by_lead: bool
) -> tuple[xr.Dataset, dict[str, int]]:
    """The sweep of each system on their common cases, and the cases dropped by reason."""
    with (
        progress_bar(True) as report,
        Workers(job.workers, job.scheduler) as workers,
        capture_warnings() as notes,
    ):
        indexer = Indexer(job.skip_bad, workers.map, progress=report)
        plan = make_plan(job, indexer, Store(None), workers)
        shared, asked = plan.shared, _levels(plan, levels)
        study = LevelSweep(shared.service, asked)
        statistic = study.statistic
        leads, valids = np.unique(plan.fields.lead), np.unique(plan.fields.valid)
        fold_of = fold_numbers(valids, folds)
        sums = np.zeros((len(leads), folds, len(shared.systems), FIRST + statistic.rows))
        dropped, blocks = Counter(plan.dropped), map(plan.block, plan.rectangles)
        outcomes = workers.map(
            partial(_sweep_block, statistic=statistic), blocks, is_large(plan, len(plan.rectangles))
        )
        for n, (rectangle, outcome) in enumerate(zip(plan.rectangles, outcomes, strict=True)):
            where = (
                np.searchsorted(leads, rectangle.leads),
                fold_of[np.searchsorted(valids, rectangle.valids)],
            )
            np.add.at(sums, where, outcome.sums["time"])
            dropped.update(outcome.dropped)
            indexer.skip(outcome.skipped)
            notes += outcome.notes
            report("Sweeping", n + 1, len(plan.rectangles))
    reissue_warnings(notes)
    names = [system.source.name for system in shared.systems]
    labelled = xr.DataArray(sums, {"system": names}, (shared.lead, FOLD, "system", ROW)).transpose(
        "system", ...
    )
    if by_lead and plan.lead_axis is not None:
        labelled = labelled.assign_coords({shared.lead: plan.lead_axis.coordinate(leads)})
    else:
        labelled = labelled.sum(shared.lead, skipna=False)
    return study.finish(study.named(labelled), shared.service.units), dropped


def _levels(plan: Plan, levels: Sequence[float] | None) -> Array:
    """By default every hundredth that all of the systems can give."""
    service, usable = plan.shared.service, np.arange(1, 100) / 100
    if service._likelihood or not isinstance(service.alpha, float):
        raise InputError("calibrate needs a service with a single alpha.")
    for system in plan.shared.systems:
        forecast = system.wrap(system.template, may_fit=False)
        if not forecast._probabilistic:
            raise InputError(
                f"{system.source.title.capitalize()} is of kind {system.kind!r}, so it has no "
                "other quantile to issue. Calibrate an ensemble, quantiles or probabilities."
            )
        if isinstance(forecast, Quantiles):
            needed = usable if COMPARISONS[service.comparison].sign > 0 else 1 - usable
            usable = usable[
                (needed > forecast._levels[0] - 1e-7) & (needed < forecast._levels[-1] + 1e-7)
            ]
    return read_levels(levels or [*usable, service.alpha])


def _sweep_block(block: Block, statistic: LevelPenalties) -> Outcome:
    with capture_warnings() as notes:
        outcome = _sweep(block, statistic)
    outcome.notes = notes
    return outcome


def _sweep(block: Block, statistic: LevelPenalties) -> Outcome:
    shared, outcome = block.shared, Outcome("")
    skipped = outcome.skipped if shared.skip_bad else None
    observed = block.observations(block.obs.fetch(skipped))
    read = [
        (system, order.fetch(skipped))
        for system, order in zip(shared.systems, block.forecasts, strict=True)
    ]
    usable, outcome.dropped = account(block, [block.side(*pair) for pair in read], observed)
    observed = observed.only(usable)
    sums = np.zeros((block.wanted.size, len(read), FIRST + statistic.rows))
    for n, pair in enumerate(read):
        for chosen, forecast in block.forecasts_in(*pair):
            cases = Cases(
                {pair[0].source.title: forecast}, observed.labelled(chosen), shared.service
            )
            sums[chosen, n] = (
                Reduction(cases, preserve_dims=FIELD, weights=shared.weights)
                .sums(statistic)
                .values.T
            )
    outcome.sums["time"] = sums.reshape(*block.wanted.shape, *sums.shape[1:])
    return outcome
