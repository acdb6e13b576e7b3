"""Plan a job's blocks, compute its outputs on workers, and keep checkpoints. Internal.

A job is one scoring of an archive. A block is a batch of its times and leads, at all places. An
output is a total over blocks, such as sums by time. A checkpoint is a block's saved result.
"""

from firm_xr.runner._block import Block
from firm_xr.runner._block_pairs import categories_in, is_in_service_units, pairs_in
from firm_xr.runner._checkpoints import Checkpoints
from firm_xr.runner._newest import newest_forecast
from firm_xr.runner._plan import BlockIndex, Plan
from firm_xr.runner._runner import ProgressDisplay, Runner, progress_bar
from firm_xr.runner._setup import DensityWeighting, ScoringSetup, SourceKind
from firm_xr.runner._tiles import TiledRequest
from firm_xr.runner._workers import Workers
from firm_xr.runner.outputs import (
    LADDER_COORDS,
    LADDER_PREFIX,
    LADDER_VARIABLES,
    STRETCH,
    WORST,
    WORST_PLACE_PREFIX,
    WORST_PREFIX,
    CaseAccount,
    LadderOutput,
    NoticeOutput,
    Output,
    SumsByPlace,
    SumsByRegion,
    SumsByTime,
    WorstCases,
    even_folds,
)
