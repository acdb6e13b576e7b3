"""Each system against a baseline, by lead and region, with the significant differences marked.

It takes results of `archive.compare` and gives rows of tiles. The page shows them, and the verdict
and the next steps say in words at which leads a system is better or worse.
"""

from __future__ import annotations

import math
from itertools import groupby

import numpy as np
import xarray as xr

from firm_xr.inference import benjamini_hochberg
from firm_xr.kernels import Array
from firm_xr.report._elements import Tile
from firm_xr.report._formatting import listed, quoted, signed

# A system, and a region or None for all places.
RowKey = tuple[str, str | None]


def significant_after_fdr(p_values: Array, confidence: float) -> Array:
    """Return which tests are significant, with the false discovery rate held to 1 − confidence."""
    return np.asarray(benjamini_hochberg(p_values) < 1 - confidence)


class Scorecard:
    """A grid of percentage changes in score against a baseline, with a tile for each lead.

    Every tile counts as one test. `lead_labels` is empty if there is only one lead.
    """

    def __init__(
        self,
        comparisons: list[xr.Dataset],
        baseline: str,
        lead_labels: list[str],
        confidence: float,
    ) -> None:
        self._lead_labels = lead_labels
        rows = _split_into_rows(comparisons, baseline)

        def by_row_and_lead(name: str) -> Array:
            return np.array([np.atleast_1d(row[name]) for row in rows.values()])

        difference = by_row_and_lead("difference")
        baseline_score = by_row_and_lead("score") - difference
        with np.errstate(divide="ignore", invalid="ignore"):
            changes = np.where(difference == 0, 0, 100 * difference / baseline_score)
        p_values = np.where(difference == 0, np.nan, by_row_and_lead("p_value"))
        direction = np.where(difference < 0, "better", "worse")
        outcomes = np.where(significant_after_fdr(p_values, confidence), direction, "unclear")

        self.rows: dict[RowKey, list[Tile]] = {
            key: list(map(_tile, row_changes, row_outcomes))
            for key, row_changes, row_outcomes in zip(rows, changes, outcomes.tolist(), strict=True)
        }

    def leads_where(self, system: str, outcome: str) -> str:
        """Name the leads with this outcome, as in "day 1 to day 3 and day 5", or return ""."""
        spans: list[str] = []
        tiles = zip(self._lead_labels, self.rows[system, None], strict=False)
        for matches, neighbours in groupby(tiles, lambda pair: pair[1].outcome == outcome):
            if matches:
                labels = [label for label, _ in neighbours]
                spans += labels if len(labels) < 3 else [f"{labels[0]} to {labels[-1]}"]
        return listed(spans) if spans else ""

    def regions_where(self, system: str, outcome: str) -> list[str]:
        """Name the regions with this outcome at some lead where all places together lack it."""
        return [
            region
            for (name, region), tiles in self.rows.items()
            if name == system
            and region is not None
            and any(
                tile.outcome == outcome != overall.outcome
                for tile, overall in zip(tiles, self.rows[system, None], strict=True)
            )
        ]

    def describe(self, system: str) -> str:
        """Return a sentence on the leads at which `system` is better or worse, if there are any."""
        parts = []
        for outcome in ("better", "worse"):
            if leads := self.leads_where(system, outcome):
                parts.append(f"{outcome} at {leads}")
        if not parts:
            return ""
        return f"By lead time, {quoted(system)} is really {', and '.join(parts)}."


def _split_into_rows(comparisons: list[xr.Dataset], baseline: str) -> dict[RowKey, xr.Dataset]:
    """Select each system and region from the comparisons, so that at most the lead is left."""
    rows: dict[RowKey, xr.Dataset] = {}
    for comparison in comparisons:
        others = comparison.drop_sel(system=baseline, errors="ignore")
        region_dims = [dim for dim in others.score.dims if dim not in ("system", "lead")]
        for system in others.system.values.tolist():
            for index in np.ndindex(*(others.sizes[dim] for dim in region_dims)):
                row = others.sel(system=system).isel(dict(zip(region_dims, index, strict=True)))
                region = ", ".join(str(row[dim].item()) for dim in region_dims)
                rows[system, region or None] = row
    return rows


def _tile(percent_change: float, outcome: str) -> Tile:
    value = f"{signed(percent_change, 0)}%" if math.isfinite(percent_change) else "–"
    return Tile(value, outcome)
