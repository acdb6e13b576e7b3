"""Draw a sample from arrays, in memory or lazy, and check it."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, capture_warnings
from firm_xr.checks._all_checks import findings_in
from firm_xr.checks._finding import Finding
from firm_xr.checks._sample import Sample
from firm_xr.checks._sample_selection import PlaceLattice, SampleSelection, draw_within
from firm_xr.checks._sampled_values import readable, side_of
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

_MOST_CASES, _MOST_ENTRIES = 2**19, 2**23
# Lazy fields are computed whole, or in chunks, however few of their places are wanted.
_MOST_LAZY_VALUES, _MOST_LAZY_CHUNKS = 2**24, 96
_MOST_SYSTEMS = 8
_SEQUENCE = re.compile(r"(?i)time|date|day|hour|month|year|^t$")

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
    named = {"fcst": fcst}
    if isinstance(fcst, xr.Dataset):
        named = {f"fcst[{name!r}]": array_in(fcst, name, "fcst") for name in variables_in(fcst)}
    found: list[Finding] = []
    with capture_warnings():  # scoring gives them
        for title, own in named.items():
            partner = matching_variable(obs, getattr(own, "name", None), "obs", len(named) == 1)
            for sample in _samples(as_forecast(own, kind, service), partner, service, title):
                found += findings_in(sample)
    return list(dict.fromkeys(found))


@dataclass(frozen=True)
class _TimeAxes:
    """The fields of an array. Each one's `record` is its flat position along the dims of time."""

    index: FieldIndex
    sizes: Mapping[Hashable, int]

    @classmethod
    def of(cls, array: xr.DataArray) -> _TimeAxes:
        """Without dates, the positions along whichever dim is most like time stand in for them."""
        leads = [dim for dim in array.dims if dim in LEAD.names]
        try:
            records = FieldTimes.of(array, TimeCoordinates.of(array).completed(array.dims))
            if set(records.sizes) - set(leads) and set(leads) <= set(records.sizes):
                return cls(records.index(None), records.sizes)
        except InputError:
            pass
        free = [
            d for d in array.dims if d not in (*leads, *STATION_DIMS) and not _is_planar(array, d)
        ]
        timing = TimeCoordinates.of(array)
        free.sort(
            key=lambda d: (
                d in (timing.valid, timing.run) or bool(_SEQUENCE.search(str(d))),
                array.sizes[d],
            )
        )
        sizes = {dim: array.sizes[dim] for dim in (*free[-1:], *leads)}
        record = np.arange(prod(sizes.values()))
        time, lead = np.divmod(record, max(1, prod(sizes[dim] for dim in leads)))
        axis = LeadAxis(str(leads[0]), "labels") if leads else None
        return cls(FieldIndex(time, lead, 0 * time, 0 * time, record, NO_CALENDAR, axis), sizes)

    def points(self, fields: FieldIndex) -> dict[Hashable, Array]:
        found = np.unravel_index(fields.record, tuple(self.sizes.values())) if self.sizes else ()
        return {dim: own[:, None] for dim, own in zip(self.sizes, found, strict=True)}


def _is_planar(array: xr.DataArray, dim: Hashable) -> bool:
    return any(axis_of(array, dim) in plane for plane in PLANES)


