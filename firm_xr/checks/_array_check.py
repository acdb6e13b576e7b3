"""The public `check`: sample arrays, in memory or lazy, and look for faults in the sample.

The arrays are matched into cases just as for scoring. Then a few fields (the values for one time
and lead) are read at a lattice of places, to make the `Sample` that the checks take.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, capture_warnings
from firm_xr.checks._all_checks import findings_in
from firm_xr.checks._finding import Finding, distinct_findings
from firm_xr.checks._sample import Sample
from firm_xr.checks._sample_selection import PlaceLattice, SampleSelection, select_within_budget
from firm_xr.checks._sampled_values import clean_for_checks, one_value_per_case
from firm_xr.conventions import (
    LEAD,
    NO_CALENDAR,
    PLANES,
    STATION_DIMS,
    FieldIndex,
    FieldTimes,
    InputOptions,
    LeadAxis,
    TimeCoordinates,
    array_in,
    array_without_data,
    axis_of,
    matching_variable,
    variables_in,
)
from firm_xr.forecasts import Forecast, Observations, as_forecast
from firm_xr.kernels import Array
from firm_xr.matching import CaseFrame, Operand
from firm_xr.scoring import AnyForecast, Cases, check_service
from firm_xr.service import Service

_MOST_CASES = 2**19
# An entry is one member, quantile or probability of one case.
_MOST_ENTRIES = 2**23
# Lazy fields are computed whole, or in chunks, however few of their places are wanted.
_MOST_LAZY_VALUES = 2**24
_MOST_LAZY_CHUNKS = 96
_MOST_SYSTEMS = 8
_TIME_LIKE_NAME = re.compile(r"(?i)time|date|day|hour|month|year|^t$")

# Positions along each dim, which broadcast together to (fields, places).
Points = Mapping[Hashable, Any]


def check(
    fcst: AnyForecast, obs: Observations | xr.Dataset, service: Service, *, kind: str | None = None
) -> list[Finding]:
    """Look for faults that no metadata shows. The list is empty for a sound pair.

    It finds observations that are out in time, wrong units, running totals, places that are
    mirrored or permuted, thresholds far from the data, stuck gauges and codes for missing values.
    Each finding has a `kind`, its `evidence` and `advice`. The arguments are those of `score`.

    Only a bounded sample is read, so lazy input is computed in part. A small sample shows little,
    and gives no finding.

    >>> rain = xr.DataArray(np.random.default_rng(0).gamma(0.5, 8, 300), dims="time")
    >>> service = fx.Service([5, 20], [1, 4], 0.75)
    >>> check(1.2 * rain, rain, service)
    []
    >>> [finding.kind for finding in check(1.2 * rain, 10 * rain, service)]
    ['units']
    """
    check_service(service)
    forecasts = {"fcst": fcst}
    if isinstance(fcst, xr.Dataset):
        forecasts = {f"fcst[{name!r}]": array_in(fcst, name, "fcst") for name in variables_in(fcst)}
    findings: list[Finding] = []
    with capture_warnings():  # scoring issues the same Python warnings
        for title, forecast in forecasts.items():
            variable = getattr(forecast, "name", None)
            partner = matching_variable(obs, variable, "obs", len(forecasts) == 1)
            for sample in _samples(as_forecast(forecast, kind, service), partner, service, title):
                findings += findings_in(sample)
    return distinct_findings(findings)


@dataclass(frozen=True)
class _TimeAxes:
    """An array's dims of time and lead, and an index of the fields along them."""

    # Each field's `record` is its flat position along those dims.
    index: FieldIndex
    sizes: Mapping[Hashable, int]

    @classmethod
    def of(cls, array: xr.DataArray) -> _TimeAxes:
        lead_dims = [dim for dim in array.dims if dim in LEAD.names]
        try:
            times = FieldTimes.of(array, TimeCoordinates.of(array).completed(array.dims))
            has_time_dim = bool(set(times.sizes) - set(lead_dims))
            if has_time_dim and set(lead_dims) <= set(times.sizes):
                return cls(times.index(None), times.sizes)
        except InputError:
            pass
        return cls._without_dates(array, lead_dims)

    @classmethod
    def _without_dates(cls, array: xr.DataArray, lead_dims: Sequence[Hashable]) -> _TimeAxes:
        """Let the positions along whichever dim is most like time stand in for dates."""
        coordinates = TimeCoordinates.of(array)

        def likeness_to_time(dim: Hashable) -> tuple[bool, int]:
            is_time = dim in (coordinates.valid, coordinates.run)
            return is_time or bool(_TIME_LIKE_NAME.search(str(dim))), array.sizes[dim]

        candidates = [
            dim
            for dim in array.dims
            if dim not in (*lead_dims, *STATION_DIMS) and not _is_horizontal(array, dim)
        ]
        time_dims = sorted(candidates, key=likeness_to_time)[-1:]  # there may be none
        sizes = {dim: array.sizes[dim] for dim in (*time_dims, *lead_dims)}
        record = np.arange(prod(sizes.values()))
        time, lead = np.divmod(record, max(1, prod(sizes[dim] for dim in lead_dims)))
        index = FieldIndex(
            valid=time,
            lead=lead,
            period=np.zeros_like(time),
            group=np.zeros_like(time),
            record=record,
            calendar=NO_CALENDAR,
            lead_axis=LeadAxis(str(lead_dims[0]), "labels") if lead_dims else None,
        )
        return cls(index, sizes)

    def points(self, fields: FieldIndex) -> dict[Hashable, Array]:
        """The positions of some fields along each dim, as columns."""
        if not self.sizes:
            return {}
        positions = np.unravel_index(fields.record, tuple(self.sizes.values()))
        return {dim: along[:, None] for dim, along in zip(self.sizes, positions, strict=True)}


