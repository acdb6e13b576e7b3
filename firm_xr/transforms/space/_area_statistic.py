"""`AreaStatistic`: how one value for an area is made from those of its points.

Boxes, districts and neighbourhoods all use it, in jobs and in notebooks.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from firm_xr._errors import InputError, suggestion
from firm_xr.conventions import read_share
from firm_xr.kernels import Array, as_float64

_STATISTICS = ("mean", "max", "min", "fraction")
# In place of a statistic, a neighbourhood may keep its values as the members of an ensemble.
MEMBERS = "members"


@dataclass(frozen=True)
class AreaStatistic:
    """A mean, extreme or quantile over an area, weighted by the areas of its points."""

    # "mean", "max", "min" or "fraction", as in `upscale`.
    how: str
    # For "fraction", the result is the highest value that at least this share of the area reaches.
    # With `low`, it is the lowest value that this share falls to.
    fraction: float | None = None
    low: bool = False
    # An area is missing unless this share of it has values.
    min_coverage: float = 1.0

    def __post_init__(self) -> None:
        if self.how == MEMBERS:
            raise InputError(
                "how='members' is for a neighbourhood, which has a radius, and not for boxes or "
                "districts."
            )
        if self.how not in _STATISTICS:
            raise InputError(
                f"how must be one of {list(_STATISTICS)}, or for a neighbourhood {MEMBERS!r}, not "
                f"{self.how!r}.{suggestion(self.how, (*_STATISTICS, MEMBERS))}"
            )
        if (self.how == "fraction") != (self.fraction is not None):
            raise InputError("how='fraction' and fraction= go together, as in fraction=0.25.")
        read_share(self.min_coverage, "min_coverage")
        read_share(self.fraction or 0, "fraction")

    def __str__(self) -> str:
        if self.fraction is None:
            return f"the {self.how}"
        side = "lowest" if self.low else "highest"
        return f"the {side} value reached by {self.fraction:.0%}"

    def check_kind(self, kind: str, name: str) -> None:
        """Refuse a kind of forecast for which this statistic means nothing."""
        if kind not in ("value", "ensemble") and (kind != "category" or self.how == "mean"):
            raise InputError(
                f"{name} is of kind {kind!r}, which cannot be upscaled by {self.how!r}. Use values "
                "or members."
            )

    @property
    def sign(self) -> int:
        """-1 if it looks for low values, and otherwise 1."""
        return -1 if self.how == "min" or (self.low and self.how == "fraction") else 1

    def __call__(self, values: Array, areas: Array) -> Array:
        """Reduce the last axis, which holds the points. `areas` gives their weights."""
        values, areas = np.broadcast_arrays(as_float64(values), areas)
        used = np.where(np.isnan(values), 0.0, areas)
        covered = used.sum(axis=-1)
        enough = (covered > 0) & (covered >= (self.min_coverage - 1e-12) * areas.sum(axis=-1))
        sign = self.sign
        if self.how == "mean":
            total = (np.where(used > 0, values, 0) * used).sum(axis=-1)
            result = total / np.where(enough, covered, 1)
        elif not self.fraction or not values.shape[-1]:
            result = sign * np.where(used > 0, sign * values, -np.inf).max(axis=-1, initial=-np.inf)
        else:
            order = np.argsort(-sign * values, axis=-1)
            reached = np.take_along_axis(used, order, -1).cumsum(axis=-1)
            rank = (reached >= (self.fraction - 1e-12) * covered[..., None]).argmax(axis=-1)
            place = np.take_along_axis(order, rank[..., None], -1)
            result = np.take_along_axis(values, place, -1)[..., 0]
        return np.where(enough, result, np.nan)


def check_kind_for_members(kind: str, name: str) -> None:
    """Refuse a kind of forecast whose numbers could not be the members of an ensemble."""
    if kind not in ("value", "ensemble"):
        raise InputError(
            f"{name} is of kind {kind!r}, but how='members' needs values or an ensemble, since "
            "each member is one possible value."
        )
