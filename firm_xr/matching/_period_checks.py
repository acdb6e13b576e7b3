"""Check that the arrays of a notebook cover the same periods, as a job checks its files.

A forecast of 24-hour totals must not be scored against 6-hour totals that end at the same time.
Scoring calls `match_periods` before it pairs its arguments.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import xarray as xr

from firm_xr._errors import warn
from firm_xr.conventions import (
    PERIODS_KEY,
    FieldIndex,
    FieldTimes,
    TimeCoordinates,
    check_periods,
    period_in_name,
)


def match_periods(arrays: Mapping[str, xr.DataArray]) -> None:
    """Refuse arrays that state different periods, and warn of those that lost their bounds.

    `arrays` is keyed by the name to use in messages.
    """
    stating = {name: array for name, array in arrays.items() if _states_periods(array)}
    if len(stating) > 1:
        check_periods(
            {name: _periods_of(array, name) for name, array in stating.items()},
            "Bring them to one period. If you have, rename the array or drop its start_time, "
            "whichever still says otherwise.",
        )
    _warn_of_lost_bounds(arrays)


def _warn_of_lost_bounds(arrays: Mapping[str, xr.DataArray]) -> None:
    times = {name: _time_without_its_bounds(array) for name, array in arrays.items()}
    lost = {name: time for name, time in times.items() if time is not None}
    # Arrays that have the same times, and all had bounds, come from files that were written alike.
    first = next(iter(lost.values()), None)
    if len(lost) == len(arrays) and all(time.equals(first) for time in lost.values()):
        return
    for name in lost:
        warn(
            f"The times of {name} have bounds, which a DataArray cannot hold, so each is taken "
            "to end its period. To use the bounds, pass the Dataset or fx.open_archive(path). "
            "To confirm the times, delete their `bounds` attribute."
        )


def _states_periods(array: xr.DataArray) -> bool:
    if PERIODS_KEY in array.encoding:
        return array.encoding[PERIODS_KEY] is not None
    return "start_time" in array.coords or period_in_name(array.name) > 0


def _periods_of(array: xr.DataArray, name: str) -> FieldIndex:
    timing = TimeCoordinates.of(array, name).completed(array.dims)
    if not timing.is_known:
        timing = replace(timing, run=None)
    index = FieldTimes.of(array, timing).index(array.name)
    # A selection keeps the encoding of the whole.
    whole = array.encoding.get(PERIODS_KEY)
    return index if whole is None else whole[whole.among(index)]


def _time_without_its_bounds(array: xr.DataArray) -> xr.Variable | None:
    """The valid time, if it names bounds that were left behind in a Dataset."""
    for name, coordinate in array.coords.variables.items():
        has_bounds = "bounds" in coordinate.attrs or "bounds" in coordinate.encoding
        if (
            has_bounds
            and PERIODS_KEY not in array.encoding
            and name == TimeCoordinates.of(array).valid
        ):
            return coordinate
    return None
