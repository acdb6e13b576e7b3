"""Totals over a period: differences of running totals, or sums of shorter periods."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from firm_xr._errors import BadValuesError, InputError, warn
from firm_xr.conventions import FieldIndex, kind_of, show_duration, show_periods, spelling, units_of
from firm_xr.kernels import without_default_fill
from firm_xr.transforms._fields import Fields, Goal, Holding, Step, Transform


@dataclass(frozen=True)
class Difference(Transform):
    """Each running total less that of `period` earlier, which is 0 at the start of the run."""

    period: int
    option: str

    def needs(self, wanted: FieldIndex) -> list[FieldIndex]:
        return [wanted, wanted.earlier(self.period)]

    def apply(self, wanted: FieldIndex, terms: Iterator[Fields]) -> Fields:
        total, earlier = terms
        earlier.values[wanted.lead == self.period] = 0
        size = np.fmax.reduce(np.abs(without_default_fill(earlier.values)), axis=(1, 2), initial=0)
        total = _added(total, earlier, -1)
        # A difference keeps the totals' rounding. A power of two lets fields share a tolerance.
        total.absolute_error[:] += total.relative_error * np.where(
            size > 0, 2.0 ** np.frexp(size)[1], 0
        )
        falls = np.fmin.reduce(total.values, axis=(1, 2), initial=0)
        if (bad := falls < -0.05 * size - 2 * total.absolute_error).any():
            raise BadValuesError(
                f"Values fall by {-falls[bad][0]:.4g} from one lead to a later one, so they are "
                f"not running totals. Leave out {self.option}."
            )
        return total


@dataclass(frozen=True)
class Sum(Transform):
    """Each field plus those before it, `count` in all and `step` apart."""

    step: int
    count: int

    def needs(self, wanted: FieldIndex) -> list[FieldIndex]:
        return [wanted.earlier(n * self.step) for n in range(self.count)]

    def apply(self, wanted: FieldIndex, terms: Iterator[Fields]) -> Fields:
        return reduce(_added, terms)


def deaccumulation(held: Holding, goal: Goal) -> Step:
    said, index, axis = held.said, held.index, held.index.lead_axis
    if not said.deaccumulate:
        return None
    _check_totals(held)
    if said.period is None or axis is None or axis.counts != "seconds":
        raise InputError(
            f"{said.option('deaccumulate')} needs leads with units, and the period to make, as in "
            f"24h, from {said.option('period')}."
        )
    made = index[index.earlier(said.period).among(index) | (index.lead == said.period)]
    if not len(made):
        raise InputError(
            f"No two leads of a run of {said.title} are {show_duration(said.period)} apart. "
            f"Check {said.option('period')}."
        )
    return Difference(said.period, said.option("deaccumulate")), replace(
        held, index=made.with_period(said.period)
    )


def accumulation(held: Holding, goal: Goal) -> Step:
    said, index = held.said, held.index
    if not said.accumulate or len(goal.periods) != 1:
        return None
    _check_totals(held)
    period, own = goal.periods[0], np.unique(index.period[index.period > 0])
    if not len(own) and len(times := np.unique(index.valid)) > 1:
        own = np.diff(times).min(keepdims=True)
        warn(
            f"Each observation is taken to cover the {show_duration(own[0])} that end at its "
            f"time. Confirm that with {said.option('period')}."
        )
    if len(own) != 1 or period % own[0]:
        raise InputError(
            f"The observations' periods ({show_periods(own) or 'unknown'}) do not add up to the "
            f"forecast's {show_duration(period)}. Check {said.option('period')}."
        )
    total = Sum(int(own[0]), period // int(own[0]))
    complete = np.logical_and.reduce(
        [np.isin(term.valid, index.valid) for term in total.needs(index)]
    )
    if not complete.any():
        raise InputError(
            f"No {show_duration(period)} has all {total.count} of its observations, "
            f"{show_duration(total.step)} apart. Check {said.option('period')}."
        )
    return total, replace(held, index=index[complete].with_period(period))


def _check_totals(held: Holding) -> None:
    title, template = held.said.title, held.template
    if (kind := kind_of(template, None, held.said, title)[0]) not in ("value", "ensemble"):
        raise InputError(
            f"{title.capitalize()} is of kind {kind!r}, and only values and members can be added "
            "or subtracted over time."
        )
    is_other = re.search(r"time: (m(ean|ax|in)|point)", str(template.attrs.get("cell_methods")))
    if is_other or spelling(units_of(template) or "") in ("K", "degC", "degF", "m/s", "knot"):
        raise InputError(
            f"By their units or cell_methods, the values of {title} are not totals over time, so "
            "they cannot be added or subtracted."
        )


def _added(total: Fields, more: Fields, sign: int = 1) -> Fields:
    values = without_default_fill(total.values).astype(np.float64, copy=False)
    with np.errstate(invalid="ignore"):
        values += sign * without_default_fill(more.values)
    relative = np.maximum(total.relative_error, more.relative_error)
    return replace(
        total,
        values=values,
        relative_error=relative,
        absolute_error=total.absolute_error + more.absolute_error,
    )
