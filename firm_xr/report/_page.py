"""Fill in the template, and write it."""

from __future__ import annotations

import os
from pathlib import Path

import jinja2

from firm_xr._errors import InputError
from firm_xr._files import atomically
from firm_xr.archive import Results, as_results
from firm_xr.report import _failures, _inputs, _notice, _rankings
from firm_xr.report._blocks import Section
from firm_xr.report._findings import Findings

_MARK = b'<meta name="generator" content="firm-xr'


def write_report(
    results: Results,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    baseline: str | None = None,
    method: str = "dm",
    horizon: int | None = None,
    confidence: float = 0.95,
    block_length: int | None = None,
    seed: int | None = 0,
) -> None:
    """Write the report on a results file or Dataset. The page needs no network and no scripts.

    The options after `title` are those of `firm_xr.archive.compare`. Only an earlier report is
    replaced.
    """
    target = Path(os.path.realpath(path))
    if target.exists() and not _is_report(target):
        raise InputError(
            f"{path} exists and is not a firm-xr report, so it is not replaced. Choose another "
            "output."
        )
    test = {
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
    findings = Findings(as_results(results), baseline, test)
    page = templates.get_template("page.html").render(
        title=title or "Forecast verification report", report=findings, sections=_sections(findings)
    )
    target.parent.mkdir(parents=True, exist_ok=True)
    with atomically(target) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")


def _sections(findings: Findings) -> list[Section]:
    scored = {
        "Overall": _rankings.overall,
        "By lead time": _rankings.leads,
        "Forecast against observed": _failures.categories,
        "Notice achieved": _notice.notice,
        "By region and season": _rankings.groups,
        "By place": _failures.places,
        "Through time": _failures.dates,
    }
    parts = scored if findings.results.time_count.any() else {}
    parts |= {"Data coverage": _inputs.coverage, "Provenance": _inputs.provenance}
    return [
        Section(head, blocks) for head, part in parts.items() if (blocks := list(part(findings)))
    ]


def _is_report(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        start = stream.read(400)
    return not start or _MARK in start
