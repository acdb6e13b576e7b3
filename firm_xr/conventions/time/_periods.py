"""The periods that values cover."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions._pair_keys import distinct_pairs
from firm_xr.conventions.time._clock import show_duration
from firm_xr.conventions.time._field_index import FieldIndex
from firm_xr.kernels import Array

# The key of an array's FieldIndex in its encoding, which arithmetic drops before it goes stale.
PERIODS = "firm_xr_periods"
_PERIOD_IN_NAME = re.compile(r"(?i)_(\d+)hr$|(?:rain|precip).*_(\d+)h$")


def period_in_name(name: Hashable) -> int:
    hours = _PERIOD_IN_NAME.search(str(name))
    return 3600 * int(hours[1] or hours[2]) if hours else 0


def check_periods(stated: Mapping[str, FieldIndex], remedy: str) -> None:
    """Refuse fields that are known to cover different periods up to one time."""
    known = {title: index[index.period > 0] for title, index in stated.items()}
    fields = FieldIndex.joined(list(known.values()))
    distinct_rows, _ = distinct_pairs(fields.valid, fields.period)
    if len(distinct_rows) > len(np.unique(fields.valid)):
        listed = "; ".join(
            f"{title}: {show_periods(own.period)}" for title, own in known.items() if len(own)
        )
        raise InputError(f"The accumulation periods differ ({listed}). {remedy}")


def show_periods(periods: Array) -> str:
    distinct = np.unique(periods[periods > 0])
    return ", ".join(map(show_duration, distinct[:6])) + ", ..." * (len(distinct) > 6)


def stated_index(array: xr.DataArray, records: Any) -> FieldIndex:
    """An array's fields, from its `FieldTimes`, with any periods that its encoding has kept."""
    index, kept = records.index(array.name), array.encoding.get(PERIODS)
    if kept is None:
        return index.with_period(0) if PERIODS in array.encoding else index
    # A selection keeps the encoding of the whole.
    kept, own = kept.distinct(), index if kept.lead_axis else replace(index, lead=0 * index.lead)
    period = np.append(kept.period, 0)[kept.find(own)]
    return index.with_period(period * own.among(kept))
