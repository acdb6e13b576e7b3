"""Read a job's ancillary files: thresholds, weights and regions that vary from place to place.

A job names each as FILE or FILE:NAME. They come out as the arrays that a notebook would pass to
`Service`, `weights` and `by`, and are put in the order of the scored stations if there are any.
"""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from firm_xr import spatial
from firm_xr._errors import InputError, suggestion, warn
from firm_xr.archive._job import Job
from firm_xr.conventions import Places, array_in, holds_stations, is_time_group, variables_in
from firm_xr.matching import match_stations
from firm_xr.options import Advice
from firm_xr.readers import Source, holds_arrays, load_netcdf, read_stations
from firm_xr.service import Service
from firm_xr.sources import under
from firm_xr.transforms import to_stations

DENSITY = "density"
POLYGONS = (".geojson", ".json", ".shp", ".gpkg", ".zip")


def read_service(settings: dict[str, Any], folder: Path, target: Places | None = None) -> Service:
    """Make the `Service` from a job's [service] table, reading any files that it names.

    If `target` is a list of stations, array parameters are matched to it. Otherwise they keep
    their own coordinates.
    """

    def parameter(value: Any, key: str) -> Any:
        if isinstance(value, list | tuple):
            items = [parameter(item, key) for item in value]
            alone = len(items) == 1 and (key == "alpha" or isinstance(items[0], xr.DataArray))
            return items[0] if alone else items
        if isinstance(value, str | Path):
            try:
                return float(value)  # type: ignore[arg-type]
            except (TypeError, ValueError):
                value = _from_file(str(value), folder, key)
        if isinstance(value, xr.DataArray) and target:
            return _on_places(value, target, key)
        return value

    definition = dict(settings)
    for key in ("thresholds", "threshold_weights", "alpha", "discount_distance"):
        if key in definition:
            definition[key] = parameter(definition[key], key)
        elif key != "discount_distance" and not (key == "alpha" and definition.get("likelihood")):
            advice = Advice("service", key)
            raise InputError(
                f"The service has no {key}. Give {advice.flag}, or {key} under [service] in a job "
                "file.",
                advice=[advice],
            )
    return Service.from_dict(definition)


def weights_of(job: Job, target: Places) -> xr.DataArray | None:
    """The weight of each scored place, or None if the job has no weights."""
    if job.weights == "area":
        return spatial.area_weights(target.coords)
    if job.weights == DENSITY:  # which, at stations, each block works out for itself
        advice = Advice("job", "weights", "area")
        raise InputError(
            f"Density weights are for stations, but the job scores {target.describe()}. For a "
            f"grid, give {advice.command_line}.",
            advice=[advice],
        )
    if job.weights is None:
        return None
    return _on_places(_from_file(job.weights, job.folder, "weights"), target, "weights")


def regions_of(job: Job, target: Places) -> list[xr.DataArray]:
    """The labels or masks for each item of the job's `by` that is not a time group."""
    return [labels_on(target, item, job.folder) for item in job.by if not is_time_group(item)]


def labels_on(
    places: Places, item: str, folder: Path, *, warns_of_gaps: bool = True
) -> xr.DataArray:
    """The labels or masks that `item` names: a coordinate of the places, or FILE[:NAME]."""
    path, name = split_reference(item, folder)
    if item in places.dims:
        raise InputError(f"by names the dim {item!r}. To keep it apart, preserve it.")
    # A heading's "/", which NetCDF forbids, is "_" in the coordinate's name.
    if (coordinate := item.replace("/", "_")) in places.outline.coords:
        return places.outline[coordinate].reset_coords(drop=True)
    if not path.exists():
        raise InputError(
            f"by names {item!r}, which is not a file, a coordinate of the places or a time "
            f"group such as 'time.season'.{suggestion(item, places.outline.coords)}"
        )
    if path.suffix.lower() in POLYGONS:
        return spatial.region_masks(places.outline, path, names=name)
    labels = _on_places(_from_file(item, folder, "by"), places, "by", warns_of_gaps)
    if {"flag_values", "flag_meanings"} <= labels.attrs.keys():
        meanings = {str(labels.name): labels.flag_meanings.split()}
        return labels == xr.DataArray(np.ravel(labels.flag_values), meanings)
    return labels


