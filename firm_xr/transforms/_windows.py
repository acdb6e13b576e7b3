"""Bring fields to other periods, from instants, shorter periods, running totals or rates."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from firm_xr._errors import InputError, warn
from firm_xr.conventions import (
    NO_CALENDAR,
    FieldIndex,
    Storage,
    Window,
    adds_up,
    is_ranked,
    rate_factor,
    show_periods,
    show_time,
    time_method,
    units_of,
)
from firm_xr.transforms._fields import Fields, Goal, Holding, Step, Transform
from firm_xr.transforms._recipes import WindowRecipe
from firm_xr.transforms._steps import Steps

INCOMPLETE = "incomplete window"
NO_EARLIER_TOTAL = "no earlier running total"


@dataclass(frozen=True)
class _AsStored(Transform):
    stored: FieldIndex

    def needs(self, wanted: FieldIndex) -> list[FieldIndex]:
        return [self.stored]

    def apply(self, wanted: FieldIndex, terms: Iterator[Fields]) -> Fields:
        return replace(next(terms), index=wanted)


class Windows(Transform):
    """Of the `asked` periods, in order, it makes those that `steps` cover well enough."""

    def __init__(
        self,
        held: Holding,
        steps: Steps,
        asked: FieldIndex,
        statistic: str = "sum",
        min_coverage: float = 1.0,
    ) -> None:
        self._held, self._steps, self._statistic, self._least = held, steps, statistic, min_coverage
        self.asked = (
            replace(asked, lead=0 * asked.lead, lead_axis=None)
            if held.said.role == "obs"
            else asked
        )
        self.survey = survey = steps.survey(self.asked)
        is_enough = survey.covered >= (min_coverage - 1e-9) * survey.needed
        self.is_made = is_enough & (survey.steps > 0) & ~survey.is_straddled
        self._rate = rate_factor(held.template) if statistic == "sum" else None
        self._units = units_of(held.template) if self._rate is None else "mm"
        if (survey.steps > 1).any() or (steps.previous >= 0).any():
            _check_combinable(held, statistic)

    def step(self, words: str, reason: str, is_lost: Any = True) -> Step:
        held, method = (
            self._held,
            {"max": "maximum", "min": "minimum"}.get(self._statistic, self._statistic),
        )
        template = held.template.assign_attrs({"cell_methods": f"time: {method}"})
        if self._rate is not None:
            template.attrs = {k: v for k, v in template.attrs.items() if k != "standard_name"} | {
                "units": "mm"
            }
        lost = {**held.lost, reason: self.asked[~self.is_made & is_lost]}
        return self, replace(
            held,
            index=self.asked[self.is_made],
            template=template,
            lost=lost,
            history=(*held.history, words),
        )

    def storage_after(self, storage: Storage) -> Storage:
        """One tolerance for all of the windows, for an array that cannot have one for each."""
        if self._statistic != "sum":
            return storage
        scale = 1 if self._rate is None else self._rate * self._steps.spans.max()
        if (self._steps.previous >= 0).any():
            return storage.of_differences(scale)
        return Storage(
            storage.relative, storage.absolute * scale * self.survey.steps.max(initial=1)
        )

    def for_fields(self, wanted: FieldIndex) -> Transform:
        steps = self._steps
        # One that is not made is given no time, and so finds no steps.
        at = np.minimum(self.asked.find(wanted), len(self.asked) - 1)
        is_made = self.is_made[at] & (self.asked.keys[at] == wanted.keys)
        windows = wanted.with_period(self.asked.period[at] * is_made)
        made, step = (np.concatenate(own) for own in zip(*steps.walk(windows), strict=True))
        row, previous, size = (
            steps.rows[step],
            steps.previous[step],
            (steps.end - steps.start)[step],
        )
        is_running = previous >= 0
        if (
            self._rate is None
            and not is_running.any()
            and np.array_equal(made, np.arange(len(wanted)))
        ):
            return _AsStored(steps.stored[row])
        covered, needed = self.survey.covered[at], self.survey.needed[at]
        # The totals between a window's first and last cancel, and so are not read.
        pairs, pair_of = np.unique(
            np.append(made + 1j * row, (made + 1j * previous)[is_running]), return_inverse=True
        )
        signs = np.bincount(pair_of, np.append(np.ones(len(made)), -np.ones(is_running.sum())))
        shares = np.bincount(pair_of[: len(made)], size / needed[made], len(pairs))
        is_difference = np.isin(pairs.real, made[is_running])
        made, row = pairs.real.astype(int), pairs.imag.astype(int)
        # A difference needs all of its terms, except for a total at lead 0, which is then 0.
        shares = np.where(is_difference, 2.0 * (steps.spans[row] > 0), shares)
        factor = signs * (1 if self._rate is None else self._rate * steps.spans[row])
        if self._statistic == "mean":
            factor = shares * needed[made] / covered[made]
        spare = np.where(is_made, covered / needed - max(self._least, 1e-6) + 1e-9, -1)
        rows, term = np.unique(row[(used := signs != 0)], return_inverse=True)
        return WindowRecipe(
            steps.stored[rows],
            made[used],
            term,
            self._held.room,
            self._statistic,
            factor[used],
            shares[used],
            spare,
            self._units,
            self._held.said,
        )

    def apply(self, wanted: FieldIndex, terms: Iterator[Fields]) -> Fields:
        return self.for_fields(wanted).apply(wanted, terms)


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
    _check_combinable(held, "sum")
    steps = Steps(held, True, False)
    if not held.index.period.any():
        warn(
            f"Each observation is taken to cover the {show_periods(steps.spans)} that end at its "
            f"time. Confirm that with {said.option('period')}."
        )
    asked = forecast[forecast.period > 0].by_valid_time()
    windows, own, wanted = (
        Windows(held, steps, asked),
        show_periods(steps.spans),
        show_periods(asked.period),
    )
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


def _running_totals(held: Holding) -> Steps:
    said, axis = held.said, held.index.lead_axis
    if said.deaccumulate and (axis is None or axis.counts != "seconds"):
        raise InputError(f"{said.option('deaccumulate')} needs leads with units.")
    steps = Steps(held, True, said.deaccumulate)
    if said.deaccumulate:
        _check_combinable(held, "sum")
        if not (steps.previous >= 0).any() and (steps.spans < steps.stored.lead).any():
            warn(
                f"The files of {said.title} give each total a period of its own, so nothing is "
                f"subtracted, and {said.option('deaccumulate')} is not needed."
            )
    return steps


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
    if (
        is_alone
        and method not in (None, "point", window.statistic)
        and rate_factor(held.template) is None
    ):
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


def _check_combinable(held: Holding, statistic: str) -> None:
    title, template, kind = held.said.title, held.template, held.kind
    if kind == "category" and not (is_ranked(template) and statistic in ("max", "min")):
        raise InputError(
            f"{title.capitalize()} holds categories, which combine over time only as the max or "
            "min of their numbers 0 to N."
        )
    if kind not in ("value", "ensemble", "category"):
        raise InputError(
            f"{title.capitalize()} is of kind {kind!r}, and cannot be combined over time: "
            "quantiles and probabilities of the steps do not say how the steps go together, so "
            "those of the whole are unknown. Use values or members, or a product for the whole "
            "period."
        )
    if statistic == "sum" and not adds_up(template):
        raise InputError(
            f"By their units or cell_methods, the values of {title} are not totals over time, so "
            "they cannot be added or subtracted. For a window, choose the statistic max, min or "
            "mean."
        )
