"""Apply a scoring function to each variable of a Dataset.

The public functions are written for one DataArray, and accept a Dataset by way of this.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import xarray as xr

from firm_xr._errors import InputError, advice_of
from firm_xr.conventions import array_in, matching_variable, variables_in

Result = TypeVar("Result", xr.DataArray, xr.Dataset)


def for_each_variable(function: Callable[..., Result], fcst: Any, **partners: Any) -> Result:
    """Return `function(fcst, **partners)`, along a new `variable` dim if `fcst` is a Dataset.

    `partners` are the other inputs, such as `obs`. If one is a Dataset, its variable that matches
    the forecast's is passed.
    """
    if not isinstance(fcst, xr.Dataset):
        name = getattr(fcst, "name", None)
        return function(
            fcst,
            **{key: matching_variable(value, name, key, True) for key, value in partners.items()},
        )
    names = variables_in(fcst)
    if not names:
        raise InputError("fcst is a Dataset without data variables.")
    results = []
    for name in names:
        matching_partners = {
            key: matching_variable(value, name, key, len(names) == 1)
            for key, value in partners.items()
        }
        try:
            results.append(function(array_in(fcst, name, "fcst"), **matching_partners))
        except InputError as error:
            raise InputError(f"Variable {name!r}: {error}", advice=advice_of(error)) from None
    labels = xr.DataArray([str(name) for name in names], dims="variable", name="variable")
    return xr.concat(
        results,
        labels,
        coords="minimal",
        compat="override",
        join="exact",
        combine_attrs="drop_conflicts",
    )
