"""Turn parsed flags into a `Job`: load any job file, and lay the flags over its settings."""

from __future__ import annotations

import glob
import os
import re
from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from firm_xr._errors import InputError, suggestion
from firm_xr.archive import Job, job_from, load_settings
from firm_xr.cli._job_flags import PAIRED_KEYS, SHARED_KEYS, WARNING_KEYS
from firm_xr.conventions import is_time_group
from firm_xr.options import SECTIONS, TABLE_COLUMNS, WARNINGS, Advice, Section, flag_of
from firm_xr.readers import Source
from firm_xr.sources import holds_warnings, read_source, source_of
from firm_xr.storage import public_url

# The table of each forecast system, by the system's name.
Systems = dict[str, dict[str, Any]]


def job_of(arguments: Namespace) -> Job:
    settings: dict[str, Any] = {}
    folder = Path.cwd()
    if arguments.job is not None:
        settings = load_settings(arguments.job)
        folder = Path(arguments.job).absolute().parent
    return job_from({"workers": "auto", **_with_flags(settings, arguments, folder)}, folder)


def settings_for_new_file(arguments: Namespace, folder: Path) -> dict[str, Any]:
    """The flags as a job file in `folder` would have them, with numbers and relative paths."""
    settings = _with_flags({}, arguments, folder)
    settings.pop("output", None)  # for `init` it names the job file
    for key, words in settings.get("service", {}).items():
        if SECTIONS["service"][key].type == "parameters":
            numbers = [_number_if_one(word) for word in words]
            settings["service"][key] = numbers[0] if key == "alpha" and len(words) == 1 else numbers
    return dict(_relative_to(folder, settings))


def _number_if_one(word: str) -> Any:
    if re.fullmatch(r"-?\d+", word):
        return int(word)
    return float(word) if re.fullmatch(r"-?\d*\.\d+", word) else word


def _relative_to(folder: Path, value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _relative_to(folder, item) for key, item in value.items()}
    if isinstance(value, list):
        return [_relative_to(folder, item) for item in value]
    return value.removeprefix(f"{folder}{os.sep}") if isinstance(value, str) else value


def _with_flags(settings: dict[str, Any], arguments: Namespace, folder: Path) -> dict[str, Any]:
    """A job file's settings, with the flags laid over them. `folder` is that of the file."""
    top_level = _with_absolute_paths("job", flags_given(arguments, "job"))
    if "output" in top_level:
        top_level["output"] = str(Path(top_level["output"]).expanduser().absolute())
    shared = _with_absolute_paths("forecast", flags_given(arguments, "forecast", SHARED_KEYS))
    systems = _systems(settings.get("forecasts", {}), shared, arguments, folder)
    observations = _source_table(settings.get("observations", {})) | shared
    observations |= _with_selection(_with_absolute_paths("obs", flags_given(arguments, "obs")))
    for key, words in flags_given(arguments, "obs", ("columns", "levels")).items():
        observations[key] = _warning_value(key, words, "obs")
    if arguments.obs_paths:
        observations["paths"] = _absolute_patterns(arguments.obs_paths, folder)

    merged = {**settings, **top_level}
    merged |= {"forecasts": systems, "observations": observations}
    for section in ("service", "window", "regrid", "upscale"):
        flags = flags_given(arguments, section)
        flags = _with_absolute_paths(section, flags, names=[*systems, "observations"])
        table = settings.get(section, {})
        if flags and isinstance(table, Mapping):  # the job's own check refuses anything else
            merged[section] = {**table, **flags}
    return merged


def lone_source_of(paths: Any, arguments: Namespace) -> Source:
    """The source that `inspect` or `table` reads."""
    options = _with_selection(flags_given(arguments, "forecast", PAIRED_KEYS + SHARED_KEYS))
    _add_warning_options({"": options}, arguments, Path.cwd())
    return source_of(paths, options.pop("variable", None), options)


def flags_given(
    arguments: Namespace, section: Section, keys: Iterable[str] | None = None
) -> dict[str, Any]:
    """The values of a section's flags, by job key. A command need not have them all."""
    values = {
        key: getattr(arguments, f"{section}_{key}", None) for key in keys or SECTIONS[section]
    }
    return {key: value for key, value in values.items() if value is not None}


