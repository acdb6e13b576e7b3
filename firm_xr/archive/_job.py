"""Read and check a job: a TOML file, or a mapping with the same keys.

This is the first step of `fx.run` and of every command that scores files. The keys themselves are
declared in `firm_xr.options`.
"""

from __future__ import annotations

import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from firm_xr._errors import InputError, warn
from firm_xr.conventions import Window
from firm_xr.options import REGRID_METHODS, SECTIONS, Advice, JobKeys, Section
from firm_xr.readers import DATA_TYPES, Source, read_text
from firm_xr.service import Service
from firm_xr.sources import (
    Check,
    check_text,
    checked_table,
    checks_for,
    of_type,
    read_source,
    unchecked,
)
from firm_xr.storage import StorageAccess
from firm_xr.transforms import PERSISTENCE

# Each version has only added keys, so the older ones need no migration.
FORMAT_VERSION = 4
MOST_SYSTEMS = 200
_LARGEST_FILE = 10_000_000


@dataclass(frozen=True)
class Job(JobKeys):
    """The checked settings of one job: its tables here, and its top-level keys in `JobKeys`.

    Paths in `service`, `weights` and `by` are still relative to `folder`, that of the job file.
    """

    folder: Path
    service: dict[str, Any]
    forecasts: tuple[Source, ...]
    observations: Source
    window: Window | None = None
    regrid: dict[str, Any] | None = None
    upscale: dict[str, Any] | None = None


_check_table = of_type(Mapping, "a table")


def _checked_section(value: Any, section: Section) -> dict[str, Any]:
    return checked_table(_check_table(value, section), checks_for(section), f"{section}.")


def _window(value: Any, key: str) -> Window:
    options = _checked_section(value, "window")
    if "length" not in options:
        advice = Advice("window", "length")
        raise InputError(
            f"The window has no length. Give {advice.flag}, or length under [window].",
            advice=[advice],
        )
    return Window.read(**options)


def _regrid(value: Any, key: str) -> dict[str, Any]:
    options = _checked_section(value, "regrid")
    if "method" not in options:
        advice = Advice("regrid", "method")
        raise InputError(
            "regrid has no method, and none is the default, since it changes base rates. Give one "
            f"of {list(REGRID_METHODS)} to {advice}.",
            advice=[advice],
        )
    return options


def _upscale(value: Any, key: str) -> dict[str, Any]:
    options = _checked_section(value, "upscale")
    if len(options.keys() & {"size", "by", "radius"}) > 1:
        raise InputError("upscale takes one of size, by and radius.")
    return options


_TOP_LEVEL: dict[str, Check] = {
    "format_version": of_type(int, "a whole number"),
    "service": _check_table,
    "forecasts": _check_table,
    "observations": unchecked,
    **checks_for("job"),
    "window": _window,
    "regrid": _regrid,
    "upscale": _upscale,
}
_OTHER_TABLES = (
    ("at the top, above any table", _TOP_LEVEL),
    ("under [service]", SECTIONS["service"]),
)


def load_settings(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        if Path(path).stat().st_size > _LARGEST_FILE:
            raise InputError("it is too large to be a job file.")
        text, is_guessed = read_text(Path(path))
        if is_guessed:
            warn(f"{path} is not UTF-8, and is read as Windows-1252. Save it as UTF-8 to be sure.")
        return tomllib.loads(text.replace("\xa0", " "))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Text needs straight quotes, and a path with "
            "backslashes needs single ones."
        ) from None
    except (InputError, OSError, RecursionError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"The job file {path} cannot be read: {cause}") from None


def read_job(job: str | os.PathLike[str] | Mapping[str, Any]) -> Job:
    if isinstance(job, Mapping):
        return job_from(job, Path.cwd())
    return job_from(load_settings(check_text(job, "job")), Path(job).absolute().parent)


def job_from(settings: Mapping[str, Any], folder: Path) -> Job:
    """Check the settings, whose relative paths start from `folder`."""
    version = settings.get("format_version", FORMAT_VERSION)
    if type(version) not in (int, float) or version < 1 or version % 1:
        raise InputError(
            f"format_version must be a whole number from 1 to {FORMAT_VERSION}, without quotes, "
            f"but is {version!r}."
        )
    if version > FORMAT_VERSION:
        raise InputError(
            f"The job has format_version {version!r}, and this release reads 1 to "
            f"{FORMAT_VERSION}. Upgrade firm-xr."
        )
    if isinstance(service := settings.get("service"), Service):
        arguments = service._arguments() | {"likelihood": service._likelihood}
        settings = {**settings, "service": arguments}
    if isinstance(settings.get("forecasts"), DATA_TYPES):
        settings = {**settings, "forecasts": {"forecast": settings["forecasts"]}}
    options = checked_table(settings, _TOP_LEVEL, "", _OTHER_TABLES)
    options.pop("format_version", None)
    needed = {"forecasts": Advice("forecast", "paths"), "service": Advice("service", "thresholds")}
    for key, advice in needed.items():
        if not options.get(key):
            raise InputError(
                f"The job has no {key}. Give {advice.flag}, or a [{key}] table in a job file.",
                advice=[advice],
            )
    forecasts = _forecasts(options.pop("forecasts"), options.get("persistence", False), folder)
    observations = _with_paths(options.pop("observations", {}), forecasts[0])
    if "output" in options:
        options["output"] = str(folder / Path(options["output"]).expanduser())
    return Job(
        folder,
        checked_table(options.pop("service"), checks_for("service"), "service.", _OTHER_TABLES),
        forecasts,
        read_source(observations, "obs", "observations", folder, _OTHER_TABLES),
        **options,
    )


def _forecasts(
    tables: Mapping[str, Any], adds_persistence: bool, folder: Path
) -> tuple[Source, ...]:
    # A system may be called "data", so that key marks a lone system only beside its options.
    others = tables.keys() - {"data"}
    has_data = isinstance(tables.get("data"), DATA_TYPES) and others <= SECTIONS["forecast"].keys()
    if "paths" in tables or has_data:  # one system, without a name
        tables = {"forecast": tables}
    if len(tables) > MOST_SYSTEMS:
        raise InputError(f"The job has {len(tables):,} systems, over the limit of {MOST_SYSTEMS}.")
    if adds_persistence and PERSISTENCE in tables:
        raise InputError(f"A system is already named {PERSISTENCE!r}. Rename it.")
    return tuple(
        read_source(table, "forecast", str(name), folder, _OTHER_TABLES)
        for name, table in tables.items()
    )


def _with_paths(observations: Any, first_forecast: Source) -> Any:
    """Observations that name only a variable lie in the first forecast's files."""
    if isinstance(observations, DATA_TYPES) or not isinstance(observations, Mapping):
        return observations
    if observations.keys() & {"paths", "data"}:
        return observations
    if "variable" not in observations:
        advice = Advice("obs", "paths")
        raise InputError(
            f"The job has no observations. Give {advice.flag}, or an [observations] table.",
            advice=[advice],
        )
    if first_forecast.data is not None:
        return {**observations, "data": first_forecast.data.data}
    access = first_forecast.storage_options
    if access is not None and observations.get("storage_options") is not None:
        stated = checks_for("obs")["storage_options"](
            observations["storage_options"], "observations.storage_options"
        )
        access = StorageAccess(stated.options, access.given_urls)
    files = {"paths": first_forecast.paths} | ({"storage_options": access} if access else {})
    return {**observations, **files}
