"""The paper's elementary scores, for scalars and NumPy, dask and xarray arrays."""

from importlib import import_module
from typing import Any

from firm_xr.kernels._bytes import unshuffled
from firm_xr.kernels._elementary import binary_score, huber_score, quantile_score
from firm_xr.kernels._ladder import tally_ladder
from firm_xr.kernels._layout import is_walkable, working_type
from firm_xr.kernels._numbers import (
    DOUBLE_TOLERANCE,
    FILL_LOW,
    SINGLE_TOLERANCE,
    Array,
    as_float64,
    default_fill,
    finite_size,
    is_present,
    relative_tolerance,
    without_default_fill,
    without_integer_fill,
)
from firm_xr.kernels._tally import Discount, ValuesAndCuts, tally_errors, tally_table

__all__ = ["binary_score", "huber_score", "quantile_score"]


# Offered on first use, since their modules import numba, which takes a while.
_COMPILED = {
    **dict.fromkeys(("count_members", "huber_quantiles", "member_distances"), "_members"),
    **dict.fromkeys(("disc_maxima", "disc_ranks", "disc_sums"), "_discs"),
    **dict.fromkeys(("count_bracketed", "count_positive"), "_entries"),
    "count_leaning": "_leaning",
    **dict.fromkeys(("are_ordered", "are_shares"), "_screens"),
    "cuts_below": "_search",
    "interleave": "_byte_loops",
    "overlaps": "_overlaps",
    "points_in_ring": "_rings",
}


def __getattr__(name: str) -> Any:
    if name not in _COMPILED:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_COMPILED[name]}"), name)
    return globals()[name]
