"""Each system against a baseline, by lead and region, with the real differences marked."""

from __future__ import annotations

import math
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from firm_xr.report._blocks import Blocks, Text, Tile, Tiles
from firm_xr.report._formatting import capitalised, listed, quoted, signed

if TYPE_CHECKING:
    from firm_xr.report._facts import Facts

_MOST_ROWS = 40


class Scorecard:
    """A row is a system, and a region or None for all. Every tile counts as one test."""

    def __init__(self, facts: Facts, baseline: str) -> None:
        self._leads = facts.leads
        lead, regions = ["lead"] * bool(facts.leads), facts.names["regions"]
        rows: dict[tuple[str, str | None], xr.Dataset] = {}
        for kept in [lead, *[[*regions, *lead]] * bool(regions and baseline == facts.baseline)]:
            tested = facts.compared(baseline, kept)[0].drop_sel(system=baseline, errors="ignore")
            dims = [dim for dim in tested.score.dims if dim not in ("system", "lead")]
            for name in tested.system.values.tolist():
                for at in np.ndindex(*(tested.sizes[dim] for dim in dims)):
                    own = tested.sel(system=name).isel(dict(zip(dims, at, strict=True)))
                    rows[name, ", ".join(str(own[dim].item()) for dim in dims) or None] = own
        score, gap, p_value = (
            np.array([np.atleast_1d(own[name]) for own in rows.values()])
            for name in ("score", "difference", "p_value")
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            change = np.where(gap == 0, 0, 100 * gap / (score - gap))
        is_real = facts.are_real(np.where(gap == 0, np.nan, p_value))
        findings = np.where(is_real, np.where(gap < 0, "better", "worse"), "unclear")
        self.rows = {
            key: [
                Tile(capitalised(label), signed(x, 0) + "%" if math.isfinite(x) else "–", finding)
                for label, x, finding in zip(facts.leads or ["overall"], *own, strict=True)
            ]
            for key, *own in zip(rows, change, findings.tolist(), strict=True)
        }

    def leads_where(self, system: str, finding: str) -> str:
        """In words, with runs of leads joined."""
        spans: list[str] = []
        tiles = zip(self._leads, self.rows[system, None], strict=False)
        for is_so, own in groupby(tiles, lambda pair: pair[1].finding == finding):
            labels = [label for label, _ in own] * is_so
            spans += labels if len(labels) < 3 else [f"{labels[0]} to {labels[-1]}"]
        return listed(spans) if spans else ""

    def in_words(self, system: str) -> str:
        parts = [
            f"{finding} at {leads}"
            for finding in ("better", "worse")
            if (leads := self.leads_where(system, finding))
        ]
        return f"By lead time, {quoted(system)} is really {', and '.join(parts)}." * bool(parts)


def scorecard(facts: Facts) -> Blocks:
    rows = facts.scorecard(facts.baseline).rows
    keys = sorted(rows, key=lambda key: facts.systems.index(key[0]))
    keys = [key for n, key in enumerate(keys) if n < _MOST_ROWS or key[1] is None]
    yield Text(
        f"The change in score against {quoted(facts.baseline)}"
        f"{', by how far ahead the forecast was made' * bool(facts.leads)}. Below 0 is better. A "
        "coloured tile is a real difference, after allowing for the number of tiles. A grey one "
        "could be noise."
    )
    yield Tiles(
        [(quoted(name) + f", {where}" * bool(where), rows[name, where]) for name, where in keys]
    )
    if len(keys) < len(rows):
        yield Text(
            f"{len(rows) - len(keys):,} more rows are left out. `firm-xr compare` prints them."
        )
