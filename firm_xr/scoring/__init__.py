"""Reduce forecasts and observations to sums, and finish them as scores and tables."""

from firm_xr.scoring._cases import (
    BoundForecast,
    Cases,
    check_service,
    forecast_units,
    threshold_units,
)
from firm_xr.scoring._datasets import for_each_variable
from firm_xr.scoring._dims import Dims, preserved_dims, time_dim_of
from firm_xr.scoring._directive import at_level, categorize, expected_score, issued, risk_measure
from firm_xr.scoring._murphy import murphy
from firm_xr.scoring._reducer import AnyForecast, Reducer
from firm_xr.scoring._reduction import COUNT, FIRST, ROW, Reduction, without_clashes
from firm_xr.scoring._results import described, described_count, score_units, threshold_coordinate
from firm_xr.scoring._risk_matrix import DecisionWeights, risk_matrix_score
from firm_xr.scoring._score_studies import Tabulation
from firm_xr.scoring._scores import contingency, decompose, score
from firm_xr.scoring._skill import skill
from firm_xr.scoring._statistics import EachSystem, GradedBlock, Statistic, TableCounts
from firm_xr.scoring._study import Described, Study, Sums, penalty_difference, rows_along
from firm_xr.scoring._systems import (
    NEVER_WARN,
    check_baseline,
    penalty_of,
    system_cases,
    system_sums,
)
from firm_xr.scoring._threads import available_threads, release_threads, use_one_thread

__all__ = [
    "categorize",
    "contingency",
    "decompose",
    "expected_score",
    "murphy",
    "risk_matrix_score",
    "risk_measure",
    "score",
    "skill",
]
