import numpy as np
import pandas as pd
import pytest
import xarray as xr

import firm_xr as fx
from tests.support import case_scores, close, rain

SERVICE = fx.Service([2, 8], [1, 4], 0.75)
COORDS = {
    "time": xr.date_range("2020-01-01", periods=4),
    "lat": np.arange(-3, 4) * 0.1,
    "lon": np.array([-170.1, -0.3, 0.0, 10.7, 179.9]),
}
FCST, OBS = (rain(seed, time=4, lat=7, lon=5).assign_coords(COORDS) for seed in (0, 1))
EACH = case_scores(FCST, OBS, [2, 8], [1, 4], 0.75)

SAME_LABELS = {
    "float32": lambda a: a.assign_coords(lat=a.lat.astype("f4"), lon=a.lon.astype("f4")),
    "through float32": lambda a: a.assign_coords(lat=a.lat.astype("f4").astype("f8")),
    "accumulated": lambda a: a.assign_coords(lat=np.cumsum([-0.3] + [0.1] * 6)),
    "reversed": lambda a: a.isel(lat=slice(None, None, -1)),
    "shuffled": lambda a: a.isel(time=[2, 0, 3, 1], lon=[4, 0, 1, 3, 2]),
    "0 to 360": lambda a: a.assign_coords(lon=(a.lon % 360).astype("f4")).sortby("lon"),
    "long names": lambda a: a.rename(lat="latitude", lon="longitude", time="valid_time"),
    "standard name": lambda a: a.assign_coords(
        lat=a.lat.assign_attrs(standard_name="latitude")
    ).rename(lat="j"),
    "covers more": lambda a: a.reindex(lat=np.arange(-9, 9) * 0.1, fill_value=99),
    "seconds": lambda a: a.assign_coords(time=a.time.astype("M8[s]")),
    "noisy times": lambda a: a.assign_coords(time=a.time - np.timedelta64(3, "us")),
    "cftime": lambda a: a.convert_calendar("standard", use_cftime=True),
    "time zone": lambda a: a.assign_coords(
        time=a.indexes["time"].tz_localize("UTC").tz_convert("Etc/GMT-10")
    ),
    "undecoded": lambda a: a.assign_coords(
        time=("time", [24, 48, 72, 96], {"units": "hours since 2019-12-31"})
    ),
    "transposed": lambda a: a.T,
}


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("change", SAME_LABELS.values(), ids=SAME_LABELS)
def test_the_same_labels_in_another_form(change, lazy):
    fcst = FCST.chunk(time=3, lon=2) if lazy else FCST
    close(fx.score(fcst, change(OBS), SERVICE, preserve_dims="all"), EACH)
    ones = xr.ones_like(OBS)
    service = SERVICE.replace(thresholds=[change(2 * ones), 100])
    result = fx.score(fcst, OBS, service, weights=change(ones * abs(OBS.lon)))
    close(result, case_scores(FCST, OBS, [2, 100], [1, 4], 0.75).weighted(abs(OBS.lon)).mean())


@pytest.mark.parametrize("lazy", [False, True])
def test_labels_that_observations_lack_are_missing_cases(lazy):
    obs = OBS.isel(lat=[1, 2, 4, 5, 6])
    with pytest.warns(
        fx.MissingLabelsWarning, match="obs lacks 2 of the forecast's 7 .* 'lat'"
    ) as caught:
        parts = fx.decompose(FCST, obs.chunk(lat=2) if lazy else obs, SERVICE, preserve_dims="lat")
    assert caught[0].filename == __file__
    expected = EACH.where(EACH.lat.isin(obs.lat))
    close(parts.score, expected.mean(["time", "lon"]))
    close(parts["count"], expected.count(["time", "lon"]))


