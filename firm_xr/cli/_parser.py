"""The parser: the commands, and the flags that belong to one command and not to a job.

Nothing heavy is imported here, so that --help is quick.
"""

from __future__ import annotations

import argparse
from functools import partial
from typing import Any

from firm_xr._version import __version__
from firm_xr.cli._help import CommonFlags, Formatter, add_help_flags
from firm_xr.cli._job_flags import add_flag, add_job, add_lone_source, add_section, add_top_level
from firm_xr.options import SECTIONS

_RUN_A_JOB = ("score", "check", "init", "calibrate", "scales", "pairs", "show")
_JOB_USAGE = (
    "%(prog)s JOB.toml [options]\n       %(prog)s --forecast [NAME=]PATH... --obs PATH...\n"
    "           --thresholds T... --threshold-weights W... --alpha A [options]"
)
_START = """\
To try it on synthetic data, and then to start on your own files:
  firm-xr demo
  firm-xr inspect PATH

`firm-xr COMMAND --help` shows a command's common flags, and --help-all shows the rest."""


def parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {"allow_abbrev": False, "add_help": False, "formatter_class": Formatter}
    root = argparse.ArgumentParser(
        prog="firm-xr",
        description="Verify tiered warnings and ordered categorical forecasts with the FIRM (fixed "
        "risk multicategory) score: the mean penalty for misses and false alarms.",
        epilog=_START,
        **style,
    )
    commands = root.add_subparsers(
        title="commands", dest="command", required=True, metavar="COMMAND"
    )

    def every_help() -> str:
        return "\n".join(each.format_help() for each in (root, *commands.choices.values()))

    add_help_flags(root, root.format_help, every_help)
    root.add_argument("--version", action="version", version=f"firm-xr {__version__}")
    for name, (summary, _, example) in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=summary,
            usage=_JOB_USAGE if name in _RUN_A_JOB else None,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=example,
            **style,
        )
        add_help_flags(command, partial(_short_help, name, command), command.format_help)
        _add_flags(name, command)
    return root


def _add_flags(name: str, command: Any) -> None:
    if name in _RUN_A_JOB:
        add_job(command)
    _COMMANDS[name][1](command)


def _short_help(name: str, command: argparse.ArgumentParser) -> str:
    epilog = f"{command.epilog}\n\nFor every flag, run `{command.prog} --help-all`."
    short = argparse.ArgumentParser(
        command.prog,
        command.usage,
        command.description,
        epilog,
        formatter_class=Formatter,
        add_help=False,
    )
    _add_flags(name, CommonFlags(name, short))
    return short.format_help()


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
        "--alternative",
        choices=("two-sided", "less", "greater"),
        default="two-sided",
        help="less tests only whether a system is better, and greater whether it is worse",
    )
    command.add_argument(
        "--fdr", action="store_true", help="add p-values that allow for making many tests at once"
    )
    add_flag(command, "job", "preserve")
    help_text = "compare within groups: time.season and the like, or regions that the job had"
    add_flag(command, "job", "by", help=help_text)
    _add_format(command)


def _diagnose(command: Any) -> None:
    _add_results(command)
    _add_preserve_lead(command)
    _add_format(command)


def _worst(command: Any) -> None:
    _add_results(command)
    command.add_argument("--system", metavar="NAME", help="only this system's cases")
    command.add_argument(
        "--errors", choices=("misses", "false_alarms"), help="only this kind of error"
    )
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
        "-o", "--output", metavar="FILE", help="the page to write (default: RESULTS.html)"
    )
    command.add_argument(
        "--outlines",
        metavar="FILE",
        help="polygons to draw on the maps (default: any that the job used)",
    )
    command.add_argument("--title", help="the page's heading")


def _table(command: Any) -> None:
    command.add_argument(
        "path",
        metavar="TABLE.csv",
        help="counts, with a row for each forecast category and a column for "
        "each observed one, mildest first",
    )
    command.add_argument(
        "--rows",
        choices=("forecast", "observed"),
        help="what the rows are (default: forecast)",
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
        help="the quantile levels to try (default: 0.01 to 0.99, within those stored)",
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
        help="the boxes' widths, in grid points (default: 1 2 4 8 16)",
    )
    _add_preserve_lead(output)
    output.add_argument(
        "--plot",
        default="scales.png",
        metavar="FILE",
        help="the chart to draw (default: scales.png)",
    )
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
    unused = command.add_argument_group("accepted so that the flags of `score` can be reused")
    add_top_level(unused, "groups")
    for key, option in SECTIONS["job"].items():
        if option.help_group == "results" and key != "output":
            add_flag(unused, "job", key)


def _demo(command: Any) -> None:
    command.add_argument(
        "folder",
        nargs="?",
        default="firm-xr-demo",
        metavar="DIR",
        help="the folder to make (default: firm-xr-demo)",
    )


