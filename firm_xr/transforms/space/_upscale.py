"""`upscale`: one value for each box or district of an array, from those of its points.

It serves warnings that are for areas. A job's upscaling takes the points of each area from
`box_members` and `district_members`, so that it agrees with a notebook.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from math import prod
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError, suggestion
from firm_xr.conventions import (
    LONGITUDE,
    InputOptions,
    axis_of,
    decode_numeric,
    grid_dims,
    kind_of,
    with_nan_for_missing,
)
from firm_xr.kernels import Array
from firm_xr.matching import (
    CaseFrame,
    Grouping,
    checked_weights,
    common_chunks,
    in_chunks,
    read_groupings,
)
from firm_xr.transforms.space._area_statistic import AreaStatistic
from firm_xr.transforms.space._notebook_arrays import in_one_piece, kept_encoding, whole_along

Size = int | Mapping[Any, int]


def upscale(
    da: xr.DataArray,
    size: Size | None = None,
    *,
    by: xr.DataArray | str | None = None,
    how: str = "mean",
    fraction: float | None = None,
    low: bool = False,
    weights: xr.DataArray | None = None,
    min_coverage: float = 1.0,
) -> xr.DataArray:
    """One value for each box of `size` points a side, or for each district of `by`.

    Ensembles are upscaled member by member. Quantiles and probabilities of points say nothing
    definite about an area, so they are an error. Lazy input stays lazy.

    Parameters
    ----------
    size
        A number for both dims of the grid, or a dict by dim. Boxes start at the first point.
    by
        Labels or masks, as in `score`.
    how
        `"mean"`, `"max"`, `"min"`, or `"fraction"`: the highest value that is reached over at
        least `fraction` of the area, or with `low` the lowest.
    weights
        Each point's area; by default all are equal.
    min_coverage
        A box or district is missing unless this share of its area has values. By default any
        missing point makes it missing, and so does lying partly beyond the grid's edge.

    >>> rain = xr.DataArray([[0.0, 2.0], [4.0, 30.0]], dims=("y", "x"))
    >>> upscale(rain, 2).item(), upscale(rain, 2, how="fraction", fraction=0.5).item()
    (9.0, 4.0)
    """
    summary = AreaStatistic(how, fraction, low, min_coverage)
    array = decode_numeric(da, "da")
    summary.check_kind(kind_of(array, None, InputOptions("da"), "da")[0], "da")
    if (size is None) == (by is None):
        raise InputError("Give size for boxes or by for districts, and not both.")
    array = in_one_piece(with_nan_for_missing(array))
    frame = CaseFrame(array)
    area = xr.Variable((), 1.0) if weights is None else _areas_of(weights, frame)
    if size is not None:
        result = _boxes(array, size, area, summary)
    else:
        result = _districts(array, by, frame, area, summary)
    result.name = da.name
    result.attrs = dict(array.attrs)
    result.encoding = kept_encoding(array)
    return result


def weights_on(weights: xr.DataArray, grid: xr.DataArray) -> xr.Variable:
    """The weight of each point of a grid, in the grid's order."""
    return _areas_of(weights, CaseFrame(grid)).set_dims(grid.sizes)


def _areas_of(weights: xr.DataArray, frame: CaseFrame) -> xr.Variable:
    operand = frame.place(decode_numeric(weights, "weights"), "weights", clean=checked_weights)
    return _read_whole(frame, operand)


def box_sizes(array: xr.DataArray, size: Size) -> dict[Hashable, int]:
    """Check `size`, and give the side of a box along each dim."""
    if not isinstance(size, Mapping):
        size = dict.fromkeys(grid_dims(array, " Give size as a dict by dim."), size)
    for dim, length in size.items():
        if dim not in array.dims:
            raise InputError(
                f"size names {dim!r}, not one of {array.dims}.{suggestion(dim, array.dims)}"
            )
        if not isinstance(length, Integral) or not 1 <= length <= array.sizes[dim]:
            raise InputError(
                f"size must be a whole number from 1 to {array.sizes[dim]} along {dim!r}, not "
                f"{length!r}."
            )
    return dict(size)


def _read_whole(frame: CaseFrame, operand: Any, core: Hashable | None = None) -> xr.Variable:
    """An operand's values on the frame's labels. Where it lacks them they are 0, or group -1."""
    if frame.added:
        raise InputError(
            f"{set(frame.added.values()).pop()} has the dims {list(frame.added)}, which da lacks."
        )
    if operand.is_lazy and core is None:
        values = in_chunks(operand, common_chunks([operand])).map_blocks(operand.clean, dtype=float)
    else:
        in_memory = replace(operand, data=np.asarray(operand.data))
        values = in_memory.read(dict.fromkeys(operand.dims, slice(None)), operand.dims)
    variable = xr.Variable((*operand.dims, core) if core else operand.dims, values)
    fill = -1 if values.dtype.kind == "i" else values.dtype.type(0)
    while frame.gaps:
        variable = variable.where(frame.gaps.pop().found, fill)
    return variable.fillna(0) if values.dtype.kind == "f" else variable


