"""Sums on a ladder of cuts, from which `diagnose` and the report's advice are made.

A cut is a candidate decision threshold: a forecast value or probability above which one would warn.
The ladder is about 100 cuts in order, and a case's rung is its position among them. Counting the
events on each rung tells what any cut would have scored. The counts are kept for a few stretches
(consecutive spans of valid time), so that a cut can be cross-validated on held-out dates.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, capture_warnings
from firm_xr.conventions import to_dates
from firm_xr.design import LadderStudy, ranked_by
from firm_xr.kernels import Array
from firm_xr.runner._block import LoadedBlock
from firm_xr.runner._checkpoints import narrowed
from firm_xr.runner._plan import BlockIndex, Plan
from firm_xr.runner._setup import TIME, ScoringSetup
from firm_xr.runner.outputs._output import BlockFunction, Output
from firm_xr.runner.outputs._study_sums import named_sums
from firm_xr.scoring import FIRST_STATISTIC_ROW, EachSystem, Reduction

STRETCH = "stretch"
LADDER_PREFIX = "ladder_"
# The variables of a results file, after the prefix, with their long names.
LADDER_VARIABLES = {
    "count": "number of cases",
    "weight": "summed weight of cases",
    "events": "summed weight of events, by the forecast's rung",
    "non_events": "summed weight of non-events, by the forecast's rung",
    "if_quiet": "summed penalty if not warned, by the forecast's rung",
    "if_warned": "summed penalty if warned, by the forecast's rung",
    "issued": "summed penalty of what was issued",
    "by_observation": "summed weight of cases, by the observation's rung",
    "by_lower": "summed weight of cases, by the lower of the two rungs",
    "cut": "value, chance or category that a case must pass to reach the rung",
    "cut_is_shift": "whether cuts are shifts from the service's own",
    "own_rung": "rung of the service's own cut",
    "ranked_by": "value, chance or category",
}
# Those of them that describe the ladder, and are not sums.
LADDER_COORDS = ("cut", "cut_is_shift", "own_rung", "ranked_by")

_TIMES_IN_A_BIN = 8
_MOST_STRETCHES = 64
_FOLDS = 5
_MOST_SEASONS = 10
# A gap that separates two seasons is longer than this, and than two bins.
_BREAK_SECONDS = 60 * 86_400
# Beyond these, a ladder would take far longer than the score, or outweigh the other sums.
_MOST_COSTLY_CASES = 10_000_000
_MOST_SUMS = 20_000_000


class LadderOutput(Output):
    """The sums of a `LadderStudy`, by stretch of time and lead.

    Blocks count by short bins of valid time. Those are fixed on the calendar, so a block's
    checkpoint still serves when the archive grows. The bins are joined into stretches here.
    """

    name = "ladder"

    def __init__(self, plan: Plan, setup: ScoringSetup) -> None:
        self._plan = plan
        self._setup = setup
        rankings = [ranked_by(system.example, setup.service) for system in setup.systems]
        self._study = LadderStudy(setup.service, rankings)
        fields = plan.fields
        steps = np.diff(np.unique(fields.valid[fields.lead == fields.lead.min()]))
        self._bin_seconds = _TIMES_IN_A_BIN * (int(np.median(steps)) if len(steps) else 1)
        self._stretches = _Stretches(fields.valid, self._bin_seconds)
        self._leads = np.unique(fields.lead)
        self._shape = (
            FIRST_STATISTIC_ROW + len(setup.systems) * self._study.statistic.rows,
            len(self._stretches.starts),
            len(self._leads),
        )
        self._totals: Array | None = None
        self.needs_probabilities = self._study.needs_probabilities
        self.settings = self._bin_seconds

    @property
    def is_cheap(self) -> bool:
        """Whether it costs little enough to be counted without being asked for."""
        cases = len(self._plan.fields) * self._plan.target.size * len(self._setup.systems)
        is_quick = self._study.only_counts or cases <= _MOST_COSTLY_CASES
        rows, stretches, leads = self._shape
        return is_quick and (rows - FIRST_STATISTIC_ROW) * stretches * leads <= _MOST_SUMS

    def block_function(self) -> BlockFunction:
        return partial(_block_ladder, self._study, self._bin_seconds)

    def merge(self, block: BlockIndex, result: Array) -> None:
        if self._totals is None:
            self._totals = np.zeros(self._shape)
        stretches = self._stretches.of_bins(np.unique(block.valids // self._bin_seconds))
        where: Any = (..., *np.ix_(stretches, np.searchsorted(self._leads, block.leads)))
        np.add.at(self._totals, where, result)

    def variables(self) -> dict[str, Any]:
        """The ladder's variables for the results, or {} if some forecast could not be ranked."""
        assert self._totals is not None
        coords = {"lead": self._plan.leads}
        sums = named_sums(self._totals, self._study, self._setup, (STRETCH, "lead"), coords).arrays
        if sums["count"].isnull().any():
            return {}
        variables = {}
        for name, long_name in LADDER_VARIABLES.items():
            if name not in sums:
                continue
            values = sums[name].values
            if name not in LADDER_COORDS and not (values % 1).any():
                values = values.astype(np.int64)
            attrs = {"long_name": long_name}
            variables[LADDER_PREFIX + name] = xr.Variable(sums[name].dims, values, attrs)
        stretches = self._stretches
        starts = to_dates(stretches.starts, self._plan.fields.calendar)
        fold = "season" if stretches.are_seasons else "block of time"
        return variables | {
            STRETCH: xr.Variable(STRETCH, starts, {"long_name": "first valid time"}),
            f"{LADDER_PREFIX}fold": xr.Variable(
                STRETCH, stretches.folds, {"long_name": f"{fold} to hold out"}
            ),
        }


