"""Plan a job's upscaling: from fields at points to fields for boxes, districts or discs.

A source is a forecast or the observations, and a field is its values at one valid time and lead.
`plan_upscaling` returns the transform for the job's `Upscaling` request. It shares its code with
the notebook functions `upscale` and `neighbourhood`, so that both give the same numbers.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import prod

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions import FieldIndex, Places, is_ranked, latitude_longitude, unit_vectors
from firm_xr.kernels import Array, as_float64
from firm_xr.matching import CaseFrame
from firm_xr.options import Advice
from firm_xr.transforms._fields import (
    Fields,
    FieldSchema,
    PlannedTransform,
    Transform,
)
from firm_xr.transforms._preprocessing_settings import Preprocessing, Upscaling
from firm_xr.transforms.space._area_statistic import AreaStatistic, check_kind_for_members
from firm_xr.transforms.space._disc_members import MemberSampler
from firm_xr.transforms.space._neighbourhood import Neighbourhoods, discs_on
from firm_xr.transforms.space._sampling import Sampler, plan_sampling, refuse_dims_beyond_grid
from firm_xr.transforms.space._upscale import box_members, district_members, upscale

# The dim along which boxes of several sizes are listed.
BOX = "cell"


@dataclass(frozen=True)
class AreaAggregation(Transform):
    """The transform that makes one value for each box or district from those of its points."""

    # The flat position of each point of each area, as arrays (areas, points), one for each size of
    # area. -1 is a point beyond the grid.
    area_points: tuple[Array, ...]
    # The weight of each point, and last that of a point beyond the grid.
    point_weights: Array
    summary: AreaStatistic
    # The areas, as the places of the new fields.
    places: Places

    def apply(self, wanted: FieldIndex, inputs: Iterator[Fields]) -> Fields:
        (fields,) = inputs
        values = np.empty((*fields.values.shape[:2], self.places.size))
        for row, out in zip(fields.values, values, strict=True):
            padded = np.append(as_float64(row), np.full((len(row), 1), np.nan), axis=1)
            parts = [
                self.summary(padded[:, points], self.point_weights[points])
                for points in self.area_points
            ]
            out[:] = np.concatenate(parts, axis=1)
        return replace(fields, values=values, places=self.places)

    def cut_off(self) -> Array:
        """Whether each area lies so far beyond the grid's edge that it never has a value."""
        parts = []
        for points in self.area_points:
            is_beyond = points < 0
            at_best = self.summary(np.where(is_beyond, np.nan, 1), self.point_weights[points])
            parts.append(is_beyond.any(axis=1) & np.isnan(at_best))
        return np.concatenate(parts)


def plan_boxed_grid(schema: FieldSchema, preprocessing: Preprocessing) -> PlannedTransform:
    """Plan the move of a source to the grid that the boxes are laid on.

    Boxes are counted from a grid's first point, so the forecasts and the observations must first
    have the same order and extent. Returns None if this source needs no move.
    """
    grid = preprocessing.upscaling and preprocessing.upscaling.grid
    if not grid or schema.places.is_stations or schema.places.digest == grid.digest:
        return None
    transform = plan_sampling(schema, grid, "nearest", schema.options.title.capitalize())
    return transform, replace(schema, places=grid)


def plan_upscaling(schema: FieldSchema, preprocessing: Preprocessing) -> PlannedTransform:
    """Plan the job's boxes, districts or neighbourhoods for one source.

    Returns the transform and a description of the fields that it makes, or None if the job has
    none. Members are left to `plan_members`, which knows the scored places.
    """
    request = preprocessing.upscaling
    if request is None or not request.applies_to(schema):
        return None
    _check_source(schema, request)
    if request.as_members:
        return None
    places = schema.places
    transform: Transform
    if request.radius is not None:
        transform = Neighbourhoods.on(places.outline, request.radius, request.summary)
        extent = _within(request.radius)
    else:
        lay_out = _boxes if request.districts is None else _districts
        area_points, places, extent = lay_out(places, request)
        if request.point_weights is None:
            point_weights = np.ones(schema.places.size)
        else:
            point_weights = np.nan_to_num(request.point_weights)
        point_weights = np.append(point_weights, point_weights.mean())
        transform = AreaAggregation(tuple(area_points), point_weights, request.summary, places)
    history = (*schema.history, f"{request.summary} {extent}")
    return transform, replace(schema, places=places, history=history)


def plan_members(
    schema: FieldSchema, preprocessing: Preprocessing, sampler: Sampler
) -> tuple[MemberSampler, str] | None:
    """Plan the discs of only the points that `sampler` would read, if they are to be members.

    Returns the transform to use in its place, and a description.
    """
    request = preprocessing.upscaling
    if request is None or not request.as_members or not request.applies_to(schema):
        return None
    geometry = discs_on(schema.places.outline, request.radius)
    transform = MemberSampler.of(
        sampler, geometry, request.summary.min_coverage, schema.template.size
    )
    return transform, f"the points {_within(request.radius)} as up to {transform.count:,} members"


