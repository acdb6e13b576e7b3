"""Which new periods a source is asked for, and why it may not be able to give them."""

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
from firm_xr.transforms._preprocessing import Preprocessing
from firm_xr.transforms.time._steps import Steps
from firm_xr.transforms.time._windows import Windows, check_combinable

INCOMPLETE = "incomplete window"
NO_EARLIER_TOTAL = "no earlier running total"


def deaccumulation(schema: FieldSchema, preprocessing: Preprocessing) -> PlannedTransform:
    """To the stated period; or to its own steps, for a window that is not their sum."""
    options, index, window = schema.options, schema.index, preprocessing.window
    if window is not None:
        if window.statistic == "sum" or not (
            options.deaccumulate or (index.period.any() and adds_up(schema.template))
        ):
            return None
        steps = _running_totals(schema)
        if not (steps.previous >= 0).any():
            return None
        asked = steps.stored[steps.rows].with_period(steps.end - steps.start).distinct()
    elif not options.deaccumulate:
        return None
    elif options.period is None:
        raise InputError(
            f"{options.option('deaccumulate')} needs the period to make, as in 24h, from "
            f"{options.option('period')}."
        )
    else:
        steps, asked = _running_totals(schema), index.with_period(options.period)
    windows = Windows(schema, steps, asked)
    if not windows.is_made.any():
        raise InputError(
            f"No two leads of a run of {options.title} are {show_periods(asked.period)} apart. "
            f"Check {options.option('period')}."
        )
    return windows.step("differences of running totals", NO_EARLIER_TOTAL)


def accumulation(schema: FieldSchema, preprocessing: Preprocessing) -> PlannedTransform:
    """Observations, summed up to the period that is forecast."""
    options, forecast = schema.options, preprocessing.forecast
    if (
        not options.accumulate
        or preprocessing.window is not None
        or forecast is None
        or not forecast.period.any()
    ):
        return None
    check_combinable(schema, "sum")
    steps = Steps(schema, True, False)
    if not schema.index.period.any():
        warn(
            f"Each observation is taken to cover the {show_periods(steps.spans)} that end at its "
            f"time. Confirm that with {options.option('period')}."
        )
    asked = forecast[forecast.period > 0].by_valid_time()
    windows = Windows(schema, steps, asked)
    own, wanted = show_periods(steps.spans), show_periods(asked.period)
    if not windows.is_made.any() and windows.survey.steps.any():
        problem = "do not add up to" if windows.survey.is_straddled.any() else "never fill"
        raise InputError(
            f"The observations' periods ({own}) {problem} the forecast's {wanted}. Check "
            f"{options.option('period')}."
        )
    return windows.step(f"sums of {own} totals", INCOMPLETE)


def integration(schema: FieldSchema, preprocessing: Preprocessing) -> PlannedTransform:
    """A rate over a known period is a total."""
    if (
        not preprocessing.wants_totals
        or preprocessing.window is not None
        or rate_factor(schema.template) is None
    ):
        return None
    if not schema.index.period.all():
        raise InputError(
            f"{schema.options.title.capitalize()} has the units {units_of(schema.template)!r} of a "
            "rate, which are incompatible with a total. If each is the mean over a period, give "
            f"that with {schema.options.option('period')}."
        )
    steps = Steps(schema, False, False)
    return Windows(schema, steps, steps.stored.distinct()).step("totals from rates", INCOMPLETE)


def windowing(schema: FieldSchema, preprocessing: Preprocessing) -> PlannedTransform:
    """The job's own window."""
    if (window := preprocessing.window) is None:
        return None
    options, is_sum = schema.options, window.statistic == "sum"
    if schema.index.calendar == NO_CALENDAR:
        raise InputError(f"A window needs dates, but the times of {options.title} are numbers.")
    steps = _running_totals(schema) if is_sum else Steps(schema, False, False)
    windows = Windows(
        schema, steps, _candidates(steps, window), window.statistic, window.min_coverage
    )
    survey, own = windows.survey, show_periods(steps.end - steps.start)
    is_alone, method = survey.steps.max(initial=0) == 1, time_method(schema.template)
    is_integral = rate_factor(schema.template) and {method, window.statistic} == {"mean", "sum"}
    if is_alone and method not in (None, "point", window.statistic) and not is_integral:
        raise InputError(
            f"Each value of {options.title} is the {method} over its period, and not the "
            f"{window.statistic} that the window asks for. Check the window's statistic."
        )
    if not (survey.steps * ~survey.is_straddled).any():
        end = show_time(steps.stored.valid[-1], schema.index.calendar)
        raise InputError(
            f"The steps of {options.title} ({own or 'none'}, the last ending at {end} UTC) cannot "
            f"tile a window of {window}. Check the window's length and ends, and "
            f"{options.option('period')}."
        )
    # A window that reaches past the end of a run was never forecast, and so is not lost.
    asked = windows.asked
    is_lost = asked.lead <= steps.stored.lead.max() if steps.is_by_run else survey.steps > 0
    words = f"the {window.statistic} over {window}, from steps of {own}"
    return windows.step(
        f"already {window}" if is_alone and not (steps.previous >= 0).any() else words,
        INCOMPLETE,
        is_lost,
    )


def _running_totals(schema: FieldSchema) -> Steps:
    options, axis = schema.options, schema.index.lead_axis
    if options.deaccumulate and (axis is None or axis.counts != "seconds"):
        raise InputError(f"{options.option('deaccumulate')} needs leads with units.")
    steps = Steps(schema, True, options.deaccumulate)
    if options.deaccumulate:
        check_combinable(schema, "sum")
        if not (steps.previous >= 0).any() and (steps.spans < steps.stored.lead).any():
            warn(
                f"The files of {options.title} give each total a period of its own, so nothing is "
                f"subtracted, and {options.option('deaccumulate')} is not needed."
            )
    return steps


def _candidates(steps: Steps, window: Window) -> FieldIndex:
    """The windows that overlap each series. A forecast's lie within one run."""
    stored, length = steps.stored, window.length
    series, first, count = np.unique(steps.series, return_index=True, return_counts=True)
    lattice = window.ends_between(int(stored.valid.min()), int(stored.valid.max()) + length)
    low = np.searchsorted(lattice, steps.start[first], "right")
    high = np.searchsorted(lattice, steps.end[first + count - 1] + length)
    series = np.repeat(series, sizes := high - low)
    ends = lattice[np.arange(len(series)) + np.repeat(high - sizes.cumsum(), sizes)]
    asked = stored.at(ends, ends - series if steps.is_by_run else series).with_period(length)
    if steps.is_by_run:
        asked = asked[(asked.lead >= length) | asked.among(stored[stored.period == length])]
    return asked.distinct()
