"""A difference of scale or offset that suggests units, after the stated ones are applied."""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterator
from itertools import product

import numpy as np

from firm_xr.checks._correlation import FEWEST_CASES, FEWEST_TIMES, SURE, correlation, in_blocks
from firm_xr.checks._finding import Finding
from firm_xr.checks._sample import Sample
from firm_xr.checks._sampled_values import SampledValues
from firm_xr.conventions import Conversion, spelling, split_scale
from firm_xr.kernels import Array

TO_CELSIUS = {
    "degC": Conversion(),
    "K": Conversion(1, -273.15),
    "degF": Conversion(1 / 1.8, -32 / 1.8),
}
_DEPTHS = {"mm": 1, "cm": 10, "inch": 25.4, "m": 1000}
_SPEEDS = {"m/s": 1, "knot": 1852 / 3600, "km/h": 1 / 3.6, "mph": 0.44704}
_FACTORS = np.array([10, 25.4, 100, 1000, 3600, 10_000, 86_400]) ** np.array([[1], [-1]])
# A model may be biased by a factor of two or three, so less than this says nothing of units.
_MOST_BIAS = 3.0
# With fewer than the usual number of cases, only a gross factor or offset counts.
_FEWEST_CASES, _GROSS = 10, 150
_FEWEST_TO_COUNT = 100
_THRESHOLDS = "State the thresholds' units too, with --units or Service(units=...)."


def wrong_units(sample: Sample) -> Iterator[Finding]:
    fcst, obs = sample.paired
    present = np.isfinite(fcst)
    if present.sum() < _FEWEST_CASES or present.any(axis=1).sum() < FEWEST_TIMES:
        return
    if (to_obs := sample.obs.from_service) is None:
        return
    if sample.fcst.from_service is None:
        found = _by_frequency(sample)
    else:
        alike = to_obs(sample.fcst.in_service_units(fcst))
        found = _temperatures(sample, alike) or _by_size(sample, alike, obs)
    if found:
        yield found


def _temperatures(sample: Sample, alike: Array) -> Finding | None:
    """Scales on which the stored numbers agree, and are temperatures of the air."""
    fcst, obs = (float(np.nanmean(own)) for own in sample.paired)
    spreads = [float(np.nanstd(own)) for own in sample.paired]
    gap = abs(np.nanmean(alike) - obs)
    if gap < max(10, 1.5 * min(spreads)):
        return None
    for (ours, f), (theirs, o) in product(TO_CELSIUS.items(), repeat=2):
        agree = abs(f(fcst) - o(obs)) < min(6, gap * o.factor / 5) and -60 < o(obs) < 50
        # A wet bias can mimic the means of Fahrenheit, but seldom the spreads as well.
        ratio = spreads[0] * f.factor / max(spreads[1] * o.factor, 1e-9)
        if agree and (
            gap > _GROSS or (0.5 < ratio < 1.5 and np.isfinite(alike).sum() >= FEWEST_CASES)
        ):
            return Finding(
                "units",
                f"The observations average {obs:.4g} and {sample.fcst.options.title} {fcst:.4g}, "
                f"which agree if they are in {theirs} and it is in {ours}.",
                f"Give --obs-units {theirs} {sample.forecast_flag('--forecast-units', ours)}, or "
                f"in a notebook set each attrs['units']. {_THRESHOLDS}",
            )
    return None


def _by_size(sample: Sample, fcst: Array, obs: Array) -> Finding | None:
    """Both are in the observations' units."""
    ours, theirs = (in_blocks(np.nansum(np.abs(own), axis=1)) for own in (fcst, obs))
    if min(np.count_nonzero(ours), np.count_nonzero(theirs)) < FEWEST_TIMES:
        return None
    ratio = theirs.sum() / ours.sum()
    doubt = SURE * np.sqrt(np.square(theirs / theirs.sum() - ours / ours.sum()).sum())
    peaks = np.sqrt(np.nansum(obs**2) / np.nansum(fcst**2))
    size, fit = abs(np.log(ratio)), correlation(fcst, obs, centre=True)
    # A forecast with little skill rightly stays near 0, but then it has another shape or sign.
    is_like = abs(np.log(peaks / ratio)) < 0.3 and min(np.nanmin(fcst), np.nanmin(obs)) >= 0
    # Or it is dry far more often, which no units explain.
    is_timid = ratio > 1 and (np.abs(fcst) > 0).sum() < 0.6 * (np.abs(obs) > 0).sum()
    if (is_timid or np.isfinite(obs).sum() < FEWEST_CASES) and size < np.log(2 * _GROSS):
        return None
    if size - doubt > np.log(_MOST_BIAS) and min(size, abs(np.log(peaks))) > np.log(5):
        factor = _nearest(ratio, _FACTORS) if fit > 0.4 or is_like or size > np.log(100) else None
    elif _is_speed(sample) and fit > 0.5 and size - doubt > np.log(1.5):
        factor = _nearest(ratio, np.divide.outer(*[[*_SPEEDS.values()]] * 2))
        factor = factor if abs(np.log(ratio / factor)) < 0.2 else None
    else:
        return None
    if factor is None:
        return None
    evidence = (
        f"The observations are {ratio:.3g} times the size of {sample.fcst.options.title}, which "
        f"suggests units that differ by a factor of {max(factor, 1 / factor):.5g}."
    )
    return Finding("units", evidence, _advice(sample, factor))


