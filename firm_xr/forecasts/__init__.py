"""The kinds of forecast. Each answers one question: is this case warned at that threshold?"""

from firm_xr.forecasts._categories import Categories
from firm_xr.forecasts._values import Values

__all__ = ["Categories", "Values"]
