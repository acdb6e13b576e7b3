"""Work out when each case is valid."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions._axes import (
    LEAD,
    LEADS_AFTER_A_RUN_CALLED_TIME,
    RUN,
    VALID_TIME,
    coordinates_on,
)
from firm_xr.conventions._labels import as_duration, calendar_of, is_time, read_labels
from firm_xr.conventions._units import units_of
from firm_xr.kernels import Array

_MONTHS = {"month": 1, "season": 3, "year": 12}
_UNITS_IN_NAMES = {"day": "days", "days": "days", "hour": "hours", "hours": "hours"}


@dataclass(frozen=True)
class Timing:
    """The coordinates that hold an array's run, lead and valid time, where it has them."""

    array: xr.DataArray
    run: Hashable | None
    lead: Hashable | None
    valid: Hashable | None

    @classmethod
    def of(cls, array: xr.DataArray) -> Timing:
        runs, leads, valids = (coordinates_on(array, axis) for axis in (RUN, LEAD, VALID_TIME))
        lead = leads[0] if leads else None
        if "time" in valids and "standard_name" not in array.coords.variables["time"].attrs:
            follows_run = lead in LEADS_AFTER_A_RUN_CALLED_TIME
            if len(valids) > 1 or (follows_run and not runs):
                valids.remove("time")
                runs.append("time")
        return cls(array, runs[0] if runs else None, lead, valids[0] if valids else None)

    @property
    def is_known(self) -> bool:
        return self.valid is not None or (self.run is not None and self.lead is not None)

    @property
    def is_a_guess(self) -> bool:
        """Whether a bare `time` beside a lead of known length might be the run after all."""
        if self.valid != "time" or self.run is not None or self.lead not in self.array.dims:
            return False
        time, lead = (self.array.coords.variables[name] for name in ("time", self.lead))
        undeclared = "standard_name" not in time.attrs and self.lead != "forecast_period"
        return undeclared and self.lead not in time.dims and as_duration(lead) is not None

    def valid_time(self, name: str) -> xr.Variable:
        """The valid time, from its own coordinate or as run + lead."""
        if self.valid is not None:
            return self.array.coords.variables[self.valid]
        run, lead = (self.array.coords.variables[key] for key in (self.run, self.lead))
        if self._is_verif:
            run = run if "units" in run.attrs else _with_units(run, "seconds since 1970-01-01")
            lead = lead if units_of(lead) else _with_units(lead, "hours")
        elif not units_of(lead) and (units := units_in_name(self.lead)):
            lead = _with_units(lead, units)
        starts = xr.Variable(run.dims, self._starts(run, name))
        if (spans := as_duration(lead)) is not None:
            if starts.dtype.kind == "O":
                spans = spans.astype("timedelta64[us]").astype(object)
            return _combine(np.add, starts, lead.dims, spans)
        months = months_in(units_of(lead) or "")
        if months is None or (read_labels(lead) * months % 1).any():
            raise InputError(
                f"{name} is laid out by run ({self.run!r}) and lead ({self.lead!r}), but the lead "
                f"has units {units_of(lead)!r}, so its valid time is unknown. Make the lead a "
                f"timedelta or give it units, as in {name}[{self.lead!r}].attrs['units'] = 'hours'."
            )
        return _combine(add_months, starts, lead.dims, (read_labels(lead) * months).astype(int))

    @property
    def _is_verif(self) -> bool:
        return (self.run, self.lead) == ("time", "leadtime") and "location" in self.array.coords

    def _starts(self, run: xr.Variable, name: str) -> Array:
        starts = read_labels(run)
        if is_time(run):
            return starts
        # climpred names a run by its year.
        if self.run == "init" and starts.dtype.kind in "iuf" and (starts % 1 == 0).all():
            return (starts.astype(np.int64) - 1970).astype("datetime64[Y]").astype("datetime64[s]")
        raise InputError(
            f"{name}'s run time {self.run!r} holds {starts.dtype} and not dates, so its valid "
            "time is unknown. Convert it to dates, or give it units such as "
            "'hours since 2020-01-01'."
        )


def units_in_name(lead: Hashable) -> str | None:
    return _UNITS_IN_NAMES.get(str(lead).lower().split("_")[-1])


def months_in(units: str) -> int | None:
    return _MONTHS.get(units.strip().lower().removesuffix("s"))


def _with_units(coordinate: xr.Variable, units: str) -> xr.Variable:
    return xr.Variable(coordinate.dims, coordinate.data, {"units": units})


def _combine(
    add: Callable[[Array, Array], Array],
    starts: xr.Variable,
    dims: tuple[Hashable, ...],
    spans: Array,
) -> xr.Variable:
    # Broadcasting positions keeps xarray from recasting the dates and spans themselves.
    ours = xr.Variable(starts.dims, np.arange(starts.size).reshape(starts.shape))
    theirs = xr.Variable(dims, np.arange(spans.size).reshape(spans.shape))
    ours, theirs = ours + 0 * theirs, 0 * ours + theirs
    valid = add(starts.values.ravel()[ours.values], spans.ravel()[theirs.values])
    return xr.Variable(ours.dims, valid, {"standard_name": "time"})


def add_months(starts: Array, months: Array) -> Array:
    starts, months = np.asarray(starts), np.asarray(months)
    valid = starts.copy()
    for count in np.unique(months):
        chosen = months == count
        if calendar_of(starts) is None:
            valid[chosen] = pd.DatetimeIndex(starts[chosen]) + pd.DateOffset(months=int(count))
        else:
            valid[chosen] = [_months_later(date, int(count)) for date in starts[chosen]]
    return valid


def _months_later(date: Any, count: int) -> Any:
    years, month = divmod(date.month - 1 + count, 12)
    first = date.replace(year=date.year + years, month=month + 1, day=1)
    return first.replace(day=min(date.day, first.daysinmonth))
