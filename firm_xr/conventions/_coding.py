"""How stored numbers stand for values: packing, and the ways to mark one as missing."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from firm_xr.kernels import Array, default_fill

PACKING = ("scale_factor", "add_offset")
FILLS = ("_FillValue", "missing_value")
RANGES = ("valid_range", "valid_min", "valid_max")
# The attributes that no longer hold once values are decoded.
CODING = (*PACKING, *FILLS, *RANGES, "_Unsigned", "least_significant_digit")


@dataclass(frozen=True)
class Coding:
    """`fills` and `stored_range` are compared before unpacking, and the others after it."""

    dtype: np.dtype
    scale: float = 1.0
    offset: float = 0.0
    is_unsigned: bool = False
    fills: tuple[Any, ...] = ()
    stored_range: tuple[Any, Any] = (-np.inf, np.inf)
    codes: tuple[float, ...] = ()
    # Half the step between packed values, beyond which a value is not a code but its neighbour.
    reach: float = np.inf
    value_range: tuple[Any, Any] = (-np.inf, np.inf)

    @classmethod
    def of(
        cls, stored: np.dtype, attrs: Mapping[Any, Any], has_default_fill: bool = True
    ) -> Coding:
        """As CF and netCDF4 read it. xarray's decoder ignores ranges and default fills."""
        stored = stored.newbyteorder("=")
        if attrs.keys().isdisjoint(CODING):  # as most coordinates are, in every file
            return cls(
                np.result_type(np.float32, stored), fills=default_fill(stored) * has_default_fill
            )
        packing = [np.ravel(attrs[key]) for key in PACKING if key in attrs]
        is_unsigned = stored.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true"

        def as_stored(number: Any) -> Any:
            """A double -999.9 means the float32 -999.9, and an unsigned byte's -1 means 255."""
            if is_unsigned and -np.inf < number < 0:
                return number + 256**stored.itemsize
            with np.errstate(over="ignore"):
                return stored.type(number) if stored.kind == "f" else number

        fills = [code for key in FILLS for code in _numbers(attrs.get(key)) if code == code]
        if has_default_fill and "_FillValue" not in attrs and not is_unsigned:
            fills += default_fill(stored)
        low, high = (*_numbers(attrs.get("valid_range")), -np.inf, np.inf)[:2]
        limits = (
            (*_numbers(attrs.get("valid_min")), low)[0],
            (*_numbers(attrs.get("valid_max")), high)[0],
        )
        scale, offset = (
            np.ravel(attrs.get(k, n))[0].item() for k, n in zip(PACKING, (1, 0), strict=True)
        )
        dtype = np.result_type(np.float32, stored, *packing)
        coding = cls(dtype, scale, offset, is_unsigned, tuple(map(as_stored, fills)))
        # Some producers give a packed variable's range in physical units, against CF.
        kinds = {np.asarray(attrs[key]).dtype.kind for key in RANGES if key in attrs}
        if packing and stored.kind in "iu" and "f" in kinds:
            return coding._within(*limits, abs(coding.scale) / 2)
        return replace(coding, stored_range=(as_stored(limits[0]), as_stored(limits[1])))

    def after_unpacking(self, dtype: np.dtype) -> Coding:
        """The same rules for values that xarray has already unpacked to `dtype`."""
        if (self.scale, self.offset) == (1, 0):
            return replace(self, dtype=np.result_type(np.float32, dtype), is_unsigned=False)
        low, high = sorted(float(limit) * self.scale + self.offset for limit in self.stored_range)
        codes = tuple(float(fill) * self.scale + self.offset for fill in self.fills)
        reach, dtype = abs(self.scale) / 2, np.result_type(np.float32, dtype)
        rest = Coding(dtype, codes=codes, reach=reach, value_range=self.value_range)
        return rest._within(low, high, reach)

    def also_missing(self, codes: Iterable[float], above: float = np.inf) -> Coding:
        return replace(self, codes=(*self.codes, *codes))._within(-np.inf, above, 0)

    def _within(self, low: float, high: float, slack: float) -> Coding:
        own = self.value_range
        return replace(self, value_range=(max(own[0], low - slack), min(own[1], high + slack)))

    def __call__(self, raw: Array) -> Array:
        """Floats, with NaN where missing. They are `raw` itself if nothing had to change."""
        if self.is_unsigned:
            raw = raw.astype(raw.dtype.newbyteorder("=")).view(f"u{raw.itemsize}")
        values = raw.astype(self.dtype, copy=False)
        if (self.scale, self.offset) != (1, 0):
            values = values * self.dtype.type(self.scale) + self.dtype.type(self.offset)
        masks = [raw == fill for fill in self.fills]
        masks += [np.abs(values - code) <= min(1e-6 * abs(code), self.reach) for code in self.codes]
        for numbers, (low, high) in ((raw, self.stored_range), (values, self.value_range)):
            masks += [numbers < low] if low > -np.inf else []
            masks += [numbers > high] if high < np.inf else []
        for mask in masks:
            if mask.any():
                values = np.where(mask, np.nan, values)
        return np.asarray(values)


def _numbers(attribute: Any) -> list[Any]:
    if not isinstance(attribute, str):
        return [] if attribute is None else np.ravel(attribute).tolist()
    try:
        return [float(word) for word in attribute.replace(",", " ").split()]
    except ValueError:
        return []
