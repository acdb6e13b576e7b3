"""Look in a sample of forecasts and observations for faults that no metadata shows."""

from firm_xr.checks._arrays import check
from firm_xr.checks._drawing import PlaceLattice, SampleSelection, draw_within
from firm_xr.checks._finding import Finding
from firm_xr.checks._sample import Sample
from firm_xr.checks._sides import SampledValues, readable, side_of
from firm_xr.checks._table import findings_in

__all__ = ["check"]
