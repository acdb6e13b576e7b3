"""Count a block's cases by where they fall on a ladder of cuts, in a single compiled pass."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from firm_xr.kernels._layout import Layout
from firm_xr.kernels._numbers import Array
from firm_xr.kernels._tally import ValuesAndCuts

# So many that few hold a cut, and so few that they stay in cache.
_BUCKETS = 4096


def tally_ladder(
    forecast: ValuesAndCuts,
    observed: ValuesAndCuts,
    classes: Array,
    weights: Array | None,
    kept: Collection[int],
) -> tuple[Array, Array]:
    """In each cell: the count (1, ...), and weights by (class + 2, rung, ...).

    Cuts are ascending and 1-D, and a value's rung is the number that it passes. `classes` gives
    the class of each observed rung. Within a class, cases lie on the forecast's rung. The last two
    rows hold all cases: on the observation's rung, and on the lower of the two.
    """
    from firm_xr.kernels._ladder_loops import TILE, tabulate_rungs  # numba takes a while to import

    arrays = [forecast.values, observed.values, np.ones(()) if weights is None else weights]
    layout = Layout(arrays, np.broadcast_shapes(*(array.shape for array in arrays)), kept)
    shape = (classes.max() + 3, max(len(forecast.cuts), len(observed.cuts)) + 1)
    count, table = np.zeros((1, layout.cell_count)), np.zeros((layout.cell_count, *shape))
    spares = tuple(np.empty(TILE, source.values.dtype) for source in layout.sources)
    tabulate_rungs(
        (*layout.sources, layout.length, layout.inner_is_kept, weights is not None, spares),
        _searchable(forecast),
        _searchable(observed),
        classes.astype(np.uint32),
        count[0],
        table,
    )
    sums = layout.unflatten(table.reshape(layout.cell_count, shape[0] * shape[1]).T)
    return layout.unflatten(count), sums.reshape(*shape, *layout.cell_shape)


def _searchable(side: ValuesAndCuts) -> tuple[Any, ...]:
    """The cuts, and for even buckets across them a rung that no value in the bucket is below."""
    finite = side.cuts[np.isfinite(side.cuts)].astype(np.float64)
    low, span = (finite[0], np.ptp(finite) or 1.0) if finite.size else (0.0, 1.0)
    cuts = np.append(side.cuts.astype(np.float64), np.inf)
    # The first bucket that lies wholly above each cut, with a margin for rounding.
    above = np.clip((cuts - low) * (_BUCKETS / span) + 1.01, 0, _BUCKETS + 2).astype(np.intp)
    rungs = np.repeat(np.arange(len(cuts), dtype=np.uint16), np.diff(above, prepend=0))
    return np.float32(side.sign), side.cuts[0], cuts, rungs, low, _BUCKETS / span