def test_labels_that_parameters_lack_are_missing_cases():
    partial = xr.full_like(OBS.lon[1:], 2.0)
    with pytest.warns(fx.MissingLabelsWarning, match="weights lacks 1"):
        close(fx.score(FCST, OBS, SERVICE, weights=partial), EACH[..., 1:].mean())
    with pytest.warns(fx.MissingLabelsWarning, match="thresholds lacks 1"):
        issued = fx.categorize(FCST, SERVICE.replace(thresholds=[partial, 8]))
    assert issued[..., 0].isnull().all()


@pytest.mark.parametrize(
    ("obs", "message"),
    [
        (OBS.assign_coords(lat=OBS.lat + 0.05), "no labels in common along 'lat'"),
        (OBS.assign_coords(lat=OBS.lat + 0.001), "no labels in common"),
        (OBS.isel(time=[0, 1, 2, 3, 3]), "duplicate labels along 'time'"),
        (OBS.assign_coords(lon=[-170.1, -0.3, 0, 360, 179.9]), "duplicate"),
        (OBS.rename(time="date"), "every forecast would meet every observation"),
        (OBS.drop_vars("lat")[:, :3], "no labels to pair them by"),
        (OBS.convert_calendar("noleap"), "calendar"),
    ],
)
def test_pairings_that_are_refused(obs, message):
    with pytest.raises(fx.InputError, match=message):
        fx.score(FCST, obs, SERVICE)


def test_duplicates_that_are_not_ambiguous():
    close(fx.score(FCST[[0, 0, 1]], OBS[[0, 1, 3, 3]], SERVICE), EACH[[0, 0, 1]].mean())


def test_scalar_labels_pick_their_partner():
    close(fx.score(FCST[2, 3], OBS, SERVICE), EACH[2, 3].mean())
    with pytest.warns(fx.MissingLabelsWarning, match="lacks 6 of the forecast's 7"):
        close(fx.score(FCST, OBS[:, 3], SERVICE), EACH[:, 3].mean())
    with pytest.raises(fx.InputError, match="no labels in common along 'time'"):
        fx.score(FCST[0], OBS[1], SERVICE)


def test_a_forecast_without_time_meets_every_time():
    expected = case_scores(FCST[0].drop_vars("time"), OBS, [2, 8], [1, 4], 0.75)
    result = fx.score(FCST[0].drop_vars("time"), OBS, SERVICE, preserve_dims="time")
    close(result, expected.mean(["lat", "lon"]))
    assert result.indexes["time"].equals(COORDS["time"])


def stations(values, **coords):
    return xr.DataArray(values, {k: ("spot_index", v) for k, v in coords.items()}, "spot_index")


def test_stations_pair_by_id_and_not_by_position():
    fcst = stations([9.0, 0.0], spot_index=[0, 1], wmo_id=["03772", "03005"])
    obs = stations([0.0, 9.0], spot_index=[0, 1], wmo_id=[b"03005 ", b"03772"])
    assert fx.score(fcst, obs, SERVICE) == 0
    with pytest.raises(fx.InputError, match="'lat' coordinates differ"):
        fx.score(
            stations([9.0, 0.0], lat=[1.0, 2.0]), stations([0.0, 9.0], lat=[2.0, 1.0]), SERVICE
        )


def test_large_float_ids_stay_distinct():
    with pytest.raises(fx.InputError, match="no labels in common"):
        fx.score(
            xr.DataArray([1.0], {"id": [9e7]}), xr.DataArray([1.0], {"id": [9e7 + 1]}), SERVICE
        )


def test_labels_in_other_units():
    fcst = xr.DataArray([9.0, 0.0], {"x": ("x", [0.5, 1.5], {"units": "km"})})
    obs = xr.DataArray([0.0, 9.0], {"x": ("x", [1500, 500], {"units": "m"})})
    assert fx.score(fcst, obs, SERVICE) == 0


def test_stacked_dims():
    fcst, obs = (a.stack(point=["lat", "lon"]) for a in (FCST, OBS[:, ::-1]))
    result = fx.score(fcst, obs, SERVICE, preserve_dims="point")
    close(result.unstack(), EACH.mean("time"))


