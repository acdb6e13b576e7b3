"""Regridding and neighbourhoods on a synthetic projected grid of a million cells. It needs CDO."""

from __future__ import annotations

import json
import os
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyproj
import xarray as xr

import firm_xr as fx
from benchmarks._measure import Row, best_time, run_process
from firm_xr.transforms.space import _regrid

FILES, SIDE = 100, 1000
_DAYS = xr.date_range("2024-01-01", periods=FILES)
_AXIS = (np.arange(SIDE) - SIDE / 2) * 1000.0
_MAPPING = {
    "grid_mapping_name": "lambert_azimuthal_equal_area",
    "latitude_of_projection_origin": 50.0,
    "longitude_of_projection_origin": 10.0,
    "false_easting": 0.0,
    "false_northing": 0.0,
    "earth_radius": 6371e3,
}
_COARSE = {
    "lat": ("lat", np.arange(46.5, 53.6, 0.25), {"units": "degrees_north"}),
    "lon": ("lon", np.arange(4, 16.1, 0.25), {"units": "degrees_east"}),
}
# One call for all files, so that CDO reads its weights once.
_PEER = """
import glob, subprocess, sys, xarray as xr
from scores.categorical import firm
files = sorted(glob.glob(sys.argv[1] + "/obs/*.nc"))
remap = [*"cdo -s -O -P 2 -b F64 remap,fcst.nc,weights.nc -cat".split(), *files, "out.nc"]
subprocess.run(remap, cwd=sys.argv[1], check=True, capture_output=True)
fcst, obs = (xr.load_dataarray(f"{sys.argv[1]}/{name}.nc") for name in ("fcst", "out"))
print(float(firm(fcst, obs, 0.75, [4, 4.2], [1, 4])))
"""


def _fine(day: int) -> xr.DataArray:
    values = np.round(np.random.default_rng(day).gamma(0.5, 8, (1, SIDE, SIDE)) * 8) / 8
    axes = {
        n: (n, _AXIS, {"standard_name": f"projection_{n}_coordinate", "units": "m"}) for n in "yx"
    }
    coords = {"time": _DAYS[[day]], **axes, "crs": ((), 0, _MAPPING)}
    array = xr.DataArray(values.astype("f4"), coords, ("time", "y", "x"), "rain", {"units": "mm"})
    array.encoding = {"grid_mapping": "crs", "zlib": True, "complevel": 1}
    return array


def _with_corners(array: xr.DataArray) -> xr.Dataset:
    """CDO is spared the projection: it is given each cell's corners."""
    crs = pyproj.CRS.from_cf(_MAPPING)
    across, down = 500 * np.array([[0, -1, 1, 1, -1], [0, -1, -1, 1, 1]])
    x, y = np.broadcast_arrays(_AXIS[:, None] + across, _AXIS[:, None, None] + down)
    lon, lat = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform(x, y)
    data = xr.Dataset({"rain": (("j", "i"), array.values[0])})
    for name, own, units in (("lat", lat, "degrees_north"), ("lon", lon, "degrees_east")):
        data.coords[name] = ("j", "i"), own[..., 0], {"units": units, "bounds": f"{name}_b"}
        data[f"{name}_b"] = ("j", "i", "corner"), own[..., 1:]
    return data


def _score(folder: Path, *more: object) -> tuple[float, int, float]:
    """With the weights from an earlier run, and none of its blocks."""
    for path in folder.glob(".r.nc.work/*"):
        if path.suffix != ".weights":
            path.unlink()
    words = [
        "--forecast",
        folder / "fcst.nc",
        "--regrid-method",
        "conservative",
        "-o",
        folder / "r.nc",
    ]
    words += [
        "--thresholds",
        4,
        4.2,
        "--threshold-weights",
        1,
        4,
        "--alpha",
        0.75,
        "--format",
        "json",
    ]
    time, memory, output = run_process("-m", "firm_xr", "score", *words, *more)
    return time, memory, json.loads(output)[0]["score"]


def _regridding(folder: Path) -> Iterator[Row]:
    values = np.random.default_rng(0).normal(
        4, 0.2, (FILES, *(len(c[1]) for c in _COARSE.values()))
    )
    fcst = xr.DataArray(values, {"time": _DAYS, **_COARSE}, name="rain", attrs={"units": "mm"})
    fcst.to_netcdf(folder / "fcst.nc")
    _with_corners(fine := _fine(0)).to_netcdf(folder / "corners.nc")

    def weights() -> None:
        _regrid._matrices.clear()
        fx.regrid(fine, fcst, method="conservative")

    command = ["cdo", "-s", "-P", "2", "gencon,fcst.nc", "corners.nc", "weights.nc"]
    theirs = best_time(
        lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True), 2
    )
    yield Row(
        "weights from a million cells to 0.25°",
        "`cdo gencon`",
        best_time(weights)[0],
        theirs[0],
        0.2,
    )

    (folder / "obs").mkdir()
    for day in range(FILES):
        _fine(day).to_netcdf(folder / "obs" / f"{day:03}.nc")
    os.sync()
    _score(folder, "--obs", folder / "obs" / "000.nc")
    turns = [
        (_score(folder, "--obs", folder / "obs"), run_process("-c", _PEER, folder))
        for _ in range(3)
    ]
    ours, peer = map(min, zip(*turns, strict=True))
    np.testing.assert_allclose(ours[2], float(peer[2]), rtol=1e-3)
    yield Row("100 such files, regridded", "`cdo remap`, then scores", ours[0], peer[0], 2)
    few, all_of_them = (
        _score(folder, "--obs", folder / "obs" / own, "--workers", 1)[1] / 2**20
        for own in ("00?.nc", "*.nc")
    )
    yield Row("100 such files: one process", "10 of them", all_of_them, few, 1 / 1.5, units="MiB")


def _neighbourhoods() -> Iterator[Row]:
    field = _fine(0)[0, :500, :500]
    for how, fraction in (("max", None), ("mean", None), ("fraction", 0.1)):
        small, large = (
            best_time(
                lambda r=r, how=how, fraction=fraction: fx.spatial.neighbourhood(
                    field, r, how=how, fraction=fraction
                )
            )[0]
            for r in ("5km", "40km")
        )
        yield Row(
            f"neighbourhood {how} within 40 km", "8 × the time within 5 km", large, 8 * small, 1
        )


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        yield from _regridding(Path(name))
    yield from _neighbourhoods()
