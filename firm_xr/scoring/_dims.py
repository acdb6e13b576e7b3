"""Read the arguments `reduce_dims`, `preserve_dims` and `time_dim` against the cases' dims."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

from firm_xr._errors import InputError, suggestion
from firm_xr.conventions import TimeCoordinates, is_time
from firm_xr.matching import CaseFrame

Dims = Hashable | Iterable[Hashable] | None


def preserved_dims(
    frame: CaseFrame, reduce_dims: Dims, preserve_dims: Dims
) -> tuple[Hashable, ...]:
    """Return the dims that a result keeps, in the cases' order. By default there are none."""
    if reduce_dims is not None and preserve_dims is not None:
        raise InputError("Give reduce_dims or preserve_dims, not both.")
    if reduce_dims is not None:
        reduced = _resolve(frame, reduce_dims, "reduce_dims")
        preserved = tuple(dim for dim in frame.sizes if dim not in reduced)
    else:
        chosen = _resolve(frame, () if preserve_dims is None else preserve_dims, "preserve_dims")
        preserved = tuple(dim for dim in frame.sizes if dim in chosen)
    for dim, name in frame.added.items():
        if dim not in preserved:
            raise InputError(
                f"{name} has the dim {dim!r}, which neither fcst nor obs has (they have "
                f"{[d for d in frame.sizes if d not in frame.added]}). Rename it if it is one of "
                f"those, or add it to preserve_dims to get a result for each {dim!r}."
            )
    return preserved


def _resolve(frame: CaseFrame, dims: Dims, argument: str) -> set[Hashable]:
    """Return the dims of the cases that an argument names: one, a list or "all"."""
    if isinstance(dims, str) and dims == "all":
        return set(frame.sizes)
    names = list(dims) if isinstance(dims, Iterable) and not isinstance(dims, str) else [dims]
    for name in names:
        if frame.dim_named(name) is None:
            hint = suggestion(name, frame.sizes)
            if name in frame.cases.coords or name == "valid_time":
                hint = f" To group by a coordinate, use by={name!r}."
            raise InputError(
                f"{argument} names {name!r}, which is not a dim of the cases: "
                f"{list(frame.sizes)}.{hint}"
            )
    return {frame.dim_named(name) for name in names}


def time_dim_of(frame: CaseFrame, stated: Hashable | None) -> Hashable:
    """Return the dim of the dates: the one `stated`, or that of valid time, or of the runs."""
    if stated is not None:
        return _resolve(frame, [stated], "time_dim").pop()
    cases = frame.cases
    timing = TimeCoordinates.of(cases)
    for name in (timing.valid, timing.run):
        if name is not None and cases[name].ndim == 1 and cases[name].dims != (timing.lead,):
            return cases[name].dims[0]
    dated = [dim for dim in cases.dims if dim == "time" or is_time(cases[dim].variable)]
    if len(dated) != 1:
        raise InputError(f"Cannot tell which of {cases.dims} is time. Name it with time_dim=.")
    return dated[0]
