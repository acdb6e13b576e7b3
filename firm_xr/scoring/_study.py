"""A study: a statistic of a block, the names of its sums, and how they are finished."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from math import prod

import xarray as xr

from firm_xr.kernels import DOUBLE_TOLERANCE, Array
from firm_xr.scoring._reduction import COUNT, FIRST, ROW, WEIGHT, Reduction, ratio, without_clashes
from firm_xr.scoring._results import described, described_count, threshold_coordinate
from firm_xr.scoring._statistics import Statistic
from firm_xr.service import Service, result_attributes

# What a result's variable holds, its long name and its units.
Described = dict[str, tuple[xr.DataArray, str, str | None]]


@dataclass(frozen=True)
class Sums:
    """Named totals over cases, which add across chunks, files and groups.

    All have `count` and `weight`. Penalties are weighted, and are called `miss_penalty` and
    `false_alarm_penalty` by threshold, `penalty` in all, and `never_warn_penalty`.
    """

    arrays: xr.Dataset

    @classmethod
    def of(cls, rows: xr.DataArray, **named: xr.DataArray) -> Sums:
        """The count and weight from a reduction's first rows, and the rest by name."""
        first = {"count": rows.isel({ROW: COUNT}), "weight": rows.isel({ROW: WEIGHT})}
        return cls(xr.Dataset(first | named))

    def __getitem__(self, name: str) -> xr.DataArray:
        if name == "penalty" and name not in self.arrays:
            parts = self["miss_penalty"] + self["false_alarm_penalty"].variable
            return parts.sum("threshold", skipna=False)
        return self.arrays[name]

    def over(self, *dims: Hashable) -> Sums:
        """Added along those of the dims that they have."""
        own = [dim for dim in dims if dim in self.arrays.dims]
        return Sums(self.arrays.sum(own, skipna=False)) if own else self

    def mean(self, name: str) -> xr.DataArray:
        weight = self["weight"].variable
        return self[name] / weight.where(weight > 0)

    def parts(self, units: str | None) -> Described:
        """The mean penalties at each threshold, and the count."""
        words = {"miss_penalty": "misses", "false_alarm_penalty": "false alarms"}
        means = {n: (self.mean(n), f"mean penalty from {w}", units) for n, w in words.items()}
        return {**means, "count": described_count(self["count"])}

    def means(self, units: str | None) -> Described:
        return {"score": (self.mean("penalty"), "mean FIRM score", units), **self.parts(units)}

    def skill(self) -> Described:
        skill = xr.apply_ufunc(
            skill_of,
            self["penalty"],
            self["never_warn_penalty"],
            dask="parallelized",
            output_dtypes=[float],
        )
        return {"skill": (skill, "FIRM skill against never warning", "1")}


def penalty_difference(penalty: xr.DataArray, reference: xr.DataArray) -> xr.DataArray:
    """Equal penalties that were added in another order are still equal."""
    difference = penalty - reference
    return difference.where(~(abs(difference) < DOUBLE_TOLERANCE * reference), 0)


def skill_of(penalty: Array, reference: Array) -> Array:
    """Where the reference is perfect it is -inf, or NaN if the forecast is perfect too."""
    return 1 - ratio(penalty, reference)


class Study(ABC):
    """A notebook gives it a `Reduction`, and the runner the same rows added over an archive."""

    service: Service
    statistic: Statistic
    # Whether it must see each forecast whole, and not only the category that it issues.
    needs_probabilities = False

    @abstractmethod
    def named(self, rows: xr.DataArray) -> Sums:
        """From the statistic's sums along the dim ROW."""

    @abstractmethod
    def finish(self, sums: Sums, units: str | None) -> xr.Dataset:
        """The result. `units` are those of the thresholds."""

    def of(self, reduction: Reduction) -> xr.Dataset:
        return self.finish(self.named(reduction.sums(self.statistic)), reduction.cases.units)

    def described(self, variables: Described, title: str, units: str | None) -> xr.Dataset:
        result = described(variables, result_attributes(self.service, title, None))
        thresholds = threshold_coordinate(self.service, units)
        return result.assign_coords(threshold=thresholds).transpose(..., "threshold")


def rows_along(rows: xr.DataArray, start: int, **sizes: int) -> xr.DataArray:
    """The statistic's rows from `start` on, laid out on new last dims."""
    rows = without_clashes(rows, *sizes).transpose(..., ROW)
    own = rows.data[..., FIRST + start : FIRST + start + prod(sizes.values())]
    return xr.DataArray(
        own.reshape(*own.shape[:-1], *sizes.values()), rows.coords, (*rows.dims[:-1], *sizes)
    )
