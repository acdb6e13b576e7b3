"""Plan blocks, run any study on workers, and keep checkpoints. Internal."""

from firm_xr.runner._checkpoints import Checkpoints
from firm_xr.runner._ladder import LADDER, STRETCH, LadderTally, Stretches
from firm_xr.runner._plan import Plan
from firm_xr.runner._runner import Runner, progress_bar
from firm_xr.runner._setup import ScoringSetup, SourceKind
from firm_xr.runner._totals import Totals
from firm_xr.runner._workers import Workers
