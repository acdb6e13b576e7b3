"""`Windows`: the transform that brings fields to other periods.

A source is a forecast or the observations, and a field is its values at one valid time and lead.
The input is a source's `TimeSteps` (instants, shorter periods, running totals or rates) and the
periods that `_planning` asks for. For each batch of wanted fields, `for_fields` returns a
`WindowRecipe`, which does the arithmetic.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from firm_xr._errors import InputError
from firm_xr.conventions import (
    FieldIndex,
    StoragePrecision,
    adds_up,
    distinct_pairs,
    is_ranked,
    rate_factor,
    time_method,
    units_of,
)
from firm_xr.kernels import Array
from firm_xr.transforms._fields import Fields, FieldSchema, PlannedTransform, Transform
from firm_xr.transforms.time._recipes import WindowRecipe
from firm_xr.transforms.time._steps import TimeSteps


@dataclass(frozen=True)
class _AsStored(Transform):
    """The transform for windows that are each one stored field, and so need no arithmetic."""

    stored: FieldIndex

    def needs(self, wanted: FieldIndex) -> list[FieldIndex]:
        return [self.stored]

    def apply(self, wanted: FieldIndex, inputs: Iterator[Fields]) -> Fields:
        return replace(next(inputs), index=wanted)


class Windows(Transform):
    """The transform that makes fields for new periods from a source's `TimeSteps`.

    `requested` lists the periods, in order. `is_made` marks those that the steps cover well enough.
    """

    def __init__(
        self,
        schema: FieldSchema,
        steps: TimeSteps,
        requested: FieldIndex,
        statistic: str = "sum",
        min_coverage: float = 1.0,
    ) -> None:
        self._schema = schema
        self._steps = steps
        self._statistic = statistic
        self._min_coverage = min_coverage
        if schema.options.role == "obs":
            requested = replace(requested, lead=np.zeros_like(requested.lead), lead_axis=None)
        self.requested = requested
        self.coverage = coverage = steps.coverage(requested)
        is_enough = coverage.covered >= (min_coverage - 1e-9) * coverage.needed
        self.is_made = is_enough & (coverage.steps > 0) & ~coverage.is_straddled
        # For a sum of rates, the millimetres that a value of 1 gives in a second.
        self._rate = rate_factor(schema.template) if statistic == "sum" else None
        self._units = units_of(schema.template) if self._rate is None else "mm"
        if self._rate is not None and not adds_up(schema.template):
            raise InputError(
                f"Each value of {schema.options.title} is the {time_method(schema.template)} of a "
                "rate over its period, which gives no total. Use the mean rate, or score it "
                "against the same statistic, at thresholds that are rates."
            )
        if (coverage.steps > 1).any() or steps.has_differences:
            check_combinable(schema, statistic)

    def planned(self, description: str, reason: str, is_lost: Any = True) -> PlannedTransform:
        """This transform, with the schema of the fields that it makes.

        `description` goes into the history. The periods that are not made, and that `is_lost`
        marks, are counted as lost for this `reason`.
        """
        schema = self._schema
        method = {"max": "maximum", "min": "minimum"}.get(self._statistic, self._statistic)
        template = schema.template.assign_attrs({"cell_methods": f"time: {method}"})
        if self._rate is not None:
            template.attrs.pop("standard_name", None)
            template.attrs["units"] = self._units
        return self, replace(
            schema,
            index=self.requested[self.is_made],
            template=template,
            lost={**schema.lost, reason: self.requested[~self.is_made & is_lost]},
            history=(*schema.history, description),
        )

    def storage_after(self, storage: StoragePrecision) -> StoragePrecision:
        """One precision for all of the windows, for an array that cannot have one for each."""
        if self._statistic != "sum":
            return storage
        scale = 1 if self._rate is None else self._rate * self._steps.spans.max()
        if self._steps.has_differences:
            return storage.of_differences(scale)
        most_steps = self.coverage.steps.max(initial=1)
        return StoragePrecision(storage.relative, storage.absolute * scale * most_steps)

    def for_fields(self, wanted: FieldIndex) -> Transform:
        steps, requested = self._steps, self.requested
        at = np.minimum(requested.find(wanted), len(requested) - 1)
        is_found = (requested.valid[at] == wanted.valid) & (requested.lead[at] == wanted.lead)
        is_made = self.is_made[at] & is_found
        # A window that is not made is given no length, and so finds no steps.
        windows = wanted.with_period(np.where(is_made, requested.period[at], 0))
        # These list every step of every window, and the window that it is in.
        window, step = map(np.concatenate, zip(*steps.walk(windows), strict=True))
        has_one_step_each = np.array_equal(window, np.arange(len(wanted)))
        if has_one_step_each and self._rate is None and (steps.previous[step] < 0).all():
            return _AsStored(steps.stored[steps.rows[step]])

        covered, needed = self.coverage.covered[at], self.coverage.needed[at]
        window, row, signs, shares = self._contributions(window, step, needed)
        if self._statistic == "mean":
            factor = shares * needed[window] / covered[window]
        elif self._rate is not None:
            factor = signs * (self._rate * steps.spans[row])
        else:
            factor = signs
        spare = np.where(is_made, covered / needed - max(self._min_coverage, 1e-6) + 1e-9, -1)
        # The running totals between a window's first and last cancel, and so are not read.
        used = signs != 0
        rows, input_rows = np.unique(row[used], return_inverse=True)
        return WindowRecipe(
            stored=steps.stored[rows],
            output_rows=window[used],
            input_rows=input_rows,
            fields_per_block=self._schema.fields_per_block,
            statistic=self._statistic,
            factor=factor[used],
            share=shares[used],
            spare=spare,
            units=self._units,
            options=self._schema.options,
        )

    def _contributions(
        self, window: Array, step: Array, needed: Array
    ) -> tuple[Array, Array, Array, Array]:
        """From the steps of some windows, the stored fields that go into each.

        It gives each distinct (window, stored row), with the field's sign in the sum and the share
        of the window that is lost where the field is missing.
        """
        steps = self._steps
        previous = steps.previous[step]
        is_running = previous >= 0
        # Each step adds its own field, and a running total also subtracts the one before.
        all_windows = np.append(window, window[is_running])
        all_rows = np.append(steps.rows[step], previous[is_running])
        all_signs = np.append(np.ones(len(window)), -np.ones(is_running.sum()))
        firsts, pair_of = distinct_pairs(all_windows, all_rows)
        pair_windows, pair_rows = all_windows[firsts], all_rows[firsts]

        signs = np.bincount(pair_of, all_signs)
        step_shares = (steps.end[step] - steps.start[step]) / needed[window]
        shares = np.bincount(pair_of[: len(window)], step_shares, len(firsts))
        # A difference needs all of its fields, so each has a share of 2, over any allowance. The
        # exception is a total at lead 0, which counts as 0 where it is missing.
        is_difference = np.isin(pair_windows, window[is_running])
        shares = np.where(is_difference, np.where(steps.spans[pair_rows] > 0, 2.0, 0.0), shares)
        return pair_windows, pair_rows, signs, shares

    def apply(self, wanted: FieldIndex, inputs: Iterator[Fields]) -> Fields:
        return self.for_fields(wanted).apply(wanted, inputs)


def check_combinable(schema: FieldSchema, statistic: str) -> None:
    """Refuse a source whose fields cannot be combined over time by this statistic."""
    title = schema.options.title
    template = schema.template
    kind = schema.kind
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
