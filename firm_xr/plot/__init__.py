"""Pictures of results. Each function takes an optional matplotlib `ax`, and returns it.

A result may keep one dim beyond those that its picture needs, such as `system`, which gives a
line or bar for each of its labels. Select from any others first.
"""

from firm_xr.plot._case_charts import case_figure
from firm_xr.plot._cause_charts import draw_causes, draw_reliability
from firm_xr.plot._coastlines import Outlines
from firm_xr.plot._curve_charts import (
    alpha_sweep,
    early_warning,
    huber_quantile,
    level_sweep,
    murphy,
    scale_panels,
    scale_sweep,
)
from firm_xr.plot._map_charts import can_map, difference_map, draw_reports, score_map
from firm_xr.plot._notice_chart import draw_notice_shares
from firm_xr.plot._score_charts import contributions, differences, score_by_lead, score_through_time
from firm_xr.plot._style import (
    coordinate_axis_label,
    displayed_coordinate,
    label_leads,
    label_with_units,
)
from firm_xr.plot._table_charts import contingency, scoring_matrix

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
