"""Index one file: when each of its fields is valid, and the form that they take."""

from __future__ import annotations

import hashlib
import re
from dataclasses import astuple, dataclass
from math import prod
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions import (
    PACKING,
    TABLE_MARK,
    FieldIndex,
    LeadAxis,
    Places,
    Records,
    pointed_to,
    stated_units,
)
from firm_xr.readers._file import File, Stored
from firm_xr.readers._formats import opened
from firm_xr.readers._layout import Layout, recognise_layout
from firm_xr.readers._source import Source

RESULTS_MARK = "firm_xr_results_version"
MOST_FIELD_VALUES = 500_000_000
# The attributes that can change what a variable means.
_MEANINGFUL = re.compile(
    r"units|standard_name|calendar|cf_role|flag_.*|spp__.*|.*_meaning|dtype|bounds|coordinates|"
    r"grid_mapping.*|ancillary_variables|featureType|GRIB_stepType"
)
_SAMPLE = 1_000_000
_layouts: dict[tuple[Source, str], Layout] = {}


class FileIndex(NamedTuple):
    """The valid time, lead and period (0 if unknown) of every field in one file."""

    path: str
    stamp: str
    form: str
    storage: tuple[float, float]
    valid: list[int]
    lead: list[int]
    period: list[int]


@dataclass(frozen=True)
class Form:
    """What the fields of many files have in common."""

    example: str
    format: str
    layout: Layout
    places: Places
    core: xr.Variable | None
    attrs: dict[str, Any]
    dtype: np.dtype
    calendar: str
    lead_axis: LeadAxis | None
    # The least and greatest value if all of a sample are whole.
    whole_range: tuple[float, float] | None

    @property
    def core_size(self) -> int:
        return 1 if self.core is None else self.core.size


def scan(path: str, stamp: str, source: Source) -> FileIndex | None:
    """None for a results file, which may well lie among the inputs."""
    with opened(path, stamp, source) as file:
        if RESULTS_MARK in file.attrs:
            return None
        structure, layout = _layout_of(file, source)
        times = _index(file, layout)
        digest = hashlib.sha1(f"{structure}{times.calendar}{times.lead_axis}".encode())
        for name in (*layout.place_coords, layout.core or ""):
            if name in file.variables:
                labels = np.asarray(file.variables[name].read(...))
                digest.update(
                    repr(labels.tolist()).encode()
                    if labels.dtype.kind in "OT"
                    else labels.tobytes()
                )
        data = file.variables[layout.variable]
        sizes = [
            n for dim, n in zip(data.dims, data.shape, strict=True) if dim not in layout.record_dims
        ]
        if prod(sizes) > MOST_FIELD_VALUES:
            raise InputError(
                f"one of its fields has {prod(sizes):,} values, over the limit of "
                f"{MOST_FIELD_VALUES:,}. Split it by region."
            )
        mapping = [file.variables[name].attrs for name in _mappings(file, data)]
        digest.update(repr((sizes, mapping)).encode())
        return FileIndex(
            path,
            stamp,
            digest.hexdigest(),
            astuple(data.storage),
            times.valid.tolist(),
            times.lead.tolist(),
            times.period.tolist(),
        )


def form_of(part: FileIndex, source: Source) -> Form:
    with opened(part.path, part.stamp, source) as file:
        layout = _layout_of(file, source)[1]
        times, data = _index(file, layout), file.variables[layout.variable]
        attrs, core = (
            stated_units(data.plain_attrs, file.attrs, layout.producer),
            _core(file, layout),
        )
        if core is not None and layout.variable == layout.producer.variables.get("ensemble"):
            core.attrs["standard_name"] = "realization"
        if source.units is not None:
            is_probability = core is not None and "threshold" in str(layout.core).lower()
            in_percent = is_probability and source.units in ("%", "1")
            (core.attrs if core is not None and is_probability and not in_percent else attrs)[
                "units"
            ] = source.units
        return Form(
            part.path,
            file.format,
            layout,
            _places(file, layout, source),
            core,
            attrs,
            np.dtype(object) if data.is_text else data.coding.dtype,
            times.calendar,
            times.lead_axis,
            _whole_range(file, data),
        )


def _layout_of(file: File, source: Source) -> tuple[str, Layout]:
    """Files of one structure have one layout, so the rules run once for all of them."""

    def described(attrs: Any) -> list[tuple[str, str]]:
        kept = ((key, str(value)) for key, value in attrs.items() if _MEANINGFUL.fullmatch(key))
        return [(key, "a date" if " since " in value else value) for key, value in kept]

    variables = [(n, v.dims, v.dtype.str, described(v.attrs)) for n, v in file.variables.items()]
    structure = repr((file.format, described(file.attrs), variables))
    if (source, structure) not in _layouts:
        if len(_layouts) > 1000:
            _layouts.clear()
        _layouts[source, structure] = recognise_layout(file, source)
    return structure, _layouts[source, structure]


def _mappings(file: File, data: Stored) -> list[str]:
    return [name for name in pointed_to(data, "grid_mapping")[:1] if name in file.variables]


def _core(file: File, layout: Layout) -> xr.Variable | None:
    if layout.core is None:
        return None
    if layout.core not in file.variables:
        data = file.variables[layout.variable]
        return xr.Variable(layout.core, np.arange(data.shape[data.dims.index(layout.core)]))
    stored = file.variables[layout.core]
    labels = np.atleast_1d(stored.values)
    if labels.dtype.kind == "f":  # so that one file's float32 0.2 is another's 0.2
        labels = np.array([float(f"{label:.7g}") for label in labels])
    return xr.Variable(layout.core, labels, stored.plain_attrs)


def _places(file: File, layout: Layout, source: Source) -> Places:
    data = file.variables[layout.variable]
    bounds = [file.variables[name].attrs.get("bounds", "") for name in layout.place_coords]
    coords = {
        name: xr.Variable(stored.dims, stored.values, stored.plain_attrs)
        for name in (*layout.place_coords, *bounds)
        if (stored := file.variables.get(name)) is not None
    }
    for name in _mappings(file, data):
        coords[name] = xr.Variable((), 0, dict(file.variables[name].attrs))
    sizes = {dim: data.shape[data.dims.index(dim)] for dim in layout.place_dims}
    return Places.of(sizes, xr.Dataset(coords=coords), source.station)


def _whole_range(file: File, data: Stored) -> tuple[float, float] | None:
    is_typed = TABLE_MARK not in file.attrs
    if data.is_text or (is_typed and (data.dtype.kind == "f" or data.attrs.keys() & PACKING)):
        return None
    # The first rows are enough: a doubt that the rest would settle only asks for the kind.
    rows = slice(max(1, _SAMPLE // max(1, prod(data.shape[1:]))))
    values = data.coding(np.asarray(data.read(rows if data.dims and is_typed else ...)))
    values = values[~np.isnan(values)]
    is_whole = (is_typed or values.size) and not (values % 1).any()
    return (values.min(initial=0), values.max(initial=0)) if is_whole else None


def _index(file: File, layout: Layout) -> FieldIndex:
    data = file.variables[layout.variable]
    sizes = dict(zip(data.dims, data.shape, strict=True))
    return Records(layout.timing, file.variables, sizes, layout.producer).index(layout.variable)
