"""Find places that are mirrored, permuted or swapped between forecasts and observations.

The sign is that a place's forecasts follow another place's observations far better than its own.
The arrays here are the anomalies of a `Sample`, as (times, places).
"""

from __future__ import annotations

import numpy as np

from firm_xr.checks._correlation import FEWEST_TIMES, FitComparison, correlation, subtract_row_means
from firm_xr.checks._finding import Finding
from firm_xr.checks._sample import Sample
from firm_xr.checks._sample_selection import PlaceLattice
from firm_xr.conventions import LONGITUDE, axis_of
from firm_xr.kernels import Array

# A rearrangement may leave at most this share of the misfit, 1 - correlation.
_MISFIT_LEFT = 0.75
# Comparing each place with every other takes this many products at most.
_MOST_PRODUCTS = 2**27
_FEWEST_TIMES_TO_MATCH = 20
_FEWEST_EVENTS = 12
_RELABEL = (
    "No flag mends this: correct the ids or positions of one side, or the order of its values."
)


def find_mixed_up_places(sample: Sample) -> Finding | None:
    if sample.places.size <= 1 or len(sample.times) < FEWEST_TIMES:
        return None
    fcst = sample.fcst_anomalies
    obs = sample.at_times(sample.times, sample.obs_anomalies)
    finding = _find_rearrangement(sample, subtract_row_means(fcst), subtract_row_means(obs))
    return finding or _find_swaps(sample, fcst, obs)


