"""Thresholds far outside all the data."""

from __future__ import annotations

import shlex
from collections.abc import Iterator
from itertools import permutations

import numpy as np
import xarray as xr

from firm_xr.checks._correlation import FEWEST_CASES, FEWEST_TIMES
from firm_xr.checks._finding import Finding
from firm_xr.checks._sample import Sample
from firm_xr.checks._wrong_units import TO_CELSIUS
from firm_xr.conventions import conversion, spelling, units_of
from firm_xr.kernels import Array, as_float64

# How many ranges of the data make "far". Rare events lie one or two beyond a long record, and
# more beyond a short one, which may be a dry spell. The severest tier may be rarer still.
_FAR_BY_TIMES = {300: 2.5, 60: 4, 20: 15, 0: 50}
_FURTHER_ALONE = 8
_MOST_ALONG_A_DIM = 32


def distant_thresholds(sample: Sample) -> Iterator[Finding]:
    sides = [side for side in (sample.obs, sample.fcst) if side.from_service is not None]
    seen = sample.obs.values
    times = np.isfinite(seen).any(axis=1).sum()
    if not sides or times < FEWEST_TIMES:
        return
    data = np.concatenate([side.in_service_units(side.values).ravel() for side in sides])
    data = data[np.isfinite(data)]
    if not len(data) or (data > data.min()).sum() < FEWEST_CASES * len(sides):
        return
    low, high = data.min(), data.max()
    found = (_values(own, sample.units) for own in sample.service.thresholds)
    nearest = np.array([own[np.abs(own - (low + high) / 2).argmin()] for own in found if len(own)])
    if not len(nearest):
        return
    beyond = np.maximum(nearest - high, low - nearest) / (high - low)
    scale = None
    if beyond.min() > 1:
        scale = _as_stored(nearest, sample) or _temperature_scale(nearest, low, high, sample)
    far = next(ranges for fewest, ranges in _FAR_BY_TIMES.items() if times >= fewest)
    is_far = beyond > far
    if not scale and not is_far.all() and beyond.max() <= _FURTHER_ALONE * far:
        return
    listed = ", ".join(f"{own:g}" for own in (nearest if scale else nearest[is_far]))
    units = f" {sample.units}" if sample.units else ""
    yield Finding(
        "thresholds",
        f"Thresholds of {listed}{units} lie far outside all the data sampled, which run from "
        f"{low:.4g} to {high:.4g}{units}.",
        scale
        or "Give the thresholds' own units to --units, or Service(units=...). If it is the data "
        "whose units are absent or wrong, give them to --obs-units and --forecast-units.",
    )


def _values(threshold: float | xr.DataArray, units: str | None) -> Array:
    if isinstance(threshold, xr.DataArray):
        sizes = threshold.sizes.items()
        some = {dim: slice(None, None, size // _MOST_ALONG_A_DIM + 1) for dim, size in sizes}
        convert = conversion(units_of(threshold), units, "the service", "thresholds")
        threshold = convert(as_float64(threshold.isel(some).values))
    values = np.ravel(threshold)
    return values[np.isfinite(values)]


def _as_stored(thresholds: Array, sample: Sample) -> str | None:
    """Advice, if only the conversion of the observations takes them from the thresholds."""
    obs = sample.obs
    if obs.from_service is None or not np.nanmin(obs.values) < thresholds[0] < np.nanmax(
        obs.values
    ):
        return None
    return (
        f"They lie among the observations as stored. If those are not in {obs.units}, give "
        f"--obs-units {shlex.quote(str(sample.units))}, or in a notebook set attrs['units']."
    )


def _temperature_scale(thresholds: Array, low: float, high: float, sample: Sample) -> str | None:
    """Advice, if the thresholds would lie among the data on another scale of temperature."""
    units = sample.units
    is_temperature = spelling(units or "") in TO_CELSIUS
    for (ours, t), (theirs, d) in permutations(TO_CELSIUS.items(), 2):
        is_air = d(low) > -70 and d(high) < 60 and (np.abs(t(thresholds)) < 60).all()
        is_among = d(low) - 5 < t(thresholds[0]) < d(high) + 5
        # Unitless rain has a threshold that passes for Fahrenheit too often.
        is_plain = is_temperature or (units is None and {ours, theirs} == {"K", "degC"})
        if is_air and is_among and is_plain:
            # Where the data is just what it says, each side has been converted from its own units.
            sides = {"--obs-units": sample.obs, "--forecast-units": sample.fcst}
            is_as_stated = theirs == spelling(units or "")
            flags = [flag for flag, own in sides.items() if not (is_as_stated and own.units)]
            return (
                f"If they are in {ours} and the data in {theirs}, give --units {ours}"
                + "".join(f" {flag} {theirs}" for flag in flags)
                + ". In a notebook, set Service(units=...)"
                + (" and each attrs['units']." if flags else ".")
            )
    return None
