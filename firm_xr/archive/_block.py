"""One block of an archive: its fields as labelled arrays, on the cases common to all systems."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import BadValuesError, InputError
from firm_xr.conventions import NO_CALENDAR, PERIODS, LeadAxis, Places, Storage, to_dates
from firm_xr.forecasts import KINDS, Categories, Forecast, Values
from firm_xr.kernels import Array, is_present
from firm_xr.readers import Source
from firm_xr.scoring import Cases, issued
from firm_xr.service import Service
from firm_xr.sources import Catalogue, Request
from firm_xr.transforms import Fields

TIME, FIELD = "_time", "_field"


@dataclass(frozen=True)
class System:
    """What a source's numbers mean. The observations are one too."""

    source: Source
    template: xr.DataArray
    kind: str

    @classmethod
    def of(cls, catalogue: Catalogue, service: Service) -> System:
        source = catalogue.source
        kind = catalogue.kind(service)[0]
        if source.role == "obs" and kind not in ("value", "category"):
            raise InputError(
                f"The observations in {catalogue.form.example} are of kind {kind!r}, and must be "
                f"values or categories. Name another variable with {source.option('variable')}."
            )
        if source.fit and kind not in ("exceedance", "cdf"):
            raise InputError(
                f"{source.option('fit')} needs probabilities at thresholds, but {source.title} "
                f"is of kind {kind!r}."
            )
        return cls(source, catalogue.template, kind)

    @property
    def units(self) -> str | None:
        return self.wrap(self.template, may_fit=False)._units

    def wrap(self, array: xr.DataArray, may_fit: bool = True) -> Forecast:
        forecast: Any = KINDS[self.kind](array, *self.template.dims)
        return forecast.fit() if self.source.fit and may_fit else forecast


@dataclass(frozen=True)
class Shared:
    """What every block of a job is scored with."""

    service: Service
    systems: tuple[System, ...]
    observed: System
    target: Places
    covered: Array
    calendar: str
    lead_axis: LeadAxis | None
    weights: xr.DataArray | None
    regions: tuple[xr.DataArray, ...]
    maps: bool
    skip_bad: bool

    @property
    def lead(self) -> str:
        return self.lead_axis.name if self.lead_axis else "_lead"


@dataclass(frozen=True)
class Block:
    """Fields are in order of (time, lead). `observed_at` is each one's place in `obs`."""

    shared: Shared
    leads: Array
    valids: Array
    wanted: Array
    forecasts: tuple[Request, ...]
    obs: Request
    observed_at: Array

    def on_cases(self, values: Array, chosen: Any = None) -> xr.DataArray:
        """(fields, places) on the dims of time, lead and place; or `chosen` fields, on one dim."""
        if chosen is not None:
            return self._listed(values[chosen], chosen, xr.DataArray())
        shared, dims = self.shared, (TIME, self.shared.lead)
        coords = shared.target.outline.coords.assign(self._times(dims, self.leads, self.valids))
        shape = (*self.valids.shape, *shared.target.sizes.values())
        return xr.DataArray(values.reshape(shape), coords, (*dims, *shared.target.dims))

    def forecasts_in(self, system: System, fields: Fields) -> Iterator[tuple[Any, Forecast]]:
        """The fields that were stored alike, since each file's packing decides its own ties."""
        for chosen, storage in fields.by_storage():
            array = self._listed(fields.values[chosen], chosen, system.template)
            array.encoding = {**storage.encoding, PERIODS: None}  # the plan has checked them
            yield chosen, system.wrap(array)

    def _listed(self, values: Array, chosen: Any, template: xr.DataArray) -> xr.DataArray:
        target, leads = self.shared.target, np.broadcast_to(self.leads, self.valids.shape).ravel()
        times = self._times((FIELD,), leads[chosen], self.valids.ravel()[chosen])
        return xr.DataArray(
            values.reshape(-1, *template.shape, *target.sizes.values()),
            target.outline.coords.assign({**times, **template.coords.variables}),
            (FIELD, *template.dims, *target.dims),
            template.name,
            template.attrs,
        )

    def categories(self, system: System, fields: Fields) -> Array:
        """(fields, places), with NaN where the forecast or a parameter is missing."""
        service, name = self.shared.service, system.source.title
        categories = np.empty((len(fields.values), self.shared.target.size), np.float32)
        for chosen, forecast in self.forecasts_in(system, fields):
            try:
                own = issued(Cases({name: forecast}, None, service))
            except BadValuesError as error:
                raise InputError(f"{error} ({self._whereabouts(system)})") from None
            if own.ndim > 1 + len(self.shared.target.dims):
                raise InputError(
                    f"The service varies along {own.dims[-1]!r}, which the cases lack. They have "
                    f"{[self.shared.lead, 'valid_time', *self.shared.target.dims]}."
                )
            own = own.transpose(FIELD, *self.shared.target.dims)
            if isinstance(chosen, slice):
                return own.values.reshape(categories.shape)
            categories[chosen] = own.values.reshape(len(chosen), -1)
        return categories

    def observations(self, fields: Fields) -> Side:
        system, service = self.shared.observed, self.shared.service
        if system.kind == "category" and service._discounts:
            raise InputError("The observations are categories, but discounting needs values.")
        fields = fields[self.observed_at]
        return self.side(system, fields, service._discounts or service._likelihood)

    def side(self, system: System, fields: Fields, needs_values: bool = False) -> Side:
        """Values that were stored alike are scored as they are, and all else as categories."""
        storages = [storage for _, storage in fields.by_storage()]
        if not needs_values and (system.kind != "value" or len(storages) > 1):
            return Side(self, self.categories(system, fields))
        return Side(self, fields.values[:, 0], Storage.coarsest(storages), system.units)

    def has_parameters(self) -> Array:
        """Where an array service has all of its parameters."""
        service = self.shared.service
        if not service._varies:
            return np.ones((1, 1), bool)
        probe = System(self.shared.observed.source, xr.DataArray(np.float32(0)), "value")
        zeros = Fields.missing(self.forecasts[0].wanted, self.shared.target, probe.template)
        zeros.values[:] = 0
        return is_present(self.categories(probe, zeros))

    def _times(self, dims: tuple[str, ...], leads: Array, valids: Array) -> dict[str, xr.Variable]:
        shared, coords = self.shared, {}
        if shared.lead_axis is not None:
            coords[shared.lead] = shared.lead_axis.coordinate(leads, dims[-1])
        dates = to_dates(valids, shared.calendar)
        name = "time" if shared.calendar == NO_CALENDAR else "valid_time"
        return {**coords, name: xr.Variable(dims, dates, {"standard_name": "time"})}

    def _whereabouts(self, system: System) -> str:
        orders = dict(zip((s.source for s in self.shared.systems), self.forecasts, strict=True))
        files = orders.get(system.source, self.obs).whereabouts
        return f"The count is for one block, read from {files}."


@dataclass(frozen=True)
class Side:
    """One number for each field and place: categories, or values if there is a `storage`."""

    block: Block
    numbers: Array
    storage: Storage | None = None
    units: str | None = None

    def only(self, usable: Array) -> Side:
        return replace(self, numbers=np.where(usable, self.numbers, np.float32("nan")))

    def labelled(self, chosen: Any = None) -> Values | Categories:
        array = self.block.on_cases(self.numbers, chosen)
        if self.storage is None:
            return Categories(array)
        array.attrs = {"units": self.units} if self.units else {}
        array.encoding = self.storage.encoding
        return Values(array)
