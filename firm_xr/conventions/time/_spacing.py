"""How far apart the times of a series are, when it has gaps and extra reports.

Times are whole seconds. Windows, persistence, readers and checks all take a series' step from here.
"""

from __future__ import annotations

import numpy as np

from firm_xr.conventions.time._clock import NO_TIME
from firm_xr.kernels import Array

# So many equal short intervals in a row are a spell with a shorter step, and not extra reports.
_SPELL = 5
# Daylight saving takes up to this much from a step.
CLOCK_CHANGE = 3600


def usual_step(times: Array) -> int:
    """The commonest interval between distinct times, or 1 if there is none.

    A shorter one that is over half as common is preferred, since the longer may be gaps.
    """
    gaps, counts = np.unique(np.diff(np.unique(times[times != NO_TIME])), return_counts=True)
    return int(gaps[2 * counts > counts.max()][0]) if len(gaps) else 1


def step_at_each(times: Array) -> Array:
    """The step at each of some sorted, distinct times: the usual one, or that of a denser spell."""
    usual = usual_step(times)
    gaps = np.diff(times, prepend=times[:1] - usual)
    spell = np.cumsum(np.diff(gaps, prepend=0) != 0)
    is_denser = (gaps < usual) & (np.bincount(spell)[spell] >= _SPELL)
    steps = np.where(is_denser, gaps, usual)
    steps[:1] = steps[:2].min(initial=usual)  # the first has no interval of its own
    return steps


def are_extra(times: Array, steps: Array) -> Array:
    """Which of some sorted, distinct times fall between the regular ones, given their steps.

    Of two that are less than a step apart, the extra one has fewer neighbours at whole steps.
    """
    least = np.where(steps > 2 * CLOCK_CHANGE, steps - CLOCK_CHANGE, steps)
    is_extra = np.zeros(len(times), bool)
    if (np.diff(times) >= least[1:]).all():
        return is_extra
    neighbours = np.sum([np.isin(times + n * steps, times) for n in range(-4, 5)], axis=0)
    while True:
        kept = np.flatnonzero(~is_extra)
        is_close = np.diff(times[kept]) < least[kept[1:]]
        if not is_close.any():
            return is_extra
        earlier, later = kept[:-1][is_close], kept[1:][is_close]
        is_extra[np.where(neighbours[earlier] < neighbours[later], earlier, later)] = True
