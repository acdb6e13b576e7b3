"""Leave out the values that a variable of quality flags marks, as `missing = "qc=1"` asks.

It takes the data variable and the file's other variables, and gives the data with those values
missing. A flag may have fewer dims than the data, as when it marks a whole station.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions import as_text
from firm_xr.kernels import Array
from firm_xr.readers._source import Source
from firm_xr.readers.named_arrays._array_file import StoredVariable

# A pattern such as * stands for every code but these.
_SOUND = ("", "0", "nan", "ok", "good")


def without_flagged(
    data: StoredVariable, variables: Mapping[str, StoredVariable], source: Source
) -> StoredVariable:
    """The data, with NaN where a flag has a code that the option `missing` gives as NAME=CODE."""
    names = {name.casefold(): name for name in variables}
    declared: dict[str, list[str]] = {}
    for declaration in source.missing:
        name, equals, code = declaration.casefold().partition("=")
        if equals and name in names:
            declared.setdefault(names[name], []).append(code.strip())
    for name, codes in declared.items():
        flag = variables[name]
        for dim in set(flag.dims) - set(data.dims):
            if flag.sizes[dim] != 1:
                raise InputError(
                    f"{source.option('missing')} names {name!r}, whose dim {dim!r} the data lacks."
                )
            flag = flag.at(dim, 0)
        data = _masked(data, flag, codes)
    return data


def _masked(data: StoredVariable, flag: StoredVariable, codes: list[str]) -> StoredVariable:
    def read(key: Any) -> Array:
        part = data[key]
        raw = np.asarray(part.read(...))
        slices = dict(zip(data.dims, () if key is ... else key, strict=False))
        flags = flag[tuple(slices.get(dim, slice(None)) for dim in flag.dims)]
        is_bad = xr.Variable(flag.dims, _has_code(flags, codes)).set_dims(part.sizes).values
        if data.is_text:
            return np.where(is_bad, "", as_text(raw))
        return np.where(is_bad, np.nan, data.coding(raw))

    if data.is_text:
        return replace(data, read=read)
    return replace(data.decoded_by(read), chunk_sizes=data.chunk_sizes)


def _has_code(flag: StoredVariable, codes: list[str]) -> Array:
    """Where a flag has one of the codes: stored values, words of its meanings, or patterns."""
    raw = np.asarray(flag.read(...))
    distinct, where = np.unique(as_text(raw) if flag.is_text else raw, return_inverse=True)

    def is_declared(value: Any) -> bool:
        text = str(value).casefold() if flag.is_text else f"{float(value):.14g}"
        words = [text, *_meanings(value, flag)]
        is_doubtful = not any(word in _SOUND for word in words)
        return any(
            code.removesuffix(".0") in words or (is_doubtful and fnmatchcase(text, code))
            for code in codes
        )

    return np.array([is_declared(value) for value in distinct], bool)[where].reshape(raw.shape)


def _meanings(value: Any, flag: StoredVariable) -> list[str]:
    """The words of CF's `flag_meanings` that apply to a stored value."""
    meanings = str(flag.attrs.get("flag_meanings", "")).casefold().split()
    masks, values = (flag.attrs.get(key) for key in ("flag_masks", "flag_values"))
    if flag.is_text or value != value or (masks is None and values is None):
        return []
    masks, values = (
        np.array(numbers.replace(",", " ").split(), float) if isinstance(numbers, str) else numbers
        for numbers in (masks, values)
    )
    bits = value if masks is None else int(value) & np.asarray(masks, np.int64)
    applies = np.ravel(bits != 0 if values is None else bits == np.asarray(values))
    return [meaning for meaning, is_set in zip(meanings, applies, strict=False) if is_set]
