"""Read and check a job: a TOML file, or a mapping with the same keys."""

from __future__ import annotations

import datetime
import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from firm_xr._errors import InputError, warn
from firm_xr.conventions import Window, read_share
from firm_xr.readers import Source, read_text
from firm_xr.service import Service
from firm_xr.sources import (
    Check,
    check_switch,
    check_text,
    checked_table,
    list_of,
    of_type,
    one_of,
    read_source,
)
from firm_xr.transforms import INTERPOLATIONS, PERSISTENCE, REGRID_METHODS

# Each version has only added keys, so the older ones need no migration.
FORMAT_VERSION = 2
MOST_SYSTEMS = 200
MOST_WORKERS = 1024
_LARGEST_FILE = 10_000_000


@dataclass(frozen=True)
class Job:
    """Paths in `service`, `weights` and `by` are still relative to `folder`."""

    folder: Path
    service: dict[str, Any]
    forecasts: tuple[Source, ...]
    observations: Source
    start: str | None = None
    end: str | None = None
    preserve: tuple[str, ...] | None = None
    by: tuple[str, ...] = ()
    weights: str | None = None
    interpolation: str = "nearest"
    window: Window | None = None
    regrid: dict[str, Any] | None = None
    upscale: dict[str, Any] | None = None
    persistence: bool = False
    maps: bool = True
    check: bool = True
    diagnose: bool | None = None
    output: str | None = None
    workers: int | None = 1
    scheduler: str | None = None
    skip_bad: bool = False


def _date(value: Any, key: str) -> str:
    return str(of_type(str | int | datetime.date, "a date such as 2024-01-31")(value, key))


def _workers(value: Any, key: str) -> int | None:
    if value != "auto" and not 1 <= of_type(int, "a number or 'auto'")(value, key) <= MOST_WORKERS:
        raise InputError(f"{key} must be from 1 to {MOST_WORKERS}, but got {value}.")
    return None if value == "auto" else value


def _as_given(value: Any, key: str) -> Any:
    return value


def _window(value: Any, key: str) -> Window:
    options = checked_table(_table(value, key), WINDOW_KEYS, f"{key}.", ())
    if "length" not in options:
        raise InputError(
            "The window has no length. Give --window-length, or length under [window]."
        )
    return Window.read(**options)


def _regrid(value: Any, key: str) -> dict[str, Any]:
    if "method" not in (options := checked_table(_table(value, key), REGRID_KEYS, f"{key}.", ())):
        raise InputError(
            "regrid has no method, and none is the default, since it changes base rates. Give one "
            f"of {list(REGRID_METHODS)} to --regrid-method (job key 'method')."
        )
    return options


def _upscale(value: Any, key: str) -> dict[str, Any]:
    options = checked_table(_table(value, key), UPSCALE_KEYS, f"{key}.", ())
    if len(options.keys() & {"size", "by", "radius"}) > 1:
        raise InputError("upscale takes one of size, by and radius.")
    return options


REGRID_KEYS: dict[str, Check] = {
    "method": one_of(*REGRID_METHODS),
    "target": check_text,
    "min_coverage": read_share,
}
UPSCALE_KEYS: dict[str, Check] = {
    "size": of_type(int, "a whole number of points"),
    "by": check_text,
    "radius": of_type(str | int | float, "a number of points, or a distance such as '25km'"),
    "how": check_text,
    **dict.fromkeys(("fraction", "min_coverage"), read_share),
    "only": one_of("observations"),
}
WINDOW_KEYS: dict[str, Check] = dict.fromkeys(
    ("length", "ends", "statistic", "min_coverage"), _as_given
)
SERVICE_KEYS: dict[str, Check] = dict.fromkeys(
    ("thresholds", "threshold_weights", "alpha", "discount_distance", "comparison", "units"),
    _as_given,
) | {"labels": list_of(check_text), "likelihood": check_switch}
_table = of_type(Mapping, "a table")
JOB_KEYS: dict[str, Check] = {
    "format_version": of_type(int, "a whole number"),
    **dict.fromkeys(("service", "forecasts"), _table),
    "observations": _as_given,
    **dict.fromkeys(("start", "end"), _date),
    **dict.fromkeys(("preserve", "by"), list_of(check_text)),
    **dict.fromkeys(("weights", "output", "scheduler"), check_text),
    "interpolation": one_of(*INTERPOLATIONS),
    **dict.fromkeys(("check", "diagnose", "maps", "persistence", "skip_bad"), check_switch),
    "workers": _workers,
    "window": _window,
    "regrid": _regrid,
    "upscale": _upscale,
}

_HOMES = (("at the top, above any table", JOB_KEYS), ("under [service]", SERVICE_KEYS))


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
    if (version := settings.get("format_version", FORMAT_VERSION)) not in range(
        1, FORMAT_VERSION + 1
    ):
        raise InputError(
            f"The job has format_version {version!r}, and this release reads 1 to "
            f"{FORMAT_VERSION}. Upgrade firm-xr."
        )
    if isinstance(service := settings.get("service"), Service):
        arguments = service._arguments() | {"likelihood": service._likelihood}
        settings = {**settings, "service": arguments}
    options = checked_table(settings, JOB_KEYS, "", _HOMES)
    options.pop("format_version", None)
    for key, flag in (("forecasts", "--forecast"), ("service", "--thresholds")):
        if not options.get(key):
            raise InputError(
                f"The job has no {key}. Give {flag}, or a [{key}] table in a job file."
            )
    tables = options.pop("forecasts")
    if "paths" in tables:
        tables = {"forecast": tables}
    if len(tables) > MOST_SYSTEMS:
        raise InputError(f"The job has {len(tables):,} systems, over the limit of {MOST_SYSTEMS}.")
    if options.get("persistence") and PERSISTENCE in tables:
        raise InputError(f"A system is already named {PERSISTENCE!r}. Rename it.")
    forecasts = tuple(
        read_source(table, "forecast", str(name), folder, _HOMES) for name, table in tables.items()
    )
    observed = options.pop("observations", {})
    if isinstance(observed, Mapping) and "paths" not in observed:
        if "variable" not in observed:
            raise InputError("The job has no observations. Give --obs, or an [observations] table.")
        observed = {**observed, "paths": forecasts[0].paths}
    if "output" in options:
        options["output"] = str(folder / Path(options["output"]).expanduser())
    return Job(
        folder,
        checked_table(options.pop("service"), SERVICE_KEYS, "service.", _HOMES),
        forecasts,
        read_source(observed, "obs", "observations", folder, _HOMES),
        **options,
    )
