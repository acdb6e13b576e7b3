"""The kinds of forecast. Each answers one question: is this case warned at that threshold?

A kind is a form of forecast, such as an ensemble or a set of quantiles. Each has a public
`Forecast` class that wraps the user's array, and a `ForecastReader` that answers for each block (a
NumPy slice of the cases). `_base` defines both, and `scoring` adds up the answers.
"""

from firm_xr.forecasts._base import Forecast, ForecastArray, ForecastContext, ForecastReader
from firm_xr.forecasts._categories import Categories, CategoryReader
from firm_xr.forecasts._category_probabilities import CategoryProbabilities
from firm_xr.forecasts._distribution import Distribution
from firm_xr.forecasts._ensemble import Ensemble
from firm_xr.forecasts._observations import Observations, as_observations, bind_observations
from firm_xr.forecasts._probabilities import CDF, Exceedance
from firm_xr.forecasts._quantiles import QuantileReader, Quantiles
from firm_xr.forecasts._recognise import KINDS, as_forecast
from firm_xr.forecasts._values import ValueReader, Values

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
