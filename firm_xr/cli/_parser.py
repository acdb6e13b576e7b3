"""The commands and their flags. Nothing heavy is imported here, so that --help is quick."""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from typing import Any

from firm_xr._version import __version__

# The options of a source, by job key: their metavar and help.
SOURCE_OPTIONS = {
    "variable": ("V", "the variable or column to use"),
    "kind": (
        "K",
        "value, category, ensemble, quantile, exceedance, cdf, category_probability or warnings",
    ),
    "dim": ("D", "the dim of the members, levels, thresholds or categories"),
    "units": ("U", "the data's units, if the files lack them or have them wrong"),
    "run": ("C", "the coordinate or column of the run time"),
    "lead": ("C", "the coordinate or column of the lead"),
    "valid": ("C", "the coordinate or column of the valid time"),
    "station": ("C", "the coordinate or column of the station ids"),
    "period": ("T", "the accumulation period, such as 24h"),
    "utc_offset": ("T", "the offset or zone of times that state none: 10h, +09:30, Europe/Vienna"),
    "stamp": ("END", "end (default) or start: which end of its period a time marks"),
    "time_of_day": ("T", "the time of dates that have none, such as 09:00"),
    "select": ("KEY=VALUE", "an entry of a dim, a GRIB key, or a column's value; may be repeated"),
    "trace": ("X", "the value of a trace in a table (default: 0)"),
}
# Those of issued warnings. Each but the areas takes several words.
WARNING_OPTIONS = {
    "hazard": ("H", "the hazard to score, or several that count as one"),
    "levels": ("LABEL=K", "each level's category, as in yellow=1 (default: the service's labels)"),
    "leads": ("T", "times before each window's end, as in 0h 24h (default: the other systems')"),
    "areas": ("FILE[:NAME]", "polygons or labels for the codes (default: they are station ids)"),
    "columns": (
        "KEY=FIELD",
        "the fields that hold sent, onset, end, level, hazard, area and so on",
    ),
}
# These apply to every source at once.
SHARED_OPTIONS = {
    "lead_units": ("U", "the units of leads that have none, such as hours"),
    "missing": ("CODE", "a code for missing values, such as -999; may be repeated"),
    "date_order": ("ORDER", "dmy or mdy, for CSV dates that read both ways"),
    "decimal": ("MARK", "the decimal mark, for CSV numbers that read both ways"),
    "encoding": ("NAME", "the code page of CSV files that are not Unicode, such as cp1250"),
    "stations": ("FILE", "a table of station, latitude and longitude"),
}

# The keys of a job's other tables, with their metavar, type and help.
TABLE_OPTIONS: dict[str, dict[str, tuple[str, Any, str]]] = {
    "window": {
        "length": ("T", str, "bring both sides to periods of this length, such as 24h"),
        "ends": (
            "TIME",
            str,
            "when a window ends: 09:00+10:00 or '09:00 Europe/Oslo' (default: 00:00)",
        ),
        "statistic": ("S", str, "sum (default), max, min or mean"),
        "min_coverage": ("F", float, "the share of a window that must have values (default: 1)"),
    },
    "regrid": {
        "method": ("M", str, "conservative, bilinear, nearest, max or min"),
        "target": (
            "GRID",
            str,
            "observations, a system's name or a file (default: the coarsest grid)",
        ),
        "min_coverage": ("F", float, "the share of a new cell that must have values (default: 1)"),
    },
    "upscale": {
        "size": ("N", int, "score boxes of this many points a side"),
        "by": ("FILE[:NAME]", str, "score districts: polygons, labels or masks, or a coordinate"),
        "radius": (
            "R",
            str,
            "score the disc around each point: points, or a distance such as 25km",
        ),
        "how": ("HOW", str, "mean, max, min or fraction (default: mean, or max for a radius)"),
        "fraction": ("F", float, "take the value that this share of the area reaches"),
        "only": ("SIDE", str, "observations, if the forecast already speaks of an area"),
        "min_coverage": ("F", float, "the share of an area that must have values (default: 1)"),
    },
}
REPEATED = ("missing", "select")
_SPATIAL_GROUPS = "; or FILE[:NAME] of labels, masks or polygons; or a coordinate"


def flag(key: str, role: str = "") -> str:
    return f"--{role}{'-' * bool(role)}{'var' if key == 'variable' else key.replace('_', '-')}"


