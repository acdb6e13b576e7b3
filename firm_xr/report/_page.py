"""Fill in the template, and write it."""

from __future__ import annotations

import json
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

import jinja2
import xarray as xr

from firm_xr._errors import InputError
from firm_xr._files import atomically
from firm_xr.archive import POLYGONS, Results, as_results, split_reference
from firm_xr.plot import Outlines
from firm_xr.report import _failures, _inputs, _notice, _rankings
from firm_xr.report._advice import advice
from firm_xr.report._blocks import Blocks, Section
from firm_xr.report._causes import reasons
from firm_xr.report._facts import Facts
from firm_xr.report._scorecard import scorecard
from firm_xr.report._verdict import Verdict, verdict_on

_MARK = b'<meta name="generator" content="firm-xr'


def write_report(
    results: Results,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    baseline: str | None = None,
    method: str = "guarded",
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
    results = as_results(results)
    facts = Facts(results, baseline, test, outlines or _polygons_of_job(results))
    verdict = verdict_on(facts)
    page = templates.get_template("page.html").render(
        title=title or "Forecast verification report",
        report=facts,
        verdict=verdict,
        sections=_sections(facts, verdict),
    )
    target.parent.mkdir(parents=True, exist_ok=True)
    with atomically(target) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")


def _sections(facts: Facts, verdict: Verdict) -> list[Section]:
    scored: dict[str, Callable[[Facts], Blocks]] = {
        "Scorecard": scorecard,
        "What to do next": partial(advice, verdict=verdict),
        "How it is scored": _rankings.overall,
        "By lead time": _rankings.leads,
        "Why the score is what it is": reasons,
        "Forecast against observed": _failures.categories,
        "Notice achieved": _notice.notice,
        "By region and season": _rankings.groups,
        "By place": _failures.places,
        "Through time": _failures.dates,
    }
    parts = scored if facts.results.time_count.any() else {}
    parts |= {"Data coverage": _inputs.coverage, "Provenance": _inputs.provenance}
    return [Section(head, blocks) for head, part in parts.items() if (blocks := list(part(facts)))]


def _polygons_of_job(results: xr.Dataset) -> Path | None:
    job = json.loads(results.attrs.get("job", "{}"))
    named = [*job.get("by", ()), (job.get("upscale") or {}).get("by")]
    named += [own.get("areas") for own in job.get("forecasts", ())]
    paths = (split_reference(own, Path(job["folder"]))[0] for own in filter(None, named))
    return next(
        (path for path in paths if path.suffix.lower() in POLYGONS and path.is_file()), None
    )


def _is_report(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        start = stream.read(400)
    return not start or _MARK in start
