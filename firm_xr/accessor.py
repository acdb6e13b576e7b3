"""The `.firm` accessor: each public function that takes a forecast first, as a method.

`fcst.firm.score(obs, service)` is `firm_xr.score(fcst, obs, service)`. The methods hold no logic,
and spell out their arguments only so that editors and `help` can show them.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr

import firm_xr as fx

if TYPE_CHECKING:
    from firm_xr.checks import Finding
    from firm_xr.forecasts import Observations
    from firm_xr.matching import By
    from firm_xr.scoring import AnyForecast, DecisionWeights, Dims
    from firm_xr.service import PerThreshold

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
        return fx.score(**self._keywords(locals()))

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
        return fx.decompose(**self._keywords(locals()))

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
        return fx.contingency(**self._keywords(locals()))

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
        return fx.skill(**self._keywords(locals()))

    def categorize(
        self,
        service: fx.Service,
        *,
        level: float | xr.DataArray | None = None,
        kind: str | None = None,
    ) -> xr.DataArray:
        """The category that the directive issues. See `firm_xr.categorize`."""
        return fx.categorize(**self._keywords(locals()))

    def expected_score(self, service: fx.Service, *, kind: str | None = None) -> xr.DataArray:
        """The expected score of each category. See `firm_xr.expected_score`."""
        return fx.expected_score(**self._keywords(locals()))

    def risk_measure(
        self,
        alpha: float | xr.DataArray,
        discount_distance: float = 0.0,
        *,
        kind: str | None = None,
    ) -> xr.DataArray:
        """The quantile, Huber quantile or expectile. See `firm_xr.risk_measure`."""
        return fx.risk_measure(**self._keywords(locals()))

    def murphy(
        self,
        obs: xr.DataArray | xr.Dataset,
        thresholds: Iterable[float],
        alpha: float | xr.DataArray,
        discount_distance: float = 0.0,
        *,
        comparison: str = ">",
        units: str | None = None,
        reduce_dims: Dims = None,
        preserve_dims: Dims = None,
        weights: xr.DataArray | None = None,
        by: By = None,
        kind: str | None = None,
    ) -> xr.Dataset:
        """The mean elementary score at each threshold. See `firm_xr.murphy`."""
        return fx.murphy(**self._keywords(locals()))

    def risk_matrix_score(
        self,
        obs: Observations | xr.Dataset,
        thresholds: PerThreshold,
        decision_weights: DecisionWeights,
        *,
        comparison: str = ">",
        units: str | None = None,
        labels: Sequence[str] | None = None,
        reduce_dims: Dims = None,
        preserve_dims: Dims = None,
        weights: xr.DataArray | None = None,
        by: By = None,
        kind: str | None = None,
    ) -> xr.DataArray:
        """The mean risk matrix score. See `firm_xr.risk_matrix_score`."""
        return fx.risk_matrix_score(**self._keywords(locals()))

    def level_sweep(
        self,
        obs: Observations | xr.Dataset,
        service: fx.Service,
        levels: Iterable[float],
        *,
        folds: int | None = None,
        time_dim: Hashable | None = None,
        reduce_dims: Dims = None,
        preserve_dims: Dims = None,
        weights: xr.DataArray | None = None,
        by: By = None,
        kind: str | None = None,
    ) -> xr.Dataset:
        """The score when each quantile level is issued. See `firm_xr.design.level_sweep`."""
        return fx.design.level_sweep(**self._keywords(locals()))

    def alpha_sweep(
        self,
        obs: Observations | xr.Dataset,
        service: fx.Service,
        alphas: Iterable[float],
        *,
        reduce_dims: Dims = None,
        preserve_dims: Dims = None,
        weights: xr.DataArray | None = None,
        by: By = None,
        kind: str | None = None,
    ) -> xr.Dataset:
        """The score under each α. See `firm_xr.design.alpha_sweep`."""
        return fx.design.alpha_sweep(**self._keywords(locals()))

    def check(
        self, obs: Observations | xr.Dataset, service: fx.Service, *, kind: str | None = None
    ) -> list[Finding]:
        """Faults in the pairing that no metadata shows. See `firm_xr.check`."""
        return fx.check(**self._keywords(locals()))

    def diagnose(
        self,
        obs: Observations | xr.Dataset,
        service: fx.Service,
        *,
        folds: int | None = None,
        time_dim: Hashable | None = None,
        reduce_dims: Dims = None,
        preserve_dims: Dims = None,
        weights: xr.DataArray | None = None,
        by: By = None,
        kind: str | None = None,
    ) -> xr.Dataset:
        """Why the score is what it is, and the best cut. See `firm_xr.design.diagnose`."""
        return fx.design.diagnose(**self._keywords(locals()))

    def revisions(
        self,
        service: fx.Service,
        *,
        reduce_dims: Dims = None,
        preserve_dims: Dims = None,
        weights: xr.DataArray | None = None,
        by: By = None,
        kind: str | None = None,
    ) -> xr.Dataset:
        """The upgrades and downgrades at each lead. See `firm_xr.design.revisions`."""
        return fx.design.revisions(**self._keywords(locals()))

    def economic_value(
        self,
        obs: Observations | xr.Dataset,
        service: fx.Service,
        cost_loss_ratios: Iterable[float],
        *,
        reduce_dims: Dims = None,
        preserve_dims: Dims = None,
        weights: xr.DataArray | None = None,
        by: By = None,
        kind: str | None = None,
    ) -> xr.DataArray:
        """What the warnings are worth to each user. See `firm_xr.design.economic_value`."""
        return fx.design.economic_value(**self._keywords(locals()))

    def contributions(
        self,
        obs: Observations,
        service: fx.Service,
        *,
        by: By,
        baseline: str | None = None,
        preserve_dims: Dims = None,
        weights: xr.DataArray | None = None,
        kind: str | None = None,
    ) -> xr.Dataset:
        """Each region's part in the score. See `firm_xr.spatial.contributions`."""
        return fx.spatial.contributions(**self._keywords(locals()))

    def scale_sweep(
        self,
        obs: xr.DataArray,
        service: fx.Service,
        sizes: Iterable[int],
        *,
        how: str = "mean",
        fraction: float | None = None,
        dims: Iterable[Hashable] | None = None,
        preserve_dims: Dims = None,
        weights: xr.DataArray | None = None,
        kind: str | None = None,
    ) -> xr.Dataset:
        """The score for boxes of each size. See `firm_xr.spatial.scale_sweep`."""
        return fx.spatial.scale_sweep(**self._keywords(locals()))

    def pair_in_time(self, obs: xr.DataArray) -> xr.DataArray:
        """The observations at this forecast's valid times. See `firm_xr.pair_in_time`."""
        return fx.pair_in_time(**self._keywords(locals()))

    def _keywords(self, arguments: dict[str, Any]) -> dict[str, Any]:
        """Return a method's `locals()` as keyword arguments, with the forecast for `self`."""
        return {"fcst": self._fcst} | {k: v for k, v in arguments.items() if k != "self"}
