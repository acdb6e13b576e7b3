"""When a block of quantiles or probabilities is worth a compiled pass, and how it takes one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from firm_xr.conventions import ThresholdEdges
from firm_xr.forecasts._base import Exposure, graded_categories
from firm_xr.forecasts._predictive import gain_of
from firm_xr.kernels import Array, ValuesAndCuts
from firm_xr.matching import BlockParameters
from firm_xr.service import Service

# Below this many values, NumPy is done before numba has loaded.
WORTH_COMPILING = 100_000


class Lines(NamedTuple):
    """The gain from warning at each threshold, as weights on a case's entries and an offset."""

    weights: Array
    is_used: Array
    offsets: Array

    @classmethod
    def of(
        cls,
        exposure: Callable[[Sequence[Array], BlockParameters], Exposure],
        entries: int,
        terms: BlockParameters,
    ) -> Lines:
        """The gain is linear in probabilities, so a few made-up cases show all of it."""
        basis = np.eye(entries)
        probes = np.concatenate([np.zeros((1, entries)), basis, np.where(basis, np.nan, 0)])
        gains = gain_of(exposure([probes], flattened(terms)), flattened(terms))
        return cls(
            gains[:, 1 : 1 + entries] - gains[:, :1],
            np.isnan(gains[:, 1 + entries :]),
            gains[:, 0].copy(),
        )

    def grade(self, values: Array) -> ValuesAndCuts:
        from firm_xr.kernels import count_linear_warnings  # numba takes a while to import

        return graded_categories(count_linear_warnings(values, *self), len(self.offsets))


def is_uniform(terms: BlockParameters, values: Array, cost: int = 1) -> bool:
    """Whether one rule serves a block of these values, and they are enough to compile it for.

    `cost` is that of a value in NumPy, beside a probability's.
    """

    def is_one_rule() -> bool:
        is_constant = terms.thresholds.values.size == terms.alpha.size == len(terms.alpha)
        is_finite = np.isfinite(terms.thresholds.values).all() and not terms.likelihood
        return bool(is_constant and is_finite and terms.has_one_alpha)

    return cost * values.size >= WORTH_COMPILING and terms.once("one rule", is_one_rule)


def has_one_rule(service: Service) -> bool:
    """Whether every block of enough cases will be uniform, so that few temporaries are needed."""
    return not service._varies and not service._likelihood and len(set(service._alphas)) == 1


def flattened(terms: BlockParameters) -> BlockParameters:
    """Uniform terms, for cases along one axis."""

    def flatten() -> BlockParameters:
        values, ties, weights, alpha = (
            np.reshape(own, (len(own), -1))[:, :1]
            for own in (*terms.thresholds, terms.weights, terms.alpha)
        )
        return replace(terms, thresholds=ThresholdEdges(values, ties), weights=weights, alpha=alpha)

    return terms.once("flattened", flatten)


def is_worth_screening(values: Array) -> bool:
    """Whether to run a compiled test, which spares most blocks the full checks."""
    return values.size >= WORTH_COMPILING and values.shape[-1] > 1


def looks_ordered(values: Array, sign: int, slack: float, low: float, high: float) -> bool:
    """`slack` is how far out of order a whole case may be."""
    if not is_worth_screening(values):
        return False
    from firm_xr.kernels import are_ordered

    return are_ordered(values, sign, slack / values.shape[-1], low, high)
