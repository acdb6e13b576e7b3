"""Thresholds and their weights from climatology (the paper's section 4.3).

Both functions take observations alone, and give arrays that `Service` accepts as they are.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, warn
from firm_xr.conventions import StoragePrecision, decode_numeric
from firm_xr.forecasts import Values
from firm_xr.kernels import Array, as_float64
from firm_xr.matching import By, CaseFrame, by_as_list, read_groupings
from firm_xr.scoring import Dims, contingency, preserved_dims, threshold_coordinate
from firm_xr.service import COMPARISONS, PerThreshold, Service, read_per_threshold
from firm_xr.transforms import whole_along


def climatological_thresholds(
    obs: xr.DataArray,
    base_rates: float | Sequence[float],
    dim: Hashable | Iterable[Hashable],
    *,
    by: By = None,
    comparison: str = ">",
) -> xr.DataArray:
    """Thresholds that give every place the same base rates, mildest first.

    Each is the mildest observed value along `dim` whose events are no more frequent than the
    base rate. `by`, such as `"time.season"`, gives each season its own. The result has a
    `threshold` dim, and is passed to `Service` as it is.

    A place with no observations gets NaN. Where the record is too short or too dry for any
    event, the threshold is one that was never passed, and there is an `InputWarning`.

    >>> obs = xr.DataArray(np.arange(1.0, 101.0), dims="time")
    >>> climatological_thresholds(obs, [0.1, 0.02], "time").values
    array([90., 98.])
    """
    array = decode_numeric(obs, "obs")
    rates = np.atleast_1d(np.asarray(base_rates, float))
    if not rates.size or not ((rates > 0) & (rates < 1)).all() or (np.diff(rates) >= 0).any():
        raise InputError(
            f"base_rates must be fractions between 0 and 1 that fall from the mildest threshold "
            f"on, as in [0.1, 0.01], but got {rates.tolist()}."
        )
    Service([0.0], [1], 0.5, comparison=comparison)  # to refuse an unknown one
    frame = CaseFrame(array)
    kept = preserved_dims(frame, dim, None)
    dims = [d for d in array.dims if d not in kept]

    def thresholds_of(sample: xr.DataArray) -> xr.Variable:
        return xr.apply_ufunc(
            partial(_sample_thresholds, rates=rates, comparison=comparison, ndim=len(dims)),
            whole_along(sample.variable, dims),
            input_core_dims=[dims],
            output_core_dims=[["threshold"]],
            dask="parallelized",
            output_dtypes=[float],
            dask_gufunc_kwargs={"output_sizes": {"threshold": len(rates)}},
        )

    coords: dict[Any, Any] = dict(frame.result_coords(kept).coords.variables)
    groupings = by_as_list(by)
    if array.size == 0 or len(groupings) > 1:
        raise InputError("obs must not be empty, and by takes one grouping, such as 'time.season'.")
    if not groupings:
        values = thresholds_of(array)
    else:
        # A bare "season" means that part of the first dim's dates.
        is_date_part = (
            isinstance(groupings[0], str)
            and "." not in groupings[0]
            and groupings[0] not in array.coords
        )
        (groups,) = read_groupings(
            f"{dims[0]}.{groupings[0]}" if is_date_part else groupings, frame, array
        )
        along = groups.operand.dims
        if len(along) != 1 or along[0] not in dims or groups.operand.core or frame.gaps:
            raise InputError(f"by must give a label to every point along one of the dims {dims}.")
        numbers = groups.operand.read({along[0]: slice(None)}, along)
        samples = (array.isel({along[0]: numbers == n}) for n in range(groups.size))
        values = xr.Variable.concat([thresholds_of(sample) for sample in samples], str(groups.dim))
        coords |= groups.coords.coords.variables
    coords |= {"threshold": np.arange(1, len(rates) + 1), "base_rate": ("threshold", rates)}
    attrs = {"long_name": "climatological threshold"}
    if "units" in array.attrs:
        attrs["units"] = array.attrs["units"]
    result = xr.DataArray(values.data, coords, values.dims, "thresholds", attrs)
    result = result.transpose("threshold", ...)
    result.encoding = StoragePrecision.of(array).encoding
    return result


def _sample_thresholds(values: Array, rates: Array, comparison: str, ndim: int) -> Array:
    """Return a threshold for each base rate, from the sample on the last `ndim` axes."""
    sign, inclusive, _ = COMPARISONS[comparison]
    flat = as_float64(values).reshape(*values.shape[: values.ndim - ndim], -1)
    severest_first = -np.sort(-sign * flat, axis=-1)
    count = (~np.isnan(flat)).sum(axis=-1, keepdims=True)
    allowed = np.floor(rates * count + 1e-9).astype(int)
    edges = np.take_along_axis(severest_first, np.minimum(allowed, flat.shape[-1] - 1), -1)
    events = np.stack(
        [(severest_first > edge[..., None]).sum(-1) for edge in np.moveaxis(edges, -1, 0)], -1
    )
    never = (events == 0) & (count > 0)
    if never.any():
        warn(
            f"{never.sum():,} of {never.size:,} thresholds are never exceeded in obs, because the "
            "record is too short or its extreme value too common."
        )
    if inclusive:
        least = np.take_along_axis(severest_first, np.maximum(events - 1, 0), -1)
        edges = np.where(never, np.inf, least)
    return sign * edges + 0.0  # adding 0.0 turns -0.0 into 0.0


def base_rate_weights(
    obs: xr.DataArray,
    thresholds: PerThreshold | Service,
    dim: Dims = None,
    *,
    normalize: bool = False,
    comparison: str = ">",
    weights: xr.DataArray | None = None,
    by: By = None,
) -> xr.DataArray:
    """Threshold weights of 1 / r, or r₁ / r with `normalize`, where r is the base rate.

    Rates are taken over `dim`, by default over every dim. `thresholds` may be a `Service`,
    whose comparison and units then apply. A threshold that is never exceeded has no finite
    weight: it gets NaN, with an `InputWarning`, and scoring then leaves that place out.

    >>> obs = xr.DataArray(np.arange(1.0, 101.0), dims="time")
    >>> base_rate_weights(obs, [80, 95], normalize=True).values
    array([1., 4.])
    """
    if isinstance(thresholds, Service):
        service = thresholds
    else:
        edges = read_per_threshold(thresholds, "thresholds")
        service = Service(edges, [1] * len(edges), 0.5, comparison=comparison)
    observed = Values(obs)
    table = contingency(observed, observed, service, reduce_dims=dim, weights=weights, by=by)
    counts = table.sum("forecast_category").drop_vars("observed_label", errors="ignore")
    events = xr.concat(
        [counts[..., k + 1 :].sum("observed_category") for k in range(len(service.thresholds))],
        "threshold",
    )
    numerator = events.isel(threshold=0) if normalize else counts.sum("observed_category")
    result = xr.apply_ufunc(
        _divide_by_events,
        numerator,
        events,
        dask="parallelized",
        output_dtypes=[float],
        keep_attrs=False,
    )
    result = result.assign_coords({name: table[name] for name in result.coords})
    result = result.assign_coords(threshold=threshold_coordinate(service, service.units))
    result.attrs = {"long_name": "threshold weight from the base rate", "units": "1"}
    return result.rename("threshold_weights").transpose("threshold", ...)


def _divide_by_events(numerator: Array, events: Array) -> Array:
    """Divide by the number of events, giving NaN and a warning where there are none."""
    never = events == 0
    if never.any():
        warn(
            f"{never.sum():,} of {never.size:,} thresholds are never exceeded, so their weight is "
            "NaN."
        )
    return numerator / np.where(never, np.nan, events)
