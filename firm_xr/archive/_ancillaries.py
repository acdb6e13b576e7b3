"""A job's thresholds, weights and regions, from their files onto the places that are scored."""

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
from firm_xr.readers import Source, is_binary, load_netcdf, read_stations
from firm_xr.service import Service
from firm_xr.sources import under
from firm_xr.transforms import to_stations

POLYGONS = (".geojson", ".json", ".shp", ".gpkg", ".zip")
_FLAGS = {"threshold_weights": "--threshold-weights", "alpha": "--alpha"}


def read_service(settings: dict[str, Any], folder: Path, target: Places | None = None) -> Service:
    """With no target, array parameters stay on their own places."""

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
        return (
            _on_places(value, target, key) if isinstance(value, xr.DataArray) and target else value
        )

    definition = dict(settings)
    for key in ("thresholds", "threshold_weights", "alpha", "discount_distance"):
        if key in definition:
            definition[key] = parameter(definition[key], key)
        elif key != "discount_distance" and not (key == "alpha" and definition.get("likelihood")):
            raise InputError(
                f"The service has no {key}. Give {_FLAGS.get(key, '--thresholds')}, or {key} "
                "under [service] in a job file."
            )
    return Service.from_dict(definition)


def weights_of(job: Job, target: Places) -> xr.DataArray | None:
    if job.weights == "area":
        return spatial.area_weights(target.coords)
    if job.weights is None:
        return None
    return _on_places(_from_file(job.weights, job.folder, "weights"), target, "weights")


def regions_of(job: Job, target: Places) -> list[xr.DataArray]:
    """The labels or masks of each spatial grouping."""
    return [labels_on(target, item, job.folder) for item in job.by if not is_time_group(item)]


def labels_on(places: Places, item: str, folder: Path) -> xr.DataArray:
    """Labels or masks, from a coordinate of the places or from FILE[:NAME]."""
    path, name = split_reference(item, folder)
    if item in places.dims:
        raise InputError(f"by names the dim {item!r}. To keep it apart, preserve it.")
    if item in places.outline.coords:
        return places.outline[item].reset_coords(drop=True)
    if not path.exists():
        raise InputError(
            f"by names {item!r}, which is not a file, a coordinate of the places or a time "
            f"group such as 'time.season'.{suggestion(item, places.outline.coords)}"
        )
    if path.suffix.lower() in POLYGONS:
        return spatial.region_masks(places.outline, path, names=name)
    labels = _on_places(_from_file(item, folder, "by"), places, "by")
    if {"flag_values", "flag_meanings"} <= labels.attrs.keys():
        codes, words = np.ravel(labels.flag_values), labels.flag_meanings.split()
        return labels == xr.DataArray(codes, {str(labels.name): words})
    return labels


def split_reference(reference: str, folder: Path) -> tuple[Path, str | None]:
    """FILE or FILE:NAME."""
    whole = Path(under(folder, reference)).expanduser()
    if not whole.exists() and (match := re.fullmatch(r"(..+):([^:/\\]+)", reference)):
        return Path(under(folder, match[1])).expanduser(), match[2]
    return whole, None


def _from_file(reference: str, folder: Path, key: str) -> xr.DataArray:
    path, name = split_reference(reference, folder)
    if not path.exists():
        raise InputError(f"{key} has {reference!r}, which is neither a number nor a file.")
    try:
        if path.is_file() and not is_binary(path):
            dataset = read_stations(path, Source(), needs_positions=False)
        else:
            load: Any = xr.load_dataset if path.is_dir() else load_netcdf
            dataset = load(path, decode_coords="all", decode_timedelta=False)
    except (OSError, ValueError) as error:
        raise InputError(f"The file for {key} cannot be read: {error}") from None
    names = variables_in(dataset)
    name = name or (key if key in names else str(names[0]) if len(names) == 1 else None)
    if name not in dataset.data_vars:
        raise InputError(
            f"{path} has the variables {names}. Name one for {key}, as in {path}:NAME."
        )
    array = array_in(dataset, name, key)
    return array.rename("region") if name == "__xarray_dataarray_variable__" else array


def _on_places(array: xr.DataArray, target: Places, key: str) -> xr.DataArray:
    """Stations are matched as an archive's are, whatever their dim's name or their ids' type."""
    if not target.is_stations:
        return array
    (dim,) = target.dims
    own = [d for d in array.dims if d == dim or holds_stations(array.coords.variables, d)]
    if own:
        along = [name for name, c in array.coords.items() if own[0] in c.dims]
        coords = xr.Dataset(coords={n: array[n].variable for n in along if array[n].ndim == 1})
        index = match_stations(
            target, Places.of({str(own[0]): array.sizes[own[0]]}, coords, None), key
        )
        found = xr.DataArray(index >= 0, dims=dim)
        placed = array.drop_vars(along).isel({own[0]: xr.Variable(dim, index)})
    elif Places.of(
        {str(d): n for d, n in array.sizes.items()}, array.coords.to_dataset(), None
    ).is_grid:
        placed = to_stations(array, target.outline)
        return placed.reindex_like(target.outline) if dim in placed.indexes else placed
    else:
        return array
    if not found.any():
        raise InputError(f"{key} has none of the stations that are scored. Check their ids.")
    if not found.all():
        warn(f"{key} lacks {int((~found).sum()):,} of the {found.size:,} stations.")
        placed = placed & found if placed.dtype.kind == "b" else placed.where(found)
    placed.attrs, placed.encoding = array.attrs, array.encoding
    return placed.rename(array.name)
