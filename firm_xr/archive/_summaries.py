"""Means, tables and comparisons from a results file.

The file holds sums, such as each date's penalties and number of cases. These functions add them up
over whatever is not preserved, and divide last.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.archive._preserved_dims import VALID_TIME, Names, PreservedDims, names_in, preserved_in
from firm_xr.archive._results import Results, as_results, service_of
from firm_xr.conventions import as_duration, as_seconds, is_time, time_part
from firm_xr.inference import IntervalMethod, compare_sums
from firm_xr.scoring import NEVER_WARN, Sums, TableStudy
from firm_xr.service import result_attributes
from firm_xr.transforms import UNWARNED


def summarize(results: Results, *, preserve_dims: Names = None, by: Names = None) -> xr.Dataset:
    """Each system's mean score and its parts, as `decompose` gives them, with `skill`.

    `preserve_dims` may name the lead, `"valid_time"` or `"run"`, the dims of the places, or a
    grouping of the job, but not places together with times. By default it is the lead and the
    job's groupings. `by` adds time groups such as `"time.season"`. `skill` is against never
    warning.
    """
    results = as_results(results)
    sums = _all_sums(results, preserve_dims, by)
    service = service_of(results)
    summary = TableStudy(service).finish(Sums(sums), service.units)
    summary["count"] = summary["count"].broadcast_like(summary.score)
    return summary.transpose(*sums.miss_penalty.isel(threshold=0).dims, "threshold")


def contingency(results: Results, *, preserve_dims: Names = None, by: Names = None) -> xr.DataArray:
    """Each system's contingency table. The arguments are those of `summarize`."""
    results = as_results(results)
    table = _all_sums(results, preserve_dims, by).table.rename("contingency")
    table.attrs = result_attributes(service_of(results), "contingency table", "1")
    return table.transpose(..., "forecast_category", "observed_category")


def compare(
    results: Results,
    *,
    baseline: str | None = None,
    method: str = "dm",
    horizon: int | xr.DataArray | None = None,
    confidence: float = 0.95,
    alternative: str = "two-sided",
    preserve_dims: Names = None,
    by: Names = None,
    block_length: int | None = None,
    n_resamples: int = 27_000,
    seed: int | None = None,
    fdr: bool = False,
) -> xr.Dataset:
    """What `firm_xr.compare` gives, from results alone.

    A lone system is compared with never warning. By default the horizon is 1 more than the
    number of whole steps of valid time in the lead: 2 for lead day 1 of daily forecasts.
    """
    results = as_results(results)
    interval = IntervalMethod(method, confidence, alternative, block_length, n_resamples, seed)
    preserved = preserved_in(results, preserve_dims, by)
    if preserved.scope == "place" or VALID_TIME in preserved.dims:
        raise InputError(
            "A comparison needs each date's sums, so it can keep apart only leads, regions and "
            "time groups. For a test at each place, use fx.compare on the archive itself."
        )
    needed = ["count", "weight", "never_warn_penalty", "miss_penalty", "false_alarm_penalty"]
    sums = _sums(results, preserved, needed, keep_time=True)
    is_by_lead = "lead" in preserved.dims
    if is_by_lead and as_duration(sums.lead.variable) is not None:
        # Where leads are closer than runs, each lead has only some of the valid times.
        sums = min(sums, _by_run(sums), key=lambda layout: layout.sizes[VALID_TIME])
    if horizon is None:
        horizon = _default_horizon(
            results.lead if is_by_lead else results.lead[-1], sums[VALID_TIME]
        )
    if baseline is None and results.sizes["system"] == 1:
        baseline = NEVER_WARN
    if isinstance(horizon, xr.DataArray) and preserved.dims.get("lead") in horizon.dims:
        horizon = horizon.rename({preserved.dims["lead"]: "lead"})
    comparison = compare_sums(
        Sums(sums),
        VALID_TIME,
        baseline,
        interval,
        horizon,
        fdr,
        service_of(results),
        results.score.attrs.get("units"),
    )
    return preserved.with_users_names(comparison)


