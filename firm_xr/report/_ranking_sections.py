"""The sections on which system is ahead: the scorecard, and scores overall, by lead and by group.

Each takes the `ReportData` and yields elements for `_page`.
"""

from __future__ import annotations

import json
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr

from firm_xr import archive, plot
from firm_xr.plot import displayed_coordinate, label_with_units
from firm_xr.report._elements import (
    ChartRow,
    PageElements,
    PageTable,
    Paragraph,
    TileGrid,
    draw_chart,
)
from firm_xr.report._formatting import (
    capitalised,
    coordinate_labels,
    decimals_for,
    number,
    percent,
    quoted,
    signed,
)
from firm_xr.report._report_data import ReportData
from firm_xr.report._service_description import describe_service

_MOST_TABLE_ROWS = 120
_MOST_SCORECARD_ROWS = 40
_MOST_SCORECARD_COLUMNS = 7
_MOST_GROUPS_DRAWN = 24


def scorecard_section(report: ReportData) -> PageElements:
    """Show each system against the baseline, in a table of regions by leads."""
    rows = report.scorecard(report.baseline).rows
    by_lead = ", by how far ahead the forecast was made" if report.lead_labels else ""
    yield Paragraph(
        f"The change in score against {quoted(report.baseline)}{by_lead}. Below 0 is better. A "
        "coloured tile is a real difference, after allowing for the number of tiles. A grey one "
        "could be noise."
    )
    leads = [capitalised(label) for label in report.lead_labels] or ["Overall"]
    left_out = 0
    for system in report.systems:
        by_region = [
            ("All places" if region is None else region, tiles)
            for (name, region), tiles in rows.items()
            if name == system
        ]
        if not by_region:  # it is the baseline
            continue
        left_out += len(by_region[_MOST_SCORECARD_ROWS:])
        regions, tiles = zip(*by_region[:_MOST_SCORECARD_ROWS], strict=True)
        caption = f"{quoted(system)} against {quoted(report.baseline)}"
        if len(leads) > max(_MOST_SCORECARD_COLUMNS, len(regions)):  # many leads go down the page
            by_time = zip(leads, zip(*tiles, strict=True), strict=True)
            yield TileGrid(caption, regions, list(by_time))
        else:
            yield TileGrid(caption, leads, list(zip(regions, tiles, strict=True)))
    if left_out:
        yield Paragraph(f"{left_out:,} more rows are left out. `firm-xr compare` prints them.")


def overall_section(report: ReportData) -> PageElements:
    """Describe the service, and list each system's score over all cases."""
    yield Paragraph(" ".join(describe_service(report.service)))
    yield Paragraph(f"The rule that scores best: {report.service.directive}")
    if json.loads(report.results.attrs.get("job", "{}")).get("weights") == "density":
        yield Paragraph(
            "A case counts for less where many nearby stations have a reading at its time."
        )
    summary = report.overall.sum("threshold", skipna=False)
    digits = decimals_for(summary.score.values) + 1
    rows = []
    for name in report.ranking:
        scores = summary.sel(system=name)
        parts = [scores.score, scores.miss_penalty, scores.false_alarm_penalty]
        rows.append([name, *(number(part, digits) for part in parts), percent(scores.skill)])
    yield PageTable(
        f"Scores{report.in_units}, best first",
        ["System", "Score", "From misses", "From false alarms", "Skill"],
        rows,
    )
    yield Paragraph(
        "Skill is the share of the penalty for never warning that a system avoids: 100% is "
        "perfect, and below 0 is worse than never warning."
    )


def lead_section(report: ReportData) -> PageElements:
    """Show the scores and their differences at each lead, if there are several."""
    if not report.lead_labels:
        return
    summary = report.summary("lead")
    differences = report.compare(report.baseline, ["lead"]).differences
    scores_chart = draw_chart(
        "The score, and the part of it that comes from misses.",
        partial(plot.score_by_lead, summary),
    )
    differences_chart = draw_chart(
        "Where a line crosses 0, the difference could be noise.",
        partial(plot.differences, differences),
    )
    yield ChartRow([scores_chart, differences_chart])
    heading = label_with_units("Lead", displayed_coordinate(summary.lead).units)
    yield from _comparison_table(report, ["lead"], [heading])


