"""`ValueEncoding`: how a file's stored numbers stand for values.

It reads CF's attributes for packing and for missing values, and turns raw numbers into floats with
NaN. The readers of files and `decode_array`, for a notebook's arrays, share it.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from firm_xr._errors import warn
from firm_xr.kernels import Array, default_fill, is_present

PACKING = ("scale_factor", "add_offset")
FILLS = ("_FillValue", "missing_value")
RANGES = ("valid_range", "valid_min", "valid_max")
# How netCDF-C, NCO and CF name the digits or bits that quantizing kept. CF's may be of any kind.
GROOMED_DIGITS = (
    "_QuantizeBitGroomNumberOfSignificantDigits",
    "QuantizeBitGroomNumberOfSignificantDigits",
    "number_of_significant_digits",
    "quantization_nsd",
)
GRANULAR_DIGITS = (
    "_QuantizeGranularBitRoundNumberOfSignificantDigits",
    "QuantizeGranularBitRoundNumberOfSignificantDigits",
    "quantization_nsd",
)
ROUNDED_BITS = (
    "_QuantizeBitRoundNumberOfSignificantBits",
    "QuantizeBitRoundNumberOfSignificantBits",
    "quantization_nsb",
)
QUANTIZING = (*GROOMED_DIGITS, *GRANULAR_DIGITS, *ROUNDED_BITS)
# The attributes that no longer hold once values are decoded.
CODING_ATTRIBUTES = (*PACKING, *FILLS, *RANGES, *QUANTIZING, "_Unsigned", "least_significant_digit")


@dataclass(frozen=True)
class ValueEncoding:
    """The rules for one variable's packing and missing values. Call it on raw numbers to decode."""

    # The float type of the decoded values.
    dtype: np.dtype
    scale: float = 1.0
    offset: float = 0.0
    # Whether `_Unsigned` says to read signed integers as unsigned, or the reverse.
    swaps_sign: bool = False
    # A number is missing if, before unpacking, it is among `fills` or outside `stored_range`.
    fills: tuple[Any, ...] = ()
    stored_range: tuple[Any, Any] = (-np.inf, np.inf)
    # So is one that, after unpacking, is among `codes` or outside `value_range`.
    codes: tuple[float, ...] = ()
    # Half the step between packed values, beyond which a value is not a code but its neighbour.
    reach: float = np.inf
    value_range: tuple[Any, Any] = (-np.inf, np.inf)
    # The significant digits that granular rounding kept, or 0 if it was not used.
    digits: int = 0

    @classmethod
    def of(
        cls, stored: np.dtype, attrs: Mapping[Any, Any], has_default_fill: bool = True
    ) -> ValueEncoding:
        """Read a variable's attributes as CF and netCDF4 do.

        xarray's decoder differs, since it ignores valid ranges and default fills.
        """
        stored = stored.newbyteorder("=")
        if attrs.keys().isdisjoint(CODING_ATTRIBUTES):  # as most coordinates are, in every file
            default_fills = default_fill(stored) if has_default_fill else ()
            return cls(np.result_type(np.float32, stored), fills=default_fills)
        packing = [np.ravel(attrs[key]) for key in PACKING if key in attrs]
        unsigned = str(attrs.get("_Unsigned")).lower()
        swaps_sign = (stored.kind, unsigned) in (("i", "true"), ("u", "false"))
        span = 256**stored.itemsize

        def as_stored(number: Any) -> Any:
            """A double -999.9 means the float32 -999.9, and an unsigned byte's -1 means 255."""
            if swaps_sign and stored.kind == "i" and -span / 2 <= number < 0:
                return number + span
            if swaps_sign and stored.kind == "u" and span / 2 <= number < span:
                return number - span
            with np.errstate(over="ignore"):
                return stored.type(number) if stored.kind == "f" else number

        fills = [code for key in FILLS for code in _numbers(attrs.get(key)) if code == code]
        if has_default_fill and "_FillValue" not in attrs and not swaps_sign:
            fills += default_fill(stored)
        low, high = _valid_limits(attrs)
        scale = np.ravel(attrs.get("scale_factor", 1))[0].item()
        offset = np.ravel(attrs.get("add_offset", 0))[0].item()
        dtype = np.result_type(np.float32, stored, *packing)
        coding = cls(
            dtype,
            scale,
            offset,
            swaps_sign,
            tuple(map(as_stored, fills)),
            digits=digits_kept(attrs, GRANULAR_DIGITS),
        )
        # Some producers give a packed variable's range in physical units, against CF.
        kinds = {np.asarray(attrs[key]).dtype.kind for key in RANGES if key in attrs}
        if packing and stored.kind in "iu" and "f" in kinds:
            return coding._within(low, high, abs(coding.scale) / 2)
        return replace(coding, stored_range=(as_stored(low), as_stored(high)))

    def after_unpacking(self, dtype: np.dtype) -> ValueEncoding:
        """The same rules for values that xarray has already unpacked to `dtype`."""
        if (self.scale, self.offset) == (1, 0):
            return replace(self, dtype=np.result_type(np.float32, dtype), swaps_sign=False)
        low, high = sorted(float(limit) * self.scale + self.offset for limit in self.stored_range)
        codes = tuple(float(fill) * self.scale + self.offset for fill in self.fills)
        reach = abs(self.scale) / 2
        dtype = np.result_type(np.float32, dtype)
        rest = ValueEncoding(dtype, codes=codes, reach=reach, value_range=self.value_range)
        return rest._within(low, high, reach)

    def also_missing(self, codes: Sequence[float], above: float = np.inf) -> ValueEncoding:
        """Add values that mean missing after unpacking: these codes, and all over `above`."""
        if not codes and above == np.inf:  # as for most files
            return self
        return replace(self, codes=(*self.codes, *codes))._within(-np.inf, above, 0)

    def _within(self, low: float, high: float, slack: float) -> ValueEncoding:
        """Narrow `value_range` to these limits, give or take `slack`."""
        least, most = self.value_range
        return replace(self, value_range=(max(least, low - slack), min(most, high + slack)))

    def __call__(self, raw: Array) -> Array:
        """Decode to floats, with NaN where missing. It is `raw` itself if nothing changes."""
        if self.swaps_sign:
            kind = "u" if raw.dtype.kind == "i" else "i"
            raw = raw.astype(raw.dtype.newbyteorder("=")).view(f"{kind}{raw.itemsize}")
        values = raw.astype(self.dtype, copy=False)
        if (self.scale, self.offset) != (1, 0):
            values = values * self.dtype.type(self.scale) + self.dtype.type(self.offset)
        if self.digits:
            values = _in_decimal(values, self.digits)
        masks = [raw == fill for fill in self.fills]
        masks += [np.abs(values - code) <= min(1e-6 * abs(code), self.reach) for code in self.codes]
        for numbers, (low, high) in ((raw, self.stored_range), (values, self.value_range)):
            if low > -np.inf:
                masks.append(numbers < low)
            if high < np.inf:
                masks.append(numbers > high)
        for mask in masks:
            if mask.any():
                values = np.where(mask, np.nan, values)
        return np.asarray(values)


