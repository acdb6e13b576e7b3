"""Give finished sums their names, dims and attributes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from firm_xr.scoring._cases import Cases
from firm_xr.scoring._sums import ROW, without_clashes
from firm_xr.service import TABLE_DIMS, Service, result_attributes, table_coords


def labelled(
    array: xr.DataArray, name: str, service: Service, long_name: str, units: str | None
) -> xr.DataArray:
    array = without_clashes(array, name).rename(name)
    array.attrs = result_attributes(service, long_name, units)
    return array


def described(
    variables: Mapping[str, tuple[xr.DataArray, str, str | None]], attrs: Mapping[str, Any]
) -> xr.Dataset:
    """A Dataset of arrays, each given with its long name and units."""
    arrays = {}
    for name, (array, long_name, units) in variables.items():
        arrays[name] = without_clashes(array, *variables).copy(deep=False)
        arrays[name].attrs = {"long_name": long_name} | ({"units": units} if units else {})
        arrays[name].encoding = {}
    return xr.Dataset(arrays, attrs=attrs)


def score_units(cases: Cases) -> str | None:
    """A discounted score is a distance."""
    return cases.units if cases.service._discounts else "1"


def threshold_coordinate(service: Service, units: str | None) -> xr.Variable:
    """The thresholds if they are numbers, else 1..N."""
    if all(isinstance(value, float) for value in service.thresholds):
        attrs = {"long_name": "category threshold"} | ({"units": units} if units else {})
        return xr.Variable("threshold", list(service.thresholds), attrs)
    numbers = np.arange(1, len(service.thresholds) + 1)
    return xr.Variable("threshold", numbers, {"long_name": "threshold number, mildest first"})


def decomposition(rows: xr.DataArray, cases: Cases) -> xr.Dataset:
    """From the count, the mean miss penalties and the mean false-alarm penalties."""
    service, units = cases.service, score_units(cases)
    rows = without_clashes(
        rows, "threshold", "score", "count", "miss_penalty", "false_alarm_penalty"
    )
    parts = rows[1:].rename({ROW: "threshold"}).transpose(..., "threshold")
    half = len(service.thresholds)
    variables = (
        (parts.sum("threshold", skipna=False), "score", "mean FIRM score", units),
        (parts[..., :half], "miss_penalty", "mean penalty from misses", units),
        (parts[..., half:], "false_alarm_penalty", "mean penalty from false alarms", units),
        (rows[0].astype(np.int64), "count", "number of cases", "1"),
    )
    return xr.Dataset(
        {
            name: labelled(array, name, service, long_name, own_units).variable
            for array, name, long_name, own_units in variables
        },
        {**rows.coords, "threshold": threshold_coordinate(service, cases.units)},
        result_attributes(service, "FIRM score and its parts", None),
    )


def table_of(
    rows: xr.DataArray, shape: tuple[int, int], service: Service, *, weighted: bool
) -> xr.DataArray:
    coords = table_coords(service)
    rows = without_clashes(rows, *coords).transpose(..., ROW)
    entries = rows.data.reshape(*rows.shape[:-1], *shape)
    table = xr.DataArray(
        entries if weighted else entries.astype(np.int64),
        rows.coords,
        (*rows.dims[:-1], *TABLE_DIMS),
    )
    long_name = "summed weight of cases" if weighted else "number of cases"
    return labelled(table.assign_coords(coords), "contingency", service, long_name, "1")
