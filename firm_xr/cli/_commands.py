"""Each command: call the library, and print."""

from __future__ import annotations

import json
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from firm_xr import archive
from firm_xr._errors import InputError, printable
from firm_xr.archive import (
    Job,
    check_job,
    findings_of,
    names_in,
    notice_summary,
    read_job,
    read_service,
    run_job,
    scales_job,
    sweep_job,
)
from firm_xr.cli._options import SHARED_OPTIONS, SOURCE_OPTIONS
from firm_xr.cli._output import columns_of, print_rows, tell
from firm_xr.cli._settings import given, job_of, service_flags, source_flags
from firm_xr.cli._warning_flags import add_warning_options
from firm_xr.service import read_table, table_penalties
from firm_xr.sources import inspect_source, source_of

_PARTS = ["score", "miss_penalty", "false_alarm_penalty"]


def score(arguments: Namespace) -> None:
    job = job_of(arguments)
    if job.output is None:  # so only what is printed is needed
        job = replace(job, diagnose=False, maps=job.maps and bool(job.preserve))
    results = run_job(job, progress=True)
    _print_scores(job, results, _kept(results, job.preserve), arguments.format)


def _print_scores(job: Job, results: xr.Dataset, kept: list[str] | None, form: str) -> None:
    summary = archive.summarize(results, preserve_dims=kept)
    summary = summary.sum("threshold", skipna=False, keep_attrs=True)
    _print(
        summary, summary.score.dims, [*_PARTS, "count"], form, f"{results.service}: lower is better"
    )
    for name, steps in json.loads(results.attrs["transforms"]).items():
        tell(f"{name}: {'; then '.join(steps)}.")
    _tell_notice(results)
    tell_account(
        int(results.time_count.sum()),
        dict(zip(results.reason.values, results.dropped.values, strict=True)),
    )
    if job.output is not None:
        reused = f", reusing {results.blocks_reused:,} of {results.blocks:,} blocks" * bool(
            results.blocks_reused
        )
        tell(f"Wrote {_shown(job.output)}{reused}.")
    for finding in findings_of(results):
        tell(f"firm-xr: check: {finding}")


def check(arguments: Namespace) -> int:
    findings = check_job(job_of(arguments))
    if arguments.format == "table":
        nothing = "The check found nothing wrong in a sample of the input."
        print("\n\n".join(printable(f"{own.kind}: {own}") for own in findings) or nothing)
    else:
        names = "kind", "evidence", "advice"
        print_rows(
            {name: [getattr(own, name) for own in findings] for name in names}, arguments.format
        )
    return int(bool(findings))


def _tell_notice(results: xr.Dataset) -> None:
    if (summary := notice_summary(results)) is None:
        return
    for name in summary.notice_system.values:
        tell(f"Notice given by {name}:")
        for n, threshold in enumerate(summary.threshold.values):
            own = summary.sel(notice_system=name).isel(threshold=n)
            mean = f" by a mean of {own.mean_hours.item():.1f} h" * bool(own.ahead > 0)
            shares = (
                f": {own.ahead.item():.0%} warned ahead{mean}, {own.within_window.item():.0%} "
                f"within the window, {own.withdrawn.item():.0%} withdrawn and "
                f"{own.never_warned.item():.0%} never warned"
            )
            tell(f"  at {threshold:g}, {own.events.item():,} events{shares * bool(own.events)}.")


def _kept(results: xr.Dataset, preserve: Any) -> list[str] | None:
    """The job's groupings stay apart whatever is preserved."""
    return None if preserve is None else list(dict.fromkeys([*preserve, *names_in(results)["by"]]))


def tell_account(scored: int, dropped: dict[str, int]) -> None:
    tell(
        f"Scored {scored:,} cases, and dropped "
        f"{sum(dropped.values()):,}{':' if any(dropped.values()) else '.'}"
    )
    for reason, count in dropped.items():
        if count:
            tell(f"  {count:,} {reason}")


def inspect(arguments: Namespace) -> None:
    options = source_flags(arguments, SOURCE_OPTIONS | SHARED_OPTIONS)
    add_warning_options({"": options}, arguments, Path.cwd())
    findings = inspect_source(source_of(arguments.paths, options.pop("variable", None), options))
    print_rows(
        _by_column(("item", "found", "because"), findings),
        arguments.format,
    )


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


def diagnose(arguments: Namespace) -> None:
    found = archive.diagnose(arguments.results, preserve_dims=arguments.preserve)
    title = f"{found.service}: score = miscalibration - discrimination + uncertainty"
    _print(found, found.score.dims, list(map(str, found)), arguments.format, title)


def report(arguments: Namespace) -> None:
    from firm_xr.report import write_report

    output = arguments.output or Path(arguments.results).with_suffix(".html")
    write_report(
        arguments.results,
        output,
        title=arguments.title,
        outlines=arguments.outlines,
        **_test_options(arguments),
    )
    tell(f"Wrote {output}.")


