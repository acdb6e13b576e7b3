"""The `.firm` accessor: each function that takes a forecast first, as a method."""

from __future__ import annotations

from typing import TYPE_CHECKING

import xarray as xr

import firm_xr as fx

if TYPE_CHECKING:
    from firm_xr.forecasts._observations import Observations
    from firm_xr.scoring._dims import Dims
    from firm_xr.scoring._groups import By
    from firm_xr.scoring._scores import AnyForecast

__all__ = ["FirmAccessor"]


@xr.register_dataset_accessor("firm")
@xr.register_dataarray_accessor("firm")
class FirmAccessor:
    """Verify this forecast with the FIRM score.

    >>> fcst, obs = xr.DataArray([60.0, 10.0]), xr.DataArray([10.0, 10.0])
    >>> float(fcst.firm.score(obs, fx.Service([50], [1], 0.75)))
    0.125
    """

    def __init__(self, fcst: xr.DataArray | xr.Dataset) -> None:
        self._fcst = fcst

    def score(
        self,
        obs: Observations | xr.Dataset,
        service: fx.Service,
        *,
        reduce_dims: Dims = None,
        preserve_dims: Dims = None,
        weights: xr.DataArray | None = None,
        by: By = None,
        kind: str | None = None,
    ) -> xr.DataArray:
        """The mean FIRM score; lower is better. See `firm_xr.score`."""
        return fx.score(
            self._fcst,
            obs,
            service,
            reduce_dims=reduce_dims,
            preserve_dims=preserve_dims,
            weights=weights,
            by=by,
            kind=kind,
        )

    def decompose(
        self,
        obs: Observations | xr.Dataset,
        service: fx.Service,
        *,
        reduce_dims: Dims = None,
        preserve_dims: Dims = None,
        weights: xr.DataArray | None = None,
        by: By = None,
        kind: str | None = None,
    ) -> xr.Dataset:
        """The score, its parts and the count of cases. See `firm_xr.decompose`."""
        return fx.decompose(
            self._fcst,
            obs,
            service,
            reduce_dims=reduce_dims,
            preserve_dims=preserve_dims,
            weights=weights,
            by=by,
            kind=kind,
        )

    def contingency(
        self,
        obs: Observations | xr.Dataset,
        service: fx.Service,
        *,
        reduce_dims: Dims = None,
        preserve_dims: Dims = None,
        weights: xr.DataArray | None = None,
        by: By = None,
        kind: str | None = None,
    ) -> xr.DataArray:
        """The cases in each forecast and observed category. See `firm_xr.contingency`."""
        return fx.contingency(
            self._fcst,
            obs,
            service,
            reduce_dims=reduce_dims,
            preserve_dims=preserve_dims,
            weights=weights,
            by=by,
            kind=kind,
        )

    def skill(
        self,
        obs: Observations | xr.Dataset,
        service: fx.Service,
        *,
        reference: str | AnyForecast = "never_warn",
        reduce_dims: Dims = None,
        preserve_dims: Dims = None,
        weights: xr.DataArray | None = None,
        by: By = None,
        kind: str | None = None,
    ) -> xr.DataArray:
        """1 − score / reference score, on their common cases. See `firm_xr.skill`."""
        return fx.skill(
            self._fcst,
            obs,
            service,
            reference=reference,
            reduce_dims=reduce_dims,
            preserve_dims=preserve_dims,
            weights=weights,
            by=by,
            kind=kind,
        )

    def categorize(
        self,
        service: fx.Service,
        *,
        level: float | xr.DataArray | None = None,
        kind: str | None = None,
    ) -> xr.DataArray:
        """The category that the directive issues. See `firm_xr.categorize`."""
        return fx.categorize(self._fcst, service, level=level, kind=kind)

    def expected_score(self, service: fx.Service, *, kind: str | None = None) -> xr.DataArray:
        """The expected score of each category. See `firm_xr.expected_score`."""
        return fx.expected_score(self._fcst, service, kind=kind)

    def risk_measure(
        self,
        alpha: float | xr.DataArray,
        discount_distance: float = 0.0,
        *,
        kind: str | None = None,
    ) -> xr.DataArray:
        """The quantile, Huber quantile or expectile. See `firm_xr.risk_measure`."""
        return fx.risk_measure(self._fcst, alpha, discount_distance, kind=kind)
