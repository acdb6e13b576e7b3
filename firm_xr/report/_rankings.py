"""The sections on which system is ahead: overall, by lead and by group."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from firm_xr import archive, plot
from firm_xr.plot import positions
from firm_xr.report import _words
from firm_xr.report._blocks import (
    Blocks,
    Figures,
    Table,
    Text,
    decimals_for,
    figure,
    number,
    percent,
    quoted,
)
from firm_xr.report._findings import Findings

_MOST_ROWS = 120


def overall(findings: Findings) -> Blocks:
    summary = findings.overall.sum("threshold", skipna=False)
    digits = decimals_for(summary.score.values) + 1
    rows = [
        [
            name,
            *(number(own[key], digits) for key in ("score", "miss_penalty", "false_alarm_penalty")),
            percent(own.skill),
        ]
        for name in findings.ranking
        for own in [summary.sel(system=name)]
    ]
    yield Table(
        "Best first", ["System", "Score", "From misses", "From false alarms", "Skill"], rows
    )
    yield Text(
        "Skill is the share of the penalty for never warning that a system avoids: 100% is "
        "perfect, and below 0 is worse than never warning."
    )


def leads(findings: Findings) -> Blocks:
    if findings.results.sizes["lead"] < 2:
        return
    summary = archive.summarize(findings.results, preserve_dims="lead")
    tested, blocks = _comparison(
        findings, ["lead"], [positions(summary.lead)[1].replace(" time", "")]
    )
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


def groups(findings: Findings) -> Blocks:
    regions = findings.names["regions"]
    for dims in filter(
        None, [regions, *([name] for name in findings.names["by"] if name not in regions)]
    ):
        summary = archive.summarize(findings.results, preserve_dims=dims)
        tested, blocks = _comparison(
            findings, dims, [str(dim).capitalize() for dim in summary.score.dims[1:]]
        )
        if len(dims) == 1:
            weight = archive.contingency(findings.results, preserve_dims=dims)[0].sum(
                findings.tables.dims[1:]
            )
            case_share = weight.drop_vars("system") / findings.tables[0].sum().item()
            total = findings.overall.score.where(findings.overall.score > 0)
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
    findings: Findings, dims: list[str], headings: list[str]
) -> tuple[xr.Dataset, list[Table | Text]]:
    """Scores and tested differences for each entry of some dims."""
    tested, cautions = findings.compared(findings.baseline, dims)
    dims = [str(dim) for dim in tested.score.dims[1:]]
    digits = decimals_for(tested.score.values.ravel()) + 1
    rows: list[list[Any]] = []
    labels = [
        [f"{x:g}" if isinstance(x, float) else x for x in positions(tested[dim])[0].tolist()]
        for dim in dims
    ]
    values = {name: tested[name].values for name in ("score", "difference", "lower", "upper")}
    is_many = len(findings.systems) - (findings.baseline in findings.systems) > 1
    for at in np.ndindex(*tested.score.shape[1:]):
        for n, name in enumerate(findings.systems):
            score, gap, lower, upper = (own[n, *at] for own in values.values())
            if name != findings.baseline and len(rows) <= _MOST_ROWS:
                where = [own[i] for own, i in zip(labels, at, strict=True)]
                words = [*where, *[name] * is_many, _words.finding(lower, upper)]
                figures = [number(value, digits) for value in (score, score - gap, gap)]
                rows.append(
                    [*words, *figures, f"{number(lower, digits)} to {number(upper, digits)}"]
                )
    subject = (
        "Each system"
        if is_many
        else quoted(next(n for n in findings.systems if n != findings.baseline))
    )
    caption = f"{subject} against the baseline, {quoted(findings.baseline)}"
    caption += f" (the first {_MOST_ROWS} rows)" * (len(rows) > _MOST_ROWS)
    headings = [*headings, *["System"] * is_many, "Finding"]
    numbers = [
        "Score",
        "Baseline",
        "Difference",
        f"{100 * findings.test['confidence']:g}% interval",
    ]
    table = Table(caption, [*headings, *numbers], rows[:_MOST_ROWS], len(headings))
    return tested, [table, *(Text(f"Caution: {caution}", is_caution=True) for caution in cautions)]
