"""Find a difference of scale or offset that suggests wrong units, after stated ones are applied.

Where both sides of a `Sample` are amounts, their means and sizes are compared. Probabilities and
categories have no size, so there it is how often the observations pass each threshold.
"""

from __future__ import annotations

import re
from itertools import product

import numpy as np

from firm_xr.checks._correlation import (
    FEWEST_CASES,
    FEWEST_TIMES,
    SIGNIFICANT_Z,
    block_sums,
    correlation,
)
from firm_xr.checks._finding import Finding, as_flags, finding_with_remedies
from firm_xr.checks._sample import Sample
from firm_xr.checks._sampled_values import SampledValues
from firm_xr.conventions import Conversion, spelling, split_scale
from firm_xr.kernels import Array
from firm_xr.options import Advice

TO_CELSIUS = {
    "degC": Conversion(),
    "K": Conversion(1, -273.15),
    "degF": Conversion(1 / 1.8, -32 / 1.8),
}
_DEPTHS_IN_MM = {"mm": 1, "cm": 10, "inch": 25.4, "m": 1000}
_SPEEDS_IN_METRES_PER_SECOND = {"m/s": 1, "knot": 1852 / 3600, "km/h": 1 / 3.6, "mph": 0.44704}
_FLOWS_IN_LITRES_PER_SECOND = {"m3/s": 1000, "ft3/s": 28.316846592, "L/s": 1, "ML/d": 1e6 / 86_400}
_QUANTITIES = (_DEPTHS_IN_MM, _SPEEDS_IN_METRES_PER_SECOND, _FLOWS_IN_LITRES_PER_SECOND)
# Any quantity may be stored in tenths, or have a prefix. A rate may be for another time.
_SCALES = (10, 100, 1000, 10_000)
_TIME_FACTORS = (3600, 86_400)
# A factor explains a ratio if it leaves no more than this bias.
_MOST_BIAS_LEFT = 2.0
# A model may be biased by a factor of two or three, so less than this says nothing of units.
_MOST_BIAS = 3.0
# With fewer than the usual number of cases, only a gross factor or offset counts.
_FEWEST_CASES_IF_GROSS = 10
_GROSS = 150
_FEWEST_CASES_FOR_FREQUENCIES = 100
# Frequencies agree if their odds are within about a factor of two: this is its logarithm.
_MOST_LOG_ODDS_MISFIT = 0.7
_SERVICE_UNITS = Advice("service", "units")
_STATE_SERVICE_UNITS = (
    f"State the thresholds' units too, with {_SERVICE_UNITS.flag} or Service(units=...)."
)


def find_wrong_units(sample: Sample) -> Finding | None:
    fcst, obs = sample.paired
    present = np.isfinite(fcst)
    if present.sum() < _FEWEST_CASES_IF_GROSS or present.any(axis=1).sum() < FEWEST_TIMES:
        return None
    if not sample.obs.has_amounts:
        return None
    if not sample.fcst.has_amounts:
        return _compare_frequencies(sample)
    fcst_in_obs_units = sample.obs.from_service_units(sample.fcst.to_service_units(fcst))
    finding = _compare_temperature_scales(sample, fcst_in_obs_units)
    return finding or _compare_sizes(sample, fcst_in_obs_units, obs)


