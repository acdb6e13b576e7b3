"""Find thresholds that lie far outside all the data in a `Sample`, which suggests wrong units.

Distance is measured in ranges of the data (its maximum less its minimum). Less of it is needed
where a likely mistake of units would put the thresholds among the data.
"""

from __future__ import annotations

from itertools import permutations

import numpy as np
import xarray as xr

from firm_xr.checks._correlation import FEWEST_CASES, FEWEST_TIMES
from firm_xr.checks._finding import Finding, Remedy, as_flags, finding_with_remedies
from firm_xr.checks._sample import Sample
from firm_xr.checks._wrong_units import TO_CELSIUS
from firm_xr.conventions import conversion, spelling, units_of
from firm_xr.kernels import Array, as_float64
from firm_xr.options import Advice

# The distance that counts as far, in ranges of the data, keyed by the fewest times sampled. Rare
# events lie one or two ranges beyond a long record, and more beyond a short, dry one.
_FAR_BY_TIMES = {300: 2.5, 60: 4, 20: 15, 0: 50}
# The severest tier may be rarer still, so if only some thresholds are far, multiply that by this.
_FURTHER_ALONE = 8
_MOST_ALONG_A_DIM = 32


def find_distant_thresholds(sample: Sample) -> Finding | None:
    sides = [side for side in (sample.obs, sample.fcst) if side.has_amounts]
    time_count = np.isfinite(sample.obs.values).any(axis=1).sum()
    if not sides or time_count < FEWEST_TIMES:
        return None
    data = np.concatenate([side.to_service_units(side.values).ravel() for side in sides])
    data = data[np.isfinite(data)]
    if not len(data) or (data > data.min()).sum() < FEWEST_CASES * len(sides):
        return None
    low, high = data.min(), data.max()
    thresholds = _thresholds_nearest_to((low + high) / 2, sample)
    if not len(thresholds):
        return None
    distances = np.maximum(thresholds - high, low - thresholds) / (high - low)

    def evidence(distant: Array) -> str:
        listed = ", ".join(f"{threshold:g}" for threshold in distant)
        units = f" {sample.units}" if sample.units else ""
        return (
            f"Thresholds of {listed}{units} lie far outside all the data sampled, which run from "
            f"{low:.4g} to {high:.4g}{units}."
        )

    if distances.min() > 1:
        explanation = _explain_by_obs_units(thresholds, sample)
        explanation = explanation or _explain_by_temperature_scale(thresholds, low, high, sample)
        if explanation:
            advice, remedy = explanation
            return finding_with_remedies("thresholds", evidence(thresholds), advice, remedy)

    far = next(ranges for fewest, ranges in _FAR_BY_TIMES.items() if time_count >= fewest)
    is_far = distances > far
    if not is_far.all() and distances.max() <= _FURTHER_ALONE * far:
        return None
    service_units = Advice("service", "units")
    obs_units = Advice("obs", "units")
    fcst_units = Advice("forecast", "units", system=sample.system)
    return finding_with_remedies(
        "thresholds",
        evidence(thresholds[is_far]),
        f"Give the thresholds' own units to {service_units.flag}, or Service(units=...). If it is "
        f"the data whose units are absent or wrong, give them to {obs_units.flag} and "
        f"{fcst_units.flag}.",
        [service_units],
        [obs_units, fcst_units],
    )


def _thresholds_nearest_to(centre: float, sample: Sample) -> Array:
    """One value for each threshold. Of one that varies, take its value nearest to `centre`."""
    nearest = []
    for threshold in sample.service.thresholds:
        values = _some_values_of(threshold, sample.units)
        if len(values):
            nearest.append(values[np.abs(values - centre).argmin()])
    return np.array(nearest)


def _some_values_of(threshold: float | xr.DataArray, units: str | None) -> Array:
    """A threshold's finite values in these units, thinned out if it is a large array."""
    if isinstance(threshold, xr.DataArray):
        strides = {
            dim: slice(None, None, size // _MOST_ALONG_A_DIM + 1)
            for dim, size in threshold.sizes.items()
        }
        convert = conversion(units_of(threshold), units, "the service", "thresholds")
        threshold = convert(as_float64(threshold.isel(strides).values))
    values = np.ravel(threshold)
    return values[np.isfinite(values)]


def _explain_by_obs_units(thresholds: Array, sample: Sample) -> tuple[str, Remedy] | None:
    """Advice, if only the conversion of the observations takes them away from the thresholds."""
    obs = sample.obs
    if not obs.has_amounts or not np.nanmin(obs.values) < thresholds[0] < np.nanmax(obs.values):
        return None
    advice = Advice("obs", "units", str(sample.units))
    text = (
        f"They lie among the observations as stored. If those are not in {obs.units}, give "
        f"{as_flags(advice)}, or in a notebook set attrs['units']."
    )
    return text, [advice]


def _explain_by_temperature_scale(
    thresholds: Array, low: float, high: float, sample: Sample
) -> tuple[str, Remedy] | None:
    """Advice, if the thresholds would lie among the data on another scale of temperature."""
    stated_units = spelling(sample.units or "")
    for threshold_units, data_units in permutations(TO_CELSIUS, 2):
        thresholds_celsius = TO_CELSIUS[threshold_units](thresholds)
        low_celsius = TO_CELSIUS[data_units](low)
        high_celsius = TO_CELSIUS[data_units](high)
        are_air_temperatures = (
            low_celsius > -70 and high_celsius < 60 and (np.abs(thresholds_celsius) < 60).all()
        )
        is_among_data = low_celsius - 5 < thresholds_celsius[0] < high_celsius + 5
        # Unitless rain has a threshold that passes for Fahrenheit too often.
        is_credible = stated_units in TO_CELSIUS or (
            sample.units is None and {threshold_units, data_units} == {"K", "degC"}
        )
        if are_air_temperatures and is_among_data and is_credible:
            return _advise_temperature_units(sample, threshold_units, data_units)
    return None


def _advise_temperature_units(
    sample: Sample, threshold_units: str, data_units: str
) -> tuple[str, Remedy]:
    # Where the data is just what it says, each side has been converted from its own units.
    is_as_stated = data_units == spelling(sample.units or "")
    remedy = [Advice("service", "units", threshold_units)]
    if not (is_as_stated and sample.obs.units):
        remedy.append(Advice("obs", "units", data_units))
    if not (is_as_stated and sample.fcst.units):
        remedy.append(Advice("forecast", "units", data_units, sample.system))
    flags = " ".join(f"{advice.flag} {advice.value}" for advice in remedy)
    in_notebook = "set Service(units=...)"
    if len(remedy) > 1:
        in_notebook += " and each attrs['units']"
    text = (
        f"If they are in {threshold_units} and the data in {data_units}, give {flags}. "
        f"In a notebook, {in_notebook}."
    )
    return text, remedy
