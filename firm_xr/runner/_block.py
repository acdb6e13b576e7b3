"""One block of a job: a few times and leads, at all places, for every system.

A system is one source of forecasts, and a field is the values at all places for one time and lead.
A `Block` tells a worker which fields to read. Once read, it is a `LoadedBlock`, which wraps the
values in DataArrays like a notebook's. From there, jobs and notebooks run the same code.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import as_strided

from firm_xr._errors import BadValuesError, InputError, advice_of, capture_warnings
from firm_xr.conventions import (
    NO_CALENDAR,
    NO_TIME,
    PERIODS_KEY,
    SEARCHED_KEY,
    StoragePrecision,
    conversion,
    to_dates,
)
from firm_xr.forecasts import Categories, Forecast, Values
from firm_xr.kernels import Array, is_present
from firm_xr.runner._plan import BlockIndex, Plan
from firm_xr.runner._setup import TIME, DensityWeighting, Scope, ScoringSetup, SourceKind
from firm_xr.scoring import Cases, EachSystem, Reduction, Study, issued_categories, per_case
from firm_xr.sources import FieldRequest, SourcePipeline
from firm_xr.transforms import Fields

# A part of a block: a mask of its times and a mask of its leads, or WHOLE. Files may be packed
# with different precisions, which decide their ties, so each precision is scored as its own part.
BlockPart = tuple[Any, Any]
WHOLE: BlockPart = slice(None), slice(None)


@dataclass(frozen=True)
class Block:
    """The requests for a block's forecasts and observations, with fields by time and then lead."""

    setup: ScoringSetup
    index: BlockIndex
    forecasts: tuple[FieldRequest, ...]
    obs: FieldRequest
    # An observation is read once, however many leads it verifies. Each field's row in `obs`.
    obs_rows: Array
    # For density weights, the same observations at all of their stations, if those are others.
    network: FieldRequest | None = None

    @classmethod
    def of(cls, plan: Plan, setup: ScoringSetup, index: BlockIndex) -> Block:
        fields = plan.fields.at(index.valids, index.leads)
        wanted = replace(fields, valid=np.where(index.rows.ravel() < 0, NO_TIME, fields.valid))
        forecasts = tuple(system.request(wanted) for system in plan.forecasts)
        offered = plan.obs.offered
        observed = offered.at(fields.valid, fields.lead if offered.lead_axis else 0)
        distinct, obs_rows = observed.distinct_rows()
        network = None
        if isinstance(setup.weights, DensityWeighting) and setup.weights.stations is not None:
            assert isinstance(plan.obs, SourcePipeline)
            network = plan.obs.request_unsampled(observed[distinct])
        return cls(setup, index, forecasts, plan.obs.request(observed[distinct]), obs_rows, network)

    def fetch_network(self, obs: Fields, skipped: dict[str, str] | None) -> Fields:
        """The observations that any density weights follow, given those at the scored places."""
        with capture_warnings():  # reading `obs` has issued them
            return obs if self.network is None else self.network.fetch(skipped)

    def within_its_tile(self) -> Block:
        """The block with its requests and setup narrowed to its tile, if it has one."""
        if (tile := self.index.tile) is None:
            return self
        return replace(
            self,
            setup=self.setup.within(tile),
            forecasts=tuple(map(tile.part_of, self.forecasts)),
            obs=tile.part_of(self.obs),
        )


class ScorableValues(NamedTuple):
    """A source's block as (times, leads, places): values, or with no `precision` categories."""

    numbers: Array
    precision: StoragePrecision | None = None
    units: str | None = None


