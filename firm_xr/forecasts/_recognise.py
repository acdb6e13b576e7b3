"""Tell which kind of forecast an array is."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, suggestion
from firm_xr.conventions import decoded, numeric, units_of, without_integer_fill
from firm_xr.forecasts._base import Forecast
from firm_xr.forecasts._categories import Categories, flags_of
from firm_xr.forecasts._category_probabilities import CategoryProbabilities
from firm_xr.forecasts._ensemble import Ensemble, member_dims
from firm_xr.forecasts._probabilities import (
    CDF,
    RELATION,
    Exceedance,
    is_verif_cdf,
    marked_coordinates,
    relation_of,
)
from firm_xr.forecasts._quantiles import Quantiles, level_dims
from firm_xr.forecasts._values import Values
from firm_xr.kernels import is_present
from firm_xr.service import Service

KINDS: dict[str, Callable[..., Forecast]] = {
    "value": Values,
    "category": Categories,
    "ensemble": Ensemble,
    "quantile": Quantiles,
    "exceedance": Exceedance,
    "cdf": CDF,
    "category_probability": CategoryProbabilities,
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
    found = []
    for coordinate in marked_coordinates(array):
        side, _ = relation_of(array, coordinate) or (0, None)
        stated = array[coordinate].attrs[RELATION]
        found.append(("exceedance" if side > 0 else "cdf", f"{coordinate!r} is marked {stated}"))
    if not found and is_verif_cdf(array):
        found.append(("cdf", "it is verif's cdf variable"))
    if not found and (
        "threshold" in array.dims or (array.name == "cdf" and "threshold" in array.coords)
    ):
        raise InputError(
            f"{name} has a 'threshold' coordinate, but no metadata says what lies along it. "
            "Use kind='exceedance' for probabilities of exceeding it, or kind='cdf'."
        )
    found += [("ensemble", f"it has the dim {dim!r}") for dim in member_dims(array)]
    found += [("quantile", f"it has the dim {dim!r}") for dim in level_dims(array)]
    if len(found) > 1:
        raise InputError(
            f"{name} could be of several kinds: {'; '.join(f'{k}, as {why}' for k, why in found)}. "
            "Choose with kind=, and the other dim becomes a dim of the cases."
        )
    if found:
        return found[0]
    if is_categorical(array):
        return "category", "it holds text or has flag values"
    if str(array.name).startswith("probability_of_") and not (service and service._likelihood):
        raise InputError(
            f"{name} is named {array.name!r}, but has no threshold coordinate with {RELATION}. "
            "Restore it, or state the kind with kind=."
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
