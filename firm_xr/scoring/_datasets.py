"""Apply a scoring function to each variable of a Dataset."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions import array_in, variables_in

Result = TypeVar("Result", xr.DataArray, xr.Dataset)


def for_each_variable(function: Callable[..., Result], fcst: Any, **partners: Any) -> Result:
    """`function(fcst, **partners)`, along a new `variable` dim if `fcst` is a Dataset."""
    if not isinstance(fcst, xr.Dataset):
        name = getattr(fcst, "name", None)
        return function(
            fcst, **{key: _partner(value, name, key, True) for key, value in partners.items()}
        )
    names = variables_in(fcst)
    if not names:
        raise InputError("fcst is a Dataset without data variables.")
    results = []
    for name in names:
        own = {key: _partner(value, name, key, len(names) == 1) for key, value in partners.items()}
        try:
            results.append(function(array_in(fcst, name, "fcst"), **own))
        except InputError as error:
            raise InputError(f"Variable {name!r}: {error}") from None
    labels = xr.DataArray([str(name) for name in names], dims="variable", name="variable")
    return xr.concat(
        results,
        labels,
        coords="minimal",
        compat="override",
        join="exact",
        combine_attrs="drop_conflicts",
    )


def _partner(value: Any, name: Hashable, argument: str, is_alone: bool) -> Any:
    if not isinstance(value, xr.Dataset):
        return value
    if name not in value.data_vars and is_alone and len(options := variables_in(value)) == 1:
        name = options[0]
    if name not in value.data_vars:
        raise InputError(
            f"{argument} is a Dataset with {list(value.data_vars)}, and none is named like the "
            f"forecast ({name!r}). Pass one of them, as in {argument}[name]."
        )
    return array_in(value, name, argument)


def only_array(value: Any, argument: str) -> Any:
    """For a function that takes one variable, which may come in a Dataset that holds its bounds."""
    return _partner(value, None, argument, True)
