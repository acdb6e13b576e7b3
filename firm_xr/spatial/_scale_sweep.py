"""`scale_sweep`: the score against the size of the area that a warning is for.

It upscales forecasts and observations to boxes of each size, and scores those. A job shares
`ScaleStudy`, which makes the result from the sums.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions import with_nan_for_missing
from firm_xr.forecasts import Categories, Ensemble, Values, as_forecast, as_observations
from firm_xr.matching import Pairing, outline
from firm_xr.scoring import Cases, Dims, Reduction, Sums, TableStudy, check_service, score_units
from firm_xr.service import COMPARISONS, Service
from firm_xr.transforms import box_sizes, upscale


def scale_sweep(
    fcst: Any,
    obs: xr.DataArray,
    service: Service,
    sizes: Iterable[int],
    *,
    how: str = "mean",
    fraction: float | None = None,
    dims: Iterable[Hashable] | None = None,
    preserve_dims: Dims = None,
    weights: xr.DataArray | None = None,
    kind: str | None = None,
) -> xr.Dataset:
    """Score boxes of each `size`, with forecasts and observations upscaled alike.

    The Dataset holds `score`, `skill` against never warning, `base_rate` at each `threshold`,
    and `count`. Upscaling changes how often an event occurs, so read the score beside the base
    rate. A box with any point missing, or partly beyond the grid, is left out. `dims` names the
    grid's dims if their metadata does not; see `upscale` for `how` and `fraction`.

    >>> obs = xr.DataArray([[9.0, 0.0], [0.0, 0.0]], dims=("y", "x"))
    >>> fcst = obs.roll(x=1)  # the right shower, one point too far east
    >>> scale_sweep(fcst, obs, fx.Service([1], [1], 0.5), [1, 2]).score.values
    array([0.25, 0.  ])
    """
    check_service(service)
    forecast, observed = as_forecast(fcst, kind, service), as_observations(obs, service)
    if (
        service._likelihood
        or not isinstance(forecast, Values | Ensemble)
        or isinstance(observed, Categories)
    ):
        raise InputError("scale_sweep needs values or members, and observed values.")
    sizes = list(sizes)
    if not sizes:
        raise InputError("sizes is empty. Give the boxes' sides in points, as in [1, 2, 4].")
    grid = list(box_sizes(forecast._array, 1 if dims is None else dict.fromkeys(dims, 1)))
    if Cases({"fcst": forecast}, observed, service).parameter_dims & set(grid):
        raise InputError("The service varies over the grid, so it has no value for a box.")
    aligned = _on_grid_of(forecast._array, with_nan_for_missing(observed._array), grid, "obs")
    areas = None if weights is None else _on_grid_of(forecast._array, weights, grid, "weights")
    options: dict[str, Any] = {"how": how, "fraction": fraction, "weights": areas}
    options["low"] = COMPARISONS[service.comparison].sign < 0
    study = ScaleStudy(service)
    rows = []
    for size in sizes:
        box = dict.fromkeys(grid, size)
        boxes = upscale(forecast._array, box, **options)
        boxed_forecast = (
            Ensemble(boxes, forecast._core) if isinstance(forecast, Ensemble) else Values(boxes)
        )
        cases = Cases({"fcst": boxed_forecast}, Values(upscale(aligned, box, **options)), service)
        box_areas = None
        if areas is not None:
            box_areas = upscale(areas, {dim: size for dim in grid if dim in areas.dims})
        reduction = Reduction(cases, preserve_dims=preserve_dims, weights=box_areas)
        rows.append(reduction.sums(study.statistic))
    label = xr.DataArray(sizes, dims="size", name="size")
    return study.finish(study.name_sums(xr.concat(rows, label, join="exact")), cases.units)


class ScaleStudy(TableStudy):
    """The study that turns contingency sums along the dim `size` into the sweep's Dataset."""

    def finish(self, sums: Sums, units: str | None) -> xr.Dataset:
        observed_in = sums.mean("table").sum("forecast_category", skipna=False)
        beyond = (observed_in[..., k + 1 :] for k in range(len(self.service.thresholds)))
        base_rate = xr.concat(
            [events.sum("observed_category", skipna=False) for events in beyond], "threshold"
        )
        means = sums.means(score_units(self.service, units))
        variables = {
            "score": means["score"],
            **sums.skill(),
            "base_rate": (base_rate, "observed base rate", "1"),
            "count": means["count"],
        }
        result = self.build_result(variables, "FIRM score by box size", units)
        return result.assign_coords(
            size=result["size"].assign_attrs(long_name="box size in grid points")
        )


def _on_grid_of(
    fcst: xr.DataArray, other: xr.DataArray, grid: list[Hashable], name: str
) -> xr.DataArray:
    """Reindex `other` to the forecast's grid, so that both are upscaled to the same boxes."""
    encoding = other.encoding
    pairing = Pairing(fcst, outline(other), name, observed=False, cases_by_valid_time=False)
    for dim, link in pairing.links.items():
        if link.positions.ndim == 1 and (grid_dim := link.positions.dims[0]) in grid:
            along = [key for key, c in other.coords.items() if dim in c.dims]
            other = (
                other.drop_vars(along).isel({dim: link.positions.values}).rename({dim: grid_dim})
            )
            other = other if (link.positions >= 0).all() else other.where(link.positions >= 0)
    shared = {
        key: c.variable
        for key, c in fcst.coords.items()
        if c.dims and set(c.dims) <= set(grid) & set(other.dims)
    }
    other = other.assign_coords(shared)
    other.encoding = encoding
    return other