def variable_on(places: Places, given: str | xr.DataArray, folder: Path, key: str) -> xr.DataArray:
    """An array, a coordinate of the places or FILE[:NAME], at the places if they are stations."""
    if isinstance(given, str) and given in places.outline.coords:
        return places.outline[given].reset_coords(drop=True)
    array = _from_file(given, folder, key) if isinstance(given, str) else given
    return _on_places(array, places, key)


def split_reference(reference: str, folder: Path) -> tuple[Path, str | None]:
    """Split FILE or FILE:NAME into the path, taken from `folder`, and the name if there is one."""
    whole = Path(under(folder, reference)).expanduser()
    if not whole.exists() and (match := re.fullmatch(r"(..+):([^:/\\]+)", reference)):
        return Path(under(folder, match[1])).expanduser(), match[2]
    return whole, None


def _from_file(reference: str, folder: Path, key: str) -> xr.DataArray:
    """Load the variable that FILE[:NAME] refers to. `key` is the option that gave it."""
    path, name = split_reference(reference, folder)
    if not path.exists():
        raise InputError(f"{key} has {reference!r}, which is neither a number nor a file.")
    try:
        if path.is_file() and not holds_arrays(path):
            dataset = read_stations(path, Source(), needs_positions=False)
        else:
            load: Any = xr.load_dataset if path.is_dir() else load_netcdf
            dataset = load(path, decode_coords="all", decode_timedelta=False)
    except (OSError, ValueError) as error:
        raise InputError(f"The file for {key} cannot be read: {error}") from None
    names = variables_in(dataset)
    if not name and key in names:
        name = key
    elif not name and len(names) == 1:
        name = str(names[0])
    if name not in dataset.data_vars:
        raise InputError(
            f"{path} has the variables {names}. Name one for {key}, as in {path}:NAME."
        )
    array = array_in(dataset, name, key)
    return array.rename("region") if name == "__xarray_dataarray_variable__" else array


def _on_places(
    array: xr.DataArray, target: Places, key: str, warns_of_gaps: bool = True
) -> xr.DataArray:
    """The array at the scored stations, whether it is a list of stations or a grid.

    If the scored places are not stations, it is left to be paired by its labels when scoring.
    """
    if not target.is_stations:
        return array
    (dim,) = target.dims
    for array_dim in array.dims:
        if array_dim == dim or holds_stations(array.coords.variables, array_dim):
            return _from_stations(array, str(array_dim), target, key, warns_of_gaps)
    sizes = {str(name): size for name, size in array.sizes.items()}
    if not Places.of(sizes, array.coords.to_dataset(), None).is_grid:
        return array
    sampled = to_stations(array, target.outline)
    return sampled.reindex_like(target.outline) if dim in sampled.indexes else sampled


def _from_stations(
    array: xr.DataArray, array_dim: str, target: Places, key: str, warns_of_gaps: bool
) -> xr.DataArray:
    """Put an array's stations in the scored order. Those that it lacks are NaN, or False."""
    (dim,) = target.dims
    along = [name for name, c in array.coords.items() if array_dim in c.dims]
    coords = xr.Dataset(coords={n: array[n].variable for n in along if array[n].ndim == 1})
    stations = Places.of({array_dim: array.sizes[array_dim]}, coords, None)
    index = match_stations(target, stations, key)
    found = xr.DataArray(index >= 0, dims=dim)
    if not found.any():
        raise InputError(f"{key} has none of the stations that are scored. Check their ids.")
    placed = array.drop_vars(along).isel({array_dim: xr.Variable(dim, index)})
    if not found.all():
        if warns_of_gaps:
            warn(f"{key} lacks {int((~found).sum()):,} of the {found.size:,} stations.")
        placed = placed & found if placed.dtype.kind == "b" else placed.where(found)
    placed.attrs = array.attrs
    placed.encoding = array.encoding
    return placed.rename(array.name)
