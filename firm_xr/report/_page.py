"""Write the report: gather its data, make its sections in order, and fill in page.html.

`write_report` takes a results file or Dataset. The command line calls it too.
"""

from __future__ import annotations

import html
import json
import os
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import jinja2
import xarray as xr

from firm_xr._errors import InputError
from firm_xr._files import atomically
from firm_xr.archive import POLYGONS, Results, as_results, split_reference
from firm_xr.plot import Outlines
from firm_xr.report._causes_section import causes_section
from firm_xr.report._elements import PageElements, PageSection
from firm_xr.report._error_sections import category_section, date_section, place_section
from firm_xr.report._input_sections import coverage_section, provenance_section
from firm_xr.report._next_steps import next_steps_section
from firm_xr.report._notice_section import notice_section
from firm_xr.report._ranking_sections import (
    group_section,
    lead_section,
    overall_section,
    scorecard_section,
)
from firm_xr.report._report_data import ReportData
from firm_xr.report._verdict import Verdict, verdict_on
from firm_xr.report._worst_section import worst_section

# Near the start of every report, and so the sign of a file that may be replaced.
_MARK = b'<meta name="generator" content="firm-xr'


def write_report(
    results: Results,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    baseline: str | None = None,
    method: str = "relative",
    horizon: int | None = None,
    confidence: float = 0.95,
    block_length: int | None = None,
    seed: int | None = 0,
    outlines: Outlines = None,
) -> None:
    """Write the report on a results file or Dataset. The page needs no network and no scripts.

    The options from `baseline` to `seed` are those of `firm_xr.archive.compare`. `outlines` is a
    file of polygons for the maps, by default any that the job used. Only an earlier report is
    replaced.
    """
    target = Path(os.path.realpath(path))
    if target.exists() and not _is_report(target):
        raise InputError(
            f"{path} exists and is not a firm-xr report, so it is not replaced. Choose another "
            "output."
        )
    test_options = {
        "method": method,
        "horizon": horizon,
        "confidence": confidence,
        "block_length": block_length,
        "seed": seed,
    }
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("firm_xr.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["with_code"] = _with_code
    results = as_results(results)
    report = ReportData(results, baseline, test_options, outlines or _polygons_of_job(results))
    verdict = verdict_on(report)
    page = templates.get_template("page.html").render(
        title=title or "Forecast verification report",
        report=report,
        verdict=verdict,
        sections=_sections(report, verdict),
    )
    target.parent.mkdir(parents=True, exist_ok=True)
    with atomically(target) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")


def terminal_verdict(results: xr.Dataset) -> str:
    """Return the headline that the report on these results would have."""
    report = ReportData(results, None, {"method": "relative", "confidence": 0.95}, None)
    return verdict_on(report, describes_leads=False).headline


def _with_code(text: str) -> str:
    """Escape a text for HTML, and set what it has between backticks as code."""
    return re.sub("`([^`]+)`", r"<code>\1</code>", html.escape(text))


def _sections(report: ReportData, verdict: Verdict) -> list[PageSection]:
    """Make the sections in the order of the page, and leave out those with nothing to show."""
    makers: dict[str, Callable[[ReportData], PageElements]] = {}
    if report.results.time_count.any():
        makers = {
            "Scorecard": scorecard_section,
            "What to do next": partial(next_steps_section, verdict=verdict),
            "The worst cases": worst_section,
            "How it is scored": overall_section,
            "By lead time": lead_section,
            "Why the score is what it is": causes_section,
            "Forecast against observed": category_section,
            "Notice achieved": notice_section,
            "By region and season": group_section,
            "By place": place_section,
            "Through time": date_section,
        }
    makers |= {"Data coverage": coverage_section, "Provenance": provenance_section}
    sections = [PageSection(heading, list(make(report))) for heading, make in makers.items()]
    return [section for section in sections if section.elements]


def _polygons_of_job(results: xr.Dataset) -> Path | None:
    """Return the first file of polygons that the job named and that still exists."""
    job = json.loads(results.attrs.get("job", "{}"))
    references = [*job.get("by", ()), (job.get("upscale") or {}).get("by")]
    references += [forecast.get("areas") for forecast in job.get("forecasts", ())]
    for reference in filter(None, references):
        path = split_reference(reference, Path(job["folder"]))[0]
        if path.suffix.lower() in POLYGONS and path.is_file():
            return path
    return None


def _is_report(path: Path) -> bool:
    """Return whether `path` is an earlier report, or an empty file."""
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        start = stream.read(400)
    return not start or _MARK in start
