"""The `compiled` decorator, which every numba loop of this package carries, and its disk cache.

numba's cache alone would not survive an upgrade. It judges a loop fresh by the loop's file, though
helpers and constants from other files are compiled into it. And it unpickles the classes that a
loop takes before judging, so it raises if one has been renamed. Both are put right here.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, without the GIL, and cache on disk wherever that is possible."""
    # Reordering a sum lets it vectorise. The other fast-math flags would assume away NaN.
    loop = numba.njit(nogil=True, fastmath={"reassoc"}, error_model="numpy")(function)
    # numba raises this if neither the install nor the user's cache folder is writable.
    with suppress(RuntimeError):
        loop._cache = _LoopCache(function)  # as `cache=True` does with a plain FunctionCache
    return loop


@cache
def _source_digest() -> str:
    """Return a digest of this package's source files, which hold all that a loop can call."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.glob("_*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


class _DigestInFileNames(CompileResultCacheImpl):
    """numba's naming of cache files, plus the digest: those of other sources are never opened."""

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return f"{super().get_filename_base(fullname, abiflags)}.{_source_digest()}"


class _LoopCache(FunctionCache):
    """The disk cache of one loop. A file that cannot be read or written only costs a compile."""

    _impl_class = _DigestInFileNames

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()  # empties the index, so that the loop can be saved afresh
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        # The disk may be full, or an unreadable index may have been impossible to replace.
        with suppress(Exception):
            super().save_overload(sig, data)
