"""Recipes, which do the arithmetic of changing periods, as in making daily totals from hourly ones.

A window is the new period. A recipe may add up steps, difference running totals, or take the
station report that is nearest in time. Each stored field is read only once.

A field is one input's values at one valid time and lead. `Windows` and `plan_nearest_reports` make
a recipe for each batch of wanted fields, and a worker applies it. A recipe lists contributions,
each of one stored field to one wanted field.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from firm_xr._errors import BadValuesError, warn
from firm_xr.conventions import FieldIndex, InputOptions
from firm_xr.kernels import Array, without_default_fill
from firm_xr.transforms._fields import Fields, Transform

# A running total may dip by this share of itself, through packing or a model's numerics.
_DIP = 0.1
# If all the falls together are more than this share of the totals, they are not running totals.
_MOST_FALL = 0.2
# Steps that never fall, and rise by at least this many different ratios, look like running totals.
_SUSPECT_RISES = 20
# At most this many places are sampled for that test.
_WATCHED = 64


@dataclass(frozen=True)
class Recipe(Transform):
    """A list of contributions. It loads the `stored` fields a block at a time, to bound memory."""

    stored: FieldIndex
    # For each contribution, the wanted field that it goes into, and its row of `stored`.
    output_rows: Array
    input_rows: Array
    fields_per_block: int

    def needs(self, wanted: FieldIndex) -> list[FieldIndex]:
        return [
            self.stored[n : n + self.fields_per_block]
            for n in range(0, max(len(self.stored), 1), self.fields_per_block)
        ]

    def _layers(self, inputs: Iterator[Fields]) -> Iterator[tuple[Array, Fields]]:
        """Yield the numbers of some contributions, with their stored fields.

        Each yield is a layer: its contributions all go into different wanted fields, so that one
        assignment can apply them.
        """
        for n, fields in enumerate(inputs):
            loaded = np.flatnonzero(self.input_rows // self.fields_per_block == n)
            turn = pd.Series(loaded).groupby(self.output_rows[loaded]).cumcount().to_numpy()
            for k in range(turn.max(initial=0) + 1):
                layer = loaded[turn == k]
                chosen = fields[self.input_rows[layer] % self.fields_per_block]
                yield layer, replace(chosen, values=without_default_fill(chosen.values))

    @staticmethod
    def _blank(wanted: FieldIndex, like: Fields, fill: float, dtype: Any) -> Fields:
        values = np.full((len(wanted), *like.values.shape[1:]), fill, dtype)
        return Fields(values, wanted, like.places, like.units, *np.zeros((2, len(wanted))))


@dataclass(frozen=True)
class NearestReportRecipe(Recipe):
    """The recipe that takes, at each place, the nearest report in time that has a value."""

    # For each contribution, how far its report is in time from the wanted field.
    distance: Array

    def apply(self, wanted: FieldIndex, inputs: Iterator[Fields]) -> Fields:
        result = None
        for layer, fields in self._layers(inputs):
            if result is None:
                result = self._blank(wanted, fields, np.nan, fields.values.dtype)
                least = np.full(result.values.shape, np.inf, np.float32)
            rows, distance = self.output_rows[layer], self.distance[layer, None, None]
            is_nearer = (distance < least[rows]) & pd.notna(fields.values) & (fields.values != "")
            result.values[rows] = np.where(is_nearer, fields.values, result.values[rows])
            least[rows] = np.where(is_nearer, distance, least[rows])
            result.widen_tolerance(rows, fields.relative_error, fields.absolute_error)
        assert result is not None
        return result


@dataclass(frozen=True)
class WindowRecipe(Recipe):
    """The recipe that adds, subtracts, averages or compares stored fields for each window."""

    statistic: str
    # For each contribution: what to multiply it by in a sum or mean, and the share of its window
    # that is lost at a place where it is missing.
    factor: Array
    share: Array
    # For each wanted field, the share that may be lost before it is missing.
    spare: Array
    units: str | None
    options: InputOptions

    def apply(self, wanted: FieldIndex, inputs: Iterator[Fields]) -> Fields:
        extreme = {"max": np.fmax, "min": np.fmin}.get(self.statistic)
        result = None
        lost = None  # the share of each window that is missing, at each place
        subtracted = None  # the earlier running totals that have been taken away
        watched: list[tuple[Array, Array]] = []
        for layer, fields in self._layers(inputs):
            values = fields.values
            if result is None:
                dtype = np.result_type(np.float32, values) if extreme else float
                result = self._blank(wanted, fields, np.nan if extreme else 0, dtype)
            rows, factor = self.output_rows[layer], self.factor[layer]
            stride = ceil(values.shape[2] / _WATCHED)
            watched.append((layer, values[:, 0, ::stride].copy()))
            if (is_missing := np.isnan(values)).any():
                lost = np.zeros(result.values.shape) if lost is None else lost
                lost[rows] += is_missing * self.share[layer, None, None]
                values = values if extreme else np.where(is_missing, 0, values)
            if extreme:
                result.values[rows] = extreme(result.values[rows], values)
                result.widen_tolerance(rows, fields.relative_error, fields.absolute_error)
                continue
            with np.errstate(invalid="ignore"):
                values = values * factor[:, None, None]
                result.values[rows] += values
            result.widen_tolerance(rows, fields.relative_error, 0)
            result.absolute_error[rows] += fields.absolute_error * abs(factor)
            if (is_less := factor < 0).any():
                if subtracted is None:
                    subtracted = np.zeros(result.values.shape, np.float32)
                subtracted[rows[is_less]] -= values[is_less]
        assert result is not None
        if lost is not None:
            self._allow_for_missing(result.values, lost)
        if subtracted is not None:
            self._settle_falls(result, subtracted)
        elif self.statistic == "sum" and (self.factor == 1).all():
            self._warn_if_running_totals(*map(np.concatenate, zip(*watched, strict=True)))
        return replace(result, units=self.units)

    def _allow_for_missing(self, values: Array, lost: Array) -> None:
        """Blank the values that lost too much, and make means those of the remaining steps."""
        values[lost > self.spare[:, None, None]] = np.nan
        if self.statistic == "mean":
            present = np.bincount(self.output_rows, self.share, len(values))[:, None, None]
            np.divide(values * present, present - lost, out=values, where=present > lost)

    def _warn_if_running_totals(self, contributions: Array, values: Array) -> None:
        """Warn if the steps that were added never fall, going by `values` at a few places."""
        order = np.lexsort(
            (self.stored.valid[self.input_rows[contributions]], self.output_rows[contributions])
        )
        windows = self.output_rows[contributions[order]]
        values = values[order].astype(float)
        is_pair = (np.diff(windows) == 0)[:, None] & (values[:-1] > 0) & np.isfinite(values[:-1])
        earlier = values[:-1][is_pair]
        changes = values[1:][is_pair] - earlier
        rises = changes[changes > 0]
        ratios = np.unique((changes / earlier)[changes > 0].round(3))
        # Real totals rise by many different amounts, unlike a test's even ramp. They never fall,
        # except by a little through packing.
        is_varied = len(ratios) >= _SUSPECT_RISES + np.bincount(windows).max(initial=0)
        is_uneven = is_varied and rises.max() > 2 * rises.min()
        if is_uneven and -changes[changes < 0].sum() < 0.002 * rises.sum():
            if self.options.role == "forecast":
                advice = [self.options.advise("deaccumulate", True)]
                remedy = f"give {advice[0]}"
            else:
                advice = []
                remedy = "take their differences first"
            warn(
                f"The steps of {self.options.title} never fall within a period, yet they are added "
                f"up. If they are running totals, {remedy}.",
                advice=advice,
            )

    def _settle_falls(self, result: Fields, earlier: Array) -> None:
        """Deal with negative differences of running totals.

        A small dip becomes 0 and a larger one NaN. Many large ones are an error.
        """
        size = np.abs(earlier).max(axis=(1, 2), initial=0)
        # A small difference keeps the rounding error of the large totals. Their size is rounded up
        # to a power of two, since fields with the same tolerance are scored together, and faster.
        rounded_up = np.where(size > 0, 2.0 ** np.frexp(size)[1], 0)
        result.absolute_error[:] += result.relative_error * rounded_up
        values = result.values
        noise = 2 * result.absolute_error[:, None, None]
        has_fallen = (values < -noise) & (earlier != 0)
        if not has_fallen.any():
            return
        if -values[has_fallen].sum() > _MOST_FALL * np.abs(earlier[~np.isnan(values)]).sum():
            advice = self.options.advise_leaving_out("deaccumulate")
            raise BadValuesError(
                f"Values of {self.options.title} fall by up to {-values[has_fallen].min():.4g} "
                "from one lead to a later one, so they are not running totals. Leave out "
                f"{advice}, or if they start again within a run, give "
                "their times bounds.",
                advice=[advice],
            )
        is_dip = has_fallen & (values >= -_DIP * earlier - noise)
        for fell, value, outcome in (
            (is_dip, 0, "a little, and are scored as 0"),
            (has_fallen & ~is_dip, np.nan, "by over a tenth, and are left out"),
        ):
            if number := int(fell.sum()):
                values[fell] = value
                warn(f"running totals of {self.options.title} fall {outcome}.", number=number)
