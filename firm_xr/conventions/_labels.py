"""Read a coordinate's labels however they were stored, and show them in messages.

A coordinate may be lazy, undecoded, zoned or padded bytes. `matching` and the readers need its
labels as plain NumPy dates, durations, numbers or text.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr.conventions.encoding._units import units_of
from firm_xr.conventions.time._clock import calendar_name, calendar_of, seconds_in, to_dates
from firm_xr.conventions.time._epochs import seconds_since_1970, split_epoch
from firm_xr.kernels import Array

_MOST_ENTRIES = 40


def read_labels(coordinate: Any) -> Array:
    """The labels as NumPy values, with times decoded. A lazy coordinate is computed."""
    if coordinate.chunks is not None:
        coordinate = coordinate.compute(scheduler="synchronous")
    if isinstance(coordinate.dtype, pd.DatetimeTZDtype):
        return coordinate.to_index().tz_convert(None).to_numpy()
    values = np.asarray(coordinate.values)
    if values.dtype.kind in "iuf" and has_epoch(coordinate):
        calendar = str(coordinate.attrs.get("calendar", "standard"))
        return to_dates(
            seconds_since_1970(values, coordinate.attrs["units"], calendar), calendar_name(calendar)
        )
    first = values.flat[0] if values.dtype.kind == "O" and values.size else None
    if hasattr(first, "isoformat") and calendar_of(values) is None:
        instants = pd.to_datetime(values.ravel(), utc=True).tz_localize(None)
        return instants.to_numpy().reshape(values.shape)
    return values


def has_epoch(coordinate: Any) -> bool:
    """Whether a coordinate's units count from a date, as "days since 2020-01-01" do."""
    return split_epoch(str(coordinate.attrs.get("units"))) is not None


def is_time(coordinate: Any) -> bool:
    """Whether a coordinate holds dates, decoded or not."""
    if coordinate.dtype.kind == "O" and isinstance(coordinate, xr.Variable) and coordinate.size:
        return coordinate.chunks is None and hasattr(coordinate.values.flat[0], "isoformat")
    return coordinate.dtype.kind == "M" or has_epoch(coordinate)


def show_labels(labels: Array) -> str:
    """The first three labels, for a message."""
    flat = np.ravel(labels)
    if not flat.size:
        return "nothing"
    if flat.dtype.kind in "mM":
        texts = [str(label) for label in pd.Index(flat[:3])]
    else:
        texts = [repr(str(x)) if isinstance(x, str) else str(x) for x in flat[:3]]
    if flat.size > 3:
        texts.append("...")
    return ", ".join(texts)


def show_entries(labels: Array) -> str:
    """Enough of the labels for the user to choose from, and how many more there are."""
    listed = ", ".join(show_labels(label) for label in np.ravel(labels)[:_MOST_ENTRIES])
    return _and_more(listed, labels.size - _MOST_ENTRIES)


def join_first_few(items: Sequence[str], most: int, separator: str = ", ") -> str:
    """The first `most` items joined as text, and how many more there are."""
    return _and_more(separator.join(items[:most]), len(items) - most)


def _and_more(listed: str, more: int) -> str:
    return f"{listed} and {more:,} more" if more > 0 else listed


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
