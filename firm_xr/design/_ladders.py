"""Ladders: the fixed lists of cuts at which `LadderStudy` tries warning.

A cut is a forecast value, chance or category beyond which to warn. A ladder depends only on the
service and on what ranks the forecasts, never on the data, so that its counts add across files. Its
cuts are round numbers, closest together near the thresholds.
"""

from __future__ import annotations

import math
from itertools import count
from typing import NamedTuple

import numpy as np
import xarray as xr

from firm_xr.conventions import conversion, spelling, units_of
from firm_xr.design._ranking import RankedBy, cuts_of_directive, ranking_sign
from firm_xr.kernels import Array, as_float64
from firm_xr.service import Service

# The most cuts on a ladder, besides the directive's own.
_CUTS = 100
_TEMPERATURES = ("K", "degC", "degF")
# A ladder's extent is a multiple of a "size", usually the threshold's magnitude. This size is used
# for temperatures and for a threshold of 0, where the magnitude is no guide.
_USUAL_SIZE = 5.0
# How many sizes a ladder reaches to the mild side of the thresholds, and to the severe side.
_REACH = (2, 5)


class Ladder(NamedTuple):
    """A row of ascending `cuts` for each threshold, signed so that higher is more alarming.

    The first is -inf, for always warning, and the last is inf, for never.
    """

    cuts: Array
    # The directive's own cut at each threshold.
    directive_cuts: Array
    # Whether the cuts are shifts from the directive's, because those vary from case to case.
    is_relative: bool

    @property
    def directive_rungs(self) -> Array:
        """The position of the directive's cut in each threshold's row."""
        return np.asarray((self.cuts == self.directive_cuts[:, None]).argmax(axis=1))


def ladder_for(by: RankedBy, service: Service) -> Ladder:
    """Build the ladder for a service's forecasts, when they are ranked `by` this."""
    stated = cuts_of_directive(by, service)
    sign = ranking_sign(by, service)
    is_relative = not all(isinstance(cut, float) for cut in stated)
    directive_cuts = np.zeros(len(stated)) if is_relative else sign * np.array(stated) + 0.0
    finite = directive_cuts[np.isfinite(directive_cuts)]
    is_temperature = spelling(service.units or "1") in _TEMPERATURES
    if by == "category":
        rows = [directive_cuts] * len(directive_cuts)
    elif by == "chance":
        hundredths = np.arange(-_CUTS, _CUTS, 2) if is_relative else np.arange(_CUTS)
        rows = [_merge_cuts(hundredths / 100, directive_cuts)] * len(directive_cuts)
    elif is_relative:
        sizes = [0 if is_temperature else _typical_size(cut, service) for cut in stated]
        rows = [_cuts_around(directive_cuts[:1], size or _USUAL_SIZE) for size in sizes]
    elif not finite.size:
        rows = [directive_cuts] * len(directive_cuts)
    elif is_temperature or (sign * finite <= 0).any():
        size = 0 if is_temperature else np.abs(finite).max()
        rows = [_merge_cuts(_cuts_around(finite, size or _USUAL_SIZE), directive_cuts)] * len(
            directive_cuts
        )
    else:
        # An amount. Stopping short of 0 lets the many dry cases be counted in bulk.
        amounts = sign * finite
        cuts = _round_cuts(
            amounts, amounts / 10, amounts.min() / 10, amounts.max() * (1 + _REACH[1])
        )
        rows = [_merge_cuts(sign * cuts, directive_cuts)] * len(directive_cuts)
    padded = np.full((len(directive_cuts), _CUTS + len(directive_cuts) + 2), np.inf)
    padded[:, 0] = -np.inf
    for row, cuts in zip(padded, rows, strict=True):
        row[1 : 1 + len(cuts)] = cuts
    return Ladder(padded, directive_cuts, is_relative)


def _typical_size(threshold: float | xr.DataArray, service: Service) -> float:
    """Return the median absolute value of a threshold, in the service's units."""
    array = xr.DataArray(threshold)
    convert = conversion(units_of(array), service.units, "the service", "thresholds")
    sizes = np.abs(convert(as_float64(array.values)))
    return float(np.median(sizes[np.isfinite(sizes)])) if np.isfinite(sizes).any() else 0.0


def _cuts_around(centres: Array, size: float) -> Array:
    """Return the centres, with round cuts that reach some multiples of `size` either side."""
    low, high = centres.min() - _REACH[0] * size, centres.max() + _REACH[1] * size
    return _merge_cuts(_round_cuts(centres, np.full(len(centres), size / 10), low, high), centres)


def _round_cuts(centres: Array, cores: Array, low: float, high: float) -> Array:
    """Return round numbers from `low` to `high`, whose steps grow away from the centres.

    Steps stay about even within a centre's core. They are made coarser until `_CUTS` suffice.
    """
    for attempt in count():
        growth = 0.04 * 1.1**attempt
        cuts = [low]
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


def _merge_cuts(cuts: Array, directive_cuts: Array) -> Array:
    """Merge both, leaving out any cut that storage could not tell from one of the directive's."""
    is_twin = np.isclose(cuts[:, None], directive_cuts, rtol=1e-5, atol=0).any(axis=1)
    return np.union1d(cuts[~is_twin], directive_cuts)
