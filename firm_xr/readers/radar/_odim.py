"""Radar composites in ODIM HDF5, the format of OPERA and of most European services.

A file has groups `datasetN/dataM`, each an image, with attributes in `what`, `where` and `how` at
every level. They are gathered here as `RadarImage`s, from which `_composites` makes a reader.
"""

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
    "RAY": "ray or cross section",
    "AZIM": "ray or cross section",
    "ELEV": "ray or cross section",
    "XSEC": "ray or cross section",
    "VP": "vertical profile",
}


def is_odim(path: Path, start: bytes) -> bool:
    return has_hdf5_groups(path, start, "what", "dataset1")


@contextmanager
def read_odim(file: FileVersion, source: Source) -> Iterator[ArrayFileReader]:
    with open_hdf5(file.path) as root:
        root_attrs = _attributes(root)
        root_attrs["Conventions"] = plain_attrs(root).get("Conventions", "")
        if description := _NOT_MAPS.get(root_attrs.get("object", "")):
            raise UnsupportedError(
                f"it is an ODIM {description} ({root_attrs['object']}), and not a map. Make a "
                "composite of it"
            )
        yield composite_reader("ODIM", list(_images(root, root_attrs)), source)


def _attributes(group: Any) -> dict[str, Any]:
    """The attributes of a group's `where` and `what`, and whether its `how` says simulated."""
    attrs: dict[str, Any] = {}
    for name in ("where", "what"):
        if name in group:
            attrs |= plain_attrs(group[name])
    if "how" in group and "simulated" in group["how"].attrs:
        attrs["simulated"] = plain_attrs(group["how"])["simulated"]
    return attrs


def _images(root: Any, root_attrs: dict[str, Any]) -> Iterator[RadarImage]:
    """Every image, with the attributes of its own groups laid over those of their parents."""

    def numbered(group: Any, word: str) -> list[tuple[int, Any]]:
        names = (name for name in group if re.fullmatch(rf"{word}\d+", name))
        return sorted((int(name[len(word) :]), group[name]) for name in names)

    for n, dataset in numbered(root, "dataset"):
        shared = root_attrs | _attributes(dataset)
        for m, data in numbered(dataset, "data"):
            attrs = {"quantity": "data", **shared, **_attributes(data), "dataset": n, "data": m}
            yield RadarImage(data["data"], attrs)
