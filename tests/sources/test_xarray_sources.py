"""Arrays and DataFrames as sources, xarray's backends, and times in the names of files."""

import json
import pickle
from datetime import UTC, datetime

import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from firm_xr._errors import advice_of
from firm_xr.readers._name_times import time_in_name
from tests.archive.support import (
    DAYS,
    FCST,
    OBS,
    RUNS,
    VALID,
    by_lead,
    forecast,
    job,
    observed,
    scores,
)
from tests.support import case_scores


@pytest.mark.parametrize(
    ("path", "pattern", "expected"),
    [
        ("a/rain.2024.1.2.tif", "rain.%Y.%m.%d.tif", (2024, 1, 2)),
        ("v2_202401021230_x9.tif", "*_%Y%m%d%H%M_*", (2024, 1, 2, 12, 30)),
        ("2024/060/r06.nc", "%Y/%j/r%H.nc", (2024, 2, 29, 6)),
        ("2024/20240301.nc", "%Y/%Y%m%d.nc", (2024, 3, 1)),
    ],
)
def test_time_in_name(path, pattern, expected):
    assert time_in_name(path, pattern) == datetime(*expected, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("path", "pattern", "message"),
    [
        ("20240101_20240102.nc", "*%Y%m%d*", "more than one time"),
        ("2023/20240301.nc", "%Y/%Y%m%d.nc", "not a time"),
        ("20241301.nc", "%Y%m%d.nc", "not a time"),
        ("0301.nc", "%m%d.nc", "no year"),
    ],
)
def test_names_without_one_time(path, pattern, message):
    with pytest.raises(fx.InputError, match=message):
        time_in_name(path, pattern)


@pytest.mark.parametrize("has", ["leads", "valid times", "its run", "leads and valid times"])
def test_the_name_gives_the_run(tmp_path, has):
    for n, run in enumerate(RUNS):
        array = forecast().isel(init_time=n, drop=has != "its run")
        if has == "valid times":
            array = array.rename(lead_time="time").assign_coords(time=VALID[n])
        if has == "leads and valid times":
            array = array.assign_coords(valid_time=("lead_time", VALID[n]))
        array.to_netcdf(tmp_path / f"{run:%Y%m%d}_07.nc")
    source = {"paths": tmp_path, "name_format": "%Y%m%d_*.nc"}
    np.testing.assert_allclose(scores(source, observed()), by_lead())
    if has in ("its run", "leads and valid times"):
        with pytest.raises(
            fx.InputError, match=r"gives the run 2024-02-20.07:00.*states 2024-02-20"
        ):
            scores(source | {"name_format": "%Y%m%d_%H.nc"}, observed())


def test_the_name_dates_a_dim_without_dates(tmp_path):
    for n, day in enumerate(DAYS):
        observed().isel(time=[n]).drop_vars("time").to_netcdf(tmp_path / f"{day:%Y%j%H}.nc")
    source = {"paths": tmp_path, "name_format": "%Y%j%H.nc"}
    np.testing.assert_allclose(scores(forecast(), source), by_lead())


def write_geotiff(path, counts, crs, origin, step, **tags):
    rasterio = pytest.importorskip("rasterio")
    transform = rasterio.Affine(step, 0, origin[0], 0, -step, origin[1])
    height, width = counts.shape
    with rasterio.open(
        path, "w", "GTiff", width, height, 1, crs, transform, "uint8", nodata=255
    ) as file:
        file.write(counts, 1)
        if tags:
            file.update_tags(**tags)
        else:
            file.scales = (0.1,)


@pytest.mark.filterwarnings("ignore:Use `@` matmul")
@pytest.mark.parametrize(
    ("crs", "origin", "step", "tags"),
    [("EPSG:4326", (8, 48), 0.5, {}), ("EPSG:3067", (4e5, 7e6), 1e4, {"Gain": 0.1, "Offset": 0})],
)
def test_geotiffs_at_gauges(tmp_path, crs, origin, step, tags):
    pytest.importorskip("rioxarray")
    pyproj = pytest.importorskip("pyproj")
    counts = np.random.default_rng(0).choice([0, 3, 4, 7, 8, 255], (8, 4, 5)).astype("uint8")
    for day, field in zip(DAYS, counts, strict=True):
        write_geotiff(tmp_path / f"r{day:%Y%m%d%H}.radar", field, crs, origin, step, **tags)
    rows, columns = np.array([0, 2, 3]), np.array([4, 1, 2])
    to_degrees = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform
    lon, lat = to_degrees(origin[0] + step * (columns + 0.5), origin[1] - step * (rows + 0.5))
    gauges = observed(np.round(OBS / 10, 1)).assign_coords(
        lat=("station", lat), lon=("station", lon)
    )
    service = fx.Service([0.3, 0.7], [1, 4], 0.7)  # 3 × 0.1 and 7 × 0.1 exceed these as floats

    source = {"paths": tmp_path / "r2024022100.radar"}
    with pytest.raises(fx.InputError, match="GeoTIFF") as refusal:
        scores(source, gauges)
    (advice,) = advice_of(refusal.value)
    source = {"paths": tmp_path, advice.key: advice.value}
    with pytest.raises(fx.InputError, match="state no time") as refusal:
        scores(source, gauges)
    source[advice_of(refusal.value)[0].key] = "r%Y%m%d%H.radar"

    at_gauges = np.where(counts == 255, np.nan, counts / 10)[:, rows, columns]
    expected = case_scores(
        at_gauges, gauges.values, thresholds=[0.3, 0.7], weights=[1, 4], alpha=0.7
    )
    np.testing.assert_allclose(scores(source, gauges, service=service), np.nanmean(expected))


