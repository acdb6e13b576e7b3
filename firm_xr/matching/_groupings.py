"""Read the argument `by`, which splits the cases into groups such as regions or seasons.

Each item is a name, an array of labels or an array of masks. It is matched with the cases and
becomes a `Grouping`, by which `scoring` sums and `upscale` makes districts.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError, suggestion
from firm_xr.conventions import read_labels, time_part
from firm_xr.kernels import without_default_fill
from firm_xr.matching._case_frame import CaseFrame
from firm_xr.matching._operand import Operand

By = str | xr.DataArray | Sequence[str | xr.DataArray] | None


class Grouping(NamedTuple):
    """One way to split the cases into groups, which gives the result one new dim."""

    # Each case's group number, or -1 for none. Or boolean masks, with the groups on a last axis.
    operand: Operand
    # The result's new dim, its length and its labels.
    dim: Hashable
    size: int
    coords: xr.Dataset
    # Whether the grouping array lacks some of the cases' coordinate labels.
    has_gaps: bool = False


def read_groupings(by: By, frame: CaseFrame, obs: xr.DataArray) -> list[Grouping]:
    """A `Grouping` for each item of `by`. A name may also be that of a coordinate of `obs`."""
    groupings = []
    for item in by_as_list(by):
        gaps_before = len(frame.gaps)
        grouping = _read(item, frame, obs)
        groupings.append(grouping._replace(has_gaps=len(frame.gaps) > gaps_before))
    return groupings


def by_as_list(by: By) -> list[Any]:
    """The items of `by` as a list."""
    if by is None:
        return []
    return list(by) if isinstance(by, list | tuple) else [by]


def _read(item: object, frame: CaseFrame, obs: xr.DataArray) -> Grouping:
    if isinstance(item, str):
        labels, is_on_frame = _named(item, frame, obs)
        return _from_labels(labels, frame, is_on_frame)
    if not isinstance(item, xr.DataArray):
        raise InputError(
            "by takes a name such as 'time.season', a DataArray of labels or masks, or a list "
            f"of these, but got {type(item).__name__}."
        )
    foreign = frame.foreign_dims(item)
    if not foreign:
        return _from_labels(item, frame, is_on_frame=False)
    if item.dtype.kind != "b" or len(foreign) > 1:
        raise InputError(
            f"by has the dims {foreign}, which the cases lack. Labels may only have dims of the "
            f"cases, and masks must be boolean with one dim of their own; this is {item.dtype}."
        )
    coords = {name: c.variable for name, c in item.coords.items() if c.dims == (foreign[0],)}
    operand = frame.place(item, "by", core=foreign[0])
    return Grouping(operand, foreign[0], item.sizes[foreign[0]], xr.Dataset(coords=coords))


def _named(name: str, frame: CaseFrame, obs: xr.DataArray) -> tuple[xr.DataArray, bool]:
    """The labels that a name stands for, and whether they lie on the frame's own coordinates."""
    if name in frame.cases.coords:
        return frame.cases[name], True
    base, _, part = name.partition(".")
    means_valid_time = base in ("time", "valid_time") and base not in frame.cases.coords
    is_on_frame = True
    if base in frame.cases.coords:
        labels = frame.cases[base]
    elif means_valid_time and (time := frame.valid_dates()) is not None:
        labels = time.rename(base)
    elif base in obs.coords:
        labels, is_on_frame = obs[base], False
    else:
        known = [*frame.cases.coords, *obs.coords]
        raise InputError(f"by names {base!r}, which is not a coordinate.{suggestion(base, known)}")
    return time_part(labels, part) if part else labels, is_on_frame


def _from_labels(labels: xr.DataArray, frame: CaseFrame, is_on_frame: bool) -> Grouping:
    if labels.name is None:
        raise InputError(
            "by has no name to give the result's new dim. Use by=labels.rename('region')."
        )
    if labels.chunks is not None and labels.name not in labels.coords:
        raise InputError(
            f"by={labels.name!r} is lazy, so its groups are unknown. Call .compute() on it, or "
            "pass boolean masks, which may be lazy."
        )
    values = without_default_fill(np.asarray(read_labels(labels.variable)))
    if values.dtype.kind in "UO":  # a blank label is no group
        values = np.where(values == "", np.array(None), values)
    numbers, names = pd.factorize(values.ravel(), sort=True)
    if len(names) and isinstance(names[0], pd.Interval):  # which NetCDF cannot hold
        names = np.array([str(name) for name in names])
    numbered = xr.DataArray(numbers.reshape(values.shape), labels.coords, labels.dims)
    operand = frame.place_aligned(numbered) if is_on_frame else frame.place(numbered, "by")
    coords = xr.Dataset(coords={labels.name: (labels.name, np.asarray(names), labels.attrs)})
    return Grouping(operand, labels.name, len(names), coords)
