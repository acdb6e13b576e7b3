"""Read a coordinate's labels, however they were stored."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr.conventions._units import units_of
from firm_xr.kernels import Array

_STANDARD_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")


def read_labels(coordinate: xr.Variable) -> Array:
    """The labels as NumPy values. Pairing needs them now, even when they are lazy."""
    if coordinate.chunks is not None:
        coordinate = coordinate.compute(scheduler="synchronous")
    if coordinate.dtype.kind in "iuf" and " since " in str(coordinate.attrs.get("units")):
        coordinate = xr.coders.CFDatetimeCoder().decode(coordinate.to_base_variable())
    if isinstance(coordinate.dtype, pd.DatetimeTZDtype):
        return coordinate.to_index().tz_convert(None).to_numpy()
    values = np.asarray(coordinate.values)
    first = values.flat[0] if values.dtype.kind == "O" and values.size else None
    if hasattr(first, "isoformat") and calendar_of(values) is None:
        instants = pd.to_datetime(values.ravel(), utc=True).tz_localize(None)
        return instants.to_numpy().reshape(values.shape)
    return values


def calendar_of(values: Array) -> str | None:
    """The calendar of cftime dates; None for anything else."""
    return getattr(values.flat[0], "calendar", None) if values.size else None


def is_time(coordinate: xr.Variable) -> bool:
    if coordinate.dtype.kind == "O" and coordinate.size and coordinate.chunks is None:
        return hasattr(coordinate.values.flat[0], "isoformat")
    return coordinate.dtype.kind == "M" or " since " in str(coordinate.attrs.get("units"))


def show_labels(labels: Array) -> str:
    flat = np.ravel(labels)
    if flat.dtype.kind in "mM":
        words = [str(label) for label in pd.Index(flat[:3])]
    else:
        words = [repr(str(x)) if isinstance(x, str) else str(x) for x in flat[:3]]
    return ", ".join(words) + (", ..." if flat.size > 3 else "") if words else "nothing"


def as_duration(coordinate: xr.Variable) -> Array | None:
    """Timedeltas, or numbers with units of fixed length, as timedelta64; else None."""
    values = read_labels(coordinate)
    if values.dtype.kind == "m":
        return values
    seconds = seconds_in(units_of(coordinate) or "")
    if seconds is None or values.dtype.kind not in "iuf":
        return None
    # Whole seconds, since a float32 third of a day is 28800.0009 s.
    return np.round(values.astype(np.float64) * seconds).astype("timedelta64[s]")


def seconds_in(units: str) -> float | None:
    """The length of a unit of time, if it has a fixed one."""
    name = units.strip().lower()
    return _SECONDS.get(name, _SECONDS.get(name.removesuffix("s")))


def standard_calendar(name: str | None) -> str | None:
    """One name for the calendars that agree on modern dates."""
    return "standard" if name in _STANDARD_CALENDARS else name


_SECONDS = {
    "nanosecond": 1e-9,
    "microsecond": 1e-6,
    "millisecond": 1e-3,
    **dict.fromkeys(("s", "sec", "second"), 1),
    **dict.fromkeys(("min", "minute"), 60),
    **dict.fromkeys(("h", "hr", "hour"), 3600),
    **dict.fromkeys(("d", "day"), 86_400),
    "pentad": 5 * 86_400,
    "week": 7 * 86_400,
}


def as_microseconds(labels: Array) -> Array:
    if labels.dtype.kind == "O":
        import cftime

        return np.asarray(cftime.date2num(labels, "microseconds since 1970-01-01"), np.float64)
    ticks = labels.astype(f"{labels.dtype.kind}8[us]").astype(np.int64)
    return np.where(np.isnat(labels), np.nan, ticks)


def decoded_text(label: Any) -> Any:
    """Bytes as UTF-8, or failing that as Latin-1. Anything else is left as it is."""
    if not isinstance(label, bytes):
        return label
    try:
        return label.decode()
    except UnicodeDecodeError:
        return label.decode("latin-1")
