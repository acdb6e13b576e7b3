"""Add to a command the flags that describe a job, each made from its row in `firm_xr.options`.

A flag's value is stored as SECTION_KEY, and is None unless the flag is given, so that a job
file's own setting stands. `_settings` reads them back.
"""

from __future__ import annotations

from argparse import BooleanOptionalAction
from typing import Any

from firm_xr.options import EVENTS, SECTIONS, WARNINGS, Option, Section, flags_of

# How argparse takes a value of each type. Any other type is one word of text.
_PARSING: dict[str, dict[str, Any]] = {
    "codes": {"action": "append"},
    "columns": {"action": "extend", "nargs": "+"},
    "dims": {"nargs": "*"},
    "groups": {"action": "extend", "nargs": "+"},
    "levels": {"action": "extend", "nargs": "+"},
    "parameters": {"nargs": "+"},
    "points": {"type": int},
    "selection": {"action": "append"},
    "share": {"type": float},
    "storage": {"action": "append"},
    "texts": {"nargs": "+"},
    "workers": {"type": int},
}

_SOURCE_OPTIONS = {key: option for key, option in SECTIONS["forecast"].items() if key != "paths"}
# Those whose one flag goes to every source.
SHARED_KEYS = [key for key, option in _SOURCE_OPTIONS.items() if option.is_shared]
# Those of issued warnings, whose flags take several words. `columns` serves tables too.
WARNING_KEYS = [
    key
    for key, option in _SOURCE_OPTIONS.items()
    if option.roles[0] == WARNINGS or option.type == "columns"
]
# Those with a flag for the forecasts and another for the observations.
PAIRED_KEYS = [
    key
    for key, option in _SOURCE_OPTIONS.items()
    if {"forecast", "obs"} <= set(option.roles) and not option.is_shared and key not in WARNING_KEYS
]


def add_job(command: Any) -> None:
    """The job file, and every flag that `score`, `check`, `calibrate` and `scales` share."""
    command.add_argument(
        "job",
        nargs="?",
        metavar="JOB.toml",
        help="a job file, as `firm-xr init` writes. Flags override it",
    )
    _add_inputs(command.add_argument_group("inputs", "A PATH is a file, folder, glob or URL."))
    add_section(command, "service")
    note = "For what the files do not say. For one system alone, give NAME=VALUE."
    _add_reading(command.add_argument_group("reading", note))
    note = "Beside other systems, give --kind NAME=warnings. For one system, put NAME= first."
    warnings = command.add_argument_group("issued warnings", note)
    for key in WARNING_KEYS:
        _add_warning_flag(warnings, key)
    events = command.add_argument_group("reports of events", "These imply --obs-kind events.")
    add_flag(events, "obs", "levels", help="the value of each label under --obs-var, as in hail=1")
    for key, option in SECTIONS["obs"].items():
        if option.roles == (EVENTS,):
            add_flag(events, "obs", key)
    add_section(command, "window")
    add_section(command, "regrid")
    add_section(command, "upscale")
    add_top_level(command.add_argument_group("running"), "running")


def add_section(command: Any, section: Section) -> None:
    group = command.add_argument_group(section)
    for key in SECTIONS[section]:
        add_flag(group, section, key)


def add_top_level(group: Any, help_group: str) -> None:
    for key, option in SECTIONS["job"].items():
        if option.help_group == help_group:
            add_flag(group, "job", key)


def add_flag(group: Any, section: Section, key: str, **overrides: Any) -> None:
    option = SECTIONS[section][key]
    settings = {"dest": f"{section}_{key}", **_settings_for(option)}
    # Other choices are left to the job's own check, which suggests the nearest.
    if option.choices and section in ("job", "service"):
        settings |= {"choices": option.choices}
    if flags := flags_of(section, key):
        group.add_argument(*flags, **(settings | overrides))


def add_lone_source(command: Any) -> None:
    """For files that may be on either side: --units, with --forecast-units and --obs-units too."""
    for key in PAIRED_KEYS:
        word = _bare_flag(key).removeprefix("--")
        flags = f"--{word}", f"--forecast-{word}", f"--obs-{word}"
        command.add_argument(*flags, dest=f"forecast_{key}", **_settings_for(_SOURCE_OPTIONS[key]))
    for key in SHARED_KEYS:
        add_flag(command, "forecast", key)
    for key in ("hazard", "levels", "columns"):
        _add_warning_flag(command, key, _bare_flag(key))


def _bare_flag(key: str) -> str:
    return flags_of("forecast", key)[0].replace("--forecast-", "--")


def _settings_for(option: Option) -> dict[str, Any]:
    if option.type != "switch":
        help_text = option.help.replace("%", "%%") + _one_of(option.choices)
        settings = {"metavar": option.metavar, "help": help_text}
        return settings | _PARSING.get(option.type, {})
    if option.default is None:
        return {"action": BooleanOptionalAction, "help": option.help}
    if option.default:
        return {"action": "store_false", "default": None, "help": f"do not {option.help}"}
    return {"action": "store_true", "default": None, "help": option.help}


def _one_of(choices: tuple[str, ...]) -> str:
    return f"; one of {' '.join(choices)}" if choices else ""


def _add_inputs(group: Any) -> None:
    help_text = (
        "the forecasts: files, folders, globs or URLs. Repeat it for each system, "
        "and name one as in new=PATH"
    )
    add_flag(group, "forecast", "paths", action="append", help=help_text)
    add_flag(group, "obs", "paths", action="extend", help="the observations, in the same forms")
    add_top_level(group, "inputs")


def _add_reading(group: Any) -> None:
    for key in PAIRED_KEYS:
        # A forecast's flag may be repeated, for one system after another.
        add_flag(group, "forecast", key, action="append")
        choices = _SOURCE_OPTIONS[key].obs_choices
        help_text = f"as {flags_of('forecast', key)[0]}, for the observations"
        add_flag(group, "obs", key, help=help_text + _one_of(choices))
    add_flag(group, "obs", "columns", help="the columns that hold zone, units, latitude and so on")
    for key in SHARED_KEYS:
        add_flag(group, "forecast", key)
    for key, option in SECTIONS["forecast"].items():
        if option.roles == ("forecast",) and option.type == "switch":
            add_flag(group, "forecast", key, action="append", nargs="?", const="", metavar="NAME")
        elif option.roles == ("forecast",):
            add_flag(group, "forecast", key, action="append")
    for key, option in SECTIONS["obs"].items():
        if option.roles == ("obs",):
            add_flag(group, "obs", key)


def _add_warning_flag(group: Any, key: str, *other_flags: str) -> None:
    option = _SOURCE_OPTIONS[key]
    group.add_argument(
        *other_flags,
        *flags_of("forecast", key),
        dest=f"forecast_{key}",
        action="append",
        nargs=1 if option.type == "text" else "+",
        metavar=option.metavar,
        help=option.help,
    )
