"""Tell which kind of forecast an array is."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, suggestion
from firm_xr.forecasts._base import Forecast
from firm_xr.forecasts._categories import Categories, flags_of
from firm_xr.forecasts._values import Values
from firm_xr.kernels._numbers import is_present
from firm_xr.matching._decoding import decoded, numeric, without_integer_fill
from firm_xr.matching._units import units_of
from firm_xr.service import Service

KINDS: dict[str, Callable[[xr.DataArray], Forecast]] = {
    "value": Values,
    "category": Categories,
}


def as_forecast(
    fcst: Any, kind: str | None, service: Service | None, name: str = "fcst"
) -> Forecast:
    if kind is not None and kind not in KINDS:
        raise InputError(f"kind={kind!r} is not one of {list(KINDS)}.{suggestion(kind, KINDS)}")
    if isinstance(fcst, Forecast):
        if kind is not None and type(fcst) is not KINDS[kind]:
            raise InputError(f"{name} is {fcst!r}, but kind={kind!r}. Leave kind out.")
        return fcst
    array = decoded(fcst, name)
    kind = kind or recognise(array, service, name)[0]
    return KINDS[kind](array if kind == "category" else numeric(array, name))


def recognise(array: xr.DataArray, service: Service | None, name: str) -> tuple[str, str]:
    """The kind, and the evidence for it."""
    if is_categorical(array):
        return "category", "it holds text or has flag values"
    if "threshold" in array.dims:
        raise InputError(
            f"{name} has a 'threshold' dim without metadata. Say what it is with kind=."
        )
    if service is not None and could_be_categories(array, len(service.thresholds)):
        raise InputError(
            f"{name} holds unitless integers that could be values or the categories 0 to "
            f"{len(service.thresholds)}. Say which with kind='value' or kind='category'."
        )
    return "value", "nothing marks it as another kind"


def is_categorical(array: xr.DataArray) -> bool:
    return array.dtype.kind in "USOT" or flags_of(array) is not None


def could_be_categories(array: xr.DataArray, top: int) -> bool:
    # A fill value turns a file's integers into floats.
    stored = np.dtype(array.encoding.get("dtype", array.dtype))
    packed = {"scale_factor", "add_offset"} & array.encoding.keys()
    integers = array.dtype.kind in "iub" or (stored.kind in "iu" and not packed)
    if not integers or units_of(array) not in (None, "1") or array.size == 0:
        return False
    if array.chunks is not None:
        return True
    values = without_integer_fill(array.to_numpy())
    if values.dtype.kind == "f":
        values = values[is_present(values)]
        if (values != np.rint(values)).any():
            return False
    return bool(values.min(initial=0) >= 0 and values.max(initial=0) <= top)