def _valid_limits(attrs: Mapping[Any, Any]) -> tuple[Any, Any]:
    """The least and greatest valid numbers. `valid_min` and `valid_max` overrule `valid_range`."""
    low, high = -np.inf, np.inf
    stated = _numbers(attrs.get("valid_range"))
    if len(stated) >= 2:
        low, high = stated[:2]
    elif stated:
        warn(
            f"A valid_range has only one number ({stated[0]:g}), and is not used. If that is a "
            "limit, state it as valid_min or valid_max."
        )
    if least := _numbers(attrs.get("valid_min")):
        low = least[0]
    if most := _numbers(attrs.get("valid_max")):
        high = most[0]
    return low, high


def digits_kept(attrs: Mapping[Any, Any], keys: tuple[str, ...]) -> int:
    """The digits or bits that the first of these attributes gives, or 0."""
    return next((int(n) for key in keys for n in _numbers(attrs.get(key))), 0)


def _in_decimal(values: Array, digits: int) -> Array:
    """Undo granular rounding, whose error jumps at each power of ten and so fits no tolerance."""
    with np.errstate(all="ignore"):
        exact = values.astype(np.float64)
        step = 10 ** (np.floor(np.log10(np.abs(exact))) + 1 - digits)
        # Arithmetic may have left the attribute stale, and the values off the binary steps.
        is_rounded = (exact % 2 ** np.floor(np.log2(step)) == 0) & is_present(values)
        return np.where(is_rounded, np.round(exact / step) * step, exact).astype(values.dtype)


def _numbers(attribute: Any) -> list[Any]:
    """The numbers in an attribute, be it absent, a scalar, an array or text."""
    if not isinstance(attribute, str):
        return [] if attribute is None else np.ravel(attribute).tolist()
    try:
        return [float(word) for word in attribute.replace(",", " ").split()]
    except ValueError:
        return []
