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
from firm_xr.conventions import FieldIndex, PairKeys, show_duration
from firm_xr.kernels import Array
from firm_xr.transforms._fields import FieldSchema

# If under this share of the intervals are the shortest, they may be due to special reports.
_RARE = 0.1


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
    """

    def __init__(self, schema: FieldSchema, *, are_totals: bool, are_running: bool) -> None:
        """`are_totals` is for amounts, and `are_running` for amounts since the run began."""
        self._is_observed = schema.options.role == "obs"
        index = schema.index.by_valid_time() if self._is_observed else schema.index
        has_timed_leads = index.lead_axis is not None and index.lead_axis.measured_in == "seconds"
        self.is_by_run = has_timed_leads and not self._is_observed
        index = index[np.lexsort((index.valid, self.series_of(index)))]
        self.stored = index

        series = self.series_of(index)
        is_stated = index.period > 0
        assumed = index.lead if are_running else self._usual_steps(schema, index, ~is_stated)
        self.spans = np.where(is_stated, index.period, assumed)
        start = index.valid - self.spans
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

        self.rows = np.flatnonzero((start < index.valid) & ~lacks_base)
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
        for rows, step in self.walk(windows):
            size = self.end[step] - self.start[step]
            is_straddled[rows] |= np.where(
                self.is_instant[step], length[rows] % size > 0, self.start[step] < begin[rows]
            )
            last[rows] = np.where(count[rows], last[rows], step)
            first[rows] = step
            covered[rows] += size
            count[rows] += 1
        if not count.any():
            return WindowCoverage(covered, length, count, is_straddled)

        # The step after the last may lie across the window's end.
        after = np.minimum(last + 1, len(self.end) - 1)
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

        A field that is absent must not lengthen the next.
        """
        if not is_needed.any():
            return index.period
        gaps = np.diff(np.unique(index.valid))
        if self.is_by_run:
            leads = np.unique(index.lead)
            # Steps lengthen along a run and never shorten, so one that seems to has a gap in it.
            steps = np.diff(leads, prepend=0)
            steps[1:] = np.minimum.accumulate(steps[:0:-1])[::-1]
            steps[0] = steps[:2].min()
            # By valid time and lead day, the step between leads says nothing of the period.
            if index.is_by_run or not len(gaps) or steps.max() <= gaps.min():
                return steps[np.searchsorted(leads, index.lead)]
        elif len(gaps):
            if (gaps == gaps.min()).mean() < _RARE and (gaps == np.median(gaps)).mean() > 0.5:
                usual, least = show_duration(int(np.median(gaps))), show_duration(gaps.min())
                advice = schema.options.advise("period", usual)
                warn(
                    f"The times of {schema.options.title} are mostly {usual} apart, but a few are "
                    f"only {least} apart, so every value is taken to stand for {least}. If those "
                    f"few are extra reports, give {usual} to {advice}.",
                    advice=[advice],
                )
            return np.full(len(index), gaps.min())
        advice = schema.options.advise("period")
        raise InputError(
            f"The times of {schema.options.title} do not show how long each value stands for. Give "
            f"that with {advice}.",
            advice=[advice],
        )
