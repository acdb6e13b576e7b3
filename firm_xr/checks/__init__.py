"""Look in a sample of forecasts and observations for faults that no metadata shows.

The checks stand beside scoring and never change a score. `check` samples arrays, and
`archive/_job_check.py` samples a job's files. Both build a `Sample` and pass it to `findings_in`,
which runs every check and returns a `Finding` for each likely fault.
"""

from firm_xr.checks._all_checks import findings_in
from firm_xr.checks._array_check import check
from firm_xr.checks._finding import Finding, distinct_findings
from firm_xr.checks._sample import Sample
from firm_xr.checks._sample_selection import PlaceLattice, SampleSelection, select_within_budget
from firm_xr.checks._sampled_values import SampledValues, clean_for_checks, one_value_per_case

__all__ = ["check"]