class LoadedBlock:
    """A block whose values have been read. Every `Output` is computed from one.

    `observed` and `forecasts` have one number for each case. Unless `keeps_probabilities` is set,
    a system's members or quantiles are turned into categories and let go before the next is read.
    """

    def __init__(
        self,
        block: Block,
        obs: Fields,
        forecasts: Iterable[Fields],
        keeps_probabilities: bool,
        network: Fields | None = None,
    ) -> None:
        self.setup = block.setup
        self.index = block.index
        self.requests = block.forecasts
        self._obs_request = block.obs
        self._obs = obs
        self._network = network or obs
        self._obs_rows = block.obs_rows.reshape(block.index.rows.shape)
        self._shape = block.index.rows.shape
        self.observed = self._observed_for_each_field(obs, block.obs_rows)
        self._whole_forecasts = list(forecasts) if keeps_probabilities else []
        self.forecasts = list(
            map(self._scorable, self.setup.systems, self._whole_forecasts or forecasts)
        )
        self._whole_cases: dict[bool, Cases] = {}
        self._sums_by_time: dict[Study, Array] = {}

    def cases(self, with_probabilities: bool) -> Iterator[tuple[BlockPart, Cases]]:
        """The matched cases of each part of the block. Most blocks have one part."""
        if with_probabilities in self._whole_cases:
            yield WHOLE, self._whole_cases[with_probabilities].copy()
            return
        systems = self.setup.systems
        parts: Any
        if with_probabilities:
            parts = self._parts_by_precision(systems, self._whole_forecasts)
        else:
            parts = [(WHOLE, np.True_, [self._labelled(values) for values in self.forecasts])]
        for part, is_inside, forecasts in parts:
            titles = [system.source.title for system in systems]
            obs = self._labelled(_masked_outside(self.observed, part, is_inside), part)
            cases = Cases(dict(zip(titles, forecasts, strict=True)), obs, self.setup.service)
            if part is WHOLE:  # several parts may overlap, and together be too large to keep
                self._whole_cases[with_probabilities] = cases
            yield part, cases.copy()

    def weights(self, part: BlockPart = WHOLE) -> xr.DataArray | None:
        """The weights of a part's cases, if the job has any."""
        setup = self.setup
        if not isinstance(setup.weights, DensityWeighting):
            return setup.weights
        dims = TIME, setup.lead_dim, *setup.target.dims
        return xr.DataArray(self._density_weights[_indexer(part)], dims=dims)

    @cached_property
    def _density_weights(self) -> Array:
        assert isinstance(self.setup.weights, DensityWeighting)
        return _rows_at(self.setup.weights.weights(self._network.values[:, 0]), self._obs_rows)

    def sums(self, study: Study, scope: Scope) -> Array:
        """A study's rows, by (any regions, times, leads), or for "place" by (leads, places)."""
        if scope != "time":
            return self._reduce(study, scope)
        if study not in self._sums_by_time:  # more than one output uses these
            self._sums_by_time[study] = self._reduce(study, scope)
        return self._sums_by_time[study]

    def observed_categories(self) -> Array:
        return self._categories(self.setup.observed, self._labelled(self.observed))

    def forecast_categories(self) -> list[Array]:
        return [
            self._categories(system, self._labelled(values))
            for system, values in zip(self.setup.systems, self.forecasts, strict=True)
        ]

    def observed_values(self, times: Array, leads: Array, places: Array) -> Array:
        """The observations of a few cases in the service's units, or NaN if they are categories."""
        kind, obs = self.setup.observed, self._obs
        if kind.kind != "value":
            return np.full(len(places), np.nan)
        values = obs.values.reshape(len(obs.values), -1)[self._obs_rows[times, leads], places]
        factor, offset = conversion(
            self.setup.service.units, obs.units, kind.source.title, "the service"
        )
        return np.asarray((values.astype(np.float64) - offset) / factor)

    def has_parameters(self) -> Array:
        """Where a service whose thresholds or weights are arrays has all of them."""
        if not self.setup.service._varies:
            return np.ones((1, 1, 1), bool)
        zeros = ScorableValues(np.zeros((*self._shape, self.setup.target.size), np.float32))
        return is_present(self._categories(self.setup.observed, self._labelled(zeros)))

    def thresholds(self) -> Array:
        """The service's thresholds as (thresholds, fields, places), or 1 for both if constant."""
        setup, service = self.setup, self.setup.service
        if not service._varies:
            return np.array(service.thresholds, np.float64)[:, None, None]
        count = len(service.thresholds)
        zeros = ScorableValues(np.zeros((*self._shape, setup.target.size), np.float32))
        thresholds = per_case(
            Cases({"the cases": self._labelled(zeros)}, None, service),
            lambda reader, blocks, parameters: parameters.thresholds.values + blocks[0],
            ("_threshold", count),
        )
        ordered = thresholds.transpose("_threshold", TIME, setup.lead_dim, *setup.target.dims)
        return ordered.values.reshape(count, -1, setup.target.size)

    def _reduce(self, study: Study, scope: Scope) -> Array:
        setup = self.setup
        statistic = EachSystem(study.statistic, len(setup.systems))
        total: Any = None
        for part, cases in self.cases(study.needs_probabilities):
            reduction = Reduction(
                cases, weights=self.weights(part), **setup.reduction_options(scope)
            )
            rows = reduction.sums(statistic).values
            if part is WHOLE:
                return np.asarray(rows)
            where: Any
            if scope == "place":
                shape, where = (len(rows), self._shape[1], *rows.shape[2:]), (slice(None), part[1])
            else:
                shape, where = (*rows.shape[:-2], *self._shape), (..., *np.ix_(*part))
            if total is None:
                total = np.zeros(shape)
            total[where] += rows
        return np.asarray(total)

    def _observed_for_each_field(self, obs: Fields, obs_rows: Array) -> ScorableValues:
        kind, service = self.setup.observed, self.setup.service
        needs_values = service._discounts or service._likelihood
        if values := _as_values(kind, obs, needs_values):
            return values._replace(numbers=_rows_at(values.numbers, obs_rows.reshape(self._shape)))
        return self._scorable(kind, obs[obs_rows])

    def _scorable(self, kind: SourceKind, fields: Fields) -> ScorableValues:
        """Single values of one precision are scored as they are, and all else as categories."""
        if values := _as_values(kind, fields):
            return values._replace(numbers=values.numbers.reshape(*self._shape, -1))
        categories = np.empty((*self._shape, self.setup.target.size), np.float32)
        for part, is_inside, (forecast,) in self._parts_by_precision([kind], [fields]):
            new = self._categories(kind, forecast)
            if not is_inside.all():
                new = np.where(is_inside, new, categories[_indexer(part)])
            categories[_indexer(part)] = new
        return ScorableValues(categories)

    def _parts_by_precision(
        self, kinds: Sequence[SourceKind], all_fields: Sequence[Fields]
    ) -> Iterator[tuple[BlockPart, Array, list[Forecast]]]:
        """Split the block so that within a part each system has one precision.

        Yields the part (masks of the times and leads that it touches), a mask of the fields in that
        rectangle that belong to it, and each system's forecast on the rectangle.
        """
        precisions = []
        precision_numbers = np.zeros((len(kinds), self.index.rows.size), int)
        for numbers, fields in zip(precision_numbers, all_fields, strict=True):
            groups = list(fields.by_storage())
            precisions.append([precision for _, precision in groups])
            for number, (rows, _) in enumerate(groups):
                numbers[rows] = number
        combinations, part_of_field = np.unique(precision_numbers, axis=1, return_inverse=True)
        for part_number, combination in enumerate(combinations.T):
            is_inside = (part_of_field == part_number).reshape(self._shape)
            part = WHOLE if is_inside.all() else (is_inside.any(axis=1), is_inside.any(axis=0))
            forecasts = []
            for system, (kind, fields) in enumerate(zip(kinds, all_fields, strict=True)):
                values = fields.values.reshape(*self._shape, *fields.values.shape[1:])[
                    _indexer(part)
                ]
                precision = precisions[system][combination[system]]
                forecasts.append(kind.wrap(self._array(values, part, kind.template, precision)))
            yield part, is_inside[_indexer(part)][..., None], forecasts

    def _labelled(self, values: ScorableValues, part: BlockPart = WHOLE) -> Values | Categories:
        template = xr.DataArray(attrs={"units": values.units} if values.units else {})
        array = self._array(values.numbers[_indexer(part)], part, template, values.precision)
        return Categories(array) if values.precision is None else Values(array)

    def _categories(self, kind: SourceKind, forecast: Forecast) -> Array:
        """The category that the service gives each case, as (times, leads, places)."""
        setup = self.setup
        dims = (TIME, setup.lead_dim, *setup.target.dims)
        try:
            categories = issued_categories(
                Cases({kind.source.title: forecast}, None, setup.service)
            )
        except BadValuesError as error:
            raise InputError(
                f"{error} (The count is for one block, read from {self._origin_of(kind)}.)",
                advice=advice_of(error),
            ) from None
        if categories.ndim > len(dims):
            raise InputError(
                f"The service varies along {categories.dims[-1]!r}, which the cases lack. They "
                f"have {[setup.lead_dim, 'valid_time', *setup.target.dims]}."
            )
        return categories.transpose(*dims).values.reshape(*categories.shape[:2], -1)

    def _origin_of(self, kind: SourceKind) -> str:
        for system, request in zip(self.setup.systems, self.requests, strict=True):
            if system is kind:
                return request.origin
        return self._obs_request.origin

    def _array(
        self,
        values: Array,
        part: BlockPart,
        template: xr.DataArray,
        precision: StoragePrecision | None,
    ) -> xr.DataArray:
        """A part's values with their times, leads, members and places as coordinates."""
        target, lead_dim = self.setup.target, self.setup.lead_dim
        wanted = self.requests[0].wanted
        dates = to_dates(self.index.valids[_indexer(part)], wanted.calendar)
        time_name = "time" if wanted.calendar == NO_CALENDAR else "valid_time"
        coords = {
            time_name: xr.Variable((TIME, lead_dim), dates, {"standard_name": "time"}),
            **template.coords.variables,
        }
        if wanted.lead_axis is not None:
            coords[lead_dim] = wanted.lead_axis.coordinate(self.index.leads[part[1]])
        array = xr.DataArray(
            values.reshape(*dates.shape, *template.shape, *target.sizes.values()),
            target.outline.coords.assign(coords),
            (TIME, lead_dim, *template.dims, *target.dims),
            template.name,
            template.attrs,
        )
        # The plan has checked the periods, and reading has searched the values for missing codes.
        array.encoding = {
            **(precision.encoding if precision else {}),
            PERIODS_KEY: None,
            SEARCHED_KEY: True,
        }
        return array


