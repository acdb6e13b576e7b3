"""`Study` and `Sums`: the last steps, from a statistic's rows to a finished result.

A study says what to add up, names the totals, and turns them into means, skills and so on. The
totals are additive, so the same code finishes them whether they come from arrays in memory or from
a job (a batch verification of many files).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from math import prod

import xarray as xr

from firm_xr.kernels import DOUBLE_TOLERANCE, Array
from firm_xr.scoring._reduction import (
    COUNT_ROW,
    FIRST_STATISTIC_ROW,
    ROW_DIM,
    WEIGHT_ROW,
    Reduction,
    ratio,
    without_clashes,
)
from firm_xr.scoring._results import count_variable, result_dataset, threshold_coordinate
from firm_xr.scoring._statistics import Statistic
from firm_xr.service import Service, result_attributes

# The variables of a result, by name: each one's array, long name and units.
ResultVariables = dict[str, tuple[xr.DataArray, str, str | None]]


@dataclass(frozen=True)
class Sums:
    """Named totals over cases, which add across chunks, files and groups.

    All have `count` and `weight`. Penalties are weighted, and are called `miss_penalty` and
    `false_alarm_penalty` by threshold, `penalty` in all, and `never_warn_penalty`.
    """

    arrays: xr.Dataset

    @classmethod
    def of(cls, rows: xr.DataArray, **named: xr.DataArray) -> Sums:
        """Take the count and weight from a reduction's first rows, and the rest as named."""
        first = {
            "count": rows.isel({ROW_DIM: COUNT_ROW}),
            "weight": rows.isel({ROW_DIM: WEIGHT_ROW}),
        }
        return cls(xr.Dataset(first | named))

    def __getitem__(self, name: str) -> xr.DataArray:
        if name == "penalty" and name not in self.arrays:
            parts = self["miss_penalty"] + self["false_alarm_penalty"].variable
            return parts.sum("threshold", skipna=False)
        return self.arrays[name]

    def sum_over(self, *dims: Hashable) -> Sums:
        """Return the totals summed over `dims`, ignoring any dim that they lack."""
        present_dims = [dim for dim in dims if dim in self.arrays.dims]
        return Sums(self.arrays.sum(present_dims, skipna=False)) if present_dims else self

    def mean(self, name: str) -> xr.DataArray:
        weight = self["weight"].variable
        return self[name] / weight.where(weight > 0)

    def parts(self, units: str | None) -> ResultVariables:
        """Return the mean miss and false-alarm penalties at each threshold, and the count."""
        misses = self.mean("miss_penalty")
        false_alarms = self.mean("false_alarm_penalty")
        return {
            "miss_penalty": (misses, "mean penalty from misses", units),
            "false_alarm_penalty": (false_alarms, "mean penalty from false alarms", units),
            "count": count_variable(self["count"]),
        }

    def means(self, units: str | None) -> ResultVariables:
        """Return the mean score, with its `parts`."""
        return {"score": (self.mean("penalty"), "mean FIRM score", units), **self.parts(units)}

    def skill(self) -> ResultVariables:
        skill = xr.apply_ufunc(
            skill_of,
            self["penalty"],
            self["never_warn_penalty"],
            dask="parallelized",
            output_dtypes=[float],
        )
        return {"skill": (skill, "FIRM skill against never warning", "1")}


def penalty_difference(penalty: xr.DataArray, reference: xr.DataArray) -> xr.DataArray:
    """Return penalty − reference, and exactly 0 where they differ only by rounding."""
    difference = penalty - reference
    return difference.where(~(abs(difference) < DOUBLE_TOLERANCE * reference), 0)


def skill_of(penalty: Array, reference: Array) -> Array:
    """Return 1 − penalty / reference. A perfect reference gives -inf, or NaN if both are."""
    return 1 - ratio(penalty, reference)


class Study(ABC):
    """An analysis in three parts: a `statistic`, the names of its sums, and their finishing.

    A notebook calls `run` with a `Reduction`. A job's runner adds the same rows over an archive,
    and then names and finishes them.
    """

    service: Service
    statistic: Statistic
    # Whether it must see each forecast whole, and not only the category that it issues.
    needs_probabilities = False

    @abstractmethod
    def name_sums(self, rows: xr.DataArray) -> Sums:
        """Name the statistic's sums, which lie along the dim `ROW_DIM`."""

    @abstractmethod
    def finish(self, sums: Sums, units: str | None) -> xr.Dataset:
        """Turn the sums into the result. `units` are those of the thresholds."""

    def run(self, reduction: Reduction) -> xr.Dataset:
        """Add up the statistic over cases in memory or in dask, and finish it."""
        return self.finish(self.name_sums(reduction.sums(self.statistic)), reduction.cases.units)

    def build_result(self, variables: ResultVariables, title: str, units: str | None) -> xr.Dataset:
        """Build the result's Dataset, with the service's attributes and thresholds."""
        result = result_dataset(variables, result_attributes(self.service, title, None))
        thresholds = threshold_coordinate(self.service, units)
        return result.assign_coords(threshold=thresholds).transpose(..., "threshold")


def rows_along(rows: xr.DataArray, start: int, **sizes: int) -> xr.DataArray:
    """Take the statistic's rows from `start` on, and reshape them to new last dims of `sizes`."""
    rows = without_clashes(rows, *sizes).transpose(..., ROW_DIM)
    taken = rows.data[
        ..., FIRST_STATISTIC_ROW + start : FIRST_STATISTIC_ROW + start + prod(sizes.values())
    ]
    return xr.DataArray(
        taken.reshape(*taken.shape[:-1], *sizes.values()), rows.coords, (*rows.dims[:-1], *sizes)
    )
