"""Places that are mirrored or permuted, so that another's series fits far better than its own."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from firm_xr.checks._correlation import FEWEST_TIMES, Rivalry, correlation, less_common
from firm_xr.checks._finding import Finding
from firm_xr.checks._sample import Sample
from firm_xr.checks._sample_selection import PlaceLattice
from firm_xr.conventions import LONGITUDE, axis_of
from firm_xr.kernels import Array

_MISFIT_LEFT = 0.75
# Comparing each place with every other takes this many products at most.
_MOST_PRODUCTS = 2**27
_FEWEST_TIMES_TO_MATCH, _FEWEST_EVENTS = 20, 12
_RELABEL = (
    "No flag mends this: correct the ids or positions of one side, or the order of its values."
)


def misplaced(sample: Sample) -> Iterator[Finding]:
    if sample.places.size > 1 and len(sample.times) >= FEWEST_TIMES:
        fcst, obs = sample.fcst_anomalies, sample.at(sample.times, sample.obs_anomalies)
        if found := _rearranged(sample, less_common(fcst), less_common(obs)) or _swapped(
            sample, fcst, obs
        ):
            yield found


def _mirrors(places: PlaceLattice) -> Iterator[tuple[str, Array]]:
    """The usual mistakes, each with the place whose observations every place should have had."""
    numbers, dims = np.arange(places.size).reshape(places.shape), list(places.positions)
    for axis, dim in enumerate(dims):
        yield f"reversed along {dim!r}", np.flip(numbers, axis)
        if axis_of(places.outline, dim) is LONGITUDE:
            yield (
                f"moved half way round {dim!r} (180° on a globe)",
                np.roll(numbers, numbers.shape[axis] // 2, axis),
            )
        for other, second in enumerate(dims[:axis]):
            yield f"reversed along {second!r} and {dim!r}", np.flip(numbers, (other, axis))
            if np.array_equal(places.positions[dim], places.positions[second]):
                yield f"transposed in {second!r} and {dim!r}", numbers.swapaxes(other, axis)


def _rearranged(sample: Sample, fcst: Array, obs: Array) -> Finding | None:
    """A fault of most places, which shows in all of them together."""
    mirrors = {words: order.ravel() for words, order in _mirrors(sample.places)}
    words = max(mirrors, key=lambda own: correlation(fcst, obs[:, mirrors[own]]))
    fits = {words: Rivalry.of(fcst, obs, obs[:, mirrors[words]])}
    if (half := len(fcst) // 2) >= _FEWEST_TIMES_TO_MATCH // 2 and correlation(fcst, obs) < 0.5:
        # Partners are chosen on one half of the times and judged on the other.
        some = _affordable(fcst)
        fcst, obs = (
            np.concatenate([less_common(own[:half].T).T, less_common(own[half:].T).T])
            for own in (fcst, obs)
        )
        early, late = (
            _correlations(fcst[own, some], obs[own]).argmax(axis=1)
            for own in (slice(half), slice(half, None))
        )
        chosen = np.concatenate([obs[:half, late], obs[half:, early]])
        fit = Rivalry.of(fcst[:, some], obs[:, some], chosen)
        if fit.other > max(2 * fit.own, fits[words].other + 0.1):
            fits = {"taken from other places": fit}
    ((words, fit),) = fits.items()
    if not fit.is_clear(_MISFIT_LEFT):
        return None
    return Finding(
        "places",
        f"The observations fit {sample.fcst.options.title} far better when they are {words}: "
        f"anomalies correlate at {fit.other:.2f}, against {fit.own:.2f} in place.",
        _RELABEL,
    )


def _swapped(sample: Sample, fcst: Array, obs: Array) -> Finding | None:
    """A fault of a few places, each of which must show it alone."""
    if len(fcst) < _FEWEST_TIMES_TO_MATCH:
        return None
    places = np.arange(fcst.shape[1])[_affordable(fcst)]
    fits = _correlations(fcst[:, places], obs)
    partners, best = fits.argmax(axis=1), fits.max(axis=1)
    x, y = _normalised(fcst), _normalised(obs)
    own = (x * y).sum(axis=0)
    # A poor gauge also fits worse than its neighbour, but that neighbour fits its own forecast.
    rival = np.maximum(own[places], own[partners])
    is_whole = (np.isfinite(fcst + obs).mean(axis=0) > 0.5) & x.any(axis=0) & y.any(axis=0)
    for side in sample.paired:  # a few storms coincide by chance
        is_whole &= (side > np.fmin.reduce(side)).sum(axis=0) >= _FEWEST_EVENTS
    x, y = x[:, places], y[:, partners]
    # Series that persist, or that a few events dominate, hold fewer independent times.
    memory = np.clip((x[1:] * x[:-1]).sum(axis=0) * (y[1:] * y[:-1]).sum(axis=0), 0, 1)
    count = np.minimum(len(x), 3 / np.maximum((x**4 + y**4).sum(axis=0) / 2, 1e-9))
    root = np.sqrt(np.maximum(count * (1 - memory) / (1 + memory) - 3, 0))
    high, low = (np.arctanh(np.clip(r, -0.999, 0.999)) for r in (best, rival))
    is_swapped = (
        (high * root > np.sqrt(2 * np.log(1000 * fits.size)))
        & ((high - low) * root > 4)
        & (best > np.maximum(0.5, rival + 0.3))
        & is_whole[places]
        & is_whole[partners]
    )
    # A swap takes two, but in a long record one of them is proof enough.
    if is_swapped.sum() < 1 + (len(fcst) < 3 * _FEWEST_TIMES_TO_MATCH):
        return None
    worst, name = int(np.argmax((high - low) * is_swapped)), sample.places.name
    return Finding(
        "places",
        f"At {is_swapped.sum():,} of {len(places):,} places, {sample.fcst.options.title} fits "
        f"another place's observations far better than its own. At {name(places[worst])} it "
        f"correlates at {best[worst]:.2f} with those of {name(partners[worst])}, against "
        f"{own[places[worst]]:.2f}.",
        _RELABEL,
    )


def _affordable(fcst: Array) -> slice:
    return slice(None, None, fcst.size * fcst.shape[1] // _MOST_PRODUCTS + 1)


def _normalised(series: Array) -> Array:
    series = np.nan_to_num(series)
    size = np.sqrt(np.square(series).sum(axis=0))
    return series / np.where(size > 1e-6, size, np.inf)


def _correlations(fcst: Array, obs: Array) -> Array:
    """Of each forecast place with each observed one."""
    return _normalised(fcst).astype(np.float32).T @ _normalised(obs).astype(np.float32)