def parser() -> argparse.ArgumentParser:
    root = argparse.ArgumentParser(
        prog="firm-xr",
        description="Verify tiered warnings and ordered categorical forecasts with the FIRM score.",
        epilog="Start with `firm-xr demo`, or `firm-xr inspect` on your own files.",
        allow_abbrev=False,
    )
    root.add_argument("--version", action="version", version=f"firm-xr {__version__}")
    commands = root.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, words: str, usage: str | None = None) -> Any:
        return commands.add_parser(
            name, help=words, description=words, usage=usage, allow_abbrev=False
        )

    job_usage = (
        "%(prog)s JOB.toml [options]\n       %(prog)s --forecast [NAME=]PATH... --obs PATH... "
        "--thresholds T... --threshold-weights W... --alpha A [options]"
    )
    score = command("score", "score forecast files against observations", job_usage)
    _add_job(score)
    output = score.add_argument_group("results")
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

    words = "look for signs of wrong times, units, places or codes; exit with 1 if any are found"
    check = command("check", words, job_usage)
    _add_job(check)
    _add_kept(check, _SPATIAL_GROUPS)  # so that the flags of a score serve as they are
    _add_format(check)

    inspect = command("inspect", "say what is recognised in files, and why")
    inspect.add_argument("paths", nargs="+", metavar="PATH", help="a file, folder or glob")
    for key, (metavar, words) in (SOURCE_OPTIONS | SHARED_OPTIONS).items():
        aliases = [flag(key, role) for role in ("forecast", "obs") if key in SOURCE_OPTIONS]
        action = "append" if key in REPEATED else "store"
        inspect.add_argument(
            flag(key), *aliases, dest=key, metavar=metavar, help=words, action=action
        )
    _add_warnings(inspect, ["hazard", "levels", "columns"], True)
    _add_format(inspect)

    compare = command("compare", "test the differences between the systems in a results file")
    _add_test(compare, "dm")
    compare.add_argument(
        "--alternative", choices=("two-sided", "less", "greater"), default="two-sided"
    )
    compare.add_argument(
        "--fdr", action="store_true", help="add p-values adjusted for false discoveries"
    )
    _add_kept(compare, "; or a spatial grouping that the job had")
    _add_format(compare)

    diagnose = command(
        "diagnose", "split the scores in a results file by cause, and find the best cuts"
    )
    diagnose.add_argument("results", metavar="RESULTS.nc", help="from `firm-xr score -o`")
    diagnose.add_argument(
        "--preserve", nargs="*", metavar="DIM", help="the lead (default), or nothing"
    )
    _add_format(diagnose)

    report = command("report", "make a self-contained HTML page from a results file")
    _add_test(report, "guarded")
    report.add_argument(
        "-o", "--output", metavar="FILE", help="default: the results' name with .html"
    )
    report.add_argument(
        "--outlines",
        metavar="FILE",
        help="polygons to draw on the maps (default: any that the job used)",
    )
    report.add_argument("--title", help="the page's heading")

    table = command(
        "table", "score a contingency table in CSV, with its measures and implied alpha"
    )
    table.add_argument(
        "path", metavar="TABLE.csv", help="forecast categories as rows, mildest first"
    )
    table.add_argument(
        "--rows",
        choices=("forecast", "observed"),
        help="which categories they hold (default: forecast)",
    )
    for key in ("decimal", "encoding"):
        table.add_argument(flag(key), metavar=SHARED_OPTIONS[key][0], help=SHARED_OPTIONS[key][1])
    _add_service(table)
    _add_format(table)

    calibrate = command(
        "calibrate", "find the quantile level that would have scored best", job_usage
    )
    _add_job(calibrate)
    output = calibrate.add_argument_group("results")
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

    scales = command(
        "scales", "score boxes of several sizes, in one pass over the files", job_usage
    )
    _add_job(scales)
    output = scales.add_argument_group("results")
    output.add_argument(
        "--sizes",
        nargs="+",
        type=int,
        default=[1, 2, 4, 8, 16],
        metavar="N",
        help="in points a side (default: 1 2 4 8 16)",
    )
    output.add_argument(
        "--preserve", nargs="*", metavar="DIM", help="the lead (default), or nothing"
    )
    output.add_argument("--plot", default="scales.png", metavar="FILE", help="default: scales.png")
    _add_resuming(output)
    _add_format(output)

    demo = command("demo", "generate a synthetic archive, score it and make its report")
    demo.add_argument(
        "folder", nargs="?", default="firm-xr-demo", metavar="DIR", help="default: firm-xr-demo"
    )
    return root


