"""`pair_in_time`: copy observations into a forecast's layout of runs and leads.

It is for users' own calculations. Scoring pairs times through `Pairing`, without a copy.
"""

from __future__ import annotations

import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions import (
    StoragePrecision,
    TimeCoordinates,
    decode_array,
    read_labels,
    valid_time,
    with_nan_for_missing,
)
from firm_xr.matching._find_labels import find_labels


def pair_in_time(fcst: xr.DataArray, obs: xr.DataArray) -> xr.DataArray:
    """The observations at each of the forecast's valid times, on its dims of run and lead.

    Scoring does this itself, without a copy; this is for other uses. Times that the
    observations lack are NaN. Lazy input stays lazy.

    >>> days = xr.date_range("2024-01-01", periods=3)
    >>> lead = ("lead", [24, 48], {"units": "hours"})
    >>> fcst = xr.DataArray(np.zeros((2, 2)), {"init": days[:2], "lead": lead}, ("init", "lead"))
    >>> pair_in_time(fcst, xr.DataArray([1.0, 2.0, 3.0], {"time": days})).values
    array([[ 2.,  3.],
           [ 3., nan]])
    """
    obs = decode_array(obs, "obs")
    fcst_timing = TimeCoordinates.of(decode_array(fcst, "fcst"))
    for name, timing in (("fcst", fcst_timing), ("obs", TimeCoordinates.of(obs))):
        if not timing.is_known:
            raise InputError(f"{name} has neither a valid time, nor a run and a lead. Add them.")
    wanted, offered = valid_time(fcst), valid_time(obs, "obs")
    if offered.ndim != 1:
        raise InputError(f"obs needs one dim of valid time, but its times run over {offered.dims}.")
    index = xr.Variable(wanted.dims, find_labels(wanted, offered, "obs", cyclic=False))
    if (index < 0).all():
        raise InputError("fcst and obs have no valid time in common.")
    along_time = [name for name, c in obs.coords.items() if offered.dims[0] in c.dims]
    paired = obs.drop_vars(along_time).rename({offered.dims[0]: "_time"}).isel(_time=index)
    paired = paired if (index >= 0).all() else with_nan_for_missing(paired).where(index >= 0)
    time_coords = {
        n: c.variable for n, c in fcst.coords.items() if c.dims and set(c.dims) <= set(index.dims)
    }
    if not fcst_timing.valid:
        time_coords["valid_time"] = xr.Variable(
            wanted.dims, read_labels(wanted), {"standard_name": "time"}
        )
    paired = paired.assign_coords(time_coords)
    paired.attrs = dict(obs.attrs)
    paired.encoding = StoragePrecision.of(obs).encoding
    return paired
