"""The coverage, width and power of each 95% interval: python -m benchmarks.coverage

Two Gaussian systems forecast synthetic series, all of whose parts follow an AR(1) process. Their
true difference in score is known exactly, from the bivariate normal distribution. With the argument
`relative`, only the trial of the relative interval is run.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import optimize, signal, special, stats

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


class Record(NamedTuple):
    """A kind of synthetic record for the relative interval's trial, with its service."""

    dates: int
    places: int
    correlation: float
    base_rates: tuple[float, ...]
    weights: tuple[float, ...] = (1,)
    discount_distance: float = 0
    # Whether places weigh unequally, and whether dates and reports are missing.
    is_weighted: bool = False
    has_gaps: bool = False
    leads: int = 1

    @property
    def service(self) -> fx.Service:
        thresholds = -special.ndtri(self.base_rates)
        return fx.Service(thresholds, self.weights, ALPHA, self.discount_distance)


class System(NamedTuple):
    """A Gaussian system: its relative uncertainty at the first lead, and how far it is too low."""

    uncertainty: float
    bias: float = 0
    # Which of the two series of errors it makes.
    errors: int = 0


ALPHA = 0.75
SHAPES = [(90, 1, 0.3), (730, 1, 0.7), (90, 20, 0.7), (365, 20, 0.3)]
RECORDS = {
    "One threshold": [
        Record(*shape, (rate,))
        for *shape, rate in product((90, 730), (1, 20), (0.3, 0.7), (0.01, 0.05))
    ],
    "Three thresholds": [Record(*shape, (0.12, 0.04, 0.008), (1, 2, 4)) for shape in SHAPES],
    "Heavy top weight": [Record(*shape, (0.05, 0.005), (1, 10)) for shape in SHAPES],
    "Discounting": [
        Record(*shape, (0.05, 0.01), (1, 4), distance)
        for shape, distance in product(SHAPES, (0.5, np.inf))
    ],
    "Weights and gaps": [
        Record(*shape, (0.05,), is_weighted=True, has_gaps=True) for shape in SHAPES
    ],
    "Three leads pooled": [Record(*shape, (0.05,), leads=3) for shape in SHAPES],
}


def warning_rules(record: Record, system: System) -> Iterator[tuple[float, float, float, float]]:
    """By lead and threshold: the uncertainty, the threshold, its weight, and the cut to warn at."""
    for lead, k in np.ndindex(record.leads, len(record.weights)):
        uncertainty = system.uncertainty * (1 + 0.1 * lead)
        threshold = -special.ndtri(record.base_rates[k])
        cut = threshold + system.bias - uncertainty * special.ndtri(ALPHA)
        yield uncertainty, threshold, record.weights[k], cut


def penalties(record: Record, observed: np.ndarray, threshold: float, warned: Any) -> np.ndarray:
    """The penalty at a threshold of weight 1. `warned` may be the chance of a warning."""
    penalty = np.where(observed > threshold, ALPHA * (1 - warned), (1 - ALPHA) * warned)
    if record.discount_distance:
        penalty *= np.minimum(abs(observed - threshold), record.discount_distance)
    return penalty


def true_score(record: Record, system: System) -> float:
    """The expected penalty, by quadrature over the observation."""
    observed, step = np.linspace(-7, 7, 14_000, retstep=True)
    density = np.exp(-(observed**2) / 2) / np.sqrt(2 * np.pi)
    score = 0.0
    for uncertainty, threshold, weight, cut in warning_rules(record, system):
        known = 1 - uncertainty**2
        warned = special.ndtr((known * observed - cut) / (uncertainty * np.sqrt(known) + 1e-12))
        score += weight * step * density @ penalties(record, observed, threshold, warned)
    return score


def contests(record: Record) -> dict[str, tuple[System, System]]:
    """Pairs of a baseline and a system. The first two pairs have equal expected scores."""
    over_warner = System(0.5, -0.3)
    target = true_score(record, over_warner)

    def gap(bias: float) -> float:
        return true_score(record, System(0.5, bias)) - target

    best = optimize.minimize_scalar(gap, bounds=(-0.3, 1), method="bounded").x
    return {
        "twins": (System(0.5), System(0.5, errors=1)),
        "over and under": (over_warner, System(0.5, optimize.brentq(gap, best, 5), errors=1)),
        "sharper": (System(0.7), System(0.5, errors=1)),
        "unbiased": (System(0.5, 0.6), System(0.5, errors=1)),
        "never warning": (System(0.5, 99), System(0.5)),
        "perfect": (System(0.5), System(0)),
    }


