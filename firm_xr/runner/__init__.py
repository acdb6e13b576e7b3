"""Plan blocks, run any study on workers, and keep checkpoints. Internal."""

from firm_xr.runner._checkpoints import Checkpoints
from firm_xr.runner._ladder import LADDER, STRETCH, LadderTally, Stretches
from firm_xr.runner._plan import Plan, PlanOptions
from firm_xr.runner._runner import Runner, progress_bar
from firm_xr.runner._setup import ScoringSetup
from firm_xr.runner._totals import Totals
from firm_xr.runner._workers import Workers
