"""Observations: values, categories, or the 0/1 outcomes of a likelihood service.

They are wrapped and read by the same classes as forecasts of those kinds, so an observation is an
event exactly where the same forecast would be warned.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import xarray as xr

from firm_xr._errors import InputError, refuse_values
from firm_xr.conventions import (
    InputOptions,
    check_not_categories,
    decode_array,
    decode_numeric,
    is_categorical,
)
from firm_xr.forecasts._base import Forecast, ForecastArray, ForecastContext, ForecastReader
from firm_xr.forecasts._categories import Categories, CategoryReader
from firm_xr.forecasts._values import Values
from firm_xr.kernels import Array, is_present, without_integer_fill
from firm_xr.service import Service

Observations = xr.DataArray | Values | Categories


def as_observations(obs: Any, service: Service) -> Values | Categories:
    """Wrap `obs` as `Values` or `Categories`. Categories are refused if the service discounts."""
    if not isinstance(obs, Values | Categories):
        if isinstance(obs, Forecast):
            raise InputError(f"obs must be values or categories, but got {obs!r}.")
        array = decode_array(obs, "obs")
        obs = Categories(array) if is_categorical(array) else Values(decode_numeric(array, "obs"))
        if isinstance(obs, Values):
            check_not_categories(array, service, InputOptions("obs", "obs"), "obs")
    if isinstance(obs, Categories) and service._discounts:
        raise InputError(
            f"obs holds categories, but discount_distance={service.discount_distance:g} needs "
            "observed values. Pass the values, or use discount_distance=0."
        )
    return obs


def bind_observations(
    obs: Values | Categories, context: ForecastContext
) -> tuple[ForecastArray, ForecastReader]:
    """Split observations into their array and its reader, as `Forecast._bind` does."""
    if context.service._likelihood:
        array = decode_numeric(obs._array, "obs")
        clean = partial(_check_outcomes, name=context.name)
        return ForecastArray(array, clean=clean), CategoryReader(top=1, cleaning_bytes=4)
    (forecast_array,), reader = obs._bind(replace(context, is_observed=True))
    return forecast_array, reader


def _check_outcomes(values: Array, name: str) -> Array:
    values = without_integer_fill(values)
    refuse_values(
        (values != 0) & (values != 1) & is_present(values),
        values,
        name,
        "values are neither 0 nor 1",
        "A likelihood service needs outcomes, as in (obs > 10).where(obs.notnull()).",
    )
    return values