def notice_summary(results: xr.Dataset) -> xr.Dataset | None:
    """The notice that issued warnings gave, or None if the results have none.

    It has the number of observed events; the shares that were never warned, whose warning was
    withdrawn, and that were warned within the window or ahead of it; and the mean notice, in
    hours and in the units that suit it.
    """
    if "notice_count" not in results:
        return None
    counts = results.notice_count
    events = counts.sum("notice_class")
    ahead = counts[..., len(UNWARNED) :].sum("notice_class")
    never, withdrawn, late = (counts.sel(notice_class=label, drop=True) for label in UNWARNED)
    parts = {"never_warned": never, "withdrawn": withdrawn, "within_window": late, "ahead": ahead}
    shares = {name: count / events.where(events > 0) for name, count in parts.items()}
    mean_hours = results.notice_hours / ahead.where(ahead > 0)
    units = results.notice_class.attrs.get("notice_units", "h")
    mean = (mean_hours * (60 if units == "min" else 1)).assign_attrs(units=units)
    return xr.Dataset({"events": events, **shares, "mean_hours": mean_hours, "mean_notice": mean})


def _all_sums(results: xr.Dataset, preserve_dims: Names, by: Names) -> xr.Dataset:
    """Every sum, on the preserved dims in the user's order and under the user's names."""
    preserved = preserved_in(results, preserve_dims, by)
    prefix = f"{preserved.scope}_"
    names = [str(name).removeprefix(prefix) for name in results if str(name).startswith(prefix)]
    sums = _sums(results, preserved, names, keep_time=VALID_TIME in preserved.dims)
    sums = sums.transpose("system", *preserved.dims, ...)
    new_names = {
        dim: name for dim, name in preserved.dims.items() if dim != name and name not in sums.coords
    }
    return sums.rename(new_names)


def _sums(
    results: xr.Dataset, preserved: PreservedDims, names: list[str], keep_time: bool
) -> xr.Dataset:
    """The sums with these names, added up over the dims that are not preserved."""
    if preserved.scope == "region":
        _check_regions_add_up(results, preserved)
    sums = xr.Dataset({name: results[f"{preserved.scope}_{name}"] for name in names})
    sums = sums.drop_vars("kind", errors="ignore")
    if preserved.by_run:
        sums = _by_run(sums)
    reduced = [dim for dim in sums["count"].dims if dim not in (*preserved.dims, VALID_TIME)]
    if reduced:
        sums = sums.sum(reduced, skipna=False)
    if preserved.time_parts:
        is_in_group: Any = True
        for part in preserved.time_parts:
            labels = time_part(sums[VALID_TIME], part)
            groups = np.unique(labels)
            is_in_group = is_in_group & (labels == xr.DataArray(groups, {part: groups}))
        sums = sums.where(is_in_group, 0)
    if keep_time or VALID_TIME not in sums.dims:
        return sums
    return sums.sum(VALID_TIME, skipna=False)


def _check_regions_add_up(results: xr.Dataset, preserved: PreservedDims) -> None:
    names = names_in(results)
    pooled = set(names["regions"]) - preserved.dims.keys() - set(names.get("partitions", ()))
    if pooled:
        raise InputError(
            f"Groups of {sorted(pooled)} may overlap or leave places out, so {names['regions']} "
            "can only be kept apart all together."
        )


def _by_run(sums: xr.Dataset) -> xr.Dataset:
    """The same sums by run time. The dim is still named `valid_time`, but holds valid − lead."""
    leads = as_duration(sums.lead.variable)
    assert leads is not None
    if not is_time(sums[VALID_TIME].variable):
        return sums
    if sums[VALID_TIME].dtype.kind == "O":  # cftime's dates take only Python's timedeltas
        leads = leads.astype(object)
    shifted = [
        sums.isel(lead=[position]).assign_coords({VALID_TIME: sums[VALID_TIME].values - lead})
        for position, lead in enumerate(leads)
    ]
    by_run = xr.concat(shifted, "lead", join="outer", fill_value=0)
    by_run[VALID_TIME].attrs = {"standard_name": "forecast_reference_time"}
    other_dims = [dim for dim in by_run["count"].dims if dim != VALID_TIME]
    return by_run.isel({VALID_TIME: by_run["count"].any(other_dims).values})


def _default_horizon(lead: xr.DataArray, times: xr.DataArray) -> int | xr.DataArray:
    """Errors are correlated over as many dates as the lead spans, and one more."""
    lengths = as_duration(lead.variable)
    if lengths is None or times.size < 2 or not is_time(times.variable):
        return 1
    step = np.quantile(np.diff(as_seconds(times.values)), 0.25, method="lower")
    steps = np.maximum(as_seconds(np.asarray(lengths)), 0) // step
    return lead.copy(data=1 + steps.astype(int))