def _add_job(command: Any) -> None:
    command.add_argument(
        "job", nargs="?", metavar="JOB.toml", help="a job file, which flags override"
    )
    inputs = command.add_argument_group("inputs", "A PATH is a file, a folder or a glob.")
    inputs.add_argument(
        "--forecast",
        action="append",
        nargs="+",
        metavar="PATH",
        help="[NAME=]PATH...; repeat it for each system",
    )
    inputs.add_argument(
        "--obs", action="extend", nargs="+", metavar="PATH", help="the observations"
    )
    inputs.add_argument("--start", metavar="DATE", help="the first valid time to score")
    inputs.add_argument("--end", metavar="DATE", help="the last; a date includes its whole day")
    inputs.add_argument(
        "--interpolation",
        choices=("nearest", "bilinear"),
        help="from a grid to stations (default: nearest)",
    )
    inputs.add_argument(
        "--persistence",
        action="store_true",
        default=None,
        help="add the last observation as a system",
    )
    inputs.add_argument("--weights", metavar="FILE[:VAR]", help="case weights, or 'area'")
    _add_service(command)

    reading = command.add_argument_group(
        "reading",
        "For files that do not say. A forecast's option may be NAME=VALUE, for one system.",
    )
    for key, (metavar, words) in SOURCE_OPTIONS.items():
        flags = ["--kind"] * (key == "kind") + [flag(key, "forecast")]
        reading.add_argument(
            *flags, dest=f"forecast_{key}", action="append", metavar=metavar, help=words
        )
        if key != "dim":
            same = "value or category" if key == "kind" else "the same, for the observations"
            action = "append" if key in REPEATED else "store"
            reading.add_argument(
                flag(key, "obs"), dest=f"obs_{key}", action=action, metavar=metavar, help=same
            )
    for key, (metavar, words) in SHARED_OPTIONS.items():
        reading.add_argument(
            flag(key), metavar=metavar, help=words, action="append" if key == "missing" else "store"
        )
    for name, words in (
        ("deaccumulate", "turn running totals into totals over --forecast-period"),
        ("fit", "fit a distribution to probabilities at thresholds"),
    ):
        reading.add_argument(
            f"--{name}", action="append", nargs="?", const="", metavar="NAME", help=words
        )
    reading.add_argument(
        "--obs-accumulate",
        action="store_true",
        default=None,
        help="sum the observations up to the forecast's period",
    )
    reading.add_argument(
        "--obs-tolerance",
        metavar="T",
        help="pair the nearest report within this time, such as 10min",
    )

    words = "With other systems, give --kind NAME=warnings. For one of several, put NAME= first."
    _add_warnings(command.add_argument_group("issued warnings", words), WARNING_OPTIONS)

    for table, options in TABLE_OPTIONS.items():
        group = command.add_argument_group(table)
        for key, (metavar, kind, words) in options.items():
            group.add_argument(
                flag(key, table), dest=f"{table}_{key}", metavar=metavar, type=kind, help=words
            )

    running = command.add_argument_group("running")
    running.add_argument(
        "--workers",
        type=int,
        metavar="N",
        help="local processes (default: every core, for large jobs)",
    )
    running.add_argument("--scheduler", metavar="ADDRESS", help="use this dask.distributed cluster")
    running.add_argument(
        "--skip-bad",
        action="store_true",
        default=None,
        help="go on past unreadable files, and record them",
    )


def _add_warnings(group: Any, keys: Iterable[str], has_short_flags: bool = False) -> None:
    for key in keys:
        metavar, words = WARNING_OPTIONS[key]
        group.add_argument(
            *[flag(key)] * has_short_flags,
            flag(key, "forecast"),
            dest=f"forecast_{key}",
            action="append",
            nargs=1 if key == "areas" else "+",
            metavar=metavar,
            help=words,
        )


def _add_service(command: Any) -> None:
    service = command.add_argument_group("service")
    service.add_argument(
        "--thresholds", nargs="+", metavar="T", help="mildest first: numbers, or FILE[:VAR]"
    )
    service.add_argument(
        "--threshold-weights", nargs="+", metavar="W", help="one for each threshold"
    )
    service.add_argument(
        "--alpha",
        nargs="+",
        metavar="A",
        help="the risk parameter: a miss costs A and a false alarm 1 - A",
    )
    service.add_argument("--discount-distance", metavar="D", help="0 (default), a distance, or inf")
    service.add_argument(
        "--comparison",
        choices=(">", ">=", "<", "<="),
        metavar="OP",
        help="the event is: value OP threshold (default: '>')",
    )
    service.add_argument("--units", help="of the thresholds (default: the observations')")
    service.add_argument(
        "--labels", nargs="+", metavar="L", help="the categories' names, starting with no warning"
    )
    service.add_argument(
        "--likelihood",
        action="store_true",
        default=None,
        help="the thresholds are probabilities of one event",
    )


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


def _add_resuming(command: Any) -> None:
    words = "resume from work kept beside this results file, which is left as it is"
    command.add_argument("-o", "--output", metavar="FILE", help=words)


def _add_format(command: Any) -> None:
    command.add_argument("--format", choices=("table", "csv", "json"), default="table")


def _add_test(command: Any, method: str) -> None:
    command.add_argument("results", metavar="RESULTS.nc", help="from `firm-xr score -o`")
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
