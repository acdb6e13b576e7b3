"""The sums by place that finished blocks gave, kept in a few files however many blocks there are.

Each block's would be as large as the results. So runs of blocks are added into one file, and all
of a run are redone if one of them changes. The latest blocks, which change most, stay apart.
"""

from __future__ import annotations

import time
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from firm_xr._files import atomically
from firm_xr.kernels import Array
from firm_xr.runner._checkpoints import DAMAGE
from firm_xr.runner._tallying import narrowed

_FEWEST_FILES, _LATEST = 6, 2
# Small maps may have more files, up to about this many numbers in all.
_SMALL = 2**20
_SECONDS_BETWEEN_SAVES = 60
_SUFFIX = ".maps"

# By the key of its lead.
Maps = dict[int, Array]


class MapCheckpoints:
    def __init__(self, folder: Path | None, blocks: Sequence[str], size: int) -> None:
        """`blocks` are the keys of the run's blocks in order, and `size` is that of its maps."""
        self._folder, self._most = folder, max(_FEWEST_FILES, _SMALL // max(size, 1))
        self._latest, self._span = set(blocks[-_LATEST:]), -(-len(blocks) // (self._most - _LATEST))
        self._span = 1 if len(blocks) <= self._most else self._span
        self._kept: dict[Path, list[str]] = {}
        self._start()

    def add(self, key: str, name: str, maps: Maps) -> None:
        """`name` tells this block's sums from any earlier ones under its `key`."""
        if self._folder is None:
            return
        if key in self._latest:
            self._close()
        self._names.append(name)
        _add(self._sums, maps)
        if key in self._latest or len(self._names) >= self._span:
            self._close()
        elif time.monotonic() > self._due:
            self._save()

    def reusable(self, unchanged: Collection[str]) -> Iterator[tuple[list[str], Maps]]:
        """The earlier runs of blocks that are all among these, each block once."""
        left = set(unchanged)
        for path in sorted(self._folder.glob(f"*{_SUFFIX}")) if self._folder else ():
            if path not in (*self._kept, self._path) and (found := _load(path, left)):
                left -= set(found[0])
                self._kept[path] = found[0]
                yield found

    def finish(self) -> None:
        """Join the shortest runs until few enough are left, and remove those that were not used."""
        self._close()
        while len(self._kept) > self._most:
            older = (
                p
                for p, names in self._kept.items()
                if names[0].partition("-")[0] not in self._latest or len(names) > 1
            )
            for path in sorted(older, key=lambda path: len(self._kept[path]))[:2]:
                names, maps = _load(path, set(self._kept.pop(path))) or ([], {})
                self._names += names
                _add(self._sums, maps)
            self._close()
        for path in self._folder.glob(f"*{_SUFFIX}*") if self._folder else ():
            if path not in self._kept:
                path.unlink(missing_ok=True)

    def _start(self) -> None:
        self._names: list[str] = []
        self._sums: Maps = {}
        self._path = (self._folder or Path()) / f"{uuid4().hex}{_SUFFIX}"
        self._due = time.monotonic() + _SECONDS_BETWEEN_SAVES

    def _save(self) -> None:
        arrays: Any = {str(lead): narrowed(sums) for lead, sums in self._sums.items()}
        with atomically(self._path) as path, path.open("wb") as stream:
            np.savez(stream, blocks=self._names, **arrays)
        self._due = time.monotonic() + _SECONDS_BETWEEN_SAVES

    def _close(self) -> None:
        if self._names:
            self._save()
            self._kept[self._path] = self._names
            self._start()


def _add(total: Maps, more: Maps) -> None:
    for lead, sums in more.items():
        if lead in total:
            kind = np.result_type(total[lead], sums, np.uint32)
            sums = np.add(total[lead], sums, dtype=kind)
        total[lead] = sums


def _load(path: Path, allowed: set[str]) -> tuple[list[str], Maps] | None:
    """None if the file is damaged, or holds a block that is not allowed."""
    try:
        with path.open("rb") as stream, np.load(stream) as saved:
            if not allowed.issuperset(names := saved["blocks"].tolist()):
                return None
            return names, {int(lead): saved[lead] for lead in saved if lead != "blocks"}
    except DAMAGE:
        return None
