"""Confidence intervals for mean scores, and comparisons between systems."""

from firm_xr.inference._compare import compare
from firm_xr.inference._intervals import mean_interval

__all__ = ["compare", "mean_interval"]