def _by_frequency(sample: Sample) -> Finding | None:
    """Probabilities and categories have no size, but say how often each edge should be passed."""
    side = sample.fcst
    if side.chances is None or side.edges is None:
        return None
    chances, obs = side.chances[sample.runs, sample.lead], sample.paired[1]
    present = np.isfinite(obs + chances.sum(axis=-1))
    if correlation(*sample.paired, centre=True) < 0.3 or present.sum() < FEWEST_CASES:
        return None
    expected, ranked = chances[present].sum(axis=0), np.sort(obs[present])
    edges, total = sample.obs.from_service(side.edges), len(ranked)  # type: ignore[misc]
    telling = np.minimum(expected, total - expected) >= 10
    expected, edges = expected[telling], edges[telling]

    def excess(factor: float, offset: float = 0) -> Array:
        """The log of the odds ratio at each edge, if the observations were scaled so."""
        seen = total - np.searchsorted(ranked, edges * factor + offset, "right")
        return np.log((seen + 1) / (total - seen + 1) * (total - expected + 1) / (expected + 1))

    def misfit(*scaling: float) -> float:
        return float(np.abs(excess(*scaling)).mean())

    if not len(edges) or misfit(1) < 0.7:
        return None
    evidence = (
        f"The observations pass the thresholds far {'more' if excess(1).sum() > 0 else 'less'} "
        f"often than {side.options.title} expects, and about as often"
    )
    for name, to_celsius in TO_CELSIUS.items():
        scaling = 1 / to_celsius.factor, -to_celsius.offset / to_celsius.factor
        if misfit(*scaling) < 0.7 and misfit(1) > 3 and ranked[total // 20] > edges.min():
            advice = f"Give --obs-units {name} --units degC, or in a notebook set their units so."
            return Finding("units", f"{evidence} if they are in {name}.", advice)
    factor = min(_FACTORS.ravel(), key=misfit)
    within_bias = min(map(misfit, _MOST_BIAS ** np.linspace(-1, 1, 9)))
    if misfit(factor) > 0.7 or total < _FEWEST_TO_COUNT or within_bias < misfit(factor) + 0.15:
        return None
    way = "divided" if factor > 1 else "multiplied"
    advice = f"Give {_remedy(sample, sample.obs, 1 / factor)}. {_THRESHOLDS}"
    return Finding("units", f"{evidence} once {way} by {max(factor, 1 / factor):.5g}.", advice)


def _nearest(ratio: float, factors: Array) -> float:
    return float(factors.flat[np.abs(np.log(factors / ratio)).argmin()])


def _is_speed(sample: Sample) -> bool:
    return any(
        spelling(side.units or "") in _SPEEDS or re.search(r"(?i)wind|gust", side.variable)
        for side in (sample.fcst, sample.obs)
    )


def _advice(sample: Sample, factor: float) -> str:
    """The data cannot say which side is wrong, so each has its remedy."""
    theirs, ours = _remedy(sample, sample.obs, 1 / factor), _remedy(sample, sample.fcst, factor)
    return (
        f"If the observations are wrong, give {theirs}; if the forecast is, {ours}. {_THRESHOLDS}"
    )


def _remedy(sample: Sample, side: SampledValues, factor: float) -> str:
    known = side.units or sample.units
    units = _scaled(known or ("m/s" if _is_speed(sample) else "mm"), factor)
    flag = f"--obs-units {shlex.quote(units)}"
    if side is sample.fcst:
        flag = sample.forecast_flag("--forecast-units", shlex.quote(units))
    return f"{flag} (attrs['units'] in a notebook)" + ", or the like for other units" * (not known)


def _scaled(units: str, factor: float) -> str:
    """The name of units that are `factor` times as large."""
    scale, plain = split_scale(spelling(units))
    plain = {"in": "inch", "inches": "inch"}.get(plain, plain)
    for sizes in (_DEPTHS, _SPEEDS):
        for name, size in sizes.items() if plain in sizes else ():
            if np.isclose(size, sizes[plain] * scale * factor, rtol=1e-3):
                return name
    return plain if np.isclose(scale * factor, 1) else f"{scale * factor:.6g} {plain}"
