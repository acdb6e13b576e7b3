"""Pictures of results. Each function takes an optional matplotlib `ax`, and returns it.

A result may keep one dim beyond those that its picture needs, such as `system`, which gives a
line or bar for each entry. Select from any others first.
"""

from firm_xr.plot._causes import causes, reliability
from firm_xr.plot._curves import (
    alpha_sweep,
    early_warning,
    huber_quantile,
    level_sweep,
    murphy,
    scale_panels,
    scale_sweep,
)
from firm_xr.plot._maps import can_map, difference_map, score_map
from firm_xr.plot._notice import notice_shares
from firm_xr.plot._outlines import Outlines
from firm_xr.plot._scores import contributions, differences, score_by_lead, score_through_time
from firm_xr.plot._style import positions
from firm_xr.plot._tables import contingency, scoring_matrix

__all__ = [
    "alpha_sweep",
    "contingency",
    "contributions",
    "difference_map",
    "differences",
    "early_warning",
    "huber_quantile",
    "level_sweep",
    "murphy",
    "scale_sweep",
    "score_by_lead",
    "score_map",
    "score_through_time",
    "scoring_matrix",
]
