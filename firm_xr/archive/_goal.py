"""What a job's sources are brought to, from its settings and what the sources hold."""

from __future__ import annotations

from collections.abc import Sequence

from firm_xr.archive._job import Job
from firm_xr.conventions import is_depth, rate_factor, units_of
from firm_xr.matching import service_units
from firm_xr.service import Service
from firm_xr.sources import Catalogue
from firm_xr.transforms import Goal


def goal_of(job: Job, service: Service, forecasts: Sequence[Catalogue], obs: Catalogue) -> Goal:
    templates, stated = [own.template for own in (*forecasts, obs)], service_units(service)
    units = [stated] if stated else map(units_of, templates)
    wants_totals = any(map(rate_factor, templates)) and any(map(is_depth, units))
    return Goal(job.window, wants_totals)
