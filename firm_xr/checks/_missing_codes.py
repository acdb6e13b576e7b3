"""Codes for missing values that are scored as values."""

from __future__ import annotations

import re

import numpy as np

from firm_xr.checks._finding import Finding
from firm_xr.checks._sampled_values import SampledValues
from firm_xr.kernels import Array

_MOST_CODES = 4
_FEWEST_DISTINCT, _MANY_DISTINCT = 7, 20
_USUAL = re.compile(r"-?(9{2,}\.?9*|8{3,}|3276[78]|65535)")


def without_codes(side: SampledValues) -> tuple[SampledValues, list[Finding]]:
    """The side with any codes made missing, so that they do not mislead the other checks."""
    if side.from_service is None:
        return side, []
    distinct, counts = np.unique(side.values[np.isfinite(side.values)], return_counts=True)
    total, codes = counts.sum(), dict[float, int]()
    while len(codes) < _MOST_CODES and (n := _code_among(distinct, counts, side)) is not None:
        codes[distinct[n]] = counts[n]
        distinct, counts = np.delete(distinct, n), np.delete(counts, n)
    if not codes:
        return side, []
    spelt = [f"{code:.7g}" for code in codes]
    finding = Finding(
        "codes",
        f"Of {total:,} values of {side.options.title} sampled, {sum(codes.values()):,} are exactly "
        f"{' or '.join(spelt)}, while the rest run from {distinct[0]:.4g} to {distinct[-1]:.4g}.",
        f"If that means missing, give {' '.join(f'--missing={code}' for code in spelt)}. In a "
        "notebook, make those values NaN.",
    )
    return side.without(np.isin(side.values, list(codes))), [finding]


def _code_among(distinct: Array, counts: Array, side: SampledValues) -> int | None:
    if len(distinct) < _FEWEST_DISTINCT:
        return None
    # The range of the rest leaves out its own ends, which may be other codes.
    span = distinct[-3] - distinct[2]
    for end, inner in ((0, 1), (-1, -2)):
        value, gap = distinct[end], abs(distinct[end] - distinct[inner])
        is_usual = _USUAL.fullmatch(f"{value:.7g}") is not None
        # Neighbours can share one extreme, but not at several times.
        times = (
            counts[end] > 2 and (side.values == value).reshape(len(side.values), -1).any(1).sum()
        )
        if not is_usual and len(distinct) < _MANY_DISTINCT:
            continue
        is_below_dry = value <= -1 and distinct[1] == 0 and counts[1] > 0.1 * counts[1:].sum()
        if (
            (
                is_usual
                and (
                    (gap > span and counts[end] > 1) or abs(value) > 5 * max(abs(distinct[[2, -3]]))
                )
            )
            or (times > 2 and value != 0 and gap > span * (0.3 if is_usual else 1.5))
            or (times > 2 and end == 0 and is_below_dry)
        ):
            return end
    return _spike(distinct, counts, side)


def _spike(distinct: Array, counts: Array, side: SampledValues) -> int | None:
    """Within the range of the data, a code is far commoner than any value of about its size."""
    sizes = np.abs(distinct)
    # Traces are common, and so is a cap at either end.
    common = 1 + np.flatnonzero(((counts >= 5) & (sizes >= 1))[1:-1])
    for n in common[np.argsort(-counts[common])][:_MOST_CODES]:
        is_usual = _USUAL.fullmatch(f"{distinct[n]:.7g}") is not None
        rival = np.delete(counts * (sizes >= sizes[n] / 2), n).max()
        if counts[n] > 5 * rival and (is_usual or (side.options.role == "obs" and counts[n] >= 20)):
            is_at = side.values == distinct[n]
            # A stuck gauge repeats in time, and a field filled from one gauge does in space.
            is_scattered = 2 * (is_at[1:] & is_at[:-1]).sum() < counts[n]
            if is_usual or (is_scattered and is_at.any(axis=-1).sum() >= 10):
                return int(n)
    return None