def _usual_mistakes(places: PlaceLattice) -> dict[str, Array]:
    """Map each mistake's description to the permutation of the observed places that undoes it."""
    numbers = np.arange(places.size).reshape(places.shape)
    dims = list(places.positions)
    orders = {}
    for axis, dim in enumerate(dims):
        orders[f"reversed along {dim!r}"] = np.flip(numbers, axis)
        if axis_of(places.outline, dim) is LONGITUDE:
            rolled = np.roll(numbers, numbers.shape[axis] // 2, axis)
            orders[f"moved half way round {dim!r} (180° on a globe)"] = rolled
        for other_axis, other_dim in enumerate(dims[:axis]):
            both = f"{other_dim!r} and {dim!r}"
            orders[f"reversed along {both}"] = np.flip(numbers, (other_axis, axis))
            if np.array_equal(places.positions[dim], places.positions[other_dim]):
                orders[f"transposed in {both}"] = numbers.swapaxes(other_axis, axis)
    return {mistake: order.ravel() for mistake, order in orders.items()}


def _find_rearrangement(sample: Sample, fcst: Array, obs: Array) -> Finding | None:
    """Look for a rearrangement of most places, by the correlation pooled over all of them."""
    orders = _usual_mistakes(sample.places)
    mistake = max(orders, key=lambda name: correlation(fcst, obs[:, orders[name]]))
    fit = FitComparison.of(fcst, obs, obs[:, orders[mistake]])
    is_long_enough = len(fcst) // 2 >= _FEWEST_TIMES_TO_MATCH // 2
    if is_long_enough and correlation(fcst, obs) < 0.5:
        free_fit = _fit_of_best_partners(fcst, obs)
        if free_fit.alternative > max(2 * free_fit.as_given, fit.alternative + 0.1):
            mistake = "taken from other places"
            fit = free_fit
    if not fit.favours_alternative(_MISFIT_LEFT):
        return None
    return Finding(
        "places",
        f"The observations fit {sample.fcst.options.title} far better when they are {mistake}: "
        f"anomalies correlate at {fit.alternative:.2f}, against {fit.as_given:.2f} in place.",
        _RELABEL,
    )


def _fit_of_best_partners(fcst: Array, obs: Array) -> FitComparison:
    """The fit if each place takes the observations of whichever place suits it best.

    Partners are chosen on one half of the times and judged on the other.
    """
    early = slice(len(fcst) // 2)
    late = slice(len(fcst) // 2, None)
    places = _affordable_places(fcst)

    def centre_each_half(values: Array) -> Array:
        return np.concatenate([subtract_row_means(values[half].T).T for half in (early, late)])

    fcst = centre_each_half(fcst)
    obs = centre_each_half(obs)
    early_partners = _correlation_matrix(fcst[early, places], obs[early]).argmax(axis=1)
    late_partners = _correlation_matrix(fcst[late, places], obs[late]).argmax(axis=1)
    partners_obs = np.concatenate([obs[early, late_partners], obs[late, early_partners]])
    return FitComparison.of(fcst[:, places], obs[:, places], partners_obs)


def _find_swaps(sample: Sample, fcst: Array, obs: Array) -> Finding | None:
    """Look for a few swapped places, testing each place's own series for significance."""
    if len(fcst) < _FEWEST_TIMES_TO_MATCH:
        return None
    places = np.arange(fcst.shape[1])[_affordable_places(fcst)]
    fits = _correlation_matrix(fcst[:, places], obs)
    partners = fits.argmax(axis=1)
    partner_fit = fits.max(axis=1)
    unit_fcst = _to_unit_length(fcst)
    unit_obs = _to_unit_length(obs)
    fit_in_place = (unit_fcst * unit_obs).sum(axis=0)
    # A poor gauge also fits worse than its neighbour, but that neighbour fits its own forecast.
    fit_to_beat = np.maximum(fit_in_place[places], fit_in_place[partners])

    is_mostly_present = np.isfinite(fcst + obs).mean(axis=0) > 0.5
    is_usable = is_mostly_present & unit_fcst.any(axis=0) & unit_obs.any(axis=0)
    for values in sample.paired:  # a few storms coincide by chance
        is_usable &= (values > np.fmin.reduce(values)).sum(axis=0) >= _FEWEST_EVENTS

    # Fisher's z of a correlation has a standard error of 1 / sqrt(n - 3).
    time_count = _independent_times(unit_fcst[:, places], unit_obs[:, partners])
    precision = np.sqrt(np.maximum(time_count - 3, 0))
    partner_z = _fisher_z(partner_fit)
    gain = partner_z - _fisher_z(fit_to_beat)
    # The bar rises with the number of pairs that were tried.
    is_beyond_chance = partner_z * precision > np.sqrt(2 * np.log(1000 * fits.size))
    is_surely_better = gain * precision > 4
    is_much_better = partner_fit > np.maximum(0.5, fit_to_beat + 0.3)
    are_both_usable = is_usable[places] & is_usable[partners]
    is_swapped = is_beyond_chance & is_surely_better & is_much_better & are_both_usable

    # A swap takes two, but in a long record one of them is proof enough.
    fewest_swapped = 2 if len(fcst) < 3 * _FEWEST_TIMES_TO_MATCH else 1
    if is_swapped.sum() < fewest_swapped:
        return None
    worst = int(np.argmax(gain * is_swapped))
    place = sample.places.describe(places[worst])
    partner = sample.places.describe(partners[worst])
    return Finding(
        "places",
        f"At {is_swapped.sum():,} of {len(places):,} places, {sample.fcst.options.title} fits "
        f"another place's observations far better than its own. At {place} it "
        f"correlates at {partner_fit[worst]:.2f} with those of {partner}, against "
        f"{fit_in_place[places[worst]]:.2f}.",
        _RELABEL,
    )


def _independent_times(x: Array, y: Array) -> Array:
    """The effective sample size for each pair of columns, which have unit length.

    Series that persist, or that a few events dominate, hold fewer independent times.
    """
    persistence = np.clip((x[1:] * x[:-1]).sum(axis=0) * (y[1:] * y[:-1]).sum(axis=0), 0, 1)
    count = np.minimum(len(x), 3 / np.maximum((x**4 + y**4).sum(axis=0) / 2, 1e-9))
    return count * (1 - persistence) / (1 + persistence)


def _fisher_z(correlations: Array) -> Array:
    return np.arctanh(np.clip(correlations, -0.999, 0.999))


def _affordable_places(fcst: Array) -> slice:
    """Every nth place, so that comparing each with all places stays within `_MOST_PRODUCTS`."""
    return slice(None, None, fcst.size * fcst.shape[1] // _MOST_PRODUCTS + 1)


def _to_unit_length(series: Array) -> Array:
    """Scale each column to length 1. Missing values, and columns of next to nothing, become 0."""
    series = np.nan_to_num(series)
    length = np.sqrt(np.square(series).sum(axis=0))
    return series / np.where(length > 1e-6, length, np.inf)


def _correlation_matrix(fcst: Array, obs: Array) -> Array:
    """The correlation of each forecast place (row) with each observed place (column)."""
    return _to_unit_length(fcst).astype(np.float32).T @ _to_unit_length(obs).astype(np.float32)
