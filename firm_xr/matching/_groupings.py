"""`by=`: pair labels and masks of groups with the cases."""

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
    """Group numbers (-1 for none), or masks with the groups on a core axis."""

    operand: Operand
    dim: Hashable
    size: int
    coords: xr.Dataset
    # Whether some of the cases' labels were not among its own.
    has_gaps: bool = False


def read_groupings(by: By, frame: CaseFrame, obs: xr.DataArray) -> list[Grouping]:
    groupings = []
    for item in listed(by):
        before, own = len(frame.gaps), _read(item, frame, obs)
        groupings.append(own._replace(has_gaps=len(frame.gaps) > before))
    return groupings


def listed(by: By) -> list[Any]:
    return [] if by is None else list(by) if isinstance(by, list | tuple) else [by]


def _read(item: object, frame: CaseFrame, obs: xr.DataArray) -> Grouping:
    if isinstance(item, str):
        labels, is_own = _named(item, frame, obs)
        return _from_labels(labels, frame, is_own)
    if not isinstance(item, xr.DataArray):
        raise InputError(
            "by takes a name such as 'time.season', a DataArray of labels or masks, or a list "
            f"of these, but got {type(item).__name__}."
        )
    own = frame.foreign_dims(item)
    if not own:
        return _from_labels(item, frame, is_own=False)
    if item.dtype.kind != "b" or len(own) > 1:
        raise InputError(
            f"by has the dims {own}, which the cases lack. Labels may only have dims of the "
            f"cases, and masks must be boolean with one dim of their own; this is {item.dtype}."
        )
    coords = {name: c.variable for name, c in item.coords.items() if c.dims == (own[0],)}
    operand = frame.place(item, "by", core=own[0])
    return Grouping(operand, own[0], item.sizes[own[0]], xr.Dataset(coords=coords))


def _named(name: str, frame: CaseFrame, obs: xr.DataArray) -> tuple[xr.DataArray, bool]:
    """The labels that a name stands for, and whether they lie on the frame's own coordinates."""
    base, _, part = (name, "", "") if name in frame.cases.coords else name.partition(".")
    valid = base in ("time", "valid_time") and base not in frame.cases.coords
    is_own = True
    if base in frame.cases.coords:
        labels = frame.cases[base]
    elif valid and (time := frame.valid_dates()) is not None:
        labels = time.rename(base)
    elif base in obs.coords:
        labels, is_own = obs[base], False
    else:
        known = [*frame.cases.coords, *obs.coords]
        raise InputError(f"by names {base!r}, which is not a coordinate.{suggestion(base, known)}")
    return time_part(labels, part) if part else labels, is_own


def _from_labels(labels: xr.DataArray, frame: CaseFrame, is_own: bool) -> Grouping:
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
    operand = frame.own(numbered) if is_own else frame.place(numbered, "by")
    coords = xr.Dataset(coords={labels.name: (labels.name, np.asarray(names), labels.attrs)})
    return Grouping(operand, labels.name, len(names), coords)
