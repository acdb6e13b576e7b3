"""Folds for cross-validation: time cut into consecutive blocks.

A level or cut is chosen on all folds but one and tested on that one, so that the gain which
`level_sweep` and `diagnose` report comes from cases that did not make the choice.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable
from numbers import Integral

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions import read_labels
from firm_xr.kernels import Array
from firm_xr.matching import CaseFrame
from firm_xr.scoring import time_dim_of

# The dim along which sums are kept apart by fold.
FOLD = "_fold"


def fold_numbers(times: Array, folds: int) -> Array:
    """Return each time's fold, from 0, with about as many distinct times in each fold."""
    distinct, ranks = np.unique(times, return_inverse=True)
    if not isinstance(folds, Integral) or not 2 <= folds <= len(distinct):
        raise InputError(
            f"folds must be from 2 to the number of times, {len(distinct)}, not {folds!r}."
        )
    return ranks * folds // len(distinct)


def folds_of(
    frame: CaseFrame, folds: int, time_dim: Hashable | None, preserved: Collection[Hashable]
) -> xr.Variable:
    """Return the fold of each date of the cases, along their time dim."""
    time = time_dim_of(frame, time_dim)
    if time in preserved:
        raise InputError(f"folds cuts up {time!r}, so it cannot be preserved.")
    return xr.Variable([time], fold_numbers(read_labels(frame.cases[time].variable), folds))
