"""The sections on where the errors fall: by category, place and date."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from firm_xr import archive, plot, tables
from firm_xr.conventions import is_time
from firm_xr.plot import can_map, positions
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
from firm_xr.report._findings import Findings, date_labels
from firm_xr.service import table_coords

_WORST = 10
_MOST_PICTURES = 6


def categories(findings: Findings) -> Blocks:
    def named(table: xr.DataArray) -> xr.DataArray:
        return table.assign_coords(table_coords(_words.with_labels(findings.service)))

    def draw(name: str, ax: Any) -> None:
        plot.contingency(named(findings.tables.sel(system=name)), ax).set_title("")

    noun = "Cases" if findings.tables.dtype.kind == "i" else "Weighted cases"
    yield Text(
        "All leads together. Misses are pink and towards the upper right; false alarms are green "
        "and towards the lower left."
    )
    pictures = [
        figure(f"{noun} for {quoted(name)}.", partial(draw, name), 2.5)
        for name in findings.systems[:_MOST_PICTURES]
    ]
    if not findings.service._discounts and not findings.service._varies:
        pictures.append(
            figure(
                "What each case costs.",
                partial(plot.scoring_matrix, named(findings.service.matrix)),
                2.5,
            )
        )
    yield Figures(pictures)
    found = tables.measures(findings.tables)
    rows = [
        [
            f"{edge:g}" if name == findings.systems[0] else "",
            name,
            *(percent(own[key]) for key in ("base_rate", "pod", "far")),
            number(own.frequency_bias, 2),
        ]
        for edge in found.threshold.values
        for name in findings.systems
        for own in [found.sel(threshold=edge, system=name)]
    ]
    headings = [
        positions(found.threshold)[1],
        "System",
        "Base rate",
        "Events warned (POD)",
        "Warnings false (FAR)",
        "Warnings per event",
    ]
    yield Table("Familiar measures. They describe a system, and do not rank it.", headings, rows, 2)


def places(findings: Findings) -> Blocks:
    dims = findings.names["places"]
    if not findings.names["has_maps"] or np.prod([findings.results.sizes[dim] for dim in dims]) < 2:
        return
    summary = archive.summarize(findings.results, preserve_dims=dims)
    score = summary.score
    if not can_map(score):
        yield Text("The places have no coordinates, so there is no map.")
    else:
        shown = findings.systems[:_MOST_PICTURES]

        def draw(name: str, ax: Any) -> None:
            plot.score_map(score.sel(system=name), ax, top=top)

        top = float(np.nan_to_num(score.quantile(0.99))) or None
        pictures = [
            figure(f"{quoted(name)}, all leads.", partial(draw, name), 3.8) for name in shown
        ]
        for name in shown if findings.baseline in findings.systems else ():
            if name != findings.baseline:
                gap = (
                    score.sel(system=name) - score.sel(system=findings.baseline, drop=True)
                ).assign_attrs(score.attrs)
                caption = (
                    f"{quoted(name)} minus {quoted(findings.baseline)}: blue where it is "
                    "better. One place's difference is often noise."
                )
                pictures.append(figure(caption, partial(plot.difference_map, gap), 3.8))
        yield Figures(pictures)
    if len(dims) == 1:
        yield _worst(findings, summary, dims[0], summary[dims[0]].values.tolist(), "places")


def dates(findings: Findings) -> Blocks:
    summary = archive.summarize(findings.results, preserve_dims="valid_time")
    if summary.sizes["valid_time"] > 1:
        window = max(1, summary.sizes["valid_time"] // 50)
        series = (
            summary if is_time(summary.valid_time.variable) else summary.rename(valid_time="time")
        )
        draw = partial(plot.score_through_time, series, window=window)
        yield Figures([figure("All leads together.", draw, width=6.5)], is_wide=True)
    labels = date_labels(summary.valid_time)
    yield _worst(findings, summary, "valid_time", labels, "times" if ":" in labels[0] else "dates")


def _worst(
    findings: Findings, summary: xr.Dataset, dim: str, labels: list[Any], noun: str
) -> Table | Text:
    mean = summary.score.mean("system").fillna(0).values
    worst = [n for n in np.argsort(-mean, kind="stable")[:_WORST] if mean[n] > 0]
    if not worst:
        return Text(f"No system made an error on any of the {noun}.")
    score, digits = summary.score.transpose(dim, "system").values, decimals_for(mean)
    rows = [
        [
            labels[n],
            *(number(value, digits) for value in score[n]),
            number(summary["count"][0, n]),
        ]
        for n in worst
    ]
    return Table(
        f"The worst {noun}, by mean score",
        [noun[:-1].capitalize(), *findings.systems, "Cases"],
        rows,
    )
