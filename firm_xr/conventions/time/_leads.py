"""Lead times as integer keys, whatever units they came in.

A key counts seconds, or months, or else stands for a label of unknown length; a `LeadAxis` says
which. Leads come from a file's coordinate (`lead_keys`) or from a user's argument (`parse_leads`).
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions._labels import read_labels
from firm_xr.conventions.encoding._units import units_of
from firm_xr.conventions.time._clock import (
    NO_TIME,
    add_months,
    as_seconds,
    months_in,
    read_duration,
    round_to_int64,
    seconds_in,
    to_dates,
)
from firm_xr.kernels import Array

# A label of unknown length is multiplied by this, so that its key keeps four decimals.
_LABEL_STEPS = 10_000
_UNITS_IN_NAMES = {"day": "days", "days": "days", "hour": "hours", "hours": "hours"}


@dataclass(frozen=True)
class LeadAxis:
    """The meaning of an input's integer lead keys, and the name and units to show them in."""

    name: str
    # "labels" is for leads without units, which can be told apart but not added to a time.
    measured_in: Literal["seconds", "months", "labels"]
    units: str = ""

    @classmethod
    def of(cls, name: str, units: str | None, is_timedelta: bool = False) -> LeadAxis:
        """The axis for leads in `units`. It shows hours, unless those are days or longer."""
        if units and months_in(units):
            return cls(name, "months", units)
        if units and (seconds := seconds_in(units)):
            keeps_units = seconds >= 86_400 and not is_timedelta
            return cls(name, "seconds", units if keeps_units else "hours")
        return cls(name, "labels")

    def keys(self, values: Array, units: str | None) -> Array:
        """The keys of leads that are given as numbers in `units`."""
        return round_to_int64(values.astype(np.float64) * self._keys_per_unit(units or ""))

    def coordinate(self, keys: Array, dim: str | None = None) -> xr.Variable:
        """The keys as a lead coordinate, in the axis's units."""
        labels = np.asarray(keys) / self._keys_per_unit(self.units)
        attrs = {"standard_name": "forecast_period"}
        if self.units:
            attrs["units"] = self.units
        is_whole = (labels % 1 == 0).all()
        return xr.Variable(dim or self.name, labels.astype(np.int64) if is_whole else labels, attrs)

    def show(self, key: int) -> str:
        length = key / self._keys_per_unit(self.units)
        is_singular = length == 1 and self.measured_in != "labels"
        return f"{length:g} {self.units.removesuffix('s') if is_singular else self.units}".strip()

    def after(self, runs: Array, keys: Array, calendar: str) -> Array:
        """The valid times of these runs and leads."""
        missing = (runs == NO_TIME) | (keys == NO_TIME)
        runs, keys = np.where(missing, 0, runs), np.where(missing, 0, keys)
        if self.measured_in == "months":
            later = add_months(to_dates(runs.ravel(), calendar), keys.ravel())
            return np.where(missing, NO_TIME, round_to_int64(as_seconds(later)).reshape(runs.shape))
        return np.where(missing, NO_TIME, runs + keys)

    def _keys_per_unit(self, units: str) -> float:
        if self.measured_in == "seconds":
            return seconds_in(units) or _LABEL_STEPS
        if self.measured_in == "months":
            return months_in(units) or _LABEL_STEPS
        return _LABEL_STEPS


def lead_keys(
    name: Hashable, coordinate: Any, default_units: str | None = None
) -> tuple[LeadAxis, Array]:
    """The axis and keys of a lead coordinate.

    If it has no units of time, they are `default_units`, or else what its names suggest.
    """
    labels, units = read_labels(coordinate), units_of(coordinate)
    if labels.dtype.kind == "m":
        labels, units = as_seconds(labels), "seconds"
    elif LeadAxis.of("", units).measured_in == "labels":
        description = coordinate.attrs.get("long_name")
        units = default_units or units_in_name(name) or _units_in_description(description)
    axis = LeadAxis.of(str(name), units, "timedelta" in str(coordinate.attrs.get("dtype")))
    if axis.measured_in == "months" and (labels * (months_in(axis.units) or 0) % 1 > 0).any():
        raise InputError(
            f"The lead {name!r} is not a whole number of months. If 0.5 means the first month, "
            "round the leads down in xarray, and score that array or save it."
        )
    return axis, axis.keys(labels, units)


def parse_leads(leads: Any, argument: str) -> tuple[LeadAxis, Array]:
    """The axis and keys of the leads that a user gives.

    They are one length of time, several, or a forecast's lead coordinate. Only a coordinate can
    count months or labels.

    >>> parse_leads(["90min", "2d"], "leads")[1].tolist()
    [5400, 172800]
    """
    if isinstance(leads, xr.DataArray):
        name = leads.name or "lead"
        if leads.dtype.kind in "US":
            return LeadAxis(str(name), "labels"), np.arange(leads.size)
        return lead_keys(name, leads.variable)
    if not isinstance(leads, Iterable) or isinstance(leads, str | Mapping):
        leads = [leads]
    seconds = [read_duration(lead, argument) for lead in leads]
    return LeadAxis.of("lead", "hours"), np.array(seconds, np.int64)


def read_leads(leads: Any, argument: str) -> tuple[int, ...]:
    """The seconds of the leads at which issued warnings are judged, which must all differ."""
    axis, keys = parse_leads(leads, argument)
    if axis.measured_in != "seconds" or keys.ndim > 1:
        raise InputError(f"{argument} must be lengths of time with units, such as ['24h', '48h'].")
    seconds = tuple(keys.ravel().tolist())
    if not seconds or min(seconds) < 0 or len(set(seconds)) < len(seconds):
        raise InputError(
            f"{argument} must be different lengths of time of 0 or more, as in 0h and 24h."
        )
    return seconds


def units_in_name(lead: Hashable) -> str | None:
    """The units that a name such as "lead_day" ends in, if any."""
    return _UNITS_IN_NAMES.get(str(lead).lower().split("_")[-1])


def _units_in_description(long_name: object) -> str | None:
    """Years for a long_name such as "forecast year", which decadal forecasts have for units."""
    return "years" if re.fullmatch(r"(?i)(forecast|lead) years?", str(long_name)) else None


def shared_axis(axes: Iterable[LeadAxis | None]) -> LeadAxis | None:
    """The first axis that is not None, in units that suit all. `measured_in` must agree."""
    stated = [axis for axis in axes if axis is not None]
    if not stated:
        return None
    first = stated[0]
    if all(axis.units == first.units for axis in stated):
        return first
    return replace(first, units="hours" if first.measured_in == "seconds" else "months")
