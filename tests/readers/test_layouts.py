"""One archive, saved in every layout, gives one answer."""

import cftime
import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from tests.archive.support import (
    DAYS,
    FCST,
    HOURS,
    IDS,
    OBS,
    RUNS,
    SERVICE,
    by_lead,
    each,
    forecast,
    job,
    observed,
    save,
    scores,
)
from tests.support import case_scores, close

MEMBERS = FCST[..., None] + [-3.0, 0.0, 9.0, -1.0]  # whose 0.7-quantile is the forecast
SECONDS = RUNS.values.astype("datetime64[s]").astype(np.int64)


def members(dim):
    return (
        forecast().expand_dims({dim: 4}, -1).copy(data=MEMBERS).assign_coords({dim: [1, 2, 3, 4]})
    )


def improver(array):
    files = []
    for one in each(array, "init_time", "lead_time"):
        seconds = np.int32(one.lead_time / np.timedelta64(1, "s"))
        one = one.assign_coords(
            time=((), (one.init_time + one.lead_time).values, {"standard_name": "time"}),
            forecast_period=((), seconds, {"units": "seconds"}),
        )
        one = one.rename(init_time="blend_time", station="spot_index").drop_vars("lead_time")
        sites = {"spot_index": [0, 1, 2], "met_office_site_id": ("spot_index", IDS[::-1])}
        files.append(one.isel(spot_index=[2, 1, 0]).assign_coords(sites))
    return files


def improver_probabilities():
    marks = {"units": "m", "spp__relative_to_threshold": "greater_than"}
    edges = xr.DataArray([5.0, 12.0], dims="threshold")
    chances = (members("m") > edges).mean("m").where(forecast().notnull()).astype("f4")
    chances = chances.assign_coords(threshold=("threshold", np.float32([0.005, 0.012]), marks))
    chances.attrs = {"units": "1"}
    return improver(chances.rename("probability_of_rain_above_threshold"))


def with_valid_time(array):
    return array.assign_coords(valid_time=array.init_time + array.lead_time)


def by_valid_time():
    fields = each(with_valid_time(forecast()), "init_time", "lead_time")
    groups = [[f for f in fields if f.valid_time == day] for day in DAYS]
    return [xr.concat(g, "lead_time", coords=["init_time"], compat="override") for g in groups]


def numeric_lead(values, units, **names):
    return forecast().assign_coords(lead_time=("lead_time", values, {"units": units})).rename(names)


def own_packing():
    files = each(forecast(), "init_time")
    for n, one in enumerate(files):
        scale = [0.1, np.float32(0.1), 0.0123, 0.5, 0.00731, 1][n]
        one.encoding = {
            "dtype": "i2",
            "scale_factor": scale,
            "add_offset": type(scale)(n),
            "_FillValue": -1000 - n,
        }
        one.init_time.encoding = {"units": f"hours since 19{n}0-01-01 06:00", "dtype": "f8"}
    return files


def own_units():
    files = each(forecast(), "init_time")
    return [
        (f / 1000).astype("f4").assign_attrs(units="m") if n % 2 else f for n, f in enumerate(files)
    ]


def local_time():
    units = {"units": "hours since 2024-02-20 9:30 +9:30"}
    return forecast().assign_coords(init_time=("init_time", np.arange(6) * 24, units))


def verif(name, values, **coords):
    filled = np.nan_to_num(values, nan=-999).astype("f4")
    coords = {"time": SECONDS, "leadtime": HOURS.astype("f4"), "location": IDS, **coords}
    dims = ("time", "leadtime", "location", *(list(coords)[3:] or ["ens"] * (values.ndim - 3)))
    return xr.Dataset({name: (dims, filled)}, coords, {"units": "mm"})


LAYOUTS = {
    "one file": forecast,
    "a file per run": lambda: each(forecast(), "init_time"),
    "a file per lead": lambda: each(forecast(), "lead_time"),
    "a file per run and lead": lambda: each(forecast(), "init_time", "lead_time"),
    "a file per valid time": by_valid_time,
    "a file per member": lambda: each(members("realization"), "realization"),
    "a file per station": lambda: each(forecast(), "station"),
    "transposed and shuffled": lambda: forecast().T[[2, 0, 1], ::-1, [3, 1, 0, 5, 4, 2]],
    "IMPROVER": lambda: improver(members("realization")),
    "IMPROVER probabilities": improver_probabilities,
    "cfgrib": lambda: with_valid_time(members("number")).rename(init_time="time", lead_time="step"),
    "WeatherBench2": lambda: forecast().rename(init_time="time", lead_time="prediction_timedelta"),
    "climpred": lambda: numeric_lead([1, 2, 3], "days", init_time="init", lead_time="lead"),
    "fractional leads": lambda: numeric_lead(np.float32([1, 2, 3]) / 7, "weeks"),
    "no lead but run and valid time": lambda: [
        f.swap_dims(lead_time="valid_time").drop_vars("lead_time")
        for f in each(with_valid_time(forecast()), "init_time")
    ],
    "verif": lambda: verif("fcst", FCST),
    "own packing and epoch": own_packing,
    "own units": own_units,
    "UTC offset": local_time,
    "undeclared fill": lambda: forecast().fillna(9.969209968386869e36),
    "percentiles": lambda: each(
        xr.concat([forecast() - 2, forecast()], "percentile").assign_coords(percentile=[30, 70]),
        "percentile",
    ),
}