def test_an_engine_that_is_not_installed(tmp_path):
    observed().to_netcdf(tmp_path / "obs.nc")
    with pytest.raises(fx.InputError, match="'nimrod', but xarray has only the backends"):
        scores(forecast(), {"paths": tmp_path, "engine": "nimrod"}, skip_bad=True)


@pytest.mark.parametrize(
    "opening",
    [
        {},
        {"decode_cf": False},
        {"chunks": {}},
        {"decode_times": xr.coders.CFDatetimeCoder(True)},
        None,
    ],
)
def test_packed_data_ties_however_it_was_opened(tmp_path, opening):
    fcst, obs = np.round(FCST), np.round(OBS)
    assert (fcst == 5).any()
    packing = {"dtype": "int16", "scale_factor": 0.013712, "add_offset": 3.3, "_FillValue": -32767}
    sources = []
    for name, array in (("fcst", forecast(fcst)), ("obs", observed(obs))):
        path = tmp_path / f"{name}.nc"
        array.to_netcdf(path, encoding={"rain": packing})
        by_engine = {"paths": path, "engine": "netcdf4"}
        sources.append(by_engine if opening is None else xr.open_dataset(path, **opening))
    for comparison in (">", ">="):
        service = fx.Service([5, 12], [1, 4], 0.7, comparison=comparison)
        expected = by_lead(fcst, obs, comparison=comparison)
        np.testing.assert_allclose(scores(*sources, service=service), expected)


def test_another_calendar_and_a_dataframe():
    in_noleap = [
        array.isel({dim: slice(count)}).convert_calendar("noleap", dim)
        for array, dim, count in ((forecast(), "init_time", 4), (observed(), "time", 6))
    ]
    np.testing.assert_allclose(scores(*in_noleap), by_lead(FCST[:4]))
    frame = observed().to_dataframe().assign(other=1.5)
    before = frame.copy()
    np.testing.assert_allclose(
        scores(forecast(), {"data": frame, "variable": "rain", "stamp": "end"}), by_lead()
    )
    assert frame.equals(before)
    assert fx.open_archive(frame, "rain").sum() == pytest.approx(np.nansum(OBS))


def test_one_dataset_for_both_sides_with_an_expression():
    data = xr.Dataset({"a": observed(FCST[:, 0].repeat(2, 0)[:8] / 2), "gauge": observed()})
    data["b"] = data.a
    settings = job(None, {"variable": "gauge"}) | {"forecasts": {"data": data, "variable": "a+b"}}
    expected = case_scores(2 * data.a.values, OBS, thresholds=[5, 12], weights=[1, 4], alpha=0.7)
    np.testing.assert_allclose(fx.run(settings).score, np.nanmean(expected))


def test_only_the_scored_chunks_are_computed_and_nothing_is_pickled(monkeypatch):
    computed = set()

    def note(block, block_id=None):
        computed.add(block_id[0])
        return block

    lazy = forecast().chunk(init_time=1)
    lazy.data = lazy.data.map_blocks(note, meta=np.empty((0, 0, 0)))
    monkeypatch.setattr("firm_xr.readers.InMemory.__getstate__", None)
    with pytest.warns(fx.InputWarning, match="in this process"):
        results = fx.run(job(lazy, observed(), end="2024-02-22", workers=2))
    assert computed == {0, 1}
    assert json.loads(results.job)["forecasts"][0]["data"] == "<DataArray for a>"


def test_a_lazy_archive_of_an_array_can_be_sent_to_a_worker():
    array = pickle.loads(pickle.dumps(fx.open_archive(forecast())))
    np.testing.assert_array_equal(array, FCST)


@pytest.mark.parametrize("changed", ["fcst", "obs"])
def test_resuming_never_reuses_changed_data(tmp_path, changed):
    arrays = {"fcst": forecast(FCST.copy()), "obs": observed(OBS.copy())}
    forecast().to_netcdf(tmp_path / "fcst.nc")
    fcst = arrays["fcst"] if changed == "fcst" else tmp_path / "fcst.nc"
    settings = job(fcst, arrays["obs"], output=tmp_path / "results.nc")
    fx.run(settings)
    assert bool(fx.run(settings).blocks_reused) == (changed == "obs")
    arrays[changed].values[:] += 4
    expected = by_lead(arrays["fcst"].values, arrays["obs"].values)
    np.testing.assert_allclose(fx.run(settings).score[0], expected)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"format_version": "2"}, "without quotes"),
        ({"observations": {"data": "obs.nc"}}, "Files go under paths"),
        ({"observations": {"paths": observed()}}, "as observations.data"),
        ({"observations": {"data": observed(), "engine": "zarr"}}, "engine is for files"),
    ],
)
def test_mistaken_settings(settings, message):
    with pytest.raises(fx.InputError, match=message):
        fx.run(job(forecast(), observed()) | settings)


def test_an_array_keeps_the_periods_that_it_was_opened_with():
    twelve_hourly = fx.open_archive(forecast(), period="12h")
    with pytest.raises(fx.InputError, match="periods differ"):
        scores(twelve_hourly, {"data": observed(), "period": "24h"})
    daily = [fx.open_archive(array, period="24h") for array in (forecast(), observed())]
    np.testing.assert_allclose(scores(*daily), by_lead())
