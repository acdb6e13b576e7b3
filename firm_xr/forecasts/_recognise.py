"""Wrap an array as the kind of forecast that it is."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from firm_xr._errors import InputError, suggestion
from firm_xr.conventions import InputOptions, decoded, kind_of, numeric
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
    if kind is not None and kind not in KINDS:
        raise InputError(f"kind={kind!r} is not one of {list(KINDS)}.{suggestion(kind, KINDS)}")
    if isinstance(fcst, Forecast):
        if kind is not None and type(fcst) is not KINDS[kind]:
            raise InputError(f"{name} is {fcst!r}, but kind={kind!r}. Leave kind out.")
        return fcst
    array = decoded(fcst, name)
    kind = kind_of(array, service, InputOptions(name, kind=kind), name)[0]
    return KINDS[kind](array if kind == "category" else numeric(array, name))
