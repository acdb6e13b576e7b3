"""Each command: call the library, and print."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import Any

import xarray as xr

from firm_xr import archive
from firm_xr.archive._ancillaries import is_time_group
from firm_xr.archive._inspect import inspect_source
from firm_xr.archive._job import Job, read_job
from firm_xr.archive._open import source_of
from firm_xr.archive._run import run_job
from firm_xr.archive._summaries import names_in
from firm_xr.cli._output import columns_of, print_rows, tell
from firm_xr.cli._parser import SHARED_OPTIONS, SOURCE_OPTIONS
from firm_xr.cli._settings import given, job_of

_PARTS = ["score", "miss_penalty", "false_alarm_penalty"]


def score(arguments: Namespace) -> None:
    _score(job_of(arguments), arguments.format)


def _score(job: Job, form: str) -> xr.Dataset:
    results = run_job(job, progress=True)
    summary = archive.summarize(results, preserve_dims=_kept(results, job.preserve))
    summary = summary.sum("threshold", skipna=False, keep_attrs=True)
    _print(summary, summary.score.dims, [*_PARTS, "count"], form, f"{results.service}: lower is better")
    tell_account(int(results.time_count.sum()), dict(zip(results.reason.values, results.dropped.values, strict=True)))
    if job.output is not None:
        reused = f", reusing {results.blocks_reused:,} of {results.blocks:,} blocks" * bool(results.blocks_reused)
        tell(f"Wrote {_shown(job.output)}{reused}.")
    return results


def _kept(results: xr.Dataset, preserve: Any) -> list[str] | None:
    """The job's groupings stay apart whatever is preserved."""
    return None if preserve is None else list(dict.fromkeys([*preserve, *names_in(results)["by"]]))


def tell_account(scored: int, dropped: dict[str, int]) -> None:
    tell(f"Scored {scored:,} cases, and dropped {sum(dropped.values()):,}{':' if any(dropped.values()) else '.'}")
    for reason, count in dropped.items():
        if count:
            tell(f"  {count:,} {reason}")


def inspect(arguments: Namespace) -> None:
    options = given(arguments, SOURCE_OPTIONS | SHARED_OPTIONS)
    findings = inspect_source(source_of(arguments.paths, options.pop("variable", None), options))
    print_rows(dict(zip(("item", "found", "because"), zip(*findings, strict=True), strict=True)), arguments.format)


def _test_options(arguments: Namespace) -> dict[str, Any]:
    return given(arguments, ("baseline", "method", "horizon", "confidence", "seed", "block_length"))


def compare(arguments: Namespace) -> None:
    result = archive.compare(
        arguments.results,
        preserve_dims=arguments.preserve,
        by=arguments.by,
        alternative=arguments.alternative,
        fdr=arguments.fdr,
        **_test_options(arguments),
    )
    title = (
        f"Score minus that of {result.baseline}, with {100 * result.confidence:g}% intervals "
        f"({result.method}): negative is better"
    )
    _print(result, result.score.dims, list(map(str, result)), arguments.format, title)


def demo(arguments: Namespace) -> None:
    from firm_xr.archive._demo import write_demo

    folder = Path(arguments.folder)
    tell(f"Scoring a synthetic rainfall archive in {folder}. The first run also compiles the kernels.")
    job = write_demo(folder)
    print("Synthetic data: two imaginary systems at 110 invented stations, over 731 days.")
    _score(read_job(job), "table")
    tell(f"To score your own files, edit a copy of {job} and run `firm-xr score` on it.")


def _print(result: xr.Dataset, dims: Any, names: list[str], form: str, title: str) -> None:
    units = {str(name): result[name].attrs.get("units") for name in (*dims, *names)}
    print_rows(columns_of(result, dims, names), form, title, units)


def _shown(path: str | Path) -> Path:
    return Path(path).relative_to(Path.cwd()) if Path(path).is_relative_to(Path.cwd()) else Path(path)
