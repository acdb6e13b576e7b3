"""Find reports that cover another period than their neighbours, as when a gauge goes unread.

The readers of station series leave them out with a Python warning. Periods are in seconds, with 0
for a report that states none.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from firm_xr._errors import warn
from firm_xr.conventions import DAY, show_duration
from firm_xr.kernels import Array
from firm_xr.readers._source import Source


def _usual_period(periods: Array, source: Source) -> int:
    """The period that the user stated, if any report has it, or else the shortest commonest one."""
    distinct, counts = np.unique(periods[periods > 0], return_counts=True)
    if source.period in distinct.tolist():
        return source.period or 0
    return int(distinct[counts.argmax()]) if len(distinct) else 0


def are_long_totals(periods: Array, source: Source) -> Array:
    """Which observations span several usual periods, if those are days or the long ones few."""
    usual = _usual_period(periods, source)
    if source.role != "obs" or usual == 0:
        return np.zeros(len(periods), bool)
    is_long = periods >= 2 * usual
    if usual == DAY or is_long.mean() <= 0.25:
        return is_long
    return np.zeros(len(periods), bool)


def are_odd_periods(periods: Array, ends: Array, source: Source) -> Array:
    """Which reports are long totals, or end together with one whose period is nearer the usual.

    `ends` holds each report's end time. All stations must share one period at each time.
    """
    usual = _usual_period(periods, source)
    is_long = are_long_totals(periods, source)
    # The quarter second breaks ties in favour of the shorter period.
    distance = pd.Series(np.abs(periods - usual + 0.25)).where((periods > 0) & ~is_long)
    return is_long | (distance > distance.groupby(ends).transform("min")).to_numpy()


def warn_of_odd_periods(periods: Array, is_odd: Array, source: Source) -> None:
    usual = show_duration(_usual_period(periods, source))
    advice = source.advise("period")
    warn(
        f"of the readings in {source.title} cover another period than the usual {usual}, and are "
        f"left out. To score that period instead, give it to {advice}.",
        number=int(is_odd.sum()),
        advice=[advice],
    )
