"""A function for each command, of the same name: it calls the library and prints the result.

Each takes the parsed flags, and may return an exit status. Plotting is imported only where needed.
"""

from __future__ import annotations

import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from firm_xr import archive
from firm_xr._errors import InputError, printable
from firm_xr._files import atomically
from firm_xr.archive import check_job, read_service, run_job, scales_job, sweep_job
from firm_xr.cli._printing import print_result, print_rows, tell
from firm_xr.cli._run_summary import (
    PARTS,
    name_of_score,
    print_cases,
    print_scores,
    print_verdict,
    tell_account,
    tell_readings,
)
from firm_xr.cli._settings import flags_given, job_of, lone_source_of, settings_for_new_file
from firm_xr.service import read_table, table_penalties
from firm_xr.sources import inspect_source
from firm_xr.storage import as_path, with_access

_PICTURES = [".png", ".svg", ".pdf", ".jpg"]


def score(arguments: Namespace) -> None:
    job = job_of(arguments)
    if job.output is None:  # so only what is printed is needed
        job = replace(job, diagnose=False, maps=job.maps and bool(job.preserve))
    results = run_job(job, progress=True, keeps_worst=job.output is not None)
    print_scores(job, results, job.preserve, arguments.format)
    if arguments.format == "table" and sys.stdout.isatty():
        print_verdict(results)
    elif arguments.format == "table" and job.output:  # a script should not wait for a verdict
        tell("For the verdict on these results, run `firm-xr report` on them.")


def check(arguments: Namespace) -> int:
    findings = check_job(job_of(arguments))
    if arguments.format == "table":
        paragraphs = [printable(f"{finding.kind}: {finding}") for finding in findings]
        print("\n\n".join(paragraphs) or "The check found nothing wrong in a sample of the input.")
    else:
        rows = [(finding.kind, finding.evidence, finding.advice) for finding in findings]
        print_rows(("kind", "evidence", "advice"), rows, arguments.format)
    return 1 if findings else 0


def inspect(arguments: Namespace) -> None:
    facts = inspect_source(lone_source_of(arguments.paths, arguments))
    print_rows(("item", "found", "because"), facts, arguments.format)


