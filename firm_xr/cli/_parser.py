"""The parser: the commands, and the flags that belong to one command and not to a job.

Nothing heavy is imported here, so that --help is quick.
"""

from __future__ import annotations

import argparse
from typing import Any

from firm_xr._version import __version__
from firm_xr.cli._job_flags import add_flag, add_job, add_lone_source, add_section, add_top_level
from firm_xr.options import SECTIONS

_RUN_A_JOB = ("score", "check", "init", "calibrate", "scales", "pairs", "show")
_JOB_USAGE = (
    "%(prog)s JOB.toml [options]\n       %(prog)s --forecast [NAME=]PATH... --obs PATH... "
    "--thresholds T... --threshold-weights W... --alpha A [options]"
)


def parser() -> argparse.ArgumentParser:
    root = argparse.ArgumentParser(
        prog="firm-xr",
        description="Verify tiered warnings and ordered categorical forecasts with the FIRM score.",
        epilog="Start with `firm-xr demo`, or `firm-xr inspect` on your own files.",
        allow_abbrev=False,
    )
    root.add_argument("--version", action="version", version=f"firm-xr {__version__}")
    commands = root.add_subparsers(dest="command", required=True, metavar="COMMAND")

    for name, (summary, add_flags) in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name in _RUN_A_JOB:
            command.usage = _JOB_USAGE
            add_job(command)
        add_flags(command)
    return root


def _score(command: Any) -> None:
    output = command.add_argument_group("results")
    add_top_level(output, "groups")
    _add_format(output)
    add_top_level(output, "results")


def _check(command: Any) -> None:
    add_top_level(command, "groups")  # so that the flags of a score serve as they are
    _add_format(command)


def _inspect(command: Any) -> None:
    command.add_argument("paths", nargs="+", metavar="PATH", help="a file, folder, glob or URL")
    add_lone_source(command)
    _add_format(command)


def _init(command: Any) -> None:
    add_top_level(command, "groups")
    add_flag(command, "job", "output", help="the job file to write (default: job.toml)")


def _compare(command: Any) -> None:
    _add_test(command, "dm")
    command.add_argument(
        "--alternative", choices=("two-sided", "less", "greater"), default="two-sided"
    )
    command.add_argument(
        "--fdr", action="store_true", help="add p-values adjusted for false discoveries"
    )
    add_flag(command, "job", "preserve")
    help_text = "a time group such as time.season; or a spatial grouping that the job had"
    add_flag(command, "job", "by", help=help_text)
    _add_format(command)


def _diagnose(command: Any) -> None:
    _add_results(command)
    _add_preserve_lead(command)
    _add_format(command)


def _worst(command: Any) -> None:
    _add_results(command)
    command.add_argument("--system", metavar="NAME", help="only this system's cases")
    command.add_argument("--errors", choices=("misses", "false_alarms"), help="only this kind")
    command.add_argument(
        "--top",
        type=int,
        metavar="N",
        help="only the worst N (default: 20 in a table, and otherwise all that are kept)",
    )
    _add_format(command)


def _report(command: Any) -> None:
    _add_test(command, "relative")
    command.add_argument(
        "-o", "--output", metavar="FILE", help="default: the results' name with .html"
    )
    command.add_argument(
        "--outlines",
        metavar="FILE",
        help="polygons to draw on the maps (default: any that the job used)",
    )
    command.add_argument("--title", help="the page's heading")


def _table(command: Any) -> None:
    command.add_argument(
        "path", metavar="TABLE.csv", help="forecast categories as rows, mildest first"
    )
    command.add_argument(
        "--rows",
        choices=("forecast", "observed"),
        help="which categories they hold (default: forecast)",
    )
    add_flag(command, "forecast", "decimal")
    add_flag(command, "forecast", "encoding")
    add_section(command, "service")
    _add_format(command)


def _calibrate(command: Any) -> None:
    output = command.add_argument_group("results")
    output.add_argument(
        "--levels",
        nargs="+",
        type=float,
        metavar="B",
        help="default: 0.01 to 0.99, within those stored",
    )
    output.add_argument(
        "--folds",
        type=int,
        default=5,
        metavar="N",
        help="blocks of time to cross-validate over (default: 5)",
    )
    add_top_level(output, "groups")
    _add_resuming(output)
    output.add_argument("--curve", action="store_true", help="print the score at every level")
    _add_format(output)


