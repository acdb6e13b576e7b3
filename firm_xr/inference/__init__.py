"""Confidence intervals for mean scores, and comparisons between systems."""

from firm_xr.inference._bounds import IntervalMethod
from firm_xr.inference._compare import adjusted_for_many_tests, compare, compare_sums
from firm_xr.inference._intervals import mean_interval

__all__ = ["compare", "mean_interval"]