def _with_absolute_paths(
    section: Section, flags: dict[str, Any], names: Iterable[str] = ()
) -> dict[str, Any]:
    """`names` are words that do not stand for a file, even if there is one of that name."""
    resolved = dict(flags)
    for key, value in flags.items():
        if not SECTIONS[section][key].may_name_file or value in names:
            continue
        if isinstance(value, list):
            resolved[key] = [_absolute(item) for item in value]
        else:
            resolved[key] = _absolute(value)
    return resolved


def _absolute(word: str) -> str:
    """A flag's FILE or FILE:NAME starts from the working folder, and not from the job file's."""
    is_file = Path(word).exists() or Path(word.rpartition(":")[0] or word).exists()
    return str(Path(word).absolute()) if is_file and not is_time_group(word) else word


def _absolute_patterns(patterns: list[str], job_folder: Path) -> list[str]:
    if job_folder == Path.cwd():
        return patterns
    return [pattern if "://" in pattern else _absolute_pattern(pattern) for pattern in patterns]


def _absolute_pattern(pattern: str) -> str:
    if Path(pattern).exists():
        return _absolute(pattern)
    return str(Path(glob.escape(str(Path.cwd()))) / Path(pattern).expanduser())


def _with_selection(options: dict[str, Any]) -> dict[str, Any]:
    if "storage_options" in options:
        pairs = (word.partition("=") for word in options["storage_options"])
        options = options | {"storage_options": {key: value for key, _, value in pairs}}
    if "select" not in options:
        return options
    return options | {"select": _selection(options["select"])}


def _selection(words: list[str]) -> dict[str, str]:
    if bad := [word for word in words if "=" not in word]:
        raise InputError(f"select needs KEY=VALUE, as in level=850, but got {bad[0]!r}.")
    return dict(word.split("=", 1) for word in words)


def _source_table(value: Any) -> dict[str, Any]:
    return dict(value) if isinstance(value, Mapping) else {"paths": value}


def _systems(forecasts: Any, shared: dict[str, Any], arguments: Namespace, folder: Path) -> Systems:
    """Those of --forecast, or else the job file's `forecasts`, with the flags for reading them."""
    if not isinstance(forecasts, Mapping):
        raise InputError("forecasts must have a table for each system, as in [forecasts.NAME].")
    if arguments.forecast_paths:
        forecasts = {
            name: _absolute_patterns(paths, folder)
            for name, paths in _paths_by_system(arguments.forecast_paths).items()
        }
    elif "paths" in forecasts:
        forecasts = {"forecast": forecasts}
    systems = {name: _source_table(table) | shared for name, table in forecasts.items()}
    _add_forecast_options(systems, arguments)
    _add_warning_options(systems, arguments, folder)
    return systems


def _paths_by_system(forecast_flags: list[list[str]]) -> dict[str, list[str]]:
    """Each --forecast starts a system, and so does each NAME=PATH among its words."""
    systems: list[tuple[str | None, list[str]]] = []
    for words in forecast_flags:
        for position, word in enumerate(words):
            name, equals, path = word.partition("=")
            # A URL's query has "=" too, and a folder may be called model=a.
            if (
                equals
                and name
                and "://" not in name
                and ("://" in path or not _matches_a_file(word))
            ):
                systems.append((name, [path] if path else []))
            elif position == 0:
                systems.append((None, [word]))
            else:
                systems[-1][1].append(word)
    named: dict[str, list[str]] = {}
    stems = [_common_stem(list(map(public_url, paths))) for _, paths in systems]
    for position, (given_name, paths) in enumerate(systems):
        stem = stems[position]
        if given_name:
            name = given_name
        elif len(systems) == 1:
            name = "forecast"
        else:
            name = stem if stem and stems.count(stem) == 1 else f"forecast {position + 1}"
        if name in named:
            raise InputError(
                f"Two systems are named {name!r}. Give all of a system's paths after one "
                "--forecast."
            )
        named[name] = paths
    return named


def _matches_a_file(pattern: str) -> bool:
    return next(glob.iglob(pattern), None) is not None or Path(pattern).exists()  # noqa: PTH207


def _common_stem(paths: list[str]) -> str:
    """What a system's paths have in common, as a name."""
    shared = Path(re.split(r"[*?[]", os.path.commonprefix(paths))[0])  # noqa: RUF071
    return (shared.stem if shared.is_file() else shared.name).strip("_-. ") or shared.parent.name


