"""Apply a scoring function to each variable of a Dataset."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import xarray as xr

from firm_xr._errors import InputError

Result = TypeVar("Result", xr.DataArray, xr.Dataset)

_POINTERS = ("bounds", "climatology", "grid_mapping")


def for_each_variable(function: Callable[..., Result], fcst: Any, **partners: Any) -> Result:
    """`function(fcst, **partners)`, along a new `variable` dim if `fcst` is a Dataset."""
    if not isinstance(fcst, xr.Dataset):
        name = getattr(fcst, "name", None)
        return function(
            fcst, **{key: _partner(value, name, key) for key, value in partners.items()}
        )
    names = data_variables(fcst)
    if not names:
        raise InputError("fcst is a Dataset without data variables.")
    results = []
    for name in names:
        own = {key: _partner(value, name, key) for key, value in partners.items()}
        try:
            results.append(function(fcst[name], **own))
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


def data_variables(dataset: xr.Dataset) -> list[Hashable]:
    """Its variables, less those that only describe others, such as bounds and grid mappings."""
    described = {
        word.rstrip(":")
        for variable in dataset.variables.values()
        for pointer in _POINTERS
        for word in str(variable.attrs.get(pointer, variable.encoding.get(pointer, ""))).split()
    }
    return [
        name
        for name, variable in dataset.data_vars.items()
        if name not in described and variable.dtype.kind not in "mM"
    ]


def _partner(value: Any, name: Hashable, argument: str) -> Any:
    if not isinstance(value, xr.Dataset):
        return value
    if name not in value.data_vars:
        raise InputError(
            f"{argument} is a Dataset with {list(value.data_vars)}, and none is named like the "
            f"forecast ({name!r}). Pass one of them, as in {argument}[name]."
        )
    return value[name]
