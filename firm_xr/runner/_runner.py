"""Run a planned job: compute the blocks that have changed, and merge them all into the outputs.

A block is a batch of times and leads, and an output is a total over blocks, such as sums by time.
The runner ties together the workers and the checkpoints (saved results of blocks). It knows nothing
of what is computed, which each `Output` decides. "Run" here means one execution of the job.
"""

from __future__ import annotations

import hashlib
import sys
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from dask.base import tokenize

from firm_xr._errors import printable, reissue_warnings, warn
from firm_xr.readers import ChunkCache, Source
from firm_xr.runner._block import Block
from firm_xr.runner._block_task import BlockResult, BlockTask, compute_block, load_kernels
from firm_xr.runner._checkpoints import BlockKey, Checkpoints, code_digest
from firm_xr.runner._plan import Plan
from firm_xr.runner._pooled_checkpoints import PooledCheckpoints, block_version, prune_pools
from firm_xr.runner._setup import ScoringSetup
from firm_xr.runner._workers import Workers
from firm_xr.runner.outputs import Output, PooledOutput
from firm_xr.sources import Catalogue, Indexer, Progress, catalogue_of
from firm_xr.storage import METADATA_STAMP, bytes_fetched

# Below this, starting workers takes longer than they would save.
_LARGE_JOB_BYTES = 2**28


class ProgressDisplay(NamedTuple):
    """Where a job tells how far it has come, and says anything else that comes before results."""

    show: Progress = lambda stage, done, total: None
    say: Callable[[str], None] = lambda text: None


class Runner:
    """Indexes a job's files and computes its blocks, on `workers`.

    If the `checkpoints` have a folder, a later run redoes only the blocks whose inputs changed.
    """

    def __init__(
        self, workers: Workers, checkpoints: Checkpoints, skip_bad: bool, progress: ProgressDisplay
    ) -> None:
        self._workers = workers
        self._checkpoints = checkpoints
        self._progress, self._say = progress
        self._fetched_before = Counter(bytes_fetched())
        self.indexer = Indexer(skip_bad, workers.map, checkpoints.index, progress.show)
        self.chunks = ChunkCache.within(checkpoints.folder)
        workers.at_end(self.chunks.clear)

    def catalogues(self, sources: Iterable[Source]) -> list[Catalogue]:
        """Index each source's files. The work is saved even if one of them fails."""
        in_use = None
        try:
            with self._workers.preloading(load_kernels):
                catalogues = [catalogue_of(source, self.indexer) for source in sources]
            in_use = {(file.path, file.stamp) for each in catalogues for file in each.files}
        finally:
            self._checkpoints.save_index(in_use)
        return catalogues

    def run(
        self,
        plan: Plan,
        setup: ScoringSetup,
        outputs: Sequence[Output],
        meanwhile: Callable[[], None] | None = None,
    ) -> int:
        """Merge every block into the outputs, and return how many were taken from checkpoints.

        Blocks are merged in one fixed order, so the results do not depend on the workers.
        `meanwhile` is called once in this process, after the first tasks go to any workers.
        """
        checkpoints = self._checkpoints
        tasks = self._tasks(plan, setup, outputs)
        block_keys = [key.block for key in tasks]
        pools = {
            output: PooledCheckpoints(
                checkpoints.folder, output.name, block_keys, output.size, plan.is_rolling
            )
            for output in outputs
            if isinstance(output, PooledOutput)
        }
        stale = [task for key, task in tasks.items() if not checkpoints.is_current(key)]
        if (size := _bytes_behind_urls(stale, plan)) > _LARGE_JOB_BYTES:
            self._say(
                f"The fields to be read from URLs hold {_show_bytes(size)}. Compression, and "
                "chunks that no scored place lies in, will make the transfer smaller."
            )
        fetched: Counter[str] = Counter()
        computed = self._compute(stale, plan)
        if meanwhile:
            meanwhile()

        reused: dict[str, tuple[BlockKey, BlockTask]] = {}
        # When the latest blocks were merged. Chunks that none of them read are done with.
        merge_times: deque[float] = deque(maxlen=2 * self._workers.most_waiting)
        for done, (key, task) in enumerate(tasks.items(), 1):
            result = BlockResult() if checkpoints.is_current(key) else next(computed)
            self.indexer.skip(result.skipped)
            fetched |= Counter(result.fetched)
            if not result.arrays and (saved := checkpoints.load(key)):
                result = saved
                reused[block_version(key.block, saved.obs_digest)] = key, task
            else:
                if not result.arrays:  # its checkpoint is damaged
                    result = compute_block(task._replace(known_obs_digest=None))
                for pooled, pool in pools.items():
                    _move_to_pool(pooled, pool, key, task, result)
                checkpoints.save(key, result)
            for output in outputs:
                if output not in pools:
                    output.merge(task.block.index, result.arrays[output.name])
            reissue_warnings(result.warnings)
            merge_times.append(time.time())
            if len(merge_times) == merge_times.maxlen:
                self.chunks.trim(unused_since=merge_times[0])
            size = (fetched - self._fetched_before).total()
            stage = f"Scoring, {_show_bytes(size)} fetched" if size else "Scoring"
            self._progress(stage, done, len(tasks))

        redone: set[str] = set()
        for pooled, pool in pools.items():
            redone |= self._merge_reused_blocks(pooled, pool, reused, plan)
            pool.finish()
        prune_pools(checkpoints.folder, [path for pool in pools.values() for path in pool.paths])
        checkpoints.prune()
        if reused:
            _warn_of_unseen_changes(plan)
        return len(reused) - len(redone)

    def _tasks(
        self, plan: Plan, setup: ScoringSetup, outputs: Sequence[Output]
    ) -> dict[BlockKey, BlockTask]:
        """A task for each block, in order, by the key of its checkpoint."""
        settings = tokenize(
            code_digest(),
            setup.digest,
            [(output.name, output.settings) for output in outputs],
            plan.fields.calendar,
            repr(plan.fields.lead_axis),
        )
        functions = {output.name: output.block_function() for output in outputs}
        needs_probabilities = any(output.needs_probabilities for output in outputs)
        tasks = {}
        # The tiles of one set of fields share their rows, and so their requests.
        shared: dict[int, tuple[Block, str]] = {}
        for index in plan.blocks:
            if id(index.rows) not in shared:
                block = Block.of(plan, setup, index)
                fields = index.leads, index.valids, index.rows < 0
                forecast_files = [request.fingerprint for request in block.forecasts]
                shared[id(index.rows)] = block, tokenize(settings, fields, forecast_files)
            block, digest = shared[id(index.rows)]
            block = replace(block, index=index)
            digest = hashlib.sha1(f"{digest} {index.tile}".encode()).hexdigest()
            key = BlockKey(digest[:20], block.obs.fingerprint)
            tasks[key] = BlockTask(
                block,
                functions,
                needs_probabilities,
                self.indexer.skip_bad,
                self.chunks,
                self._checkpoints.obs_digest(key),
                self._checkpoints.folder is not None,
            )
        return tasks

    def _merge_reused_blocks(
        self,
        output: PooledOutput,
        pool: PooledCheckpoints,
        reused: dict[str, tuple[BlockKey, BlockTask]],
        plan: Plan,
    ) -> set[str]:
        """Merge the blocks that came from checkpoints into a pooled output, from its saved pools.

        Blocks whose pool also holds a changed block are computed again. Returns their versions.
        """
        remaining = dict(reused)
        for versions, parts in pool.reusable(reused):
            output.merge_parts(parts)
            for version in versions:
                del remaining[version]
        keys = [key for key, _ in remaining.values()]
        tasks = [
            task._replace(
                functions={output.name: output.block_function()},
                needs_probabilities=output.needs_probabilities,
                known_obs_digest=None,
            )
            for _, task in remaining.values()
        ]
        results = self._compute(tasks, plan)
        for done, (key, task, result) in enumerate(zip(keys, tasks, results, strict=True), 1):
            _move_to_pool(output, pool, key, task, result)
            self._progress("Mapping", done, len(tasks))
        return set(remaining)

    def _compute(self, tasks: Sequence[BlockTask], plan: Plan) -> Iterator[BlockResult]:
        sources = [source.source for source in (*plan.forecasts, plan.obs)]
        if any(source.has_urls for source in sources) and not self._workers.were_asked_for:
            self._workers.use_threads()
        elif any(source.data is not None for source in sources):
            # A worker would be sent all of the data with each block.
            if self._workers.were_asked_for:
                warn(
                    "A job with an array or DataFrame scores its blocks in this process. Its "
                    "workers or scheduler only index files."
                )
            return map(compute_block, tasks)
        is_large = len(plan.blocks) > 2 and len(plan.fields) * plan.field_bytes > _LARGE_JOB_BYTES
        if is_large and tasks and not self._workers.were_asked_for:
            load_kernels(None)  # once here, and not in each worker that is about to be forked
        return self._workers.map(compute_block, tasks, is_large)


