"""Turn flags into the settings of a job."""

from __future__ import annotations

import glob
import os
import re
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from firm_xr._errors import InputError, suggestion
from firm_xr.archive import JOB_KEYS, SERVICE_KEYS, Job, job_from, load_settings
from firm_xr.cli._options import SHARED_OPTIONS, SOURCE_OPTIONS, TABLE_OPTIONS, flag
from firm_xr.cli._warning_flags import add_warning_options
from firm_xr.conventions import is_time_group

_MAY_NAME_FILES = ("weights", "by", "thresholds", "threshold_weights", "alpha", "stations")


def given(arguments: Namespace, keys: Any, prefix: str = "") -> dict[str, Any]:
    values = {key: getattr(arguments, prefix + key, None) for key in keys}
    return {key: value for key, value in values.items() if value is not None}


def source_flags(arguments: Namespace, keys: Any, prefix: str = "") -> dict[str, Any]:
    options = given(arguments, keys, prefix)
    return options | ({"select": _selection(options["select"])} if "select" in options else {})


def _selection(items: list[str]) -> dict[str, str]:
    if bad := [item for item in items if "=" not in item]:
        raise InputError(f"select needs KEY=VALUE, as in level=850, but got {bad[0]!r}.")
    return dict(item.split("=", 1) for item in items)


def service_flags(arguments: Namespace) -> dict[str, Any]:
    return given(arguments, SERVICE_KEYS)


def job_of(arguments: Namespace) -> Job:
    settings, folder = {}, Path.cwd()
    if arguments.job is not None:
        settings, folder = load_settings(arguments.job), Path(arguments.job).absolute().parent

    def here(path: str) -> str:
        """A flag's path starts from the working folder, and a job file's from its own."""
        is_file = Path(path).exists() or Path(path.rpartition(":")[0] or path).exists()
        return str(Path(path).absolute()) if is_file and not is_time_group(path) else path

    def patterns(paths: list[str]) -> list[str]:
        if folder == Path.cwd():
            return paths
        start = Path(glob.escape(str(Path.cwd())))
        return [here(p) if Path(p).exists() else str(start / Path(p).expanduser()) for p in paths]

    top, service = given(arguments, JOB_KEYS), service_flags(arguments)
    shared = given(arguments, SHARED_OPTIONS)
    for table in (top, service, shared):
        for key in table.keys() & _MAY_NAME_FILES:
            table[key] = (
                [*map(here, table[key])] if isinstance(table[key], list) else here(table[key])
            )
    if "output" in top:
        top["output"] = str(Path(top["output"]).expanduser().absolute())
    systems = _tables(settings.get("forecasts", {}))
    if arguments.forecast:
        systems = {
            name: {"paths": patterns(paths)} for name, paths in _named(arguments.forecast).items()
        }
    systems = {name: _table(table) | shared for name, table in systems.items()}
    _add_forecast_options(systems, arguments)
    add_warning_options(systems, arguments, folder, here)
    observations = _table(settings.get("observations", {})) | shared
    observations |= source_flags(arguments, [*SOURCE_OPTIONS, "accumulate", "tolerance"], "obs_")
    observations |= {"paths": patterns(arguments.obs)} if arguments.obs else {}
    stated = settings.get("service", {})
    merged = {
        "service": {**stated, **service} if isinstance(stated, Mapping) else stated,
        "forecasts": systems,
        "observations": observations,
    }
    for name in TABLE_OPTIONS:
        if flags := given(arguments, TABLE_OPTIONS[name], f"{name}_"):
            flags |= {
                key: here(flags[key])
                for key in ("by", "target")
                if flags.get(key, "observations") not in (*systems, "observations")
            }
            merged[name] = (
                {**own, **flags} if isinstance(own := settings.get(name, {}), Mapping) else own
            )
    return job_from({"workers": "auto", **settings, **top, **merged}, folder)


def _table(value: Any) -> dict[str, Any]:
    return dict(value) if isinstance(value, Mapping) else {"paths": value}


def _tables(forecasts: Any) -> dict[str, Any]:
    if not isinstance(forecasts, Mapping):
        raise InputError("forecasts must have a table for each system, as in [forecasts.NAME].")
    return {"forecast": forecasts} if "paths" in forecasts else dict(forecasts)


def _named(groups: list[list[str]]) -> dict[str, list[str]]:
    systems: list[tuple[str | None, list[str]]] = []
    for group in groups:
        for n, item in enumerate(group):
            name, equals, path = item.partition("=")
            # A folder may itself be called model=a.
            if equals and name and not next(glob.iglob(item), None) and not Path(item).exists():  # noqa: PTH207
                systems.append((name, [path] * bool(path)))
            elif n == 0:
                systems.append((None, [item]))
            else:
                systems[-1][1].append(item)
    named: dict[str, list[str]] = {}
    stems = [_stem(paths) for _, paths in systems]
    for n, (stated, paths) in enumerate(systems):
        default = stems[n] if stems[n] and stems.count(stems[n]) == 1 else f"forecast {n + 1}"
        name = stated or ("forecast" if len(systems) == 1 else default)
        if name in named:
            raise InputError(
                f"Two systems are named {name!r}. Give all of a system's paths after one "
                "--forecast."
            )
        named[name] = paths
    return named


def _stem(paths: list[str]) -> str:
    """What a system's paths have in common, as a name."""
    shared = re.split(r"[*?[]", os.path.commonprefix(paths))[0]  # noqa: RUF071
    path = Path(shared)
    return (path.stem if path.is_file() else path.name).strip("_-. ") or path.parent.name


def _add_forecast_options(systems: dict[str, Any], arguments: Namespace) -> None:
    for key, items in given(arguments, SOURCE_OPTIONS, "forecast_").items():
        own_signs = int(key == "select")  # any other = follows a system's name
        for item in sorted(items, key=lambda item: item.count("=")):  # the general one first
            words = item.split("=")
            name, value = "=".join(words[: -1 - own_signs]), "=".join(words[-1 - own_signs :])
            for table in _chosen(systems, name, flag(key, "forecast")):
                table[key] = {**table.get(key, {}), **_selection([value])} if own_signs else value
    for key, names in given(arguments, ("deaccumulate", "fit")).items():
        for table in (table for name in names for table in _chosen(systems, name, flag(key))):
            table[key] = True


def _chosen(systems: dict[str, Any], name: str, option: str) -> list[Any]:
    if name and name not in systems:
        raise InputError(
            f"{option} names the system {name!r}, not one of "
            f"{list(systems)}.{suggestion(name, systems)}"
        )
    return [systems[name]] if name else list(systems.values())