def _compare_temperature_scales(sample: Sample, fcst_in_obs_units: Array) -> Finding | None:
    """If the means are far apart, look for scales on which both are the same air temperature."""
    fcst_mean, obs_mean = (float(np.nanmean(values)) for values in sample.paired)
    fcst_spread, obs_spread = (float(np.nanstd(values)) for values in sample.paired)
    gap = abs(np.nanmean(fcst_in_obs_units) - obs_mean)
    if gap < max(10, 1.5 * min(fcst_spread, obs_spread)):
        return None
    has_enough_cases = np.isfinite(fcst_in_obs_units).sum() >= FEWEST_CASES
    for fcst_units, obs_units in product(TO_CELSIUS, repeat=2):
        fcst_to_celsius = TO_CELSIUS[fcst_units]
        obs_to_celsius = TO_CELSIUS[obs_units]
        gap_left = abs(fcst_to_celsius(fcst_mean) - obs_to_celsius(obs_mean))
        means_agree = gap_left < min(6, gap * obs_to_celsius.factor / 5)
        is_air_temperature = -60 < obs_to_celsius(obs_mean) < 50
        # A wet bias can mimic the means of Fahrenheit, but seldom the spreads as well.
        ratio = fcst_spread * fcst_to_celsius.factor / max(obs_spread * obs_to_celsius.factor, 1e-9)
        spreads_agree = 0.5 < ratio < 1.5 and has_enough_cases
        if means_agree and is_air_temperature and (gap > _GROSS or spreads_agree):
            remedy = [
                Advice("obs", "units", obs_units),
                Advice("forecast", "units", fcst_units, sample.system),
            ]
            return finding_with_remedies(
                "units",
                f"The observations average {obs_mean:.4g} and {sample.fcst.options.title} "
                f"{fcst_mean:.4g}, which agree if they are in {obs_units} and it is in "
                f"{fcst_units}.",
                f"Give {as_flags(*remedy)}, or in a notebook set each attrs['units']. "
                f"{_STATE_SERVICE_UNITS}",
                [*remedy, _SERVICE_UNITS],
            )
    return None


def _compare_sizes(sample: Sample, fcst: Array, obs: Array) -> Finding | None:
    """Look for a ratio of sizes that bias cannot explain. Both are in the observations' units."""
    fcst_sums = block_sums(np.nansum(np.abs(fcst), axis=1))
    obs_sums = block_sums(np.nansum(np.abs(obs), axis=1))
    if min(np.count_nonzero(fcst_sums), np.count_nonzero(obs_sums)) < FEWEST_TIMES:
        return None
    ratio = obs_sums.sum() / fcst_sums.sum()
    log_ratio = abs(np.log(ratio))
    # The more the ratio varies between stretches of time, the less of it is certain.
    share_differences = obs_sums / obs_sums.sum() - fcst_sums / fcst_sums.sum()
    least_log_ratio = log_ratio - SIGNIFICANT_Z * np.sqrt(np.square(share_differences).sum())
    rms_ratio = np.sqrt(np.nansum(obs**2) / np.nansum(fcst**2))
    fit = correlation(fcst, obs, centre=True)

    # No units explain a forecast that is dry far more often.
    is_too_often_dry = ratio > 1 and (np.abs(fcst) > 0).sum() < 0.6 * (np.abs(obs) > 0).sum()
    has_few_cases = np.isfinite(obs).sum() < FEWEST_CASES
    if (is_too_often_dry or has_few_cases) and log_ratio < np.log(2 * _GROSS):
        return None

    is_beyond_bias = least_log_ratio > np.log(_MOST_BIAS)
    is_large = min(log_ratio, abs(np.log(rms_ratio))) > np.log(5)
    if is_beyond_bias and is_large:
        # A forecast with little skill rightly stays near 0, but then it has another shape or sign.
        has_same_shape = (
            abs(np.log(rms_ratio / ratio)) < 0.3 and min(np.nanmin(fcst), np.nanmin(obs)) >= 0
        )
        if fit > 0.4 or has_same_shape or log_ratio > np.log(100):
            factor = _nearest_factor(ratio, _real_factors(sample))
            # Without units the quantity is only a guess, so the factor must fit more closely.
            most_left = _MOST_BIAS_LEFT if _stated_units(sample) else 1.35
            if abs(np.log(ratio / factor)) > np.log(most_left):
                return _describe_ratio(sample, ratio)
            return _describe_factor(sample, ratio, factor)
    elif _is_speed(sample) and fit > 0.5 and least_log_ratio > np.log(1.5):
        # Units of speed differ by no more than a bias might, so the ratio must be close to theirs.
        speeds = list(_SPEEDS_IN_METRES_PER_SECOND.values())
        factor = _nearest_factor(ratio, np.divide.outer(speeds, speeds))
        if abs(np.log(ratio / factor)) < 0.2:
            return _describe_factor(sample, ratio, factor)
    return None


