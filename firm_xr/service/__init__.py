"""The validated, immutable definition of a warning service.

`Service` holds the thresholds, their weights, α and the discounting distance, and nearly every
layer above takes one. The functions here check those parameters, price the entries of a contingency
table, and put a service into words.
"""

from firm_xr.service._definition import Service
from firm_xr.service._matrix import (
    TABLE_DIMS,
    read_table,
    table_coords,
    table_penalties,
    table_shape,
    unit_costs,
)
from firm_xr.service._parameters import (
    COMPARISONS,
    Comparison,
    Parameter,
    PerThreshold,
    check_alpha,
    check_likelihoods,
    check_threshold_weights,
    check_uncrossed,
    in_memory,
    is_per_threshold,
    known_values,
    label_key,
    read_number,
    read_numbers,
    read_parameter,
    read_per_threshold,
)
from firm_xr.service._wording import (
    category_names,
    format_amount,
    in_words,
    notation,
    result_attributes,
)

__all__ = ["Service"]
