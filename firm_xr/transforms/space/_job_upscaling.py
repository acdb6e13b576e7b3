"""A job's boxes, districts and neighbourhoods."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import prod

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions import FieldIndex, Places, is_ranked, on_globe, on_sphere
from firm_xr.kernels import Array, as_float64
from firm_xr.matching import CaseFrame
from firm_xr.transforms._fields import (
    Fields,
    FieldSchema,
    PlannedTransform,
    Transform,
)
from firm_xr.transforms._preprocessing import Preprocessing, Upscaling
from firm_xr.transforms.space._area_statistic import AreaStatistic
from firm_xr.transforms.space._neighbourhood import Neighbourhoods
from firm_xr.transforms.space._sampling import check_only_a_map, sampler
from firm_xr.transforms.space._upscale import box_members, district_members, upscale

BOX = "cell"


@dataclass(frozen=True)
class AreaAggregation(Transform):
    """Each of `members` is the points of some areas, one row for each; -1 is beyond the grid."""

    members: tuple[Array, ...]
    areas: Array
    summary: AreaStatistic
    places: Places

    def apply(self, wanted: FieldIndex, terms: Iterator[Fields]) -> Fields:
        (fields,) = terms
        values = np.empty((*fields.values.shape[:2], self.places.size))
        for row, out in zip(fields.values, values, strict=True):
            padded = np.append(as_float64(row), np.full((len(row), 1), np.nan), axis=1)
            out[:] = np.concatenate(
                [self.summary(padded[:, own], self.areas[own]) for own in self.members], axis=1
            )
        return replace(fields, values=values, places=self.places)

    def cut_off(self) -> Array:
        """Which lie so far beyond the grid's edge that they never have a value."""
        return np.concatenate(
            [
                (own < 0).any(axis=1)
                & np.isnan(self.summary(np.where(own < 0, np.nan, 1), self.areas[own]))
                for own in self.members
            ]
        )


def onto_boxed_grid(schema: FieldSchema, preprocessing: Preprocessing) -> PlannedTransform:
    """Boxes start at the first point, so both sides must have one order and extent first."""
    grid = preprocessing.upscaling and preprocessing.upscaling.grid
    if not grid or schema.places.is_stations or schema.places.digest == grid.digest:
        return None
    return sampler(schema, grid, "nearest", schema.options.title.capitalize()), replace(
        schema, places=grid
    )


def upscaling(schema: FieldSchema, preprocessing: Preprocessing) -> PlannedTransform:
    if (asked := preprocessing.upscaling) is None or not asked.serves(schema):
        return None
    places, title, summary = schema.places, schema.options.title.capitalize(), asked.summary
    summary.check_kind(schema.kind, title)
    if schema.kind == "category" and not is_ranked(schema.template):
        raise InputError(
            f"{title} holds categories that have no order to upscale by. Number them 0 to N."
        )
    if asked.districts is None and len(places.dims) < 2:
        only = " If the forecast already speaks of an area, upscale only the observations."
        raise InputError(
            f"Boxes and neighbourhoods need a grid, but {schema.options.title} has "
            f"{places.describe()}.{only * (schema.options.role != 'obs')}"
        )
    transform: Transform
    if asked.radius is not None:
        check_only_a_map(schema)
        transform = Neighbourhoods.on(places.outline, asked.radius, summary)
        words = f"within {asked.radius}{' points' * (not str(asked.radius)[-1].isalpha())}"
    else:
        members, places, words = (_boxes if asked.districts is None else _districts)(places, asked)
        areas = np.ones(schema.places.size) if asked.areas is None else np.nan_to_num(asked.areas)
        transform = AreaAggregation(tuple(members), np.append(areas, areas.mean()), summary, places)
    history = (*schema.history, f"{summary} {words}")
    return transform, replace(schema, places=places, history=history)


def cut_off_among(
    target: Places, schema: FieldSchema, preprocessing: Preprocessing, interpolation: str
) -> Array:
    """Which of the scored places take an area that the edge of the source's grid cuts off."""
    if (step := upscaling(schema, preprocessing)) is None:
        return np.zeros(target.size, bool)
    areas, schema = step
    assert isinstance(areas, AreaAggregation | Neighbourhoods)
    index, errors = schema.index[:1], np.zeros((2, 1))
    marks = Fields(1.0 * areas.cut_off()[None, None], index, schema.places, None, *errors)
    taken = sampler(schema, target, interpolation, schema.options.title).apply(index, iter([marks]))
    return taken.values.ravel() > 0


def _boxes(grid: Places, asked: Upscaling) -> tuple[list[Array], Places, str]:
    numbers = grid.numbered
    if asked.size is not None:
        boxes = upscale(numbers, asked.size)
        places = Places.of(
            {str(dim): n for dim, n in boxes.sizes.items()}, boxes.coords.to_dataset(), None
        )
        return (
            [box_members(numbers, asked.size)],
            places,
            f"over boxes of {asked.size} × {asked.size} points",
        )
    members = [box_members(numbers, size) for size in asked.sizes]
    coords = {"size": (BOX, np.repeat(asked.sizes, [*map(len, members)]))}
    if asked.areas is not None:
        coords["area"] = (
            BOX,
            np.concatenate([np.nan_to_num(asked.areas)[own].mean(axis=1) for own in members]),
        )
    return (
        members,
        Places.of({BOX: sum(map(len, members))}, xr.Dataset(coords=coords), None),
        "over boxes",
    )


def _districts(places: Places, asked: Upscaling) -> tuple[list[Array], Places, str]:
    assert asked.districts is not None
    numbers = places.numbered
    grouping, members = district_members(numbers, asked.districts(places), CaseFrame(numbers))
    if numbers.size != prod(numbers.sizes[dim] for dim in grouping.operand.dims):
        raise InputError(
            f"The districts lie along {grouping.operand.dims}, and must lie along all of "
            f"{numbers.dims}."
        )
    flat = numbers.transpose(*grouping.operand.dims, ...).values.ravel()
    coords = grouping.coords
    if places.is_grid or places.positions is not None:  # for maps
        points = on_sphere(
            *(own.transpose(*places.dims) for own in xr.broadcast(*on_globe(places.outline)))
        ).reshape(-1, 3)
        x, y, z = np.array(
            [np.nansum(points[flat[own]], axis=0) if len(own) else [np.nan] * 3 for own in members]
        ).T
        centres = {"latitude": np.arctan2(z, np.hypot(x, y)), "longitude": np.arctan2(y, x)}
        coords = coords.assign_coords(
            {name: (grouping.dim, np.degrees(own)) for name, own in centres.items()}
        )
    districts = Places.of({str(grouping.dim): grouping.size}, coords, str(grouping.dim))
    return [flat[own][None] for own in members], districts, f"over each {grouping.dim}"
