"""Synthetic files for the commands of the tutorial and the guides.

A function is named after its page, as `new_model` is for new-model.md. It runs in the folder where
the page's commands start, and takes the test's `request` and its `tests.console.Terminal`.
"""

import re
from pathlib import Path

import numpy as np
import xarray as xr

from tests.remote.support import write_zarr

GUIDES = Path(__file__).parents[2] / "docs/guides"


def model_in_a_bucket(request, terminal):
    """Tiny stores with WeatherBench 2's names and layout, on a local server."""
    page = (GUIDES / "model-in-a-bucket.md").read_text(encoding="utf-8")
    model, truth = re.findall(r'paths = "gs://weatherbench2/(.*)"', page)
    name, rng = "total_precipitation_24hr", np.random.default_rng(0)
    lat, lon = np.arange(49, 51, 0.25), np.arange(10, 12, 0.25)
    rain = rng.gamma(0.4, 0.02, (32, 8, 8)).astype("f4")
    times = xr.date_range("2020-01-01", periods=len(rain), freq="6h")
    runs, steps = np.arange(0, 16, 2), np.array([4, 8])
    noise = rng.lognormal(0, 0.3 * np.sqrt(steps / 4)[:, None, None], (len(runs), 2, 8, 8))
    coords = {"time": times[runs], "prediction_timedelta": (6 * steps).astype("m8[h]")}
    stores = {
        model: xr.DataArray(
            rain[runs[:, None] + steps] * noise, {**coords, "lat": lat, "lon": lon}
        ),
        truth: xr.DataArray(rain, {"time": times, "latitude": lat, "longitude": lon}),
    }
    stores[truth].attrs["units"] = "m"
    bucket = terminal.home / "bucket"
    for path, array in stores.items():
        write_zarr(array.to_dataset(name=name).chunk(time=1), bucket / path, zarr_format=2)
    request.getfixturevalue("upload")("weatherbench2", bucket)
