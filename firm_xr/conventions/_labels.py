"""Read a coordinate's labels, however they were stored."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr.conventions.encoding._units import units_of
from firm_xr.conventions.time._clock import calendar_name, calendar_of, seconds_in, to_dates
from firm_xr.conventions.time._epochs import since_1970, split_epoch
from firm_xr.kernels import Array

_MOST_ENTRIES = 40


def read_labels(coordinate: Any) -> Array:
    """The labels as NumPy values. Pairing needs them now, even when they are lazy."""
    if coordinate.chunks is not None:
        coordinate = coordinate.compute(scheduler="synchronous")
    if isinstance(coordinate.dtype, pd.DatetimeTZDtype):
        return coordinate.to_index().tz_convert(None).to_numpy()
    values = np.asarray(coordinate.values)
    if values.dtype.kind in "iuf" and has_epoch(coordinate):
        calendar = str(coordinate.attrs.get("calendar", "standard"))
        return to_dates(
            since_1970(values, coordinate.attrs["units"], calendar), calendar_name(calendar)
        )
    first = values.flat[0] if values.dtype.kind == "O" and values.size else None
    if hasattr(first, "isoformat") and calendar_of(values) is None:
        instants = pd.to_datetime(values.ravel(), utc=True).tz_localize(None)
        return instants.to_numpy().reshape(values.shape)
    return values


def has_epoch(coordinate: Any) -> bool:
    return split_epoch(str(coordinate.attrs.get("units"))) is not None


def is_time(coordinate: Any) -> bool:
    if coordinate.dtype.kind == "O" and isinstance(coordinate, xr.Variable) and coordinate.size:
        return coordinate.chunks is None and hasattr(coordinate.values.flat[0], "isoformat")
    return coordinate.dtype.kind == "M" or has_epoch(coordinate)


def show_labels(labels: Array) -> str:
    flat = np.ravel(labels)
    if flat.dtype.kind in "mM":
        words = [str(label) for label in pd.Index(flat[:3])]
    else:
        words = [repr(str(x)) if isinstance(x, str) else str(x) for x in flat[:3]]
    return ", ".join(words) + (", ..." if flat.size > 3 else "") if words else "nothing"


def show_entries(labels: Array) -> str:
    """Enough of them to choose from."""
    words = [show_labels(label) for label in np.ravel(labels)[:_MOST_ENTRIES]]
    return ", ".join(words) + f" and {labels.size - len(words):,} more" * (labels.size > len(words))


def abridged(words: Sequence[str], most: int, separator: str = ", ") -> str:
    """The first few, and how many more there are."""
    more = len(words) - most
    return separator.join(words[:most]) + f" and {more:,} more" * (more > 0)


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


def decoded_text(label: Any) -> Any:
    """Bytes as UTF-8, or failing that as Latin-1. Anything else is left as it is."""
    if not isinstance(label, bytes):
        return label
    try:
        return label.decode()
    except UnicodeDecodeError:
        return label.decode("latin-1")


def as_text(values: Array) -> Array:
    """Strings without padding, whether they were stored as text, UTF-8 or Latin-1."""

    def plain(label: Any) -> str:
        return str(decoded_text(label)).split("\0")[0].strip()

    return np.array([plain(x) for x in values.ravel().tolist()], str).reshape(values.shape)