def _within(radius: object) -> str:
    return f"within {radius}" if str(radius)[-1].isalpha() else f"within {radius} points"


def _check_source(schema: FieldSchema, request: Upscaling) -> None:
    title = schema.options.title.capitalize()
    check_kind = check_kind_for_members if request.as_members else request.summary.check_kind
    check_kind(schema.kind, title)
    if schema.kind == "category" and not is_ranked(schema.template):
        raise InputError(
            f"{title} holds categories that have no order to upscale by. Number them 0 to N."
        )
    if request.districts is None and len(schema.places.dims) < 2:
        message = (
            f"Boxes and neighbourhoods need a grid, but {schema.options.title} has "
            f"{schema.places.describe()}."
        )
        if request.only is not None:
            raise InputError(message)
        side = "forecasts" if schema.options.role == "obs" else "observations"
        advice = Advice("upscale", "only", side)
        raise InputError(
            f"{message} If those already speak of an area, upscale only the {side}, with "
            f"{advice.command_line}.",
            advice=[advice],
        )
    if request.radius is not None:
        refuse_dims_beyond_grid(schema)


def cut_off_among(
    target: Places, schema: FieldSchema, preprocessing: Preprocessing, interpolation: str
) -> Array:
    """A mask of the scored places whose box or disc reaches too far beyond the source's grid."""
    request = preprocessing.upscaling
    if request and request.as_members and request.summary.min_coverage:
        # A disc is cut off for members just where it is for its maximum.
        preprocessing = replace(preprocessing, upscaling=replace(request, as_members=False))
    planned = plan_upscaling(schema, preprocessing)
    if planned is None:
        return np.zeros(target.size, bool)
    transform, schema = planned
    assert isinstance(transform, AreaAggregation | Neighbourhoods)
    # Sample a 0/1 field of the cut-off areas at the scored places, as real values would be.
    index = schema.index[:1]
    is_cut_off = transform.cut_off().astype(float)[None, None]
    no_error = np.zeros(1)
    marks = Fields(
        is_cut_off,
        index,
        schema.places,
        units=None,
        relative_error=no_error,
        absolute_error=no_error,
    )
    taken = plan_sampling(schema, target, interpolation, schema.options.title).apply(
        index, iter([marks])
    )
    return taken.values.ravel() > 0


def _boxes(grid: Places, request: Upscaling) -> tuple[list[Array], Places, str]:
    """The boxes' `AreaAggregation.area_points`, the boxes as places, and a description."""
    numbers = grid.numbered
    if (size := request.size) is not None:
        boxes = upscale(numbers, size)
        sizes = {str(dim): n for dim, n in boxes.sizes.items()}
        places = Places.of(sizes, boxes.coords.to_dataset(), None)
        return [box_members(numbers, size)], places, f"over boxes of {size} × {size} points"
    # Boxes of several sizes form no grid, and so are listed along one dim.
    area_points = [box_members(numbers, size) for size in request.sizes]
    counts = [len(points) for points in area_points]
    coords = {"size": (BOX, np.repeat(request.sizes, counts))}
    if request.point_weights is not None:
        point_weights = np.nan_to_num(request.point_weights)
        coords["area"] = (
            BOX,
            np.concatenate([point_weights[points].mean(axis=1) for points in area_points]),
        )
    return area_points, Places.of({BOX: sum(counts)}, xr.Dataset(coords=coords), None), "over boxes"


def _districts(places: Places, request: Upscaling) -> tuple[list[Array], Places, str]:
    """As `_boxes`, for the districts."""
    assert request.districts is not None
    numbers = places.numbered
    grouping, area_points = district_members(numbers, request.districts(places), CaseFrame(numbers))
    if numbers.size != prod(numbers.sizes[dim] for dim in grouping.operand.dims):
        raise InputError(
            f"The districts lie along {grouping.operand.dims}, and must lie along all of "
            f"{numbers.dims}."
        )
    flat = numbers.transpose(*grouping.operand.dims, ...).values.ravel()
    area_points = [flat[points] for points in area_points]
    coords = grouping.coords
    if places.is_grid or places.positions is not None:  # for maps
        latitude, longitude = _centres(places, area_points)
        coords = coords.assign_coords(
            latitude=(grouping.dim, latitude), longitude=(grouping.dim, longitude)
        )
    districts = Places.of({str(grouping.dim): grouping.size}, coords, str(grouping.dim))
    return [points[None] for points in area_points], districts, f"over each {grouping.dim}"


def _centres(places: Places, area_points: list[Array]) -> tuple[Array, Array]:
    """The latitude and longitude of the middle of each district's points; NaN if it has none."""
    north, east = xr.broadcast(*latitude_longitude(places.outline))
    vectors = unit_vectors(north.transpose(*places.dims), east.transpose(*places.dims)).reshape(
        -1, 3
    )
    sums = np.full((len(area_points), 3), np.nan)
    for n, points in enumerate(area_points):
        if len(points):
            sums[n] = np.nansum(vectors[points], axis=0)
    x, y, z = sums.T
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))
