"""A job's pairs hold what it scores, and score as it does, in memory and from a file."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import firm_xr as fx
from firm_xr.cli import main
from tests.archive.support import (
    FCST,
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
)
from tests.support import rain

FLAGS = ["--thresholds", "5", "12", "--threshold-weights", "1", "4", "--alpha", "0.7"]
PAIRED_OBS = OBS[np.arange(6)[:, None] + np.arange(3)]


def scores_of(pairs, service, **options):
    systems = [name for name in pairs.data_vars if name != "obs"]
    return [
        fx.score(pairs[name], pairs.obs, service, preserve_dims="lead_time", **options)
        for name in systems
    ]


def refuse_to_compute(*args, **kwargs):
    raise AssertionError("computed")


def test_pairs_are_lazy_and_hold_only_the_common_cases():
    other = FCST + 1
    other[2, 1] = np.nan
    settings = job(forecast(), observed().isel(station=[2, 0, 1]))
    settings["forecasts"]["b"] = forecast(other)
    with dask.config.set(scheduler=refuse_to_compute):
        pairs = fx.open_pairs(settings)
    is_common = ~np.isnan(other + PAIRED_OBS)
    np.testing.assert_allclose(pairs.obs, np.where(is_common, PAIRED_OBS, np.nan), rtol=1e-6)
    np.testing.assert_allclose(pairs.a, np.where(is_common, FCST, np.nan), rtol=1e-6)
    assert pairs.a.dims == ("run", "lead_time", "station")
    assert (
        (pairs.run == RUNS).all() and pairs.station.values.tolist() == IDS and pairs.a.units == "mm"
    )


@pytest.mark.parametrize(
    "options", [{}, {"comparison": ">="}, {"discount_distance": 3}, {"local": True}]
)
def test_ties_with_files_of_different_packings_and_units(tmp_path, options):
    fcst = np.round(FCST)
    fcst[1::2] += 0.01 * (np.arange(3) - 1)  # these files are fine enough to tell that from a tie
    in_metres = (forecast(fcst) / 1000).assign_attrs(units="m")
    for n, run in enumerate(each(in_metres, "init_time")):
        coarse = {"dtype": "int16", "scale_factor": 0.00023456, "_FillValue": -32767}
        run.to_netcdf(tmp_path / f"{n}.nc", encoding={"rain": {"dtype": "f4"} if n % 2 else coarse})
    options = dict(options)
    thresholds = [5, 12]
    if options.pop("local", False):
        thresholds[0] = xr.DataArray([4.0, 5.0, 3.0], {"station": IDS})
    service = fx.Service(thresholds, [1, 4], 0.7, units="mm", **options)
    settings = job(tmp_path, observed(np.round(OBS)), service=service, check=False)
    pairs = fx.open_pairs(settings)
    np.testing.assert_allclose(scores_of(pairs, service), fx.run(settings).score, rtol=1e-12)
    if not options and not service._varies:
        np.testing.assert_allclose(scores_of(pairs, service)[0], by_lead(fcst, np.round(OBS)))
    assert (pairs.a == 5).any()


def every_kind():
    """Systems whose dims and names clash, and whose kinds only their options state."""

    def along(dim, labels, spread):
        return (
            (forecast() + xr.DataArray(spread, {dim: labels}))
            .rename("rain")
            .assign_attrs(units="mm")
        )

    chances = xr.concat([(forecast() > 5) * 0.3, (forecast() > 12) * 0.3], "level").astype("f4")
    chances = chances.assign_coords(level=[5.0, 12.0]).drop_attrs()
    words = np.array(["none", "Heavy", "extreme"])[np.digitize(np.nan_to_num(FCST), [3, 9])]
    return {
        "obs": along("member", [1, 2, 3], [0, 2, 5]),
        "member": {"data": along("ens", [7, 8], [0, 4]), "kind": "ensemble", "dim": "ens"},
        "a/b": along("member", [1, 2], [1, 3]),
        "a_b": along("quantile", [0.5, 0.9], [0, 3]),
        "lat": along("quantile", [0.1, 0.8], [0, 2]),
        "chances": {"data": chances, "kind": "exceedance", "dim": "level"},
        "words": forecast(words).drop_attrs(),
    }


@pytest.mark.filterwarnings("ignore::firm_xr.InterpolationWarning")
def test_every_kind_scores_as_in_the_job_and_again_from_a_file(tmp_path):
    service = fx.Service(**SERVICE, labels=["none", "heavy", "extreme"])
    settings = {
        "service": service,
        "forecasts": every_kind(),
        "observations": observed(),
        "persistence": True,
        "check": False,
    }
    expected = fx.run(settings).score.values
    pairs = fx.open_pairs(settings)
    names = [
        "obs_forecast",
        "member_forecast",
        "a_b_2",
        "a_b",
        "lat_forecast",
        "chances",
        "words",
        "persistence",
    ]
    assert list(pairs.data_vars) == ["obs", *names]
    np.testing.assert_allclose(scores_of(pairs, service), expected)
    pairs.to_netcdf(path := tmp_path / "pairs.nc")
    np.testing.assert_allclose(
        scores_of(xr.load_dataset(path, decode_timedelta=False), service), expected
    )
    systems = {name: {"paths": path, "variable": name} for name in names}
    again = fx.run({"service": service, "forecasts": systems, "observations": path, "check": False})
    np.testing.assert_allclose(again.score, expected)


def test_windows_of_a_grid_at_gauges():
    hours = xr.date_range("2024-02-20 06:00", periods=32, freq="6h")
    grid = (
        rain(5, time=32, lat=3, lon=3)
        .fillna(0)
        .assign_coords(time=hours, lat=[46.5, 47, 47.5], lon=[8, 8.5, 9])
    )
    source = {"data": grid.assign_attrs(units="mm"), "period": "6h"}
    pairs = fx.open_pairs(
        job(source, {"data": observed(), "period": "24h"}, window={"length": "24h"})
    )
    totals = grid.values.reshape(8, 4, 3, 3).sum(1)[:, [1, 2, 0], [1, 0, 2]]
    np.testing.assert_allclose(pairs.a, np.where(np.isnan(OBS), np.nan, totals), rtol=1e-6)
    assert pairs.a.dims == ("valid_time", "station") and "lat" in pairs.coords


@pytest.fixture
def command(tmp_path):
    save(tmp_path / "fcst", each(forecast(), "init_time"))
    save(tmp_path / "obs", observed())
    return ["pairs", "--forecast", f"a={tmp_path / 'fcst'}", "--obs", str(tmp_path / "obs"), *FLAGS]


def test_the_command_writes_netcdf_and_csv(tmp_path, command):
    for name in ("pairs.nc", "pairs.nc", "pairs.csv", "pairs.csv"):
        assert main([*command, "-o", str(tmp_path / name)]) == 0
    again = fx.run(job({"paths": tmp_path / "pairs.nc"}, tmp_path / "pairs.nc"))
    np.testing.assert_allclose(again.score[0], by_lead())
    table = pd.read_csv(tmp_path / "pairs.csv")
    is_scored = ~np.isnan(FCST + PAIRED_OBS)
    np.testing.assert_allclose(
        table[["a", "obs"]].T, [FCST[is_scored], PAIRED_OBS[is_scored]], rtol=1e-6
    )


@pytest.mark.parametrize("place", ["123", "46.9,8.6"])
def test_the_command_prints_a_time_and_place(command, capsys, place):
    assert main([*command, "--time", "2024-02-23", "--place", place, "--format", "csv"]) == 0
    headings, *rows = (line.split(",") for line in capsys.readouterr().out.splitlines())
    table = pd.DataFrame(rows, columns=headings)
    assert set(table.station) == {"00123"} and set(table.valid_time) == {"2024-02-23T00:00:00"}
    expected = FCST[[2, 1, 0], [0, 1, 2], 0]
    np.testing.assert_allclose(table.a.astype(float), expected[~np.isnan(expected)], rtol=1e-6)


def test_the_command_refuses(tmp_path, command, capsys):
    main(["score", *command[1:], "-o", str(tmp_path / "results.nc")])
    for flags, message in [
        (["-o", str(tmp_path / "results.nc")], "not a file of pairs"),
        (["-o", str(tmp_path / "obs" / "999.nc")], "one of the job's inputs"),
        (["--place", "Zurich"], "Zürich"),
        (["--place", "-120,40"], "latitude first"),
        (["--time", "2023-01-01"], "2024-02-21"),
    ]:
        assert main([*command, *flags]) == 2
        assert message in capsys.readouterr().err
