"""What a forecast implies before any observation arrives."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.forecasts._recognise import as_forecast
from firm_xr.kernels._numbers import Array
from firm_xr.matching._terms import TermsReader
from firm_xr.scoring._blocks import Job
from firm_xr.scoring._cases import Bound, Cases, check_service, masked
from firm_xr.scoring._datasets import for_each_variable
from firm_xr.scoring._graph import evaluate
from firm_xr.scoring._results import labelled
from firm_xr.scoring._scores import AnyForecast
from firm_xr.service import Service
from firm_xr.service._wording import category_names


def categorize(
    fcst: AnyForecast,
    service: Service,
    *,
    level: float | xr.DataArray | None = None,
    kind: str | None = None,
) -> xr.DataArray:
    """The category that the service's directive issues: 0 for no warning, up to N.

    The result has CF flag attributes, so it can be scored or saved as it is. It is float32 so
    that missing cases can be NaN, and is written to NetCDF as integers.

    >>> fcst = xr.DataArray([10.0, 50.0, 60.0, 150.0, np.nan], dims="time")
    >>> categorize(fcst, fx.Service([50, 100], [1, 4], 0.75)).values
    array([ 0.,  0.,  1.,  2., nan], dtype=float32)
    """
    check_service(service)
    if level is not None:
        raise InputError("level needs a probabilistic forecast.")

    def one(fcst: Any) -> xr.DataArray:
        cases = Cases({"fcst": as_forecast(fcst, kind, service)}, None, service)
        dims = tuple(cases.frame.sizes)
        task = _Issue(cases.forecasts[0], cases.terms, cases.append_gaps(), len(dims))
        scratch = cases.scratch + 16 + len(service.thresholds)
        job = Job(task, dims, dims, (), np.float32, bytes_per_case=scratch)
        issued = xr.DataArray(evaluate(job, cases.operands), cases.frame.cases.coords, dims)
        return labelled(issued, "category", service, "forecast category", None)

    return _flagged(for_each_variable(one, fcst), service)


@dataclass(frozen=True)
class _Issue:
    forecast: Bound
    terms: TermsReader
    gaps: tuple[int, ...]
    ndim: int

    def __call__(self, blocks: Sequence[Array]) -> Array:
        terms = self.terms(blocks, self.ndim)
        categories = self.forecast.grade(blocks, terms).categories()
        shape = np.broadcast_shapes(categories.shape, terms.present.shape)
        masks = [terms.present, *(blocks[position] for position in self.gaps)]
        return masked(np.broadcast_to(categories, shape), masks)


def _flagged(categories: xr.DataArray, service: Service) -> xr.DataArray:
    names = category_names(service)
    dtype = np.min_scalar_type(-len(names))
    categories.attrs["flag_values"] = np.arange(len(names), dtype=dtype)
    categories.attrs["flag_meanings"] = " ".join(re.sub(r"\s+", "_", n.strip()) for n in names)
    categories.encoding = {"dtype": dtype, "_FillValue": -1}
    return categories
