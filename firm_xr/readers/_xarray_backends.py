"""Present an xarray Dataset as named arrays, so that it is read by the same rules as a file.

The Dataset may come from the backend that `engine` names, or from the user's own code. It may be
lazy, and decoded or not. It gives an `ArrayFile`, whose values are read only when asked for.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, MissingExtraError
from firm_xr.conventions import (
    CODING_ATTRIBUTES,
    EPOCH,
    PACKING,
    StoragePrecision,
    as_seconds,
    calendar_of,
    decode_array,
    has_epoch,
    is_time,
    read_labels,
    seconds_since_1970,
    split_epoch,
)
from firm_xr.kernels import Array
from firm_xr.readers._file_errors import UnsupportedError
from firm_xr.readers._reader import FileVersion
from firm_xr.readers._source import Source
from firm_xr.readers.named_arrays._array_file import ArrayFile, StoredVariable
from firm_xr.readers.named_arrays._array_reader import ArrayFileReader
from firm_xr.readers.named_arrays._ragged import is_ragged, without_raggedness
from firm_xr.storage import storage_for

# The attributes that xarray moves to the encoding, and that name other variables.
_POINTERS = ("bounds", "grid_mapping")
# The attributes that are gone once xarray has masked and scaled the values.
_UNDECODED = (*PACKING, "_FillValue", "missing_value", "_Unsigned")
_PACKAGES = {"rasterio": "rioxarray"}
# Radar services tag their GeoTIFFs in ODIM's words, which GDAL does not apply.
_TAGS = {"gain": "scale_factor", "offset": "add_offset", "nodata": "_FillValue"}


@contextmanager
def read_by_engine(file: FileVersion, source: Source, is_netcdf: bool) -> Iterator[ArrayFileReader]:
    """Open a file with the xarray backend that the source names."""
    engines = xr.backends.list_engines()
    if (backend := engines.get(name := str(source.engine))) is None:
        package = f"`pip install {_PACKAGES[name]}`" if name in _PACKAGES else "its package"
        raise MissingExtraError(
            f"{source.option('engine')} is {name!r}, but xarray has only the backends "
            f"{sorted(engines)}. Check the spelling, or add it with {package}."
        )
    # Values and times are left as stored if the backend allows, since our rules are fuller.
    accepted = backend.open_dataset_parameters or ()
    as_stored: Any = {key: False for key in ("mask_and_scale", "decode_times") if key in accepted}
    path = storage_for(file.path).local_path(file.path)
    try:
        dataset = xr.open_dataset(path, engine=name, cache=False, **as_stored)
    except Exception as error:  # each backend has errors of its own
        if backend.guess_can_open(path):
            raise
        raise UnsupportedError(f"the backend {name!r} does not open it ({error})") from None
    with dataset:
        if name == "rasterio":
            dataset = dataset.copy()
            for variable in dataset.data_vars.values():
                variable.attrs = _raster_attrs(variable.attrs)
        yield read_dataset(dataset, source, f"xarray's {name}", has_default_fill=is_netcdf)


def read_dataset(
    dataset: xr.Dataset, source: Source, format_name: str, has_default_fill: bool
) -> ArrayFileReader:
    """A reader of a Dataset, which is left as it is."""
    named = (source.dim, source.lead, source.valid, source.run, *dict(source.select))
    if dataset.sizes.get("band") == 1 and "band" not in named:
        dataset = dataset.isel(band=0, drop=True)
    variables = {
        str(name): _stored_variable(variable, str(name), has_default_fill)
        for name, variable in dataset.variables.items()
    }
    mappings = [name for name, stored in variables.items() if "grid_mapping_name" in stored.attrs]
    for name, array in dataset.data_vars.items():
        stored = variables[str(name)]
        coordinates = [str(key) for key in array.coords if key not in (*array.dims, *mappings)]
        attrs = dict(stored.attrs)
        attrs["coordinates"] = " ".join([attrs.get("coordinates", ""), *coordinates]).strip()
        if len(mappings) == 1 and mappings[0] in array.coords:  # arithmetic drops the pointer
            attrs.setdefault("grid_mapping", mappings[0])
        variables[str(name)] = replace(stored, attrs=attrs)
    if len(mappings) == 1 and (wkt := variables[mappings[0]].attrs.get("crs_wkt")):
        # A raster calls its axes x and y, and only its CRS says what they are.
        for name in variables.keys() & {"x", "y"}:
            if not variables[name].attrs.keys() & {"standard_name", "units"}:
                variables[name] = replace(variables[name], attrs=_axes_of(str(wkt)).get(name, {}))
    file = ArrayFile(format_name, variables, dict(dataset.attrs))
    return ArrayFileReader(
        without_raggedness(file, source) if is_ragged(file, source) else file, source
    )


def _stored_variable(variable: xr.Variable, name: str, has_default_fill: bool) -> StoredVariable:
    """A variable as a file would hold it: times are numbers, and its precision is as stored."""
    encoding = variable.encoding
    attrs = {key: encoding[key] for key in _POINTERS if key in encoding} | variable.attrs
    if variable.dtype.kind == "m" or (is_time(variable) and not has_epoch(variable)):
        numbers, time_attrs = _times_as_numbers(variable)
        return StoredVariable.of(xr.Variable(variable.dims, numbers, attrs | time_attrs))
    if not isinstance(variable.dtype, np.dtype):  # as pandas' text and categories are
        variable = xr.Variable(variable.dims, np.asarray(variable.values))
    stored = replace(
        StoredVariable.of(variable),
        attrs=attrs,
        has_default_fill=has_default_fill and "_FillValue" not in encoding,
    )
    if variable.chunks is not None:
        lengths = {str(dim): max(1, *sizes) for dim, sizes in variable.chunksizes.items()}
        stored = replace(stored, chunk_sizes=lengths)
    if variable.dtype.kind not in "iuf" or attrs.keys() & _UNDECODED:
        return stored
    dtype = variable.dtype
    on_disk = np.dtype(encoding.get("dtype", dtype))
    is_whole = on_disk.kind in "iu" and not encoding.keys() & PACKING
    if is_whole and dtype == np.result_type(np.float32, on_disk):  # it was masked, and so is float
        dtype = on_disk
    return replace(
        stored,
        dtype=dtype,
        attrs={key: value for key, value in attrs.items() if key not in CODING_ATTRIBUTES},
        read=partial(_read_decoded, variable, name),
        known_storage=StoragePrecision.of_encoding(variable.dtype, attrs | encoding),
    )


def _read_decoded(variable: xr.Variable, name: str, key: Any) -> Array:
    """Some values, after the decoding that xarray leaves undone, such as of a valid range."""
    part = xr.DataArray(variable[key].values, attrs=variable.attrs)
    part.encoding = variable.encoding
    return decode_array(part, name).values


def _times_as_numbers(variable: xr.Variable) -> tuple[Array, dict[str, str]]:
    """Dates or durations as numbers, with their units. Dates keep any epoch that they had."""
    is_zoned = getattr(variable.dtype, "tz", None) is not None
    labels = read_labels(variable)
    seconds = as_seconds(labels)
    if (calendar := calendar_of(labels)) is None:
        return seconds / 3600, {"units": "hours"}
    parts = split_epoch(str(variable.encoding.get("units")))
    units = f"seconds since {parts[2]}" if parts and parts[2] else EPOCH
    if is_zoned:
        units = f"{EPOCH} 00:00:00 +00:00"
    numbers = seconds - seconds_since_1970(np.zeros(1), units, calendar)[0]
    return numbers, {"units": units, "calendar": calendar}


def _raster_attrs(stated: dict[Any, Any]) -> dict[Any, Any]:
    """A raster's attributes, with the packing, code for no data and units that its tags state."""
    attrs = dict(stated)
    if attrs.keys() & {"scales", "offsets"}:
        raise InputError(
            "its bands have different scales or offsets. Unpack them in Python, and give the "
            "array as the source."
        )
    if (attrs.get("scale_factor", 1), attrs.get("add_offset", 0)) == (1, 0):  # GDAL's defaults
        attrs = {key: value for key, value in attrs.items() if key not in PACKING}
    nested = str(attrs.pop("GDAL_METADATA", ""))
    tags = {**attrs, **dict(re.findall(r'<Item name="([^"]*)"[^>]*>([^<]*)<', nested))}
    numbers = {
        _TAGS[str(key).lower()]: float(value)
        for key, value in tags.items()
        if str(key).lower() in _TAGS and re.fullmatch(r"[-+]?\d+\.?\d*(e[-+]?\d+)?", str(value))
    }
    if "scale_factor" not in numbers:  # without a gain, an offset may be of anything
        numbers.pop("add_offset", None)
    units = re.findall(r'<Item name="Quantity" unit="([^"]+)"', nested)
    return {**({"units": units[0]} if units else {}), **numbers, **attrs}


@lru_cache(maxsize=8)
def _axes_of(wkt: str) -> dict[str, dict[str, str]]:
    """CF's attributes for the x and y of a CRS. There are none if pyproj is not installed."""
    try:
        from pyproj import CRS
    except ImportError:
        return {}
    return {axis["axis"].lower(): axis for axis in CRS.from_wkt(wkt).cs_to_cf()}
