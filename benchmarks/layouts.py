"""Whole processes on synthetic files that hold time series: long chunks, and gauges' CSVs."""

from __future__ import annotations

import json
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks._measure import Row, run_process
from benchmarks.tables import write_gauges

_SHAPE = 1460, 256, 256
_PEER = """
import sys, xarray as xr
from scores.categorical import firm
fcst, obs = (xr.open_dataarray(path, chunks={}) for path in sys.argv[1:])
print(float(firm(fcst, obs, 0.75, [5, 20], [1, 4])))
"""
_GAUGES_PEER = """
import glob, sys, pandas as pd, xarray as xr
from scores.categorical import firm
rows = pd.concat(pd.read_csv(path, comment="#") for path in glob.glob(sys.argv[2] + "/*.csv"))
table = rows.pivot(index="time", columns="station", values="rain")
table.index = pd.to_datetime(table.index)
fcst, obs = xr.align(xr.load_dataarray(sys.argv[1]), xr.DataArray(table))
print(float(firm(fcst, obs, 0.75, [5, 20], [1, 4])))
"""
# Scores a job in this process, and prints how often the average chunk of rain was read.
_COUNT_READS = """
import collections, sys
import firm_xr as fx
from zarr.storage import LocalStore
reads, get = collections.Counter(), LocalStore.get
async def counted(store, key, *more, **options):
    if key.startswith("rain/c/"):
        reads[store.root, key] += 1
    return await get(store, key, *more, **options)
LocalStore.get = counted
fx.run({"forecasts": {"a": sys.argv[1]}, "observations": sys.argv[2], "workers": 1,
        "service": fx.Service([5, 20], [1, 4], 0.75)})
print(reads.total() / len(reads))
"""


def _rain(seed: int) -> xr.DataArray:
    values = np.random.default_rng(seed).standard_exponential(_SHAPE, np.float32)
    coords = {
        "time": xr.date_range("2020-01-01", periods=_SHAPE[0]),
        "lat": np.linspace(-40, -10, _SHAPE[1]),
        "lon": np.linspace(120, 150, _SHAPE[2]),
    }
    # Sixty-fourths are exact in float32, so `scores` sees the same ties as we do.
    return xr.DataArray(np.round(values * 256) / 64, coords, name="rain", attrs={"units": "mm"})


def _race(work: str, fcst: Path, obs: Path, at_least: float) -> Iterator[Row]:
    script, peer = _PEER, "`open_dataarray(chunks={})` with scores"
    if obs.name == "gauges":
        script, peer = _GAUGES_PEER, "`read_csv`, `concat` and `pivot`, with scores"
    service = ("--thresholds", 5, 20, "--threshold-weights", 1, 4, "--alpha", 0.75)
    command = ("-m", "firm_xr", "score", "--forecast", fcst, "--obs", obs, "--format", "json")
    os.sync()
    turns = [
        (run_process(*command, *service), run_process("-c", script, fcst, obs)) for _ in range(2)
    ]
    ours, theirs = map(min, zip(*turns, strict=True))
    np.testing.assert_allclose(json.loads(ours[2])[0]["score"], float(theirs[2]), rtol=1e-6)
    yield Row(work, peer, ours[0], theirs[0], at_least)
    yield Row(f"{work}: largest process", peer, ours[1] / 2**20, theirs[1] / 2**20, 0, units="MiB")


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        files = [Path(name, f"{side}.nc") for side in ("fcst", "obs")]
        stores = [path.with_suffix(".zarr") for path in files]
        compressed = {"zlib": True, "complevel": 1, "chunksizes": (730, 32, 32)}
        for seed, (file, store) in enumerate(zip(files, stores, strict=True)):
            rain = _rain(seed)
            rain.to_netcdf(file, encoding={"rain": compressed})
            rain.to_zarr(store, encoding={"rain": {"chunks": (1460, 32, 32)}}, consolidated=False)
        yield from _race("two NetCDF files in chunks of 730 × 32 × 32", *files, 2)
        yield from _race("two Zarr stores in chunks of 1,460 × 32 × 32", *stores, 0)
        reads = float(run_process("-c", _COUNT_READS, *stores)[2])
        yield Row("reads of each of those chunks", "one", reads, 1, 1 / 1.1, units="reads")
    with tempfile.TemporaryDirectory() as name:
        write_gauges(folder := Path(name), 500, 5000)
        yield from _race("500 gauge CSVs of 5,000 rows", folder / "fcst.nc", folder / "gauges", 1.5)
        # A note of its own in each file stops them from being joined.
        for path in (folder / "gauges").iterdir():
            path.write_text(f"# {path.stem}\n{path.read_text()}")
        yield from _race("the same, each with a note", folder / "fcst.nc", folder / "gauges", 0)
