"""When a job's newest observation and forecasts are from.

The job key `last` scores a period that ends at the newest observation, and the report states these
times so that a stalled feed shows. All are in seconds from 1970.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from firm_xr._errors import InputError, capture_warnings
from firm_xr.kernels import Array, is_present
from firm_xr.sources import FieldSource, IssuedWarnings
from firm_xr.transforms import BLOCK_BYTES


def newest_listed(obs: FieldSource) -> int:
    """The newest time that the observations list, whether or not it has any value."""
    return int((obs.stored.index if obs.stored else obs.offered).valid.max())


def newest_observed(obs: FieldSource, end: float, place_count: int, skip_bad: bool) -> int:
    """The newest time up to `end` with an observed value, found by reading back from the last.

    A file may list times that are still to come, as a year's file or a table of pairs does.
    """
    offered = obs.offered
    times = np.unique(offered.valid[offered.valid <= end])[::-1]
    most_at_once = max(1, BLOCK_BYTES // (8 * place_count))
    done = 0
    while done < len(times):
        batch = times[done : done + min(max(done, 1), most_at_once)]
        wanted = offered[np.isin(offered.valid, batch)]
        with capture_warnings():  # scoring reads them again, and warns then
            values = obs.request(wanted).fetch({} if skip_bad else None).values
        has_value = _is_given(values).reshape(len(wanted), -1).any(axis=1)
        if has_value.any():
            newest = int(wanted.valid[has_value].max())
            # Reports may go on into a window that is not yet complete.
            return int(min(max(newest, newest_listed(obs)), end)) if newest == times[0] else newest
        done += len(batch)
    raise InputError(
        "The observations have no value within the job's dates, so there is no newest one for "
        "`last` to count back from."
    )


def _is_given(values: Array) -> Array:
    if values.dtype.kind in "OUS":  # labels of categories
        return np.asarray(pd.notna(values) & (values != ""))
    return is_present(values)


def newest_forecast(system: FieldSource) -> tuple[int, bool] | None:
    """The time of a system's newest forecast, and whether it is that of its issue.

    It is the valid time if the issue is unknown. Persistence has none.
    """
    if isinstance(system, IssuedWarnings):
        return None if system.newest_message is None else (system.newest_message, True)
    if not system.stored:
        return None
    index = system.stored.index
    has_runs = index.lead_axis is not None and index.lead_axis.measured_in != "labels"
    return int(index.run.max()), has_runs
