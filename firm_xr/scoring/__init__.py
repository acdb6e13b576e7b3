"""Reduce forecasts and observations to sums, and finish them as scores and tables."""

from firm_xr.scoring._directive import categorize, expected_score, risk_measure
from firm_xr.scoring._murphy import murphy
from firm_xr.scoring._risk_matrix import risk_matrix_score
from firm_xr.scoring._scores import contingency, decompose, score, skill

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
