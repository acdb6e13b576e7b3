"""The small synthetic archive as Zarr stores, and indexed GRIB."""

import json
import warnings

import numpy as np

from tests.archive.support import by_lead, forecast
from tests.readers.grib_support import field, total


def write_zarr(data, path, **options):
    with warnings.catch_warnings():  # of what Zarr 3's specification does not yet cover
        warnings.simplefilter("ignore")
        data.to_zarr(path, **options)


def forecast_store(folder, chunks=(2, 3, 2), shards=None, **options):
    encoding = {"rain": {"chunks": chunks} | ({"shards": shards} if shards else {})}
    write_zarr(forecast(), folder / "f.zarr", encoding=encoding, **options)


def assert_right(scores):
    np.testing.assert_allclose(scores, by_lead(), rtol=1e-12)


def write_indexed(path, rain, step, style):
    """A GRIB file with the rain of the 6 h up to `step` among other fields, and its index."""
    levels = [
        field(level=level, typeOfLevel="isobaricInhPa", forecastTime=step)
        for level in range(100, 1000, 30)
    ]
    messages = [("TMP", "t", message) for message in levels]
    messages.insert(25, ("APCP", "tp", total(rain, f"{step - 6}-{step}")))
    lines, offset = [], 0
    for number, (noaa_name, ecmwf_name, message) in enumerate(messages, 1):
        where = (
            f"surface:{step - 6}-{step} hour acc"
            if ecmwf_name == "tp"
            else f"{number} mb:{step} hour"
        )
        keys = {"param": ecmwf_name, "step": str(step), "_offset": offset, "_length": len(message)}
        noaa_line = f"{number}:{offset}:d=2023030512:{noaa_name}:{where} fcst:"
        lines.append(noaa_line if style == "noaa" else json.dumps(keys))
        offset += len(message)
    path.write_bytes(b"".join(message for _, _, message in messages))
    index = path.with_name(f"{path.name}.idx") if style == "noaa" else path.with_suffix(".index")
    index.write_text("\n".join(lines) + "\n")
    return index