def _samples(forecast: Forecast, obs: Any, service: Service, title: str) -> Iterator[Sample]:
    """One for each entry of any dims that the observations lack, such as that of models."""
    cases = Cases({title: forecast}, obs, service)
    outline, (bound,) = cases.frame.cases, cases.forecasts
    if not outline.size:
        return
    ours = _TimeAxes.of(outline)
    operands = [cases.operands[position] for position in bound.positions]
    observed = cases.operands[cases.observed.positions[0]]
    spare = [dim for dim in outline.dims if dim not in (*ours.sizes, *observed.dims)]
    places = outline.isel(dict.fromkeys([*ours.sizes, *spare], 0), drop=True)
    theirs, observed, gaps = _observations(cases, ours, observed, places)
    times, lattice = theirs.index.by_valid_time(), PlaceLattice.of(places)

    def cost(draw: SampleSelection) -> float:
        rows = len(draw.wanted) + len(draw.observed_rows)
        entries = len(draw.wanted) * forecast._array.sizes.get(forecast._core, 1)
        shares = [rows * lattice.size / _MOST_CASES, entries * lattice.size / _MOST_ENTRIES]
        for operand, count in ((operands[0], entries), (observed, len(draw.observed_rows))):
            if operand.is_lazy:
                chunks = operand.data.npartitions * count * places.size / operand.data.size
                shares += [count * places.size / _MOST_LAZY_VALUES, chunks / _MOST_LAZY_CHUNKS]
        return max(shares)

    if (draw := draw_within(ours.index, times, cost)) is None:
        return
    fixed = dict.fromkeys(spare, 0) | lattice.points
    at, shape = (
        fixed | theirs.points(times[draw.observed_rows]),
        (len(draw.observed_rows), lattice.size),
    )
    options = InputOptions("the observations", "obs")
    block = readable(cases.obs, _gather(observed, at, shape), observed.clean)
    seen = side_of(cases.obs, cases.observed.reader, [block], service, options)
    for gap in gaps:
        seen = seen.without(~_gather(Operand(gap.values, gap.dims), at, shape))
    for entry in islice(np.ndindex(*(outline.sizes[dim] for dim in spare)), _MOST_SYSTEMS):
        chosen = dict(zip(spare, entry, strict=True))
        at = fixed | chosen | ours.points(ours.index[draw.wanted])
        shape = len(draw.wanted), lattice.size
        blocks = [readable(forecast, _gather(own, at, shape), own.clean) for own in operands]
        name = title + "".join(f" at {dim} {outline[dim].values[n]}" for dim, n in chosen.items())
        side = side_of(forecast, bound.reader, blocks, service, InputOptions(name))
        yield Sample(side.laid_out(draw.rows >= 0), seen, draw, lattice, service, cases.units)


def _observations(
    cases: Cases, ours: _TimeAxes, paired: Operand, places: xr.DataArray
) -> tuple[_TimeAxes, Operand, Sequence[xr.Variable]]:
    """Their times, their values and where they are found: at every time, if they have dates."""
    array, frame = cases.obs._array, cases.frame
    theirs = _TimeAxes.of(array)
    is_dated = NO_CALENDAR not in (ours.index.calendar, theirs.index.calendar)
    if not (is_dated and frame.by_valid_time and len(theirs.sizes) == 1):
        return ours, paired, [gap.found for gap in frame.gaps if gap.name == "obs"]
    (dim,) = theirs.sizes
    timed = [name for name, own in array.coords.items() if dim in own.dims]
    timing = TimeCoordinates.of(places)
    places = places.drop_vars([own for own in (timing.run, timing.lead, timing.valid) if own])
    frame = CaseFrame(
        array_without_data({"_time": array.sizes[dim], **places.sizes}, places.coords.to_dataset())
    )
    operand = frame.place(array.drop_vars(timed).rename({dim: "_time"}), "obs", clean=paired.clean)
    axes = replace(theirs, sizes={"_time": array.sizes[dim]})
    return axes, operand, [gap.found for gap in frame.gaps]


def _gather(operand: Operand, points: Points, shape: tuple[int, int]) -> Array:
    """The operand at some cases, as (fields, places, any entries)."""
    data = operand.data
    index = [
        own.values[tuple(points[dim] for dim in own.dims)]
        if isinstance(own, xr.Variable)
        else points[own]
        for own in operand.axes
    ]
    if operand.is_lazy:
        for n, own in enumerate(index):
            needed = np.unique(own)
            data, index[n] = data[(*[slice(None)] * n, needed)], np.searchsorted(needed, own)
        data = np.asarray(data.compute())
    block = np.asarray(data[tuple(index)])
    return np.broadcast_to(block, (*shape, *data.shape[len(index) :]))
