"""Read and check a job: a TOML file, or a mapping with the same keys."""

from __future__ import annotations

import codecs
import datetime
import glob
import os
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from firm_xr._errors import InputError, suggestion, warn
from firm_xr.conventions import LeadAxis, read_duration
from firm_xr.forecasts import KINDS
from firm_xr.readers import Role, Source, read_text
from firm_xr.service import Service
from firm_xr.transforms import METHODS

FORMAT_VERSION = 1
MOST_SYSTEMS = 200
MOST_WORKERS = 1024
_LARGEST_FILE = 10_000_000

# Takes a value and its key's full name, and returns the value in the form that is used.
Check = Callable[[Any, str], Any]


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
    maps: bool = True
    output: str | None = None
    workers: int | None = 1
    scheduler: str | None = None
    skip_bad: bool = False


def _of_type(kinds: Any, words: str) -> Check:
    def check(value: Any, key: str) -> Any:
        if not isinstance(value, kinds) or (isinstance(value, bool) and kinds is not bool):
            raise InputError(f"{key} must be {words}, but got {value!r:.60}.")
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    return check


def _listed(item: Check) -> Check:
    def check(value: Any, key: str) -> tuple[Any, ...]:
        return tuple(item(x, key) for x in (value if isinstance(value, list | tuple) else [value]))

    return check


def _one_of(*choices: str) -> Check:
    def check(value: Any, key: str) -> str:
        if value not in choices:
            raise InputError(
                f"{key} must be one of {list(choices)}, but got {value!r:.60}."
                + suggestion(value, choices)
            )
        return str(value)

    return check


_text = _of_type(str | os.PathLike, "text in quotes")
_flag = _of_type(bool, "true or false")


def _date(value: Any, key: str) -> str:
    return str(_of_type(str | int | datetime.date, "a date such as 2024-01-31")(value, key))


def _period(value: Any, key: str) -> int:
    if (seconds := read_duration(value, key)) <= 0:
        raise InputError(f"{key} must be longer than 0, but got {value!r}.")
    return seconds


def _lead_units(value: Any, key: str) -> str:
    if LeadAxis.of("", _text(value, key)).counts == "labels":
        raise InputError(f"{key} must be a unit of time such as hours or days, not {value!r}.")
    return str(value)


def _encoding(value: Any, key: str) -> str:
    try:
        b"a".decode(_text(value, key), errors="ignore")
    except LookupError:
        raise InputError(f"{key} must be a code page such as cp1250, not {value!r}.") from None
    return codecs.lookup(value).name


def _workers(value: Any, key: str) -> int | None:
    if value != "auto" and not 1 <= _of_type(int, "a number or 'auto'")(value, key) <= MOST_WORKERS:
        raise InputError(f"{key} must be from 1 to {MOST_WORKERS}, but got {value}.")
    return None if value == "auto" else value


_SOURCE: dict[str, Check] = {
    "paths": _listed(_text),
    **dict.fromkeys(("variable", "dim", "units", "run", "lead", "valid", "station"), _text),
    "stations": _text,
    "lead_units": _lead_units,
    "period": _period,
    "utc_offset": read_duration,
    "missing": _listed(lambda value, key: str(_of_type(str | int | float, "a code")(value, key))),
    "date_order": _one_of("dmy", "mdy"),
    "decimal": _one_of(".", ","),
    "encoding": _encoding,
}
_BY_ROLE: dict[Role, dict[str, Check]] = {
    "forecast": {**_SOURCE, "kind": _one_of(*KINDS), "deaccumulate": _flag, "fit": _flag},
    "obs": {**_SOURCE, "kind": _one_of("value", "category"), "accumulate": _flag},
}
_SERVICE: dict[str, Check] = dict.fromkeys(
    ("thresholds", "threshold_weights", "alpha", "discount_distance", "comparison", "units"),
    lambda value, key: value,
) | {"labels": _listed(_text), "likelihood": _flag}
_table = _of_type(Mapping, "a table")
_JOB: dict[str, Check] = {
    "format_version": _of_type(int, "a whole number"),
    **dict.fromkeys(("service", "forecasts"), _table),
    "observations": lambda value, key: value,
    **dict.fromkeys(("start", "end"), _date),
    **dict.fromkeys(("preserve", "by"), _listed(_text)),
    **dict.fromkeys(("weights", "output", "scheduler"), _text),
    "interpolation": _one_of(*METHODS),
    **dict.fromkeys(("maps", "skip_bad"), _flag),
    "workers": _workers,
}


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
    return job_from(load_settings(_text(job, "job")), Path(job).absolute().parent)


def job_from(settings: Mapping[str, Any], folder: Path) -> Job:
    if (version := settings.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(
            f"The job has format_version {version!r}, and this release reads {FORMAT_VERSION}. "
            "Upgrade firm-xr."
        )
    if isinstance(service := settings.get("service"), Service):
        arguments = service._arguments() | {"likelihood": service._likelihood}
        settings = {**settings, "service": arguments}
    options = _checked(settings, _JOB, "")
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
    forecasts = tuple(
        read_source(table, "forecast", str(name), folder) for name, table in tables.items()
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
        _checked(options.pop("service"), _SERVICE, "service."),
        forecasts,
        read_source(observed, "obs", "observations", folder),
        **options,
    )


def read_source(table: Any, role: Role, name: str, folder: Path) -> Source:
    prefix = f"forecasts.{name}." if role == "forecast" else "observations."
    table = table if isinstance(table, Mapping) else {"paths": table}
    options = _checked(table, _BY_ROLE[role], prefix)
    if not options.get("paths") or not all(options["paths"]) or not name.strip():
        raise InputError(f"{prefix}paths is missing or blank, or its system has no name.")
    options["paths"] = tuple(under(folder, path) for path in options["paths"])
    if "stations" in options:
        options["stations"] = under(folder, options["stations"])
    return Source(role=role, name=name, **options)


def under(folder: Path, path: str) -> str:
    if "://" in path or folder == Path.cwd():
        return path
    if not (folder / path).exists():  # a job file may have been written on Windows
        path = path.replace("\\", "/")
    joined = folder / Path(path).expanduser()
    # The folder's own name is not a pattern, whatever it holds.
    return str(
        joined if joined.exists() else Path(glob.escape(str(folder))) / Path(path).expanduser()
    )


def _checked(table: Mapping[str, Any], checks: Mapping[str, Check], prefix: str) -> dict[str, Any]:
    for key in table:
        if key not in checks:
            homes = [("at the top, above any table", _JOB), ("under [service]", _SERVICE)]
            home = next((f" It belongs {where}." for where, keys in homes if key in keys), "")
            hint = home or suggestion(key, checks) or f" The keys are {', '.join(checks)}."
            raise InputError(f"The job has an unknown key {prefix + str(key)!r}.{hint}")
    return {k: checks[k](value, prefix + k) for k, value in table.items() if value is not None}
