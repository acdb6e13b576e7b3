"""Find each of one axis's labels among another's."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions import (
    are_years,
    as_duration,
    as_seconds,
    calendar_of,
    decoded_text,
    new_years,
    read_labels,
    show_labels,
    try_conversion,
    units_of,
)
from firm_xr.kernels import Array

# Labels often pass through float32, and through a few operations in it.
_ROUNDING = 1e-6
_TIME_ROUNDING = 0.5  # seconds


def find_labels(wanted: xr.Variable, offered: xr.Variable, name: str, *, cyclic: bool) -> Array:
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
            f"{show_labels(read_labels(wanted)[matches > 1][:1])}, which is there twice, so the "
            f"pairing is ambiguous. Keep one of each, as in .drop_duplicates({offered.dims[0]!r})."
        )
    return np.where(matches == 1, np.append(order, -1)[first], -1)


def _are_one_index(wanted: xr.Variable, offered: xr.Variable) -> bool:
    """The usual case, which needs no decoding."""
    pair = wanted, offered
    if not all(isinstance(own, xr.IndexVariable) and own.dtype.kind in "iufMUO" for own in pair):
        return False
    meanings = {(own.dtype, units_of(own), own.attrs.get("calendar")) for own in pair}
    if len(meanings) > 1 or not (index := wanted.to_index()).equals(offered.to_index()):
        return False
    return isinstance(index, pd.MultiIndex) or not index.hasnans  # a missing label pairs with none


def labels_agree(wanted: xr.Variable, offered: xr.Variable, name: str, *, cyclic: bool) -> bool:
    """Whether two coordinates of one shape hold the same labels, position by position."""
    ours, theirs, rounding = _comparable(wanted, offered, name, cyclic)
    same = (ours == theirs) | (pd.isna(ours) & pd.isna(theirs))
    if ours.dtype.kind != "O":
        same |= np.abs(ours - theirs) <= rounding
    return bool(np.all(same))


def _comparable(
    wanted: xr.Variable, offered: xr.Variable, name: str, cyclic: bool
) -> tuple[Array, Array, Any]:
    """Both sets of labels as numbers on one scale, or as objects; and their rounding error."""
    ours, theirs = read_labels(wanted), read_labels(offered)
    durations = as_duration(wanted), as_duration(offered)
    if durations[0] is not None and durations[1] is not None:
        return as_seconds(durations[0]), as_seconds(durations[1]), _TIME_ROUNDING
    if calendar_of(ours) and are_years(theirs, units_of(offered)):
        theirs = new_years(theirs)
    elif calendar_of(theirs) and are_years(ours, units_of(wanted)):
        ours = new_years(ours)
    calendars = calendar_of(ours), calendar_of(theirs)
    if all(calendars):
        if calendars[0] != calendars[1]:
            raise InputError(
                f"The forecast's calendar is {calendars[0]!r} and that of {name} is "
                f"{calendars[1]!r}. Put them on one with .convert_calendar()."
            )
        return as_seconds(ours), as_seconds(theirs), _TIME_ROUNDING
    if ours.dtype.kind not in "iuf" or theirs.dtype.kind not in "iuf":
        ours, theirs = label_keys(ours, theirs)
        return ours, theirs, 0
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


def label_keys(*sides: Array) -> list[Array]:
    """Text for each label. Leading zeros and case count only where they tell two labels apart."""

    def plain(label: Any) -> str | None:
        if label is None or label != label:
            return None
        return (
            f"{label:.15g}" if isinstance(label, float) else str(decoded_text(label)).strip(" \0")
        )

    def loose(text: str) -> str:
        return (text.lstrip("0") or "0") if text.isdigit() else text.casefold()

    spelt = [
        [*map(plain, (s.astype(str) if s.dtype.kind in "mM" else s).ravel().tolist())]
        for s in sides
    ]
    counts = [Counter(loose(text) for text in set(own) if text) for own in spelt]
    strict = {key for own in counts for key, count in own.items() if count > 1}
    return [
        np.array(
            [text if not text or loose(text) in strict else loose(text) for text in own], object
        ).reshape(side.shape)
        for own, side in zip(spelt, sides, strict=True)
    ]