@pytest.mark.filterwarnings("ignore:The thresholds are taken to be in")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_forecast_layout(layout, tmp_path, obs_file):
    folder = save(tmp_path / "f", LAYOUTS[layout]())
    close(scores(folder, obs_file), by_lead())
    lazy = fx.open_archive(folder)
    if "spot_index" in lazy.dims:
        lazy = lazy.swap_dims(spot_index="met_office_site_id")
    lazy = lazy.rename({lazy.dims[-1]: "station"})
    lead = next(
        dim for dim in lazy.dims if lazy[dim].attrs.get("standard_name") == "forecast_period"
    )
    service = fx.Service(**SERVICE)
    close(fx.score(lazy, fx.open_archive(obs_file), service, preserve_dims=lead).values, by_lead())


@pytest.mark.parametrize(
    ("name", "values", "coords", "options"),
    [
        ("ensemble", MEMBERS, {}, {"kind": "ensemble"}),
        ("x", FCST[..., None] + [0, 1], {"quantile": [0.7, 0.9]}, {"variable": "x"}),
        (
            "cdf",
            (FCST[..., None] <= [5, 12]) + 0 * FCST[..., None],
            {"threshold": [5, 12]},
            {"kind": "cdf"},
        ),
    ],
)
def test_verifs_other_variables(name, values, coords, options, tmp_path):
    paired = OBS[np.arange(6)[:, None] + np.arange(3)]
    path = save(tmp_path / "f", verif(name, values, **coords).merge(verif("obs", paired)))
    close(scores({"paths": path, **options}, path), by_lead())


def test_netcdf3_with_names_as_characters(tmp_path):
    names = np.array([name.encode("latin-1").ljust(12) for name in IDS])
    obs = observed().drop_vars("station").assign_coords(station_name=("station", names))
    fcst = numeric_lead(HOURS, "hours")
    paths = (
        save(tmp_path / n, a, format="NETCDF3_CLASSIC")
        for n, a in (("f", fcst), ("o", obs[:, ::-1]))
    )
    close(scores(*paths), by_lead())


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.filterwarnings("ignore:.*(specification|Zarr V3)")
def test_zarr(version, tmp_path, obs_file):
    array = forecast().rename(init_time="time", lead_time="prediction_timedelta")
    packing = {"rain": {"dtype": "i2", "scale_factor": 0.1, "_FillValue": -1}}
    array.to_dataset().to_zarr(tmp_path / "f" / "a.zarr", zarr_format=version, encoding=packing)
    close(scores(tmp_path / "f", obs_file), by_lead())


@pytest.mark.parametrize("edition", [1, 2])
def test_grib_on_a_grid_against_stations(edition, tmp_path, obs_file):
    import eccodes

    (tmp_path / "f").mkdir()
    for r, run in enumerate(RUNS):
        with (tmp_path / "f" / f"run{r}").open("wb") as file:
            for lead, hours in enumerate(HOURS):
                grid = np.full((3, 3), 77.0)
                grid[[1, 0, 2], [1, 0, 2]] = np.nan_to_num(FCST[r, lead], nan=9999)
                message = eccodes.codes_grib_new_from_samples(f"regular_ll_sfc_grib{edition}")
                keys = {"Ni": 3, "Nj": 3, "dataDate": int(f"{run:%Y%m%d}"), "dataTime": 0}
                keys |= {"shortName": "tcwv", "step": int(hours), "bitmapPresent": 1}
                for word, first, last, axis in (
                    ("latitude", 47.5, 46.5, "j"),
                    ("longitude", 8.0, 9.0, "i"),
                ):
                    keys[f"{word}OfFirstGridPointInDegrees"] = first
                    keys[f"{word}OfLastGridPointInDegrees"] = last
                    keys[f"{axis}DirectionIncrementInDegrees"] = 0.5
                for key, value in keys.items():
                    eccodes.codes_set(message, key, value)
                eccodes.codes_set_values(message, grid.ravel())
                eccodes.codes_write(message, file)
                eccodes.codes_release(message)
    close(scores(tmp_path / "f", obs_file), by_lead())
    assert len(list((tmp_path / "f").iterdir())) == len(RUNS)


