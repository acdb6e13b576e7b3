"""What every block of a job is scored with: the service, the systems, the weights and regions.

A block is a batch of times and leads, a system is one source of forecasts, and the service holds
the thresholds, weights and risk. The setup is made once from the `Plan`, and sent with each block.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr
from dask.base import tokenize

from firm_xr._errors import InputError, capture_warnings
from firm_xr.conventions import Places, StoragePrecision, spelling
from firm_xr.forecasts import KINDS, Forecast
from firm_xr.kernels import Array
from firm_xr.matching import CaseFrame, Grouping, match_stations, read_groupings
from firm_xr.readers import Source
from firm_xr.runner._plan import Plan
from firm_xr.runner._tiles import GridTile, fits_any_tile
from firm_xr.scoring import threshold_units
from firm_xr.service import Service
from firm_xr.sources import FieldSource, SourcePipeline
from firm_xr.spatial import StationDensity

# The dim of a block's times, which may be runs or valid times.
TIME = "_time"
# The dims that sums preserve besides the lead: time, region and time, or place.
Scope = Literal["time", "region", "place"]


@dataclass(frozen=True)
class SourceKind:
    """What one source's numbers mean: the kind of forecast, and one case for its metadata."""

    source: Source
    template: xr.DataArray
    kind: str

    @classmethod
    def of(cls, fields: FieldSource, service: Service) -> SourceKind:
        source, kind = fields.source, fields.kind(service)
        if source.role == "obs" and kind not in ("value", "category"):
            where = f" in {fields.stored.example}" if fields.stored else ""
            advice = source.advise("variable")
            raise InputError(
                f"The observations{where} are of kind {kind!r}, and must be values or categories. "
                f"Name another variable with {advice}.",
                advice=[advice],
            )
        if source.role == "obs" and kind == "category" and service._discounts:
            raise InputError("The observations are categories, but discounting needs values.")
        if source.fit and kind not in ("exceedance", "cdf"):
            raise InputError(
                f"{source.option('fit')} needs probabilities at thresholds, but {source.title} "
                f"is of kind {kind!r}."
            )
        return cls(source, fields.template, kind)

    @property
    def example(self) -> Forecast:
        """A dummy one-case forecast, for looking up units and other metadata without any data."""
        return KINDS[self.kind](self.template, *self.template.dims)

    def wrap(self, array: xr.DataArray) -> Forecast:
        """An array of its values as a forecast, fitted if the job says so."""
        forecast: Any = KINDS[self.kind](array, *self.template.dims)
        return forecast.fit() if self.source.fit else forecast


class DensityWeighting(NamedTuple):
    """Weights that each block works out from the stations that report at its times.

    As in a notebook, all of the observations' stations count, whether or not they are scored.
    """

    density: StationDensity
    # Each scored place's position among the observations' stations, or -1. It is None if the
    # network is the scored places themselves.
    stations: Array | None

    @classmethod
    def of(cls, plan: Plan) -> DensityWeighting:
        target, obs = plan.target, plan.obs
        network, stations = target, None
        has_network = isinstance(obs, SourcePipeline) and obs.places.is_stations
        if (
            has_network
            and obs.places
            and obs.places.positions
            and obs.places.digest != target.digest
        ):
            network = obs.places
            with capture_warnings():  # the plan has matched them already
                stations = match_stations(target, network, obs.source.title)
        if not network.is_stations or network.positions is None:
            advice = obs.source.advise("stations")
            raise InputError(
                "Density weights need stations with a latitude and longitude. Add them, or give a "
                f"table of them with {advice}.",
                advice=[advice],
            )
        return cls(StationDensity.of(*network.positions), stations)

    def weights(self, observed: Array) -> Array:
        """The weights at the scored places, from the network's values as (fields, stations)."""
        weights = self.density.weights(observed)
        if self.stations is None:
            return weights
        return np.where(self.stations >= 0, weights[:, self.stations], np.nan)


@dataclass(frozen=True)
class ScoringSetup:
    """The settings that all blocks of a run share."""

    service: Service
    systems: tuple[SourceKind, ...]
    observed: SourceKind
    # The places that are scored, and a mask of those that every source reaches.
    target: Places
    covered: Array
    weights: xr.DataArray | DensityWeighting | None
    # The labels or masks of each spatial grouping.
    regions: tuple[xr.DataArray, ...]
    lead_dim: str

    @classmethod
    def of(
        cls,
        plan: Plan,
        service: Service,
        weights: xr.DataArray | DensityWeighting | None,
        regions: Iterable[xr.DataArray],
    ) -> ScoringSetup:
        systems = tuple(SourceKind.of(source, service) for source in plan.forecasts)
        obs = SourceKind.of(plan.obs, service)
        if not service._likelihood and service.units is None:
            forecast_units = {system.source.title: system.example._units for system in systems}
            units = threshold_units(service, obs.example, forecast_units)
            service = service.replace(units=units and spelling(units))
        lead_dim = plan.fields.lead_axis.name if plan.fields.lead_axis else "_lead"
        return cls(
            service, systems, obs, plan.target, plan.covered, weights, tuple(regions), lead_dim
        )

    @property
    def suits_tiles(self) -> bool:
        """Whether any rectangle of the grid can be scored by itself."""
        service = self.service
        parameters = (*service.thresholds, *service.threshold_weights, *service._alphas)
        arrays = (self.weights, *self.regions, *parameters)
        return all(fits_any_tile(array, self.target) for array in arrays)

    def within(self, tile: GridTile) -> ScoringSetup:
        """The setup for one tile. Weights and regions stay whole, and are matched by labels."""
        return replace(self, target=tile.places_in(self.target), covered=self.covered[tile.points])

    @cached_property
    def groupings(self) -> list[Grouping]:
        outline = self.target.outline
        return read_groupings(list(self.regions), CaseFrame(outline), outline)

    @property
    def digest(self) -> str:
        """A hash of every setting that affects a block's sums. File paths are left out."""
        systems = [
            (repr(replace(system.source, paths=())), system.template, system.kind)
            for system in (*self.systems, self.observed)
        ]
        precisions = [
            StoragePrecision.of(threshold)
            for threshold in self.service.thresholds
            if isinstance(threshold, xr.DataArray)
        ]
        places = self.target.digest, self.covered, self.weights, self.regions
        return str(tokenize(systems, self.service, repr(precisions), places, self.lead_dim))

    def reduction_options(self, scope: Scope) -> dict[str, Any]:
        """The arguments of a `Reduction` that keep a scope's dims apart."""
        if scope == "place":
            return {"preserve_dims": [self.lead_dim, *self.target.dims]}
        regions = list(self.regions) if scope == "region" else []
        return {"preserve_dims": [TIME, self.lead_dim], "by": regions}
