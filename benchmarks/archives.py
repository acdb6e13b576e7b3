"""Whole processes on 500 compressed synthetic run files, each 7 leads × 200 × 200."""

from __future__ import annotations

import json
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks._measure import Row, run_process

RUNS, LEADS = 500, 7
_DAYS = xr.date_range("2023-01-01", periods=RUNS + LEADS + 1)
_GRID = {"lat": np.linspace(-40, -10, 200), "lon": np.linspace(120, 150, 200)}

# The quickest form that we found: no checks between files, and chunks of 20 runs.
_PEER = """
import sys, xarray as xr
from scores.categorical import firm
options = dict(combine="nested", coords="minimal", data_vars="minimal", compat="override",
               join="override", decode_timedelta=True)
fcst, obs = (
    xr.open_mfdataset(f"{sys.argv[1]}/{name}/*.nc", concat_dim=dim, **options).rain.chunk({dim: 20})
    for name, dim in (("fcst", "init"), ("obs", "time"))
)
paired = obs.sel(time=fcst.init + fcst.lead).drop_vars("time").chunk(fcst.chunksizes)
print(firm(fcst, paired, 0.75, [5, 20], [1, 4], preserve_dims=["lead"]).values.tolist())
"""
_READ = """
import glob, sys, netCDF4
for path in glob.glob(sys.argv[1] + "/*/*.nc"):
    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        file["rain"][...]
"""


def _truth(day: int) -> np.ndarray:
    return np.random.default_rng(day).gamma(0.5, 8.0, (200, 200)).astype(np.float32)


def _save(values: np.ndarray, coords: dict[str, object], path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    # Sixty-fourths are exact in float32, so `scores` sees the same ties as we do.
    array = xr.DataArray(
        np.round(values * 64) / 64, {**coords, **_GRID}, name="rain", attrs={"units": "mm"}
    )
    array.to_netcdf(path, encoding={"rain": {"zlib": True, "complevel": 1}})


def write_day(folder: Path, run: int) -> None:
    """A run, and any observations that it is the first to need."""
    days = range(run + 1, run + LEADS + 1)
    truth = np.stack([_truth(day) for day in days])
    noise = np.random.default_rng([1, run]).standard_normal(truth.shape, dtype=np.float32)
    coords = {"init": _DAYS[[run]], "lead": np.arange(1, LEADS + 1).astype("timedelta64[D]")}
    _save((truth * np.exp(noise / 2))[None], coords, folder / "fcst" / f"{run:04}.nc")
    for day, values in zip(days, truth, strict=True):
        if not (path := folder / "obs" / f"{day:04}.nc").exists():
            _save(values[None], {"time": _DAYS[[day]]}, path)


def _score(folder: Path, *more: object) -> tuple[float, int, list[float]]:
    service = ("--thresholds", 5, 20, "--threshold-weights", 1, 4, "--alpha", 0.75)
    inputs = ("--forecast", folder / "fcst", "--obs", folder / "obs")
    time, memory, output = run_process(
        "-m", "firm_xr", "score", *inputs, *service, "--format", "json", *more
    )
    return time, memory, [row["score"] for row in json.loads(output)]


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for day in range(RUNS):
            write_day(folder, day)
            if day + 1 == RUNS // 10:
                os.sync()
                tenth = min(_score(folder, "-o", folder / f"tenth{n}.nc") for n in range(3))
        os.sync()  # or the kernel writes the files out during the first runs
        # In turn, so that a busy spell on the machine slows both. Each of ours starts afresh.
        turns = [
            (
                _score(folder),
                _score(folder, "-o", folder / f"all{n}.nc"),
                run_process("-c", _PEER, folder),
            )
            for n in range(3)
        ]
        alone, ours, theirs = map(min, zip(*turns, strict=True))
        for own in (alone, ours):
            np.testing.assert_allclose(own[2], json.loads(theirs[2]), rtol=1e-6)
        peer = "`open_mfdataset` with scores"
        yield Row("500 run files, the scores alone", peer, alone[0], theirs[0], 5)
        yield Row("500 run files, with maps and a diagnosis", peer, ours[0], theirs[0], 4)
        yield Row(
            "500 run files",
            "netCDF4 only reading them, on one core",
            ours[0],
            run_process("-c", _READ, folder)[0],
            0,
        )
        yield Row("500 run files", "50 of them", ours[0], tenth[0], 1 / 11)
        yield Row(
            "500 run files: largest process",
            "50 of them",
            ours[1] / 2**20,
            tenth[1] / 2**20,
            1 / 1.5,
            units="MiB",
        )
        write_day(folder, RUNS)
        added = _score(folder, "-o", folder / "all0.nc")
        np.testing.assert_allclose(added[2], _score(folder)[2], rtol=1e-12)
        yield Row("adding one day to them", "the peer's full run", added[0], theirs[0], 10)
