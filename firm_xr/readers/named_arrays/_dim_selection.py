"""Apply the option `select` to a file of named arrays, as in `select = { level = 850 }`.

This comes before anything else is asked of the file, so the selected dims play no other role.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, suggestion
from firm_xr.conventions import (
    as_seconds,
    calendar_of,
    names_in_attribute,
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
    """The file at the selected label of each dim. The dim goes, and leaves a scalar coordinate."""
    for name, wanted in source.select:
        sizes = {
            dim: n for variable in file.variables.values() for dim, n in variable.sizes.items()
        }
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
        for key, variable in variables.items():
            if set(labels.dims) <= set(variable.dims):
                coordinates = " ".join(
                    [*names_in_attribute(variable, "coordinates"), name, *labels.dims]
                )
                selected = variable.at(labels.dims[0], position) if labels.dims else variable
                variables[key] = replace(
                    selected, attrs={**variable.attrs, "coordinates": coordinates}
                )
        file = replace(file, variables=variables)
    return file


def _position(stored: StoredVariable, name: str, wanted: str, source: Source) -> int:
    """Where the one label that `wanted` means lies along a coordinate."""
    labels = np.ravel(read_labels(stored))
    (found,) = np.nonzero(_matches(labels, wanted.strip(), units_of(stored)))
    if len(found) == 1:
        return int(found[0])
    problem = f"{source.option('select')} asks for {name} = {wanted}, "
    if len(found):
        raise InputError(
            f"{problem}which is there {len(found):,} times. Name what tells them apart."
        )
    error = NotSelectedError if len(labels) == 1 else InputError
    raise error(f"{problem}but it has {show_entries(labels)}.")


def _matches(labels: Array, wanted: str, units: str | None) -> Array:
    """Which labels the user's text means: as a date, a duration, a number or text.

    Among labels that are not digits, a number is a position.
    """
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
