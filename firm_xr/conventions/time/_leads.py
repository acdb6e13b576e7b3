"""Leads as integers, whatever their units."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import xarray as xr

from firm_xr.conventions.time._clock import (
    NO_TIME,
    add_months,
    as_seconds,
    months_in,
    seconds_in,
    to_dates,
    whole,
)
from firm_xr.kernels import Array

_LABEL_STEPS = 10_000
_UNITS_IN_NAMES = {"day": "days", "days": "days", "hour": "hours", "hours": "hours"}


@dataclass(frozen=True)
class LeadAxis:
    """How integer lead keys read: as seconds, as months, or as labels of unknown length."""

    name: str
    counts: Literal["seconds", "months", "labels"]
    units: str = ""

    @classmethod
    def of(cls, name: str, units: str | None, is_timedelta: bool = False) -> LeadAxis:
        """Leads are shown in hours, unless the file counts them in days or longer."""
        if units and months_in(units):
            return cls(name, "months", units)
        if units and (seconds := seconds_in(units)):
            return cls(
                name, "seconds", units if seconds >= 86_400 and not is_timedelta else "hours"
            )
        return cls(name, "labels")

    def keys(self, values: Array, units: str | None) -> Array:
        return whole(values.astype(np.float64) * self._size(units or ""))

    def coordinate(self, keys: Array, dim: str | None = None) -> xr.Variable:
        labels = np.asarray(keys) / self._size(self.units)
        attrs = {"standard_name": "forecast_period"} | ({"units": self.units} if self.units else {})
        is_whole = (labels % 1 == 0).all()
        return xr.Variable(dim or self.name, labels.astype(np.int64) if is_whole else labels, attrs)

    def show(self, key: int) -> str:
        return f"{key / self._size(self.units):g} {self.units}".strip()

    def after(self, runs: Array, keys: Array, calendar: str) -> Array:
        """The valid times of these runs and leads."""
        missing = (runs == NO_TIME) | (keys == NO_TIME)
        runs, keys = np.where(missing, 0, runs), np.where(missing, 0, keys)
        if self.counts == "months":
            later = add_months(to_dates(runs.ravel(), calendar), keys.ravel())
            return np.where(missing, NO_TIME, whole(as_seconds(later)).reshape(runs.shape))
        return np.where(missing, NO_TIME, runs + keys)

    def _size(self, units: str) -> float:
        return {"seconds": seconds_in(units), "months": months_in(units)}.get(
            self.counts
        ) or _LABEL_STEPS


def units_in_name(lead: Hashable) -> str | None:
    return _UNITS_IN_NAMES.get(str(lead).lower().split("_")[-1])


def units_in_description(long_name: object) -> str | None:
    """As in "forecast year", which decadal forecasts have in place of units."""
    return "years" if re.fullmatch(r"(?i)(forecast|lead) years?", str(long_name)) else None


def shared_axis(axes: Iterable[LeadAxis | None]) -> LeadAxis | None:
    """The first, in units that suit all. They must count alike."""
    stated = [axis for axis in axes if axis is not None]
    first = next(iter(stated), None)
    if first is None or all(axis.units == first.units for axis in stated):
        return first
    return replace(first, units="hours" if first.counts == "seconds" else "months")
