"""Take a source's fields from its own places to the places that are scored.

A source is a forecast or the observations, and a field is its values at one valid time and lead.
This is the last transform of every source in a job. Stations are matched with stations, a grid is
interpolated to stations, and other places are paired by their labels as in a notebook.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from firm_xr._errors import InputError, capture_warnings
from firm_xr.conventions import (
    FieldIndex,
    InputOptions,
    Places,
    grid_dims,
    grid_of,
    heights_of,
    is_categorical,
    latitude_longitude,
)
from firm_xr.kernels import Array
from firm_xr.matching import CaseFrame, grid_difference, match_stations, warn_if_one_is_unnamed
from firm_xr.options import Advice
from firm_xr.transforms._fields import Fields, FieldSchema, Transform
from firm_xr.transforms.space._stencils import interpolate, stencil


@dataclass(frozen=True)
class Sampler(Transform):
    """The transform that picks or interpolates a value for each of the scored places, `target`."""

    target: Places
    # The indices of the scored places that the source covers, or None for all. The rest are NaN.
    to: Array | None = None
    # For each covered place, the indices of the source's places to read, as (places, neighbours),
    # and their weights. If `points` is None, the values are passed on unchanged.
    points: Array | None = None
    weights: Array | None = None
    # The scored dims that the source lacks, along which its values are broadcast.
    lacks: frozenset[str] = frozenset()

    def apply(self, wanted: FieldIndex, inputs: Iterator[Fields]) -> Fields:
        (fields,) = inputs
        values = fields.values
        if self.points is not None:
            values = interpolate(values, self.points, self.weights)
        if self.to is not None:
            found = values
            values = np.full((*found.shape[:2], self.target.size), np.nan, found.dtype)
            values[..., self.to] = found
        return replace(fields, values=values, places=self.target)


def plan_sampling(schema: FieldSchema, target: Places, method: str, title: str) -> Sampler:
    """Work out the `Sampler` for a source. `method` is for a grid that goes to stations."""
    source = schema.places
    if source.digest == target.digest:
        return Sampler(target)
    if target.is_stations and source.is_grid:
        is_category = schema.options.kind == "category" or is_categorical(schema.template)
        return _from_grid(
            target, source, "nearest" if is_category else method, title, schema.options
        )
    lacks: frozenset[str] = frozenset()
    if target.is_stations and source.is_stations:
        index = match_stations(target, source, title)
    elif target.size == source.size == 1:
        warn_if_one_is_unnamed(target, source, title)
        return Sampler(target)
    elif target.size > 1 and not source.sizes and (target.is_stations or target.is_grid):
        station, kind = Advice("obs", "station", "filename"), Advice("forecast", "kind", "ensemble")
        raise InputError(
            f"{title} is one series with no station id, but the places are {target.describe()}. "
            f"If those are really the members of an ensemble, give {kind.command_line}. Otherwise "
            "add a station column, or if each CSV file is named after its station, give "
            f"{station.command_line}.",
            advice=[kind, station],
        )
    else:
        index, lacks = _by_labels(target, source, title, schema.options)
    if np.array_equal(index, np.arange(source.size)):
        return Sampler(target)
    found = np.flatnonzero(index >= 0)
    return Sampler(
        target, None if len(found) == target.size else found, index[found, None], None, lacks
    )


def _from_grid(
    target: Places, grid: Places, method: str, title: str, options: InputOptions
) -> Sampler:
    if target.positions is None:
        advice = Advice("obs", "stations")
        raise InputError(
            f"{title} is a grid, but the stations have no latitude and longitude. Add them, or "
            f"give a table of them with {advice}.",
            advice=[advice],
        )
    found = stencil(grid.outline, *target.positions, method)
    _refuse_other_dims(grid, found.dims, title, options)
    flat = grid.numbered.transpose(..., *found.dims).values.ravel()
    on = np.flatnonzero(found.is_on_grid)
    return Sampler(target, on, flat[found.points[on]], found.weights[on])


def _by_labels(
    target: Places, source: Places, title: str, options: InputOptions
) -> tuple[Array, frozenset[str]]:
    """For each scored place, the source's place or -1; and the scored dims that it lacks."""
    are_grids = target.is_grid and source.is_grid
    frame = CaseFrame(target.outline, suggests_remedy=not are_grids)
    numbers = source.numbered
    try:
        numbers = numbers.squeeze(
            [d for d in frame.foreign_dims(numbers) if source.sizes[str(d)] == 1], drop=True
        )
        if difference := grid_difference(target.coords.variables, source.coords.variables):
            raise InputError(difference)
        with capture_warnings():  # `CaseAccount` reports the missing places
            operand = frame.place(numbers, title, observed=True)
    except InputError as error:
        if not are_grids:
            raise
        advice = Advice("regrid", "method")
        raise InputError(
            f"{title} is on a different grid. {error} Choose how to regrid with {advice.flag} "
            f"({advice.job_key} under [regrid]): conservative for amounts such as rain, or "
            "bilinear, nearest, max or min.",
            advice=[advice],
        ) from None
    if extra := [dim for dim in frame.sizes if dim not in target.sizes]:
        raise InputError(
            f"{title} has the dims {extra}, which the forecast lacks. "
            f"{source.how_to_select(extra, options)}",
            advice=[options.advise("select")],
        )
    index = operand.read(dict.fromkeys(target.dims, slice(None)), target.dims)
    for gap in frame.gaps:
        index = np.where(gap.found.set_dims(target.sizes).values, index, -1)
    lacks = frozenset(d for d, n in target.sizes.items() if n > 1 and d not in operand.dims)
    return np.broadcast_to(index, target.outline.shape).ravel(), lacks


def heights_at(target: Places, observed: Places | None) -> Array | None:
    """The places' heights in metres: the observations' there, or else their own, or None."""
    heights = None if observed is None else heights_of(observed.outline)
    if observed is None or heights is None or target.is_stations != observed.is_stations:
        return heights_of(target.outline)
    if target.digest == observed.digest:
        return heights
    if target.is_stations:
        with capture_warnings():  # the observations' own sampling gives them
            index = match_stations(target, observed, "The observations")
    else:
        north, east = (
            c.variable.set_dims(target.sizes).values.ravel()
            for c in latitude_longitude(target.coords)
        )
        found = stencil(observed.outline, north, east, "nearest")
        flat = observed.numbered.transpose(..., *found.dims).values.ravel()
        index = np.where(found.is_on_grid, flat[found.points[:, 0]], -1)
    return np.where(index >= 0, heights[index], np.nan)


def refuse_dims_beyond_grid(schema: FieldSchema) -> None:
    """Refuse a grid that has another dim, such as height."""
    places, title = schema.places, schema.options.title.capitalize()
    mapped = grid_of(places.coords, title).dims if places.is_grid else grid_dims(places.outline)
    _refuse_other_dims(places, mapped, title, schema.options)


def _refuse_other_dims(
    grid: Places, mapped: Sequence[Hashable], title: str, options: InputOptions
) -> None:
    if others := [dim for dim, size in grid.sizes.items() if dim not in mapped and size > 1]:
        raise InputError(
            f"{title} has the dims {others} beside its grid. {grid.how_to_select(others, options)}",
            advice=[options.advise("select")],
        )
