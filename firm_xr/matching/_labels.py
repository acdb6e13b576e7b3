"""Find each of one axis's labels among another's."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.kernels._numbers import Array
from firm_xr.matching._units import try_conversion, units_of

# Labels often pass through float32, and through a few operations in it.
_ROUNDING = 1e-6
_TIME_ROUNDING = 500_000  # microseconds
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


def positions(wanted: xr.Variable, offered: xr.Variable, name: str, *, cyclic: bool) -> Array:
    """Where each wanted label is in the 1-D `offered`, or -1. `cyclic` is for longitude."""
    if _are_one_index(wanted, offered):
        return np.arange(offered.size)
    ours, theirs, rounding = _comparable(wanted, offered, name, cyclic)
    if ours.shape == theirs.shape and np.array_equal(ours, theirs):
        return np.arange(theirs.size)
    if theirs.dtype.kind == "O":
        codes = pd.factorize(np.concatenate([theirs, ours.ravel()]))[0].astype(float)
        codes[codes < 0] = np.nan
        theirs, ours = codes[: theirs.size], codes[theirs.size :].reshape(ours.shape)
    usable = np.flatnonzero(theirs == theirs)
    order = usable[np.argsort(theirs[usable], kind="stable")]
    ranked = theirs[order]
    tolerance = _tolerance(ours, ranked, rounding)
    first = np.searchsorted(ranked, ours - tolerance, side="left")
    matches = np.searchsorted(ranked, ours + tolerance, side="right") - first
    if (matches > 1).any():
        raise InputError(
            f"{name} has duplicate labels along {offered.dims[0]!r}, such as "
            f"{show(read_labels(wanted)[matches > 1][:1])}, so the pairing is ambiguous. "
            f"Keep one of each, as in .drop_duplicates({offered.dims[0]!r})."
        )
    return np.where(matches == 1, np.append(order, -1)[first], -1)


def _are_one_index(wanted: xr.Variable, offered: xr.Variable) -> bool:
    """The usual case, which needs no decoding."""
    pair = wanted, offered
    if not all(isinstance(own, xr.IndexVariable) and own.dtype.kind in "iufM" for own in pair):
        return False
    meanings = {(own.dtype, units_of(own), own.attrs.get("calendar")) for own in pair}
    return len(meanings) == 1 and bool(np.array_equal(wanted.values, offered.values))


def agree(wanted: xr.Variable, offered: xr.Variable, name: str, *, cyclic: bool) -> bool:
    """Whether two coordinates of one shape hold the same labels, position by position."""
    ours, theirs, rounding = _comparable(wanted, offered, name, cyclic)
    same = (ours == theirs) | (pd.isna(ours) & pd.isna(theirs))
    if ours.dtype.kind != "O":
        same |= np.abs(ours - theirs) <= rounding
    return bool(np.all(same))


def show(labels: Array) -> str:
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


def _comparable(
    wanted: xr.Variable, offered: xr.Variable, name: str, cyclic: bool
) -> tuple[Array, Array, Any]:
    """Both sets of labels as numbers on one scale, or as objects; and their rounding error."""
    ours, theirs = read_labels(wanted), read_labels(offered)
    durations = as_duration(wanted), as_duration(offered)
    if durations[0] is not None and durations[1] is not None:
        return as_microseconds(durations[0]), as_microseconds(durations[1]), _TIME_ROUNDING
    calendars = [
        "standard" if labels.dtype.kind == "M" else standard_calendar(calendar_of(labels))
        for labels in (ours, theirs)
    ]
    if all(calendars):
        if calendars[0] != calendars[1]:
            raise InputError(
                f"The forecast's calendar is {calendars[0]!r} and that of {name} is "
                f"{calendars[1]!r}. Put them on one with .convert_calendar()."
            )
        return as_microseconds(ours), as_microseconds(theirs), _TIME_ROUNDING
    if ours.dtype.kind not in "iuf" or theirs.dtype.kind not in "iuf":
        return _objects(ours), _objects(theirs), 0
    source, target = units_of(offered), units_of(wanted)
    if source and target and not cyclic and (convert := try_conversion(source, target)):
        theirs = theirs if convert == (1, 0) else convert(theirs.astype(np.float64))
    if cyclic:
        # The seam moves just below 0, so that -1e-14 and 0 stay together.
        ours, theirs = ((labels.astype(np.float64) + 1e-3) % 360 for labels in (ours, theirs))
        return ours, theirs, _ROUNDING * 360
    if ours.dtype.kind != "f" and theirs.dtype.kind != "f":
        return ours.astype(np.int64), theirs.astype(np.int64), 0
    ours, theirs = ours.astype(np.float64), theirs.astype(np.float64)
    finite = np.concatenate([labels[np.isfinite(labels)] for labels in (ours, theirs)])
    # Whole numbers are often ids, where a difference of 1 in millions is another station.
    whole = (finite == np.round(finite)).all()
    return ours, theirs, 0 if whole else _ROUNDING * np.abs(finite).max()


def _tolerance(ours: Array, ranked: Array, rounding: Any) -> Any:
    """The rounding error, but well inside the usual step so that neighbours stay apart."""
    for labels in (ranked, np.sort(ours, axis=None)) if rounding else ():
        steps = np.diff(labels)
        steps = steps[steps > rounding * 1e-6]
        if steps.size:
            rounding = min(rounding, np.median(steps) / 5)
    return rounding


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


def _objects(labels: Array) -> Array:
    """Text without its padding, whether it was stored as bytes or as strings."""

    def plain(label: Any) -> Any:
        label = decoded_text(label)
        return label.strip(" \0") if isinstance(label, str) else label

    if labels.dtype.kind in "mM":
        labels = labels.astype(str)
    return np.asarray(np.frompyfunc(plain, 1, 1)(labels), dtype=object)
