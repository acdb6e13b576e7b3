"""What to keep apart in some results, from the names that a user knows their dims by."""

from __future__ import annotations

import json
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import xarray as xr

from firm_xr._errors import InputError, suggestion
from firm_xr.conventions import LEAD, PLANES, as_duration, axis_for, is_time, is_time_group

Names = str | Iterable[str] | None
VALID_TIME = "valid_time"


@dataclass
class PreservedDims:
    """What a summary keeps apart, and the name under which each was asked for."""

    dims: dict[str, str] = field(default_factory=dict)
    time_parts: list[str] = field(default_factory=list)
    scope: str = "time"
    by_run: bool = False

    def renamed(self, result: xr.Dataset) -> xr.Dataset:
        return result.rename({own: asked for own, asked in self.dims.items() if own != asked})


def names_in(results: xr.Dataset) -> dict[str, Any]:
    """What the inputs called their lead, run and valid time, and which dims are which."""
    return json.loads(results.attrs["names"])


def _resolved(results: xr.Dataset, asked: Iterable[str]) -> PreservedDims:
    names = names_in(results)
    known: dict[Hashable, str] = {dim: dim for dim in (*names["places"], *names["regions"])}
    for axis in PLANES[0]:
        own = [
            d for d in names["places"] if axis_for(d, getattr(results.get(d), "attrs", {})) is axis
        ]
        known = dict.fromkeys(axis.names if own else (), (*own, "")[0]) | known
    known = {"time": VALID_TIME, names["valid_time"]: VALID_TIME, VALID_TIME: VALID_TIME} | known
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
    kept, clocks = PreservedDims(), set()
    for name in (regions.get(Path(item).name, item) for item in asked):
        base, _, part = name.rpartition(".") if is_time_group(name) else (name, "", "")
        if base not in known or (part and known[base] not in (VALID_TIME, "run")):
            usual = [names["lead"], VALID_TIME, *names["places"], *names["regions"]]
            raise InputError(
                f"{name!r} is not a dim of the results, which have {list(filter(None, usual))}."
                + (
                    suggestion(base, known)
                    or " To compare by other regions, score again with them in --by."
                )
            )
        clocks |= {known[base]} & {VALID_TIME, "run"}
        if not part:
            kept.dims.setdefault(VALID_TIME if known[base] == "run" else known[base], name)
        elif not is_time(results[VALID_TIME].variable):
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


def kept_in(results: xr.Dataset, preserve_dims: Names, by: Names) -> PreservedDims:
    """By default the lead and the job's groupings."""

    def listed(names: Names) -> list[str]:
        return [names] if isinstance(names, str) else list(names or ())

    if preserve_dims is None:
        names = names_in(results)
        preserve_dims = [*filter(None, [names["lead"]]), *names["by"]]
    return _resolved(results, [*listed(preserve_dims), *listed(by)])
