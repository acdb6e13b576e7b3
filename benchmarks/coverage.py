"""The coverage, width and power of each 95% interval: python -m benchmarks.coverage

Two Gaussian systems forecast synthetic series, all of whose parts follow an AR(1) process. Their
true difference in score is known exactly, from the bivariate normal distribution.
"""

from __future__ import annotations

import warnings
from itertools import product
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import signal, special, stats

import firm_xr as fx
from firm_xr.inference import IntervalMethod, compare_sums
from firm_xr.scoring import Sums

REPEATS, UNCERTAINTIES = 1000, (0.5, 0.7)
# Each method's name and horizon. The last is given only the series, as `mean_interval` is.
METHODS = {
    "t": ("t", 1),
    "elr": ("elr", 1),
    "dm, h = 2": ("dm", 2),
    "dm, h = 7": ("dm", 7),
    "bootstrap": ("bootstrap", 1),
    "guarded": ("guarded", 1),
    "guarded, series alone": ("guarded", 1),
}


class Scenario(NamedTuple):
    base_rates: tuple[float, ...]
    dates: int
    correlation: float
    # How far the forecasts of the better system, and of the worse, are too low.
    biases: tuple[float, float] = (0, 0)
    places: int = 1
    # The share of the variance that is common to all places.
    common: float = 1
    alpha: float = 0.75
    weights: tuple[float, ...] = (1,)
    # The share of places that report on a date is drawn between this and 1.
    reporting: float = 1


FAMILIES = {
    "One place": [
        Scenario((rate,), *rest)
        for rate, *rest in product((0.01, 0.05, 0.25), (90, 365, 1460), (0, 0.5, 0.8))
    ],
    "30 places pooled": [
        Scenario((rate,), dates, correlation, (0, bias), 30, 0.7)
        for rate, dates, correlation, bias in product(
            (0.005, 0.05), (90, 730), (0.3, 0.7), (0, 0.4)
        )
    ],
    "Heavy top weight": [
        Scenario(rates, dates, 0.5, (0, bias), weights=weights)
        for (rates, weights), dates, bias in product(
            (((0.12, 0.04, 0.008), (1, 2, 4)), ((0.05, 0.005), (1, 10))), (90, 365), (0, 0.6)
        )
    ],
    # These played no part in choosing the guarded interval's constants.
    "Further": [
        Scenario((0.02,), dates, correlation, biases, places, common, alpha, reporting=0.2)
        for dates, correlation, (places, common), (alpha, biases) in product(
            (40, 250), (0.2, 0.85), ((5, 0.9), (60, 0.4)), ((0.5, (0.3, 0)), (0.9, (0, -0.3)))
        )
    ],
}


def weather(setting: Scenario, repeats: int, rng: np.random.Generator) -> np.ndarray:
    """What both systems know, what only the better knows, and what neither does."""
    shape = (3, repeats, setting.places, setting.dates)
    noise = np.sqrt(setting.common) * rng.standard_normal((3, repeats, 1, setting.dates))
    if setting.common < 1:
        noise = noise + np.sqrt(1 - setting.common) * rng.standard_normal(shape)
    noise[..., 1:] *= np.sqrt(1 - setting.correlation**2)
    better, worse = UNCERTAINTIES
    spreads = np.sqrt([1 - worse**2, worse**2 - better**2, better**2])[:, None, None, None]
    return spreads * signal.lfilter([1], [1, -setting.correlation], noise)


def cuts(setting: Scenario) -> np.ndarray:
    """By system and threshold, how high the known part must be for a warning."""
    shifts = np.subtract(setting.biases, np.multiply(UNCERTAINTIES, special.ndtri(setting.alpha)))
    return np.add.outer(shifts, -special.ndtri(setting.base_rates))