def _is_horizontal(array: xr.DataArray, dim: Hashable) -> bool:
    return any(axis_of(array, dim) in plane for plane in PLANES)


def _samples(forecast: Forecast, obs: Any, service: Service, title: str) -> Iterator[Sample]:
    """Yield a sample for each position along the dims that obs lacks, such as `model`."""
    cases = Cases({title: forecast}, obs, service)
    outline = cases.frame.cases
    (bound,) = cases.forecasts
    if not outline.size:
        return
    fcst_axes = _TimeAxes.of(outline)
    fcst_operands = [cases.operands[position] for position in bound.positions]
    paired_obs = cases.operands[cases.observed.positions[0]]
    system_dims = [dim for dim in outline.dims if dim not in (*fcst_axes.sizes, *paired_obs.dims)]
    places = outline.isel(dict.fromkeys([*fcst_axes.sizes, *system_dims], 0), drop=True)
    obs_axes, obs_operand, found_masks = _observations(cases, fcst_axes, paired_obs, places)
    obs_fields = obs_axes.index.by_valid_time()
    lattice = PlaceLattice.of(places)

    cost = partial(_share_of_limits, forecast, fcst_operands[0], obs_operand, lattice)
    selection = select_within_budget(fcst_axes.index, obs_fields, cost)
    if selection is None:
        return

    place_points = dict.fromkeys(system_dims, 0) | lattice.points
    points = place_points | obs_axes.points(obs_fields[selection.observed_rows])
    shape = len(selection.observed_rows), lattice.size
    block = clean_for_checks(cases.obs, _gather(obs_operand, points, shape), obs_operand.clean)
    options = InputOptions("the observations", "obs")
    observed = one_value_per_case(cases.obs, cases.observed.reader, [block], service, options)
    for is_found in found_masks:
        observed = observed.masked(~_gather(Operand(is_found.values, is_found.dims), points, shape))

    field_points = fcst_axes.points(fcst_axes.index[selection.forecast_rows])
    shape = len(selection.forecast_rows), lattice.size
    systems = np.ndindex(*(outline.sizes[dim] for dim in system_dims))
    for system in islice(systems, _MOST_SYSTEMS):
        system_points = dict(zip(system_dims, system, strict=True))
        points = place_points | system_points | field_points
        blocks = [
            clean_for_checks(forecast, _gather(operand, points, shape), operand.clean)
            for operand in fcst_operands
        ]
        name = title
        for dim, position in system_points.items():
            name += f" at {dim} {outline[dim].values[position]}"
        fcst = one_value_per_case(forecast, bound.reader, blocks, service, InputOptions(name))
        fcst = fcst.by_run_and_lead(selection.rows >= 0)
        yield Sample(fcst, observed, selection, lattice, service, cases.units)