def table(arguments: Namespace) -> None:
    from firm_xr import design, tables
    from firm_xr.readers import read_counts

    source = source_of(arguments.path, None, given(arguments, ("decimal", "encoding")))
    counts = read_counts(Path(arguments.path), source, arguments.rows)
    found = tables.measures(counts).assign(
        implied_alpha=design.implied_alpha(counts),
        naive_alpha=design.implied_alpha(counts, method="naive"),
    )
    title = f"{counts.sum():,.10g} cases. For the score, add --threshold-weights and --alpha."
    if flags := service_flags(arguments):
        numbers = np.arange(1, len(counts)) * (-1 if "<" in flags.get("comparison", "") else 1)
        service = read_service({"thresholds": numbers.tolist(), **flags}, Path.cwd())
        score, sums = service.score_table(counts), table_penalties(service, read_table(counts))
        found = xr.Dataset(
            {"score": score, **{n: sums[n].sum() / counts.sum() for n in _PARTS[1:]}, **found}
        )
        title = f"{counts.sum():,.10g} cases. For the FIRM score, lower is better."
        if "thresholds" in flags:
            found = found.assign_coords(threshold=list(service.thresholds))
    rows = [
        (name, threshold, float(value))
        for name, values in found.items()
        for threshold, value in zip(
            values.threshold.values.tolist() if values.ndim else [None],
            values.values.flat,
            strict=True,
        )
    ]
    print_rows(_by_column(("measure", "threshold", "value"), rows), arguments.format, title)


def calibrate(arguments: Namespace) -> None:
    sweep, scored, dropped = sweep_job(job_of(arguments), arguments.levels, arguments.folds)
    sweep = sweep.drop_vars("frequency_bias").sum("threshold", skipna=False, keep_attrs=True)
    names = (
        _PARTS
        if arguments.curve
        else ["best_level", "bias", "best_score", "gain", "cross_validated_gain"]
    )
    title = f"{sweep.service}: lower scores are better, and a positive bias warns too readily"
    _print(sweep, sweep[names[0]].dims, [*names, "count"], arguments.format, title)
    tell_account(scored, dropped)


def scales(arguments: Namespace) -> None:
    from matplotlib.figure import Figure

    from firm_xr import plot

    study, scored, dropped = scales_job(job_of(arguments), arguments.sizes)
    rates = {
        f"base_rate_{edge:g}": own
        for edge, own in zip(
            study.threshold.values, study.base_rate.transpose("threshold", ...), strict=True
        )
    }
    rows = study.assign({name: own.variable for name, own in rates.items()})
    title = f"{study.service}: read each score beside its base rate, which changes with the size"
    _print(rows, study.score.dims, ["score", "skill", *rates, "count"], arguments.format, title)
    tell_account(scored, dropped)
    # With many leads the lines would be too many to read, so few are shown.
    shown = study.isel(lead=[0, -1]) if study.sizes.get("lead", 0) > 3 else study
    leads = shown.sizes.get("lead", 1) if shown.sizes["system"] > 1 else 1
    figure = Figure((6 * leads, 4.5), layout="constrained")
    for n, ax in enumerate(figure.subplots(1, leads, sharey=True, squeeze=False)[0]):
        plot.scale_sweep(shown.isel(lead=n) if leads > 1 else shown, ax)
        if leads > 1:
            values, words = plot.positions(shown.lead)
            ax.set_title(f"{words}: {values[n]:g}", loc="right")
    try:
        figure.savefig(arguments.plot, dpi=150, bbox_inches="tight")
    except ValueError as error:
        raise InputError(f"{arguments.plot} cannot be drawn: {error}") from None
    tell(f"Wrote {arguments.plot}.")


def _by_column(headings: Any, rows: Any) -> dict[str, Any]:
    return dict(zip(headings, zip(*rows, strict=True), strict=True))


def demo(arguments: Namespace) -> None:
    from firm_xr.cli._demo import write_demo
    from firm_xr.report import write_report

    folder = Path(arguments.folder)
    tell(
        f"Scoring a synthetic rainfall archive in {folder}. The first run also compiles the "
        "kernels."
    )
    path = write_demo(folder)
    results = run_job(job := read_job(path), progress=True)
    print("Synthetic data: two imaginary systems at 110 invented stations, over 731 days.")
    _print_scores(job, results, ["lead_day"], "table")
    write_report(results, folder / "report.html", title="Synthetic heavy-rain warnings")
    tell(f"Wrote {folder / 'report.html'}: open it in a browser.")
    results = run_job(job := read_job(folder / "warnings.toml"), progress=True)
    print("\nSynthetic issued warnings, in CAP messages, against one of those systems.")
    _print_scores(job, results, ["lead_day"], "table")
    write_report(results, folder / "warnings.html", title="Synthetic issued warnings")
    tell(f"Wrote {folder / 'warnings.html'}, from {folder / 'warnings.toml'}.")
    tell(f"To score your own files, edit a copy of {path} and run `firm-xr score` on it.")


def _print(result: xr.Dataset, dims: Any, names: list[str], form: str, title: str) -> None:
    units = {str(name): result[name].attrs.get("units") for name in (*dims, *names)}
    print_rows(columns_of(result, dims, names), form, title, units)


def _shown(path: str | Path) -> Path:
    return (
        Path(path).relative_to(Path.cwd()) if Path(path).is_relative_to(Path.cwd()) else Path(path)
    )