def _boxes(
    array: xr.DataArray, size: Size, area: xr.Variable, summary: AreaStatistic
) -> xr.DataArray:
    sizes = box_sizes(array, size)
    inner = {dim: f"_within_{dim}" for dim in sizes}
    spread = area.set_dims({**area.sizes, **{dim: array.sizes[dim] for dim in sizes}})
    values = _split_into_boxes(array.variable, sizes, "constant")
    areas = _split_into_boxes(spread, sizes, "edge")
    result = _reduce_over(summary, values, areas, list(inner.values())).transpose(*array.dims)
    coords = {}
    for name, coordinate in array.coords.items():
        inner_dims = [inner[dim] for dim in coordinate.dims if dim in sizes]
        if not inner_dims:
            coords[name] = coordinate.variable
        elif coordinate.dtype.kind in "iuf":
            points = _split_into_boxes(
                coordinate.variable.to_base_variable().astype(float), sizes, "constant"
            )
            if axis_of(array, name) is LONGITUDE:
                first = points.isel(dict.fromkeys(inner_dims, 0))
                points = (points - first + 180) % 360 - 180 + first
            centres = points.mean(inner_dims).transpose(*coordinate.dims)
            attrs = {key: value for key, value in coordinate.attrs.items() if key != "bounds"}
            coords[name] = xr.Variable(centres.dims, centres.data, attrs)
    return xr.DataArray(result, coords)


def _reduce_over(
    function: Any,
    values: xr.Variable,
    areas: xr.Variable,
    dims: list[Any],
    *new: tuple[Hashable, int],
) -> xr.Variable:
    """Call `function(values, areas)` with `dims` as one last axis. It may add `new` dims."""

    def flattened(*blocks: Array) -> Array:
        n = len(dims)
        return function(*(b.reshape(*b.shape[:-n], prod(b.shape[-n:])) for b in blocks))

    return xr.apply_ufunc(
        flattened,
        *(whole_along(v, dims) for v in (values, areas)),
        input_core_dims=[dims, dims],
        output_core_dims=[[dim for dim, _ in new]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": dict(new)},
        keep_attrs=False,
    )


def _districts(
    array: xr.DataArray, by: Any, frame: CaseFrame, area: xr.Variable, summary: AreaStatistic
) -> xr.DataArray:
    grouping, members = district_members(array, by, frame)
    dims = list(grouping.operand.dims)
    areas = area.set_dims({**area.sizes, **{dim: array.sizes[dim] for dim in dims}})
    each = partial(_each_district, members=members, summary=summary)
    result = _reduce_over(each, array.variable, areas, dims, ("_group", grouping.size))
    coords = {name: c.variable for name, c in array.coords.items() if not set(c.dims) & set(dims)}
    return xr.DataArray(
        result.data,
        {**coords, **grouping.coords.coords.variables},
        (*result.dims[:-1], grouping.dim),
    )


def district_members(
    array: xr.DataArray, by: Any, frame: CaseFrame
) -> tuple[Grouping, list[Array]]:
    """The grouping for `by`, and each district's flat positions on the grouping's dims."""
    if isinstance(by, list | tuple):
        raise InputError("by must be one array of labels or masks.")
    (grouping,) = read_groupings(by, frame, array)
    groups = _read_whole(
        frame, grouping.operand, "_group" if grouping.operand.core else None
    ).values
    if grouping.operand.core:
        return grouping, [np.flatnonzero(mask) for mask in groups.reshape(-1, grouping.size).T]
    found = pd.Series(groups.ravel()).groupby(groups.ravel()).indices
    return grouping, [found.get(n, np.zeros(0, int)) for n in range(grouping.size)]


def box_members(numbers: xr.DataArray, size: Size) -> Array:
    """The points in each box of `upscale`, as (boxes, points). -1 is beyond the grid."""
    array = in_one_piece(numbers)
    sizes = box_sizes(array, size)
    boxed = _split_into_boxes(array.variable.astype(float), sizes, "constant").transpose(
        *array.dims, ...
    )
    return np.nan_to_num(boxed.values, nan=-1).astype(np.int32).reshape(-1, prod(sizes.values()))


def _split_into_boxes(
    variable: xr.Variable, sizes: Mapping[Hashable, int], mode: Any
) -> xr.Variable:
    """Split each dim into one of boxes and one within a box, padding the last by `mode`."""
    box = {dim: sizes[dim] for dim in variable.dims if dim in sizes}
    padded = variable.pad({dim: (0, -variable.sizes[dim] % n) for dim, n in box.items()}, mode)
    return (
        xr.DataArray(padded).coarsen(box).construct({d: (d, f"_within_{d}") for d in box}).variable
    )


def _each_district(
    values: Array, areas: Array, members: list[Array], summary: AreaStatistic
) -> Array:
    return np.stack(
        [summary(values[..., points], areas[..., points]) for points in members], axis=-1
    )
