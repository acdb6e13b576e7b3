"""Where input files are kept: listing them, noticing changes, and reading their bytes. Internal.

The readers and the search for files are built on this. Ask `storage_for(path)` for the `Storage`
that holds a path. Only the local disk is supported.
"""

from __future__ import annotations

from pathlib import PurePath

from firm_xr.storage._local import LocalStorage
from firm_xr.storage._protocol import ByteView, PathKind, Storage

_LOCAL_DISK = LocalStorage()


def storage_for(path: str | PurePath) -> Storage:
    """The storage that holds a path, or the paths that match a pattern."""
    return _LOCAL_DISK
