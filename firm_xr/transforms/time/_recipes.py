"""Make fields from several stored ones each, reading every stored field once."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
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
# Steps that rise so often and never fall look like running totals. So many places are watched.
_SUSPECT_RISES, _WATCHED = 20, 64


@dataclass(frozen=True)
class Recipe(Transform):
    """Each term is a row of `stored`, and goes into the wanted field in `made`."""

    stored: FieldIndex
    made: Array
    term: Array
    fields_per_block: int

    def needs(self, wanted: FieldIndex) -> list[FieldIndex]:
        return [
            self.stored[n : n + self.fields_per_block]
            for n in range(0, max(len(self.stored), 1), self.fields_per_block)
        ]

    def _layers(self, terms: Iterator[Fields]) -> Iterator[tuple[Array, Fields]]:
        """Some terms that all go into different fields, and their values."""
        for n, fields in enumerate(terms):
            own = np.flatnonzero(self.term // self.fields_per_block == n)
            turn = pd.Series(own).groupby(self.made[own]).cumcount().to_numpy()
            for layer in (own[turn == k] for k in range(turn.max(initial=0) + 1)):
                chosen = fields[self.term[layer] % self.fields_per_block]
                yield layer, replace(chosen, values=without_default_fill(chosen.values))

    @staticmethod
    def _blank(wanted: FieldIndex, like: Fields, fill: float, dtype: Any) -> Fields:
        values = np.full((len(wanted), *like.values.shape[1:]), fill, dtype)
        return Fields(values, wanted, like.places, like.units, *np.zeros((2, len(wanted))))


@dataclass(frozen=True)
class NearestReport(Recipe):
    """At each place, the term at the least `distance` that has a value."""

    distance: Array

    def apply(self, wanted: FieldIndex, terms: Iterator[Fields]) -> Fields:
        result = None
        for layer, own in self._layers(terms):
            if result is None:
                result = self._blank(wanted, own, np.nan, own.values.dtype)
                least = np.full(result.values.shape, np.inf, np.float32)
            rows, distance = self.made[layer], self.distance[layer, None, None]
            is_nearer = (distance < least[rows]) & pd.notna(own.values) & (own.values != "")
            result.values[rows] = np.where(is_nearer, own.values, result.values[rows])
            least[rows] = np.where(is_nearer, distance, least[rows])
            result.widen_tolerance(rows, own.relative_error, own.absolute_error)
        assert result is not None
        return result


@dataclass(frozen=True)
class WindowRecipe(Recipe):
    """Which stored fields to add, subtract or compare for each period.

    A term that is missing at a place costs its `share` of the field, which can `spare` so much.
    """

    statistic: str
    factor: Array
    share: Array
    spare: Array
    units: str | None
    options: InputOptions

    def apply(self, wanted: FieldIndex, terms: Iterator[Fields]) -> Fields:
        extreme = {"max": np.fmax, "min": np.fmin}.get(self.statistic)
        result = lost = subtracted = None
        watched: list[tuple[Array, Array]] = []
        for layer, own in self._layers(terms):
            if result is None:
                kind = (np.nan, np.result_type(np.float32, own.values)) if extreme else (0, float)
                result = self._blank(wanted, own, *kind)
            rows, factor, values = self.made[layer], self.factor[layer], own.values
            watched.append((layer, values[:, 0, :: -(-values.shape[2] // _WATCHED)].copy()))
            if (is_missing := np.isnan(values)).any():
                lost = np.zeros(result.values.shape) if lost is None else lost
                lost[rows] += is_missing * self.share[layer, None, None]
                values = values if extreme else np.where(is_missing, 0, values)
            if extreme:
                result.values[rows] = extreme(result.values[rows], values)
                result.widen_tolerance(rows, own.relative_error, own.absolute_error)
                continue
            with np.errstate(invalid="ignore"):
                result.values[rows] += (values := values * factor[:, None, None])
            result.widen_tolerance(rows, own.relative_error, 0)
            result.absolute_error[rows] += own.absolute_error * abs(factor)
            if (is_less := factor < 0).any():
                subtracted = (
                    np.zeros(result.values.shape, np.float32) if subtracted is None else subtracted
                )
                subtracted[rows[is_less]] -= values[is_less]
        assert result is not None
        if lost is not None:
            result.values[lost > self.spare[:, None, None]] = np.nan
            if self.statistic == "mean":
                present = np.bincount(self.made, self.share, len(wanted))[:, None, None]
                np.divide(
                    result.values * present, present - lost, out=result.values, where=present > lost
                )
        if subtracted is not None:
            self._settle_falls(result, subtracted)
        elif self.statistic == "sum" and (self.factor == 1).all():
            self._suspect_running_totals(*map(np.concatenate, zip(*watched, strict=True)))
        return replace(result, units=self.units)

    def _suspect_running_totals(self, terms: Array, values: Array) -> None:
        order = np.lexsort((self.stored.valid[self.term[terms]], self.made[terms]))
        made, values = self.made[terms[order]], values[order].astype(float)
        is_pair = (np.diff(made) == 0)[:, None] & (values[:-1] > 0) & np.isfinite(values[:-1])
        earlier = values[:-1][is_pair]
        changes = values[1:][is_pair] - earlier
        rises, ratios = changes[changes > 0], np.unique((changes / earlier)[changes > 0].round(3))
        # An even ramp, or one shape for every period, is made-up data. Packing may leave a dip.
        is_varied = len(ratios) >= _SUSPECT_RISES + np.bincount(made).max(initial=0)
        is_uneven = is_varied and rises.max() > 2 * rises.min()
        if is_uneven and -changes[changes < 0].sum() < 0.002 * rises.sum():
            remedy = (
                f"give {self.options.option('deaccumulate')}"
                if self.options.role == "forecast"
                else "take their differences first"
            )
            warn(
                f"The steps of {self.options.title} never fall within a period, yet they are added "
                f"up. If they are running totals, {remedy}."
            )

    def _settle_falls(self, result: Fields, earlier: Array) -> None:
        size = np.abs(earlier).max(axis=(1, 2), initial=0)
        # A difference keeps the totals' rounding. A power of two lets fields share a tolerance.
        result.absolute_error[:] += result.relative_error * np.where(
            size > 0, 2.0 ** np.frexp(size)[1], 0
        )
        values, noise = result.values, 2 * result.absolute_error[:, None, None]
        if not (has_fallen := (values < -noise) & (earlier != 0)).any():
            return
        if -values[has_fallen].sum() > _MOST_FALL * np.abs(earlier[~np.isnan(values)]).sum():
            raise BadValuesError(
                f"Values of {self.options.title} fall by up to {-values[has_fallen].min():.4g} "
                "from one lead to a later one, so they are not running totals. Leave out "
                f"{self.options.option('deaccumulate')}, or if they start again within a run, give "
                "their times bounds."
            )
        is_dip = has_fallen & (values >= -_DIP * earlier - noise)
        for fell, value, words in (
            (is_dip, 0, "a little, and are scored as 0"),
            (has_fallen & ~is_dip, np.nan, "by over a tenth, and are left out"),
        ):
            if number := int(fell.sum()):
                values[fell] = value
                warn(f"running totals of {self.options.title} fall {words}.", number=number)
