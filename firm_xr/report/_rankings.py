"""The sections on which system is ahead: overall, by lead and by group."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from firm_xr import archive, plot
from firm_xr.plot import positions
from firm_xr.report._blocks import Blocks, Figures, Table, Text, figure
from firm_xr.report._facts import Facts
from firm_xr.report._formatting import decimals_for, number, percent, quoted, signed
from firm_xr.report._words import service_in_words

_MOST_ROWS = 120


def overall(facts: Facts) -> Blocks:
    yield Text(" ".join(service_in_words(facts.service)))
    yield Text(f"The rule that scores best: {facts.service.directive}")
    summary = facts.overall.sum("threshold", skipna=False)
    digits = decimals_for(summary.score.values) + 1
    rows = [
        [
            name,
            *(number(own[key], digits) for key in ("score", "miss_penalty", "false_alarm_penalty")),
            percent(own.skill),
        ]
        for name in facts.ranking
        for own in [summary.sel(system=name)]
    ]
    yield Table(
        f"Scores{facts.in_units}, best first",
        ["System", "Score", "From misses", "From false alarms", "Skill"],
        rows,
    )
    yield Text(
        "Skill is the share of the penalty for never warning that a system avoids: 100% is "
        "perfect, and below 0 is worse than never warning."
    )


def leads(facts: Facts) -> Blocks:
    if facts.results.sizes["lead"] < 2:
        return
    summary = facts.summary("lead")
    tested, blocks = _comparison(facts, ["lead"], [positions(summary.lead)[1].replace(" time", "")])
    yield Figures(
        [
            figure(
                "The score, and the part of it that comes from misses.",
                partial(plot.score_by_lead, summary),
            ),
            figure(
                "Where a line crosses 0, the difference could be noise.",
                partial(plot.differences, tested),
            ),
        ]
    )
    yield from blocks


def groups(facts: Facts) -> Blocks:
    regions = facts.names["regions"]
    for dims in filter(
        None, [regions, *([name] for name in facts.names["by"] if name not in regions)]
    ):
        summary = facts.summary(dims)
        tested, blocks = _comparison(
            facts, dims, [str(dim).capitalize() for dim in summary.score.dims[1:]]
        )
        if len(dims) == 1:
            weight = archive.contingency(facts.results, preserve_dims=dims)[0].sum(
                facts.tables.dims[1:]
            )
            case_share = weight.drop_vars("system") / facts.tables[0].sum().item()
            total = facts.overall.score.where(facts.overall.score > 0)
            shares = xr.Dataset(
                {"share": summary.score * case_share / total, "case_share": case_share}
            )
            pictures = [
                figure(
                    "Groups with more events weigh more in the overall score.",
                    partial(plot.contributions, shares),
                    3.3 + 0.1 * min(weight.size, 24),
                )
            ]
            if weight.size <= 24:
                pictures.append(
                    figure(
                        "All leads together.",
                        partial(plot.differences, tested),
                        3.3 + 0.1 * weight.size,
                    )
                )
            yield Figures(pictures)
        yield from blocks


def _comparison(
    facts: Facts, dims: list[str], headings: list[str]
) -> tuple[xr.Dataset, list[Table | Text]]:
    """Scores and tested differences for each entry of some dims."""
    tested, cautions = facts.compared(facts.baseline, dims)
    dims = [str(dim) for dim in tested.score.dims[1:]]
    digits = decimals_for(tested.score.values.ravel()) + 1
    rows: list[list[Any]] = []
    labels = [
        [f"{x:g}" if isinstance(x, float) else x for x in positions(tested[dim])[0].tolist()]
        for dim in dims
    ]
    values = {name: tested[name].values for name in ("score", "difference", "lower", "upper")}
    is_many = len(facts.systems) - (facts.baseline in facts.systems) > 1
    for at in np.ndindex(*tested.score.shape[1:]):
        for n, name in enumerate(facts.systems):
            score, gap, lower, upper = (own[n, *at] for own in values.values())
            if name != facts.baseline and len(rows) <= _MOST_ROWS:
                where = [own[i] for own, i in zip(labels, at, strict=True)]
                words = [*where, *[name] * is_many]
                interval = f"{signed(lower, digits)} to {signed(upper, digits)}"
                figures = (number(value, digits) for value in (score, score - gap))
                rows.append([*words, *figures, (signed(gap, digits), interval)])
    subject = (
        "Each system" if is_many else quoted(next(n for n in facts.systems if n != facts.baseline))
    )
    caption = f"{subject} minus the baseline, {quoted(facts.baseline)},{facts.in_units}"
    caption += f" (the first {_MOST_ROWS} rows)" * (len(rows) > _MOST_ROWS)
    headings = [*headings, *["System"] * is_many]
    numbers = ["Score", "Baseline", ("Difference", f"{100 * facts.test['confidence']:g}% interval")]
    table = Table(caption, [*headings, *numbers], rows[:_MOST_ROWS], len(headings))
    return tested, [table, *(Text(f"Caution: {caution}", is_caution=True) for caution in cautions)]
