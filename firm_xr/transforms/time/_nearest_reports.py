"""Take reports that come a little off the hour to the times that are scored.

With the option `tolerance`, each station's nearest report in time stands for its observation.
Without it, `describe_near_misses` words the advice for a job whose reports just miss the forecast's
times.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from firm_xr.conventions import NO_CALENDAR, FieldIndex, InputOptions, show_duration, usual_step
from firm_xr.kernels import Array
from firm_xr.transforms._fields import (
    Fields,
    FieldSchema,
    PlannedTransform,
    Transform,
)
from firm_xr.transforms._preprocessing_settings import Preprocessing
from firm_xr.transforms.time._recipes import NearestReportRecipe

_A_FEW_MINUTES = 900


class _NearestReports(Transform):
    """The transform that gives each wanted time the reports within `tolerance` seconds of it."""

    def __init__(self, schema: FieldSchema, tolerance: int) -> None:
        self._stored = schema.index.by_valid_time()
        self._tolerance = tolerance
        self._fields_per_block = schema.fields_per_block

    def reach(self, times: Array) -> tuple[Array, Array]:
        """The first report within the tolerance of each time, and how many there are."""
        first = np.searchsorted(self._stored.valid, times - self._tolerance)
        return first, np.searchsorted(self._stored.valid, times + self._tolerance, "right") - first

    def for_fields(self, wanted: FieldIndex) -> Transform:
        first, count = self.reach(wanted.valid)
        output_rows = np.repeat(np.arange(len(wanted)), count)
        reports = np.arange(len(output_rows)) + np.repeat(first + count - count.cumsum(), count)
        gap = self._stored.valid[reports] - wanted.valid[output_rows]
        # Of two that are equally near, the earlier wins.
        distance = (abs(gap) + np.where(gap > 0, 0.5, 0)).astype(np.float32)
        rows, input_rows = np.unique(reports, return_inverse=True)
        return NearestReportRecipe(
            self._stored[rows], output_rows, input_rows, self._fields_per_block, distance
        )

    def apply(self, wanted: FieldIndex, inputs: Iterator[Fields]) -> Fields:
        return self.for_fields(wanted).apply(wanted, inputs)


def plan_nearest_reports(schema: FieldSchema, preprocessing: Preprocessing) -> PlannedTransform:
    """Plan the move of the observations to the forecast's times, if they have a `tolerance`."""
    options, index = schema.options, schema.index.by_valid_time()
    if options.tolerance is None or preprocessing.forecast is None:
        return None
    transform = _NearestReports(schema, options.tolerance)
    times = np.unique(preprocessing.forecast.valid)
    if preprocessing.window is not None or options.accumulate:  # they are then needed at every step
        step = int(index.period.max()) or 3600
        offset = times[0] % step if len(times) else 0
        times = np.unique((index.valid - offset + step // 2) // step * step + offset)
    first, count = transform.reach(times)
    made = index.at(times[count > 0], 0).with_period(index.period[first[count > 0]])
    description = f"the nearest reading within {show_duration(options.tolerance)}"
    return transform, replace(
        schema, index=replace(made, lead_axis=None), history=(*schema.history, description)
    )


def describe_near_misses(forecast: FieldIndex, obs: FieldIndex, options: InputOptions) -> str:
    """A sentence if many reports miss the forecast's times by minutes, and otherwise ""."""
    times, reports = np.unique(forecast.valid), np.unique(obs.valid)
    if (
        options.tolerance is not None
        or obs.calendar == NO_CALENDAR
        or not len(times)
        or not len(reports)
    ):
        return ""
    after = np.minimum(np.searchsorted(times, reports), len(times) - 1)
    gaps = np.minimum(abs(times[after] - reports), abs(times[np.maximum(after - 1, 0)] - reports))
    exact = (gaps == 0).sum()
    near = (gaps > 0) & (gaps <= _A_FEW_MINUTES)
    # Reports every few minutes are near the forecast's times as well as on them.
    if near.sum() <= exact / 2 or (exact and _are_frequent(reports)):
        return ""
    return (
        f"{near.sum():,} times of {options.title} miss the forecast's by up to "
        f"{show_duration(gaps[near].max())}, and only {exact:,} meet them. To pair the nearest "
        f"reading, give {options.option('tolerance')}."
    )


def _are_frequent(reports: Array) -> bool:
    """Whether reports come at a regular short interval for long spells, not just in clusters."""
    steps = np.diff(reports)
    spells = pd.Series(reports).groupby(np.append(0, np.cumsum(steps > _A_FEW_MINUTES)))
    length = (spells.transform("max") - spells.transform("min")).median()
    return bool(length > 2 * _A_FEW_MINUTES and (steps % usual_step(reports) == 0).mean() > 0.9)
