"""Radar composites in ODIM HDF5, the format of OPERA and of most European services."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from firm_xr.conventions import decoded_text
from firm_xr.readers._reader import FileVersion
from firm_xr.readers._signatures import UnsupportedError
from firm_xr.readers._source import Source
from firm_xr.readers.named_arrays._array_reader import ArrayFileReader
from firm_xr.readers.netcdf._handles import LOCK
from firm_xr.readers.netcdf._netcdf_reader import is_hdf5
from firm_xr.readers.radar._composites import RadarImage, composite_reader

_NOT_MAPS = {
    "PVOL": "polar volume",
    "SCAN": "polar scan",
    **dict.fromkeys(("RAY", "AZIM", "ELEV", "XSEC"), "ray or cross section"),
    "VP": "vertical profile",
}


def is_odim(path: Path, start: bytes) -> bool:
    return has_hdf5_groups(path, start, "what", "dataset1")


def has_hdf5_groups(path: Path, start: bytes, *names: str) -> bool:
    # NetCDF's files have new-style headers, which spares each of them a second opening.
    is_netcdf = b"OHDR" in start and not any(name.encode() in start for name in names)
    if is_netcdf or not is_hdf5(path, start):
        return False
    import h5py

    with LOCK, h5py.File(path) as file:
        return all(isinstance(file.get(name), h5py.Group) for name in names)


@contextmanager
def read_odim(file: FileVersion, source: Source) -> Iterator[ArrayFileReader]:
    import h5py

    with LOCK, h5py.File(file.path) as root:
        top = _attributes(root)
        if what := _NOT_MAPS.get(top.get("object", "")):
            raise UnsupportedError(
                f"it is an ODIM {what} ({top['object']}), and not a map. Make a composite of it"
            )
        yield composite_reader("ODIM", list(_images(root, top)), source)


def plain_attrs(group: Any) -> dict[str, Any]:
    """As Python's text and numbers. Some producers wrap each in an array."""
    lists = {key: np.ravel(value).tolist() for key, value in group.attrs.items()}
    return {key: decoded_text(own[0]) if len(own) == 1 else own for key, own in lists.items()}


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