def group_section(report: ReportData) -> PageElements:
    """Compare the systems in the job's regions, and then in each of its other groupings."""
    regions = report.dim_names["regions"]
    groupings = [regions] if regions else []
    groupings += [[name] for name in report.dim_names["by"] if name not in regions]
    for dims in groupings:
        summary = report.summary(dims)
        if len(dims) == 1:
            yield _group_charts(report, summary, dims)
        headings = [str(dim).capitalize() for dim in summary.score.dims[1:]]
        yield from _comparison_table(report, dims, headings)


def _group_charts(report: ReportData, summary: xr.Dataset, dims: list[str]) -> ChartRow:
    """Draw each group's share of the score and, unless there are many, its differences."""
    tables = archive.contingency(report.results, preserve_dims=dims)
    weight = tables[0].sum(report.tables.dims[1:])
    case_share = weight.drop_vars("system") / report.tables[0].sum().item()
    total = report.overall.score.where(report.overall.score > 0)
    shares = xr.Dataset({"share": summary.score * case_share / total, "case_share": case_share})
    height = 3.3 + 0.1 * min(weight.size, _MOST_GROUPS_DRAWN)
    caption = "Each group's share of the score. One with more events weighs more."
    charts = [draw_chart(caption, partial(plot.contributions, shares), height)]
    if weight.size <= _MOST_GROUPS_DRAWN:
        differences = report.compare(report.baseline, dims).differences
        charts.append(
            draw_chart("All leads together.", partial(plot.differences, differences), height)
        )
    return ChartRow(charts)


def _comparison_table(report: ReportData, dims: list[str], headings: list[str]) -> PageElements:
    """Tabulate the differences from the baseline along `dims`, and add the test's cautions."""
    differences, cautions = report.compare(report.baseline, dims)
    others = [name for name in report.systems if name != report.baseline]
    has_system_column = len(others) > 1
    if has_system_column:
        headings = [*headings, "System"]
    # One row more than is shown tells whether any are left out.
    rows = list(
        islice(_comparison_rows(report, differences, has_system_column), _MOST_TABLE_ROWS + 1)
    )
    subject = "Each system" if has_system_column else quoted(others[0])
    caption = f"{subject} minus the baseline, {quoted(report.baseline)},{report.in_units}"
    if len(rows) > _MOST_TABLE_ROWS:
        caption += f" (the first {_MOST_TABLE_ROWS} rows)"
    interval = f"{100 * report.test_options['confidence']:g}% interval"
    all_headings = [*headings, "Score", "Baseline", ("Difference", interval)]
    yield PageTable(caption, all_headings, rows[:_MOST_TABLE_ROWS], label_columns=len(headings))
    for caution in cautions:
        yield Paragraph(f"Caution: {caution}", is_caution=True)


def _comparison_rows(
    report: ReportData, differences: xr.Dataset, has_system_column: bool
) -> Iterator[list[Any]]:
    """Yield a row for each lead or group, and each system but the baseline."""
    digits = decimals_for(differences.score.values.ravel()) + 1
    labels_by_dim = [coordinate_labels(differences[dim]) for dim in differences.score.dims[1:]]
    columns = [differences[name].values for name in ("score", "difference", "lower", "upper")]
    for index in np.ndindex(*differences.score.shape[1:]):
        for n, system in enumerate(report.systems):
            if system == report.baseline:
                continue
            score, difference, lower, upper = (column[n, *index] for column in columns)
            labels = [dim_labels[i] for dim_labels, i in zip(labels_by_dim, index, strict=True)]
            if has_system_column:
                labels.append(system)
            scores = [number(score, digits), number(score - difference, digits)]
            interval = f"{signed(lower, digits)} to {signed(upper, digits)}"
            yield [*labels, *scores, (signed(difference, digits), interval)]
