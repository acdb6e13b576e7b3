"""Decide when a value is on a threshold, given how precisely it was stored.

float32 0.2 is not exactly 0.2, but it must tie with a threshold of 0.2. `StoragePrecision` is the
error that stored values may carry. From it `cuts_for` makes cuts: thresholds moved just past that
error, so that the kernels can answer "beyond the threshold?" with one plain comparison.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from firm_xr.conventions.encoding._units import Conversion
from firm_xr.conventions.encoding._value_encoding import GROOMED_DIGITS, ROUNDED_BITS, digits_kept
from firm_xr.kernels import DOUBLE_TOLERANCE, Array, finite_size, relative_tolerance, working_type
from firm_xr.service import Comparison

# The key of a StoragePrecision in the encoding of an array that firm-xr has made.
STORAGE = "firm_xr_storage"
# Above this many, a search among the thresholds beats a comparison with each.
_FEW_THRESHOLDS = 30


class ThresholdEdges(NamedTuple):
    """Thresholds on the leading axis, and how far from each a value still ties with it."""

    values: Array
    ties: Array


@dataclass(frozen=True)
class StoragePrecision:
    """The error that an array's values may carry from the way they were stored."""

    relative: float = DOUBLE_TOLERANCE
    absolute: float = 0.0

    @classmethod
    def of(cls, array: xr.DataArray | xr.Variable) -> StoragePrecision:
        # A file of pairs states it in an attribute, since an encoding is not saved.
        stated = {STORAGE: array.attrs[STORAGE]} if STORAGE in array.attrs else {}
        return cls.of_encoding(array.dtype, {**stated, **array.encoding})

    @classmethod
    def of_encoding(cls, dtype: np.dtype, encoding: Mapping[Any, Any]) -> StoragePrecision:
        """The error that follows from the dtypes, packing and quantizing in an encoding."""
        if STORAGE in encoding:
            return cls(*map(float, encoding[STORAGE]))
        scale, offset = encoding.get("scale_factor"), encoding.get("add_offset")
        stored = encoding.get("dtype", dtype)
        dtypes = [dtype, stored]
        dtypes += [np.asarray(term).dtype for term in (scale, offset) if term is not None]
        relative = max(map(relative_tolerance, dtypes))
        # Unpacking subtracts numbers of the offset's size, and keeps their rounding error.
        absolute = 0.0 if offset is None else relative * abs(np.asarray(offset).item())
        if scale is not None and np.dtype(stored).kind in "iu":
            step = abs(np.asarray(scale).item())
            # A round step such as 0.1 stores readings exactly. Any other has rounded them.
            if not has_few_digits(np.asarray(step), 3, 1e-6):
                absolute += step / 2
        if digits := digits_kept(encoding, GROOMED_DIGITS):
            relative += 2.0 ** -(math.ceil(digits * math.log2(10)) + 1)
        if bits := digits_kept(encoding, ROUNDED_BITS):
            relative += 2.0 ** -(bits + 1)
        # With 0 digits the step is 1, which is round and so adds no error.
        if digits := digits_kept(encoding, ("least_significant_digit",)):
            absolute += 0.5 / 2 ** math.ceil(digits * math.log2(10))
        return cls(relative, absolute)

    @classmethod
    def coarsest(cls, storages: Iterable[StoragePrecision]) -> StoragePrecision:
        """A precision that allows for the error of any of these."""
        storages = list(storages)
        return cls(max(s.relative for s in storages), max(s.absolute for s in storages))

    @property
    def encoding(self) -> dict[str, Any]:
        """An encoding that states this precision, for an array made from others."""
        return {STORAGE: (self.relative, self.absolute)}

    def of_differences(self, scale: float = 1.0) -> StoragePrecision:
        """The precision of differences of running totals, which may be a hundred times larger."""
        return StoragePrecision(100 * self.relative, 2 * scale * self.absolute)

    def error(self, values: Array) -> Array:
        """How far each of these values may be from what was meant."""
        return self.relative * finite_size(values) + self.absolute


@dataclass(frozen=True)
class ValueScale:
    """How one array's numbers relate to the service's: their units and their storage."""

    from_service: Conversion
    storage: StoragePrecision

    def edges(self, thresholds: ThresholdEdges) -> ThresholdEdges:
        """The thresholds in this array's units."""
        factor, offset = self.from_service
        values = self.from_service(thresholds.values)
        inherited = thresholds.ties * factor + DOUBLE_TOLERANCE * abs(offset)
        return ThresholdEdges(values, np.maximum(self.storage.error(values), inherited))


def cuts_for(edges: ThresholdEdges, comparison: Comparison, dtype: np.dtype) -> Array:
    """Cuts in the data's own precision, such that an event is sign * value > cut."""
    signed = comparison.sign * edges.values
    exact = (
        np.nextafter(signed - edges.ties, -np.inf) if comparison.inclusive else signed + edges.ties
    )
    precision = working_type(dtype)
    with np.errstate(over="ignore", under="ignore"):
        cuts = exact.astype(precision)
        return np.nextafter(cuts, precision(-np.inf), out=cuts, where=cuts > exact)


def has_few_digits(values: Array, digits: int, tolerance: float = DOUBLE_TOLERANCE) -> Array:
    """Whether each value is a decimal of at most so many significant digits."""
    with np.errstate(all="ignore"):
        scaled = values / 10 ** (np.floor(np.log10(np.abs(values))) + 1 - digits)
        return np.abs(scaled - np.round(scaled)) <= tolerance * np.abs(scaled)


def _widened_twins(edges: ThresholdEdges) -> Array:
    """What each short decimal threshold becomes after a trip through float32, else NaN."""
    with np.errstate(over="ignore", invalid="ignore"):
        twins = edges.values.astype(np.float32).astype(np.float64)
        moved = np.abs(twins - edges.values) > edges.ties
    if moved.any():
        moved &= has_few_digits(edges.values, 6)
    return np.where(moved, twins, np.nan)


def snap_widened(values: Array, edges: ThresholdEdges) -> Array:
    """Put float32 0.2 back on the threshold 0.2 after someone has cast it to float64."""
    if values.dtype.kind != "f" or values.dtype.itemsize != 8:
        return values
    twins = _widened_twins(edges)
    moved = ~np.isnan(twins)
    if twins.size == len(twins) and moved.sum() > _FEW_THRESHOLDS:
        order = np.argsort(twins[moved])
        ranked, exact = twins[moved][order], edges.values[moved][order]
        nearest = np.minimum(np.searchsorted(ranked, values), len(ranked) - 1)
        return np.where(ranked[nearest] == values, exact[nearest], values)
    for twin, edge in zip(twins, edges.values, strict=True):
        if not np.isnan(twin).all() and (widened := values == twin).any():
            values = np.where(widened, edge, values)
    return values
