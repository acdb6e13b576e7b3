"""What every block of a run is scored with."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import xarray as xr
from dask.base import tokenize

from firm_xr._errors import InputError
from firm_xr.conventions import Places, StoragePrecision, spelling
from firm_xr.forecasts import KINDS, Forecast
from firm_xr.kernels import Array
from firm_xr.matching import CaseFrame, Grouping, read_groupings
from firm_xr.readers import Source
from firm_xr.runner._plan import Plan
from firm_xr.scoring import threshold_units
from firm_xr.service import Service
from firm_xr.sources import IssuedWarnings, PersistenceSource, SourcePipeline

TIME = "_time"


@dataclass(frozen=True)
class System:
    """What a source's numbers mean. The observations are one too."""

    source: Source
    template: xr.DataArray
    kind: str

    @classmethod
    def of(
        cls, supply: SourcePipeline | IssuedWarnings | PersistenceSource, service: Service
    ) -> System:
        if isinstance(supply, IssuedWarnings):
            return cls(supply.source, supply.template, "category")
        catalogue = supply.catalogue
        source, kind = supply.source, catalogue.kind(service)[0]
        if source.role == "obs" and kind not in ("value", "category"):
            raise InputError(
                f"The observations in {catalogue.form.example} are of kind {kind!r}, and must be "
                f"values or categories. Name another variable with {source.option('variable')}."
            )
        if source.role == "obs" and kind == "category" and service._discounts:
            raise InputError("The observations are categories, but discounting needs values.")
        if source.fit and kind not in ("exceedance", "cdf"):
            raise InputError(
                f"{source.option('fit')} needs probabilities at thresholds, but {source.title} "
                f"is of kind {kind!r}."
            )
        return cls(source, supply.template, kind)

    @property
    def example(self) -> Forecast:
        """One case of it, for what its kind can say without data."""
        return KINDS[self.kind](self.template, *self.template.dims)

    def wrap(self, array: xr.DataArray) -> Forecast:
        forecast: Any = KINDS[self.kind](array, *self.template.dims)
        return forecast.fit() if self.source.fit else forecast


@dataclass(frozen=True)
class ScoringSetup:
    service: Service
    systems: tuple[System, ...]
    observed: System
    target: Places
    covered: Array
    weights: xr.DataArray | None
    regions: tuple[xr.DataArray, ...]
    lead: str

    @classmethod
    def of(
        cls,
        plan: Plan,
        service: Service,
        weights: xr.DataArray | None,
        regions: Iterable[xr.DataArray],
    ) -> ScoringSetup:
        *systems, obs = (System.of(supply, service) for supply in (*plan.forecasts, plan.obs))
        if not service._likelihood and service.units is None:
            own = {system.source.title: system.example._units for system in systems}
            units = threshold_units(service, obs.example, own)
            service = service.replace(units=units and spelling(units))
        lead = plan.fields.lead_axis.name if plan.fields.lead_axis else "_lead"
        return cls(
            service, tuple(systems), obs, plan.target, plan.covered, weights, tuple(regions), lead
        )

    @cached_property
    def groupings(self) -> list[Grouping]:
        return read_groupings(
            list(self.regions), CaseFrame(self.target.outline), self.target.outline
        )

    @property
    def digest(self) -> str:
        systems = [
            (repr(replace(own.source, paths=())), own.template, own.kind)
            for own in (*self.systems, self.observed)
        ]
        storage = [
            StoragePrecision.of(t) for t in self.service.thresholds if isinstance(t, xr.DataArray)
        ]
        places = self.target.digest, self.covered, self.weights, self.regions
        return str(tokenize(systems, self.service, repr(storage), places, self.lead))

    def kept_apart(self, scope: str) -> dict[str, Any]:
        """The options of a reduction by "time", by "region" and time, or by "place"."""
        if scope == "place":
            return {"preserve_dims": [self.lead, *self.target.dims]}
        return {"preserve_dims": [TIME, self.lead], "by": list(self.regions * (scope == "region"))}
