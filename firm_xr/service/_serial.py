"""A service's arguments as strict JSON data, and back.

This is behind `Service.to_dict` and `Service.from_dict`, and results files store it. A change to
the format takes a new `FORMAT_VERSION`.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, suggestion
from firm_xr.service._parameters import ARGUMENTS, LIKELIHOOD_ARGUMENTS, ServiceParameters

FORMAT_VERSION = 1
# The attributes that matching reads; the rest do not affect a score.
_KEPT_ATTRIBUTES = ("units", "calendar", "standard_name", "cf_role")


def to_dict(service: ServiceParameters) -> dict[str, Any]:
    encoded = {name: _encode(value) for name, value in service._arguments().items()}
    return {"format_version": FORMAT_VERSION, "likelihood": service._likelihood, **encoded}


def from_dict(definition: Mapping[str, Any]) -> tuple[bool, dict[str, Any]]:
    """Return whether the definition is of a likelihood service, and its arguments."""
    if not isinstance(definition, Mapping):
        raise InputError(f"definition must be a dict, but got {type(definition).__name__}.")
    arguments = dict(definition)
    version = arguments.pop("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(
            f"The service has format_version {version!r}, and this release reads "
            f"{FORMAT_VERSION}. Upgrade firm-xr."
        )
    likelihood = bool(arguments.pop("likelihood", False))
    known = LIKELIHOOD_ARGUMENTS if likelihood else ARGUMENTS
    for name in arguments.keys() - set(known):
        raise InputError(f"The service has an unknown key {name!r}.{suggestion(name, known)}")
    required = ["thresholds", "threshold_weights"]
    if not likelihood:
        required.append("alpha")
    for name in required:
        if name not in arguments:
            raise InputError(f"The service lacks the key {name!r}.")
    for name in ("thresholds", "threshold_weights", "alpha", "discount_distance"):
        if name in arguments:
            arguments[name] = _decode(arguments[name])
    return likelihood, arguments


def _encode(value: Any) -> Any:
    if isinstance(value, xr.DataArray):
        coords = {str(name): _encode_variable(c.variable) for name, c in value.coords.items()}
        return {**_encode_variable(value.variable), "coords": coords}
    if isinstance(value, tuple | list):
        return [_encode(item) for item in value]
    if isinstance(value, float) and not np.isfinite(value):
        return str(value)  # JSON has no NaN or infinity
    return value


def _encode_variable(variable: xr.Variable) -> dict[str, Any]:
    values = variable.values
    attrs = {key: str(variable.attrs[key]) for key in _KEPT_ATTRIBUTES if key in variable.attrs}
    # cftime dates are stored as CF numbers, with their units and calendar.
    if values.dtype.kind == "O" and values.size and hasattr(values.flat[0], "calendar"):
        bare = xr.Variable(variable.dims, values)
        return _encode_variable(xr.coders.CFDatetimeCoder().encode(bare))
    if values.dtype.kind in "OS":
        values = values.astype(str)
    plain = values.astype(np.int64) if values.dtype.kind in "mM" else values
    return {
        "dims": list(variable.dims),
        "dtype": values.dtype.str,
        "data": _encode(plain.tolist()),
        "attrs": attrs,
    }


def _decode(value: Any) -> Any:
    if isinstance(value, Mapping):
        coords = {name: _decode_variable(c) for name, c in value.get("coords", {}).items()}
        return xr.DataArray(_decode_variable(value), coords=coords)
    if isinstance(value, list | tuple):
        return [_decode(item) for item in value]
    return np.inf if isinstance(value, str) and value == "inf" else value


def _decode_variable(encoded: Mapping[str, Any]) -> xr.Variable:
    try:
        values = np.array(encoded["data"], dtype=encoded.get("dtype"))
        variable = xr.Variable(encoded["dims"], values, encoded.get("attrs"))
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"The service holds an array that cannot be read: {error!r}.") from None
    if "calendar" in variable.attrs:
        return xr.coders.CFDatetimeCoder(use_cftime=True).decode(variable)
    return variable
