"""A service's scoring matrix, and the contingency tables that it scores.

A table counts cases by forecast category (rows) and observed category (columns), and the matrix
gives the penalty for each entry. A likelihood service has two columns: no event, and event.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, refuse_values
from firm_xr.kernels import Array, is_present
from firm_xr.service._parameters import ServiceParameters, label_key
from firm_xr.service._wording import result_attributes

TABLE_DIMS = ("forecast_category", "observed_category")


def unit_costs(threshold: Any, weight: Any, alpha: Any, likelihood: bool) -> tuple[Any, Any]:
    """Return what one miss and one false alarm cost at a threshold."""
    risk = 1 - threshold if likelihood else alpha
    return weight * risk, weight * (1 - risk)


def table_shape(service: ServiceParameters) -> tuple[int, int]:
    rows = len(service.thresholds) + 1
    return rows, 2 if service._likelihood else rows


def table_coords(service: ServiceParameters) -> dict[str, Any]:
    """Return category numbers for both dims of a table, and labels if the service has any."""
    rows, columns = table_shape(service)
    coords: dict[str, Any] = {
        "forecast_category": np.arange(rows),
        "observed_category": np.arange(columns),
    }
    if service.labels:
        observed = ("no event", "event") if service._likelihood else service.labels
        coords["forecast_label"] = ("forecast_category", list(service.labels))
        coords["observed_label"] = ("observed_category", list(observed))
    return coords


def error_costs(service: ServiceParameters) -> dict[str, xr.DataArray]:
    """Return the miss penalty and the false-alarm penalty, by threshold and table entry."""
    if service._discounts:
        raise InputError(
            f"With discount_distance={service.discount_distance:g} a penalty depends on the "
            "observed value, so there is no scoring matrix. Score the cases with firm_xr.score, "
            "or use service.replace(discount_distance=0)."
        )
    forecast, observed = (
        xr.DataArray(np.arange(n), dims=dim)
        for dim, n in zip(TABLE_DIMS, table_shape(service), strict=True)
    )
    misses, false_alarms = [], []
    parameters = zip(service.thresholds, service.threshold_weights, service._alphas, strict=True)
    with xr.set_options(arithmetic_join="outer"):
        for k, at_threshold in enumerate(parameters):
            threshold, weight, alpha = (
                _nan_where_missing(xr.DataArray(value)) for value in at_threshold
            )
            miss, false_alarm = unit_costs(threshold, weight, alpha, service._likelihood)
            warned = forecast > k
            event = observed > (0 if service._likelihood else k)
            misses.append(miss * (~warned & event))
            false_alarms.append(false_alarm * (warned & ~event))
    concat: Any = partial(
        xr.concat, dim="threshold", join="outer", coords="minimal", compat="override"
    )
    return {"miss_penalty": concat(misses), "false_alarm_penalty": concat(false_alarms)}


def table_penalties(service: ServiceParameters, table: xr.DataArray) -> dict[str, xr.DataArray]:
    """Return the summed penalties of a table by threshold, and that of never warning."""
    costs = error_costs(service)
    costs["never_warn_penalty"] = costs["miss_penalty"].isel(forecast_category=0).sum("threshold")
    return {
        name: xr.dot(table, cost, dim=TABLE_DIMS, optimize=True) for name, cost in costs.items()
    }


def scoring_matrix(service: ServiceParameters) -> xr.DataArray:
    misses, false_alarms = error_costs(service).values()
    matrix = (
        (misses + false_alarms).sum("threshold", skipna=False).assign_coords(table_coords(service))
    )
    matrix = matrix.transpose(..., *TABLE_DIMS).rename("matrix")
    matrix.attrs = result_attributes(service, "FIRM scoring matrix", "1")
    return matrix


def score_table(service: ServiceParameters, table: Any) -> xr.DataArray:
    """Return the mean score of a table, whose other dims are matched to the service's arrays."""
    matrix = scoring_matrix(service)
    counts = read_table(table, service.labels)
    found = [counts.sizes[dim] for dim in TABLE_DIMS]
    needed = [matrix.sizes[dim] for dim in TABLE_DIMS]
    if found != needed:
        raise InputError(
            f"table is {found[0]} × {found[1]}, but this service needs {needed[0]} × {needed[1]}, "
            "with forecast categories as rows and no totals."
        )
    if lacking := [dim for dim in matrix.dims if dim not in counts.dims]:
        raise InputError(
            f"The service varies along {lacking}, which table lacks. Preserve those dims when "
            "making the table."
        )
    try:
        matrix = matrix.sel({d: counts[d].values for d in matrix.indexes if d in counts.indexes})
    except KeyError as error:
        raise InputError(f"table has labels that the service lacks: {error}") from None
    cases = counts.sum(TABLE_DIMS, skipna=False)
    total = (counts * matrix).sum(TABLE_DIMS, skipna=False)
    mean = (total / cases.where(cases > 0)).rename("score")
    mean.attrs = result_attributes(service, "mean FIRM score", "1")
    return mean


def read_table(table: Any, labels: tuple[str, ...] | None = None) -> xr.DataArray:
    """Return any accepted form of table as float64, with its categories numbered and in order."""
    if not isinstance(table, xr.DataArray):
        try:
            table = xr.DataArray(np.asarray(table, dtype=float), dims=TABLE_DIMS)
        except (TypeError, ValueError):
            raise InputError(
                "table must be rows of numbers of equal length, one row for each forecast "
                f"category, but got {table!r:.80}."
            ) from None
    if not set(TABLE_DIMS) <= set(table.dims):
        raise InputError(f"table needs the dims {TABLE_DIMS}, but has {table.dims}. Rename them.")
    for dim in TABLE_DIMS:
        table = _number_categories(table, dim, labels)
    return xr.apply_ufunc(_checked_counts, table, dask="parallelized", output_dtypes=[float])


def _number_categories(
    table: xr.DataArray, dim: str, labels: tuple[str, ...] | None
) -> xr.DataArray:
    """Sort one dim of a table, by its numbers or the service's labels, and number it from 0."""
    categories = table[dim].values
    if categories.dtype.kind not in "iuf":
        keys = [label_key(name) for name in categories]
        known = [label_key(label) for label in labels or ()]
        if set(keys) & set(known) and not set(keys) <= set(known):
            raise InputError(f"table's {dim} has {list(categories)}, but the service has {labels}.")
        categories = np.array(
            [known.index(key) if key in known else i for i, key in enumerate(keys)]
        )
    order = np.argsort(categories)
    if order.tolist() != list(range(len(categories))):
        table = table.isel({dim: order})
    return table.assign_coords({dim: np.arange(len(categories))})


def _checked_counts(counts: Array) -> Array:
    bad = (counts < 0) | np.isinf(counts)
    refuse_values(bad, counts, "table", "counts are negative or infinite", "Give counts.")
    return counts.astype(np.float64)


def _nan_where_missing(parameter: xr.DataArray) -> xr.DataArray:
    return parameter.astype(np.float64).where(is_present(parameter))
