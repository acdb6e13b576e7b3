"""The one way into ecCodes, which decodes a GRIB message's keys (its metadata) and its values."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from firm_xr._errors import require
from firm_xr.kernels import Array

# The marker that ecCodes is told to use for missing values. Its default, 9999, may be real data.
_MISSING = 2.0**126


class EccodesHandle:
    """A message that ecCodes has open, whose keys are looked up as in a dict. Use it in `with`.

    Opening a handle and looking up a parameter's name are both far slower than scanning the file.
    """

    def __init__(self, message: bytes) -> None:
        self._codes = require("eccodes", "grib", "A GRIB file")
        self._handle = self._codes.codes_new_from_message(message)

    def __enter__(self) -> EccodesHandle:
        return self

    def __exit__(self, *error: object) -> None:
        self._codes.codes_release(self._handle)

    def __getitem__(self, key: str) -> Any:
        """A key that must be there."""
        return self._codes.codes_get(self._handle, key)

    def __setitem__(self, key: str, value: object) -> None:
        self._codes.codes_set(self._handle, key, value)

    def get(self, key: str, kind: type = int) -> Any:
        """A key's value, or None if the message has no such key or none of that type."""
        with suppress(self._codes.CodesInternalError):
            if self._codes.codes_is_defined(self._handle, key):
                return self._codes.codes_get(self._handle, key, kind)
        return None

    def text(self, key: str) -> str | None:
        """A key's value as text, or None if the message or ecCodes' tables lack it."""
        return None if (text := self.get(key, str)) in ("unknown", "~", "") else text

    def spellings(self, key: str) -> list[Any]:
        """A key's value as text and, if it has one, as a number. It is empty for no such key."""
        if (text := self.get(key, str)) is None:
            return []
        # ecCodes reads text such as the step range 0-6 as a number too.
        is_text = self._codes.codes_get_native_type(self._handle, key) is str
        if is_text and not text.isalpha():
            return [text]
        number = self.get(key, int if is_text else float)
        return [text] if number is None else [text, number]

    def is_missing(self, key: str) -> bool:
        return bool(self._codes.codes_is_missing(self._handle, key))

    def array(self, key: str, kind: type = float) -> Array:
        return np.asarray(self._codes.codes_get_array(self._handle, key, kind))

    def coded_keys(self) -> list[str]:
        """The keys that stand for bytes of the message, as against those that ecCodes computes."""
        codes = self._codes
        names = []
        iterator = codes.codes_keys_iterator_new(self._handle)
        codes.codes_skip_computed(iterator)
        while codes.codes_keys_iterator_next(iterator):
            names.append(codes.codes_keys_iterator_get_name(iterator))
        codes.codes_keys_iterator_delete(iterator)
        return names

    def values(self) -> Array:
        """The field's values in the order that they are stored, with NaN where missing."""
        self["missingValue"] = _MISSING
        values = self.array("values").astype(np.float32)
        values[values == _MISSING] = np.nan
        return values
