"""Give finished results their names, coordinates and attributes, as the user receives them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from firm_xr.scoring._reduction import without_clashes
from firm_xr.service import Service, result_attributes


def label_result(
    array: xr.DataArray, name: str, service: Service, long_name: str, units: str | None
) -> xr.DataArray:
    """Name an array, and give it the attributes that record the service."""
    array = without_clashes(array, name).rename(name)
    array.attrs = result_attributes(service, long_name, units)
    return array


def result_dataset(
    variables: Mapping[str, tuple[xr.DataArray, str, str | None]], attrs: Mapping[str, Any]
) -> xr.Dataset:
    """Build a Dataset from arrays, each given with its long name and units."""
    arrays = {}
    for name, (array, long_name, units) in variables.items():
        arrays[name] = without_clashes(array, *variables).copy(deep=False)
        arrays[name].attrs = {"long_name": long_name}
        if units:
            arrays[name].attrs["units"] = units
        arrays[name].encoding = {}
    return xr.Dataset(arrays, attrs=attrs)


def count_variable(count: xr.DataArray, of: str = "cases") -> tuple[xr.DataArray, str, str]:
    """Return a count as int64 with its long name and units, for `result_dataset`."""
    return count.astype(np.int64), f"number of {of}", "1"


def score_units(service: Service, units: str | None) -> str | None:
    """Return a score's units: with discounting it is a distance, in the thresholds' `units`."""
    return units if service._discounts else "1"


def threshold_coordinate(service: Service, units: str | None) -> xr.Variable:
    """Return the `threshold` coordinate: the thresholds if they are numbers, else 1..N."""
    if all(isinstance(value, float) for value in service.thresholds):
        attrs = {"long_name": "category threshold"}
        if units:
            attrs["units"] = units
        return xr.Variable("threshold", list(service.thresholds), attrs)
    numbers = np.arange(1, len(service.thresholds) + 1)
    return xr.Variable("threshold", numbers, {"long_name": "threshold number, mildest first"})