def true_difference(setting: Scenario) -> float:
    scores = np.zeros(2)
    for (system, k), cut in np.ndenumerate(cuts(setting)):
        known, rate = 1 - UNCERTAINTIES[system] ** 2, setting.base_rates[k]
        hits = stats.multivariate_normal(cov=[[known, known], [known, 1]]).cdf(
            [-cut, special.ndtri(rate)]
        )
        misses, false_alarms = rate - hits, special.ndtr(-cut / np.sqrt(known)) - hits
        scores[system] += setting.weights[k] * (
            setting.alpha * misses + (1 - setting.alpha) * false_alarms
        )
    return scores[0] - scores[1]


def daily_sums(setting: Scenario, repeats: int, rng: np.random.Generator) -> xr.Dataset:
    parts = weather(setting, repeats, rng)
    shares = rng.uniform(setting.reporting, 1, (repeats, 1, setting.dates))
    reports = np.arange(setting.places)[:, None] < shares * setting.places
    known, observed = (parts[0] + parts[1], parts[0]), parts.sum(axis=0)
    penalty = np.zeros((2, repeats, setting.dates))
    for (system, k), cut in np.ndenumerate(cuts(setting)):
        warned, event = known[system] > cut, observed > -special.ndtri(setting.base_rates[k])
        for cost, wrong in ((setting.alpha, event & ~warned), (1 - setting.alpha, warned & ~event)):
            penalty[system] += setting.weights[k] * cost * (wrong & reports).sum(axis=1)
    count = (("repeat", "time"), reports.sum(axis=1))
    return xr.Dataset(
        {"penalty": (("system", *count[0]), penalty), "count": count, "weight": count},
        {"system": ["better", "worse"]},
    )


def trial(setting: Scenario, seed: int) -> np.ndarray:
    """For each method: the coverage, the median width over the true spread, and the power."""
    rng, true = np.random.default_rng(seed), true_difference(setting)
    sums = xr.concat([daily_sums(setting, REPEATS // 10, rng) for _ in range(10)], "repeat")
    service = fx.Service(-special.ndtri(setting.base_rates), setting.weights, setting.alpha)
    rows = []
    for title, (name, horizon) in METHODS.items():
        if title.endswith("alone"):
            series = (sums.penalty[0] - sums.penalty[1]) / sums.weight
            found = fx.mean_interval(series, "time", method=name).rename(mean="difference")
        else:
            interval_method = IntervalMethod(name, 0.95, "two-sided", None, 2000, 0)
            found = compare_sums(
                Sums(sums), "time", "worse", interval_method, horizon, False, service, "1"
            )
            found = found.sel(system="better")
        lower, upper, spread = found.lower.values, found.upper.values, found.difference.values.std()
        covers, decides = (lower <= true) & (true <= upper), upper < 0 if true < 0 else lower > 0
        rows.append([covers.mean(), np.median(upper - lower) / (2 * 1.96 * spread), decides.mean()])
    return np.array(rows) * [100, 1, 100]


def table(headings: list[str], rows: list[list[str]]) -> str:
    lines = [headings, ["---:"] * len(headings), *rows]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)


def main() -> None:
    warnings.simplefilter("ignore", fx.IntervalWarning)
    for family, settings in FAMILIES.items():
        found = np.array([trial(setting, seed) for seed, setting in enumerate(settings)])
        each = [
            [", ".join(map(str, setting)), *(f"{c:.0f} / {w:.2f} / {p:.0f}" for c, w, p in own)]
            for setting, own in zip(settings, found, strict=True)
        ]
        print(f"## {family}: coverage / width / power\n")
        print(table([", ".join(Scenario._fields), *METHODS], each))
        coverage, width, power = found.T
        summary = {
            f"at 93% or more, of {len(settings)}": [f"{n}" for n in (coverage >= 93).sum(axis=1)],
            "least coverage, %": [f"{least:.0f}" for least in coverage.min(axis=1)],
            "median width": [f"{median:.2f}" for median in np.median(width, axis=1)],
            "mean power, %": [f"{mean:.0f}" for mean in power.mean(axis=1)],
        }
        print(
            table([family, *METHODS], [[name, *own] for name, own in summary.items()]), flush=True
        )


if __name__ == "__main__":
    main()
