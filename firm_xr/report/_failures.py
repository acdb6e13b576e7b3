"""The sections on where the errors fall: by category, place and date."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from firm_xr import plot, tables
from firm_xr.conventions import is_time
from firm_xr.plot import can_map, positions
from firm_xr.report import _words
from firm_xr.report._blocks import Blocks, Figures, Table, Text, figure
from firm_xr.report._facts import Facts
from firm_xr.report._formatting import date_labels, decimals_for, number, percent, quoted
from firm_xr.service import table_coords

_WORST = 10
_MOST_PICTURES = 6


def categories(facts: Facts) -> Blocks:
    def named(table: xr.DataArray) -> xr.DataArray:
        return table.assign_coords(table_coords(_words.with_labels(facts.service)))

    def draw(name: str, ax: Any) -> None:
        plot.contingency(named(facts.tables.sel(system=name)), ax).set_title("")

    noun = "Cases" if facts.tables.dtype.kind == "i" else "Weighted cases"
    yield Text(
        "All leads together. Misses are pink and towards the upper right; false alarms are green "
        "and towards the lower left."
    )
    pictures = [
        figure(f"{noun} for {quoted(name)}.", partial(draw, name), 2.5)
        for name in facts.systems[:_MOST_PICTURES]
    ]
    if not facts.service._discounts and not facts.service._varies:
        pictures.append(
            figure(
                "What each case costs.",
                partial(plot.scoring_matrix, named(facts.service.matrix)),
                2.5,
            )
        )
    yield Figures(pictures)
    found = tables.measures(facts.tables)
    rows = [
        [
            (f"{edge:g}", f"{percent(own.base_rate)} of cases"),
            name,
            *(percent(own[key]) for key in ("pod", "far")),
            number(own.frequency_bias, 2),
        ]
        for edge in found.threshold.values
        for name in facts.systems
        for own in [found.sel(threshold=edge, system=name)]
    ]
    headings = [
        positions(found.threshold)[1],
        "System",
        ("Events warned", "POD"),
        ("Warn\xadings false", "FAR"),
        "Warn\xadings per event",
    ]
    yield Table("Familiar measures. They describe a system, and do not rank it.", headings, rows, 2)


def places(facts: Facts) -> Blocks:
    dims = facts.names["places"]
    if not facts.names["has_maps"] or np.prod([facts.results.sizes[dim] for dim in dims]) < 2:
        return
    summary = facts.summary(dims)
    score = summary.score
    if not can_map(score):
        yield Text("The places have no coordinates, so there is no map.")
    else:
        shown = facts.systems[:_MOST_PICTURES]

        def draw(name: str, ax: Any) -> None:
            plot.score_map(score.sel(system=name), ax, top=top, outlines=facts.outlines)

        top = float(np.nan_to_num(score.quantile(0.99))) or None
        pictures = [
            figure(f"{quoted(name)}, all leads.", partial(draw, name), 3.8) for name in shown
        ]
        for name in shown if facts.baseline in facts.systems else ():
            if name != facts.baseline:
                gap = (
                    score.sel(system=name) - score.sel(system=facts.baseline, drop=True)
                ).assign_attrs(score.attrs)
                caption = (
                    f"{quoted(name)} minus {quoted(facts.baseline)}: blue where it is "
                    "better. One place's difference is often noise."
                )
                pictures.append(
                    figure(caption, partial(plot.difference_map, gap, outlines=facts.outlines), 3.8)
                )
        yield Figures(pictures)
    if len(dims) == 1:
        yield _worst(facts, summary, dims[0], summary[dims[0]].values.tolist(), "places")


def dates(facts: Facts) -> Blocks:
    summary = facts.summary("valid_time")
    if summary.sizes["valid_time"] > 1:
        window = max(1, summary.sizes["valid_time"] // 50)
        series = (
            summary if is_time(summary.valid_time.variable) else summary.rename(valid_time="time")
        )
        draw = partial(plot.score_through_time, series, window=window)
        yield Figures([figure("All leads together.", draw, width=6.5)])
    labels = date_labels(summary.valid_time)
    yield _worst(facts, summary, "valid_time", labels, "times" if ":" in labels[0] else "dates")


def _worst(
    facts: Facts, summary: xr.Dataset, dim: str, labels: list[Any], noun: str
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
        f"The worst {noun}, by score{facts.in_units}",
        [noun[:-1].capitalize(), *facts.systems, "Cases"],
        rows,
    )
