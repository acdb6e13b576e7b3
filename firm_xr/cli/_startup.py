"""Import the module of commands, quickly.

Imports are much of a short run. When `firm-xr` has the process to itself, it keeps xarray and numba
from importing libraries that they only probe for. Both remember the answer, and do not ask again.
"""

from __future__ import annotations

import atexit
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from types import ModuleType

from wrapt import register_post_import_hook


def load_commands(is_whole_process: bool) -> ModuleType:
    if not is_whole_process or "xarray" in sys.modules:
        return import_module("firm_xr.cli._commands")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin, in every worker
    # Imports make many objects that never die, and collecting among them only costs time.
    gc.disable()
    # With its first array xarray imports these, only to learn their types.
    with _hidden("dask.array", "pint"):
        import_module("xarray").DataArray([0], {"x": [0]})
    commands = import_module("firm_xr.cli._commands")
    register_post_import_hook(_load_without_blas, "numba")
    gc.freeze()
    gc.enable()
    atexit.register(gc.freeze)
    return commands


def _load_without_blas(numba: ModuleType) -> None:
    """numba imports SciPy's linear algebra to learn whether it has BLAS, which no loop uses."""
    with _hidden("scipy.linalg"), suppress(ImportError):
        import_module("numba.np.arraymath")


@contextmanager
def _hidden(*names: str) -> Iterator[None]:
    """Meanwhile, importing one that is not yet loaded fails as if it were not installed."""
    hidden = [name for name in names if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        yield
    finally:
        for name in hidden:
            del sys.modules[name]
