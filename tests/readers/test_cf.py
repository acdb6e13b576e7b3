"""What CF allows, and what WRF and ERA5 write, on synthetic files."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from tests.archive.support import (
    DAYS,
    FCST,
    LATS,
    LONS,
    OBS,
    RUNS,
    VALID,
    by_lead,
    each,
    job,
    observed,
    save,
    scores,
)
from tests.readers.test_layouts import MEMBERS, members, station_series
from tests.support import case_scores, close

DAY = np.timedelta64(1, "D")


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize("in_records", [(), ("i2",), ("i1", "f8", "i2")])
def test_a_classic_file_is_refused_wherever_it_is_cut(form, in_records, tmp_path):
    with netCDF4.Dataset(path := tmp_path / "a.nc", "w", format=form) as file:
        file.setncatts({"title": "Zürich", "levels": np.int16([1, 2, 3])})
        file.createDimension("t", None)
        file.createDimension("x", 3)
        file.createVariable("a", "i2", "x")[:] = [1, 2, 3]
        for dtype in in_records:
            file.createVariable(dtype, dtype, ("t", "x"))[:] = np.ones((5, 3))
    whole = path.read_bytes()
    assert fx.open_archive(path, "a").values.tolist() == [1, 2, 3]
    for size in [*range(4, len(whole), 17), len(whole) - 1]:
        path.write_bytes(whole[:size])
        with pytest.raises(fx.InputError, match="a.nc.*cut off"):
            fx.open_archive(path, "a")


def test_groups(tmp_path, fcst_file):
    path, obs = tmp_path / "o.nc", observed().to_dataset()
    xr.DataTree.from_dict({"gauges": obs}).to_netcdf(path)
    close(scores(fcst_file, path), by_lead())
    tree = {"/": obs.coords.to_dataset(), "raw": obs + 9, "checked/daily": obs}
    xr.DataTree.from_dict(tree).to_netcdf(path)
    with pytest.raises(fx.InputError, match="'raw/rain', 'checked/daily/rain'.*--obs-var"):
        scores(fcst_file, {"paths": path, "variable": "rain"})
    close(scores(fcst_file, {"paths": path, "variable": "checked/daily/rain"}), by_lead())


def layered(array, labels):
    layers = xr.concat([array + 7, array, array + 20], "level")
    return layers.assign_coords(level=labels) if labels is not None else layers


@pytest.mark.parametrize(
    ("labels", "wanted"),
    [([1000, 850, 500], 850), (np.float32([0.1, 0.2, 0.3]), "0.2"), (["a", "b", "c"], "B"),
     (["a", "b", "c"], 1), (None, 1), (DAYS[:3], "2024-02-22")],
)  # fmt: skip
def test_select_picks_an_entry(labels, wanted, tmp_path, fcst_file):
    path = save(tmp_path / "o", layered(observed(), labels))
    close(scores(fcst_file, {"paths": path, "select": {"level": wanted}}), by_lead())


def test_select_picks_among_files_and_members(tmp_path, obs_file):
    path = save(tmp_path / "f", each(layered(members("number"), [1000, 850, 500]), "level"))
    close(scores({"paths": path, "select": {"level": 850}}, obs_file), by_lead())
    one = {"paths": path, "select": {"level": 850, "number": 3}}
    close(scores(one, obs_file), by_lead(MEMBERS[..., 2]))
    with pytest.raises(fx.InputError, match="level = 700, but it has"):
        scores({"paths": path, "select": {"level": 700}}, obs_file)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"select": {"level": 700}}, "select.*level = 700, but it has 1000, 850, 500"),
        ({"select": {"levl": 850}}, "select.*'levl'.*Did you mean 'level'"),
        ({"select": {"level": 850}, "variable": "flat"}, "'flat' does not vary along"),
    ],
)
def test_select_refuses_what_is_not_there(options, words, tmp_path):
    data = layered(observed(), [1000, 850, 500]).to_dataset().assign(flat=observed())
    with pytest.raises(fx.InputError, match=words):
        fx.open_archive(save(tmp_path / "o", data), **options)


@pytest.mark.parametrize("layout", ["contiguous", "indexed", "incomplete"])
def test_ragged_series_are_unpacked_and_keep_their_ties(layout, tmp_path, fcst_file):
    series = station_series(layout)
    series.rain.encoding = {"dtype": "i2", "scale_factor": 0.012345, "_FillValue": -1}
    close(scores(fcst_file, save(tmp_path / "o", series)), by_lead())


def with_bounds(obs, days):
    edges = xr.concat([obs.time - days * DAY, obs.time + 0 * days * DAY], "nv").transpose(..., "nv")
    obs = obs.assign(time_bnds=(edges.dims, edges.values))
    obs.time.encoding = obs.time_bnds.encoding = {"units": "hours since 2024-01-01", "dtype": "f8"}
    return obs


@pytest.mark.parametrize("layout", ["ragged", "orthogonal", "a file per station"])
def test_a_three_day_total_is_left_out_and_counted(layout, tmp_path, fcst_file):
    day, station = np.argwhere(~np.isnan(OBS))[10]
    days = observed().copy(data=np.ones(OBS.shape, int))
    days[day, station] = 3
    if layout == "ragged":
        series = station_series("indexed")
        files = with_bounds(
            series, xr.Variable("obs", days.values[DAYS.get_indexer(series.time), series.which])
        )
    else:
        files = with_bounds(observed().to_dataset(), days.variable)
        files["station"].attrs["cf_role"] = "timeseries_id"
        files = files if layout == "orthogonal" else each(files, "station")
    with pytest.warns(fx.InputWarning, match="^1 of the readings.* than the usual 24 h"):
        actual = scores({"paths": fcst_file, "period": "24h"}, save(tmp_path / "o", files))
    close(actual, by_lead(obs=np.where(days == 3, np.nan, OBS)))


@pytest.mark.filterwarnings("ignore:.*(specification|Zarr V3|_FillValue)")
def test_zarr_has_no_default_fill_and_a_fill_of_zero_is_told(tmp_path):
    data = xr.Dataset(
        {"a": ("time", np.int16([-32767, 0]), {"scale_factor": 0.5})}, {"time": DAYS[:2]}
    )
    data.to_zarr(tmp_path / "a", zarr_format=2)
    assert fx.open_archive(tmp_path / "a").values.tolist() == [-16383.5, 0]
    data.to_zarr(tmp_path / "b", zarr_format=2, encoding={"a": {"_FillValue": 0}})
    with pytest.warns(fx.InputWarning, match="every 0 is missing"):
        fx.open_archive(tmp_path / "b")


@pytest.mark.parametrize("layout", ["repeats", "runs along members", "a file per run"])
def test_lagged_ensembles(layout, tmp_path, obs_file):
    files, lag, options = [], np.array([0, 0, 6, 6], "m8[h]"), {}
    for one in each(members("realization").assign_coords(realization=[0, 1, 0, 1]), "init_time"):
        run = one.init_time.values
        one = one.assign_coords(valid_time=one.init_time + one.lead_time)
        if layout == "repeats":
            files.append(one)
            continue
        one = one.swap_dims(lead_time="valid_time").drop_vars(["init_time", "lead_time"])
        if layout == "runs along members":
            files.append(one.assign_coords(forecast_reference_time=("realization", run - lag)))
            continue
        options = {"run": "blend_time"}
        for n in (0, 2):
            part = one.isel(realization=slice(n, n + 2))
            files.append(part.assign_coords(blend_time=run, forecast_reference_time=run - lag[n]))
    close(scores({"paths": save(tmp_path / "f", files), **options}, obs_file), by_lead())


def test_both_era5_layouts(tmp_path, fcst_file):
    obs, is_final = observed(), observed().time < DAYS[5]
    old = xr.concat([obs.where(is_final), obs.where(~is_final)], "expver").assign_coords(
        expver=[1, 5]
    )
    old.encoding = {"dtype": "i2", "scale_factor": 0.012345, "_FillValue": -32767}
    new = obs.assign_coords(expver=("time", np.where(is_final, "0001", "0005")), number=0)
    folder = save(tmp_path / "old", old.transpose("time", ...))
    close(scores(fcst_file, folder), by_lead())
    close(scores(fcst_file, save(tmp_path / "new", new.rename(time="valid_time"))), by_lead())
    final = {"paths": folder, "select": {"expver": 1}}
    close(scores(fcst_file, final), by_lead(obs=obs.where(is_final).values))
    with pytest.raises(fx.InputError, match="'expver' give different.*select"):
        scores(fcst_file, save(tmp_path / "both", old.fillna(99)))


def wrfout(n, values=FCST):
    dims, grid = ("Time", "south_north", "west_east"), np.full((3, 3, 3), 77.0)
    grid[:, [1, 2, 0], [1, 0, 2]] = values[n]
    lon, lat = (np.broadcast_to(a, grid.shape) for a in np.meshgrid(np.sort(LONS), np.sort(LATS)))
    stamps = np.char.replace(VALID[n].astype("M8[s]").astype("S19"), b"T", b"_")
    return xr.Dataset(
        {"Times": ("Time", stamps), "RAINNC": (dims, grid, {"units": "mm"}),
         "XTIME": ("Time", np.float32([1440, 2880, 4320])),
         "CLAT": (dims, 0 * lat, {"units": "degree_north"}),
         "XLAT": (dims, lat, {"units": "degree_north"}), "XLONG": (dims, lon)},
        attrs={"SIMULATION_START_DATE": f"{RUNS[n]:%Y-%m-%d_%H:%M:%S}"},
    )  # fmt: skip


@pytest.mark.parametrize("without", [[], ["Times"], ["XTIME"]])
def test_wrf(without, tmp_path, obs_file):
    folder = save(tmp_path / "f", [wrfout(n).drop_vars(without) for n in range(6)])
    results = fx.run(job(folder, obs_file, interpolation="nearest"))
    assert results.lead.values.tolist() == [24, 48, 72]
    close(results.score.values[0], by_lead())


def test_wrfs_running_totals_in_buckets(tmp_path, obs_file):
    amounts = np.nan_to_num(FCST)
    runs = [wrfout(n, amounts.cumsum(1)).assign_attrs(BUCKET_MM=10.0) for n in range(6)]
    runs = [run.assign(RAINNC=run.RAINNC % 10, I_RAINNC=run.RAINNC // 10) for run in runs]
    source = {"paths": save(tmp_path / "f", runs), "variable": "RAINNC"}
    with pytest.raises(fx.InputError, match="periods differ.*deaccumulate"):
        scores(source, {"paths": obs_file, "period": "24h"})
    source |= {"deaccumulate": True, "period": "24h"}
    close(scores(source, obs_file, interpolation="nearest"), by_lead(amounts))


def test_a_moving_nest_is_refused(tmp_path):
    run = wrfout(0)
    with pytest.raises(fx.InputError, match="moving nest"):
        fx.open_archive(save(tmp_path / "f", run.assign(XLONG=run.XLONG + run.XTIME / 1e4)))


def test_decadal_forecasts_with_years_as_numbers(data):
    paths = [data / "producers" / f"{name}.SST.global.nc" for name in ("CESM-DP-LE", "FOSI")]
    fcst, obs = (xr.load_dataarray(path) for path in paths)
    # The forecasts are anomalies, so thresholds on either side bring out misses and false alarms.
    service = {"thresholds": [0.1, 18.4], "threshold_weights": [1, 4], "alpha": 0.75}
    years = fcst.init.values.astype(int)[:, None] + fcst.lead.values
    truth = obs.reindex(time=years.ravel()).values.reshape(years.shape)
    values = np.sort(fcst.values, -1)[..., 7]  # 3 of 10 members are more than a quarter
    expected = np.nanmean(case_scores(values, truth, [0.1, 18.4], [1, 4], 0.75), 0)
    close(scores(*paths, service=service), expected)
    with pytest.warns(fx.MissingLabelsWarning):
        close(fx.score(fcst, obs, fx.Service(**service), preserve_dims="lead").values, expected)


def test_a_false_origin_is_in_the_units_of_the_coordinates():
    import pyproj

    mapping = pyproj.CRS("EPSG:27700").to_cf() | {"false_easting": 400.0, "false_northing": -100.0}
    del mapping["crs_wkt"]
    axes = {
        n: (
            n,
            np.arange(0, 900, 10.0),
            {"standard_name": f"projection_{n}_coordinate", "units": "km"},
        )
        for n in "yx"
    }
    grid = xr.DataArray(
        np.tile(axes["x"][1], (90, 1)), {**axes, "crs": ((), 0, mapping)}, ("y", "x")
    )
    place = xr.Dataset(
        coords={"station": ["a"], "lat": ("station", [51.5]), "lon": ("station", [-0.1])}
    )
    east, _ = pyproj.Proj("EPSG:27700")(-0.1, 51.5)
    assert fx.to_stations(grid, place, method="bilinear").item() == pytest.approx(east / 1000)


@pytest.mark.parametrize(
    "options",
    [
        {"quantize_mode": "BitGroom", "significant_digits": 3},
        {"quantize_mode": "GranularBitRound", "significant_digits": 3},
        {"quantize_mode": "BitRound", "significant_digits": 10},
        {"least_significant_digit": 2},
    ],
    ids=str,
)
@pytest.mark.parametrize("comparison", [">", ">="])
def test_quantized_readings_tie_as_the_originals_do(options, comparison, tmp_path):
    tenths, edges = np.repeat(np.arange(1000), 2), np.array([2, 254, 500, 643, 998])
    with netCDF4.Dataset(path := tmp_path / "a.nc", "w") as file:
        file.createDimension("time", len(tenths))
        file.createVariable("a", "f4", "time", **options)[:] = tenths / 10
        file["a"].units = "mm"
    service = fx.Service(edges / 10, [1] * 5, 0.75, comparison=comparison)
    expected = 0.75 * (tenths[:, None] + (comparison == ">=") > edges).sum(1)
    for obs in (xr.load_dataarray(path), fx.open_archive(path)):
        never = xr.DataArray(np.zeros(len(tenths)), obs.coords, obs.dims)
        close(fx.score(never, obs, service, preserve_dims=obs.dims).values, expected)


@pytest.mark.parametrize("limits", [np.int16([0, 250]), np.int8([0, -6])])
def test_the_range_of_unsigned_bytes(limits, tmp_path):
    raw = np.uint8([10, 200, 250, 251]).view("i1")
    array = xr.DataArray(
        raw, {"time": DAYS[:4]}, attrs={"_Unsigned": "true", "valid_range": limits}
    )
    path = save(tmp_path / "a", array.rename("a")) / "999.nc"
    np.testing.assert_array_equal(fx.open_archive(path), [10, 200, 250, np.nan])
    never, service = xr.full_like(array, 0.5, float).drop_attrs(), fx.Service([100], [1], 0.75)
    with pytest.warns(fx.InputWarning, match="1 of 4 values"):
        assert fx.score(never, xr.load_dataarray(path), service) == 0.5


@pytest.mark.parametrize(
    ("name", "of_data", "of_file"),
    [("rr", {}, {"E-OBS_version": "25.0e"}), ("precip", {"time_step": "day"}, {})],
    ids=["E-OBS", "CHIRPS"],
)
def test_a_daily_analysis_is_not_scored_a_day_out_in_silence(
    name, of_data, of_file, fcst_file, tmp_path
):
    obs = observed().assign_coords(time=DAYS - DAY).rename(lat="latitude", lon="longitude")
    obs.assign_attrs(of_data).to_dataset(name=name).assign_attrs(of_file).to_netcdf(
        path := tmp_path / "daily.nc"
    )
    with pytest.warns(fx.InputWarning, match="give start to --obs-stamp"):
        scores(fcst_file, path)
    close(scores(fcst_file, {"paths": path, "stamp": "start"}), by_lead())
