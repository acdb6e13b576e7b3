"""The new cuts that gain on dates that did not choose them, by more than noise."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from firm_xr._errors import capture_warnings
from firm_xr.archive import LadderSums
from firm_xr.inference import mean_interval
from firm_xr.report._facts import Facts
from firm_xr.runner import STRETCH
from firm_xr.transforms import PERSISTENCE

_LEAST_GAIN = 0.01


class Change(NamedTuple):
    """A new `cut` at one threshold, for one lead or (-1) all. `gain` is a share of their score."""

    system: int
    lead: int
    threshold: int
    cut: float
    gain: float
    # The summed penalty that it saves.
    saved: float
    p_value: float


def real_changes(facts: Facts, ladders: LadderSums) -> list[Change]:
    """A change for all leads stands in where no lead can show a gain on its own."""
    tried = [*_tried(ladders, False), *(_tried(ladders, True) if facts.leads else ())]
    tried = [own for own in tried if facts.systems[own.system] != PERSISTENCE]
    passed = facts.are_real(np.array([own.p_value for own in tried]))
    real = [
        own
        for own, is_real in zip(tried, passed, strict=True)
        if is_real and own.gain >= _LEAST_GAIN
    ]
    by_lead = {(own.system, own.threshold) for own in real if own.lead >= 0}
    return [own for own in real if own.lead >= 0 or (own.system, own.threshold) not in by_lead]


def _tried(ladders: LadderSums, is_by_lead: bool) -> Iterator[Change]:
    study, sums = ladders.study, ladders.sums.sum_over(*["lead"] * (not is_by_lead))
    best = study.finish(sums.sum_over(STRETCH), None)
    parts = study.held_out(sums, ladders.folds)
    saved = (parts["issued"] - parts["held_out"]).reset_coords(drop=True)
    with capture_warnings():
        p_value = mean_interval(saved, STRETCH, method="guarded").p_value
    total = parts["issued"].sum([STRETCH, "threshold"])
    saving = saved.sum(STRETCH, skipna=False)
    gain = saving / total.where(total > 0)

    def laid_out(array: xr.DataArray) -> np.ndarray:
        array = array if is_by_lead else array.expand_dims("lead")
        return array.transpose("system", "lead", "threshold").values

    values = [laid_out(own) for own in (best.best_cut, gain, saving, p_value)]
    for system, lead, threshold in np.argwhere(laid_out(best.miscalibration) > 0).tolist():
        yield Change(
            system,
            lead if is_by_lead else -1,
            threshold,
            *(own[system, lead, threshold] for own in values),
        )
