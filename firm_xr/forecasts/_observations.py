"""Observations: values, categories, or the outcomes of a likelihood service."""

from __future__ import annotations

from functools import partial
from typing import Any

import xarray as xr

from firm_xr._errors import InputError, refuse_values, warn
from firm_xr.conventions import (
    could_be_categories,
    decoded,
    is_categorical,
    numeric,
    would_score_differently,
)
from firm_xr.forecasts._base import Forecast, Piece, Reader, Setting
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
        if isinstance(obs, Values) and array.chunks is None and _reads_two_ways(array, service):
            warn(
                f"obs holds unitless integers from 0 to {len(service.thresholds)}, which are taken "
                "as values. Pass fx.Categories(obs) if they are categories, or fx.Values(obs)."
            )
    if isinstance(obs, Categories) and service._discounts:
        raise InputError(
            f"obs holds categories, but discount_distance={service.discount_distance:g} needs "
            "observed values. Pass the values, or use discount_distance=0."
        )
    return obs


def bind_observations(obs: Values | Categories, setting: Setting) -> tuple[Piece, Reader]:
    if setting.service._likelihood:
        array = numeric(obs._array, "obs")
        return Piece(array, clean=partial(_outcomes, name=setting.name)), CategoryReader(1, 4)
    (piece,), reader = obs._bind(setting)
    return piece, reader


def _reads_two_ways(array: xr.DataArray, service: Service) -> bool:
    """Whether these could be categories, and would then score differently."""
    if service._likelihood or not could_be_categories(array, len(service.thresholds)):
        return False
    return would_score_differently(service)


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
