"""The notice that issued warnings gave: how long before each observed event it was warned of.

`Timeline.notice` has the rule. Here its counts are added up over a job's blocks of times and leads.
"""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np

from firm_xr.kernels import Array
from firm_xr.runner._block import LoadedBlock
from firm_xr.runner._plan import BlockIndex
from firm_xr.runner.outputs._output import BlockFunction, Output
from firm_xr.sources import WarningRequest
from firm_xr.transforms import NOTICE_HOURS, UNWARNED

_CLASSES = (
    *UNWARNED,
    *(f"{least} to {most} h" for least, most in pairwise(NOTICE_HOURS)),
    f"{NOTICE_HOURS[-1]} h or more",
)


class NoticeOutput(Output):
    """Observed events by system of warnings, threshold and class of notice.

    After the classes, the last entry of that axis is the summed hours of notice.
    """

    name = "notice"

    def __init__(self, system_names: list[str], threshold_count: int) -> None:
        self._system_names = system_names
        self._totals = np.zeros((len(system_names), threshold_count, len(_CLASSES) + 1))

    def block_function(self) -> BlockFunction:
        return _block_notice

    def merge(self, block: BlockIndex, result: Array) -> None:
        self._totals += result

    def variables(self) -> dict[str, Any]:
        dims = ("notice_system", "threshold", "notice_class")
        return {
            "notice_system": ("notice_system", self._system_names),
            "notice_class": ("notice_class", list(_CLASSES)),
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


def _block_notice(block: LoadedBlock) -> Array:
    requests = [request for request in block.requests if isinstance(request, WarningRequest)]
    rows = requests[0].notice_rows
    observed = block.observed_categories().reshape(-1, block.setup.target.size)[rows]
    observed[:, ~block.setup.covered] = 0
    threshold_count = len(block.setup.service.thresholds)
    return np.array(
        [
            request.timeline.notice(request.wanted[rows], observed, threshold_count)
            for request in requests
        ]
    )
