"""Work out which dims of a results file a user means by `preserve_dims` and `by`.

Results always call their dims `lead` and `valid_time`, but a user may know them as `step` or
`init`. The answer also decides which sums are read: those by time, by region or by place.
"""

from __future__ import annotations

import json
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import xarray as xr

from firm_xr._errors import InputError, suggestion
from firm_xr.conventions import LEAD, PLANES, as_duration, axis_for, is_time, is_time_group
from firm_xr.options import Advice

Names = str | Iterable[str] | None
VALID_TIME = "valid_time"


@dataclass
class PreservedDims:
    """The dims and time groups that a summary of results keeps, and does not sum over."""

    # The name that the user gave for each preserved dim of the results.
    dims: dict[str, str] = field(default_factory=dict)
    # Groups of time, such as "season".
    time_parts: list[str] = field(default_factory=list)
    # The prefix of the sums that have those dims: "time", "region" or "place".
    scope: str = "time"
    # Whether times are those of the runs, and not valid times.
    by_run: bool = False

    def with_users_names(self, result: xr.Dataset) -> xr.Dataset:
        return result.rename({dim: name for dim, name in self.dims.items() if dim != name})


def names_in(results: xr.Dataset) -> dict[str, Any]:
    """The inputs' names for the lead, run and valid time, and the dims of places and regions."""
    return json.loads(results.attrs["names"])


def preserved_in(results: xr.Dataset, preserve_dims: Names, by: Names) -> PreservedDims:
    """Resolve `preserve_dims` and `by`. The default is the lead and the job's groupings."""
    names = names_in(results)
    if preserve_dims is None:
        preserve_dims = [*_as_list(names["lead"]), *names["by"]]
    requested = [*_as_list(preserve_dims), *_as_list(by)]
    meanings = _meanings_of_names(results)
    dims_of_files = _region_dims_by_file(results)
    preserved = PreservedDims()
    times_used = set()
    for item in requested:
        name = dims_of_files.get(Path(item).name, item)
        base, _, part = name.rpartition(".") if is_time_group(name) else (name, "", "")
        meaning = meanings.get(base)
        is_a_time = meaning in (VALID_TIME, "run")
        if meaning is None or (part and not is_a_time):
            raise _unknown_dim_error(name, suggestion(base, meanings), names)
        if is_a_time:
            times_used.add(meaning)
        if not part:
            preserved.dims.setdefault(VALID_TIME if is_a_time else meaning, name)
        elif not is_time(results[VALID_TIME].variable):
            raise InputError(f"{name!r} needs dates, but the times are numbers.")
        elif part not in preserved.time_parts:
            preserved.time_parts.append(part)

    if len(times_used) > 1:
        raise InputError("Preserve the run or the valid time, not both; the lead gives the other.")
    has_places = any(dim in preserved.dims for dim in names["places"])
    has_regions = any(dim in preserved.dims for dim in names["regions"])
    if has_places and (times_used or has_regions or not names["has_maps"]):
        raise InputError(
            "The results hold sums by place only if maps are on, and never by place and time or "
            f"region together, so they cannot keep {requested} apart. For that, use "
            "fx.score(fx.open_archive(...), ...)."
        )
    if has_places:
        preserved.scope = "place"
    elif has_regions:
        preserved.scope = "region"
    preserved.by_run = "run" in times_used
    return preserved


def _as_list(names: Names) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())


def _meanings_of_names(results: xr.Dataset) -> dict[Hashable, str]:
    """Every name that a user may give, and the dim that it means, or "run".

    Where a name could mean two things, the later line here decides.
    """
    names = names_in(results)
    meanings: dict[Hashable, str] = {}
    if names["lead"] is not None:
        meanings |= dict.fromkeys((*LEAD.names, names["lead"]), "lead")
    meanings |= dict.fromkeys(("time", names["valid_time"], VALID_TIME), VALID_TIME)
    for axis in PLANES[0]:  # "lat" serves for "latitude", and so on
        for dim in names["places"]:
            if axis_for(dim, getattr(results.get(dim), "attrs", {})) is axis:
                meanings |= dict.fromkeys(axis.names, dim)
                break
    meanings |= {dim: dim for dim in (*names["places"], *names["regions"])}
    if names["lead"] is not None and as_duration(results.lead.variable) is not None:
        meanings |= dict.fromkeys(("run", names["run"]), "run")
    meanings.pop(None, None)
    return meanings


def _region_dims_by_file(results: xr.Dataset) -> dict[str, str]:
    """A grouping may also be named as the job named it, as in "districts.geojson:NAME"."""
    groupings = json.loads(results.attrs.get("job", "{}")).get("by", ())
    files = [Path(item).name for item in groupings if not is_time_group(item)]
    return dict(zip(files, names_in(results)["regions"], strict=False))


def _unknown_dim_error(name: str, hint: str, names: dict[str, Any]) -> InputError:
    dims = [*_as_list(names["lead"]), VALID_TIME, *names["places"], *names["regions"]]
    problem = f"{name!r} is not a dim of the results, which have {dims}."
    if hint:
        return InputError(problem + hint)
    advice = Advice("job", "by")
    return InputError(
        f"{problem} To compare by other regions, score again with them in {advice.flag}.",
        advice=[advice],
    )