def _scales(command: Any) -> None:
    output = command.add_argument_group("results")
    output.add_argument(
        "--sizes",
        nargs="+",
        type=int,
        default=[1, 2, 4, 8, 16],
        metavar="N",
        help="in points a side (default: 1 2 4 8 16)",
    )
    _add_preserve_lead(output)
    output.add_argument("--plot", default="scales.png", metavar="FILE", help="default: scales.png")
    _add_resuming(output)
    _add_format(output)


def _pairs(command: Any) -> None:
    output = command.add_argument_group("pairs")
    output.add_argument("--time", metavar="T", help="only this valid time, or this day's, in UTC")
    output.add_argument("--place", metavar="P", help="only this station, or the nearest to LAT,LON")
    _add_format(output)
    add_flag(output, "job", "output", help="write them to this .nc or .csv file")
    _add_unused_flags(command)


def _show(command: Any) -> None:
    output = command.add_argument_group("picture")
    output.add_argument("--time", required=True, metavar="T", help="the valid time, in UTC")
    help_text = "a .png, .svg or .pdf file (default: show.png)"
    add_flag(output, "job", "output", help=help_text)
    output.add_argument("--outlines", metavar="FILE", help="polygons to draw on the maps")
    _add_unused_flags(command)


def _add_unused_flags(command: Any) -> None:
    unused = command.add_argument_group("taken so that the flags of a score serve as they are")
    add_top_level(unused, "groups")
    for key, option in SECTIONS["job"].items():
        if option.help_group == "results" and key != "output":
            add_flag(unused, "job", key)


def _demo(command: Any) -> None:
    command.add_argument(
        "folder", nargs="?", default="firm-xr-demo", metavar="DIR", help="default: firm-xr-demo"
    )


# Each is run by the function of its name in `_commands`.
_COMMANDS = {
    "score": ("score forecast files against observations", _score),
    "check": (
        "look for signs of wrong times, units, places or codes; exit with 1 if any are found",
        _check,
    ),
    "inspect": ("say what is recognised in files, and why", _inspect),
    "init": ("write a job file, with what was inferred spelt out and the doubts marked", _init),
    "compare": ("test the differences between the systems in a results file", _compare),
    "diagnose": ("split the scores in a results file by cause, and find the best cuts", _diagnose),
    "worst": ("list the cases in a results file with the largest penalties", _worst),
    "report": ("make a self-contained HTML page from a results file", _report),
    "table": ("score a contingency table in CSV, with its measures and implied alpha", _table),
    "calibrate": ("find the quantile level that would have scored best", _calibrate),
    "scales": ("score boxes of several sizes, in one pass over the files", _scales),
    "pairs": ("write or print the matched forecasts and observations", _pairs),
    "show": ("draw the observed and forecast categories at one time", _show),
    "demo": ("generate a synthetic archive, score it and make its report", _demo),
}


def _add_preserve_lead(command: Any) -> None:
    add_flag(command, "job", "preserve", help="the lead (default), or nothing")


def _add_results(command: Any) -> None:
    command.add_argument("results", metavar="RESULTS.nc", help="from `firm-xr score -o`")


def _add_resuming(command: Any) -> None:
    help_text = "resume from work kept beside this results file, which is left as it is"
    add_flag(command, "job", "output", help=help_text)


def _add_format(command: Any) -> None:
    command.add_argument("--format", choices=("table", "csv", "json"), default="table")


def _add_test(command: Any, method: str) -> None:
    _add_results(command)
    command.add_argument(
        "--baseline", metavar="NAME", help="a system (default: the first), or never_warn"
    )
    command.add_argument(
        "--method",
        choices=("dm", "t", "elr", "bootstrap", "guarded", "relative"),
        default=method,
        help=f"default: {method}",
    )
    command.add_argument(
        "--horizon",
        type=int,
        metavar="H",
        help="dates fewer than H apart may be correlated (default: from the lead)",
    )
    command.add_argument(
        "--confidence", type=float, default=0.95, metavar="C", help="default: 0.95"
    )
    command.add_argument("--seed", type=int, default=0, help="for the bootstrap (default: 0)")
    command.add_argument(
        "--block-length",
        type=int,
        metavar="N",
        help="for the bootstrap (default: the root of the number of dates)",
    )
