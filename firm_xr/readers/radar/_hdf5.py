"""Open the HDF5 file of a radar composite with h5py, for both ODIM's and KNMI's readers."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from firm_xr.conventions import decoded_text
from firm_xr.readers.netcdf._handles import locked_for_h5py
from firm_xr.readers.netcdf._netcdf_reader import is_hdf5
from firm_xr.storage import storage_for


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    """The file's root group. HDF5 is not thread-safe, so this holds the lock that NetCDF takes."""
    import h5py

    with (
        locked_for_h5py(path) as stream,
        h5py.File(stream or storage_for(path).local_path(path)) as root,
    ):
        yield root


def has_hdf5_groups(path: Path, start: bytes, *names: str) -> bool:
    """Whether the file, whose first bytes are `start`, is HDF5 with all of these groups."""
    # NetCDF's files have new-style headers, which spares each of them a second opening.
    is_netcdf = b"OHDR" in start and not any(name.encode() in start for name in names)
    if is_netcdf or not is_hdf5(path, start):
        return False
    import h5py

    with open_hdf5(path) as root:
        return all(isinstance(root.get(name), h5py.Group) for name in names)


def plain_attrs(group: Any) -> dict[str, Any]:
    """A group's attributes as Python's text and numbers. Some producers wrap each in an array."""
    attrs = {}
    for key, value in group.attrs.items():
        items = np.ravel(value).tolist()
        attrs[key] = decoded_text(items[0]) if len(items) == 1 else items
    return attrs
