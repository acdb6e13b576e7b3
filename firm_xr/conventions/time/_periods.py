"""The periods that values cover, such as the 24 hours of a daily total.

It finds them in a variable's name or an array's encoding, and checks that forecasts and
observations agree on them before they are paired.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions._pair_keys import distinct_pairs
from firm_xr.conventions.time._clock import show_duration
from firm_xr.conventions.time._field_index import FieldIndex
from firm_xr.kernels import Array
from firm_xr.options import Advice

# The key of an array's FieldIndex in its encoding. Arithmetic drops it, so it cannot go stale.
PERIODS_KEY = "firm_xr_periods"
_PERIOD_IN_NAME = re.compile(r"(?i)_(\d+)hr$|(?:rain|precip).*_(\d+)h$")


def period_in_name(name: Hashable) -> int:
    """The seconds that a name such as "precip_24h" states, or 0 if it states none."""
    hours = _PERIOD_IN_NAME.search(str(name))
    return 3600 * int(hours[1] or hours[2]) if hours else 0


def check_periods(
    stated: Mapping[str, FieldIndex], remedy: str, advice: Iterable[Advice] = ()
) -> None:
    """Refuse inputs whose fields cover different periods up to one valid time.

    `stated` is keyed by what messages call each input.
    """
    known = {title: index[index.period > 0] for title, index in stated.items()}
    fields = FieldIndex.joined(list(known.values()))
    distinct_rows, _ = distinct_pairs(fields.valid, fields.period)
    if len(distinct_rows) > len(np.unique(fields.valid)):
        listed = "; ".join(
            f"{title}: {show_periods(index.period)}" for title, index in known.items() if len(index)
        )
        raise InputError(f"The accumulation periods differ ({listed}). {remedy}", advice=advice)


def show_periods(periods: Array) -> str:
    """The first few distinct periods, for a message."""
    distinct = np.unique(periods[periods > 0])
    text = ", ".join(map(show_duration, distinct[:6]))
    return f"{text}, ..." if len(distinct) > 6 else text


def stated_index(array: xr.DataArray, times: Any) -> FieldIndex:
    """An array's fields, from its `FieldTimes`, with any periods that its encoding has kept."""
    index = times.index(array.name)
    kept = array.encoding.get(PERIODS_KEY)
    if kept is None:
        return index.with_period(0) if PERIODS_KEY in array.encoding else index
    # A selection keeps the encoding of the whole.
    kept = kept.distinct()
    wanted = index if kept.lead_axis else replace(index, lead=np.zeros_like(index.lead))
    period = np.append(kept.period, 0)[kept.find(wanted)]
    return index.with_period(np.where(wanted.among(kept), period, 0))
