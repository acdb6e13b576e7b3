"""Tell whether values are amounts that add up over time, rates of them, or neither.

It goes by names, units and cell_methods. `transforms.time` asks before it sums fields into windows
or turns a rate into a total.
"""

from __future__ import annotations

import re
from typing import Any

import xarray as xr

from firm_xr.conventions.encoding._units import spelling, try_conversion, units_of

_RAIN = re.compile(
    r"(?i)^(?!.*(anomal|change|diff|tendency))(.*(precip|rain|prcp|snowfall)|(tp|pr|rr)$)"
)
_PER_TIME = re.compile(
    r"(/ ?\d* ?|per )(s|sec|min|h|hr|hour|d|day)\w*$|\b(s|min|h|hr|hour|d|day)(\*\*|\^)?-1"
)
# Several names may share a method, as in "time: area: maximum".
_METHOD_OVER_TIME = re.compile(r"(?i:time|step|period)\d*: *(?:\w+: *)*(sum|mean|max|min|point)")
# dynamical.org's stores have a `step_type` in place of cell_methods.
_STEP_TYPES = {"avg": "mean", "max": "max", "min": "min"}
# The units of quantities that describe a moment, and so cannot be added up over time.
_STATES = ("K", "degC", "degF", "m/s", "knot", "km/h", "hPa", "Pa", "percent")


def is_rain(array: xr.DataArray) -> bool:
    """Whether the array's name is that of precipitation."""
    return bool(_RAIN.match(str(array.attrs.get("standard_name") or array.name)))


def is_depth(units: str | None) -> bool:
    """Whether the units could be those of a depth of water. Most are told without loading pint."""
    if units is None or spelling(units) in _STATES or _PER_TIME.search(units):
        return False
    return spelling(units) in ("mm", "m") or try_conversion(units, "mm") is not None


def rate_factor(array: xr.DataArray) -> float | None:
    """The millimetres that a value of 1 gives in a second, if the values are a rate of rain."""
    units = units_of(array) or ""
    is_speed = spelling(units) in _STATES and not is_rain(array)
    if is_speed or not _PER_TIME.search(units):
        return None
    convert = try_conversion(units, "mm/s")
    return None if convert is None else convert.factor


def time_method(array: Any) -> str | None:
    """What an array's attributes say was last done over time: sum, mean, max, min or point."""
    without_comments = re.sub(r"\(.*?\)", "", str(array.attrs.get("cell_methods")))
    found = _METHOD_OVER_TIME.findall(without_comments)
    return found[-1] if found else _STEP_TYPES.get(str(array.attrs.get("step_type")))


def adds_up(array: xr.DataArray) -> bool:
    """Whether the values can be summed over time, as they are or as rates."""
    if rate_factor(array) is not None:
        return time_method(array) not in ("max", "min")
    return time_method(array) in (None, "sum") and spelling(units_of(array) or "") not in _STATES
