"""What a job's sources are brought to, from its settings and what the sources hold."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from firm_xr._errors import InputError, suggestion
from firm_xr.archive._ancillaries import labels_on, weights_of
from firm_xr.archive._job import Job
from firm_xr.conventions import Places, grid_of, is_depth, rate_factor, units_of
from firm_xr.matching import service_units
from firm_xr.readers import Source, load_netcdf
from firm_xr.service import COMPARISONS, Service
from firm_xr.sources import Catalogue, Indexer, under
from firm_xr.transforms import (
    AreaStatistic,
    Preprocessing,
    Regridding,
    Upscaling,
    cell_size,
    weights_on,
)


def goal_of(
    job: Job,
    service: Service,
    forecasts: Sequence[Catalogue],
    obs: Catalogue,
    sizes: Sequence[int],
    work: Path | None,
) -> Preprocessing:
    """With `sizes`, the places are the boxes of all of them. `work` holds checkpoints."""
    templates, stated = [own.template for own in (*forecasts, obs)], service_units(service)
    units = [stated] if stated else map(units_of, templates)
    wants_totals = any(map(rate_factor, templates)) and any(map(is_depth, units))
    regridding = None if job.regrid is None else _regridding(job, [*forecasts, obs], work)
    grid = [*forecasts, obs][0].places if regridding is None else regridding.target
    is_upscaled = job.upscale is not None or sizes
    return Preprocessing(
        job.window,
        wants_totals,
        regridding,
        _upscaling(job, service, grid, sizes) if is_upscaled else None,
    )


def _regridding(job: Job, catalogues: Sequence[Catalogue], work: Path | None) -> Regridding:
    options: Any = job.regrid
    named, asked = {own.source.name: own.places for own in catalogues}, options.get("target")
    if asked is None:
        grids = [places for own in catalogues for places, _ in own.domains if places.is_grid]
        target = max(grids, key=cell_size, default=catalogues[0].places)
    elif asked in named:
        target = named[asked]
    elif (path := Path(under(job.folder, asked)).expanduser()).exists():
        target = _grid_in(path)
    else:
        raise InputError(
            f"regrid.target must be one of {list(named)} or a file, not "
            f"{asked!r}.{suggestion(asked, named)}"
        )
    if not target.is_grid:
        raise InputError(
            f"There is no grid to regrid to: {asked or 'each source'} has {target.describe()}. A "
            "grid is taken to stations without regridding; see --interpolation."
        )
    return Regridding(options["method"], target, options.get("min_coverage", 1.0), work)


def _grid_in(path: Path) -> Places:
    """From a file of any format, or a NetCDF file of coordinates alone."""
    try:
        return Indexer().catalogue(Source("regrid.target", paths=(str(path),))).places
    except InputError as problem:
        try:
            return grid_of(load_netcdf(path, decode_times=False), str(path))
        except (OSError, ValueError):
            raise problem from None


def _upscaling(job: Job, service: Service, grid: Places, sizes: Sequence[int]) -> Upscaling:
    """As in a notebook, the default is the mean, or for a neighbourhood the max."""
    options = job.upscale or {}
    size, by, radius = (options.get(key) for key in ("size", "by", "radius"))
    if sizes and options.keys() & {"size", "by", "radius", "only"}:
        raise InputError(
            "scales sets the boxes itself. Leave out upscale's size, by, radius and only."
        )
    if not sizes and not options.keys() & {"size", "by", "radius"}:
        raise InputError(
            "upscale needs --upscale-size, --upscale-by or --upscale-radius (job keys 'size', "
            "'by' and 'radius')."
        )
    is_low = COMPARISONS[service.comparison].sign < 0
    how = options.get("how", "mean" if radius is None else "max")
    summary = AreaStatistic(how, options.get("fraction"), is_low, options.get("min_coverage", 1.0))
    is_for_obs_only = "only" in options
    is_boxed = (size is not None or sizes) and not is_for_obs_only
    weights = weights_of(job, grid) if sizes else None
    return Upscaling(
        summary,
        size,
        tuple(sizes),
        by and (lambda places: labels_on(places, by, job.folder)),
        radius,
        is_for_obs_only,
        grid if is_boxed else None,
        None if weights is None else weights_on(weights, grid.outline).values.ravel(),
    )
