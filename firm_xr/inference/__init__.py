"""Confidence intervals for mean scores, and comparisons between systems.

This is the last step, from sums by date to a verdict. `_compare` makes a series of differences,
`_intervals` puts it on an evenly spaced time axis, `_bounds` picks the method, and `_methods` and
`_guarded` compute the intervals. `_relative` bounds the ratio of two scores instead.
"""

from firm_xr.inference._bounds import CautionWording, IntervalMethod, use_caution_wording
from firm_xr.inference._compare import benjamini_hochberg, compare, compare_sums
from firm_xr.inference._guarded import dearest_errors, largest_case
from firm_xr.inference._intervals import mean_interval
from firm_xr.inference._relative import relative_interval

__all__ = ["compare", "mean_interval"]
