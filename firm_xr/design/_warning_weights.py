"""The decision weights of a risk matrix, from the warning levels that are drawn on it.

A risk matrix gives a warning level for each severity and certainty. The weights made here are an
argument of `risk_matrix_score`; no forecast or observation is read.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.service import check_alpha, read_numbers


def warning_weights(
    warning_levels: Any, evaluation_weights: Sequence[float], probabilities: Sequence[float]
) -> xr.DataArray:
    """The `decision_weights` that make `risk_matrix_score` the warning score.

    `warning_levels` is the service's risk matrix as it is drawn: certainty falls from the top
    row down, severity rises from left to right, and the bottom row and first column are 0.
    `probabilities` are the thresholds between its rows. Level k's evaluation weight goes to each
    corner of the staircase that bounds the cells at level k or above.

    >>> levels = [[0, 1, 2], [0, 0, 1], [0, 0, 0]]
    >>> warning_weights(levels, [1, 3], [0.2, 0.6]).values
    array([[0., 1.],
           [1., 3.]])
    """
    chances = np.unique(read_numbers(probabilities, "probabilities"))
    worth = read_numbers(evaluation_weights, "evaluation_weights")
    check_alpha(chances, "probabilities")
    rows = [read_numbers(row, "warning_levels") for row in warning_levels][::-1]
    if len(rows) != len(chances) + 1 or len({len(row) for row in rows}) != 1 or len(rows[0]) < 2:
        raise InputError(
            f"warning_levels needs {len(chances) + 1} rows of equal length, one more than there "
            "are probabilities."
        )
    levels = np.array(rows)
    is_rising = all((np.diff(levels, axis=axis) >= 0).all() for axis in (0, 1))
    if not is_rising or levels[0].any() or levels[:, 0].any() or (levels % 1).any():
        raise InputError(
            "warning_levels must be whole numbers that never fall upwards or to the right, with 0 "
            "in the bottom row and the first column."
        )
    if len(worth) < levels.max() or (worth < 0).any():
        raise InputError(
            f"evaluation_weights needs a weight of 0 or more for each of the {levels.max():g} "
            "levels."
        )
    reached = levels >= np.arange(1, len(worth) + 1)[:, None, None]
    corners = reached[:, 1:, 1:] & ~reached[:, :-1, 1:] & ~reached[:, 1:, :-1]
    return xr.DataArray(
        np.tensordot(worth, corners, 1),
        {"probability": chances},
        ("probability", "threshold"),
        "decision_weights",
    )
