"""Observations: values, categories, or the outcomes of a likelihood service."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import xarray as xr

from firm_xr._errors import InputError, refuse_values
from firm_xr.conventions import InputOptions, check_not_categories, decoded, is_categorical, numeric
from firm_xr.forecasts._base import Forecast, ForecastArray, ForecastContext, ForecastReader
from firm_xr.forecasts._categories import Categories, CategoryReader
from firm_xr.forecasts._values import Values
from firm_xr.kernels import Array, is_present, without_integer_fill
from firm_xr.service import Service

Observations = xr.DataArray | Values | Categories


def as_observations(obs: Any, service: Service) -> Values | Categories:
    if not isinstance(obs, Values | Categories):
        if isinstance(obs, Forecast):
            raise InputError(f"obs must be values or categories, but got {obs!r}.")
        array = decoded(obs, "obs")
        obs = Categories(array) if is_categorical(array) else Values(numeric(array, "obs"))
        if isinstance(obs, Values):
            check_not_categories(array, service, InputOptions("obs", "obs"), "obs")
    if isinstance(obs, Categories) and service._discounts:
        raise InputError(
            f"obs holds categories, but discount_distance={service.discount_distance:g} needs "
            "observed values. Pass the values, or use discount_distance=0."
        )
    return obs


def bind_observations(
    obs: Values | Categories, setting: ForecastContext
) -> tuple[ForecastArray, ForecastReader]:
    if setting.service._likelihood:
        array = numeric(obs._array, "obs")
        return ForecastArray(array, clean=partial(_outcomes, name=setting.name)), CategoryReader(
            1, 4
        )
    (piece,), reader = obs._bind(replace(setting, is_observed=True))
    return piece, reader


def _outcomes(values: Array, name: str) -> Array:
    values = without_integer_fill(values)
    refuse_values(
        (values != 0) & (values != 1) & is_present(values),
        values,
        name,
        "values are neither 0 nor 1",
        "A likelihood service needs outcomes, as in (obs > 10).where(obs.notnull()).",
    )
    return values
