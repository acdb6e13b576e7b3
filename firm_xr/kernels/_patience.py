"""Loading numba takes half a second, so a process waits until it has the work to repay it."""

from __future__ import annotations

import sys

_SECONDS_IN_NUMPY = 0.04
_spent = 0.0


def is_worth_compiling(seconds: float) -> bool:
    """`seconds` is roughly what NumPy would take over the work in hand."""
    global _spent
    if "firm_xr.kernels._compile" in sys.modules:
        return True
    _spent += seconds
    return _spent >= _SECONDS_IN_NUMPY
