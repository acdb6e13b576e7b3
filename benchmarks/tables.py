"""A file for each gauge: ten times the files may cost at most twelve times as much."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks._measure import Row, run_process

# The clock starts after a first small job, so that imports and compiling favour neither size.
_JOB = """
import sys, time
import firm_xr as fx

def score(folder):
    job = {"forecasts": {"a": folder + "/fcst.nc"}, "observations": folder + "/gauges"}
    results = fx.run({**job, "service": fx.Service([5], [1], 0.75), "workers": 1})
    return fx.archive.summarize(results, preserve_dims=[]).score.item()

score(sys.argv[1])
start = time.perf_counter()
print(score(sys.argv[2]), time.perf_counter() - start)
"""


def write_gauges(folder: Path, gauges: int, rows: int) -> float:
    """Synthetic hourly rain and its forecast. Returns the score by plain NumPy."""
    fcst, obs = np.random.default_rng(0).gamma(0.3, 6, (2, rows, gauges)).round(1)
    hours, ids = pd.date_range("2020", periods=rows, freq="h"), [f"S{n}" for n in range(gauges)]
    (folder / "gauges").mkdir(parents=True)
    spelt = hours.strftime("%Y-%m-%d %H:%M").tolist()
    for name, values in zip(ids, obs.T.tolist(), strict=True):
        lines = (f"{time},{name},{value}\n" for time, value in zip(spelt, values, strict=True))
        (folder / "gauges" / f"{name}.csv").write_text("time,station,rain\n" + "".join(lines))
    xr.DataArray(fcst, {"time": hours, "station": ids}, name="rain").to_netcdf(folder / "fcst.nc")
    return float(np.mean(0.75 * ((obs > 5) & (fcst <= 5)) + 0.25 * ((obs <= 5) & (fcst > 5))))


def run(few: int = 100, rows: int = 5000) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as root:
        write_gauges(first := Path(root, "first"), 2, 50)
        seconds = []
        for gauges in (few, 10 * few):
            expected = write_gauges(folder := Path(root, str(gauges)), gauges, rows)
            score, taken = map(float, run_process("-c", _JOB, first, folder)[2].split())
            np.testing.assert_allclose(score, expected, rtol=1e-9)
            seconds.append(taken)
    work = f"{10 * few:,} gauge files of {rows:,} rows"
    yield Row(work, f"12 × the time of {few:,} files", seconds[1], 12 * seconds[0], 1)