def init(arguments: Namespace) -> None:
    name = arguments.job_output or arguments.job or "job.toml"
    path = Path(name).expanduser().absolute()
    if path.exists() and path.stat().st_size:
        raise InputError(f"{name} exists, and is not replaced. Give another name to -o.")
    text = archive.job_text(settings_for_new_file(arguments, path.parent), path)
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomically(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
    print(text, end="")
    tell(f"Wrote {name}. Check it, and then run `firm-xr score {name}`.")


def _test_options(arguments: Namespace) -> dict[str, Any]:
    """The arguments for a test of differences, which `compare` and `report` share."""
    names = ("baseline", "method", "horizon", "confidence", "seed", "block_length")
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def compare(arguments: Namespace) -> None:
    result = archive.compare(
        arguments.results,
        preserve_dims=arguments.job_preserve,
        by=arguments.job_by,
        alternative=arguments.alternative,
        fdr=arguments.fdr,
        **_test_options(arguments),
    )
    title = (
        f"Score minus that of {result.baseline}, with {100 * result.confidence:g}% intervals "
        f"({result.method}): negative is better"
    )
    print_result(result, list(map(str, result)), arguments.format, title)


def diagnose(arguments: Namespace) -> None:
    found = archive.diagnose(arguments.results, preserve_dims=arguments.job_preserve)
    title = f"{name_of_score(found)}: score = miscalibration - discrimination + uncertainty"
    print_result(found, list(map(str, found)), arguments.format, title)


def worst(arguments: Namespace) -> None:
    results = archive.open_results(arguments.results)
    if arguments.top is not None and arguments.top < 1:
        raise InputError(f"top must be 1 or more, but got {arguments.top}.")
    if arguments.system is not None:
        systems = results.system.values.tolist()
        if arguments.system not in systems:
            raise InputError(f"The results have the systems {systems}, not {arguments.system!r}.")
        results = results.sel(system=[arguments.system])
    print_cases(results, arguments.errors, arguments.top, arguments.format)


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

    source = lone_source_of(arguments.path, arguments)
    with with_access(source.storage_options):
        counts = read_counts(as_path(source.paths[0]), source, arguments.rows)
    measures = tables.measures(counts).assign(
        implied_alpha=design.implied_alpha(counts),
        naive_alpha=design.implied_alpha(counts, method="naive"),
    )
    note = "For the score, add --threshold-weights and --alpha."
    if service_flags := flags_given(arguments, "service"):
        measures = _with_score(measures, counts, service_flags)
        note = "For the FIRM score, lower is better."
    rows: list[tuple[Any, ...]] = []
    for name, values in measures.items():
        thresholds = values.threshold.values.tolist() if values.ndim else [None]
        for threshold, value in zip(thresholds, values.values.flat, strict=True):
            rows.append((name, threshold, float(value)))
    title = f"{counts.sum():,.10g} cases. {note}"
    print_rows(("measure", "threshold", "value"), rows, arguments.format, title)


def _with_score(measures: xr.Dataset, counts: Any, service_flags: dict[str, Any]) -> xr.Dataset:
    # A table's score does not depend on the thresholds, so any in the right order will do.
    sign = -1 if "<" in service_flags.get("comparison", "") else 1
    stand_ins = (sign * np.arange(1, len(counts))).tolist()
    service = read_service({"thresholds": stand_ins, **service_flags}, Path.cwd())
    score = service.score_table(counts)
    penalties = table_penalties(service, read_table(counts))
    parts = {name: penalties[name].sum() / counts.sum() for name in PARTS}
    measures = xr.Dataset({"score": score, **parts, **measures})
    if "thresholds" in service_flags:
        return measures.assign_coords(threshold=list(service.thresholds))
    return measures


def calibrate(arguments: Namespace) -> None:
    sweep, account, readings = sweep_job(job_of(arguments), arguments.levels, arguments.folds)
    sweep = sweep.drop_vars("frequency_bias").sum("threshold", skipna=False, keep_attrs=True)
    names = (
        ["score", *PARTS]
        if arguments.curve
        else ["best_level", "bias", "best_score", "gain", "cross_validated_gain"]
    )
    title = (
        f"{name_of_score(sweep)}: lower scores are better, and a positive bias warns too readily"
    )
    print_result(sweep, [*names, "count"], arguments.format, title)
    tell_readings(readings)
    tell_account(account.scored, account.dropped)


def scales(arguments: Namespace) -> None:
    from firm_xr.plot import scale_panels

    study, account, readings = scales_job(job_of(arguments), arguments.sizes)
    rates = {
        f"base_rate_{threshold:g}": study.base_rate.isel(threshold=position).variable
        for position, threshold in enumerate(study.threshold.values)
    }
    rows = study.assign(rates)
    title = (
        f"{name_of_score(study)}: read each score beside its base rate, which changes with the size"
    )
    print_result(rows, ["score", "skill", *rates, "count"], arguments.format, title)
    tell_readings(readings)
    tell_account(account.scored, account.dropped)
    figure = scale_panels(study)
    try:
        figure.savefig(arguments.plot, dpi=150, bbox_inches="tight")
    except ValueError as error:
        raise InputError(f"{arguments.plot} cannot be drawn: {error}") from None
    tell(f"Wrote {arguments.plot}.")


def pairs(arguments: Namespace) -> None:
    from firm_xr.cli._pair_files import at_place, check_destination, print_pairs, write_pairs

    matched, plan = archive.pairs_of(job_of(arguments), arguments.time)
    if arguments.place is not None:
        matched = at_place(matched, plan, arguments.place)
    if arguments.job_output is None:  # the job file's own output is for its results
        print_pairs(matched, plan, arguments.format)
        return
    path = Path(arguments.job_output).expanduser()
    check_destination(path, plan)
    write_pairs(matched, plan, path)
    tell(f"Wrote {path}.")


def show(arguments: Namespace) -> None:
    from firm_xr.plot import case_figure
    from firm_xr.report import category_labels

    # The flag names the picture. The job file's own output is for its results.
    path, arguments.job_output = Path(arguments.job_output or "show.png").expanduser(), None
    if path.suffix.lower() not in _PICTURES:
        raise InputError(f"{path} is not the name of a picture. End it with one of {_PICTURES}.")
    cases, service = archive.categories_at(job_of(arguments), arguments.time)
    if cases.observed.isnull().all():
        raise InputError(f"No case at {cases.valid_time} has an observation and every forecast.")
    figure = case_figure(cases, category_labels(service), arguments.outlines)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110, bbox_inches="tight")
    tell(f"Wrote {path}.")


def demo(arguments: Namespace) -> None:
    from firm_xr.cli._demo import run_demo

    run_demo(Path(arguments.folder))
