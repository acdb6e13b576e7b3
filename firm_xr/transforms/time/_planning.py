"""Decide which new periods a source needs, and explain if it cannot give them.

A source is a forecast or the observations, and a field is its values at one valid time and lead.
Each public function takes a source's `FieldSchema` and the job's `Preprocessing`. It returns a
`Windows` transform and the schema of its output, or None if no transform is needed. Jobs and
`to_windows` call them in turn.
"""

from __future__ import annotations

import numpy as np

from firm_xr._errors import InputError, warn
from firm_xr.conventions import (
    NO_CALENDAR,
    FieldIndex,
    Window,
    adds_up,
    rate_factor,
    show_periods,
    show_time,
    time_method,
    units_of,
)
from firm_xr.transforms._fields import FieldSchema, PlannedTransform
from firm_xr.transforms._preprocessing_settings import Preprocessing
from firm_xr.transforms.time._steps import TimeSteps
from firm_xr.transforms.time._windows import Windows, check_combinable

# The reasons for which fields are lost, as the results name them.
INCOMPLETE = "incomplete window"
NO_EARLIER_TOTAL = "no earlier running total"


def plan_deaccumulation(schema: FieldSchema, preprocessing: Preprocessing) -> PlannedTransform:
    """Plan the differences of running totals.

    Without a window, each difference spans the `period` option. With a max, min or mean window,
    each spans one step of the source. A sum window takes its own differences, so this returns None.
    """
    options, index = schema.options, schema.index
    window = preprocessing.window
    if window is not None:
        if window.statistic == "sum":
            return None
        if not options.deaccumulate and not (index.period.any() and adds_up(schema.template)):
            return None
        steps = _steps_of_totals(schema)
        if not steps.has_differences:
            return None
        requested = steps.stored[steps.rows].with_period(steps.end - steps.start).distinct()
    elif not options.deaccumulate:
        return None
    elif options.period is None:
        advice = options.advise("period")
        raise InputError(
            f"{options.option('deaccumulate')} needs the period to make, as in 24h, from {advice}.",
            advice=[advice],
        )
    else:
        steps = _steps_of_totals(schema)
        requested = index.with_period(options.period)
    windows = Windows(schema, steps, requested)
    if not windows.is_made.any():
        advice = options.advise("period")
        raise InputError(
            f"No two leads of a run of {options.title} are {show_periods(requested.period)} apart. "
            f"Check {advice}.",
            advice=[advice],
        )
    return windows.planned("differences of running totals", NO_EARLIER_TOTAL)


def plan_accumulation(schema: FieldSchema, preprocessing: Preprocessing) -> PlannedTransform:
    """Plan the sums of observations over the period that is forecast."""
    options = schema.options
    forecast = preprocessing.forecast
    if (
        not options.accumulate
        or preprocessing.window is not None
        or forecast is None
        or not forecast.period.any()
    ):
        return None
    check_combinable(schema, "sum")
    steps = TimeSteps(schema, are_totals=True, are_running=False)
    advice = options.advise("period")
    if not schema.index.period.any():
        warn(
            f"Each observation is taken to cover the {show_periods(steps.spans)} that end at its "
            f"time. Confirm that with {advice}.",
            advice=[advice],
        )
    requested = forecast[forecast.period > 0].by_valid_time()
    windows = Windows(schema, steps, requested)
    step_lengths, wanted = show_periods(steps.spans), show_periods(requested.period)
    if not windows.is_made.any() and windows.coverage.steps.any():
        problem = "do not add up to" if windows.coverage.is_straddled.any() else "never fill"
        raise InputError(
            f"The observations' periods ({step_lengths}) {problem} the forecast's {wanted}. Check "
            f"{advice}.",
            advice=[advice],
        )
    return windows.planned(f"sums of {step_lengths} totals", INCOMPLETE)


def plan_rate_totals(schema: FieldSchema, preprocessing: Preprocessing) -> PlannedTransform:
    """Plan the totals of a rate, each over its field's own period."""
    if (
        not preprocessing.wants_totals
        or preprocessing.window is not None
        or rate_factor(schema.template) is None
    ):
        return None
    if not schema.index.period.all():
        advice = schema.options.advise("period")
        raise InputError(
            f"{schema.options.title.capitalize()} has the units {units_of(schema.template)!r} of a "
            "rate, which are incompatible with a total. If each is the mean over a period, give "
            f"that with {advice}.",
            advice=[advice],
        )
    steps = TimeSteps(schema, are_totals=False, are_running=False)
    return Windows(schema, steps, steps.stored.distinct()).planned("totals from rates", INCOMPLETE)