def _describe_factor(sample: Sample, ratio: float, factor: float) -> Finding:
    """The finding for observations `factor` times too large. Either side may be the wrong one."""
    obs_text, obs_advice = _advise_scaled_units(sample, sample.obs, 1 / factor)
    fcst_text, fcst_advice = _advise_scaled_units(sample, sample.fcst, factor)
    remedies = {
        f"If the observations are wrong, give {obs_text}.": obs_advice,
        f"If the forecast is wrong, give {fcst_text}.": fcst_advice,
    }
    # No file is in 0.0394 mm, so then it is the other side that is in inches.
    remedies = {
        text: advice for text, advice in remedies.items() if _is_real(advice.value)
    } or remedies
    return finding_with_remedies(
        "units",
        f"The observations are {ratio:.3g} times the size of {sample.fcst.options.title}, which "
        f"suggests units that differ by a factor of {max(factor, 1 / factor):.5g}.",
        " ".join([*remedies, _STATE_SERVICE_UNITS]),
        *([advice, _SERVICE_UNITS] for advice in remedies.values()),
    )


def _describe_ratio(sample: Sample, ratio: float) -> Finding:
    """The finding for a ratio that is too large for a bias, and that no usual units explain."""
    remedies = [Advice("obs", "units"), Advice("forecast", "units", None, sample.system)]
    return finding_with_remedies(
        "units",
        f"The observations are {ratio:.3g} times the size of {sample.fcst.options.title}, and no "
        "usual pair of units differs by that.",
        "Check that both are the same quantity over the same period. If either's units are wrong, "
        f"give the true ones to {remedies[0].flag} or {remedies[1].flag}.",
        *([advice] for advice in remedies),
    )


