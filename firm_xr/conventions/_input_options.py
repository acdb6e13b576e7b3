"""The user's options for one input, and how a message asks them to set one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from firm_xr.options import Advice, Role, SourceKeys

_IN_PYTHON = {
    "run": "the standard_name 'forecast_reference_time'",
    "lead": "the standard_name 'forecast_period'",
    "valid": "the standard_name 'time'",
    "lead_units": "its attrs['units']",
}


@dataclass(frozen=True)
class InputOptions(SourceKeys):
    """The user's overrides of an input's metadata. `SourceKeys` lists them.

    For an array that is passed to a function, no override is set and `name` is the argument's.
    A job's files use the subclass `Source`, whose messages name flags and job keys.
    """

    name: str = "fcst"
    role: Role = "forecast"
    # The keys that the user set, even if only to their defaults.
    given_keys: tuple[str, ...] = ()

    @property
    def title(self) -> str:
        """What messages call the input."""
        return self.name

    def advise(self, key: str, value: Any = None) -> Advice:
        """Advice to set `key` for this input: put it in the message, and pass it on as data."""
        if (key, self.role) == ("kind", "obs"):
            wording = f"fx.Values({self.name}) or fx.Categories({self.name})"
        else:
            wording = _IN_PYTHON.get(key, f"the argument {key}=")
        return Advice(self.role, key, value, in_python=wording)

    def advise_leaving_out(self, key: str) -> Advice:
        return replace(self.advise(key), leave_out=True)

    def option(self, key: str) -> str:
        """What the user calls `key`, for a message that names it without advising it."""
        return str(self.advise(key))
