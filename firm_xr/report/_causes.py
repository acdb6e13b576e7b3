"""The section on why a score is what it is."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import xarray as xr

from firm_xr import archive, plot
from firm_xr.archive import LadderSums
from firm_xr.plot import causes, reliability
from firm_xr.report._blocks import Blocks, Figures, Table, Text, figure
from firm_xr.report._facts import Facts
from firm_xr.report._formatting import decimals_for, number
from firm_xr.report._words import level_names, with_labels
from firm_xr.runner import STRETCH
from firm_xr.scoring import Sums

_PARTS = ["score", "miscalibration", "discrimination", "uncertainty"]
# A frequency from fewer cases is mostly noise.
_FEWEST_CASES = 10


def reasons(facts: Facts) -> Blocks:
    if (ladders := facts.ladders) is None:
        return
    found = archive.diagnose(facts.results, preserve_dims=["lead"] * bool(facts.leads))
    totals = facts.labelled(facts.scale * found[_PARTS].sum("threshold", skipna=False))
    yield Text(
        "With no forecast, the best that could be done is never or always to warn (uncertainty). A "
        "forecast saves some of that by telling events from quiet cases (discrimination), and "
        "gives some back by warning too readily or too rarely (miscalibration). The best cuts are "
        "chosen with hindsight, from about 100, so they overstate what is avoidable."
    )
    shown = totals if facts.leads else totals.expand_dims(lead=["all"], axis=1)
    pictures = [
        figure("How much of the score other cuts would have avoided.", partial(causes, shown))
    ]
    sums = ladders.sums.sum_over(STRETCH, "lead")
    for by in dict.fromkeys(sums["ranked_by"].values.tolist()):
        pictures += _curves(
            facts, ladders, Sums(sums.arrays.isel(system=(sums["ranked_by"] == by).values)), by
        )
    yield Figures(pictures)
    each = (facts.results.time_weight.sum("valid_time") / facts.results.time_weight.sum()).variable
    means = totals.map(lambda own: (own * each).sum("lead")) if facts.leads else totals
    digits = decimals_for(means.uncertainty.values) + 1
    rows = [
        [name, *(number(means[part].sel(system=name), digits) for part in _PARTS)]
        for name in facts.ranking
    ]
    headings = [
        "System",
        "Score",
        "Miscali\xadbration",
        "Discrim\xadination",
        "Uncer\xadtainty",
    ]
    yield Table(
        "Score = miscalibration − discrimination + "
        f"uncertainty,{facts.in_units}{', with cuts for each lead' * bool(facts.leads)}",
        headings,
        rows,
    )


def _curves(facts: Facts, ladders: LadderSums, sums: Sums, by: str) -> Iterator[tuple[str, str]]:
    """For systems that are ranked alike, at the mildest threshold."""
    service, study, is_shift = facts.service, ladders.study, bool(sums["cut_is_shift"].any())
    level, units = (
        level_names(service)[0],
        f" ({service.units})" * bool(service.units and by == "value"),
    )
    bins = study.reliability(sums).isel(threshold=0)
    bins = bins.where(bins.weight >= _FEWEST_CASES * sums["weight"] / sums["count"])
    alpha = service._alphas[0]
    worthwhile = (
        1 - alpha
        if isinstance(alpha, float) and not (service._discounts or service._likelihood)
        else None
    )

    def draw_reliability(ax: Any) -> None:
        reliability(bins, worthwhile, by == "chance" and not is_shift, ax)
        ax.set_xlabel(f"Forecast {by}{' minus its cut' * is_shift}{units}")
        if by == "category":
            ax.set_xticks(
                range(len(service.thresholds) + 1), with_labels(service).labels, parse_math=False
            )

    yield figure(
        f"Reliability: how often an event that called for {level} followed.", draw_reliability
    )
    scores = facts.scale * study.murphy(sums).isel(threshold=0)
    is_shown = (scores > 0.02 * scores.max()).any("system").values
    if is_shown.any():
        cuts = sums["cut"].values[0, 0, is_shown]
        curves = xr.DataArray(
            scores.transpose("system", ...).values[:, is_shown],
            {"system": scores.system.values, "threshold": cuts},
            attrs={"units": facts.per.strip().removesuffix(" cases")},
        )

        def draw_murphy(ax: Any) -> None:
            plot.murphy(curves.to_dataset(name="score"), ax)
            ax.set_xlabel(f"Threshold{units}" if by == "value" else "Chance at which a user acts")

        users = (
            "at any other threshold"
            if by == "value"
            else f"for users who act at other chances of {level}"
        )
        yield figure(f"Murphy diagram: the score {users}.", draw_murphy)
