"""Several named systems on their common cases."""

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
    check_service(service)
    if not isinstance(forecasts, Mapping) or not forecasts:
        raise InputError(
            "forecasts must name each system, as in {'old': a, 'new': b}, but got "
            f"{type(forecasts).__name__}."
        )
    if obs is None:
        raise InputError("obs is None. Pass the observations as a DataArray.")
    wrapped = {
        f"forecast {name!r}": as_forecast(
            only_array(fcst, f"forecast {name!r}"), None, service, f"forecast {name!r}"
        )
        for name, fcst in forecasts.items()
    }
    return Cases(wrapped, only_array(obs, "obs"), service), [str(name) for name in forecasts]


def system_sums(reduction: Reduction, names: list[str], never_warn: bool = False) -> Sums:
    """The `penalty` by system, and if asked that of never warning."""
    rows = reduction.sums(TotalPenalties(len(names), int(never_warn)))
    rows = without_clashes(rows, "penalty", "weight", "count")
    penalty = (
        rows_along(rows, 0, system=len(names)).assign_coords(system=names).transpose("system", ...)
    )
    return Sums.of(
        rows, penalty=penalty, **({"never_warn_penalty": rows[-1]} if never_warn else {})
    )


def penalty_of(sums: Sums, baseline: str) -> xr.DataArray:
    is_system = baseline in sums["system"].values
    return (
        sums["penalty"].sel(system=baseline, drop=True) if is_system else sums["never_warn_penalty"]
    )


def check_baseline(baseline: Any, names: list[str]) -> str:
    baseline = names[0] if baseline is None else str(baseline)
    if baseline not in (*names, NEVER_WARN):
        raise InputError(
            f"baseline must be one of {[*names, NEVER_WARN]}, but got {baseline!r}."
            + suggestion(baseline, [*names, NEVER_WARN])
        )
    if names == [baseline]:
        raise InputError("There is only one system. Add another, or use baseline='never_warn'.")
    return baseline
