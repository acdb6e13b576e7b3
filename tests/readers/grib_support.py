"""Small synthetic GRIB messages, and the NetCDF observations to score them against."""

import eccodes
import numpy as np
import pytest
import xarray as xr

import firm_xr as fx

RUN = np.datetime64("2023-03-05T12", "ns")
LATS, LONS = [11.0, 10.5, 10.0, 9.5], [20.0, 20.5, 21.0]
VALUES = np.arange(12.0).reshape(4, 3) * 2
SERVICE = {"thresholds": [9], "threshold_weights": [1], "alpha": 0.7}
_GRID = {
    "Ni": 3,
    "Nj": 4,
    "latitudeOfFirstGridPointInDegrees": LATS[0],
    "latitudeOfLastGridPointInDegrees": LATS[-1],
    "longitudeOfFirstGridPointInDegrees": LONS[0],
    "longitudeOfLastGridPointInDegrees": LONS[-1],
    "iDirectionIncrementInDegrees": 0.5,
    "jDirectionIncrementInDegrees": 0.5,
}


def encoded(sample, keys, values):
    handle = eccodes.codes_grib_new_from_samples(sample)
    for key, value in ({"dataDate": 20230305, "dataTime": 1200} | keys).items():
        eccodes.codes_set(handle, key, value)
    eccodes.codes_set_values(handle, np.ravel(values).astype(float))
    message = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return message


def field(values=VALUES, edition=2, **keys):
    """The values are in the order that they are stored."""
    usual = _GRID | {"bitsPerValue": 16} | ({"centre": 7} if edition == 2 else {})
    return encoded(f"regular_ll_sfc_grib{edition}", usual | keys, np.resize(values, 12))


def total(values=VALUES, steps="0-6", template=8, **keys):
    rain = {"parameterCategory": 1, "parameterNumber": 8, "typeOfStatisticalProcessing": 1}
    return field(values, productDefinitionTemplateNumber=template, **rain, stepRange=steps, **keys)


def chance(percent, code, side, limit, scale=0, **keys):
    limits = {f"scaleFactorOf{side}Limit": scale, f"scaledValueOf{side}Limit": limit}
    return total(percent, template=9, probabilityType=code, **limits, **keys)


def write(path, *messages):
    path.write_bytes(b"".join(messages))
    return path


def observations(folder, values=VALUES, hours=(6,), units="mm"):
    times = RUN + np.array(hours, "timedelta64[h]")
    data = np.broadcast_to(values, (len(times), 4, 3))
    array = xr.DataArray(data, {"time": times, "lat": LATS, "lon": LONS}, attrs={"units": units})
    array.rename("seen").to_netcdf(folder / "obs.nc")
    return folder / "obs.nc"


def scored(forecast, obs, **service):
    """The mean score, and the number of cases."""
    job = {"service": SERVICE | service, "forecasts": {"a": forecast}, "observations": obs}
    summary = fx.archive.summarize(fx.run(job), preserve_dims=[])
    return summary.score.item(), summary["count"].item()


def expected(warned, happened):
    """What `scored` gives for these two masks."""
    costs = 0.7 * (happened & ~warned) + 0.3 * (warned & ~happened)
    return pytest.approx((costs.mean(), costs.size))