def record_sums(record: Record, systems: list[System], repeats: int, seed: int) -> xr.Dataset:
    """Each system's penalty by repeat and date. Places share 70% of every part's variance."""
    rng = np.random.default_rng(seed)
    shape = (repeats, record.places, record.dates)
    noise = np.sqrt(0.7) * rng.standard_normal((4, repeats, 1, record.dates))
    noise = noise + np.sqrt(0.3) * rng.standard_normal((4, *shape), np.float32)
    noise[..., 1:] *= np.sqrt(1 - record.correlation**2)
    observed, shared, *separate = signal.lfilter([1], [1, -record.correlation], noise)
    errors = [(shared + part) / np.sqrt(2) for part in separate]
    weight = np.ones(shape)
    if record.is_weighted:
        weight *= rng.lognormal(0, 1, (repeats, record.places, 1))
    if record.has_gaps:
        weight *= (rng.random(shape) < 0.7) & (rng.random((repeats, 1, record.dates)) < 0.8)

    # Far below the thresholds nothing is ever warned, so those cases need no work.
    matters = observed + np.maximum(*errors).clip(0) > 0.3
    repeat, _, date = np.nonzero(matters)
    observed, errors = observed[matters], [error[matters] for error in errors]
    sums = []
    for system in systems:
        penalty = np.zeros(len(observed))
        for uncertainty, threshold, threshold_weight, cut in warning_rules(record, system):
            known = 1 - uncertainty**2
            signal_part = known * observed + uncertainty * np.sqrt(known) * errors[system.errors]
            penalty += threshold_weight * penalties(record, observed, threshold, signal_part > cut)
        cells = repeat * record.dates + date
        sums.append(np.bincount(cells, penalty * weight[matters], repeats * record.dates))
    dims = ("repeat", "time")
    return xr.Dataset(
        {
            "penalty": (("system", *dims), np.reshape(sums, (-1, repeats, record.dates))),
            "count": (dims, record.leads * (weight > 0).sum(axis=1)),
            "weight": (dims, record.leads * weight.sum(axis=1)),
        }
    )


def relative_trial(record: Record, repeats: int, seed: int) -> np.ndarray:
    """For each contest, in percent: the verdicts by `relative`, by `guarded`, and the coverage.

    Between unequal systems, only a verdict for the better one counts.
    """
    pairs = list(contests(record).values())
    systems = list(dict.fromkeys(system for pair in pairs for system in pair))
    sums = record_sums(record, systems, repeats, seed)
    rows = []
    for pair in pairs:
        both = sums.isel(system=[systems.index(system) for system in pair])
        both = Sums(both.assign_coords(system=["baseline", "system"]))
        change = round(true_score(record, pair[1]) / true_score(record, pair[0]) - 1, 6)
        relative, guarded = (
            compare_sums(
                both,
                "time",
                "baseline",
                IntervalMethod(name, 0.95, "two-sided", None, 1, 0),
                1,
                False,
                record.service,
                "1",
            ).sel(system="system")
            for name in ("relative", "guarded")
        )
        verdicts = [
            ((found.upper < 0) & (change <= 0)) | ((found.lower > 0) & (change >= 0))
            for found in (relative, guarded)
        ]
        # If neither made an error, the record says nothing of their ratio.
        is_silent = (relative.score == 0) & (relative.difference == 0)
        holds = (relative.change_lower <= change) & (change <= relative.change_upper) | is_silent
        rows.append([100 * float(part.mean()) for part in (*verdicts, holds)])
    return np.array(rows)


def relative_summary(name: str, found: np.ndarray) -> list[str]:
    """A row of the table, from trials by setting, contest and measure."""
    equal, unequal, perfect = found[:, :2, 0], found[:, 2:5], found[:, 5]
    return [
        f"{name}, {len(found)}",
        f"{equal.mean():.1f} ({equal.max():.1f})",
        f"{unequal[..., 0].mean():.0f} / {unequal[..., 1].mean():.0f}",
        f"{perfect[:, 0].mean():.0f} / {perfect[:, 1].mean():.0f}",
        f"{found[:, :5, 2].mean():.1f} ({found[:, :5, 2].min():.1f})",
    ]


def print_relative_trials() -> None:
    found = {
        family: np.array(
            [relative_trial(record, 600, seed) for seed, record in enumerate(records, 100)]
        )
        for family, records in RECORDS.items()
    }
    found["All"] = np.concatenate(list(found.values()))
    headings = [
        "Settings",
        "Equal called different, % (most)",
        "Differences found, % / by guarded",
        "A perfect system found, % / by guarded",
        "True ratio held, % (least)",
    ]
    print(table(headings, [relative_summary(*item) for item in found.items()]), flush=True)


def main() -> None:
    warnings.simplefilter("ignore", fx.IntervalWarning)
    print_relative_trials()
    if sys.argv[1:] == ["relative"]:
        return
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