def _block_ladder(study: LadderStudy, bin_seconds: int, block: LoadedBlock) -> Array:
    """The sums as (rows, bins, leads), or NaN if a forecast cannot be ranked."""
    setup, valids = block.setup, block.index.valids
    bins, bin_of_field = np.unique(valids // bin_seconds, return_inverse=True)
    bin_of_field = bin_of_field.reshape(valids.shape)
    lead_positions = np.arange(valids.shape[1])
    statistic = EachSystem(study.statistic, len(setup.systems))
    sums = np.zeros((FIRST_STATISTIC_ROW + statistic.rows, len(bins), len(lead_positions)))
    for block_part, cases in block.cases(study.needs_probabilities):
        times, leads = block_part
        labels = xr.DataArray(
            bin_of_field[times][:, leads], dims=(TIME, setup.lead_dim), name=STRETCH
        )
        try:
            with capture_warnings():  # scoring has already issued the relevant warnings
                reduction = Reduction(
                    cases,
                    weights=block.weights(block_part),
                    preserve_dims=setup.lead_dim,
                    by=labels,
                )
                part = reduction.sums(statistic).transpose(..., STRETCH, setup.lead_dim)
        except InputError:  # a forecast may say enough to be scored, but not to be ranked
            return np.full_like(sums, np.nan)
        where: Any = (..., *np.ix_(part[STRETCH].values, lead_positions[leads]))
        sums[where] += part.values
    return narrowed(sums)


class _Stretches:
    """A job's bins of time, joined into a few stretches, and the fold of each stretch.

    A fold is what is held out together: a season if the dates have long gaps, or else a fifth.
    """

    def __init__(self, valid: Array, bin_seconds: int) -> None:
        times = np.unique(valid)
        self._bins, first_in_bin = np.unique(times // bin_seconds, return_index=True)
        gap_before_bin = np.diff(times, prepend=times[0])[first_in_bin]
        season = np.cumsum(gap_before_bin > max(_BREAK_SECONDS, 2 * bin_seconds))
        self.are_seasons = bool(1 <= season[-1] < _MOST_SEASONS)
        if not self.are_seasons:
            season[:] = 0
        even_share = np.arange(len(self._bins)) * _MOST_STRETCHES // len(self._bins)
        # Adding the season starts a new stretch with each one.
        _, first_bins, self._stretch_of_bin = np.unique(
            even_share + season, return_index=True, return_inverse=True
        )
        self.starts = times[first_in_bin[first_bins]]
        self.folds = season[first_bins] if self.are_seasons else even_folds(len(first_bins))

    def of_bins(self, bins: Array) -> Array:
        return self._stretch_of_bin[np.searchsorted(self._bins, bins)]


def even_folds(stretch_count: int) -> Array:
    """The fold of each stretch, for a record without seasons."""
    return np.arange(stretch_count) * min(_FOLDS, stretch_count) // stretch_count
