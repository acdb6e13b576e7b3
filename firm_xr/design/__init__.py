"""Choose a service's parameters, and see what other measures reward.

These analyses are built on `scoring`. The sweeps try other quantile levels and α. `diagnose` finds
the best cut: the forecast value beyond which warning would have scored best. The `_ladder` modules
do the same for a fixed list of cuts, with sums that can be added across files.
"""

from firm_xr.design._climatology import base_rate_weights, climatological_thresholds
from firm_xr.design._diagnose import diagnose
from firm_xr.design._early import early_warning
from firm_xr.design._economic_value import economic_value
from firm_xr.design._folds import FOLD, fold_numbers
from firm_xr.design._implied import gerrity_category, implied_alpha, implied_probability
from firm_xr.design._ladder_study import LadderStudy
from firm_xr.design._levels import level_coordinate, read_levels
from firm_xr.design._ranking import ranked_by, ranking_sign
from firm_xr.design._revisions import revisions
from firm_xr.design._sweeps import LevelSweep, alpha_sweep, level_sweep
from firm_xr.design._warning_weights import warning_weights

__all__ = [
    "alpha_sweep",
    "base_rate_weights",
    "climatological_thresholds",
    "diagnose",
    "early_warning",
    "economic_value",
    "gerrity_category",
    "implied_alpha",
    "implied_probability",
    "level_sweep",
    "revisions",
    "warning_weights",
]