def _compare_frequencies(sample: Sample) -> Finding | None:
    """Look for units in which the observations pass each threshold as often as was forecast."""
    fcst = sample.fcst
    if fcst.exceedance is None or fcst.exceedance_thresholds is None:
        return None
    exceedance = fcst.exceedance[sample.runs, sample.lead_column]
    present = np.isfinite(sample.paired.obs + exceedance.sum(axis=-1))
    if correlation(*sample.paired, centre=True) < 0.3 or present.sum() < FEWEST_CASES:
        return None
    sorted_obs = np.sort(sample.paired.obs[present])
    total = len(sorted_obs)
    expected = exceedance[present].sum(axis=0)
    is_informative = np.minimum(expected, total - expected) >= 10
    expected = expected[is_informative]
    thresholds = sample.obs.from_service_units(fcst.exceedance_thresholds)[is_informative]

    def log_odds_ratios(factor: float, offset: float = 0) -> Array:
        """Observed against expected odds of passing each threshold, once it is scaled so."""
        passed = total - np.searchsorted(sorted_obs, thresholds * factor + offset, "right")
        return np.log((passed + 1) / (total - passed + 1) * (total - expected + 1) / (expected + 1))

    def misfit(factor: float, offset: float = 0) -> float:
        return float(np.abs(log_odds_ratios(factor, offset)).mean())

    if not len(thresholds) or misfit(1) < _MOST_LOG_ODDS_MISFIT:
        return None
    more_or_less = "more" if log_odds_ratios(1).sum() > 0 else "less"
    evidence = (
        f"The observations pass the thresholds far {more_or_less} often than "
        f"{fcst.options.title} expects, and about as often"
    )

    # Kelvin or Fahrenheit, taken for Celsius, put nearly every observation above a threshold.
    is_grossly_high = misfit(1) > 3 and sorted_obs[total // 20] > thresholds.min()
    for units, to_celsius in TO_CELSIUS.items():
        misfit_left = misfit(1 / to_celsius.factor, -to_celsius.offset / to_celsius.factor)
        if is_grossly_high and misfit_left < _MOST_LOG_ODDS_MISFIT:
            remedy = [Advice("obs", "units", units), Advice("service", "units", "degC")]
            return finding_with_remedies(
                "units",
                f"{evidence} if they are in {units}.",
                f"Give {as_flags(*remedy)}, or in a notebook set their units so.",
                remedy,
            )

    factor = min(_real_factors(sample), key=misfit)
    if misfit(factor) > _MOST_LOG_ODDS_MISFIT or total < _FEWEST_CASES_FOR_FREQUENCIES:
        return None
    misfit_of_best_bias = min(misfit(bias) for bias in _MOST_BIAS ** np.linspace(-1, 1, 9))
    if misfit_of_best_bias < misfit(factor) + 0.15:
        return None
    operation = "divided" if factor > 1 else "multiplied"
    text, advice = _advise_scaled_units(sample, sample.obs, 1 / factor)
    return finding_with_remedies(
        "units",
        f"{evidence} once {operation} by {max(factor, 1 / factor):.5g}.",
        f"Give {text}. {_STATE_SERVICE_UNITS}",
        [advice, _SERVICE_UNITS],
    )


def _real_factors(sample: Sample) -> Array:
    """The factors between real units of the sample's quantity."""
    _, base = _scale_and_base(_stated_units(sample) or _guessed_units(sample))
    sizes = next((sizes for sizes in _QUANTITIES if base in sizes), None)
    factors: list[float] = [*_SCALES]
    if sizes is None or sizes is _DEPTHS_IN_MM:  # which may be a rate that was taken for a total
        factors += _TIME_FACTORS
    if sizes is not None:
        factors += [size / sizes[base] for size in sizes.values()]
    elif re.match(r"(mm|in(ch(es)?)?|kg m-2)[ /]", base):
        factors.append(_DEPTHS_IN_MM["inch"])
    return np.concatenate([factors, np.reciprocal(np.array(factors, float))])


def _stated_units(sample: Sample) -> str | None:
    return sample.obs.units or sample.fcst.units or sample.units


def _guessed_units(sample: Sample) -> str:
    if re.search(r"(?i)flow|discharge", f"{sample.fcst.variable} {sample.obs.variable}"):
        return "m3/s"
    return "m/s" if _is_speed(sample) else "mm"


def _scale_and_base(units: str) -> tuple[float, str]:
    scale, base = split_scale(spelling(units))
    return scale, "inch" if base.lower() in ("in", "inches") else base


def _is_real(units: str) -> bool:
    """Whether units could be a file's: plain ones, or ones that are scaled by a usual factor."""
    scale, _ = split_scale(units)
    return bool(np.isclose(max(scale, 1 / scale), [1, *_SCALES, *_TIME_FACTORS], rtol=1e-3).any())


def _nearest_factor(ratio: float, factors: Array) -> float:
    return float(factors.flat[np.abs(np.log(factors / ratio)).argmin()])


def _is_speed(sample: Sample) -> bool:
    return any(
        spelling(side.units or "") in _SPEEDS_IN_METRES_PER_SECOND
        or re.search(r"(?i)wind|gust", side.variable)
        for side in (sample.fcst, sample.obs)
    )


def _advise_scaled_units(sample: Sample, side: SampledValues, factor: float) -> tuple[str, Advice]:
    """Advice, as text and as data, to give one side units that are `factor` times as large."""
    stated_units = side.units or sample.units
    units = _scaled_units(stated_units or _guessed_units(sample), factor)
    if side is sample.fcst:
        advice = Advice("forecast", "units", units, sample.system)
    else:
        advice = Advice("obs", "units", units)
    text = f"{as_flags(advice)} (attrs['units'] in a notebook)"
    if not stated_units:
        text += ", or the like for other units"
    return text, advice


def _scaled_units(units: str, factor: float) -> str:
    """The name of units that are `factor` times as large, such as "cm" or "0.1 mm"."""
    scale, base = _scale_and_base(units)
    for sizes in _QUANTITIES:
        if base not in sizes:
            continue
        for name, size in sizes.items():
            if np.isclose(size, sizes[base] * scale * factor, rtol=1e-3):
                return name
    return base if np.isclose(scale * factor, 1) else f"{scale * factor:.6g} {base}"
