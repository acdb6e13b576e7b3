"""Checkpoints for a `PooledOutput`, such as the maps, in a few files however many blocks there are.

A block is a batch of a job's times and leads, and each block's maps are as large as the results. So
successive blocks are summed into one file, called a pool, and all the blocks of a pool are redone
if one of them changes. The latest blocks, which change most often, each have a separate pool.
"""

from __future__ import annotations

import math
import time
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from firm_xr._files import atomically
from firm_xr.kernels import Array
from firm_xr.runner._checkpoints import DAMAGE, narrowed

_FEWEST_FILES = 6
_LATEST_BLOCKS = 2
# A small output may have more files, up to about this many numbers in all.
_SMALL = 2**20
_SECONDS_BETWEEN_SAVES = 60
_SUFFIX = ".pool"

# Arrays that are summed across blocks, by an integer key such as the lead: `PooledOutput.parts`.
Parts = dict[int, Array]


def block_version(block_key: str, obs_digest: str) -> str:
    """What a pool knows a block by. It changes with the block's inputs and observed values."""
    return f"{block_key}-{obs_digest}"


class PooledCheckpoints:
    """The pools of one output. With no `folder`, nothing is kept.

    `block_keys` are those of the run's blocks in order, and `size` is that of the output's total.
    A rolling period loses its oldest block every day or so, and so has a pool for each block.
    """

    def __init__(
        self,
        folder: Path | None,
        name: str,
        block_keys: Sequence[str],
        size: int,
        is_rolling: bool = False,
    ) -> None:
        self._folder = folder
        self._suffix = f".{name}{_SUFFIX}"
        self._most_files = max(_FEWEST_FILES, _SMALL // max(size, 1))
        if is_rolling:
            self._most_files = max(self._most_files, len(block_keys))
        self._latest = set(block_keys[-_LATEST_BLOCKS:])
        self._blocks_per_pool = 1
        if len(block_keys) > self._most_files:
            self._blocks_per_pool = math.ceil(len(block_keys) / (self._most_files - _LATEST_BLOCKS))
        # The finished pools that this run keeps, each with the versions of its blocks.
        self._pools: dict[Path, list[str]] = {}
        self._start_pool()

    @property
    def paths(self) -> Collection[Path]:
        return self._pools.keys()

    def add(self, block_key: str, obs_digest: str, parts: Parts) -> None:
        if self._folder is None:
            return
        is_latest = block_key in self._latest
        if is_latest:
            self._close_pool()
        self._versions.append(block_version(block_key, obs_digest))
        _add_into(self._sums, parts)
        if is_latest or len(self._versions) >= self._blocks_per_pool:
            self._close_pool()
        elif time.monotonic() > self._next_save:
            self._save_pool()

    def reusable(self, unchanged: Collection[str]) -> Iterator[tuple[list[str], Parts]]:
        """The earlier pools whose blocks all have these versions, with no block in two of them."""
        if self._folder is None:
            return
        remaining = set(unchanged)
        for path in sorted(self._folder.glob(f"*{self._suffix}")):
            is_from_this_run = path in self._pools or path == self._path
            if not is_from_this_run and (pool := _load_pool(path, remaining)):
                versions, _ = pool
                remaining -= set(versions)
                self._pools[path] = versions
                yield pool

    def finish(self) -> None:
        """Join the smallest pools until few enough are left."""
        self._close_pool()
        while len(self._pools) > self._most_files:
            older = [path for path in self._pools if not self._is_one_latest_block(path)]
            for path in sorted(older, key=lambda path: len(self._pools[path]))[:2]:
                versions, parts = _load_pool(path, set(self._pools.pop(path))) or ([], {})
                self._versions += versions
                _add_into(self._sums, parts)
            self._close_pool()

    def _is_one_latest_block(self, path: Path) -> bool:
        first, *others = self._pools[path]
        return not others and first.partition("-")[0] in self._latest

    def _start_pool(self) -> None:
        self._versions: list[str] = []
        self._sums: Parts = {}
        self._path = (self._folder or Path()) / f"{uuid4().hex}{self._suffix}"
        self._next_save = time.monotonic() + _SECONDS_BETWEEN_SAVES

    def _save_pool(self) -> None:
        arrays: Any = {str(key): narrowed(sums) for key, sums in self._sums.items()}
        with atomically(self._path) as path, path.open("wb") as stream:
            np.savez(stream, blocks=self._versions, **arrays)
        self._next_save = time.monotonic() + _SECONDS_BETWEEN_SAVES

    def _close_pool(self) -> None:
        if self._versions:
            self._save_pool()
            self._pools[self._path] = self._versions
            self._start_pool()


def prune_pools(folder: Path | None, kept: Collection[Path]) -> None:
    """Remove every other pool in the folder, with any that a killed run left half written."""
    if folder is None:
        return
    # Earlier releases called theirs .maps.
    for path in (*folder.glob(f"*{_SUFFIX}*"), *folder.glob("*.maps*")):
        if path not in kept:
            path.unlink(missing_ok=True)


def _add_into(total: Parts, parts: Parts) -> None:
    for key, sums in parts.items():
        if key in total:  # narrow integers could overflow
            sums = np.add(total[key], sums, dtype=np.result_type(total[key], sums, np.uint32))
        total[key] = sums


def _load_pool(path: Path, allowed: set[str]) -> tuple[list[str], Parts] | None:
    """A pool's block versions and sums, or None if it is damaged or has one not in `allowed`."""
    try:
        with path.open("rb") as stream, np.load(stream) as file:
            versions = file["blocks"].tolist()
            if not allowed.issuperset(versions):
                return None
            return versions, {int(key): file[key] for key in file if key != "blocks"}
    except DAMAGE:
        return None