def _indexer(part: BlockPart) -> Any:
    return part if part is WHOLE else np.ix_(*part)


def _masked_outside(observed: ScorableValues, part: BlockPart, is_inside: Array) -> ScorableValues:
    """The observations, missing at the fields of other parts so that none is counted twice."""
    if is_inside.all():
        return observed
    is_kept = np.zeros((*observed.numbers.shape[:2], 1), bool)
    is_kept[np.ix_(*part)] = is_inside
    return observed._replace(numbers=np.where(is_kept, observed.numbers, np.float32("nan")))


def _as_values(kind: SourceKind, fields: Fields, is_needed: bool = False) -> ScorableValues | None:
    """The values as (fields, places), or None if they must be converted to categories instead.

    They are returned if they are deterministic values of one precision, or if `is_needed`.
    """
    precisions = [precision for _, precision in fields.by_storage()]
    is_value = kind.kind == "value"
    if not (is_needed or (is_value and len(precisions) == 1)):
        return None
    return ScorableValues(
        fields.values.reshape(len(fields.values), -1),
        StoragePrecision.coarsest(precisions),
        fields.units if is_value else None,
    )


def _rows_at(values: Array, rows: Array) -> Array:
    """values[rows], where `rows` is a table of times by leads.

    Regular runs and leads step evenly through the rows, and then a view will do without a copy.
    """
    first = rows[0, 0]
    time_step = rows[1, 0] - first if rows.shape[0] > 1 else 0
    lead_step = rows[0, 1] - first if rows.shape[1] > 1 else 0
    times, leads = np.indices(rows.shape)
    if (rows != first + time_step * times + lead_step * leads).any():
        return np.asarray(values[rows])
    row_stride, place_stride = values.strides
    strides = time_step * row_stride, lead_step * row_stride, place_stride
    return as_strided(values[first], (*rows.shape, values.shape[1]), strides, writeable=False)
