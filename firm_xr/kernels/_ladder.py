"""Count a block's cases by where they fall on a ladder of cuts, in a single compiled pass.

A block is a slice of the forecast cases. A cut is a candidate value beyond which to warn, and a
ladder is a long ascending list of cuts. `design` finds the best cut from these counts. This file
prepares the arrays, and `_ladder_loops` has the loops.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from firm_xr.kernels._block_walk import BlockWalk
from firm_xr.kernels._numbers import Array
from firm_xr.kernels._tally import ValuesAndCuts

# The number of equal-width buckets in the lookup table that starts each search. It is large enough
# that few buckets contain a cut, and small enough that the table stays in cache.
_BUCKETS = 4096


def tally_ladder(
    forecast: ValuesAndCuts,
    observed: ValuesAndCuts,
    classes: Array,
    weights: Array | None,
    kept: Collection[int],
) -> tuple[Array, Array]:
    """Return the count of cases (1, *cells), and their summed weights (classes + 2, rungs, *cells).

    Cuts are ascending and 1-D, and a value's rung is the number that it passes. `classes` gives
    the class of each observed rung. Within a class, cases lie on the forecast's rung. The last two
    rows hold all cases: on the observation's rung, and on the lower of the two.
    """
    from firm_xr.kernels._ladder_loops import TILE, tabulate_rungs  # numba takes a while to import

    arrays = [forecast.values, observed.values, np.ones(()) if weights is None else weights]
    layout = BlockWalk(arrays, np.broadcast_shapes(*(array.shape for array in arrays)), kept)
    shape = (classes.max() + 3, max(len(forecast.cuts), len(observed.cuts)) + 1)
    count = np.zeros((1, layout.cell_count))
    table = np.zeros((layout.cell_count, *shape))
    spares = tuple(np.empty(TILE, flat.values.dtype) for flat in layout.flat_arrays)
    tabulate_rungs(
        (*layout.flat_arrays, layout.length, layout.inner_is_kept, weights is not None, spares),
        _search_table(forecast),
        _search_table(observed),
        classes.astype(np.uint32),
        count[0],
        table,
    )
    sums = layout.unflatten(table.reshape(layout.cell_count, shape[0] * shape[1]).T)
    return layout.unflatten(count), sums.reshape(*shape, *layout.cell_shape)


def _search_table(side: ValuesAndCuts) -> tuple[Any, ...]:
    """Build the table in which the loops look up a value's rung.

    The tuple holds the sign; the first cut; all the cuts, followed by inf; for each equal-width
    bucket, a lower bound on the rung of its values; the start of the first bucket; and the number
    of buckets per unit of value.
    """
    finite = side.cuts[np.isfinite(side.cuts)].astype(np.float64)
    if finite.size:
        low = finite[0]
        span = np.ptp(finite) or 1.0
    else:
        low = 0.0
        span = 1.0
    cuts = np.append(side.cuts.astype(np.float64), np.inf)
    # The first bucket that lies wholly above each cut, with a margin for rounding.
    above = np.clip((cuts - low) * (_BUCKETS / span) + 1.01, 0, _BUCKETS + 2).astype(np.intp)
    rungs = np.repeat(np.arange(len(cuts), dtype=np.uint16), np.diff(above, prepend=0))
    return np.float32(side.sign), side.cuts[0], cuts, rungs, low, _BUCKETS / span
