"""Means, tables and comparisons from the sums in a results file."""

from __future__ import annotations

import json
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, suggestion
from firm_xr.archive._results import Results, as_results, service_of
from firm_xr.conventions import (
    LEAD,
    PLANES,
    as_duration,
    as_seconds,
    axis_for,
    is_time,
    is_time_group,
    time_part,
)
from firm_xr.inference import Method, compare_sums
from firm_xr.scoring import Sums, Tabulation
from firm_xr.service import result_attributes

Names = str | Iterable[str] | None
_TIME = "valid_time"


@dataclass
class Kept:
    """What a summary keeps apart, and the name under which each was asked for."""

    dims: dict[str, str] = field(default_factory=dict)
    time_parts: list[str] = field(default_factory=list)
    scope: str = "time"
    by_run: bool = False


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
    how = Method(method, confidence, alternative, block_length, n_resamples, seed)
    kept = resolve_names(results, _asked(results, preserve_dims, by))
    if kept.scope == "place" or _TIME in kept.dims:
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
        sums = min(sums, _by_run(sums), key=lambda own: own.sizes[_TIME])
    if horizon is None:
        horizon = _horizon(results.lead if "lead" in kept.dims else results.lead[-1], sums[_TIME])
    if baseline is None and results.sizes["system"] == 1:
        baseline = "never_warn"
    if isinstance(horizon, xr.DataArray):
        horizon = horizon.rename({k: "lead" for k in horizon.dims if k == kept.dims.get("lead")})
    compared = compare_sums(
        Sums(sums),
        _TIME,
        baseline,
        how,
        horizon,
        fdr,
        service_of(results),
        results.score.attrs.get("units"),
    )
    return compared.rename({own: asked for own, asked in kept.dims.items() if own != asked})


def names_in(results: xr.Dataset) -> dict[str, Any]:
    """What the inputs called their lead, run and valid time, and which dims are which."""
    return json.loads(results.attrs["names"])


def resolve_names(results: xr.Dataset, asked: Iterable[str]) -> Kept:
    names = names_in(results)
    known: dict[Hashable, str] = {dim: dim for dim in (*names["places"], *names["regions"])}
    for axis in PLANES[0]:
        own = [
            d for d in names["places"] if axis_for(d, getattr(results.get(d), "attrs", {})) is axis
        ]
        known = dict.fromkeys(axis.names if own else (), (*own, "")[0]) | known
    known = {"time": _TIME, names["valid_time"]: _TIME, _TIME: _TIME} | known
    if names["lead"] is not None:
        known = dict.fromkeys((*LEAD.names, names["lead"]), "lead") | known
        if as_duration(results.lead.variable) is not None:
            known |= {"run": "run", names["run"]: "run"}
    known.pop(None, None)
    # A grouping may be named as the job named it, as in "districts.geojson:NAME".
    stated = [
        item
        for item in json.loads(results.attrs.get("job", "{}")).get("by", ())
        if not is_time_group(item)
    ]
    regions = {Path(item).name: dim for item, dim in zip(stated, names["regions"], strict=False)}
    kept, clocks = Kept(), set()
    for name in (regions.get(Path(item).name, item) for item in asked):
        base, _, part = name.rpartition(".") if is_time_group(name) else (name, "", "")
        if base not in known or (part and known[base] not in (_TIME, "run")):
            usual = [names["lead"], _TIME, *names["places"], *names["regions"]]
            raise InputError(
                f"{name!r} is not a dim of the results, which have {list(filter(None, usual))}."
                + (
                    suggestion(base, known)
                    or " To compare by other regions, score again with them in --by."
                )
            )
        clocks |= {known[base]} & {_TIME, "run"}
        if not part:
            kept.dims.setdefault(_TIME if known[base] == "run" else known[base], name)
        elif not is_time(results[_TIME].variable):
            raise InputError(f"{name!r} needs dates, but the times are numbers.")
        elif part not in kept.time_parts:
            kept.time_parts.append(part)
    has_places, has_regions = (kept.dims.keys() & set(names[key]) for key in ("places", "regions"))
    if len(clocks) > 1:
        raise InputError(
            "Keep apart the run or the valid time, not both; the lead gives the other."
        )
    if has_places and (clocks or has_regions or not names["has_maps"]):
        raise InputError(
            f"The results hold sums by place only if maps are on, and never by place and time or "
            f"region together, so they cannot keep {list(asked)} apart. For that, use "
            "fx.score(fx.open_archive(...), ...)."
        )
    kept.scope = "place" if has_places else "region" if has_regions else "time"
    kept.by_run = "run" in clocks
    return kept


def _asked(results: xr.Dataset, preserve_dims: Names, by: Names) -> list[str]:
    def listed(names: Names) -> list[str]:
        return [names] if isinstance(names, str) else list(names or ())

    if preserve_dims is None:
        names = names_in(results)
        preserve_dims = [*filter(None, [names["lead"]]), *names["by"]]
    return [*listed(preserve_dims), *listed(by)]


def _totals(results: xr.Dataset, preserve_dims: Names, by: Names) -> xr.Dataset:
    kept = resolve_names(results, _asked(results, preserve_dims, by))
    prefix = f"{kept.scope}_"
    wanted = [str(name).removeprefix(prefix) for name in results if str(name).startswith(prefix)]
    sums = _sums(results, kept, wanted, keep_time=_TIME in kept.dims)
    sums = sums.transpose("system", *kept.dims, ...)
    return sums.rename(
        {
            own: asked
            for own, asked in kept.dims.items()
            if own != asked and asked not in sums.coords
        }
    )


def _sums(results: xr.Dataset, kept: Kept, wanted: list[str], keep_time: bool) -> xr.Dataset:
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
    reduced = [dim for dim in sums["count"].dims if dim not in kept.dims and dim != _TIME]
    sums = sums.sum(reduced, skipna=False) if reduced else sums
    if kept.time_parts:
        member: Any = True
        for part in kept.time_parts:
            labels = time_part(sums[_TIME], part)
            groups = np.unique(labels)
            member = member & (labels == xr.DataArray(groups, {part: groups}))
        sums = sums.where(member, 0)
    return sums if keep_time or _TIME not in sums.dims else sums.sum(_TIME, skipna=False)


def _by_run(sums: xr.Dataset) -> xr.Dataset:
    """The same sums with each lead's valid times moved back to its runs."""
    leads = as_duration(sums.lead.variable)
    assert leads is not None
    if not is_time(sums[_TIME].variable):
        return sums
    if sums[_TIME].dtype.kind == "O":
        leads = leads.astype(object)
    shifted = [
        sums.isel(lead=[n]).assign_coords({_TIME: sums[_TIME].values - lead})
        for n, lead in enumerate(leads)
    ]
    moved = xr.concat(shifted, "lead", join="outer", fill_value=0)
    moved[_TIME].attrs = {"standard_name": "forecast_reference_time"}
    return moved.isel(
        {_TIME: moved["count"].any([d for d in moved["count"].dims if d != _TIME]).values}
    )


def _horizon(lead: xr.DataArray, times: xr.DataArray) -> int | xr.DataArray:
    lengths = as_duration(lead.variable)
    if lengths is None or times.size < 2 or not is_time(times.variable):
        return 1
    step = np.quantile(np.diff(as_seconds(times.values)), 0.25, method="lower")
    steps = np.maximum(as_seconds(np.asarray(lengths)), 0) // step
    return lead.copy(data=1 + steps.astype(int))
