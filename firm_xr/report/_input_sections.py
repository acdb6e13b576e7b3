"""The sections on what was scored: how many cases were left out, and from which files and how.

They come last on the page, and are there even if no case could be scored.
"""

from __future__ import annotations

import json
from pathlib import PurePath

import numpy as np

from firm_xr._errors import printable
from firm_xr.report._elements import PageElements, PageTable, Paragraph
from firm_xr.report._formatting import number, percent
from firm_xr.report._report_data import ReportData
from firm_xr.service import in_words

_METHODS = {
    "dm": "the Diebold–Mariano test with the Harvey–Leybourne–Newbold correction",
    "guarded": "the guarded method, which widens them where a few dates decide the result",
    "relative": "the relative method, which bounds the ratio of two scores",
    "t": "Student's t, which assumes that dates are independent",
    "elr": "empirical likelihood, which assumes that dates are independent",
    "bootstrap": "a circular block bootstrap",
}


def coverage_section(report: ReportData) -> PageElements:
    """Count the cases that were scored and left out, and repeat the job's cautions."""
    results = report.results
    counts = {"Scored": int(results.time_count.sum())}
    for reason, count in zip(results.reason.values, results.dropped.values, strict=True):
        if count:
            counts[f"Left out: {reason}"] = int(count)
    total = sum(counts.values()) or np.nan
    rows = [[reason, number(count), percent(count / total)] for reason, count in counts.items()]
    yield Paragraph(
        "A case is one place, time and lead. Every system is scored on the same cases. A case "
        "that is left out for several reasons is counted under just one."
    )
    yield PageTable("Cases", ["", "Cases", "Share"], rows)
    for warning in report.warnings:
        yield Paragraph(f"Caution: {warning}", is_caution=True)


def _inputs_table(report: ReportData) -> PageTable:
    """List the variable and the files that each system and the observations were read from."""
    results = report.results
    kinds = dict(zip(report.systems, results.kind.values, strict=True))
    sources = results.input_source.values
    rows = []
    for name in (*report.systems, "observations"):
        # Persistence has no files: it is made from the observations.
        is_its_file = sources == (name if name in sources else "observations")
        files = [PurePath(path).name for path in results.input_path.values[is_its_file]]
        first_and_last = " … ".join(dict.fromkeys(files[:1] + files[-1:]))
        variable = results.input_variable.values[is_its_file][0]
        variable = variable.replace("__xarray_dataarray_variable__", "")
        description = ", ".join(filter(None, [variable, kinds.get(name)]))
        rows.append([(name, description), first_and_last, number(len(files))])
    return PageTable("Inputs", ["Source", "First and last file", "Files"], rows, label_columns=2)


def provenance_section(report: ReportData) -> PageElements:
    """Name the inputs, what was done to them before scoring, and the method of the intervals."""
    results = report.results
    yield _inputs_table(report)
    for name, reading in json.loads(results.attrs.get("readings", "{}")).items():
        yield Paragraph(f"Read {printable(name)} from {report.strip_local_paths(reading)}")
    for name, steps in json.loads(results.attrs.get("transforms", "{}")).items():
        yield Paragraph(
            f"Before scoring, {printable(name)}: {report.strip_local_paths('; then '.join(steps))}."
        )
    method = _METHODS[report.test_options["method"]]
    if report.test_options["method"] == "dm":
        horizon = report.test_options["horizon"]
        lags = f"a horizon of {horizon} dates" if horizon else "the length of the lead"
        method += f", allowing for correlation over {lags}"
    yield Paragraph(
        f"Scored by {report.source} at {results.date_created}, with {in_words(report.service)}. "
        f"Intervals come from {method}. The cases of each date are pooled first, since errors at "
        "nearby places go together. The scorecard and the advice make many tests, and allow for "
        "that by Benjamini and Hochberg's rule. The intervals in the tables do not."
    )
