"""Means, tables and comparisons from the sums in a results file."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.archive._kept import VALID_TIME, Names, PreservedDims, kept_in, names_in
from firm_xr.archive._results import Results, as_results, service_of
from firm_xr.conventions import as_duration, as_seconds, is_time, time_part
from firm_xr.inference import IntervalMethod, compare_sums
from firm_xr.scoring import NEVER_WARN, Sums, Tabulation
from firm_xr.service import result_attributes


def summarize(results: Results, *, preserve_dims: Names = None, by: Names = None) -> xr.Dataset:
    """Each system's mean score and its parts, as `decompose` gives them, with `skill`.

    `preserve_dims` may name the lead, `"valid_time"` or `"run"`, the dims of the places, or a
    grouping of the job, but not places together with times. By default it is the lead and the
    job's groupings. `by` adds time groups such as `"time.season"`. `skill` is against never
    warning.
    """
    results = as_results(results)
    sums, service = _totals(results, preserve_dims, by), service_of(results)
    summary = Tabulation(service).finish(Sums(sums), service.units)
    summary["count"] = summary["count"].broadcast_like(summary.score)
    return summary.transpose(*sums.miss_penalty.isel(threshold=0).dims, "threshold")


def contingency(results: Results, *, preserve_dims: Names = None, by: Names = None) -> xr.DataArray:
    """Each system's contingency table. The arguments are those of `summarize`."""
    results = as_results(results)
    table = _totals(results, preserve_dims, by).table.rename("contingency")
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
    how = IntervalMethod(method, confidence, alternative, block_length, n_resamples, seed)
    kept = kept_in(results, preserve_dims, by)
    if kept.scope == "place" or VALID_TIME in kept.dims:
        raise InputError(
            "A comparison needs each date's sums, so it can keep apart only leads, regions and "
            "time groups. For a test at each place, use fx.compare on the archive itself."
        )
    sums = _sums(
        results,
        kept,
        ["count", "weight", "never_warn_penalty", "miss_penalty", "false_alarm_penalty"],
        keep_time=True,
    )
    if "lead" in kept.dims and as_duration(sums.lead.variable) is not None:
        # Where leads are closer than runs, each lead has only some of the valid times.
        sums = min(sums, _by_run(sums), key=lambda own: own.sizes[VALID_TIME])
    if horizon is None:
        horizon = _horizon(
            results.lead if "lead" in kept.dims else results.lead[-1], sums[VALID_TIME]
        )
    if baseline is None and results.sizes["system"] == 1:
        baseline = NEVER_WARN
    if isinstance(horizon, xr.DataArray):
        horizon = horizon.rename({k: "lead" for k in horizon.dims if k == kept.dims.get("lead")})
    compared = compare_sums(
        Sums(sums),
        VALID_TIME,
        baseline,
        how,
        horizon,
        fdr,
        service_of(results),
        results.score.attrs.get("units"),
    )
    return kept.renamed(compared)


def _totals(results: xr.Dataset, preserve_dims: Names, by: Names) -> xr.Dataset:
    kept = kept_in(results, preserve_dims, by)
    prefix = f"{kept.scope}_"
    wanted = [str(name).removeprefix(prefix) for name in results if str(name).startswith(prefix)]
    sums = _sums(results, kept, wanted, keep_time=VALID_TIME in kept.dims)
    sums = sums.transpose("system", *kept.dims, ...)
    return sums.rename(
        {
            own: asked
            for own, asked in kept.dims.items()
            if own != asked and asked not in sums.coords
        }
    )


def _sums(
    results: xr.Dataset, kept: PreservedDims, wanted: list[str], keep_time: bool
) -> xr.Dataset:
    names = names_in(results)
    pooled = set(names["regions"]) - kept.dims.keys() - set(names.get("partitions", ()))
    if kept.scope == "region" and pooled:
        raise InputError(
            f"Groups of {sorted(pooled)} may overlap or leave places out, so {names['regions']} "
            "can only be kept apart all together."
        )
    sums = xr.Dataset({name: results[f"{kept.scope}_{name}"] for name in wanted})
    sums = sums.drop_vars("kind", errors="ignore")
    if kept.by_run:
        sums = _by_run(sums)
    reduced = [dim for dim in sums["count"].dims if dim not in kept.dims and dim != VALID_TIME]
    sums = sums.sum(reduced, skipna=False) if reduced else sums
    if kept.time_parts:
        member: Any = True
        for part in kept.time_parts:
            labels = time_part(sums[VALID_TIME], part)
            groups = np.unique(labels)
            member = member & (labels == xr.DataArray(groups, {part: groups}))
        sums = sums.where(member, 0)
    return sums if keep_time or VALID_TIME not in sums.dims else sums.sum(VALID_TIME, skipna=False)


def _by_run(sums: xr.Dataset) -> xr.Dataset:
    """The same sums with each lead's valid times moved back to its runs."""
    leads = as_duration(sums.lead.variable)
    assert leads is not None
    if not is_time(sums[VALID_TIME].variable):
        return sums
    if sums[VALID_TIME].dtype.kind == "O":
        leads = leads.astype(object)
    shifted = [
        sums.isel(lead=[n]).assign_coords({VALID_TIME: sums[VALID_TIME].values - lead})
        for n, lead in enumerate(leads)
    ]
    moved = xr.concat(shifted, "lead", join="outer", fill_value=0)
    moved[VALID_TIME].attrs = {"standard_name": "forecast_reference_time"}
    return moved.isel(
        {VALID_TIME: moved["count"].any([d for d in moved["count"].dims if d != VALID_TIME]).values}
    )


def _horizon(lead: xr.DataArray, times: xr.DataArray) -> int | xr.DataArray:
    lengths = as_duration(lead.variable)
    if lengths is None or times.size < 2 or not is_time(times.variable):
        return 1
    step = np.quantile(np.diff(as_seconds(times.values)), 0.25, method="lower")
    steps = np.maximum(as_seconds(np.asarray(lengths)), 0) // step
    return lead.copy(data=1 + steps.astype(int))