def _in_demo(*lines: str) -> str:
    return "\n  ".join(["For example, in the folder that `firm-xr demo` makes:", *lines])


_FILES = "--forecast forecasts/official --obs observations \\"
_SERVICE = "    --thresholds 50 100 --threshold-weights 1 4 --alpha 0.75"
# Each has a summary, flags and an example, and is run by the function of its name in `_commands`.
_COMMANDS = {
    "demo": (
        "make synthetic files, score them and write a report",
        _demo,
        "For example:\n  firm-xr demo",
    ),
    "inspect": (
        "say how files will be read, and why",
        _inspect,
        _in_demo("firm-xr inspect forecasts/official"),
    ),
    "init": (
        "write a job file for your files, with each guess marked",
        _init,
        _in_demo(f"firm-xr init {_FILES}", f"{_SERVICE} -o mine.toml"),
    ),
    "check": (
        "look for signs of wrong times, units, places or codes; exit with 1 if any are found",
        _check,
        _in_demo("firm-xr check job.toml"),
    ),
    "score": (
        "score forecasts against observations; lower is better",
        _score,
        _in_demo("firm-xr score job.toml", f"firm-xr score {_FILES}", f"{_SERVICE} -o mine.nc"),
    ),
    "report": (
        "make a web page from a results file, with the verdict and charts",
        _report,
        _in_demo("firm-xr report results.nc -o mine.html"),
    ),
    "compare": (
        "test whether the systems in a results file really differ",
        _compare,
        _in_demo("firm-xr compare results.nc --method relative"),
    ),
    "diagnose": (
        "show how much of each score in a results file recalibration could remove",
        _diagnose,
        _in_demo("firm-xr diagnose results.nc"),
    ),
    "worst": (
        "list the cases in a results file with the largest penalties",
        _worst,
        _in_demo("firm-xr worst results.nc --errors misses --top 5"),
    ),
    "show": (
        "draw maps of the observed and forecast categories at one time",
        _show,
        _in_demo("firm-xr show job.toml --time 2019-09-01 -o storm.png"),
    ),
    "pairs": (
        "print or save the forecasts beside their observations",
        _pairs,
        _in_demo("firm-xr pairs job.toml --time 2020-02-09 --place SYN004"),
    ),
    "calibrate": (
        "find the quantile of each forecast that would have given the best warnings",
        _calibrate,
        _in_demo("firm-xr calibrate job.toml --levels 0.6 0.75 0.9 --start 2021-01"),
    ),
    "scales": (
        "score grids in boxes of several sizes",
        _scales,
        "For example, with a job whose forecasts and observations are grids:\n"
        "  firm-xr scales job.toml --sizes 1 4 16 --upscale-how max",
    ),
    "table": (
        "score a contingency table of counts in a CSV file",
        _table,
        "For example:\n"
        "  printf '77984,259,37\\n199,136,50\\n6,15,27\\n' > counts.csv\n"
        "  firm-xr table counts.csv --threshold-weights 1 4 --alpha 0.75",
    ),
}


def _add_preserve_lead(command: Any) -> None:
    add_flag(
        command,
        "job",
        "preserve",
        help="give it alone to pool the leads (default: a row for each lead)",
    )


def _add_results(command: Any) -> None:
    command.add_argument(
        "results", metavar="RESULTS.nc", help="a results file, from `firm-xr score -o`"
    )


def _add_resuming(command: Any) -> None:
    help_text = "resume from work kept beside this results file, which is left as it is"
    add_flag(command, "job", "output", help=help_text)


def _add_format(command: Any) -> None:
    command.add_argument(
        "--format",
        choices=("table", "csv", "json"),
        default="table",
        help="how to print it (default: table)",
    )


def _add_test(command: Any, method: str) -> None:
    _add_results(command)
    command.add_argument(
        "--baseline",
        metavar="NAME",
        help="the system to compare with (default: the first), or never_warn",
    )
    command.add_argument(
        "--method",
        choices=("dm", "t", "elr", "bootstrap", "guarded", "relative"),
        default=method,
        metavar="M",
        help=f"how the intervals are made (default: {method}). Base decisions on relative, which "
        "holds where a few storms make the difference. The others are dm (Diebold-Mariano), t, "
        "elr (empirical likelihood), bootstrap and guarded",
    )
    command.add_argument(
        "--horizon",
        type=int,
        metavar="H",
        help="dates fewer than H apart may be correlated (default: from the lead)",
    )
    command.add_argument(
        "--confidence",
        type=float,
        default=0.95,
        metavar="C",
        help="the intervals' confidence level (default: 0.95)",
    )
    command.add_argument(
        "--seed", type=int, default=0, help="the bootstrap's random seed (default: 0)"
    )
    command.add_argument(
        "--block-length",
        type=int,
        metavar="N",
        help="the dates in a bootstrap block (default: the square root of their number)",
    )
