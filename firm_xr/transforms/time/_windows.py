"""Bring fields to other periods, from instants, shorter periods, running totals or rates."""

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
from firm_xr.transforms._fields import Fields, FieldSchema, PlannedTransform, Transform
from firm_xr.transforms.time._recipes import WindowRecipe
from firm_xr.transforms.time._steps import Steps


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
        schema: FieldSchema,
        steps: Steps,
        asked: FieldIndex,
        statistic: str = "sum",
        min_coverage: float = 1.0,
    ) -> None:
        self._held, self._steps, self._statistic, self._least = (
            schema,
            steps,
            statistic,
            min_coverage,
        )
        self.asked = (
            replace(asked, lead=0 * asked.lead, lead_axis=None)
            if schema.options.role == "obs"
            else asked
        )
        self.survey = survey = steps.survey(self.asked)
        is_enough = survey.covered >= (min_coverage - 1e-9) * survey.needed
        self.is_made = is_enough & (survey.steps > 0) & ~survey.is_straddled
        self._rate = rate_factor(schema.template) if statistic == "sum" else None
        self._units = units_of(schema.template) if self._rate is None else "mm"
        if self._rate is not None and not adds_up(schema.template):
            raise InputError(
                f"Each value of {schema.options.title} is the {time_method(schema.template)} of a "
                "rate over its period, which gives no total. Use the mean rate, or score it "
                "against the same statistic, at thresholds that are rates."
            )
        if (survey.steps > 1).any() or (steps.previous >= 0).any():
            check_combinable(schema, statistic)

    def step(self, words: str, reason: str, is_lost: Any = True) -> PlannedTransform:
        schema = self._held
        method = {"max": "maximum", "min": "minimum"}.get(self._statistic, self._statistic)
        template = schema.template.assign_attrs({"cell_methods": f"time: {method}"})
        if self._rate is not None:
            template.attrs.pop("standard_name", None)
            template.attrs["units"] = self._units
        lost = {**schema.lost, reason: self.asked[~self.is_made & is_lost]}
        return self, replace(
            schema,
            index=self.asked[self.is_made],
            template=template,
            lost=lost,
            history=(*schema.history, words),
        )

    def storage_after(self, storage: StoragePrecision) -> StoragePrecision:
        """One tolerance for all of the windows, for an array that cannot have one for each."""
        if self._statistic != "sum":
            return storage
        scale = 1 if self._rate is None else self._rate * self._steps.spans.max()
        if (self._steps.previous >= 0).any():
            return storage.of_differences(scale)
        return StoragePrecision(
            storage.relative, storage.absolute * scale * self.survey.steps.max(initial=1)
        )

    def for_fields(self, wanted: FieldIndex) -> Transform:
        steps = self._steps
        # One that is not made is given no time, and so finds no steps.
        at = np.minimum(self.asked.find(wanted), len(self.asked) - 1)
        is_found = (self.asked.valid[at] == wanted.valid) & (self.asked.lead[at] == wanted.lead)
        is_made = self.is_made[at] & is_found
        windows = wanted.with_period(self.asked.period[at] * is_made)
        made, step = (np.concatenate(own) for own in zip(*steps.walk(windows), strict=True))
        row, previous = steps.rows[step], steps.previous[step]
        size = (steps.end - steps.start)[step]
        is_running = previous >= 0
        if (
            self._rate is None
            and not is_running.any()
            and np.array_equal(made, np.arange(len(wanted)))
        ):
            return _AsStored(steps.stored[row])
        covered, needed = self.survey.covered[at], self.survey.needed[at]
        # The totals between a window's first and last cancel, and so are not read.
        term_windows = np.append(made, made[is_running])
        term_rows = np.append(row, previous[is_running])
        pairs, pair_of = distinct_pairs(term_windows, term_rows)
        signs = np.bincount(pair_of, np.append(np.ones(len(made)), -np.ones(is_running.sum())))
        shares = np.bincount(pair_of[: len(made)], size / needed[made], len(pairs))
        is_difference = np.isin(term_windows[pairs], made[is_running])
        made, row = term_windows[pairs], term_rows[pairs]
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
            self._held.fields_per_block,
            self._statistic,
            factor[used],
            shares[used],
            spare,
            self._units,
            self._held.options,
        )

    def apply(self, wanted: FieldIndex, terms: Iterator[Fields]) -> Fields:
        return self.for_fields(wanted).apply(wanted, terms)


def check_combinable(schema: FieldSchema, statistic: str) -> None:
    title, template, kind = schema.options.title, schema.template, schema.kind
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
