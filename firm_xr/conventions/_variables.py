"""Which of the variables of a file or Dataset hold data, and which describe them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from firm_xr._errors import InputError, suggestion
from firm_xr.conventions._axes import LEAD, STATION_IDS, Variables, axis_for
from firm_xr.conventions._kinds import RELATION, is_level, is_member
from firm_xr.conventions._labels import is_time
from firm_xr.conventions._producers import Producer
from firm_xr.conventions._statements import Statements

_POINTERS = ("bounds", "climatology", "grid_mapping", "coordinates", "ancillary_variables")
_DESCRIPTIVE = ("altitude", "alt", "elevation", "crs", "spatial_ref", *STATION_IDS)
_USUAL = {"obs": ("obs", "observed", "observation"), "forecast": ("fcst", "forecast")}


def data_variables(variables: Variables) -> list[Any]:
    described = {
        word
        for own in variables.values()
        for word in (*own.dims, *(w for key in _POINTERS for w in pointed_to(own, key)))
    }
    return [
        name
        for name, own in variables.items()
        if name not in described
        and not is_coordinate(name, own)
        and not str(name).endswith(("_bnds", "_bounds"))
    ]


def pointed_to(variable: Any, key: str) -> list[str]:
    """The names in an attribute such as `coordinates`, which xarray may have moved."""
    stated = variable.attrs.get(key) or getattr(variable, "encoding", {}).get(key) or ""
    return [word.rstrip(":") for word in str(stated).split()]


def is_coordinate(name: Hashable, variable: Any) -> bool:
    return (
        axis_for(name, variable.attrs) is not None
        or is_time(variable)
        or variable.dtype.kind == "m"
        or name in _DESCRIPTIVE
        or bool({"cf_role", "grid_mapping_name", RELATION} & variable.attrs.keys())
        or (not variable.dims and (is_member(name, variable.attrs) or is_level(name)))
    )


def choose_variable(variables: Variables, said: Statements, producer: Producer) -> tuple[Any, str]:
    """The one to read, and why."""
    options = data_variables(variables)
    if said.variable is not None:
        if said.variable not in variables:
            raise InputError(
                f"it has no variable {said.variable!r}, only {options}."
                + suggestion(said.variable, options)
            )
        return said.variable, "it was asked for"
    for key in (said.kind, said.role):
        if (usual := producer.variables.get(key or "", "")) in variables:
            return usual, f"it is {producer.name}'s variable for {key}"
    if named := [name for name in options if str(name).lower() in _USUAL[said.role]]:
        return named[0], "of its name"
    if said.role == "forecast" and len(options) > 1:
        options = [name for name in options if str(name).lower() not in _USUAL["obs"]]
    # A scalar, or a mask or a height for each place, has fewer dims than the data beside it.
    clocks = (v for n, v in variables.items() if is_time(v) or axis_for(n, v.attrs) is LEAD)
    timed = {dim for own in clocks for dim in own.dims}
    options = (
        [name for name in options if timed & set(variables[name].dims)]
        or [name for name in options if variables[name].dims]
        or options
    )
    if len(options) != 1:
        raise InputError(
            f"it has the variables {options}. Name the one to use with {said.option('variable')}."
            if options
            else "it has no data variable."
        )
    return options[0], "it is the only data variable"


def coordinates_of(name: Hashable, variables: Variables, listed: Iterable[Any] = ()) -> Variables:
    """Those that describe a data variable. `listed` names more of them."""
    data = variables[name]
    named = {*data.dims, *pointed_to(data, "coordinates"), *listed}
    return {
        key: own
        for key, own in variables.items()
        if key != name
        and set(own.dims) <= set(data.dims)
        and (key in own.dims or key not in data.dims)  # a scalar may share a dim's name
        and (key in named or is_coordinate(key, own))
    }


def stated_units(
    attrs: Mapping[Any, Any], of_file: Mapping[Any, Any], producer: Producer
) -> dict[Any, Any]:
    """A variable's attributes, with the file's units if its producer keeps them there."""
    has_units = producer.has_global_units and "units" in of_file
    return {**({"units": of_file["units"]} if has_units else {}), **attrs}