def _share_of_limits(
    forecast: Forecast,
    fcst_operand: Operand,
    obs_operand: Operand,
    lattice: PlaceLattice,
    selection: SampleSelection,
) -> float:
    """The cost of a selection: the largest share that it takes of any limit on a sample's size."""
    fcst_fields = len(selection.forecast_rows)
    obs_fields = len(selection.observed_rows)
    entries_per_place = fcst_fields * forecast._array.sizes.get(forecast._core, 1)
    shares = [
        (fcst_fields + obs_fields) * lattice.size / _MOST_CASES,
        entries_per_place * lattice.size / _MOST_ENTRIES,
    ]
    for operand, per_place in ((fcst_operand, entries_per_place), (obs_operand, obs_fields)):
        if operand.is_lazy:
            values = per_place * lattice.outline.size
            chunks = operand.data.npartitions * values / operand.data.size
            shares += [values / _MOST_LAZY_VALUES, chunks / _MOST_LAZY_CHUNKS]
    return max(shares)


def _observations(
    cases: Cases, fcst_axes: _TimeAxes, paired: Operand, places: xr.DataArray
) -> tuple[_TimeAxes, Operand, Sequence[xr.Variable]]:
    """The observations' times, their values, and masks of the labels at which they were found.

    Dated observations keep all their times, so that shifts can be tried. Others are taken as
    scoring has `paired` them with the forecast.
    """
    array = cases.obs._array
    obs_axes = _TimeAxes.of(array)
    is_dated = NO_CALENDAR not in (fcst_axes.index.calendar, obs_axes.index.calendar)
    if not (is_dated and cases.frame.by_valid_time and len(obs_axes.sizes) == 1):
        return fcst_axes, paired, [gap.found for gap in cases.frame.gaps if gap.name == "obs"]
    # Match only the places, by hiding the times of both sides.
    (time_dim,) = obs_axes.sizes
    time_sizes: dict[Hashable, int] = {"_time": array.sizes[time_dim]}
    along_time = [name for name, coordinate in array.coords.items() if time_dim in coordinate.dims]
    undated = array.drop_vars(along_time).rename({time_dim: "_time"})
    times = TimeCoordinates.of(places)
    places = places.drop_vars([name for name in (times.run, times.lead, times.valid) if name])
    frame = CaseFrame(
        array_without_data({**time_sizes, **places.sizes}, places.coords.to_dataset())
    )
    operand = frame.place(undated, "obs", clean=paired.clean)
    return replace(obs_axes, sizes=time_sizes), operand, [gap.found for gap in frame.gaps]


def _gather(operand: Operand, points: Points, shape: tuple[int, int]) -> Array:
    """Read an array that is matched to the cases at points, as (fields, places, any entries)."""
    index = []
    for axis in operand.axes:
        if isinstance(axis, xr.Variable):  # a look-up from cases to positions along the axis
            index.append(axis.values[tuple(points[dim] for dim in axis.dims)])
        else:
            index.append(points[axis])
    data = operand.data
    if operand.is_lazy:
        # Dask takes an array of positions for only one axis at a time.
        for axis_number, positions in enumerate(index):
            needed = np.unique(positions)
            earlier_axes = (slice(None),) * axis_number
            data = data[(*earlier_axes, needed)]
            index[axis_number] = np.searchsorted(needed, positions)
        data = np.asarray(data.compute())
    block = np.asarray(data[tuple(index)])
    return np.broadcast_to(block, (*shape, *data.shape[len(index) :]))
