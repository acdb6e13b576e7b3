"""The notice that issued warnings gave, in a results file."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from firm_xr.kernels import Array
from firm_xr.transforms import NOTICE_HOURS, UNWARNED

_CLASSES = (
    *UNWARNED,
    *(f"{least} to {most} h" for least, most in pairwise(NOTICE_HOURS)),
    f"{NOTICE_HOURS[-1]} h or more",
)


def notice_variables(sums: Array | None, systems: list[str]) -> dict[str, Any]:
    if sums is None:
        return {}
    dims = ("notice_system", "threshold", "notice_class")
    return {
        "notice_system": ("notice_system", systems),
        "notice_class": ("notice_class", list(_CLASSES)),
        "notice_count": (
            dims,
            sums[..., :-1].astype(np.int64),
            {"long_name": "observed events, by the notice of their warning", "units": "1"},
        ),
        "notice_hours": (
            dims[:2],
            sums[..., -1],
            {"long_name": "summed notice of the events that were warned ahead", "units": "h"},
        ),
    }


def notice_summary(results: xr.Dataset) -> xr.Dataset | None:
    """The events, the share in each class that had no notice and that had some, and its mean."""
    if "notice_count" not in results:
        return None
    counts = results.notice_count
    events, ahead = counts.sum("notice_class"), counts[..., len(UNWARNED) :].sum("notice_class")
    never, withdrawn, late = (counts.sel(notice_class=own, drop=True) for own in UNWARNED)
    parts = {"never_warned": never, "withdrawn": withdrawn, "within_window": late, "ahead": ahead}
    shares = {name: own / events.where(events > 0) for name, own in parts.items()}
    return xr.Dataset(
        {"events": events, **shares, "mean_hours": results.notice_hours / ahead.where(ahead > 0)}
    )
