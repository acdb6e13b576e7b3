"""Find codes for missing values, such as -999, that would be scored as if they were real.

A code gives itself away by lying far beyond the other values, or by being far commoner than the
values near it. Less evidence is needed for a number that is often used as a code.
"""

from __future__ import annotations

import re

import numpy as np

from firm_xr.checks._finding import Finding, finding_with_remedies
from firm_xr.checks._sampled_values import SampledValues
from firm_xr.kernels import Array
from firm_xr.options import Advice

_MOST_CODES = 4
# How many distinct values it takes to tell a customary code from the data, and any other code.
_FEWEST_DISTINCT = 7
_FEWEST_DISTINCT_FOR_ANY_CODE = 20
_CUSTOMARY_CODE = re.compile(r"-?(9{2,}\.?9*|8{3,}|3276[78]|65535)")


def mask_missing_codes(
    side: SampledValues, system: str | None = None
) -> tuple[SampledValues, list[Finding]]:
    """Report any codes, and make them missing so that they do not mislead the other checks."""
    if not side.has_amounts:
        return side, []
    distinct, counts = np.unique(side.values[np.isfinite(side.values)], return_counts=True)
    total = counts.sum()
    code_counts: dict[float, int] = {}
    while len(code_counts) < _MOST_CODES and len(distinct) >= _FEWEST_DISTINCT:
        position = _outlying_code(distinct, counts, side)
        if position is None:
            position = _code_within_range(distinct, counts, side)
        if position is None:
            break
        code_counts[distinct[position]] = counts[position]
        distinct = np.delete(distinct, position)
        counts = np.delete(counts, position)
    if not code_counts:
        return side, []
    codes = [f"{code:.7g}" for code in code_counts]
    # These are in addition to any codes that the job already gives.
    advice = Advice(side.options.role, "missing", [float(code) for code in codes], system)
    flags = " ".join(f"{advice.flag}={code}" for code in codes)
    finding = finding_with_remedies(
        "codes",
        f"Of {total:,} values of {side.options.title} sampled, {sum(code_counts.values()):,} are "
        f"exactly {' or '.join(codes)}, while the rest run from {distinct[0]:.4g} to "
        f"{distinct[-1]:.4g}.",
        f"If that means missing, give {flags}. In a notebook, make those values NaN.",
        [advice],
    )
    return side.masked(np.isin(side.values, list(code_counts))), [finding]


def _is_customary_code(value: float) -> bool:
    return _CUSTOMARY_CODE.fullmatch(f"{value:.7g}") is not None


def _outlying_code(distinct: Array, counts: Array, side: SampledValues) -> int | None:
    """The position (0 or -1) of the lowest or highest distinct value, if it looks like a code."""
    # The range of the rest leaves out two values at each end, which may be other codes.
    span = distinct[-3] - distinct[2]
    largest_size = max(abs(distinct[[2, -3]]))
    for end, next_inward in ((0, 1), (-1, -2)):
        value = distinct[end]
        gap = abs(value - distinct[next_inward])
        is_customary = _is_customary_code(value)
        if not is_customary and len(distinct) < _FEWEST_DISTINCT_FOR_ANY_CODE:
            continue
        is_repeated_outlier = gap > span and counts[end] > 1
        is_huge = abs(value) > 5 * largest_size
        if is_customary and (is_repeated_outlier or is_huge):
            return end
        # Neighbouring places can share one real extreme, but not at several times.
        recurs = counts[end] > 2 and _count_times_with(value, side) > 2
        stands_apart = value != 0 and gap > span * (0.3 if is_customary else 1.5)
        # Such as -1 in rainfall, whose real values start with many zeros.
        is_below_dry = (
            end == 0 and value <= -1 and distinct[1] == 0 and counts[1] > 0.1 * counts[1:].sum()
        )
        if recurs and (stands_apart or is_below_dry):
            return end
    return None


def _count_times_with(value: float, side: SampledValues) -> int:
    return int((side.values == value).reshape(len(side.values), -1).any(axis=1).sum())


def _code_within_range(distinct: Array, counts: Array, side: SampledValues) -> int | None:
    """The position of a distinct value that is far commoner than any of about its size or more."""
    sizes = np.abs(distinct)
    # Trace amounts (under 1) are rightly common, and so is an instrument's cap at either end.
    candidates = 1 + np.flatnonzero(((counts >= 5) & (sizes >= 1))[1:-1])
    for position in candidates[np.argsort(-counts[candidates])][:_MOST_CODES]:
        count = counts[position]
        next_commonest = np.delete(counts * (sizes >= sizes[position] / 2), position).max()
        if count <= 5 * next_commonest:
            continue
        if _is_customary_code(distinct[position]):
            return int(position)
        if side.options.role == "obs" and count >= 20:
            has_value = side.values == distinct[position]
            # A stuck gauge repeats in time, and a field filled from one gauge does in space.
            is_scattered_in_time = 2 * (has_value[1:] & has_value[:-1]).sum() < count
            is_at_many_times = has_value.any(axis=-1).sum() >= 10
            if is_scattered_in_time and is_at_many_times:
                return int(position)
    return None
