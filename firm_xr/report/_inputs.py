"""The sections on what was scored."""

from __future__ import annotations

import json
from pathlib import PurePath

import numpy as np

from firm_xr._errors import printable
from firm_xr.report._blocks import Blocks, Table, Text, number, percent
from firm_xr.report._findings import Findings

_METHODS = {
    "dm": "the Diebold–Mariano test with the Harvey–Leybourne–Newbold correction",
    "guarded": "the guarded method, which widens them where a few dates decide the result",
    "t": "Student's t, which assumes that dates are independent",
    "elr": "empirical likelihood, which assumes that dates are independent",
    "bootstrap": "a circular block bootstrap",
}


def coverage(findings: Findings) -> Blocks:
    results = findings.results
    counts = {"Scored": int(results.time_count.sum())}
    counts |= {
        f"Left out: {r}": int(n)
        for r, n in zip(results.reason.values, results.dropped.values, strict=True)
        if n
    }
    total = sum(counts.values()) or np.nan
    rows = [[reason, number(count), percent(count / total)] for reason, count in counts.items()]
    yield Text("Every system is scored on the same cases. One that is left out counts once.")
    yield Table("Cases", ["", "Cases", "Share"], rows)
    for warning in findings.warnings:
        yield Text(f"Warning: {printable(warning)}", is_caution=True)


def provenance(findings: Findings) -> Blocks:
    results, rows = findings.results, []
    kinds = dict(zip(findings.systems, results.kind.values, strict=True))
    for name in (*findings.systems, "observations"):
        sources = results.input_source.values
        own = sources == (name if name in sources else "observations")  # as for persistence
        files = [PurePath(path).name for path in results.input_path.values[own]]
        span = " … ".join(dict.fromkeys(files[:1] + files[-1:]))
        rows.append(
            [
                name,
                kinds.get(name, ""),
                results.input_variable.values[own][0],
                span,
                number(len(files)),
            ]
        )
    yield Table("Inputs", ["Source", "Kind", "Variable", "First and last file", "Files"], rows, 4)
    for name, steps in json.loads(results.attrs.get("transforms", "{}")).items():
        yield Text(f"Before scoring, {printable(name)}: {printable('; then '.join(steps))}.")
    horizon = findings.test["horizon"]
    lags = f"a horizon of {horizon} dates" if horizon else "the length of the lead"
    method = _METHODS[findings.test["method"]]
    method += f", allowing for correlation over {lags}" * (findings.test["method"] == "dm")
    yield Text(
        f"Scored by {findings.source} at {results.date_created} under {results.service}. "
        f"Intervals come from {method}. Each date's cases make one value, and no allowance "
        "is made for testing many leads or groups."
    )
