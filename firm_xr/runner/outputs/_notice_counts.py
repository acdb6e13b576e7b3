"""The notice that issued warnings gave: how long before each observed event it was warned of.

`Timeline.notice` has the rule. Here its counts are added up over a job's blocks of times and leads.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from firm_xr.kernels import Array
from firm_xr.runner._block import LoadedBlock
from firm_xr.runner._plan import BlockIndex
from firm_xr.runner.outputs._output import BlockFunction, Output
from firm_xr.sources import WarningRequest
from firm_xr.transforms import UNWARNED

# Notice is how long before its window an event was warned. This is the least of each class.
_LEAST_NOTICE = {"h": (0, 1, 3, 6, 12, 24, 48, 72), "min": (0, 5, 10, 15, 20, 30, 45, 60, 120)}
_UNITS_IN_HOUR = {"h": 1, "min": 60}


class NoticeOutput(Output):
    """Observed events by system of warnings, threshold and class of notice.

    After the classes, the last entry of that axis is the summed hours of notice. The classes
    are in `units`, which is "h" or "min".
    """

    def __init__(self, system_names: list[str], threshold_count: int, units: str) -> None:
        self._system_names = system_names
        self._units = units
        least = _LEAST_NOTICE[units]
        self._least_hours = [number / _UNITS_IN_HOUR[units] for number in least]
        spans = (f"{first} to {last} {units}" for first, last in pairwise(least))
        self._classes = [*UNWARNED, *spans, f"{least[-1]} {units} or more"]
        self.name = "notice" if units == "h" else "notice_in_minutes"  # in a block's checkpoint
        self._totals = np.zeros((len(system_names), threshold_count, len(self._classes) + 1))

    def block_function(self) -> BlockFunction:
        return partial(_block_notice, self._least_hours)

    def merge(self, block: BlockIndex, result: Array) -> None:
        self._totals += result

    def variables(self) -> dict[str, Any]:
        dims = ("notice_system", "threshold", "notice_class")
        return {
            "notice_system": ("notice_system", self._system_names),
            "notice_class": ("notice_class", self._classes, {"notice_units": self._units}),
            "notice_count": (
                dims,
                self._totals[..., :-1].astype(np.int64),
                {"long_name": "observed events, by the notice of their warning", "units": "1"},
            ),
            "notice_hours": (
                dims[:2],
                self._totals[..., -1],
                {"long_name": "summed notice of the events that were warned ahead", "units": "h"},
            ),
        }


def _block_notice(least_hours: Sequence[float], block: LoadedBlock) -> Array:
    requests = [request for request in block.requests if isinstance(request, WarningRequest)]
    rows = requests[0].notice_rows
    observed = block.observed_categories().reshape(-1, block.setup.target.size)[rows]
    observed[:, ~block.setup.covered] = 0
    threshold_count = len(block.setup.service.thresholds)
    return np.array(
        [
            request.timeline.notice(request.wanted[rows], observed, threshold_count, least_hours)
            for request in requests
        ]
    )
