"""The risk matrix score of Taggart and Wilke (2025).

It judges the probability of each severity against several probability thresholds, where FIRM has
the one, 1 − α. It is a `Statistic` of its own, on the same cases and blocks as `score`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, refuse_values
from firm_xr.forecasts import Observations
from firm_xr.kernels import Array
from firm_xr.matching import BlockParameters, By
from firm_xr.scoring._cases import BoundForecast
from firm_xr.scoring._datasets import for_each_variable
from firm_xr.scoring._dims import Dims
from firm_xr.scoring._reduction import AnyForecast, ReductionMaker
from firm_xr.scoring._scores import mean_of
from firm_xr.scoring._statistics import GradedBlock, Statistic
from firm_xr.service import PerThreshold, Service, check_alpha, read_numbers, read_per_threshold

DecisionWeights = xr.DataArray | Mapping[float, Sequence[float]]


def risk_matrix_score(
    fcst: AnyForecast,
    obs: Observations | xr.Dataset,
    thresholds: PerThreshold,
    decision_weights: DecisionWeights,
    *,
    comparison: str = ">",
    units: str | None = None,
    labels: Sequence[str] | None = None,
    reduce_dims: Dims = None,
    preserve_dims: Dims = None,
    weights: xr.DataArray | None = None,
    by: By = None,
    kind: str | None = None,
) -> xr.DataArray:
    """The mean score of probabilities of several severities, at several probability thresholds.

    At severity threshold i and probability threshold p, a forecast probability of p or more
    without an event costs w p, and one under p with an event costs w (1 − p). Lower is better.

    `decision_weights` gives w: a dict from each p to a weight for each threshold, or a DataArray
    over `probability` and `threshold`, as `design.warning_weights` makes. The other arguments are
    those of `Service` and `score`. Missing cases are left out.

    >>> chances = xr.DataArray([0.5, 0.2], {"threshold": [50, 100]})
    >>> weights = {0.1: [0, 1], 0.4: [1, 1]}
    >>> float(risk_matrix_score(fx.Exceedance(chances), xr.DataArray(0.0), [50, 100], weights))
    0.5
    """
    edges = read_per_threshold(thresholds, "thresholds")
    if isinstance(decision_weights, xr.DataArray) and "threshold" in decision_weights.indexes:
        index = decision_weights.indexes["threshold"]
        if all(isinstance(edge, float) for edge in edges) and set(index) == set(edges):
            decision_weights = decision_weights.sel(threshold=list(edges))
    probabilities, matrix = _read_decision_weights(decision_weights, len(edges))
    service = Service(
        edges,
        [1] * len(edges),
        1 - probabilities[0],
        comparison=comparison,
        units=units,
        labels=labels,
    )
    make_reduction = ReductionMaker(
        service, kind, reduce_dims=reduce_dims, preserve_dims=preserve_dims, weights=weights, by=by
    )
    # The cost at each threshold, by how many of the descending probabilities were not reached.
    unreached = np.arange(len(probabilities)) < np.arange(len(probabilities) + 1)[:, None]
    costs = np.stack(
        [matrix * probabilities @ ~unreached.T, matrix * (1 - probabilities) @ unreached.T], axis=1
    )

    def for_variable(fcst: Any, obs: Any) -> xr.DataArray:
        means = make_reduction(fcst, obs).sums(
            _MatrixPenalty(1 - probabilities, costs), mean_of, rows=1
        )
        result = means[0].rename("risk_matrix_score")
        return result.assign_attrs(long_name="mean risk matrix score", units="1")

    return for_each_variable(for_variable, fcst, obs=obs)


def _read_decision_weights(weights: DecisionWeights, count: int) -> tuple[Array, Array]:
    """Return the probabilities, descending, and the weights (thresholds, probabilities)."""
    if (
        isinstance(weights, xr.DataArray)
        and set(weights.dims) == {"probability", "threshold"}
        and "probability" in weights.coords
    ):
        keys = read_numbers(weights.probability.values, "probability")
        weights = dict(zip(keys, weights.transpose("probability", ...).values, strict=True))
    if not isinstance(weights, Mapping):
        raise InputError(
            "decision_weights must be a dict such as {0.2: [1, 2], 0.6: [0, 1]}, or a DataArray "
            "over 'threshold' and a 'probability' coordinate."
        )
    probabilities = read_numbers(weights, "decision_weights' probabilities")
    check_alpha(probabilities, "decision_weights' probabilities")
    rows = [read_numbers(row, "decision_weights") for row in weights.values()]
    if {len(row) for row in rows} != {count}:
        raise InputError(
            f"decision_weights needs {count} weights for each probability, one for each threshold."
        )
    order = np.argsort(-probabilities)
    matrix = np.array(rows)[order].T
    refuse_values(
        (matrix < 0) | np.isinf(matrix),
        matrix,
        "decision_weights",
        "are negative or infinite",
        "Give 0 or more.",
    )
    return probabilities[order], matrix


@dataclass(frozen=True)
class _MatrixPenalty(Statistic):
    """The statistic whose one row is the summed risk matrix penalty.

    `levels` are 1 minus the probability thresholds. `costs` is indexed by severity threshold, by
    whether there was an event, and by how many of the probability thresholds were not reached.
    """

    levels: Array
    costs: Array

    @property
    def rows(self) -> int:
        return 1

    def view(
        self, forecast: BoundForecast, blocks: Sequence[Array], parameters: BlockParameters
    ) -> Array:
        return forecast.reader.first_warning_level(
            forecast.blocks(blocks), parameters, self.levels, ties_warn=True
        )

    def scratch_bytes(self, thresholds: int) -> int:
        return 40 * thresholds

    def __call__(self, block: GradedBlock) -> tuple[Array, list[Array]]:
        unreached = block.forecasts[0]
        events, sizes = block.outcomes()
        usable = ~np.isnan(unreached + sizes).any(axis=0)
        penalty = sum(
            costs[event.astype(np.intp), np.nan_to_num(at_threshold).astype(np.intp)]
            for costs, event, at_threshold in zip(self.costs, events, unreached, strict=True)
        )
        summed = tuple(axis for axis in range(usable.ndim) if axis not in block.kept)
        count, total = (
            part.sum(axis=summed, keepdims=True)[None] for part in (usable, penalty * usable)
        )
        return count, [total]
