"""One parameter from 200 synthetic GRIB2 files of 100 messages each."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import eccodes
import numpy as np

from benchmarks._measure import Row, run_process

PARAMETERS = ("t", "u", "v", "q", "r", "gh", "w", "d", "vo")
LEVELS = (1000, 925, 850, 700, 600, 500, 400, 300, 250, 200, 100)
STEPS = range(6, 66, 6)

# Each is timed once in a new process, after its imports, so that nothing is remembered.
_TIMED = """
import sys, time
from pathlib import Path
import cfgrib, dask.array, numpy as np, xarray as xr
import firm_xr as fx
open_archive, files = fx.open_archive, sorted(Path(sys.argv[1]).glob("*.grib2"))
start = time.perf_counter()
{}
print(time.perf_counter() - start)
np.save(sys.argv[2], values.reshape(len(files), -1))
"""
_OURS = 'values = open_archive(files, "2t").values'
_THEIRS = """
options = {"indexpath": "", "filter_by_keys": {"shortName": "2t"}}
values = np.stack([cfgrib.open_dataset(path, **options).t2m.values for path in files])
"""


def global_grid(step: float, bits: int) -> dict[str, float]:
    """ecCodes' keys for a global grid with this step in degrees."""
    grid: dict[str, float] = {"centre": 7, "Ni": round(360 / step), "Nj": round(180 / step) + 1}
    grid["bitsPerValue"] = bits
    for axis, name, first, last in (("i", "longitude", 0, 360 - step), ("j", "latitude", 90, -90)):
        grid[f"{name}OfFirstGridPointInDegrees"] = first
        grid[f"{name}OfLastGridPointInDegrees"] = last
        grid[f"{axis}DirectionIncrementInDegrees"] = step
    return grid


def write_files(folder: Path, runs: int) -> None:
    """A file for each run and step, on a global grid of 2.5°."""
    random = np.random.default_rng(0)
    grid = global_grid(2.5, bits=12)
    fields = [
        {"typeOfLevel": "isobaricInhPa", "level": level, "shortName": name}
        for name, level in product(PARAMETERS, LEVELS)
    ]
    handles = []
    for keys in (*fields, {"shortName": "2t"}):
        handles.append(eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2"))
        eccodes.codes_set_key_vals(handles[-1], grid | keys)
        eccodes.codes_set_values(handles[-1], random.normal(280, 10, 144 * 73))
    for day, step in product(range(1, runs + 1), STEPS):
        eccodes.codes_set_values(handles[-1], random.normal(280, 10, 144 * 73))
        with (folder / f"{day:02}-{step:03}.grib2").open("wb") as file:
            for handle in handles:
                eccodes.codes_set(handle, "dataDate", 20240100 + day)
                eccodes.codes_set(handle, "forecastTime", step)
                file.write(eccodes.codes_get_message(handle))
    for handle in handles:
        eccodes.codes_release(handle)


def run(runs: int = 20) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder, seconds, answers = Path(name), [], []
        write_files(folder, runs)
        for work in (_OURS, _THEIRS):
            output = run_process("-c", _TIMED.format(work), folder, folder / "answer.npy")[2]
            seconds.append(float(output))
            answers.append(np.load(folder / "answer.npy"))
    np.testing.assert_array_equal(*answers)
    work = f"One parameter from {runs * len(STEPS)} GRIB files of 100 messages"
    yield Row(work, "cfgrib", *seconds, 10)
