"""The finished work of a run, kept beside its results so that a rerun can use it."""

from __future__ import annotations

import hashlib
import json
import os
import re
import zipfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from firm_xr._errors import CapturedWarning
from firm_xr._files import atomically
from firm_xr.readers import FieldGroup
from firm_xr.runner._tallying import Outcome
from firm_xr.sources import FileIndex

_BLOCK = re.compile(r"(\w{20})-(\w{20})-(\w{20})\.npz")
DAMAGE = (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)


@cache
def code_digest() -> str:
    """Sums from other code are never reused, even when its version number is the same."""
    digest = hashlib.sha1()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _to_json(captured: list[CapturedWarning]) -> list[Any]:
    return [warning.to_json() for warning in captured]


def _from_json(data: list[Any]) -> list[CapturedWarning]:
    return [CapturedWarning.from_json(item) for item in data]


class Checkpoints:
    """A block's file is named by its key, its observations' files and their values.

    With no `folder` nothing is kept.
    """

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self._blocks: dict[str, re.Match[str]] = {}
        self._used: set[str] = set()
        self.index: dict[str, Any] = {}
        if self.folder is None:
            return
        self.folder.mkdir(parents=True, exist_ok=True)
        self._blocks = {m[1]: m for m in map(_BLOCK.fullmatch, os.listdir(self.folder)) if m}  # noqa: PTH208
        try:
            saved = json.loads((self.folder / "index.json").read_text())[code_digest()]
            self.index = {
                key: (
                    FileIndex(path, stamp, [FieldGroup(*own) for own in groups]),
                    _from_json(notes),
                )
                for key, ((path, stamp, groups), notes) in saved.items()
            }
        except (OSError, ValueError, KeyError, TypeError):
            self.index = {}
        self._indexed = set(self.index)

    def save_index(self, paths: set[tuple[str, str]] | None = None) -> None:
        """With `paths` and their stamps, forget every other file."""
        kept = {k: v for k, v in self.index.items() if paths is None or v[0][:2] in paths}
        if self.folder is not None and kept.keys() != self._indexed:
            with atomically(self.folder / "index.json") as path:
                path.write_text(
                    json.dumps(
                        {
                            code_digest(): {
                                key: (file, _to_json(notes)) for key, (file, notes) in kept.items()
                            }
                        }
                    )
                )

    def has(self, key: str, obs_fingerprint: str) -> bool:
        return key in self._blocks and self._blocks[key][2] == obs_fingerprint

    def obs_digest(self, key: str) -> str | None:
        return self._blocks[key][3] if key in self._blocks else None

    def load(self, key: str, obs_fingerprint: str) -> Outcome | None:
        """None if the file is damaged or gone."""
        assert self.folder is not None
        name = f"{key}-{obs_fingerprint}-{self._blocks[key][3]}.npz"
        try:
            path = (self.folder / self._blocks[key][0]).replace(self.folder / name)
            with path.open("rb") as stream, np.load(stream) as saved:
                sums = dict(saved)
            dropped, notes = json.loads(str(sums.pop("account")))
        except DAMAGE:
            return None
        self._used.add(name)
        return Outcome(self._blocks[key][3], sums, dropped, {}, _from_json(notes))

    def save(self, key: str, obs_fingerprint: str, outcome: Outcome) -> None:
        if self.folder is None or outcome.skipped:  # a file may be readable next time
            return
        name = f"{key}-{obs_fingerprint}-{outcome.obs_digest}.npz"
        arrays: Any = {
            "account": json.dumps([outcome.dropped, _to_json(outcome.notes)]),
            **outcome.sums,
        }
        with atomically(self.folder / name) as path, path.open("wb") as stream:
            np.savez(stream, **arrays)
        self._used.add(name)

    def prune(self) -> None:
        """Remove the blocks that this run did not use, and those that a killed one left."""
        for path in self.folder.iterdir() if self.folder else ():
            if _BLOCK.search(path.name) and path.name not in self._used:
                path.unlink(missing_ok=True)
