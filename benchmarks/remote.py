"""Synthetic data on a local web server: Zarr behind a delay, and one parameter of indexed GRIB."""

from __future__ import annotations

import json
import tempfile
import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import eccodes
import numpy as np
import xarray as xr

import firm_xr as fx
from benchmarks._measure import Row, run_process
from benchmarks.grib import LEVELS, PARAMETERS, STEPS, global_grid
from tests.web_server import serving

DELAY_SECONDS = 0.05
_DIRECT = {"no_proxy": "127.0.0.1"}
_SERVICE = ("--thresholds", 10, 30, "--threshold-weights", 1, 4, "--alpha", 0.7)
_SCRIPT = """
import sys
import xarray as xr
from scores.categorical import firm
fcst, obs = (xr.open_zarr(url).rain for url in sys.argv[1:])
print(float(firm(fcst, obs, 0.7, [10, 30], [1, 4])))
"""


def zarr_row(folder: Path, times: int, size: int) -> Row:
    """A field in each chunk, as WeatherBench 2 and ARCO-ERA5 have. Whole processes are timed."""
    coords = {
        "time": xr.date_range("2020-01-01", periods=times, freq="6h"),
        "lat": np.linspace(40, 60, size),
        "lon": np.linspace(0, 20, size),
    }
    random = np.random.default_rng(0)
    truth = random.gamma(0.5, 10, (times, size, size))
    for name, values in (("fcst", truth * random.lognormal(0, 0.5, truth.shape)), ("obs", truth)):
        array = xr.DataArray(values.astype("f4"), coords, name="rain", attrs={"units": "mm"})
        with warnings.catch_warnings(action="ignore"):  # that Zarr 3 does not specify consolidation
            array.to_zarr(folder / f"{name}.zarr", encoding={"rain": {"chunks": (1, size, size)}})
    with serving(folder, DELAY_SECONDS) as server:
        fcst, obs = f"{server.url}/fcst.zarr", f"{server.url}/obs.zarr"
        command = "-m", "firm_xr", "score", "--forecast", fcst, "--obs", obs, *_SERVICE
        runs = [run_process(*command, "--format", "json", **_DIRECT) for _ in range(2)]
        ours, _, output = min(runs)  # the first may have had to compile
        theirs, _, their_output = run_process("-c", _SCRIPT, fcst, obs, **_DIRECT)
    np.testing.assert_allclose(json.loads(output)[0]["score"], float(their_output), rtol=1e-6)
    work = f"Two Zarr stores of {times} × {size} × {size}, behind {1000 * DELAY_SECONDS:g} ms"
    return Row(work, "open_zarr and scores", ours, theirs, 2)


def write_indexed_grib(folder: Path) -> int:
    """Files of 100 messages on a grid of 0.5°, with indexes. Returns the bytes of their 2t."""
    random = np.random.default_rng(0)
    grid = global_grid(0.5, bits=8)
    handles = {}
    for name, level in (*product(PARAMETERS, LEVELS), ("2t", 0)):
        handle = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
        height = {"typeOfLevel": "isobaricInhPa", "level": level} if level else {}
        eccodes.codes_set_key_vals(handle, grid | height | {"shortName": name})
        eccodes.codes_set_values(handle, random.normal(280, 10, 720 * 361))
        handles[f"{name.upper()}:{level} mb" if level else "TMP:2 m above ground"] = handle
    wanted_bytes = 0
    for step in STEPS:
        eccodes.codes_set_values(handle, random.normal(280, 10, 720 * 361))
        path, lines = folder / f"{step:03}.grib2", []
        with path.open("wb") as file:
            for number, (label, each) in enumerate(handles.items(), 1):
                eccodes.codes_set_key_vals(each, {"dataDate": 20240101, "forecastTime": step})
                lines.append(f"{number}:{file.tell()}:d=2024010112:{label}:{step} hour fcst:")
                length = file.write(eccodes.codes_get_message(each))
        wanted_bytes += length
        Path(f"{path}.idx").write_text("\n".join(lines) + "\n")
    for handle in handles.values():
        eccodes.codes_release(handle)
    return wanted_bytes


def grib_row(folder: Path) -> Row:
    """Bytes that the server sent for a whole job, with one run scored against itself."""
    wanted_bytes = write_indexed_grib(folder)
    local = fx.open_archive(folder / "*.grib2", "2t")
    obs = local.isel(time=0).swap_dims(step="valid_time").drop_vars(["time", "step"]).load()
    service = {"thresholds": [290], "threshold_weights": [1], "alpha": 0.7}

    def score(start: object) -> xr.DataArray:
        forecast = {"paths": f"{start}/*.grib2", "variable": "2t"}
        job = {"service": service, "forecasts": {"a": forecast}, "observations": obs}
        return fx.run(job).score

    with serving(folder) as server:
        xr.testing.assert_equal(score(server.url), score(folder))
    sent = sum(size for _, size in server.log)
    work = f"Bytes fetched for one parameter of {len(STEPS)} indexed GRIB files"
    return Row(work, "its own messages", sent / 1e6, wanted_bytes / 1e6, 1 / 1.5, units="MB")


def run(times: int = 1460, size: int = 128) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        yield zarr_row(Path(name), times, size)
    with tempfile.TemporaryDirectory() as name:
        yield grib_row(Path(name))
