"""Fixed ladders of cuts, which depend only on the service and on what ranks the forecasts."""

from __future__ import annotations

import math
from itertools import count
from typing import NamedTuple

import numpy as np
import xarray as xr

from firm_xr.conventions import conversion, spelling, units_of
from firm_xr.design._ranking import RankedBy, own_cuts, sign_of
from firm_xr.kernels import Array, as_float64
from firm_xr.service import Service

# Besides the service's own.
_CUTS = 100
_TEMPERATURES = ("K", "degC", "degF")
# The size of a threshold says nothing of a temperature, nor does a threshold of 0 of anything.
_USUAL_SIZE = 5.0
# How many sizes a ladder reaches to the mild side of the thresholds, and to the severe side.
_REACH = (2, 5)


class Ladder(NamedTuple):
    """Signed, ascending `cuts` by threshold. The first is -inf for always, and the last inf."""

    cuts: Array
    # The directive's own cut at each threshold.
    own: Array
    # Whether the cuts are shifts from own cuts that vary from case to case.
    is_relative: bool

    @property
    def own_rungs(self) -> Array:
        return np.asarray((self.cuts == self.own[:, None]).argmax(axis=1))


def ladder_for(by: RankedBy, service: Service) -> Ladder:
    stated, sign = own_cuts(by, service), sign_of(by, service)
    is_relative = not all(isinstance(cut, float) for cut in stated)
    own = np.zeros(len(stated)) if is_relative else sign * np.array(stated) + 0.0
    is_temperature = spelling(service.units or "1") in _TEMPERATURES
    if by == "category":
        rows = [own] * len(own)
    elif by == "chance":
        hundredths = np.arange(-_CUTS, _CUTS, 2) if is_relative else np.arange(_CUTS)
        rows = [_including(hundredths / 100, own)] * len(own)
    elif is_relative:
        sizes = [0 if is_temperature else _typical_size(cut, service) for cut in stated]
        rows = [_cuts_around(own[:1], size or _USUAL_SIZE) for size in sizes]
    elif not (finite := own[np.isfinite(own)]).size:
        rows = [own] * len(own)
    elif is_temperature or (sign * finite <= 0).any():
        size = 0 if is_temperature else np.abs(finite).max()
        rows = [_including(_cuts_around(finite, size or _USUAL_SIZE), own)] * len(own)
    else:
        # An amount. Stopping short of 0 lets the many dry cases be counted in bulk.
        amounts = sign * finite
        cuts = _round_cuts(
            amounts, amounts / 10, amounts.min() / 10, amounts.max() * (1 + _REACH[1])
        )
        rows = [_including(sign * cuts, own)] * len(own)
    padded = np.full((len(own), _CUTS + len(own) + 2), np.inf)
    padded[:, 0] = -np.inf
    for row, cuts in zip(padded, rows, strict=True):
        row[1 : 1 + len(cuts)] = cuts
    return Ladder(padded, own, is_relative)


def _typical_size(threshold: float | xr.DataArray, service: Service) -> float:
    array = xr.DataArray(threshold)
    convert = conversion(units_of(array), service.units, "the service", "thresholds")
    sizes = np.abs(convert(as_float64(array.values)))
    return float(np.median(sizes[np.isfinite(sizes)])) if np.isfinite(sizes).any() else 0.0


def _cuts_around(centres: Array, size: float) -> Array:
    low, high = centres.min() - _REACH[0] * size, centres.max() + _REACH[1] * size
    return _including(_round_cuts(centres, np.full(len(centres), size / 10), low, high), centres)


def _round_cuts(centres: Array, cores: Array, low: float, high: float) -> Array:
    """Round numbers whose steps grow with the distance from a centre, beyond its core."""
    for attempt in count():
        growth, cuts = 0.04 * 1.1**attempt, [low]
        while cuts[-1] < high and len(cuts) <= _CUTS:
            wanted = growth * (np.abs(cuts[-1] - centres) + cores).min()
            power = 10.0 ** math.floor(math.log10(wanted))
            step = max(
                digit * power for digit in (1, 2, 5) if digit == 1 or digit * power <= wanted
            )
            cuts.append(float(f"{(math.floor(cuts[-1] / step + 1e-6) + 1) * step:.12g}"))
        if cuts[-1] >= high:
            break
    return np.array(cuts[1:])


def _including(cuts: Array, own: Array) -> Array:
    """Both, without any cut that storage could not tell from one of the service's own."""
    is_twin = np.isclose(cuts[:, None], own, rtol=1e-5, atol=0).any(axis=1)
    return np.union1d(cuts[~is_twin], own)
