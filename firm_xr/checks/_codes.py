"""Codes for missing values that are scored as values."""

from __future__ import annotations

import re

import numpy as np

from firm_xr.checks._finding import Finding
from firm_xr.checks._sides import Side
from firm_xr.kernels import Array

_MOST_CODES = 4
_FEWEST_DISTINCT = 10
_NINES = np.array([99, 99.9, 99.99, 999, 999.9, 9999, 9999.9, 99999])
_USUAL = re.compile(r"-?(9{2,}\.?9*|8{3,}|3276[78]|65535)")


def without_codes(side: Side) -> tuple[Side, list[Finding]]:
    """The side with any codes made missing, so that they do not mislead the other checks."""
    if side.from_service is None:
        return side, []
    distinct, counts = np.unique(side.values[np.isfinite(side.values)], return_counts=True)
    total, codes = counts.sum(), {}
    while len(codes) < _MOST_CODES and (n := _code_among(distinct, counts, side)) is not None:
        codes[distinct[n]] = counts[n]
        distinct, counts = np.delete(distinct, n), np.delete(counts, n)
    if not codes:
        return side, []
    spelt = [f"{code:.7g}" for code in codes]
    finding = Finding(
        "codes",
        f"Of {total:,} values of {side.said.title} sampled, {sum(codes.values()):,} are exactly "
        f"{' or '.join(spelt)}, while the rest run from {distinct[0]:.4g} to {distinct[-1]:.4g}.",
        f"If that means missing, give {' '.join(f'--missing={code}' for code in spelt)}. In a "
        "notebook, make those values NaN.",
    )
    return side.without(np.isin(side.values, list(codes))), [finding]


def _code_among(distinct: Array, counts: Array, side: Side) -> int | None:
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
        is_below_dry = value <= -1 and distinct[1] == 0 and counts[1] > 0.1 * counts[1:].sum()
        if (
            (is_usual and (gap > span or abs(value) > 5 * max(abs(distinct[[2, -3]]))))
            or (times > 2 and value != 0 and gap > span * (0.3 if is_usual else 1.5))
            or (times > 2 and end == 0 and is_below_dry)
        ):
            return end
    # Within the range of the data, a row of nines shows by being far commoner than its neighbours.
    common = np.flatnonzero(counts[:-1] >= 5)
    for n in common[np.isin(np.abs(distinct[common]).round(3), _NINES)]:
        if counts[n] > 10 * np.delete(counts, n)[max(0, n - 3) : n + 3].max():
            return int(n)
    return None
