"""Tell which variables of a file or Dataset hold data, and which only describe them.

Readers use it to choose the variable to score and to gather its coordinates. A Dataset that is
passed in a notebook goes the same way.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from firm_xr._errors import InputError, suggestion
from firm_xr.conventions._input_options import InputOptions
from firm_xr.conventions._labels import is_time
from firm_xr.conventions.producers._axes import LEAD, STATION_IDS, Variables, axis_for
from firm_xr.conventions.producers._kinds import RELATION, is_level, is_member
from firm_xr.conventions.producers._known_producers import Producer

# The attributes by which one variable names others that describe it.
_POINTERS = ("bounds", "climatology", "grid_mapping", "coordinates", "ancillary_variables")
_DESCRIPTIVE = ("altitude", "alt", "elevation", "crs", "spatial_ref", *STATION_IDS)
# The names that mark a variable as the one for a role.
_USUAL = {"obs": ("obs", "observed", "observation"), "forecast": ("fcst", "forecast")}


def data_variables(variables: Variables) -> list[Any]:
    """The names of the variables that are not coordinates, bounds or the like."""
    described = set()
    for variable in variables.values():
        described.update(variable.dims)
        for key in _POINTERS:
            described.update(names_in_attribute(variable, key))
    return [
        name
        for name, variable in variables.items()
        if name not in described
        and not is_coordinate(name, variable)
        and not str(name).endswith(("_bnds", "_bounds"))
    ]


def names_in_attribute(variable: Any, key: str) -> list[str]:
    """The names in an attribute such as `coordinates`, which xarray may have moved."""
    stated = variable.attrs.get(key) or getattr(variable, "encoding", {}).get(key) or ""
    return [word.rstrip(":") for word in str(stated).split()]


def is_coordinate(name: Hashable, variable: Any) -> bool:
    """Whether a variable describes data, though it may not be listed as a coordinate."""
    return (
        axis_for(name, variable.attrs) is not None
        or is_time(variable)
        or variable.dtype.kind == "m"
        or name in _DESCRIPTIVE
        or bool({"cf_role", "grid_mapping_name", RELATION} & variable.attrs.keys())
        or (not variable.dims and (is_member(name, variable.attrs) or is_level(name)))
    )


def choose_variable(
    variables: Variables, options: InputOptions, producer: Producer
) -> tuple[Any, str]:
    """The name of the variable to read, and the reason for the choice in words."""
    candidates = data_variables(variables)
    if options.variable is not None:
        if options.variable not in variables:
            raise InputError(
                f"it has no variable {options.variable!r}, only {candidates}."
                + suggestion(options.variable, candidates)
            )
        return options.variable, "it was asked for"
    for key in (options.kind, options.role):
        if (usual := producer.variables.get(key or "", "")) in variables:
            return usual, f"it is {producer.name}'s variable for {key}"
    if named := [name for name in candidates if str(name).lower() in _USUAL[options.role]]:
        return named[0], "it has a usual name for the data"
    if options.role == "forecast" and len(candidates) > 1:
        candidates = [name for name in candidates if str(name).lower() not in _USUAL["obs"]]
    # A scalar, or a mask or a height for each place, has fewer dims than the data beside it.
    time_variables = (v for n, v in variables.items() if is_time(v) or axis_for(n, v.attrs) is LEAD)
    time_dims = {dim for variable in time_variables for dim in variable.dims}
    candidates = (
        [name for name in candidates if time_dims & set(variables[name].dims)]
        or [name for name in candidates if variables[name].dims]
        or candidates
    )
    if not candidates:
        raise InputError("it has no data variable.")
    if len(candidates) > 1:
        advice = options.advise("variable")
        raise InputError(
            f"it has the variables {candidates}. Name the one to use with {advice}.",
            advice=[advice],
        )
    return candidates[0], "it is the only data variable"


def coordinates_of(name: Hashable, variables: Variables, listed: Iterable[Any] = ()) -> Variables:
    """The variables that describe the data variable `name`. `listed` names more of them."""
    data = variables[name]
    named = {*data.dims, *names_in_attribute(data, "coordinates"), *listed}
    return {
        key: variable
        for key, variable in variables.items()
        if key != name
        and set(variable.dims) <= set(data.dims)
        and (key in variable.dims or key not in data.dims)  # a scalar may share a dim's name
        and (key in named or is_coordinate(key, variable))
    }


def stated_units(
    attrs: Mapping[Any, Any], of_file: Mapping[Any, Any], producer: Producer
) -> dict[Any, Any]:
    """A variable's attributes, with the file's units if its producer keeps them there."""
    if producer.has_global_units and "units" in of_file:
        return {"units": of_file["units"], **attrs}
    return dict(attrs)
