"""The categories of a job at one valid time, for `firm-xr show` to draw.

It plans the job as `open_pairs` does, and reads only the fields that are valid at that time.
"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.archive._events import report_variables
from firm_xr.archive._job import Job
from firm_xr.archive._job_start import start_job
from firm_xr.archive._pairs import fields_at
from firm_xr.conventions import show_time
from firm_xr.runner import Block, BlockIndex, categories_in
from firm_xr.service import Service


def categories_at(job: Job, time: str) -> tuple[xr.Dataset, Service]:
    """The `observed` and `forecast` categories, and the service. A case that is not scored is NaN.

    Both are by lead and place, and the forecasts by system too. `is_miss` and `is_false_alarm` mark
    the errors.
    """
    # The index that was kept beside any results saves opening every file again.
    output = job.output if job.output and Path(job.output).exists() else None
    with start_job(replace(job, output=output, last=None), progress=False) as (_, plan, setup):
        pass
    fields = fields_at(plan.fields, time)
    times = [show_time(valid, fields.calendar) for valid in np.unique(fields.valid)[[0, -1]]]
    if times[0] != times[-1]:
        raise InputError(
            f"The job has {len(np.unique(fields.valid)):,} valid times within {time}. Give one of "
            f"them, from {times[0]!r} to {times[-1]!r}."
        )
    leads = np.unique(fields.lead)
    # A lead at a time, since each may be a whole ensemble.
    indexes = [
        BlockIndex(leads[[n]], fields.valid[None, :1], np.zeros((1, 1), int))
        for n in range(len(leads))
    ]
    by_lead = [categories_in(Block.of(plan, setup, index), job.skip_bad) for index in indexes]
    target = setup.target
    categories = np.stack(by_lead, axis=1).reshape(-1, len(leads), *target.sizes.values())
    observed, forecast = categories[0], categories[1:]
    if setup.service._likelihood:  # its one event calls for the highest category
        observed *= len(setup.service.thresholds)

    dims = ("system", "lead", *target.dims)
    variables = {
        "observed": (dims[1:], observed),
        "forecast": (dims, forecast),
        "is_miss": (dims, forecast < observed),
        "is_false_alarm": (dims, forecast > observed),
    }
    coords = dict(target.coords.variables)
    coords["system"] = xr.Variable("system", [system.source.name for system in setup.systems])
    if fields.lead_axis is not None:
        coords["lead"] = fields.lead_axis.coordinate(leads, "lead")
    attrs = {"valid_time": times[0], "station_id": next(iter(target.ids), "")}
    return xr.Dataset(variables | report_variables(plan.obs, fields), coords, attrs), setup.service
