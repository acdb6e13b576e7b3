"""The sections on what was scored."""

from __future__ import annotations

import json
from pathlib import PurePath

import numpy as np

from firm_xr._errors import printable
from firm_xr.report._blocks import Blocks, Table, Text
from firm_xr.report._facts import Facts
from firm_xr.report._formatting import number, percent

_METHODS = {
    "dm": "the Diebold–Mariano test with the Harvey–Leybourne–Newbold correction",
    "guarded": "the guarded method, which widens them where a few dates decide the result",
    "t": "Student's t, which assumes that dates are independent",
    "elr": "empirical likelihood, which assumes that dates are independent",
    "bootstrap": "a circular block bootstrap",
}


def coverage(facts: Facts) -> Blocks:
    results = facts.results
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
    for warning in facts.warnings:
        yield Text(f"Caution: {warning}", is_caution=True)


def provenance(facts: Facts) -> Blocks:
    results, rows = facts.results, []
    kinds = dict(zip(facts.systems, results.kind.values, strict=True))
    for name in (*facts.systems, "observations"):
        sources = results.input_source.values
        own = sources == (name if name in sources else "observations")  # as for persistence
        files = [PurePath(path).name for path in results.input_path.values[own]]
        span = " … ".join(dict.fromkeys(files[:1] + files[-1:]))
        variable = results.input_variable.values[own][0].replace(
            "__xarray_dataarray_variable__", ""
        )
        rows.append(
            [(name, ", ".join(filter(None, [variable, kinds.get(name)]))), span, number(len(files))]
        )
    yield Table("Inputs", ["Source", "First and last file", "Files"], rows, 2)
    for name, steps in json.loads(results.attrs.get("transforms", "{}")).items():
        yield Text(
            f"Before scoring, {printable(name)}: {facts.for_mailing('; then '.join(steps))}."
        )
    horizon = facts.test["horizon"]
    lags = f"a horizon of {horizon} dates" if horizon else "the length of the lead"
    method = _METHODS[facts.test["method"]]
    method += f", allowing for correlation over {lags}" * (facts.test["method"] == "dm")
    yield Text(
        f"Scored by {facts.source} at {results.date_created} under {results.service}. "
        f"Intervals come from {method}. Each date's cases make one value. The scorecard and the "
        "advice allow for their many tests by Benjamini and Hochberg's rule, and the intervals in "
        "the tables do not."
    )
