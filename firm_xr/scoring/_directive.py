"""What a forecast implies before any observation: its category, expected score and risk measure.

The directive is the service's rule for which category to issue. These functions give a value for
each case, so they use the blocks of scoring but add nothing up.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.forecasts import (
    Categories,
    CategoryProbabilities,
    Forecast,
    ForecastReader,
    as_forecast,
)
from firm_xr.kernels import Array
from firm_xr.matching import BlockParameters, ParameterReader
from firm_xr.scoring._blocks import BlockWork
from firm_xr.scoring._cases import BoundForecast, Cases, check_service, masked
from firm_xr.scoring._dask_graph import evaluate
from firm_xr.scoring._datasets import for_each_variable
from firm_xr.scoring._reduction import AnyForecast
from firm_xr.scoring._results import label_result, score_units
from firm_xr.service import (
    Service,
    category_names,
    check_alpha,
    is_per_threshold,
    known_values,
    read_parameter,
    table_coords,
)


def categorize(
    fcst: AnyForecast,
    service: Service,
    *,
    level: float | xr.DataArray | None = None,
    kind: str | None = None,
) -> xr.DataArray:
    """The category that the service's directive issues: 0 for no warning, up to N.

    It is the category with the least expected score, the mildest on a tie. `level` is the
    paper's β: it replaces α in the directive, to show what another rule would have issued.

    The result has CF flag attributes, so it can be scored or saved as it is. It is float32 so
    that missing cases can be NaN, and is written to NetCDF as integers.

    >>> members = xr.DataArray([10.0, 20.0, 60.0, 150.0], dims="member")
    >>> rain = fx.Service([50, 100], [1, 4], 0.75)
    >>> int(categorize(members, rain)), int(categorize(members, rain, level=0.9))
    (1, 2)
    """
    check_service(service)

    def for_variable(fcst: Any) -> xr.DataArray:
        forecast = as_forecast(fcst, kind, service)
        cases = Cases({"fcst": forecast}, None, service_at_level(service, level, forecast))
        return label_result(
            issued_categories(cases), "category", service, "forecast category", None
        )

    return _with_flag_attributes(for_each_variable(for_variable, fcst), service)


def expected_score(fcst: AnyForecast, service: Service, *, kind: str | None = None) -> xr.DataArray:
    """The score that the forecast itself expects from issuing each `forecast_category`.

    A single value or category counts as certain. The result is NaN where the forecast is
    missing. The paper's Appendix A.5, where the middle category is the worst:

    >>> from scipy import stats
    >>> service = fx.Service([0, 2], [1, 1], [0.1, 0.9])
    >>> expected_score(fx.Distribution(stats.norm, loc=1), service).values.round(4)
    array([0.2269, 0.2856, 0.2269])
    """
    check_service(service)

    def for_variable(fcst: Any) -> xr.DataArray:
        forecast = as_forecast(fcst, kind, service)
        if isinstance(forecast, Categories) and service.discount_distance > 0:
            raise InputError(
                "fcst holds categories, which give no expected score under this service."
            )
        cases = Cases({"fcst": forecast}, None, service)
        coords = {k: c for k, c in table_coords(service).items() if k.startswith("forecast")}
        scores = per_case(
            cases, _block_expected_scores, ("forecast_category", len(service.thresholds) + 1)
        )
        scores = scores.transpose(..., "forecast_category").assign_coords(coords)
        return label_result(
            scores,
            "expected_score",
            service,
            "expected FIRM score",
            score_units(service, cases.units),
        )

    return for_each_variable(for_variable, fcst)


def risk_measure(
    fcst: AnyForecast,
    alpha: float | xr.DataArray,
    discount_distance: float = 0.0,
    *,
    kind: str | None = None,
) -> xr.DataArray:
    """The α-quantile (`discount_distance` 0), Huber quantile (finite) or expectile (infinite).

    It is the least x with α E[min((Y − x)⁺, a)] ≤ (1 − α) E[min((x − Y)⁺, a)]: the least
    threshold at which a high-value hazard is not warned. For a low-value hazard pass 1 − α.
    The distance and the result are in the forecast's units. Missing cases are NaN.

    >>> members = xr.DataArray([0.0, 0.0, 4.0, 20.0], dims="member")
    >>> [float(risk_measure(members, 0.5, a)) for a in (0, 10, np.inf)]
    [0.0, 4.66..., 6.0]
    """
    if is_per_threshold(alpha):
        raise InputError("alpha must be a number or a DataArray; for several, give them a dim.")
    service = Service([0.0], [1.0], alpha, discount_distance)

    def for_variable(fcst: Any) -> xr.DataArray:
        forecast = as_forecast(fcst, kind, None)
        if isinstance(forecast, Categories | CategoryProbabilities):
            raise InputError("fcst is about categories and not values, so it has no risk measure.")
        cases = Cases({"fcst": forecast}, None, service, has_thresholds=False)
        measure = per_case(
            cases,
            _block_risk_measures,
            bytes_per_case=24 * forecast._array.sizes.get(forecast._core, 1),
        )
        distance = service.discount_distance
        names = {0.0: "quantile", np.inf: "expectile"}
        long_name = names.get(distance, "Huber quantile")
        measure.attrs = {"long_name": long_name, "discount_distance": distance}
        if isinstance(service.alpha, float):
            measure.attrs["alpha"] = service.alpha
        if cases.units:
            measure.attrs["units"] = cases.units
        measure.name = "risk_measure"
        # It ties with a threshold wherever the forecast's own values do.
        measure.encoding = cases.forecasts[0].reader.scale.storage.encoding  # type: ignore[attr-defined]
        return measure

    return for_each_variable(for_variable, fcst)


def service_at_level(
    service: Service, level: float | xr.DataArray | None, forecast: Forecast
) -> Service:
    """Return the service with `level` in α's place, or as it is if there is no level."""
    if level is None:
        return service
    if service._likelihood or not forecast._probabilistic:
        raise InputError(
            "level replaces α in the directive, so it needs a probabilistic forecast and a "
            "service that has an α. Leave it out."
        )
    check_alpha(known_values([read_parameter(level, "level")]), "level")
    return service.replace(alpha=level)


