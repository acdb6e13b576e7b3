"""Take a file's places to the places that are scored."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from dask.base import tokenize

from firm_xr._errors import InputError, MissingLabelsWarning
from firm_xr.conventions import PLANES, Places, axis_of, try_conversion, units_of
from firm_xr.kernels import Array
from firm_xr.matching import Frame, match_stations
from firm_xr.transforms._geometry import interpolate, stencil

_REGRID = (
    "Put both on one grid first, for example with xESMF (conservative for rain) or `cdo remapcon`, "
    "or score against stations."
)


@dataclass(frozen=True)
class Sampler:
    """The scored places `to` take `points` of a flattened field. None is for all, in order."""

    to: Array | None = None
    points: Array | None = None
    weights: Array | None = None
    # The scored dims along which the same points are repeated.
    lacks: frozenset[str] = frozenset()

    def __call__(self, values: Array) -> Array:
        if self.points is None:
            return values
        return interpolate(
            values, self.points, np.ones(()) if self.weights is None else self.weights
        )

    @property
    def is_interpolating(self) -> bool:
        return self.points is not None and self.points.shape[1] > 1

    @cached_property
    def digest(self) -> str:
        return str(tokenize(self.to, self.points, self.weights))

    @property
    def target(self) -> Array | slice:
        return slice(None) if self.to is None else self.to


def sampler(target: Places, own: Places, method: str, title: str) -> Sampler:
    if own.digest == target.digest:
        return Sampler()
    if target.is_stations and own.is_grid:
        return _from_grid(target, own, method, title)
    lacks: frozenset[str] = frozenset()
    if target.is_stations and own.is_stations:
        index = match_stations(target, own, title)
    elif target.size == own.size == 1:
        return Sampler()
    elif target.size > 1 and not own.sizes and (target.is_stations or target.is_grid):
        raise InputError(
            f"{title} is one series with no station id, but the places are {target.describe()}. "
            "Add a station column, or if each CSV file is named after its station, give "
            "--obs-station filename. If the forecast's dim holds members, give --kind ensemble."
        )
    else:
        index, lacks = _by_labels(target, own, title)
    if np.array_equal(index, np.arange(own.size)):
        return Sampler()
    found = np.flatnonzero(index >= 0)
    return Sampler(None if len(found) == target.size else found, index[found, None], None, lacks)


def _from_grid(target: Places, grid: Places, method: str, title: str) -> Sampler:
    if target.positions is None:
        raise InputError(
            f"{title} is a grid, but the stations have no latitude and longitude. Add them, or "
            "give a table of them with --stations (job key 'stations')."
        )
    found = stencil(grid.outline, *target.positions, method)
    if others := [dim for dim, size in grid.sizes.items() if dim not in found.dims and size > 1]:
        raise InputError(f"{title} has the dims {others} beside its grid. Select one entry first.")
    flat = _numbered(grid).transpose(..., *found.dims).values.ravel()
    on = np.flatnonzero(found.found)
    return Sampler(on, flat[found.points[on]], found.weights[on])


def _numbered(places: Places) -> xr.DataArray:
    return places.outline.copy(data=np.arange(places.size).reshape(places.outline.shape))


def _by_labels(target: Places, own: Places, title: str) -> tuple[Array, frozenset[str]]:
    frame, numbers = Frame(target.outline), _numbered(own)
    try:
        numbers = numbers.squeeze(
            [d for d in frame.foreign_dims(numbers) if own.sizes[str(d)] == 1], drop=True
        )
        _check_grids(target, own)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MissingLabelsWarning)  # the account reports them
            operand = frame.place(numbers, title, observed=True)
    except InputError as error:
        if target.is_grid and own.is_grid:
            raise InputError(f"{title} is on a different grid. {error} {_REGRID}") from None
        raise
    if extra := [dim for dim in frame.sizes if dim not in target.sizes]:
        raise InputError(
            f"{title} has the dims {extra}, which the forecast lacks. Select one entry."
        )
    index = operand.read(dict.fromkeys(target.dims, slice(None)), target.dims)
    for gap in frame.gaps:
        index = np.where(gap.found.set_dims(target.sizes).values, index, -1)
    lacks = frozenset(d for d, n in target.sizes.items() if n > 1 and d not in operand.dims)
    return np.broadcast_to(index, target.outline.shape).ravel(), lacks


def _check_grids(target: Places, own: Places) -> None:
    """A coarser or finer grid may share labels with this one, but its cells are not the same."""
    mappings = [
        [c.attrs for c in places.coords.variables.values() if "grid_mapping_name" in c.attrs]
        for places in (target, own)
    ]
    for ours, theirs in zip(*mappings, strict=False):
        for key in ours.keys() & theirs.keys():
            pair = np.ravel(ours[key]), np.ravel(theirs[key])
            numeric = (
                all(side.dtype.kind in "iuf" for side in pair) and pair[0].shape == pair[1].shape
            )
            if (
                not np.allclose(*pair)
                if numeric
                else key == "grid_mapping_name" and ours[key] != theirs[key]
            ):
                raise InputError(f"Its projection has {key} {theirs[key]}, and not {ours[key]}.")
    for axis in (axis for plane in PLANES for axis in plane):
        names = [
            [
                dim
                for dim in places.dims
                if dim in places.coords and axis_of(places.outline, dim) is axis
            ]
            for places in (target, own)
        ]
        if all(names):
            ours, theirs = target.coords[names[0][0]], own.coords[names[1][0]]
            if min(ours.size, theirs.size) > 1:
                convert = try_conversion(units_of(theirs) or "1", units_of(ours) or "1")
                factor = convert.factor if convert and axis not in PLANES[0] else 1
                steps = [np.median(np.diff(np.sort(c.values))) for c in (ours, theirs)]
                if not np.isclose(steps[0], steps[1] * factor, rtol=0.02):
                    raise InputError(
                        f"Its step along {theirs.name!r} is {steps[1] * factor:.6g}, and not "
                        f"{steps[0]:.6g}."
                    )
