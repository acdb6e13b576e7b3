"""Parametric distributions from scipy.stats, with an optional point mass at zero."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions import (
    StoragePrecision,
    ValueScale,
    conversion,
    numeric,
    spelling,
    units_of,
)
from firm_xr.forecasts._base import Forecast, ForecastArray, ForecastContext, ForecastReader
from firm_xr.forecasts._distribution_reader import DistributionReader
from firm_xr.forecasts._linear import has_one_rule
from firm_xr.forecasts._values import checked_probabilities
from firm_xr.kernels import Array, as_float64, without_integer_fill
from firm_xr.matching import outline
from firm_xr.service import read_number


class Distribution(Forecast):
    """A scipy.stats family whose parameters are numbers or DataArrays with equal labels.

    With `zero_probability` p, the value is exactly 0 with probability p and follows the family
    otherwise. The units are those of `loc` or `scale`. A case with a missing parameter is
    missing, and an invalid parameter is an error.

    The paper's Figure 2: a 30% chance of rain, exponential with a mean of 20 mm.

    >>> from scipy import stats
    >>> showers = Distribution(stats.expon, scale=20, zero_probability=0.7)
    >>> [round(float(fx.risk_measure(showers, 0.75, a)), 4) for a in (0, 10, np.inf)]
    [3.6464, 6.7716, 12.4418]
    """

    def __init__(
        self,
        scipy_distribution: Any,
        *,
        zero_probability: float | xr.DataArray = 0,
        **parameters: float | xr.DataArray,
    ) -> None:
        self._family, given = _family_and_parameters(scipy_distribution, parameters)
        arrays = {
            name: numeric(value, name)
            if isinstance(value, xr.DataArray)
            else xr.DataArray(read_number(value, f"{name} (a number or a DataArray)"))
            for name, value in (given | {"zero_probability": zero_probability}).items()
        }
        try:
            outlines = xr.align(*map(outline, arrays.values()), join="exact", copy=False)
        except ValueError as error:
            raise InputError(
                f"Distribution: the parameters' labels differ ({error}). Align them first."
            ) from None
        widest_first = sorted(outlines, key=lambda array: -array.ndim)
        coords = xr.merge(
            [a.coords.to_dataset() for a in widest_first], compat="override", join="exact"
        ).coords
        self._array = xr.broadcast(*widest_first)[0].assign_coords(coords)
        self._parameters = arrays
        self._own_units = _shared_units(arrays["loc"], arrays["scale"])
        self._fit_error: xr.DataArray | None = None

    @property
    def parameters(self) -> xr.Dataset:
        """The family's parameters, and `zero_probability`."""
        return xr.Dataset(self._parameters)

    @property
    def fit_error(self) -> xr.DataArray | None:
        """After `.fit()`, each case's largest difference from a stored probability; else None."""
        return self._fit_error

    @property
    def _units(self) -> str | None:
        return self._own_units

    def _bind(self, setting: ForecastContext) -> tuple[list[ForecastArray], ForecastReader]:
        *own, zero = self._parameters.values()
        certain = conversion("1", units_of(zero), "zero_probability", "a probability").factor
        pieces = [ForecastArray(array, clean=without_integer_fill) for array in own]
        pieces.append(ForecastArray(zero, clean=partial(_zero_mass, certain=certain)))
        convert = setting.scale(xr.DataArray(attrs={"units": self._units or ""})).from_service
        scale = ValueScale(
            convert, StoragePrecision(StoragePrecision.of(self._parameters["loc"]).relative)
        )
        from firm_xr.forecasts._families import can_bracket, has_closed_form

        service, shapes = setting.service, own[:-2]
        is_plain = zero.ndim == 0 and zero.chunks is None and not zero.item()
        is_bracketed = is_plain and has_one_rule(service) and can_bracket(self._family, shapes)
        # Quadrature holds a few hundred nodes for each case.
        integrates = (service._discounts or service._likelihood) and not has_closed_form(
            self._family
        )
        is_quick = is_bracketed and not service._discounts
        cost = 2000 if integrates else 64 if not is_quick else 32 if shapes else 6
        return pieces, DistributionReader(
            scale,
            self._family,
            StoragePrecision.of(zero).relative,
            setting.name,
            is_bracketed,
            cost,
        )


def _family_and_parameters(family: Any, given: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The family, and all its parameters in the order shapes, loc, scale."""
    from scipy import stats

    frozen, family = (family, family.dist) if hasattr(family, "dist") else (None, family)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise InputError(
            f"Distribution needs a scipy.stats family such as stats.gamma, but got {family!r:.60}."
        )
    shapes = (family.shapes or "").replace(",", " ").split()
    names = [*shapes, "loc", *(["scale"] if isinstance(family, stats.rv_continuous) else [])]
    if frozen is not None:
        given = dict(zip(names, frozen.args, strict=False)) | frozen.kwds | given
    if set(given) - set(names) or set(shapes) - set(given):
        raise InputError(
            f"{family.name} has the parameters {names}, of which loc and scale are optional, "
            f"but got {list(given)}."
        )
    defaults = {"loc": 0.0, "scale": 1.0}
    return family, {name: (defaults | given)[name] for name in (*shapes, *defaults)}


def _shared_units(loc: xr.DataArray, scale: xr.DataArray) -> str | None:
    ours, theirs = units_of(loc), units_of(scale)
    both = ours and theirs and spelling(ours) != spelling(theirs)
    if both and not np.isclose(conversion(ours, theirs, "scale", "loc").factor, 1):
        raise InputError(f"Distribution: loc is in {ours!r} and scale in {theirs!r}. Convert one.")
    return ours or theirs


def _zero_mass(values: Array, certain: float) -> Array:
    return np.clip(
        as_float64(checked_probabilities(values, certain, 0.0, "zero_probability")) / certain, 0, 1
    )