def _add_forecast_options(systems: Systems, arguments: Namespace) -> None:
    """A flag's VALUE goes to every system, and NAME=VALUE to one."""
    for key, words in flags_given(arguments, "forecast").items():
        if key == "paths" or key in SHARED_KEYS or key in WARNING_KEYS:
            continue
        option_type = SECTIONS["forecast"][key].type
        if option_type == "storage":
            _add_storage_options(systems, words)
            continue
        # The word for every system comes first, so that one for a named system overrides it.
        for word in sorted(words, key=lambda word: word.count("=")):
            name, value = _split_off_system(word, option_type)
            for table in _tables_named(name, systems, key):
                if option_type == "selection":
                    table[key] = {**table.get(key, {}), **_selection([value])}
                elif option_type == "codes":
                    table[key] = [*_as_list(table.get(key, [])), value]
                else:
                    table[key] = value


def _add_storage_options(systems: Systems, words: list[str]) -> None:
    """KEY=VALUE is for every system with a URL, and NAME=KEY=VALUE for one. VALUE may hold =."""
    with_urls = [table for table in systems.values() if "://" in str(table.get("paths"))]
    for word in words:
        name, _, rest = word.partition("=")
        is_named = name in systems and "=" in rest
        key, _, value = (rest if is_named else word).partition("=")
        for table in [systems[name]] if is_named else with_urls or systems.values():
            table["storage_options"] = {**table.get("storage_options", {}), key: value}


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _split_off_system(word: str, option_type: str) -> tuple[str, Any]:
    """The name of the system that a word is for, or "" for all of them; and its value."""
    if option_type == "switch":
        return word, True
    parts = word.split("=")
    parts_in_value = 2 if option_type == "selection" else 1
    return "=".join(parts[:-parts_in_value]), "=".join(parts[-parts_in_value:])


def _tables_named(name: str, systems: Systems, key: str) -> list[dict[str, Any]]:
    if not name:
        return list(systems.values())
    if name not in systems:
        raise InputError(
            f"{flag_of('forecast', key)} names the system {name!r}, not one of "
            f"{list(systems)}.{suggestion(name, systems)}"
        )
    return [systems[name]]


def _add_warning_options(systems: Systems, arguments: Namespace, folder: Path) -> None:
    """A word may start with a system's name, which then holds for the rest of that flag's words."""
    for key, flags in flags_given(arguments, "forecast", WARNING_KEYS).items():
        words_by_system = defaultdict(list)
        for words in flags:
            name = ""
            for word in words:
                first, equals, rest = word.partition("=")
                if equals and first in systems and (not _takes_pairs(key) or "=" in rest):
                    name, word = first, rest
                words_by_system[name].append(word)
        for name, words in sorted(words_by_system.items()):  # "" is for all, and comes first
            value = _warning_value(key, words)
            is_for_tables = key == "columns" and value.keys() <= set(TABLE_COLUMNS)
            if name:
                chosen = [name]
            else:
                chosen = (
                    list(systems) if is_for_tables else _systems_of_warnings(systems, folder, key)
                )
            for system in chosen:
                systems[system][key] = value


def _takes_pairs(key: str) -> bool:
    return SECTIONS["forecast"][key].type in ("levels", "columns")


def _warning_value(key: str, words: list[str], section: Section = "forecast") -> Any:
    option = SECTIONS["forecast"][key]
    if option.may_name_file:
        return _absolute(words[-1])
    is_list_of_labels = option.type == "levels" and not any("=" in word for word in words)
    if not _takes_pairs(key) or is_list_of_labels:
        return words
    if bad := [word for word in words if "=" not in word]:
        raise InputError(f"{flag_of(section, key)} needs {option.metavar}, not {bad[0]!r}.")
    return dict(word.rsplit("=", 1) for word in words)


def _systems_of_warnings(systems: Systems, folder: Path, key: str) -> list[str]:
    """The systems that hold issued warnings, to which a flag without a name goes."""
    if len(systems) < 2:
        return list(systems)
    sources = (read_source(table, "forecast", name, folder) for name, table in systems.items())
    if names := [source.name for source in sources if holds_warnings(source)]:
        return names
    advice = Advice("forecast", "kind", WARNINGS, system="NAME")
    raise InputError(
        f"{flag_of('forecast', key)} is for issued warnings. Say which of {list(systems)} holds "
        f"them, as in {advice.command_line}.",
        advice=[advice],
    )
