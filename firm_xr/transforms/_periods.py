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
from firm_xr.transforms._fields import Goal, Holding, Step
from firm_xr.transforms._steps import Steps
from firm_xr.transforms._windows import Windows, check_combinable

INCOMPLETE = "incomplete window"
NO_EARLIER_TOTAL = "no earlier running total"


def deaccumulation(held: Holding, goal: Goal) -> Step:
    """To the stated period; or to its own steps, for a window that is not their sum."""
    said, index, window = held.said, held.index, goal.window
    if window is not None:
        if window.statistic == "sum" or not (
            said.deaccumulate or (index.period.any() and adds_up(held.template))
        ):
            return None
        steps = _running_totals(held)
        if not (steps.previous >= 0).any():
            return None
        asked = steps.stored[steps.rows].with_period(steps.end - steps.start).distinct()
    elif not said.deaccumulate:
        return None
    elif said.period is None:
        raise InputError(
            f"{said.option('deaccumulate')} needs the period to make, as in 24h, from "
            f"{said.option('period')}."
        )
    else:
        steps, asked = _running_totals(held), index.with_period(said.period)
    windows = Windows(held, steps, asked)
    if not windows.is_made.any():
        raise InputError(
            f"No two leads of a run of {said.title} are {show_periods(asked.period)} apart. "
            f"Check {said.option('period')}."
        )
    return windows.step("differences of running totals", NO_EARLIER_TOTAL)


def accumulation(held: Holding, goal: Goal) -> Step:
    """Observations, summed up to the period that is forecast."""
    said, forecast = held.said, goal.forecast
    if (
        not said.accumulate
        or goal.window is not None
        or forecast is None
        or not forecast.period.any()
    ):
        return None
    check_combinable(held, "sum")
    steps = Steps(held, True, False)
    if not held.index.period.any():
        warn(
            f"Each observation is taken to cover the {show_periods(steps.spans)} that end at its "
            f"time. Confirm that with {said.option('period')}."
        )
    asked = forecast[forecast.period > 0].by_valid_time()
    windows = Windows(held, steps, asked)
    own, wanted = show_periods(steps.spans), show_periods(asked.period)
    if not windows.is_made.any() and windows.survey.steps.any():
        problem = "do not add up to" if windows.survey.is_straddled.any() else "never fill"
        raise InputError(
            f"The observations' periods ({own}) {problem} the forecast's {wanted}. Check "
            f"{said.option('period')}."
        )
    return windows.step(f"sums of {own} totals", INCOMPLETE)


def integration(held: Holding, goal: Goal) -> Step:
    """A rate over a known period is a total."""
    if not goal.wants_totals or goal.window is not None or rate_factor(held.template) is None:
        return None
    if not held.index.period.all():
        raise InputError(
            f"{held.said.title.capitalize()} has the units {units_of(held.template)!r} of a rate, "
            "which are incompatible with a total. If each is the mean over a period, give that "
            f"with {held.said.option('period')}."
        )
    steps = Steps(held, False, False)
    return Windows(held, steps, steps.stored.distinct()).step("totals from rates", INCOMPLETE)


def windowing(held: Holding, goal: Goal) -> Step:
    """The job's own window."""
    if (window := goal.window) is None:
        return None
    said, is_sum = held.said, window.statistic == "sum"
    if held.index.calendar == NO_CALENDAR:
        raise InputError(f"A window needs dates, but the times of {said.title} are numbers.")
    steps = _running_totals(held) if is_sum else Steps(held, False, False)
    windows = Windows(
        held, steps, _candidates(steps, window), window.statistic, window.min_coverage
    )
    survey, own = windows.survey, show_periods(steps.end - steps.start)
    is_alone, method = survey.steps.max(initial=0) == 1, time_method(held.template)
    is_integral = rate_factor(held.template) and {method, window.statistic} == {"mean", "sum"}
    if is_alone and method not in (None, "point", window.statistic) and not is_integral:
        raise InputError(
            f"Each value of {said.title} is the {method} over its period, and not the "
            f"{window.statistic} that the window asks for. Check the window's statistic."
        )
    if not (survey.steps * ~survey.is_straddled).any():
        end = show_time(steps.stored.valid[-1], held.index.calendar)
        raise InputError(
            f"The steps of {said.title} ({own or 'none'}, the last ending at {end} UTC) cannot "
            f"tile a window of {window}. Check the window's length and ends, and "
            f"{said.option('period')}."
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


def _running_totals(held: Holding) -> Steps:
    said, axis = held.said, held.index.lead_axis
    if said.deaccumulate and (axis is None or axis.counts != "seconds"):
        raise InputError(f"{said.option('deaccumulate')} needs leads with units.")
    steps = Steps(held, True, said.deaccumulate)
    if said.deaccumulate:
        check_combinable(held, "sum")
        if not (steps.previous >= 0).any() and (steps.spans < steps.stored.lead).any():
            warn(
                f"The files of {said.title} give each total a period of its own, so nothing is "
                f"subtracted, and {said.option('deaccumulate')} is not needed."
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
