"""Radar composites in ODIM HDF5, the format of OPERA and of most European services."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from firm_xr.readers._file_errors import UnsupportedError
from firm_xr.readers._reader import FileVersion
from firm_xr.readers._source import Source
from firm_xr.readers.named_arrays._array_reader import ArrayFileReader
from firm_xr.readers.radar._composites import RadarImage, composite_reader
from firm_xr.readers.radar._hdf5 import has_hdf5_groups, open_hdf5, plain_attrs

_NOT_MAPS = {
    "PVOL": "polar volume",
    "SCAN": "polar scan",
    **dict.fromkeys(("RAY", "AZIM", "ELEV", "XSEC"), "ray or cross section"),
    "VP": "vertical profile",
}


def is_odim(path: Path, start: bytes) -> bool:
    return has_hdf5_groups(path, start, "what", "dataset1")


@contextmanager
def read_odim(file: FileVersion, source: Source) -> Iterator[ArrayFileReader]:
    with open_hdf5(file.path) as root:
        top = _attributes(root)
        if what := _NOT_MAPS.get(top.get("object", "")):
            raise UnsupportedError(
                f"it is an ODIM {what} ({top['object']}), and not a map. Make a composite of it"
            )
        yield composite_reader("ODIM", list(_images(root, top)), source)


def _attributes(group: Any) -> dict[str, Any]:
    attrs = {
        k: v for n in ("where", "what") if n in group for k, v in plain_attrs(group[n]).items()
    }
    if "how" in group and "simulated" in group["how"].attrs:
        attrs["simulated"] = plain_attrs(group["how"])["simulated"]
    return attrs


def _images(root: Any, top: dict[str, Any]) -> Iterator[RadarImage]:
    """The attributes of each one's own groups are laid over those of their parents."""

    def numbered(group: Any, word: str) -> list[tuple[int, Any]]:
        names = (name for name in group if re.fullmatch(rf"{word}\d+", name))
        return sorted((int(name[len(word) :]), group[name]) for name in names)

    for n, dataset in numbered(root, "dataset"):
        shared = top | _attributes(dataset)
        for m, data in numbered(dataset, "data"):
            attrs = {"quantity": "data", **shared, **_attributes(data), "dataset": n, "data": m}
            yield RadarImage(data["data"], attrs)
