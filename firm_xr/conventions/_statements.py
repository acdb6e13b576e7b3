"""What a user says of some data, and how a message asks them to say it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from firm_xr.conventions._zones import Zone

Role = Literal["forecast", "obs"]
_IN_PYTHON = {
    "run": "the standard_name 'forecast_reference_time'",
    "lead": "the standard_name 'forecast_period'",
    "valid": "the standard_name 'time'",
    "lead_units": "its attrs['units']",
}


@dataclass(frozen=True)
class InputOptions:
    """An argument in a notebook states nothing but its name. Durations are in seconds."""

    name: str = "fcst"
    role: Role = "forecast"
    variable: str | None = None
    kind: str | None = None
    dim: str | None = None
    units: str | None = None
    run: str | None = None
    lead: str | None = None
    valid: str | None = None
    station: str | None = None
    lead_units: str | None = None
    period: int | None = None
    utc_offset: Zone = 0
    # Which end of its period a time marks, and the time of day of dates that have none.
    stamp: str | None = None
    time_of_day: int | None = None
    # How far from a forecast's time a report may be.
    tolerance: int | None = None
    deaccumulate: bool = False
    accumulate: bool = False

    @property
    def title(self) -> str:
        return self.name

    def option(self, key: str) -> str:
        """The way to state `key`."""
        if (key, self.role) == ("kind", "obs"):
            return f"fx.Values({self.name}) or fx.Categories({self.name})"
        return _IN_PYTHON.get(key, f"the argument {key}=")
