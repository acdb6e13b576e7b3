"""Run a study on an archive: index the files, tally the blocks that changed, and add all up."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from dask.base import tokenize

from firm_xr._errors import printable, reissue_warnings
from firm_xr.readers import Source
from firm_xr.runner._block import Block
from firm_xr.runner._checkpoints import Checkpoints, code_digest
from firm_xr.runner._map_checkpoints import MapCheckpoints
from firm_xr.runner._plan import Plan
from firm_xr.runner._setup import ScoringSetup
from firm_xr.runner._tallying import Outcome, Tally, load_kernels, tally
from firm_xr.runner._totals import Totals
from firm_xr.runner._workers import Workers
from firm_xr.scoring import Study
from firm_xr.sources import Catalogue, Indexer, Progress, catalogue_of

_LARGE_JOB_BYTES = 2**28


class Runner:
    """With `checkpoints` in a folder, a later run redoes only the blocks whose inputs changed."""

    def __init__(
        self, workers: Workers, checkpoints: Checkpoints, skip_bad: bool, progress: Progress
    ) -> None:
        self._workers, self._checkpoints, self._progress = workers, checkpoints, progress
        self.indexer = Indexer(skip_bad, workers.map, checkpoints.index, progress)

    def catalogues(self, sources: Iterable[Source]) -> list[Catalogue]:
        versions = None
        try:
            with self._workers.preloading(load_kernels):
                catalogues = [catalogue_of(source, self.indexer) for source in sources]
            versions = {(file.path, file.stamp) for own in catalogues for file in own.files}
        finally:
            self._checkpoints.save_index(versions)
        return catalogues

    def run(
        self,
        plan: Plan,
        setup: ScoringSetup,
        study: Study,
        totals: Totals,
        meanwhile: Callable[[], None] | None = None,
    ) -> None:
        """Blocks are added in one fixed order, whether they are stored or computed.

        `meanwhile` is other work for this process, once any workers have theirs.
        """
        checkpoints, scopes = self._checkpoints, totals.scopes
        clock = plan.fields.calendar, repr(plan.fields.lead_axis)
        ladder = totals.ladder
        settings = tokenize(
            code_digest(), setup.digest, study.statistic, scopes, clock, ladder and ladder.length
        )
        tasks, names = [], []
        for rectangle in plan.blocks:
            block = Block.of(plan, setup, rectangle)
            fields = rectangle.leads, rectangle.valids, rectangle.rows < 0
            key = tokenize(settings, fields, [own.fingerprint for own in block.forecasts])[:20]
            names.append((key, block.obs.fingerprint))
            tasks.append(
                Tally(
                    block, study, scopes, self.indexer.skip_bad, checkpoints.obs_digest(key), ladder
                )
            )
        maps = MapCheckpoints(checkpoints.folder, [key for key, _ in names], totals.map_size)

        def keep_maps(task: Tally, key: str, outcome: Outcome) -> None:
            if (sums := outcome.sums.pop("place", None)) is not None:
                own = dict(
                    zip(task.block.rectangle.leads.tolist(), np.moveaxis(sums, 1, 0), strict=True)
                )
                totals.add_maps(own)
                if not outcome.skipped:
                    maps.add(key, f"{key}-{outcome.obs_digest}", own)

        waiting = [
            task for task, name in zip(tasks, names, strict=True) if not checkpoints.has(*name)
        ]
        computed, unchanged = self._tally(waiting, plan), {}
        if meanwhile:
            meanwhile()
        for n, (task, name) in enumerate(zip(tasks, names, strict=True)):
            outcome = Outcome() if checkpoints.has(*name) else next(computed)
            self.indexer.skip(outcome.skipped)
            if (stored := None if outcome.sums else checkpoints.load(*name)) is None:
                outcome = outcome if outcome.sums else tally(task._replace(obs_digest=None))
                keep_maps(task, name[0], outcome)
                checkpoints.save(*name, outcome)
            elif totals.map_size:
                unchanged[f"{name[0]}-{stored.obs_digest}"] = task._replace(
                    obs_digest=None, ladder=None
                )
            totals.add(task.block.rectangle, stored or outcome, stored is not None)
            reissue_warnings((stored or outcome).notes)
            self._progress("Scoring", n + 1, len(tasks))

        for blocks, sums in maps.reusable(unchanged):
            totals.add_maps(sums)
            for own in blocks:
                del unchanged[own]
        for n, ((own, task), outcome) in enumerate(
            zip(unchanged.items(), self._tally([*unchanged.values()], plan), strict=True)
        ):
            keep_maps(task, own.partition("-")[0], outcome)
            self._progress("Mapping", n + 1, len(unchanged))
        totals.reused -= len(unchanged)
        maps.finish()
        checkpoints.prune()

    def _tally(self, tasks: Sequence[Tally], plan: Plan) -> Iterator[Outcome]:
        is_large = len(plan.blocks) > 2 and len(plan.fields) * plan.field_bytes > _LARGE_JOB_BYTES
        return self._workers.map(tally, tasks, is_large)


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
            description=markup.escape(printable(stage)),
            completed=done,
            total=total,
            refresh=True,
        )
