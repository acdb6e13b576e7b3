"""Stations without ids pair by latitude and longitude, in a notebook as in a job."""

import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from tests.support import case_score, close, rain

NORTH, EAST = np.array([47.0, 47.0, -33.5, 51.25]), np.array([8.5, -8.5, 151.0, -0.125])
FCST, OBS = (rain(seed, missing=0, time=30, site=4).values for seed in (1, 2))
WEIGHTS, THRESHOLDS = np.array([1.0, 2, 4, 8]), np.array([2.0, 5, 7, 11])
IN_ORDER, SHUFFLED = [0, 1, 2, 3], [2, 0, 3, 1]


def at_positions(values, order, dim="site"):
    """Any other order than the forecast's also counts longitude from 0 to 360."""
    east = EAST if order == IN_ORDER else EAST % 360
    coords = {"lat": (dim, NORTH[order]), "lon": (dim, east[order])}
    if values.ndim == 1:
        return xr.DataArray(values[order], coords, dim, "parameter")
    coords["time"] = xr.date_range("2024-01-01", periods=len(values))
    return xr.DataArray(values[:, order], coords, ("time", dim), "rain")


def brute_force(stations=IN_ORDER):
    total = sum(
        WEIGHTS[s] * case_score(FCST[t, s], OBS[t, s], [THRESHOLDS[s]], [1], [0.7])
        for t in range(len(FCST))
        for s in stations
    )
    return total / (len(FCST) * WEIGHTS[stations].sum())


def inputs(*shuffled):
    named = {"fcst": FCST, "obs": OBS, "weights": WEIGHTS, "thresholds": THRESHOLDS}
    return {n: at_positions(v, SHUFFLED if n in shuffled else IN_ORDER) for n, v in named.items()}


def in_notebook(fcst, obs, weights, thresholds):
    return fx.score(fcst, obs, fx.Service([thresholds], [1], 0.7), weights=weights)


def in_job(folder, arrays):
    paths = {name: str(folder / f"{name}.nc") for name in arrays}
    for name, array in arrays.items():
        array.to_netcdf(paths[name])
    job = {
        "service": {"thresholds": [paths["thresholds"]], "threshold_weights": [1], "alpha": 0.7},
        "forecasts": {"a": paths["fcst"]},
        "observations": paths["obs"],
        "weights": paths["weights"],
    }
    return fx.run(job).score.item()


@pytest.mark.parametrize("shuffled", ["fcst", "obs", "weights", "thresholds"])
def test_another_order_scores_alike_on_every_road(shuffled, tmp_path, no_compute):
    arrays = inputs(shuffled)
    close(in_notebook(**arrays), brute_force())
    close(in_job(tmp_path, arrays), brute_force())
    with no_compute():
        lazy = in_notebook(**{name: array.chunk(site=3) for name, array in arrays.items()})
    close(lazy.compute(), brute_force())


def test_observations_may_have_another_dim_or_ids_of_their_own(tmp_path):
    obs = at_positions(OBS, SHUFFLED, "gauge").assign_coords(gauge=list("abcd"))
    arrays = inputs() | {"obs": obs}
    close(in_notebook(**arrays), brute_force())
    close(in_job(tmp_path, arrays), brute_force())


def test_a_spot_index_does_not_overrule_positions():
    arrays = {
        name: array.rename(site="spot_index").assign_coords(spot_index=IN_ORDER)
        for name, array in inputs("obs").items()
    }
    close(in_notebook(**arrays), brute_force())


def test_a_station_without_a_partner_is_left_out_with_a_warning():
    with pytest.warns(fx.MissingLabelsWarning, match="obs lacks 1 of .* 'position'"):
        score = in_notebook(**inputs() | {"obs": at_positions(OBS, [3, 0, 1])})
    close(score, brute_force([0, 1, 3]))


def test_positions_that_line_up_to_rounding_pair_in_order():
    arrays = inputs()
    for name, array in arrays.items():
        north = NORTH + 0.0005 + (1e-7 if name == "fcst" else -1e-7)
        arrays[name] = array.assign_coords(lat=("site", north))
    close(in_notebook(**arrays), brute_force())


def test_positions_with_none_in_common_are_refused():
    arrays = inputs()
    arrays["obs"] = arrays["obs"].assign_coords(lat=("site", NORTH + 1))
    with pytest.raises(fx.InputError, match="cannot be paired by position"):
        in_notebook(**arrays)
