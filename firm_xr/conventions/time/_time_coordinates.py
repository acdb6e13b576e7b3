"""Find which of an array's or a file's coordinates are the run, the lead and the valid time.

The run is when a forecast starts, the valid time is what it is for, and the lead is the time
between them. This module only names the coordinates; `FieldTimes` reads their values.
"""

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
    """The names of the run, lead and valid time among `coords`. Each is None if it is lacking."""

    coords: Variables
    options: InputOptions
    run: Any
    lead: Any
    valid: Any

    @classmethod
    def of(cls, array: xr.DataArray, name: str = "fcst") -> TimeCoordinates:
        """Find them in an array. `name` is what messages call it."""
        return cls.among(array.coords.variables, InputOptions(name))

    @classmethod
    def among(cls, coords: Variables, options: InputOptions) -> TimeCoordinates:
        """Find them by the user's options, or else by standard names and usual names."""
        stated = {
            role: getattr(options, role) for role in TIME_ROLES if getattr(options, role) in coords
        }
        unstated = {
            name: c
            for name, c in coords.items()
            if name not in stated.values() and axis_for(name, c.attrs) in TIME_ROLES.values()
        }

        def candidates(role: str) -> list[Hashable]:
            return [stated[role]] if role in stated else coordinates_on(unstated, TIME_ROLES[role])

        runs, valids = candidates("run"), candidates("valid")
        lead = next((n for n in candidates("lead") if coords[n].dtype.kind not in "USOT"), None)
        if "time" in unstated and "standard_name" not in coords["time"].attrs:
            is_run = valids != ["time"] or (lead in LEADS_AFTER_A_RUN_CALLED_TIME and not runs)
            # A time that only repeats the run that the user named says nothing more.
            repeats_run = "run" in stated and lead and coords["time"].dims == coords[runs[0]].dims
            if is_run or repeats_run:
                valids = [name for name in valids if name != "time"]
                runs.append("time")
        return cls(coords, options, next(iter(runs), None), lead, next(iter(valids), None))

    def completed(self, dims: Collection[Hashable]) -> TimeCoordinates:
        """Where no name marks the valid time, take the only other dates for it."""
        if self.is_known:
            return self
        dates = [n for n, c in self.coords.items() if is_time(c) and n not in (self.run, self.lead)]
        candidates = [name for name in dates if name in dims] or dates
        if len(candidates) > 1:
            advice = self.options.advise("valid")
            raise InputError(
                f"any of {candidates} could be the valid time. Name it with {advice}.",
                advice=[advice],
            )
        if candidates:
            return replace(self, valid=candidates[0])
        if self.run is None and "time" in dims:
            return replace(self, valid="time")
        return self

    @property
    def is_known(self) -> bool:
        """Whether the valid time is there, or follows from a run and a lead."""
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
            return "its standard_name says so"
        if role == "run" and name == "time":
            return f"beside {self.lead or self.valid!r}, a coordinate called 'time' is the run"
        return "its name says so"

    def warn_if_guessed(self, subject: str) -> None:
        """Warn if an unmarked time beside a lead was taken as valid, since it might be the run."""
        if self.run is not None or self.lead in (None, "forecast_period") or self.options.valid:
            return
        time = self.coords.get(self.valid)
        if time is None or "standard_name" in time.attrs or "valid" in str(self.valid).lower():
            return
        if is_time(time) and self.lead not in time.dims:
            as_valid = self.options.advise("valid", self.valid)
            as_run = self.options.advise("run", self.valid)
            warn(
                f"{subject} has {self.valid!r} and {self.lead!r}, and {self.valid!r} is taken to "
                f"be the valid time. Confirm that with {as_valid}, or say that "
                f"it is the run with {as_run}.",
                advice=[as_valid, as_run],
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
