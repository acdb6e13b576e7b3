"""What a job's sources are brought to, from its settings and what the sources hold."""

from __future__ import annotations

from collections.abc import Sequence

from firm_xr._errors import InputError
from firm_xr.archive._ancillaries import labels_on, weights_of
from firm_xr.archive._job import Job
from firm_xr.conventions import Places, is_depth, rate_factor, units_of
from firm_xr.matching import service_units
from firm_xr.service import COMPARISONS, Service
from firm_xr.sources import Catalogue
from firm_xr.transforms import Goal, Summary, Upscaling, weights_on


def goal_of(
    job: Job,
    service: Service,
    forecasts: Sequence[Catalogue],
    obs: Catalogue,
    sizes: Sequence[int] = (),
) -> Goal:
    """With `sizes`, the places are the boxes of all of them."""
    templates, stated = [own.template for own in (*forecasts, obs)], service_units(service)
    units = [stated] if stated else map(units_of, templates)
    wants_totals = any(map(rate_factor, templates)) and any(map(is_depth, units))
    upscaling = (
        _upscaling(job, service, forecasts[0].places, sizes)
        if job.upscale is not None or sizes
        else None
    )
    return Goal(job.window, wants_totals, upscaling)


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
    summary = Summary(how, options.get("fraction"), is_low, options.get("min_coverage", 1.0))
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
