"""The kinds of forecast. Each answers one question: is this case warned at that threshold?"""

from firm_xr.forecasts._categories import Categories
from firm_xr.forecasts._category_probabilities import CategoryProbabilities
from firm_xr.forecasts._distribution import Distribution
from firm_xr.forecasts._ensemble import Ensemble
from firm_xr.forecasts._probabilities import CDF, Exceedance
from firm_xr.forecasts._quantiles import Quantiles
from firm_xr.forecasts._values import Values

__all__ = [
    "CDF",
    "Categories",
    "CategoryProbabilities",
    "Distribution",
    "Ensemble",
    "Exceedance",
    "Quantiles",
    "Values",
]