def test_parameters_by_season_and_hour_follow_the_time():
    time = pd.to_datetime(["2020-01-01 00:00", "2020-07-01 00:00", "2020-07-01 12:00"])
    edges = xr.DataArray([[7, 9], [1, 3]], {"season": ["JJA", "DJF"], "hour": [0, 12]})
    fcst = xr.DataArray([8.0, 8.0, 8.0], {"time": time})
    for forecast in (fcst, fcst.chunk(time=2)):
        assert fx.categorize(forecast, fx.Service([edges], [1], 0.5)).values.tolist() == [1, 1, 0]


def at_stations(values, dim="station", **coords):
    return xr.DataArray(values, {name: (dim, own) for name, own in coords.items()}, dim, "rain")


WET_AT_B = at_stations([0.0, 9.0, 0.0], station=[0, 1, 2], station_id=["A", "B", "007"])


@pytest.mark.parametrize(
    "obs",
    [
        at_stations([9.0, 0.0, 0.0], station=[0, 1, 2], station_id=["B", "A", "007"]),
        at_stations([9.0, 0.0, 0.0], station=[2, 0, 1], station_id=["b", "7", "a"]),
        at_stations([9.0, 0.0, 0.0], station=["B", "A", "7"]),
        at_stations([9.0, 0.0, 0.0, 9.0], "site", site=["B", "A", "007", "C"]),
    ],
)
def test_ids_pair_stations_on_both_roads(obs, tmp_path):
    paths = {"forecasts": {"a": tmp_path / "f.nc"}, "observations": tmp_path / "o.nc"}
    WET_AT_B.to_netcdf(tmp_path / "f.nc"), obs.to_netcdf(tmp_path / "o.nc")
    results, parts = fx.run({"service": SERVICE, **paths}), fx.decompose(WET_AT_B, obs, SERVICE)
    assert (
        (results.score.item(), results.time_count.item()) == (parts.score, parts["count"]) == (0, 3)
    )


def test_numbers_do_not_stand_in_for_ids_in_silence():
    with pytest.raises(fx.InputError, match="no labels in common"):
        fx.score(WET_AT_B, WET_AT_B.assign_coords(station_id=("station", list("xyz"))), SERVICE)
    with pytest.warns(fx.InputWarning, match="paired by their numbers"):
        assert fx.score(WET_AT_B, WET_AT_B.drop_vars("station_id"), SERVICE) == 0


def test_case_counts_where_it_tells_two_ids_apart():
    fcst, obs = at_stations([0.0, 9.0], station=["a", "A"]), at_stations([9.0], station=["A"])
    with pytest.warns(fx.MissingLabelsWarning, match="lacks 1 of"):
        assert fx.score(fcst, obs, SERVICE) == 0


def test_a_finer_grid_is_not_thinned_in_silence():
    fine = OBS.reindex(lat=np.arange(-6, 7) * 0.05, method="nearest")
    with pytest.warns(fx.InputWarning, match="step along 'lat' is 0.05, and not 0.1.*regrid"):
        close(fx.score(FCST, fine, SERVICE), EACH.mean())


@pytest.mark.parametrize("labels", [[1.0, np.nan], np.array(["2024-01-01", "NaT"], "M8[s]")])
def test_a_missing_label_has_no_partner_even_in_the_same_place(labels):
    fcst, obs = (xr.DataArray(own, {"at": labels}) for own in ([0.0, 0], [0.0, 9]))
    with pytest.warns(fx.MissingLabelsWarning):
        assert fx.score(fcst, obs, fx.Service([5], [1], 0.5)) == 0


def test_two_calendars_with_the_same_dates_are_named():
    fcst, obs = (
        xr.DataArray([0.0, 9], {"time": xr.date_range("2000", periods=2, calendar=calendar)})
        for calendar in ("noleap", "360_day")
    )
    with pytest.raises(fx.InputError, match="calendar is 'noleap' and that of obs is '360_day'"):
        fx.score(fcst, obs, fx.Service([5], [1], 0.5))
