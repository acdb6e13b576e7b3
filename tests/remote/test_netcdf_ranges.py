"""A large NetCDF-4 file behind a URL is read by ranges, and gives what its local copy does."""

import shutil
from pathlib import Path

import iris_sample_data
import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from firm_xr.storage import _remote
from tests.archive.support import job
from tests.support import case_scores, rain

GRID = {"lat": np.arange(40.0), "lon": np.arange(50.0)}
FCST, OBS = (
    rain(seed, time=200, lat=40, lon=50)
    .rename("rain")
    .assign_coords(time=xr.date_range("2024-01-01", periods=200), **GRID)
    for seed in (1, 2)
)


@pytest.fixture(autouse=True)
def _small_ranges(monkeypatch):
    monkeypatch.setattr(_remote, "LARGEST_COPY_BYTES", 0)
    monkeypatch.setattr(_remote, "RANGE_BYTES", 2**15)


def ten_days(tmp_path, web):
    FCST.to_netcdf(tmp_path / "f.nc", encoding={"rain": {"zlib": True, "chunksizes": (1, 40, 50)}})
    OBS.to_netcdf(tmp_path / "o.nc")
    return job(f"{web.url}/f.nc", tmp_path / "o.nc", start="2024-02-01", end="2024-02-10")


def test_only_the_scored_dates_are_fetched(tmp_path, web):
    score = fx.run(ten_days(tmp_path, web)).score.item()
    expected = case_scores(FCST.values[31:41], OBS.values[31:41], [5, 12], [1, 4], 0.7)
    assert score == pytest.approx(np.nanmean(expected), rel=1e-12)
    assert sum(size for _, size in web.log) < (tmp_path / "f.nc").stat().st_size / 2


@pytest.mark.parametrize("answered", [1, 3])
def test_a_fault_among_the_ranges_is_never_skipped(answered, tmp_path, web):
    web.fault = lambda path: 503 if len(web.requests_for("f.nc$")) >= answered else None
    with pytest.raises(fx.InputError, match=r"f\.nc cannot be fetched: status 503"):
        fx.run(ten_days(tmp_path, web) | {"skip_bad": True})


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["A1B_north_america.nc", "ostia_monthly.nc", "stations.nc"])
def test_ranges_read_as_the_local_file_does(name, tmp_path, web):
    if name == "stations.nc":
        series = OBS[:, 0, :3].drop_vars(["lat", "lon"]).rename(lon="station")
        series = series.assign_coords(
            station=["Å", "b", "007"], code=("station", [b"x", b"yz", b"w"])
        )
        packed = {"dtype": "int16", "scale_factor": 0.1, "_FillValue": -1}
        series.to_netcdf(tmp_path / name, encoding={"rain": packed}, unlimited_dims=["time"])
    else:
        shutil.copy(Path(iris_sample_data.path, name), tmp_path)
    ranged, local = (fx.open_archive(f"{folder}/{name}").load() for folder in (web.url, tmp_path))
    xr.testing.assert_identical(ranged, local)
