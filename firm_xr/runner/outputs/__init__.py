"""What a job totals over its blocks. Each file has one `Output`, or a few that are alike."""

from firm_xr.runner.outputs._account import CaseAccount
from firm_xr.runner.outputs._ladder_sums import (
    LADDER_COORDS,
    LADDER_PREFIX,
    LADDER_VARIABLES,
    STRETCH,
    LadderOutput,
    even_folds,
)
from firm_xr.runner.outputs._notice_counts import NoticeOutput
from firm_xr.runner.outputs._output import BlockFunction, Output, PooledOutput
from firm_xr.runner.outputs._study_sums import SumsByPlace, SumsByRegion, SumsByTime
from firm_xr.runner.outputs._worst_cases import WORST, WORST_PLACE_PREFIX, WORST_PREFIX, WorstCases
