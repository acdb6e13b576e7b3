"""Look in a sample of forecasts and observations for faults that no metadata shows."""

from firm_xr.checks._all_checks import findings_in
from firm_xr.checks._array_check import check
from firm_xr.checks._finding import Finding
from firm_xr.checks._sample import Sample
from firm_xr.checks._sample_selection import PlaceLattice, SampleSelection, draw_within
from firm_xr.checks._sampled_values import SampledValues, readable, side_of

__all__ = ["check"]
