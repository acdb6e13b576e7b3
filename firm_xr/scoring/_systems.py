"""Score several named forecast systems on the cases that all of them have.

`compare` and `spatial.contributions` start from these sums, and measure each system against a
baseline: one of the systems, or never warning.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import xarray as xr

from firm_xr._errors import InputError, suggestion
from firm_xr.conventions import only_array
from firm_xr.forecasts import as_forecast
from firm_xr.scoring._cases import Cases, check_service
from firm_xr.scoring._reduction import Reduction, without_clashes
from firm_xr.scoring._statistics import TotalPenalties
from firm_xr.scoring._study import Sums, rows_along
from firm_xr.service import Service

NEVER_WARN = "never_warn"


def system_cases(forecasts: Any, obs: Any, service: Service) -> tuple[Cases, list[str]]:
    """Match a dict of forecasts to the observations. Return the cases and the systems' names."""
    check_service(service)
    if not isinstance(forecasts, Mapping) or not forecasts:
        raise InputError(
            "forecasts must name each system, as in {'old': a, 'new': b}, but got "
            f"{type(forecasts).__name__}."
        )
    if obs is None:
        raise InputError("obs is None. Pass the observations as a DataArray.")
    wrapped = {}
    for name, fcst in forecasts.items():
        title = f"forecast {name!r}"
        wrapped[title] = as_forecast(only_array(fcst, title), None, service, title)
    return Cases(wrapped, only_array(obs, "obs"), service), [str(name) for name in forecasts]


def system_sums(reduction: Reduction, names: list[str], never_warn: bool = False) -> Sums:
    """Return the `penalty` by system, and with `never_warn` that of never warning too."""
    rows = reduction.sums(TotalPenalties(len(names), int(never_warn)))
    rows = without_clashes(rows, "penalty", "weight", "count")
    penalty = (
        rows_along(rows, 0, system=len(names)).assign_coords(system=names).transpose("system", ...)
    )
    if never_warn:
        return Sums.of(rows, penalty=penalty, never_warn_penalty=rows[-1])
    return Sums.of(rows, penalty=penalty)


def baseline_penalty(sums: Sums, baseline: str) -> xr.DataArray:
    """Return the baseline's summed penalty: that of a system, or of never warning."""
    if baseline in sums["system"].values:
        return sums["penalty"].sel(system=baseline, drop=True)
    return sums["never_warn_penalty"]


def check_baseline(baseline: Any, names: list[str]) -> str:
    """Return the baseline's name, by default the first. Raise if unknown, or the only system."""
    baseline = names[0] if baseline is None else str(baseline)
    if baseline not in (*names, NEVER_WARN):
        raise InputError(
            f"baseline must be one of {[*names, NEVER_WARN]}, but got {baseline!r}."
            + suggestion(baseline, [*names, NEVER_WARN])
        )
    if names == [baseline]:
        raise InputError("There is only one system. Add another, or use baseline='never_warn'.")
    return baseline
