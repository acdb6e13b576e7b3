"""Find each of one coordinate's labels among another's.

Labels are the same if they differ only by float rounding, units, longitude convention, padding,
case or leading zeros. All pairing of dims and stations comes down to `find_labels`. Throughout,
`wanted` holds the labels to look up, and `offered` is the coordinate that is searched.
"""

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
    wanted_keys, offered_keys, rounding = _comparable(wanted, offered, name, cyclic)
    if wanted_keys.shape == offered_keys.shape and np.array_equal(wanted_keys, offered_keys):
        return np.arange(offered_keys.size)
    if (
        offered_keys.dtype.kind == "O"
    ):  # number the texts, so that they can be searched as numbers are
        codes = pd.factorize(np.concatenate([offered_keys, wanted_keys.ravel()]))[0].astype(float)
        codes[codes < 0] = np.nan
        offered_keys, wanted_keys = (
            codes[: offered_keys.size],
            codes[offered_keys.size :].reshape(wanted_keys.shape),
        )
    usable = np.flatnonzero(offered_keys == offered_keys)
    order = usable[np.argsort(offered_keys[usable], kind="stable")]
    ranked = offered_keys[order]
    tolerance = _tolerance(wanted_keys, ranked, rounding)
    first = np.searchsorted(ranked, wanted_keys - tolerance, side="left")
    matches = np.searchsorted(ranked, wanted_keys + tolerance, side="right") - first
    if (matches > 1).any():
        raise InputError(
            f"{name} has duplicate labels along {offered.dims[0]!r}, such as "
            f"{show_labels(read_labels(wanted)[matches > 1][:1])}, which is there twice, so the "
            f"pairing is ambiguous. Keep one of each, as in .drop_duplicates({offered.dims[0]!r})."
        )
    return np.where(matches == 1, np.append(order, -1)[first], -1)


def _are_one_index(wanted: xr.Variable, offered: xr.Variable) -> bool:
    """Whether both are the same index, which is the usual case and needs no decoding."""
    pair = wanted, offered
    if not all(isinstance(side, xr.IndexVariable) and side.dtype.kind in "iufMUO" for side in pair):
        return False
    meanings = {(side.dtype, units_of(side), side.attrs.get("calendar")) for side in pair}
    if len(meanings) > 1 or not (index := wanted.to_index()).equals(offered.to_index()):
        return False
    return isinstance(index, pd.MultiIndex) or not index.hasnans  # a missing label pairs with none


def labels_agree(wanted: xr.Variable, offered: xr.Variable, name: str, *, cyclic: bool) -> bool:
    """Whether two coordinates of one shape hold the same labels, position by position."""
    wanted_keys, offered_keys, rounding = _comparable(wanted, offered, name, cyclic)
    same = (wanted_keys == offered_keys) | (pd.isna(wanted_keys) & pd.isna(offered_keys))
    if wanted_keys.dtype.kind != "O":
        same |= np.abs(wanted_keys - offered_keys) <= rounding
    return bool(np.all(same))


def _comparable(
    wanted: xr.Variable, offered: xr.Variable, name: str, cyclic: bool
) -> tuple[Array, Array, Any]:
    """Both sets of labels as numbers on one scale, or as objects; and their rounding error."""
    wanted_keys, offered_keys = read_labels(wanted), read_labels(offered)
    durations = as_duration(wanted), as_duration(offered)
    if durations[0] is not None and durations[1] is not None:
        return as_seconds(durations[0]), as_seconds(durations[1]), _TIME_ROUNDING
    if calendar_of(wanted_keys) and are_years(offered_keys, units_of(offered)):
        offered_keys = new_years(offered_keys)
    elif calendar_of(offered_keys) and are_years(wanted_keys, units_of(wanted)):
        wanted_keys = new_years(wanted_keys)
    calendars = calendar_of(wanted_keys), calendar_of(offered_keys)
    if all(calendars):
        if calendars[0] != calendars[1]:
            raise InputError(
                f"The forecast's calendar is {calendars[0]!r} and that of {name} is "
                f"{calendars[1]!r}. Put them on one with .convert_calendar()."
            )
        return as_seconds(wanted_keys), as_seconds(offered_keys), _TIME_ROUNDING
    if wanted_keys.dtype.kind not in "iuf" or offered_keys.dtype.kind not in "iuf":
        wanted_keys, offered_keys = label_keys(wanted_keys, offered_keys)
        return wanted_keys, offered_keys, 0
    source, target = units_of(offered), units_of(wanted)
    if source and target and not cyclic and (convert := try_conversion(source, target)):
        offered_keys = (
            offered_keys if convert == (1, 0) else convert(offered_keys.astype(np.float64))
        )
    if cyclic:
        # The seam moves just below 0, so that -1e-14 and 0 stay together.
        wanted_keys, offered_keys = (
            (labels.astype(np.float64) + 1e-3) % 360 for labels in (wanted_keys, offered_keys)
        )
        return wanted_keys, offered_keys, _ROUNDING * 360
    if wanted_keys.dtype.kind != "f" and offered_keys.dtype.kind != "f":
        return wanted_keys.astype(np.int64), offered_keys.astype(np.int64), 0
    wanted_keys, offered_keys = wanted_keys.astype(np.float64), offered_keys.astype(np.float64)
    finite = np.concatenate([labels[np.isfinite(labels)] for labels in (wanted_keys, offered_keys)])
    # Whole numbers are often ids, where a difference of 1 in millions is another station.
    whole = (finite == np.round(finite)).all()
    return wanted_keys, offered_keys, 0 if whole else _ROUNDING * np.abs(finite).max()


def _tolerance(wanted_keys: Array, ranked: Array, rounding: Any) -> Any:
    """The rounding error, kept well inside the usual step so that neighbours stay apart."""
    if not rounding:
        return 0
    for labels in (ranked, np.sort(wanted_keys, axis=None)):
        steps = np.diff(labels)
        steps = steps[steps > rounding * 1e-6]
        if steps.size:
            rounding = min(rounding, np.median(steps) / 5)
    return rounding


def label_keys(*sides: Array) -> list[Array]:
    """For each array of labels, text keys to compare them by, with None for a missing label.

    Leading zeros and case count only where they tell two labels of one array apart.
    """

    def plain(label: Any) -> str | None:
        if label is None or label != label:
            return None
        if isinstance(label, float):
            return f"{label:.15g}"
        return str(decoded_text(label)).strip(" \0")

    def loose(text: str) -> str:
        return (text.lstrip("0") or "0") if text.isdigit() else text.casefold()

    texts_by_side = []
    ambiguous = set()
    for side in sides:
        labels = side.astype(str) if side.dtype.kind in "mM" else side
        texts = [plain(label) for label in labels.ravel().tolist()]
        counts = Counter(loose(text) for text in set(texts) if text)
        ambiguous |= {key for key, count in counts.items() if count > 1}
        texts_by_side.append(texts)

    keys_by_side = []
    for side, texts in zip(sides, texts_by_side, strict=True):
        keys = [text if not text or loose(text) in ambiguous else loose(text) for text in texts]
        keys_by_side.append(np.array(keys, object).reshape(side.shape))
    return keys_by_side
