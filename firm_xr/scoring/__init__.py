"""Reduce forecasts and observations to sums, and finish them as scores and tables.

`Cases` pairs forecasts with observations without reading their values. A `Reduction` slices the
cases into blocks, applies a `Statistic` to each, and adds up the results with their weights and
groups. A `Study` names those sums and turns them into means. The public functions here follow these
steps, and so does a job (a batch verification of files).
"""

from firm_xr.scoring._cases import (
    BoundForecast,
    Cases,
    check_service,
    forecast_units,
    threshold_units,
)
from firm_xr.scoring._datasets import for_each_variable
from firm_xr.scoring._dims import Dims, preserved_dims, time_dim_of
from firm_xr.scoring._directive import (
    categorize,
    expected_score,
    issued_categories,
    per_case,
    risk_measure,
    service_at_level,
)
from firm_xr.scoring._murphy import murphy
from firm_xr.scoring._reduction import (
    COUNT_ROW,
    FIRST_STATISTIC_ROW,
    ROW_DIM,
    AnyForecast,
    Reduction,
    ReductionMaker,
    without_clashes,
)
from firm_xr.scoring._results import (
    count_variable,
    result_dataset,
    score_units,
    threshold_coordinate,
)
from firm_xr.scoring._risk_matrix import DecisionWeights, risk_matrix_score
from firm_xr.scoring._score_studies import TableStudy
from firm_xr.scoring._scores import contingency, decompose, score
from firm_xr.scoring._skill import skill
from firm_xr.scoring._statistics import EachSystem, GradedBlock, Statistic, TableCounts
from firm_xr.scoring._study import ResultVariables, Study, Sums, penalty_difference, rows_along
from firm_xr.scoring._systems import (
    NEVER_WARN,
    baseline_penalty,
    check_baseline,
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
