"""The commands and their flags. Nothing heavy is imported here, so that --help is quick."""

from __future__ import annotations

import argparse
from typing import Any

from firm_xr._version import __version__
from firm_xr.cli._job_flags import add_job, add_service, add_warnings
from firm_xr.cli._options import SHARED_OPTIONS, SOURCE_OPTIONS, action_for, flag

_RUN_A_JOB = ("score", "check", "calibrate", "scales")
_JOB_USAGE = (
    "%(prog)s JOB.toml [options]\n       %(prog)s --forecast [NAME=]PATH... --obs PATH... "
    "--thresholds T... --threshold-weights W... --alpha A [options]"
)
_SPATIAL_GROUPS = "; or FILE[:NAME] of labels, masks or polygons; or a coordinate"


def parser() -> argparse.ArgumentParser:
    root = argparse.ArgumentParser(
        prog="firm-xr",
        description="Verify tiered warnings and ordered categorical forecasts with the FIRM score.",
        epilog="Start with `firm-xr demo`, or `firm-xr inspect` on your own files.",
        allow_abbrev=False,
    )
    root.add_argument("--version", action="version", version=f"firm-xr {__version__}")
    commands = root.add_subparsers(dest="command", required=True, metavar="COMMAND")

    for name, (words, add_flags) in _COMMANDS.items():
        command = commands.add_parser(name, help=words, description=words, allow_abbrev=False)
        if name in _RUN_A_JOB:
            command.usage = _JOB_USAGE
            add_job(command)
        add_flags(command)
    return root


def _score(command: Any) -> None:
    output = command.add_argument_group("results")
    _add_kept(output, _SPATIAL_GROUPS)
    _add_format(output)
    output.add_argument(
        "-o", "--output", metavar="FILE", help="write a results file, and resume from it"
    )
    output.add_argument(
        "--no-maps", dest="maps", action="store_false", default=None, help="keep no sums by place"
    )
    output.add_argument(
        "--no-check",
        dest="check",
        action="store_false",
        default=None,
        help="do not check the input",
    )
    output.add_argument(
        "--diagnose",
        action=argparse.BooleanOptionalAction,
        help="keep the sums behind advice and `diagnose` (default: where they cost little)",
    )


def _check(command: Any) -> None:
    _add_kept(command, _SPATIAL_GROUPS)  # so that the flags of a score serve as they are
    _add_format(command)


def _inspect(command: Any) -> None:
    command.add_argument("paths", nargs="+", metavar="PATH", help="a file, folder or glob")
    for key, (metavar, words) in (SOURCE_OPTIONS | SHARED_OPTIONS).items():
        aliases = [flag(key, role) for role in ("forecast", "obs") if key in SOURCE_OPTIONS]
        command.add_argument(
            flag(key), *aliases, dest=key, metavar=metavar, help=words, action=action_for(key)
        )
    add_warnings(command, ["hazard", "levels", "columns"], has_short_flags=True)
    _add_format(command)


def _compare(command: Any) -> None:
    _add_test(command, "dm")
    command.add_argument(
        "--alternative", choices=("two-sided", "less", "greater"), default="two-sided"
    )
    command.add_argument(
        "--fdr", action="store_true", help="add p-values adjusted for false discoveries"
    )
    _add_kept(command, "; or a spatial grouping that the job had")
    _add_format(command)


def _diagnose(command: Any) -> None:
    _add_results(command)
    _add_kept_lead(command)
    _add_format(command)


def _report(command: Any) -> None:
    _add_test(command, "guarded")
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
    for key in ("decimal", "encoding"):
        command.add_argument(flag(key), metavar=SHARED_OPTIONS[key][0], help=SHARED_OPTIONS[key][1])
    add_service(command)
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
    _add_kept(output, _SPATIAL_GROUPS)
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
    _add_kept_lead(output)
    output.add_argument("--plot", default="scales.png", metavar="FILE", help="default: scales.png")
    _add_resuming(output)
    _add_format(output)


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
    "compare": ("test the differences between the systems in a results file", _compare),
    "diagnose": ("split the scores in a results file by cause, and find the best cuts", _diagnose),
    "report": ("make a self-contained HTML page from a results file", _report),
    "table": ("score a contingency table in CSV, with its measures and implied alpha", _table),
    "calibrate": ("find the quantile level that would have scored best", _calibrate),
    "scales": ("score boxes of several sizes, in one pass over the files", _scales),
    "demo": ("generate a synthetic archive, score it and make its report", _demo),
}


def _add_kept(command: Any, more: str) -> None:
    command.add_argument(
        "--preserve", nargs="*", metavar="DIM", help="the dims to keep apart (default: the lead)"
    )
    command.add_argument(
        "--by",
        action="extend",
        nargs="+",
        metavar="GROUP",
        help=f"a time group such as time.season{more}",
    )


def _add_kept_lead(command: Any) -> None:
    words = "the lead (default), or nothing"
    command.add_argument("--preserve", nargs="*", metavar="DIM", help=words)


def _add_results(command: Any) -> None:
    command.add_argument("results", metavar="RESULTS.nc", help="from `firm-xr score -o`")


def _add_resuming(command: Any) -> None:
    words = "resume from work kept beside this results file, which is left as it is"
    command.add_argument("-o", "--output", metavar="FILE", help=words)


def _add_format(command: Any) -> None:
    command.add_argument("--format", choices=("table", "csv", "json"), default="table")


def _add_test(command: Any, method: str) -> None:
    _add_results(command)
    command.add_argument(
        "--baseline", metavar="NAME", help="a system (default: the first), or never_warn"
    )
    command.add_argument(
        "--method",
        choices=("dm", "t", "elr", "bootstrap", "guarded"),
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