def plan_window(schema: FieldSchema, preprocessing: Preprocessing) -> PlannedTransform:
    """Plan the job's window, such as the maximum over the 24 hours to 09:00."""
    if (window := preprocessing.window) is None:
        return None
    options = schema.options
    if schema.index.calendar == NO_CALENDAR:
        raise InputError(f"A window needs dates, but the times of {options.title} are numbers.")
    if window.statistic == "sum":
        steps = _steps_of_totals(schema, window)
    else:
        steps = TimeSteps(schema, are_totals=False, are_running=False, window=window)
    windows = Windows(
        schema, steps, _overlapping_windows(steps, window), window.statistic, window.min_coverage
    )
    coverage = windows.coverage
    step_lengths = show_periods(steps.end - steps.start)
    has_one_step = coverage.steps.max(initial=0) == 1
    method = time_method(schema.template)
    is_integral = rate_factor(schema.template) and {method, window.statistic} == {"mean", "sum"}
    if has_one_step and method not in (None, "point", window.statistic) and not is_integral:
        raise InputError(
            f"Each value of {options.title} is the {method} over its period, and not the "
            f"{window.statistic} that the window asks for. Check the window's statistic."
        )
    if not coverage.steps[~coverage.is_straddled].any():
        advice = options.advise("period")
        end = show_time(steps.stored.valid[-1], schema.index.calendar)
        raise InputError(
            f"The steps of {options.title} ({step_lengths or 'none'}, the last ending at {end} "
            f"UTC) cannot tile a window of {window}. Check the window's length and ends, and "
            f"{advice}.",
            advice=[advice],
        )
    if steps.is_by_run:
        # A window that reaches past the end of a run was never forecast, and so is not lost.
        is_lost = windows.requested.lead <= steps.stored.lead.max()
    else:
        is_lost = coverage.steps > 0
    if has_one_step and not steps.has_differences:
        description = f"already {window}"
    else:
        description = f"the {window.statistic} over {window}, from steps of {step_lengths}"
    return windows.planned(description, INCOMPLETE, is_lost)


def _steps_of_totals(schema: FieldSchema, window: Window | None = None) -> TimeSteps:
    """The source's steps, taken as amounts that may be running totals."""
    options, axis = schema.options, schema.index.lead_axis
    if options.deaccumulate and (axis is None or axis.measured_in != "seconds"):
        raise InputError(f"{options.option('deaccumulate')} needs leads with units.")
    steps = TimeSteps(schema, are_totals=True, are_running=options.deaccumulate, window=window)
    if options.deaccumulate:
        check_combinable(schema, "sum")
        if not steps.has_differences and (steps.spans < steps.stored.lead).any():
            advice = options.advise_leaving_out("deaccumulate")
            warn(
                f"The files of {options.title} give each total a period of its own, so nothing is "
                f"subtracted, and {advice} is not needed.",
                advice=[advice],
            )
    return steps


def _overlapping_windows(steps: TimeSteps, window: Window) -> FieldIndex:
    """The windows that overlap each series. A forecast's lie within one run."""
    stored, length = steps.stored, window.length
    series, first, count = np.unique(steps.series, return_index=True, return_counts=True)
    all_ends = window.ends_between(int(stored.valid.min()), int(stored.valid.max()) + length)
    low = np.searchsorted(all_ends, steps.start[first], "right")
    high = np.searchsorted(all_ends - window.lengths_at(all_ends), steps.end[first + count - 1])
    sizes = high - low
    series = np.repeat(series, sizes)
    ends = all_ends[np.arange(len(series)) + np.repeat(high - sizes.cumsum(), sizes)]
    requested = stored.at(ends, ends - series if steps.is_by_run else series)
    requested = requested.with_period(window.lengths_at(ends))
    if steps.is_by_run:
        requested = requested[
            (requested.lead >= requested.period) | requested.among(stored[stored.period == length])
        ]
    return requested.distinct()
