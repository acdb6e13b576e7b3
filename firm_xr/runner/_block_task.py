"""What a worker process does: read one block of a job, and compute the job's outputs on it.

A block is a few times and leads at all places, with their forecasts and observations. An output is
something that the job adds up over its blocks, such as penalties by date. A checkpoint is a block's
result from an earlier scoring of the same job.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from firm_xr._errors import CapturedWarning, capture_warnings
from firm_xr.kernels import Array, unshuffled
from firm_xr.readers import ChunkCache
from firm_xr.runner._block import Block, LoadedBlock
from firm_xr.storage import bytes_fetched
from firm_xr.transforms import Fields


class BlockTask(NamedTuple):
    """A block, and what to compute on it. It is pickled for a worker."""

    block: Block
    # Each output's function, by the output's name.
    functions: Mapping[str, Callable[[LoadedBlock], Array]]
    # Whether any output needs whole ensembles or distributions, and not just their categories.
    needs_probabilities: bool
    skip_bad: bool
    chunks: ChunkCache
    # The digest of the observed values behind the block's checkpoint, if it has one.
    known_obs_digest: str | None = None
    # Whether its result will be kept as a checkpoint, which needs such a digest.
    is_kept: bool = True


@dataclass
class BlockResult:
    """What a worker sends back, and what a checkpoint keeps."""

    obs_digest: str = ""
    # Each output's array, by its name. There are none if the checkpoint still holds.
    arrays: dict[str, Array] = field(default_factory=dict)
    # Why each skipped file could not be read.
    skipped: dict[str, str] = field(default_factory=dict)
    warnings: list[CapturedWarning] = field(default_factory=list)
    # The bytes that the worker has fetched from URLs so far, by a name for the worker.
    fetched: dict[str, int] = field(default_factory=dict)


def compute_block(task: BlockTask) -> BlockResult:
    """Read the block and compute its outputs, unless its checkpoint turns out to hold.

    A block has a checkpoint only if its forecasts are unchanged. Its file of observations may have
    grown since, so those are read first. If its own values are the same, no more is done.
    """
    task = task._replace(block=task.block.within_its_tile())
    result = BlockResult()
    skipped = result.skipped if task.skip_bad else None
    with capture_warnings() as result.warnings, task.chunks.in_use():
        obs = task.block.obs.fetch(skipped)
        network = task.block.fetch_network(obs, skipped)
        if task.is_kept:
            result.obs_digest = _digest(network)  # it holds all of `obs`
        if result.obs_digest != task.known_obs_digest:
            forecasts = (request.fetch(skipped) for request in task.block.forecasts)
            block = LoadedBlock(task.block, obs, forecasts, task.needs_probabilities, network)
            result.arrays = {name: function(block) for name, function in task.functions.items()}
    result.fetched = bytes_fetched()
    return result


def load_kernels(_: object) -> None:
    """Start numba, which takes half a second, ahead of the first block.

    It is run as a worker's task, so it takes one argument, which is not used.
    """
    unshuffled(np.zeros(4, np.uint8), 4)


def _digest(fields: Fields) -> str:
    values = np.ascontiguousarray(fields.values)
    are_labels = values.dtype.kind == "O"
    digest = hashlib.sha1(repr(values.tolist()).encode() if are_labels else values.data)
    digest.update(fields.relative_error.tobytes() + fields.absolute_error.tobytes())
    return digest.hexdigest()[:20]
