"""One block of an archive: its fields, as the labelled arrays that a notebook would score."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import as_strided

from firm_xr._errors import BadValuesError, InputError
from firm_xr.conventions import NO_CALENDAR, NO_TIME, PERIODS, SEARCHED, StoragePrecision, to_dates
from firm_xr.forecasts import Categories, Forecast, Values
from firm_xr.kernels import Array, is_present
from firm_xr.runner._plan import BlockIndex, Plan
from firm_xr.runner._setup import TIME, ScoringSetup, SourceKind
from firm_xr.scoring import Cases, issued
from firm_xr.sources import FieldRequest, WarningRequest
from firm_xr.transforms import Fields

# Some of a block's times and some of its leads.
Corner = tuple[Any, Any]
WHOLE: Corner = slice(None), slice(None)


class ScorableValues(NamedTuple):
    """One system's block as (times, leads, places): values, or without `storage` categories."""

    numbers: Array
    storage: StoragePrecision | None = None
    units: str | None = None


@dataclass(frozen=True)
class Block:
    """Fields are in order of (time, lead). `observed_at` is each one's row in `obs`."""

    setup: ScoringSetup
    rectangle: BlockIndex
    forecasts: tuple[FieldRequest, ...]
    obs: FieldRequest
    observed_at: Array

    @classmethod
    def of(cls, plan: Plan, setup: ScoringSetup, rectangle: BlockIndex) -> Block:
        fields = plan.fields.at(rectangle.valids, rectangle.leads)
        wanted = replace(fields, valid=np.where(rectangle.rows.ravel() < 0, NO_TIME, fields.valid))
        # An observation is read once, however many leads it verifies.
        seen = plan.obs.offered.at(fields.valid, fields.lead * bool(plan.obs.offered.lead_axis))
        first, observed_at = seen.distinct_rows()
        forecasts = tuple(system.request(wanted) for system in plan.forecasts)
        return cls(setup, rectangle, forecasts, plan.obs.request(seen[first]), observed_at)

    def observed(self, obs: Fields) -> ScorableValues:
        """The observation of each of the block's fields."""
        system, service = self.setup.observed, self.setup.service
        if own := _as_values(system, obs, service._discounts or service._likelihood):
            at = self.observed_at.reshape(self.rectangle.rows.shape)
            return own._replace(numbers=_rows_at(own.numbers, at))
        return self.scorable(system, obs[self.observed_at])

    def scorable(self, system: SourceKind, fields: Fields) -> ScorableValues:
        """Values that were stored alike are scored as they are, and all else as categories."""
        shape = self.rectangle.rows.shape
        if values := _as_values(system, fields):
            return values._replace(numbers=values.numbers.reshape(*shape, -1))
        categories = np.empty((*shape, self.setup.target.size), np.float32)
        for corner, inside, (forecast,) in self.stored_alike([system], [fields]):
            own = self._issued(system, forecast)
            categories[_cut(corner)] = (
                own if inside.all() else np.where(inside, own, categories[_cut(corner)])
            )
        return ScorableValues(categories)

    def labelled(self, scorable: ScorableValues, corner: Corner = WHOLE) -> Values | Categories:
        attrs = {"units": scorable.units} if scorable.units else {}
        array = self._array(
            scorable.numbers[_cut(corner)], corner, xr.DataArray(attrs=attrs), scorable.storage
        )
        return Categories(array) if scorable.storage is None else Values(array)

    def stored_alike(
        self, systems: Sequence[SourceKind], all_fields: Sequence[Fields]
    ) -> Iterator[tuple[Corner, Array, list[Forecast]]]:
        """For each set of fields packed alike: a corner around it, its mask, the forecasts."""
        shape, storages = self.rectangle.rows.shape, [[*own.by_storage()] for own in all_fields]
        numbers = np.zeros((len(systems), prod(shape)), int)
        for row, own in zip(numbers, storages, strict=True):
            for n, (rows, _) in enumerate(own):
                row[rows] = n
        kinds, kind_of_field = np.unique(numbers, axis=1, return_inverse=True)
        for n, kind in enumerate(kinds.T):
            inside = (kind_of_field == n).reshape(shape)
            corner = WHOLE if inside.all() else (inside.any(axis=1), inside.any(axis=0))
            forecasts = [
                system.wrap(
                    self._array(
                        fields.values.reshape(*shape, -1)[_cut(corner)],
                        corner,
                        system.template,
                        own[k][1],
                    )
                )
                for system, fields, own, k in zip(systems, all_fields, storages, kind, strict=True)
            ]
            yield corner, inside[_cut(corner)][..., None], forecasts

    def notice(self, observed: ScorableValues) -> Array | None:
        """For each system of issued warnings, its sums of notice by threshold."""
        requests, service = (
            [r for r in self.forecasts if isinstance(r, WarningRequest)],
            self.setup.service,
        )
        if not requests or service._likelihood:
            return None
        rows = requests[0].notice_rows
        seen = self._issued(self.setup.observed, self.labelled(observed))
        seen = seen.reshape(-1, seen.shape[-1])[rows]
        seen[:, ~self.setup.covered] = 0
        count = len(service.thresholds)
        return np.array([own.timeline.notice(own.wanted[rows], seen, count) for own in requests])

    def has_parameters(self) -> Array:
        """Where an array service has all of its parameters."""
        if not self.setup.service._varies:
            return np.ones((1, 1, 1), bool)
        zeros = np.zeros((*self.rectangle.rows.shape, self.setup.target.size), np.float32)
        return is_present(self._issued(self.setup.observed, self.labelled(ScorableValues(zeros))))

    def _issued(self, system: SourceKind, forecast: Forecast) -> Array:
        setup, dims = self.setup, (TIME, self.setup.lead_dim, *self.setup.target.dims)
        try:
            own = issued(Cases({system.source.title: forecast}, None, setup.service))
        except BadValuesError as error:
            requests = dict(zip((own.source for own in setup.systems), self.forecasts, strict=True))
            where = requests.get(system.source, self.obs).origin
            raise InputError(f"{error} (The count is for one block, read from {where}.)") from None
        if own.ndim > len(dims):
            raise InputError(
                f"The service varies along {own.dims[-1]!r}, which the cases lack. They have "
                f"{[setup.lead_dim, 'valid_time', *setup.target.dims]}."
            )
        return own.transpose(*dims).values.reshape(*own.shape[:2], -1)

    def _array(
        self,
        values: Array,
        corner: Corner,
        template: xr.DataArray,
        storage: StoragePrecision | None,
    ) -> xr.DataArray:
        target, index, dims = (
            self.setup.target,
            self.forecasts[0].wanted,
            (TIME, self.setup.lead_dim),
        )
        dates = to_dates(self.rectangle.valids[_cut(corner)], index.calendar)
        name = "time" if index.calendar == NO_CALENDAR else "valid_time"
        coords = {
            name: xr.Variable(dims, dates, {"standard_name": "time"}),
            **template.coords.variables,
        }
        if index.lead_axis is not None:
            coords[dims[1]] = index.lead_axis.coordinate(self.rectangle.leads[corner[1]])
        values = values.reshape(*dates.shape, *template.shape, *target.sizes.values())
        array = xr.DataArray(
            values,
            target.outline.coords.assign(coords),
            (*dims, *template.dims, *target.dims),
            template.name,
            template.attrs,
        )
        # The plan has checked the periods, and reading has searched the values.
        array.encoding = {**(storage.encoding if storage else {}), PERIODS: None, SEARCHED: True}
        return array


def _cut(corner: Corner) -> Any:
    return corner if corner is WHOLE else np.ix_(*corner)


def _as_values(
    system: SourceKind, fields: Fields, is_needed: bool = False
) -> ScorableValues | None:
    """With a row for each field."""
    storages, is_value = [storage for _, storage in fields.by_storage()], system.kind == "value"
    if not (is_needed or (is_value and len(storages) == 1)):
        return None
    numbers = fields.values.reshape(len(fields.values), -1)
    return ScorableValues(
        numbers, StoragePrecision.coarsest(storages), fields.units if is_value else None
    )


def _rows_at(values: Array, rows: Array) -> Array:
    """values[rows]. Regular runs and leads step evenly through the rows, and need no copy."""
    first = rows[0, 0]
    down, along = (own[min(1, len(own) - 1)] - first for own in (rows[:, 0], rows[0]))
    times, leads = np.indices(rows.shape)
    if (rows != first + down * times + along * leads).any():
        return np.asarray(values[rows])
    strides = down * values.strides[0], along * values.strides[0], values.strides[1]
    return as_strided(values[first], (*rows.shape, values.shape[1]), strides, writeable=False)
