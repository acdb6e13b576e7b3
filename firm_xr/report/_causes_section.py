"""The section on why a score is what it is: its decomposition, reliability and Murphy diagrams.

It needs the job's *ladders*: the penalties that each system would have had at about 100 other
*cuts* (the value, chance or category at which it starts to warn). Without them it is left out.
"""

from __future__ import annotations

from functools import partial

import xarray as xr
from matplotlib.axes import Axes

from firm_xr import archive, plot
from firm_xr.archive import LadderSums
from firm_xr.plot import draw_causes, draw_reliability
from firm_xr.report._elements import Chart, ChartRow, PageElements, PageTable, Paragraph, draw_chart
from firm_xr.report._formatting import decimals_for, number
from firm_xr.report._report_data import ReportData
from firm_xr.report._service_description import level_names, with_labels
from firm_xr.runner import STRETCH
from firm_xr.scoring import Sums

_PARTS = ["score", "miscalibration", "discrimination", "uncertainty"]
# A frequency from fewer cases is mostly noise.
_FEWEST_CASES = 10


def causes_section(report: ReportData) -> PageElements:
    if (ladders := report.ladders) is None:
        return
    diagnosis = archive.diagnose(report.results, preserve_dims=report.lead_dims)
    totals = report.with_units(report.scale * diagnosis[_PARTS].sum("threshold", skipna=False))
    yield Paragraph(
        "The score has three parts. Uncertainty is the score with no forecast, from the better of "
        "never and always warning. Discrimination is what the forecast saves by telling events "
        "from quiet cases. Miscalibration is what it loses again by warning too readily or too "
        "rarely. A cut is the forecast value or chance beyond which a warning is issued. The best "
        "cuts are chosen with hindsight, from about 100, so they overstate what is avoidable."
    )
    by_lead = totals if report.lead_labels else totals.expand_dims(lead=["all"], axis=1)
    caption = "How much of the score other cuts would have avoided."
    charts = [draw_chart(caption, partial(draw_causes, by_lead))]
    sums = ladders.sums.sum_over(STRETCH, "lead")
    # Systems share a chart if they all forecast a "value", a "chance" or a "category".
    for ranked_by in dict.fromkeys(sums["ranked_by"].values.tolist()):
        alike = Sums(sums.arrays.isel(system=(sums["ranked_by"] == ranked_by).values))
        charts.append(_reliability_chart(report, ladders, alike, ranked_by))
        if murphy_chart := _murphy_chart(report, ladders, alike, ranked_by):
            charts.append(murphy_chart)
    yield ChartRow(charts)
    yield _decomposition_table(report, totals)


def _decomposition_table(report: ReportData, totals: xr.Dataset) -> PageTable:
    """Tabulate each system's score and its three parts, averaged over the leads."""
    caption = f"Score = miscalibration − discrimination + uncertainty,{report.in_units}"
    means = totals
    if report.lead_labels:
        weight = report.results.time_weight
        lead_share = (weight.sum("valid_time") / weight.sum()).variable
        means = totals.map(lambda part: (part * lead_share).sum("lead"))
        caption += ", with cuts for each lead"
    digits = decimals_for(means.uncertainty.values) + 1
    rows = []
    for name in report.ranking:
        rows.append([name, *(number(means[part].sel(system=name), digits) for part in _PARTS)])
    # The soft hyphens let a narrow page break the long words.
    headings = ["System", "Score", "Miscali\xadbration", "Discrim\xadination", "Uncer\xadtainty"]
    return PageTable(caption, headings, rows)


def _reliability_chart(
    report: ReportData, ladders: LadderSums, sums: Sums, ranked_by: str
) -> Chart:
    """Draw how often the event at the mildest threshold followed each forecast."""
    service = report.service
    is_shift = bool(sums["cut_is_shift"].any())
    bins = ladders.study.reliability(sums).isel(threshold=0)
    bins = bins.where(bins.weight >= _FEWEST_CASES * sums["weight"] / sums["count"])
    alpha = service._alphas[0]
    break_even = None
    if isinstance(alpha, float) and not (service._discounts or service._likelihood):
        break_even = 1 - alpha
    label = f"Forecast {ranked_by}"
    if is_shift:
        label += " minus its cut"
    if ranked_by == "value":
        label += _units_suffix(report)

    def draw(ax: Axes) -> None:
        draw_reliability(bins, break_even, ranked_by == "chance" and not is_shift, ax)
        ax.set_xlabel(label)
        if ranked_by == "category":
            categories = range(len(service.thresholds) + 1)
            ax.set_xticks(categories, with_labels(service).labels, parse_math=False)

    level = level_names(service)[0]
    return draw_chart(
        f"Reliability: how often the observation reached {level}, for each forecast.", draw
    )


def _murphy_chart(
    report: ReportData, ladders: LadderSums, sums: Sums, ranked_by: str
) -> Chart | None:
    """Draw the Murphy diagram for the mildest threshold, where its scores are not negligible."""
    scores = report.scale * ladders.study.murphy(sums).isel(threshold=0)
    is_shown = (scores > 0.02 * scores.max()).any("system").values
    if not is_shown.any():
        return None
    curves = xr.DataArray(
        scores.transpose("system", ...).values[:, is_shown],
        {"system": scores.system.values, "threshold": sums["cut"].values[0, 0, is_shown]},
        attrs={"units": report.explicit_axis_units},
    )
    if ranked_by == "value":
        label = f"Threshold{_units_suffix(report)}"
        scope = "at any other threshold"
    else:
        label = "Chance at which a user acts"
        scope = f"for users who act at other chances of {level_names(report.service)[0]}"

    def draw(ax: Axes) -> None:
        plot.murphy(curves.to_dataset(name="score"), ax)
        ax.set_xlabel(label)

    return draw_chart(f"Murphy diagram: the score {scope}.", draw)


def _units_suffix(report: ReportData) -> str:
    return f" ({report.service.units})" if report.service.units else ""
