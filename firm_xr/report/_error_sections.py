"""The sections on where the errors fall: by category, by place and by date.

Each takes the `ReportData` and yields charts and a table for `_page`.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from firm_xr import plot, tables
from firm_xr.conventions import is_time
from firm_xr.plot import can_map, coordinate_axis_label
from firm_xr.report._elements import ChartRow, PageElements, PageTable, Paragraph, draw_chart
from firm_xr.report._formatting import date_labels, decimals_for, number, percent, quoted
from firm_xr.report._report_data import ReportData
from firm_xr.report._service_description import with_labels
from firm_xr.service import table_coords

_MOST_WORST_ROWS = 10
_MOST_SYSTEMS_DRAWN = 6


def category_section(report: ReportData) -> PageElements:
    """Show the contingency tables, the scoring matrix, and POD, FAR and frequency bias."""

    def with_category_names(table: xr.DataArray) -> xr.DataArray:
        return table.assign_coords(table_coords(with_labels(report.service)))

    def draw(name: str, ax: Any) -> None:
        plot.contingency(with_category_names(report.tables.sel(system=name)), ax).set_title("")

    noun = "Cases" if report.tables.dtype.kind == "i" else "Weighted cases"
    yield Paragraph(
        "All leads together. Misses are pink and towards the upper right; false alarms are green "
        "and towards the lower left."
    )
    charts = [
        draw_chart(f"{noun} for {quoted(name)}.", partial(draw, name), height=2.5)
        for name in report.systems[:_MOST_SYSTEMS_DRAWN]
    ]
    if not report.service._discounts and not report.service._varies:
        charts.append(
            draw_chart(
                "What each case costs.",
                partial(plot.scoring_matrix, with_category_names(report.service.matrix)),
                height=2.5,
            )
        )
    yield ChartRow(charts)
    yield _measures_table(report)


def _measures_table(report: ReportData) -> PageTable:
    all_measures = tables.measures(report.tables)
    rows = []
    for threshold in all_measures.threshold.values:
        for name in report.systems:
            measures = all_measures.sel(threshold=threshold, system=name)
            label = (f"{threshold:g}", f"{percent(measures.base_rate)} of cases")
            bias = number(measures.frequency_bias, 2)
            rows.append([label, name, percent(measures.pod), percent(measures.far), bias])
    headings = [
        coordinate_axis_label(all_measures.threshold),
        "System",
        ("Events warned", "POD"),
        ("Warn\xadings false", "FAR"),
        "Warn\xadings per event",
    ]
    caption = "Familiar measures. Use them to describe systems, and the score to rank them."
    return PageTable(caption, headings, rows, label_columns=2)


def place_section(report: ReportData) -> PageElements:
    """Map the scores, if the job kept sums by place, and list the worst stations or districts."""
    dims = report.dim_names["places"]
    if not report.dim_names["has_maps"] or np.prod([report.results.sizes[dim] for dim in dims]) < 2:
        return
    summary = report.summary(dims)
    if can_map(summary.score):
        yield _maps(report, summary.score)
    else:
        yield Paragraph("The places have no coordinates, so there is no map.")
    if len(dims) == 1:
        yield _worst_table(report, summary, dims[0], summary[dims[0]].values.tolist(), "places")


def _maps(report: ReportData, score: xr.DataArray) -> ChartRow:
    """Map each system's score on one colour scale, and its difference from the baseline."""
    systems = report.systems[:_MOST_SYSTEMS_DRAWN]
    top = float(np.nan_to_num(score.quantile(0.99))) or None
    results, note = report.results, ""
    if shown := results.sizes.get("report"):
        used = int(results.report_count[0])
        note = (
            f" The marks are {f'{shown:,} of ' if shown < used else ''}the {used:,} storm reports."
        )

    def draw_score(name: str, ax: Any) -> None:
        plot.score_map(score.sel(system=name), ax, top=top, outlines=report.outlines)
        if len(entries := plot.draw_reports(ax, score, results)) > 1:
            ax.legend(
                handles=entries, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False
            )

    charts = [
        draw_chart(f"{quoted(name)}, all leads.{note}", partial(draw_score, name), height=3.8)
        for name in systems
    ]
    if report.baseline not in report.systems:
        return ChartRow(charts)
    baseline_score = score.sel(system=report.baseline, drop=True)
    for name in systems:
        if name != report.baseline:
            difference = (score.sel(system=name) - baseline_score).assign_attrs(score.attrs)
            caption = (
                f"{quoted(name)} minus {quoted(report.baseline)}: blue where it is better. One "
                "place's difference is often noise."
            )
            draw = partial(plot.difference_map, difference, outlines=report.outlines)
            charts.append(draw_chart(caption, draw, height=3.8))
    return ChartRow(charts)


def date_section(report: ReportData) -> PageElements:
    """Draw the score through time, and list the worst dates."""
    summary = report.summary("valid_time")
    if summary.sizes["valid_time"] > 1:
        window = max(1, summary.sizes["valid_time"] // 50)
        series = (
            summary if is_time(summary.valid_time.variable) else summary.rename(valid_time="time")
        )
        draw = partial(plot.score_through_time, series, window=window)
        yield ChartRow([draw_chart("All leads together.", draw, width=4.8)])
    labels = date_labels(summary.valid_time)
    yield _worst_table(
        report, summary, "valid_time", labels, "times" if ":" in labels[0] else "dates"
    )


def _worst_table(
    report: ReportData, summary: xr.Dataset, dim: str, labels: list[Any], noun: str
) -> PageTable | Paragraph:
    """List the places or dates along `dim` with the highest score, averaged over the systems."""
    mean = summary.score.mean("system").fillna(0).values
    worst = [n for n in np.argsort(-mean, kind="stable")[:_MOST_WORST_ROWS] if mean[n] > 0]
    if not worst:
        return Paragraph(f"No system made an error on any of the {noun}.")
    score = summary.score.transpose(dim, "system").values
    digits = decimals_for(mean)
    rows = [
        [
            labels[n],
            *(number(value, digits) for value in score[n]),
            number(summary["count"][0, n]),
        ]
        for n in worst
    ]
    return PageTable(
        f"The worst {noun}, by score{report.in_units}",
        [noun[:-1].capitalize(), *report.systems, "Cases"],
        rows,
    )
