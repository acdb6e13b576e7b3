"""Stored fields as successive stretches of time, and which of them make up a window."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from firm_xr._errors import InputError, warn
from firm_xr.conventions import FieldIndex, PairKeys, show_duration
from firm_xr.kernels import Array
from firm_xr.transforms._fields import FieldSchema

# A step that is under this share of them all may come from a special report.
_RARE = 0.1


class Survey(NamedTuple):
    """For each window: the time that its steps cover, the time that all would, and their number."""

    covered: Array
    needed: Array
    steps: Array
    # Whether a step lies across one of its ends.
    is_straddled: Array


class Steps:
    """Each step is one row of `stored`, less the running total in the row `previous` if not -1.

    A `series` is the fields that one window may draw on: a run, or else all of one lead.
    """

    def __init__(self, schema: FieldSchema, are_totals: bool, are_running: bool) -> None:
        self._is_observed = schema.options.role == "obs"
        index = schema.index.by_valid_time() if self._is_observed else schema.index
        self.is_by_run = (
            not self._is_observed and getattr(index.lead_axis, "counts", "") == "seconds"
        )
        self.stored = index = index[np.lexsort((index.valid, self.series_of(index)))]
        series, is_stated = self.series_of(index), index.period > 0
        assumed = index.lead if are_running else self._usual_steps(schema, index, ~is_stated)
        self.spans = np.where(is_stated, index.period, assumed)
        start, previous = index.valid - self.spans, np.full(len(index), -1)
        if are_totals:  # totals that start together run on from one another
            order = np.lexsort((index.valid, start, series))
            follows = (np.diff(series[order]) == 0) & (np.diff(start[order]) == 0)
            # A plain step does not run on from lead 0.
            follows &= are_running | is_stated[order[1:]]
            previous[order[1:][follows]] = order[:-1][follows]
            start = np.where(previous >= 0, index.valid[previous], start)
        # A running total may start above zero, so where runs have a lead 0, each run needs it.
        lacks_base = are_running & (index.lead == 0).any() & ~is_stated & (previous < 0)
        self.rows = np.flatnonzero((start < index.valid) & ~lacks_base)
        self.series, self.start, self.end, self.previous = (
            own[self.rows] for own in (series, start, index.valid, previous)
        )
        self.is_instant = ~is_stated[self.rows] & (not are_totals)
        self._by_end = PairKeys(self.series, self.end)

    def series_of(self, index: FieldIndex) -> Array:
        return index.valid - index.lead if self.is_by_run else index.lead * (not self._is_observed)

    def walk(self, windows: FieldIndex) -> Iterator[tuple[Array, Array]]:
        """Back from each window's end: the windows that have one more step, and that step."""
        series, at, going = (
            self.series_of(windows),
            windows.valid.copy(),
            np.arange(len(windows) * bool(len(self.rows))),
        )
        while len(going):
            step = self._by_end.search(series[going], at[going], "right") - 1
            begin = windows.valid[going] - windows.period[going]
            inside = (step >= 0) & (self.series[step] == series[going]) & (self.end[step] > begin)
            going, step = going[inside], step[inside]
            yield going, step
            at[going] = np.where(self.is_instant[step], self.end[step] - 1, self.start[step])

    def survey(self, windows: FieldIndex) -> Survey:
        length, begin = windows.period, windows.valid - windows.period
        covered, count, first, last = np.zeros((4, len(windows)), np.int64)
        is_straddled = np.zeros(len(windows), bool)
        for own, step in self.walk(windows):
            size = self.end[step] - self.start[step]
            is_straddled[own] |= np.where(
                self.is_instant[step], length[own] % size > 0, self.start[step] < begin[own]
            )
            last[own], first[own] = np.where(count[own], last[own], step), step
            covered[own] += size
            count[own] += 1
        if not count.any():
            return Survey(covered, length, count, is_straddled)
        after = np.minimum(last + 1, len(self.end) - 1)
        after = np.where(self.series[after] == self.series[last], after, last)
        tail, are_instants = windows.valid - self.end[last], self.is_instant[last] & (count > 0)
        is_straddled |= (
            (count > 0)
            & ~are_instants
            & (tail > 0)
            & (self.start[after] < windows.valid)
            & (self.end[after] > windows.valid)
        )
        # Instants need not fall on a window's ends. They are all there if they leave no gap.
        is_unbroken = (covered == self.end[last] - self.start[first]) & (self.start[first] <= begin)
        is_whole = is_unbroken & (tail < self.end[after] - self.start[after])
        needed = np.where(
            are_instants, np.where(is_whole, covered, np.maximum(length, covered + 1)), length
        )
        return Survey(covered, needed, count, is_straddled)

    def _usual_steps(self, schema: FieldSchema, index: FieldIndex, is_needed: Array) -> Array:
        """How long each field stands for. One that is absent must not lengthen the next."""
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
                warn(
                    f"The times of {schema.options.title} are mostly {usual} apart, but a few are "
                    f"only {least} apart, so every value is taken to stand for {least}. If those "
                    f"few are extra reports, give {usual} to {schema.options.option('period')}."
                )
            return np.full(len(index), gaps.min())
        raise InputError(
            f"The times of {schema.options.title} do not show how long each value stands for. Give "
            f"that with {schema.options.option('period')}."
        )
