"""Work out the window, grid and areas that all of a job's sources are brought to.

The job's settings may leave some of that to the data, as when the coarsest grid is the target.
Each source (a forecast system or the observations) then plans its transforms from the result.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from firm_xr._errors import InputError, suggestion
from firm_xr.archive._ancillaries import labels_on, weights_of
from firm_xr.archive._job import Job
from firm_xr.conventions import Places, grid_of, is_depth, rate_factor, units_of
from firm_xr.matching import service_units
from firm_xr.options import Advice
from firm_xr.readers import Source, load_netcdf
from firm_xr.service import COMPARISONS, Service
from firm_xr.sources import FieldSource, Indexer, under
from firm_xr.transforms import (
    MEMBERS,
    AreaStatistic,
    Preprocessing,
    Regridding,
    Upscaling,
    cell_size,
    weights_on,
)


def preprocessing_of(
    job: Job,
    service: Service,
    sources: Sequence[FieldSource],
    box_sizes: Sequence[int],
    work_folder: Path | None,
) -> Preprocessing:
    """The job's `Preprocessing`. With `box_sizes`, boxes of all those sizes are scored together."""
    stored = [(source.source.name, source.stored) for source in sources if source.stored]
    templates = [fields.template for _, fields in stored]
    threshold_units = service_units(service)
    units = [threshold_units] if threshold_units else map(units_of, templates)
    wants_totals = any(map(rate_factor, templates)) and any(map(is_depth, units))
    grids = [(name, fields.grids) for name, fields in stored]
    regridding = None if job.regrid is None else _regridding(job, grids, work_folder)
    upscaling = None
    if job.upscale is not None or box_sizes:
        _, first = stored[0]
        grid = first.grids[0] if regridding is None else regridding.target
        upscaling = _upscaling(job, service, grid, box_sizes)
    return Preprocessing(job.window, wants_totals, regridding, upscaling)


def _regridding(
    job: Job, grids_by_source: Sequence[tuple[str, Sequence[Places]]], work_folder: Path | None
) -> Regridding:
    options: Any = job.regrid
    first_grids = {name: grids[0] for name, grids in grids_by_source}
    name = options.get("target")
    if name is None:
        true_grids = [grid for _, grids in grids_by_source for grid in grids if grid.is_grid]
        target = max(true_grids, key=cell_size, default=next(iter(first_grids.values())))
    elif name in first_grids:
        target = first_grids[name]
    elif (path := Path(under(job.folder, name)).expanduser()).exists():
        target = grid_in(path)
    else:
        raise InputError(
            f"regrid.target must be one of {list(first_grids)} or a file, not "
            f"{name!r}.{suggestion(name, first_grids)}"
        )
    if not target.is_grid:
        advice = Advice("job", "interpolation")
        raise InputError(
            f"There is no grid to regrid to: {name or 'each source'} has {target.describe()}. A "
            f"grid is taken to stations without regridding; see {advice.flag}.",
            advice=[advice],
        )
    return Regridding(options["method"], target, options.get("min_coverage", 1.0), work_folder)


def grid_in(path: Path) -> Places:
    """The grid of a data file of any format, or of a NetCDF file of coordinates alone."""
    try:
        return Indexer().catalogue(Source("regrid.target", paths=(str(path),))).places
    except InputError as problem:
        try:
            return grid_of(load_netcdf(path, decode_times=False), str(path))
        except (OSError, ValueError):
            raise problem from None


def _upscaling(job: Job, service: Service, grid: Places, box_sizes: Sequence[int]) -> Upscaling:
    options = job.upscale or {}
    size, by, radius = options.get("size"), options.get("by"), options.get("radius")
    if box_sizes and options.keys() & {"size", "by", "radius", "only"}:
        raise InputError(
            "scales sets the boxes itself. Leave out upscale's size, by, radius and only."
        )
    if not box_sizes and not options.keys() & {"size", "by", "radius"}:
        advice = [Advice("upscale", key) for key in ("size", "by", "radius")]
        raise InputError(
            f"upscale needs {advice[0].flag}, {advice[1].flag} or {advice[2].flag} (job keys "
            "'size', 'by' and 'radius').",
            advice=advice,
        )
    is_low_hazard = COMPARISONS[service.comparison].sign < 0
    # As in a notebook, the default is the mean, or for a neighbourhood the max.
    how = options.get("how", "mean" if radius is None else "max")
    only = options.get("only")
    as_members = how == MEMBERS and radius is not None
    if as_members and only != "forecasts":
        side = Advice("upscale", "only", "forecasts")
        raise InputError(
            "Only a forecast can be an ensemble, so how='members' must leave the observations as "
            f"they are. Give {side.command_line} ({side.job_key} under [upscale]).",
            advice=[side],
        )
    min_coverage = options.get("min_coverage", 0.0 if as_members else 1.0)
    statistic = AreaStatistic(
        "max" if as_members else how, options.get("fraction"), is_low_hazard, min_coverage
    )
    both_sides_are_boxed = (size is not None or box_sizes) and only is None
    weights = weights_of(job, grid) if box_sizes else None
    return Upscaling(
        statistic,
        size,
        tuple(box_sizes),
        by and (lambda places: labels_on(places, by, job.folder)),
        radius,
        only,
        grid if both_sides_are_boxed else None,
        None if weights is None else weights_on(weights, grid.outline).values.ravel(),
        as_members,
    )
