"""Pick the entries of a file's dims that `select` names."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, suggestion
from firm_xr.conventions import (
    as_seconds,
    calendar_of,
    pointed_to,
    read_duration,
    read_labels,
    read_limit,
    seconds_in,
    show_entries,
    units_of,
)
from firm_xr.kernels import Array
from firm_xr.readers._file_errors import NotSelectedError
from firm_xr.readers._source import Source
from firm_xr.readers.named_arrays._array_file import ArrayFile, StoredVariable


def with_selection(file: ArrayFile, source: Source) -> ArrayFile:
    """Each selected dim goes, and leaves its labels as scalar coordinates."""
    for name, wanted in source.select:
        sizes = {dim: n for own in file.variables.values() for dim, n in own.sizes.items()}
        labels = file.variables.get(name)
        if labels is None and name in sizes:
            labels = StoredVariable.of(xr.Variable(name, np.arange(sizes[name])))
        if labels is None or len(labels.dims) > 1:
            raise InputError(
                f"{source.option('select')} names {name!r}, which is not one of its dims "
                f"{list(sizes)} or a coordinate along one." + suggestion(name, sizes)
            )
        position = _position(labels, name, wanted, source)
        variables = {**file.variables, name: labels}
        for key, own in variables.items():
            if set(labels.dims) <= set(own.dims):
                named = " ".join([*pointed_to(own, "coordinates"), name, *labels.dims])
                entry = own.at(labels.dims[0], position) if labels.dims else own
                variables[key] = replace(entry, attrs={**own.attrs, "coordinates": named})
        file = replace(file, variables=variables)
    return file


def _position(stored: StoredVariable, name: str, wanted: str, source: Source) -> int:
    labels = np.ravel(read_labels(stored))
    (found,) = np.nonzero(_matches(labels, wanted.strip(), units_of(stored)))
    if len(found) == 1:
        return int(found[0])
    problem = f"{source.option('select')} asks for {name} = {wanted}, "
    if len(found):
        raise InputError(f"{problem}which {len(found):,} entries have. Name what tells them apart.")
    error = NotSelectedError if len(labels) == 1 else InputError
    raise error(f"{problem}but it has {show_entries(labels)}.")


def _matches(labels: Array, wanted: str, units: str | None) -> Array:
    with suppress(ValueError):
        if calendar := calendar_of(labels):
            return as_seconds(labels) == read_limit(wanted, calendar, "", is_end=False)
        if labels.dtype.kind in "iuf":
            if (unit := seconds_in(units or "")) and wanted[-1:].isalpha():
                return np.round(labels * unit) == read_duration(wanted, "")
            is_whole = float(wanted) % 1 == 0  # as ids are, where millions differ by one
            return np.isclose(labels, float(wanted), rtol=0 if is_whole else 1e-6, atol=0)
    text = labels.astype(str)
    if (text == wanted).any():
        return text == wanted
    if wanted.isdigit() and not np.char.isdigit(text).any():
        return np.arange(len(text)) == int(wanted)
    return np.char.lstrip(np.char.lower(text), "0") == wanted.lower().lstrip("0")
