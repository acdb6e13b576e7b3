"""How warnings change as their time draws near.

`revisions` tabulates each issued category against the one issued for the same valid time at the
lead before, which stands in for the observations.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions import TimeCoordinates
from firm_xr.forecasts import Categories, as_forecast
from firm_xr.matching import By, CaseFrame
from firm_xr.scoring import (
    COUNT_ROW,
    AnyForecast,
    Cases,
    Dims,
    Reduction,
    TableCounts,
    check_service,
    count_variable,
    for_each_variable,
    issued_categories,
    preserved_dims,
    result_dataset,
    rows_along,
)
from firm_xr.service import Service, result_attributes


def revisions(
    fcst: AnyForecast,
    service: Service,
    *,
    reduce_dims: Dims = None,
    preserve_dims: Dims = None,
    weights: xr.DataArray | None = None,
    by: By = None,
    kind: str | None = None,
) -> xr.Dataset:
    """The `upgrades` and `downgrades` of warnings, at the lead that they arrive in.

    Each category is compared with the one issued for the same place and valid time at the next
    longer lead. `count` is the number of such pairs in which neither is missing, so it is 0 at
    the longest lead. The lead is kept unless `reduce_dims` names it. With `weights`, upgrades and
    downgrades are sums of weights. The other arguments are those of `score`.

    >>> fcst = xr.DataArray([[10.0, 60, 10], [70, 70, 10]], {"lead": [0, 1, 2]}, ("site", "lead"))
    >>> found = revisions(fcst, fx.Service([50], [1], 0.75))
    >>> found.upgrades.values, found.downgrades.values
    (array([0, 2, 0]), array([1, 0, 0]))
    """
    check_service(service)
    tiers = len(service.thresholds) + 1
    # Categories need only their number, and a likelihood service would take them for outcomes.
    counting = Service(np.arange(1.0, tiers), np.ones(tiers - 1), 0.5)

    def for_variable(fcst: Any) -> xr.Dataset:
        now = issued_categories(Cases({"fcst": as_forecast(fcst, kind, service)}, None, service))
        lead = TimeCoordinates.of(now).lead
        if lead is None or now[lead].ndim != 1 or now[lead].size < 2:
            raise InputError(
                f"revisions compares leads, so fcst needs two or more along a dim, but it has "
                f"{dict(now.sizes)}. If one of those is the lead, rename it to 'lead'."
            )
        before = Categories(_previous_forecasts(now, lead))
        cases = Cases({"fcst": Categories(now)}, before, counting, stand_in="fcst")
        kept = list(now[lead].dims) if reduce_dims is None else []
        if reduce_dims is not None or preserve_dims is not None:
            kept += preserved_dims(cases.frame, reduce_dims, preserve_dims)
        reduction = Reduction(cases, preserve_dims=kept, weights=weights, by=by)
        rows = reduction.sums(TableCounts((tiers, tiers)))
        table = rows_along(rows, 0, _now=tiers, _before=tiers)
        table = table.astype(np.int64) if weights is None else table
        change = table["_now"] - table["_before"]
        upgrades = (table * (change > 0)).sum(change.dims)
        downgrades = (table * (change < 0)).sum(change.dims)
        variables = {
            "upgrades": (upgrades, "warnings raised since the lead before", "1"),
            "downgrades": (downgrades, "warnings lowered since the lead before", "1"),
            "count": count_variable(rows[COUNT_ROW], "pairs of forecasts"),
        }
        return result_dataset(variables, result_attributes(service, "revisions of warnings", None))

    return for_each_variable(for_variable, fcst)


def _previous_forecasts(now: xr.DataArray, lead: Hashable) -> xr.DataArray:
    """Return, for each case, the forecast of its valid time at the next longer lead with one."""
    along = now[lead].dims[0]
    valid = CaseFrame(now).valid_dates()
    if len(np.unique(now[lead])) < now[lead].size:
        raise InputError(f"fcst has repeated labels along {lead!r}, so their order is unknown.")
    times = xr.Variable((), 0) if valid is None or along not in valid.dims else valid.variable
    times = times.set_dims({**times.sizes, along: now.sizes[along]}).transpose(..., along)
    codes = pd.factorize(times.values.ravel())[0]
    leads = np.broadcast_to(now[lead].values, times.shape).ravel()
    # Sorted by valid time and then lead, each forecast is followed by the one that it revises.
    order = np.lexsort([leads, codes])
    later, earlier = order[:-1], order[1:]
    is_pair = (codes[later] == codes[earlier]) & (codes[later] >= 0)
    if (leads[later] == leads[earlier])[is_pair].any():
        raise InputError(f"fcst has two forecasts for one valid time and {lead!r}. Drop one.")
    source = np.arange(times.size)
    source[later[is_pair]] = earlier[is_pair]
    found = xr.Variable(times.dims, (source != np.arange(times.size)).reshape(times.shape))

    ordered = now.variable.transpose(*times.dims, ...)
    fields = ordered.data.reshape(times.size, *ordered.shape[times.ndim :])
    previous = ordered.copy(data=fields[source].reshape(ordered.shape)).where(found)
    return now.copy(data=previous.transpose(*now.dims).data)