def _bytes_behind_urls(tasks: Sequence[BlockTask], plan: Plan) -> int:
    """The size of the whole fields that the tasks read from URLs, before any compression."""
    sources = (*plan.forecasts, plan.obs)
    return sum(
        request.cost.values
        * source.stored.template.dtype.itemsize
        // (task.block.index.tile.total if task.block.index.tile else 1)
        for task in tasks
        for source, request in zip(sources, (*task.block.forecasts, task.block.obs), strict=True)
        if source.source.has_urls and source.stored
    )


def _show_bytes(count: int) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.1f} MB"


def _warn_of_unseen_changes(plan: Plan) -> None:
    for source in (*plan.forecasts, plan.obs):
        files = source.input_files() if source.source.has_urls else []
        if stores := [file.path for file in files if file.stamp.startswith(METADATA_STAMP)]:
            warn(
                f"Earlier blocks were reused, and {stores[0]} is known to be unchanged only by its "
                "metadata. If its values may have been rewritten in place, write the results "
                "under a new name."
            )


def _move_to_pool(
    output: PooledOutput,
    pool: PooledCheckpoints,
    key: BlockKey,
    task: BlockTask,
    result: BlockResult,
) -> None:
    """Take an output's array out of a new result, merge it, and keep it in the output's pool."""
    parts = output.parts(task.block.index, result.arrays.pop(output.name))
    output.merge_parts(parts)
    if not result.skipped:
        pool.add(key.block, result.obs_digest, parts)


@contextmanager
def progress_bar(is_wanted: bool) -> Iterator[ProgressDisplay]:
    """Give a display, which has a bar only if there is a terminal."""

    def say(text: str) -> None:
        print(text, file=sys.stderr)

    if not is_wanted or not sys.stderr.isatty():
        yield ProgressDisplay(say=say) if is_wanted else ProgressDisplay()
        return
    from rich import console, markup, progress

    # Without a thread to refresh it, workers can still be forked.
    bar = progress.Progress(
        console=console.Console(stderr=True), auto_refresh=False, transient=True
    )
    task = bar.add_task("Finding files", total=None)

    def show(stage: str, done: int, total: int) -> None:
        description = markup.escape(printable(stage))
        bar.update(task, description=description, completed=done, total=total, refresh=True)

    with bar:
        yield ProgressDisplay(show, say)
