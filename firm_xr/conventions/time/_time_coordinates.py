"""Which coordinates hold the run, the lead and the valid time."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from firm_xr._errors import InputError, warn
from firm_xr.conventions._input_options import InputOptions
from firm_xr.conventions._labels import is_time, read_labels
from firm_xr.conventions.producers._axes import (
    LEAD,
    LEADS_AFTER_A_RUN_CALLED_TIME,
    RUN,
    VALID_TIME,
    Variables,
    axis_for,
    coordinates_on,
)

TIME_ROLES = {"run": RUN, "lead": LEAD, "valid": VALID_TIME}
_TIME_PARTS = ("year", "season", "quarter", "month", "day", "dayofyear", "dayofweek", "hour")


@dataclass(frozen=True)
class TimeCoordinates:
    """The name of each, where the data has it."""

    coords: Variables
    options: InputOptions
    run: Any
    lead: Any
    valid: Any

    @classmethod
    def of(cls, array: xr.DataArray, name: str = "fcst") -> TimeCoordinates:
        return cls.among(array.coords.variables, InputOptions(name))

    @classmethod
    def among(cls, coords: Variables, options: InputOptions) -> TimeCoordinates:
        stated = {key: name for key in TIME_ROLES if (name := getattr(options, key)) in coords}
        rest = {
            n: c
            for n, c in coords.items()
            if n not in stated.values() and axis_for(n, c.attrs) in TIME_ROLES.values()
        }
        runs, leads, valids = (
            [stated[key]] if key in stated else coordinates_on(rest, axis)
            for key, axis in TIME_ROLES.items()
        )
        lead = next((name for name in leads if coords[name].dtype.kind not in "USOT"), None)
        if "time" in rest and "standard_name" not in coords["time"].attrs:
            is_run = valids != ["time"] or (lead in LEADS_AFTER_A_RUN_CALLED_TIME and not runs)
            # A time that only repeats the run that the user named says nothing more.
            if is_run or ("run" in stated and lead and coords["time"].dims == coords[runs[0]].dims):
                valids, runs = [name for name in valids if name != "time"], [*runs, "time"]
        return cls(coords, options, next(iter(runs), None), lead, next(iter(valids), None))

    def completed(self, dims: Collection[Hashable]) -> TimeCoordinates:
        """Where no name marks the valid time, the only other dates are taken for it."""
        if self.is_known:
            return self
        others = [
            n for n, c in self.coords.items() if is_time(c) and n not in (self.run, self.lead)
        ]
        if len(others := [name for name in others if name in dims] or others) > 1:
            raise InputError(
                f"any of {others} could be the valid time. Name it with "
                f"{self.options.option('valid')}."
            )
        others += ["time"] * (self.run is None and "time" in dims)
        return replace(self, valid=next(iter(others), None))

    @property
    def is_known(self) -> bool:
        return self.valid is not None or (self.run is not None and self.lead is not None)

    def reason(self, role: str) -> str:
        """Why a coordinate was given this role."""
        if (name := getattr(self, role)) is None:
            return ""
        if name == getattr(self.options, role):
            return "it was asked for"
        attrs = getattr(self.coords.get(name), "attrs", None)
        if attrs is None or axis_for(name, attrs) is None:
            return "it is the only other time"
        if "standard_name" in attrs:
            return "of its standard_name"
        is_bare_run = (role, name) == ("run", "time")
        return (
            f"a bare time beside {self.lead or self.valid!r} is the run"
            if is_bare_run
            else "of its name"
        )

    def warn_if_guessed(self, subject: str) -> None:
        """An unmarked time beside a lead might be the run after all."""
        if self.run is not None or self.lead in (None, "forecast_period") or self.options.valid:
            return
        time = self.coords.get(self.valid)
        if time is None or "standard_name" in time.attrs or "valid" in str(self.valid).lower():
            return
        if is_time(time) and self.lead not in time.dims:
            warn(
                f"{subject} has {self.valid!r} and {self.lead!r}, and {self.valid!r} is taken to "
                f"be the valid time. Confirm that with {self.options.option('valid')}, or say that "
                f"it is the run with {self.options.option('run')}."
            )


def is_time_group(name: str) -> bool:
    """Whether a name is one such as "time.season", and not that of a file."""
    return "." in name and name.rpartition(".")[2] in _TIME_PARTS


def time_part(times: xr.DataArray, part: str) -> xr.DataArray:
    """Each time's season, month or other part."""
    dates = xr.DataArray(read_labels(times.variable), times.coords, times.dims)
    try:
        return getattr(dates.dt, part).drop_vars(part, errors="ignore").rename(part)
    except AttributeError:
        raise InputError(
            f"To group by {part!r}, {times.name!r} must hold dates (it holds {times.dtype}) and "
            "that must be a part of one, such as 'season', 'month' or 'year'."
        ) from None