def station_series(layout):
    day, station = np.nonzero(~np.isnan(OBS))
    order = np.lexsort((day, station)) if layout == "contiguous" else np.arange(len(day))[::-1]
    day, station = day[order], station[order]
    data = xr.Dataset(
        {"rain": ("obs", OBS[day, station], {"units": "mm"})},
        {"time": ("obs", DAYS.values[day]), "name": ("station", IDS, {"cf_role": "timeseries_id"})},
        {"featureType": "timeSeries"},
    )
    if layout == "contiguous":
        return data.assign(row_size=("station", np.bincount(station), {"sample_dimension": "obs"}))
    if layout == "indexed":
        return data.assign(which=("obs", station, {"instance_dimension": "station"}))
    slot = np.array([(station[:n] == s).sum() for n, s in enumerate(station)])
    values, times = np.full((3, 8), np.nan), np.full((3, 8), np.datetime64("NaT", "s"))
    values[station, slot], times[station, slot] = data.rain, data.time
    dims = ("station", "obs")
    return data.drop_dims("obs").assign(rain=(dims, values)).assign_coords(time=(dims, times))


OBSERVATIONS = {
    **{
        name: lambda name=name: station_series(name)
        for name in ("contiguous", "indexed", "incomplete")
    },
    "single series": lambda: each(observed(), "station"),
    "a file per time": lambda: each(observed(), "time"),
    "overlapping files": lambda: [observed()[:5], observed()[3:, ::-1]],
    "time as a data variable": lambda: [
        o.to_dataset().reset_coords("time") for o in each(observed(), "time")
    ],
    "another dim and no zeros": lambda: (
        observed().rename(station="site").assign_coords(site=["123", *IDS[1:]])
    ),
}


@pytest.mark.parametrize("layout", OBSERVATIONS)
def test_every_layout_of_observations(layout, tmp_path, fcst_file):
    close(scores(fcst_file, save(tmp_path / "o", OBSERVATIONS[layout]())), by_lead())


@pytest.mark.parametrize("calendar", ["360_day", "noleap"])
def test_other_calendars(calendar, tmp_path, obs_file):
    days = xr.date_range("2024-02-26", periods=9, calendar=calendar)
    fcst = save(tmp_path / "f", each(forecast().assign_coords(init_time=days[:6]), "init_time"))
    obs = save(tmp_path / "o", observed().assign_coords(time=days[1:]))
    results = fx.run(job(fcst, obs, output=tmp_path / "r.nc", start="2024-02"))
    close(results.score[0].values, by_lead())
    assert fx.open_results(tmp_path / "r.nc").valid_time[0] == cftime.datetime(
        2024, 2, 27, calendar=calendar
    )
    with pytest.raises(fx.InputError, match=f"calendars differ.*{calendar}"):
        scores(fcst, obs_file)


def test_leads_in_months(tmp_path):
    months = xr.date_range("2023-11-01", periods=9, freq="MS")
    fcst = numeric_lead([1, 2, 3], "months").assign_coords(init_time=months[:6])
    obs = observed().assign_coords(time=months[1:])
    close(scores(save(tmp_path / "f", fcst), save(tmp_path / "o", obs)), by_lead())


def test_a_lead_without_units_needs_a_flag(tmp_path, obs_file):
    path = save(tmp_path / "f", forecast().assign_coords(lead_time=HOURS))
    with pytest.raises(fx.InputError, match="999.nc.*no known units.*--lead-units"):
        scores(path, obs_file)
    close(scores({"paths": path, "lead_units": "hours"}, obs_file), by_lead())


def test_flags_settle_what_time_means(tmp_path, obs_file):
    path = save(tmp_path / "f", forecast().rename(init_time="time"))
    as_valid = np.nanmean(case_scores(FCST[1:], OBS[:5, None], [5, 12], [1, 4], 0.7), axis=(0, 2))
    with pytest.warns(fx.InputWarning, match="taken to be the valid time.*--forecast-run"):
        close(scores(path, obs_file), as_valid)
    close(scores({"paths": path, "run": "time"}, obs_file), by_lead())
    path = save(
        tmp_path / "g", forecast().rename(init_time="time", lead_time="prediction_timedelta")
    )
    close(scores({"paths": path, "valid": "time"}, obs_file), as_valid)


def test_flags_name_unknown_coordinates(tmp_path, obs_file):
    path = save(tmp_path / "f", numeric_lead(HOURS, "h", init_time="t0", lead_time="tau"))
    close(scores({"paths": path, "run": "t0", "lead": "tau"}, obs_file), by_lead())


def test_categories_as_flags_text_and_integers(tmp_path, obs_file):
    numbers = forecast().copy(data=np.where(np.isnan(FCST), np.nan, np.digitize(FCST, [5.5, 12.5])))
    numbers.attrs, numbers.encoding = {}, {"dtype": "i1", "_FillValue": -1}
    path = save(tmp_path / "n", numbers)
    with pytest.raises(fx.InputError, match="unitless integers.*--kind"):
        scores(path, obs_file)
    close(scores({"paths": path, "kind": "category"}, obs_file), by_lead())
    service = SERVICE | {"labels": ["none", "amber", "red"]}
    flags = (40 - 10 * numbers).assign_attrs(
        flag_values=[20, 30, 40], flag_meanings="red amber none"
    )
    words = numbers.copy(data=np.take(["None", "AMBER", "red", ""], numbers.fillna(3).astype(int)))
    for name, array in (("flags", flags), ("words", words.drop_encoding())):
        close(scores(save(tmp_path / name, array), obs_file, service=service), by_lead())
