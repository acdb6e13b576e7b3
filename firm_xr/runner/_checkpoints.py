"""The finished work of a job, kept in a folder beside its results so that a rerun can use it.

The folder has the index of every input file, and a small file for each block (a batch of times and
leads). "Run" here means one execution of the job. Everything in the folder can be made again, so
anything that is damaged or out of date is passed over in silence.
"""

from __future__ import annotations

import hashlib
import json
import re
import zipfile
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from firm_xr._errors import CapturedWarning
from firm_xr._files import atomically
from firm_xr.kernels import Array
from firm_xr.readers import FieldGroup
from firm_xr.runner._block_task import BlockResult
from firm_xr.scoring import COUNT_ROW
from firm_xr.sources import FileIndex

# What reading a damaged .npz file may raise.
DAMAGE = (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)
_BLOCK_FILE = re.compile(r"(\w{20})-(\w{20})-(\w{20})\.npz")


@cache
def code_digest() -> str:
    """A digest of this package's source. Sums from other code are never reused."""
    digest = hashlib.sha1()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def narrowed(sums: Array) -> Array:
    """Sums in the smallest integer type that holds them, if they are whole and at most the count.

    They then take a byte or two each, on their way from a worker and in a checkpoint.
    """
    largest_count = int(np.fmax.reduce(sums[COUNT_ROW], None, initial=0))
    with np.errstate(invalid="ignore"):
        narrow = sums.astype(np.min_scalar_type(largest_count), copy=False)
    return narrow if np.array_equal(narrow, sums) else sums


class BlockKey(NamedTuple):
    """Digests of what a block's result depends on."""

    # The run's settings, and the block's times and forecast files.
    block: str
    # The observation files. If only these change, the block's observed values may be unchanged.
    obs_files: str


class _SavedBlock(NamedTuple):
    """The three parts of the name of a block's file."""

    block: str
    obs_files: str
    obs_digest: str

    @property
    def file_name(self) -> str:
        return f"{'-'.join(self)}.npz"


class Checkpoints:
    """The folder of finished work. With no `folder`, nothing is kept."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        # The `Indexer` takes this as its cache, and adds to it.
        self.index: dict[str, tuple[FileIndex, list[CapturedWarning]]] = {}
        self._saved: dict[str, _SavedBlock] = {}
        self._used_files: set[str] = set()
        if folder is not None:
            folder.mkdir(parents=True, exist_ok=True)
            self.index = _load_index(folder / "index.json")
            for path in folder.iterdir():
                if match := _BLOCK_FILE.fullmatch(path.name):
                    self._saved[match[1]] = _SavedBlock(*match.groups())
        self._keys_on_disk = set(self.index)

    def save_index(self, in_use: set[tuple[str, str]] | None = None) -> None:
        """With the path and stamp of each file `in_use`, forget every other file."""
        kept = {
            key: (file, [warning.to_json() for warning in warnings])
            for key, (file, warnings) in self.index.items()
            if in_use is None or (file.path, file.stamp) in in_use
        }
        if self.folder is not None and kept.keys() != self._keys_on_disk:
            with atomically(self.folder / "index.json") as path:
                path.write_text(json.dumps({code_digest(): kept}))

    def is_current(self, key: BlockKey) -> bool:
        """Whether the block was saved, and none of its files has changed since."""
        return key.block in self._saved and self._saved[key.block].obs_files == key.obs_files

    def obs_digest(self, key: BlockKey) -> str | None:
        """The digest of the observed values that the block was saved with, if it was."""
        return self._saved[key.block].obs_digest if key.block in self._saved else None

    def load(self, key: BlockKey) -> BlockResult | None:
        """A saved block, which now counts as current. None if its file is damaged or gone."""
        assert self.folder is not None
        saved = self._saved[key.block]
        new_name = saved._replace(obs_files=key.obs_files).file_name
        try:
            path = (self.folder / saved.file_name).replace(self.folder / new_name)
            with path.open("rb") as stream, np.load(stream) as file:
                arrays = dict(file)
            warnings = _warnings_from_json(json.loads(str(arrays.pop("_warnings"))))
        except DAMAGE:
            return None
        self._used_files.add(new_name)
        return BlockResult(saved.obs_digest, arrays, {}, warnings)

    def save(self, key: BlockKey, result: BlockResult) -> None:
        if self.folder is None or result.skipped:  # a skipped file may be readable next time
            return
        name = _SavedBlock(key.block, key.obs_files, result.obs_digest).file_name
        warnings = json.dumps([warning.to_json() for warning in result.warnings])
        arrays: Any = {"_warnings": warnings, **result.arrays}
        with atomically(self.folder / name) as path, path.open("wb") as stream:
            np.savez(stream, **arrays)
        self._used_files.add(name)

    def prune(self) -> None:
        """Remove the blocks that this run did not use, and those that a killed one left."""
        if self.folder is None:
            return
        for path in self.folder.iterdir():
            if _BLOCK_FILE.search(path.name) and path.name not in self._used_files:
                path.unlink(missing_ok=True)


def _load_index(path: Path) -> dict[str, tuple[FileIndex, list[CapturedWarning]]]:
    index = {}
    try:
        for key, (file, warnings) in json.loads(path.read_text())[code_digest()].items():
            name, stamp, groups, joined = file
            file_index = FileIndex(name, stamp, [FieldGroup(*group) for group in groups], joined)
            index[key] = file_index, _warnings_from_json(warnings)
    except (OSError, ValueError, KeyError, TypeError):
        return {}
    return index


def _warnings_from_json(data: list[Any]) -> list[CapturedWarning]:
    return [CapturedWarning.from_json(item) for item in data]
