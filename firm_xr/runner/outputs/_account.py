"""The account of a job's cases: how many were scored, and why each of the others was dropped."""

from __future__ import annotations

from collections import Counter
from functools import partial, reduce
from typing import Any

import numpy as np

from firm_xr.kernels import FILL_LOW, Array, is_present
from firm_xr.runner._block import LoadedBlock
from firm_xr.runner._plan import BlockIndex, Plan
from firm_xr.runner.outputs._output import BlockFunction, Output
from firm_xr.scoring import COUNT_ROW, Study

# A case is counted under the first that applies.
_REASONS = (
    "threshold or weight missing",
    "observation missing",
    "forecast missing",
    "missing from another system",
)


class CaseAccount(Output):
    """The number of cases that a study `scored`, and those `dropped` by the reason.

    It starts from those that the plan dropped before any value was read.
    """

    name = "account"

    def __init__(self, plan: Plan, study: Study) -> None:
        self.needs_probabilities = study.needs_probabilities
        self._study = study
        self.scored = 0
        self.dropped = Counter(plan.dropped)

    def block_function(self) -> BlockFunction:
        return partial(_count_cases, self._study)

    def merge(self, block: BlockIndex, result: Array) -> None:
        scored, *dropped = result.tolist()
        self.scored += scored
        self.dropped.update(dict(zip(_REASONS, dropped, strict=True)))

    def variables(self) -> dict[str, Any]:
        return {
            "dropped": ("reason", list(self.dropped.values()), {"long_name": "cases left out"}),
            "reason": list(self.dropped),
        }


def _count_cases(study: Study, block: LoadedBlock) -> Array:
    """The number of cases scored, and then the number dropped for each of the reasons."""
    scored = int(block.sums(study, "time")[COUNT_ROW].sum())
    is_planned, covered = block.index.rows >= 0, block.setup.covered
    remaining = np.count_nonzero(is_planned) * np.count_nonzero(covered)
    dropped = np.zeros(len(_REASONS), np.int64)
    if remaining == scored:
        return np.array([scored, *dropped])
    is_usable = np.tile(covered, (*is_planned.shape, 1))
    is_usable[~is_planned] = False
    has_forecast = [_is_present(forecast.numbers) for forecast in block.forecasts]
    tests = (
        block.has_parameters(),
        _is_present(block.observed.numbers),
        reduce(np.logical_or, has_forecast),
        reduce(np.logical_and, has_forecast) if len(has_forecast) > 1 else np.True_,
    )
    for position, passes in enumerate(tests):
        if not passes.all():
            is_usable &= passes
            dropped[position] = remaining - np.count_nonzero(is_usable)
            remaining -= dropped[position]
    dropped[0] += remaining - scored  # only a missing case weight can explain the rest
    return np.array([scored, *dropped])


def _is_present(numbers: Array) -> Array:
    """A mask of values present. If the maximum shows no gap, it is one broadcastable True."""
    return np.ones((1, 1, 1), bool) if numbers.max() < FILL_LOW else is_present(numbers)