def issued_categories(cases: Cases) -> xr.DataArray:
    """Return the category that the directive issues for each case, or NaN if it is missing."""
    return per_case(cases, _block_categories, dtype=np.float32)


def per_case(
    cases: Cases,
    function: Callable[[ForecastReader, Sequence[Array], BlockParameters], Array],
    *head: tuple[str, int],
    dtype: type = np.float64,
    bytes_per_case: int = 0,
) -> xr.DataArray:
    """Apply a function to each block of the forecast, and gather its value for each case.

    `head` gives the name and length of any dims that the function puts first.
    """
    dims = tuple(cases.frame.sizes)
    task = _PerCaseTask(
        function, cases.forecasts[0], cases.parameters, cases.append_gaps(), len(dims)
    )
    scratch = cases.scratch_bytes + bytes_per_case + 32 * len(cases.service.thresholds)
    work = BlockWork(
        task, dims, dims, tuple(size for _, size in head), dtype, bytes_per_case=scratch
    )
    names = (*(name for name, _ in head), *dims)
    coords = cases.frame.result_coords(dims).drop_vars([name for name, _ in head], errors="ignore")
    return xr.DataArray(evaluate(work, cases.operands), coords.coords, names)


@dataclass(frozen=True)
class _PerCaseTask:
    """The task of `per_case`, for one block. `gaps` are the positions of the cases' masks."""

    function: Callable[[ForecastReader, Sequence[Array], BlockParameters], Array]
    forecast: BoundForecast
    parameters: ParameterReader
    gaps: tuple[int, ...]
    ndim: int

    def __call__(self, blocks: Sequence[Array]) -> Array:
        parameters = self.parameters(blocks, self.ndim)
        result = self.function(self.forecast.reader, self.forecast.blocks(blocks), parameters)
        return masked(result, [parameters.present, *(blocks[position] for position in self.gaps)])


def _block_categories(
    reader: ForecastReader, blocks: Sequence[Array], parameters: BlockParameters
) -> Array:
    return reader.grade(blocks, parameters).categories()


def _block_expected_scores(
    reader: ForecastReader, blocks: Sequence[Array], parameters: BlockParameters
) -> Array:
    """Return each category's expected score.

    Category k risks a false alarm at the first k thresholds, and a miss at the others.
    """
    errors = reader.expected_errors(blocks, parameters)
    miss_cost, alarm_cost = parameters.costs
    miss, alarm = np.broadcast_arrays(errors.miss * miss_cost, errors.false_alarm * alarm_cost)
    return np.stack([alarm[:k].sum(axis=0) + miss[k:].sum(axis=0) for k in range(len(miss) + 1)])


def _block_risk_measures(
    reader: ForecastReader, blocks: Sequence[Array], parameters: BlockParameters
) -> Array:
    return reader.risk_measure(blocks, parameters.alpha[0], parameters.distance)


def _with_flag_attributes(categories: xr.DataArray, service: Service) -> xr.DataArray:
    """Add the CF flag attributes that name the categories, and an integer encoding."""
    names = category_names(service)
    dtype = np.min_scalar_type(-len(names))
    categories.attrs["flag_values"] = np.arange(len(names), dtype=dtype)
    categories.attrs["flag_meanings"] = " ".join(re.sub(r"\s+", "_", n.strip()) for n in names)
    categories.encoding = {"dtype": dtype, "_FillValue": -1}
    return categories
