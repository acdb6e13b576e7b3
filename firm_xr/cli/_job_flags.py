"""The flags that state a job: its inputs, its service, and how to read and run it."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from firm_xr.cli._options import (
    SHARED_OPTIONS,
    SOURCE_OPTIONS,
    TABLE_OPTIONS,
    WARNING_OPTIONS,
    action_for,
    flag,
)


def add_job(command: Any) -> None:
    command.add_argument(
        "job", nargs="?", metavar="JOB.toml", help="a job file, which flags override"
    )
    _add_inputs(command)
    add_service(command)
    _add_reading(command)
    words = "With other systems, give --kind NAME=warnings. For one of several, put NAME= first."
    add_warnings(command.add_argument_group("issued warnings", words), WARNING_OPTIONS)

    for table, options in TABLE_OPTIONS.items():
        group = command.add_argument_group(table)
        for key, (metavar, kind, words) in options.items():
            group.add_argument(
                flag(key, table), dest=f"{table}_{key}", metavar=metavar, type=kind, help=words
            )
    _add_running(command)


def _add_inputs(command: Any) -> None:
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
    _add_switch(inputs, "--persistence", "add the last observation as a system")
    inputs.add_argument("--weights", metavar="FILE[:VAR]", help="case weights, or 'area'")


def _add_reading(command: Any) -> None:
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
            reading.add_argument(
                flag(key, "obs"),
                dest=f"obs_{key}",
                action=action_for(key),
                metavar=metavar,
                help=same,
            )
    for key, (metavar, words) in SHARED_OPTIONS.items():
        reading.add_argument(flag(key), metavar=metavar, help=words, action=action_for(key))
    for name, words in (
        ("deaccumulate", "turn running totals into totals over --forecast-period"),
        ("fit", "fit a distribution to probabilities at thresholds"),
    ):
        reading.add_argument(
            f"--{name}", action="append", nargs="?", const="", metavar="NAME", help=words
        )
    _add_switch(reading, "--obs-accumulate", "sum the observations up to the forecast's period")
    reading.add_argument(
        "--obs-tolerance",
        metavar="T",
        help="pair the nearest report within this time, such as 10min",
    )


def _add_running(command: Any) -> None:
    running = command.add_argument_group("running")
    running.add_argument(
        "--workers",
        type=int,
        metavar="N",
        help="local processes (default: every core, for large jobs)",
    )
    running.add_argument("--scheduler", metavar="ADDRESS", help="use this dask.distributed cluster")
    _add_switch(running, "--skip-bad", "go on past unreadable files, and record them")


def add_warnings(group: Any, keys: Iterable[str], has_short_flags: bool = False) -> None:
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


def add_service(command: Any) -> None:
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
    _add_switch(service, "--likelihood", "the thresholds are probabilities of one event")


def _add_switch(group: Any, name: str, words: str) -> None:
    """It is None unless it is given, so that a job file's own setting stands."""
    group.add_argument(name, action="store_true", default=None, help=words)
