"""Wrap a bare array as the kind of forecast that it is.

Every public function passes its `fcst` through `as_forecast`. The rules that tell a kind from
metadata are in `conventions`; `KINDS` gives the class for each value of `kind=`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from firm_xr._errors import InputError, suggestion
from firm_xr.conventions import InputOptions, decode_array, decode_numeric, kind_of
from firm_xr.forecasts._base import Forecast
from firm_xr.forecasts._categories import Categories
from firm_xr.forecasts._category_probabilities import CategoryProbabilities
from firm_xr.forecasts._ensemble import Ensemble
from firm_xr.forecasts._probabilities import CDF, Exceedance
from firm_xr.forecasts._quantiles import Quantiles
from firm_xr.forecasts._values import Values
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
    """Return `fcst` as a `Forecast` of the stated `kind`, or else of the kind that it seems."""
    if kind is not None and kind not in KINDS:
        raise InputError(f"kind={kind!r} is not one of {list(KINDS)}.{suggestion(kind, KINDS)}")
    if isinstance(fcst, Forecast):
        if kind is not None and type(fcst) is not KINDS[kind]:
            raise InputError(f"{name} is {fcst!r}, but kind={kind!r}. Leave kind out.")
        return fcst
    array = decode_array(fcst, name)
    kind = kind_of(array, service, InputOptions(name, kind=kind), name)[0]
    return KINDS[kind](array if kind == "category" else decode_numeric(array, name))
