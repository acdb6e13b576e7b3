"""The usual measures of a contingency table (the paper's section 3).

A table is a result of `contingency`, whose other dims are kept, or a nested list or NumPy array
with the forecast categories as rows, mildest first.
"""

from firm_xr.tables._binary import binary_tables, recorded_service, share, within_0_and_1
from firm_xr.tables._measures import gerrity_matrix, measures, merge_categories

__all__ = ["gerrity_matrix", "measures", "merge_categories"]
