"""Reports that cover another period than their neighbours, as when a gauge goes unread."""

from __future__ import annotations

import numpy as np
import pandas as pd

from firm_xr._errors import warn
from firm_xr.conventions import show_duration
from firm_xr.kernels import Array
from firm_xr.readers._source import Source

_DAY = 86_400


def _usual(periods: Array, source: Source) -> int:
    """The one that the user stated, or else the commonest, and the shortest of those."""
    distinct, counts = np.unique(periods[periods > 0], return_counts=True)
    if source.period in distinct.tolist():
        return source.period or 0
    return int(distinct[counts.argmax()]) if len(distinct) else 0


def are_long_totals(periods: Array, source: Source) -> Array:
    """Those of several days among daily ones, or a few that span several usual periods."""
    usual = _usual(periods, source)
    is_long = (periods >= 2 * usual) & (usual > 0) & (source.role == "obs")
    return is_long & (usual == _DAY or is_long.mean() <= 0.25 if len(periods) else False)


def are_odd_periods(periods: Array, ends: Array, source: Source) -> Array:
    """Also those that end with another station's, since one time can have only one period."""
    usual, is_odd = _usual(periods, source), are_long_totals(periods, source)
    distance = pd.Series(np.abs(periods - usual + 0.25)).where((periods > 0) & ~is_odd)
    return is_odd | (distance > distance.groupby(ends).transform("min")).to_numpy()


def warn_of_odd_periods(periods: Array, is_odd: Array, source: Source) -> None:
    usual = show_duration(_usual(periods, source))
    warn(
        f"of the reports in {source.title} cover another period than the usual {usual}, and are "
        f"left out. To score that period instead, give it to {source.option('period')}.",
        number=int(is_odd.sum()),
    )
