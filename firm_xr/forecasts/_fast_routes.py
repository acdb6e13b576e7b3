"""The compiled fast routes for quantiles and probabilities, and the tests of when they apply.

A block is a NumPy slice of the cases. The general code, in NumPy, handles any service. If the block
is large and the service has "one rule" (the same thresholds and a single α for all cases), a reader
uses a compiled loop that gives the same answer. A large block is also validated first by a screen:
a quick compiled test that lets valid data skip the full checks.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from firm_xr.conventions import ThresholdEdges
from firm_xr.forecasts._base import ExpectedErrors, graded_categories
from firm_xr.forecasts._predictive import gain_from_warning
from firm_xr.kernels import Array, ValuesAndCuts
from firm_xr.matching import BlockParameters
from firm_xr.service import Service

# Below this many values, NumPy is done before the compiled loop has loaded.
WORTH_COMPILING = 100_000


class LinearGain(NamedTuple):
    """The gain from warning at each threshold, as a linear function of a case's probabilities.

    It is `weights` @ probabilities + `offsets`. `is_used` marks the probabilities that each
    threshold reads, so that a missing one matters only there.
    """

    weights: Array
    is_used: Array
    offsets: Array

    @classmethod
    def of(
        cls,
        expected_errors: Callable[[Sequence[Array], BlockParameters], ExpectedErrors],
        entries: int,
        parameters: BlockParameters,
    ) -> LinearGain:
        """Find the function by probing a reader's `expected_errors` with a few made-up cases.

        One is all zero, which gives the offset. Then each of the `entries` is 1 in turn, which
        gives its weight, and NaN in turn, which shows whether it is read.
        """
        basis = np.eye(entries)
        probes = np.concatenate([np.zeros((1, entries)), basis, np.where(basis, np.nan, 0)])
        gains = gain_from_warning(
            expected_errors([probes], flatten_parameters(parameters)),
            flatten_parameters(parameters),
        )
        return cls(
            gains[:, 1 : 1 + entries] - gains[:, :1],
            np.isnan(gains[:, 1 + entries :]),
            gains[:, 0].copy(),
        )

    def grade(self, values: Array) -> ValuesAndCuts:
        """Warn each case at the thresholds where its gain is positive."""
        from firm_xr.kernels import count_linear_warnings  # numba takes a while to import

        return graded_categories(count_linear_warnings(values, *self), len(self.offsets))


def takes_fast_route(parameters: BlockParameters, values: Array, cost: int = 1) -> bool:
    """Return whether one rule serves all of this block, and it is large enough to compile for.

    `cost` is the time that NumPy takes over one value, as a multiple of that for a probability.
    """

    def is_one_rule() -> bool:
        is_constant = (
            parameters.thresholds.values.size == parameters.alpha.size == len(parameters.alpha)
        )
        is_finite = np.isfinite(parameters.thresholds.values).all() and not parameters.likelihood
        return bool(is_constant and is_finite and parameters.has_one_alpha)

    return cost * values.size >= WORTH_COMPILING and parameters.cached("one rule", is_one_rule)


def has_one_rule(service: Service) -> bool:
    """Return whether every large block will take a fast route, and so need few temporaries."""
    return not service._varies and not service._likelihood and len(set(service._alphas)) == 1


def flatten_parameters(parameters: BlockParameters) -> BlockParameters:
    """Reshape parameters that are the same for all cases, to suit cases along one axis."""

    def flatten() -> BlockParameters:
        values, ties, weights, alpha = (
            np.reshape(array, (len(array), -1))[:, :1]
            for array in (*parameters.thresholds, parameters.weights, parameters.alpha)
        )
        return replace(
            parameters, thresholds=ThresholdEdges(values, ties), weights=weights, alpha=alpha
        )

    return parameters.cached("flattened", flatten)


def is_worth_screening(values: Array) -> bool:
    """Return whether to run a compiled test, which spares most blocks the full checks."""
    return values.size >= WORTH_COMPILING and values.shape[-1] > 1


def looks_ordered(values: Array, sign: int, slack: float, low: float, high: float) -> bool:
    """Return True if a compiled screen passes the block, and False if it needs the full checks.

    `slack` is how far out of order a whole case may be. See `kernels.are_ordered` for the rest.
    """
    if not is_worth_screening(values):
        return False
    from firm_xr.kernels import are_ordered

    return are_ordered(values, sign, slack / values.shape[-1], low, high)
