"""The paper's elementary scores, for scalars and NumPy, dask and xarray arrays.

Those three are public. The rest is the lowest layer of the package: the rules for missing numbers
and ties, and every numba loop. It works on bare NumPy arrays, and never imports xarray.
"""

from importlib import import_module
from typing import Any

from firm_xr.kernels._block_walk import is_walkable, working_type
from firm_xr.kernels._elementary import binary_score, huber_score, quantile_score
from firm_xr.kernels._ladder import tally_ladder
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
from firm_xr.kernels._shuffle import unshuffled
from firm_xr.kernels._tally import Discount, ValuesAndCuts, tally_errors, tally_table

__all__ = ["binary_score", "huber_score", "quantile_score"]


# These names are imported on first use, because their modules import numba, which is slow.
_MODULE_OF_LOOP = {
    "are_ordered": "_screens",
    "are_shares": "_screens",
    "count_bracketed": "_warning_counts",
    "count_discounted_warnings": "_discounted_quantiles",
    "count_linear_warnings": "_warning_counts",
    "count_members": "_members",
    "cuts_below": "_search",
    "disc_maxima": "_discs",
    "disc_ranks": "_discs",
    "disc_sums": "_discs",
    "greatest_nearby": "_nearby",
    "huber_quantiles": "_members",
    "interleave": "_shuffle_loop",
    "member_distances": "_members",
    "overlaps": "_overlaps",
    "points_in_ring": "_rings",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF_LOOP:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_MODULE_OF_LOOP[name]}"), name)
    return globals()[name]
