"""`TimeSteps`: a source's fields as successive stretches of time, and which of them fill a window.

Fields may be instants, totals over a period, or running totals since the run began. This module
gives each a start and an end, from metadata alone. `Windows` then adds or compares those that lie
within each new period.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from firm_xr._errors import InputError, warn
from firm_xr.conventions import (
    CLOCK_CHANGE,
    FieldIndex,
    PairKeys,
    Window,
    are_extra,
    later_on_clock,
    show_duration,
    show_time,
    step_at_each,
    usual_step,
)
from firm_xr.kernels import Array
from firm_xr.transforms._fields import FieldSchema


class WindowCoverage(NamedTuple):
    """How well the steps fill each of some windows."""

    # The seconds that its steps cover, and the seconds that they would if none were lacking.
    covered: Array
    needed: Array
    # The number of its steps.
    steps: Array
    # Whether a step lies across one of its ends.
    is_straddled: Array


class TimeSteps:
    """A source's stored fields as stretches of time (start, end], from which windows are made.

    A series is the fields that one window may draw on: those of a run, or else all of one lead.
    `stored` lists the fields by series and time, and `spans` gives the seconds that each covers.
    The other arrays have an element for each step:

    - `rows`: its field in `stored`
    - `previous`: the row of an earlier running total to subtract from that field, or -1
    - `series`, `start` and `end`
    - `is_instant`: whether it is a value at one moment, which stands for the time before it

    An extra report, between the regular ones, covers no time. As a total it is no step at all, and
    as an instant it counts only towards extremes.
    """

    def __init__(
        self,
        schema: FieldSchema,
        *,
        are_totals: bool,
        are_running: bool,
        window: Window | None = None,
    ) -> None:
        """`are_totals` is for amounts, and `are_running` for amounts since the run began."""
        self._window = window
        self._is_observed = schema.options.role == "obs"
        index = schema.index.by_valid_time() if self._is_observed else schema.index
        has_timed_leads = index.lead_axis is not None and index.lead_axis.measured_in == "seconds"
        self.is_by_run = has_timed_leads and not self._is_observed
        index = index[np.lexsort((index.valid, self.series_of(index)))]
        self.stored = index

        series = self.series_of(index)
        is_stated = index.period > 0
        # The usual interval between the times, if the fields' spans are assumed from it, or else 0.
        self._usual_step = 0
        assumed = index.lead if are_running else self._usual_steps(schema, index, ~is_stated)
        self.spans = np.where(is_stated, index.period, assumed)
        start = index.valid - self.spans
        if window is not None and window.is_calendar_days and not are_running:
            # A gauge that is read by the local clock has a short or long step when that changes.
            is_next = (
                later_on_clock(index.valid[:-1], self.spans[1:], window.zone) == index.valid[1:]
            )
            is_next &= (np.diff(series) == 0) & (self.spans[1:] > CLOCK_CHANGE)
            start[1:][is_next] = index.valid[:-1][is_next]
        previous = np.full(len(index), -1)
        if are_totals:  # totals with the same start are running totals
            order = np.lexsort((index.valid, start, series))
            follows = (np.diff(series[order]) == 0) & (np.diff(start[order]) == 0)
            # A step with no stated period is not a running total from lead 0.
            follows &= are_running | is_stated[order[1:]]
            previous[order[1:][follows]] = order[:-1][follows]
            start = np.where(previous >= 0, index.valid[previous], start)
        # A running total may start above zero, so where runs have a lead 0, each run needs it.
        lacks_base = are_running & (index.lead == 0).any() & ~is_stated & (previous < 0)

        is_extra = (self.spans == 0) & (self._usual_step > 0)
        if are_totals:
            self._warn_of_crowded_totals(schema, ~is_stated)

        is_step = (start < index.valid) | (is_extra & (not are_totals))
        self.rows = np.flatnonzero(is_step & ~lacks_base)
        self.previous = previous[self.rows]
        self.series = series[self.rows]
        self.start = start[self.rows]
        self.end = index.valid[self.rows]
        self.is_instant = ~is_stated[self.rows] & (not are_totals)
        self._by_end = PairKeys(self.series, self.end)

    @property
    def has_differences(self) -> bool:
        """Whether any step is the difference of two running totals."""
        return bool((self.previous >= 0).any())

    def series_of(self, index: FieldIndex) -> Array:
        """A number for each field's series: its run, or its lead, or 0 for observations."""
        if self.is_by_run:
            return index.valid - index.lead
        return np.zeros_like(index.lead) if self._is_observed else index.lead

    def walk(self, windows: FieldIndex) -> Iterator[tuple[Array, Array]]:
        """Go back from the ends of all windows at once, one step at a time.

        Each round gives the rows of the windows that have one more step, and that step.
        """
        if not len(self.rows):
            return
        series = self.series_of(windows)
        reached = windows.valid.copy()
        going = np.arange(len(windows))
        while len(going):
            step = self._by_end.search(series[going], reached[going], "right") - 1
            begin = windows.valid[going] - windows.period[going]
            inside = (step >= 0) & (self.series[step] == series[going]) & (self.end[step] > begin)
            going, step = going[inside], step[inside]
            yield going, step
            reached[going] = np.where(self.is_instant[step], self.end[step] - 1, self.start[step])

    def coverage(self, windows: FieldIndex) -> WindowCoverage:
        length = windows.period
        begin = windows.valid - length
        # `first` and `last` are each window's earliest and latest steps.
        covered, count, first, last = np.zeros((4, len(windows)), np.int64)
        is_straddled = np.zeros(len(windows), bool)
        # Instants must divide a window's usual length, whatever a change of the clocks makes it.
        usual_length = length if self._window is None else np.full_like(length, self._window.length)
        spans = self.spans[self.rows]
        for rows, step in self.walk(windows):
            is_regular = self.end[step] > self.start[step]
            rows, step = rows[is_regular], step[is_regular]
            size = self.end[step] - self.start[step]
            is_straddled[rows] |= np.where(
                self.is_instant[step],
                usual_length[rows] % spans[step] > 0,
                self.start[step] < begin[rows],
            )
            last[rows] = np.where(count[rows], last[rows], step)
            first[rows] = step
            covered[rows] += size
            count[rows] += 1
        if not count.any():
            return WindowCoverage(covered, length, count, is_straddled)

        # The step after the last may lie across the window's end.
        regular = np.flatnonzero(self.end > self.start)
        after = regular[np.minimum(np.searchsorted(regular, last, "right"), len(regular) - 1)]
        after = np.where(self.series[after] == self.series[last], after, last)
        tail = windows.valid - self.end[last]
        are_instants = self.is_instant[last] & (count > 0)
        crosses_end = (self.start[after] < windows.valid) & (self.end[after] > windows.valid)
        is_straddled |= (count > 0) & ~are_instants & (tail > 0) & crosses_end

        # Instants need not fall on a window's ends. They are all there if they leave no gap.
        is_unbroken = (covered == self.end[last] - self.start[first]) & (self.start[first] <= begin)
        is_whole = is_unbroken & (tail < self.end[after] - self.start[after])
        needed_of_instants = np.where(is_whole, covered, np.maximum(length, covered + 1))
        needed = np.where(are_instants, needed_of_instants, length)
        return WindowCoverage(covered, needed, count, is_straddled)

    def _usual_steps(self, schema: FieldSchema, index: FieldIndex, is_needed: Array) -> Array:
        """The seconds that each field is assumed to cover, for fields with no stated period.

        A field that is absent must not lengthen the next, nor an extra one shorten the others.
        """
        if not is_needed.any():
            return index.period
        times, position = np.unique(index.valid, return_inverse=True)
        usual = usual_step(times)
        if self.is_by_run:
            leads = np.unique(index.lead)
            steps = _steps_along_run(leads)
            # By valid time and lead day, the step between leads says nothing of the period.
            if index.is_by_run or len(times) < 2 or steps.max() <= usual:
                return steps[np.searchsorted(leads, index.lead)]
        if len(times) > 1:
            self._usual_step = usual
            steps = step_at_each(times)
            return np.where(are_extra(times, steps), 0, steps)[position]
        advice = schema.options.advise("period")
        raise InputError(
            f"The times of {schema.options.title} do not show how long each value stands for. Give "
            f"that with {advice}.",
            advice=[advice],
        )

    def _warn_of_crowded_totals(self, schema: FieldSchema, is_assumed: Array) -> None:
        """Warn of totals that come within the usual step, since they may overlap the others."""
        is_crowded = is_assumed & (self.spans < self._usual_step)
        if not is_crowded.any():
            return
        options, usual = schema.options, show_duration(self._usual_step)
        times = np.unique(self.stored.valid[is_crowded])
        outcome = "They are left out of sums, as extra readings"
        if self.spans[is_crowded].any():
            outcome = "Those in a regular spell are added at its step, and any others left out"
        advice = options.advise("period", usual)
        warn(
            f"The times of {options.title} are mostly {usual} apart, but {len(times):,} fall in "
            f"between, the first at {show_time(times[0], self.stored.calendar)}. {outcome}. If "
            f"each regular value covers {usual}, confirm that with {advice}.",
            advice=[advice],
        )


def _steps_along_run(leads: Array) -> Array:
    """The step that ends at each of a run's sorted leads.

    Steps lengthen along a run, so one that is longer than a later one has a gap in it. A step that
    comes only once may be due to an extra lead, and so says that only of the step before it.
    """
    steps = np.diff(leads, prepend=0)
    gaps = steps[1:].copy()
    _, which, counts = np.unique(gaps, return_inverse=True, return_counts=True)
    recurring = np.where(counts[which] > 1, gaps, gaps.max(initial=0))
    steps[1:] = np.minimum(gaps, np.minimum.accumulate(recurring[::-1])[::-1])
    steps[1:-1] = np.minimum(steps[1:-1], gaps[1:])
    steps[0] = steps[:2].min()
    return steps
