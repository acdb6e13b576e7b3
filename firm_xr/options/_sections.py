"""Look options up in the table: by the section of a job that they stand in, and by flag."""

from __future__ import annotations

from dataclasses import fields, replace
from typing import Any

from firm_xr.options._option import Option, Section
from firm_xr.options._table import (
    EVENTS,
    WARNINGS,
    JobKeys,
    RegridKeys,
    ServiceKeys,
    SourceKeys,
    UpscaleKeys,
    WindowKeys,
)


def _rows(keys: Any) -> dict[str, Option]:
    return {field.name: field.metadata["option"] for field in fields(keys)}


_SOURCE = _rows(SourceKeys)
SECTIONS: dict[Section, dict[str, Option]] = {
    "job": _rows(JobKeys),
    "service": _rows(ServiceKeys),
    "window": _rows(WindowKeys),
    "regrid": _rows(RegridKeys),
    "upscale": _rows(UpscaleKeys),
    "forecast": {
        key: option
        for key, option in _SOURCE.items()
        if "forecast" in option.roles or WARNINGS in option.roles
    },
    "obs": {
        key: replace(option, choices=option.obs_choices or option.choices)
        for key, option in _SOURCE.items()
        if "obs" in option.roles or EVENTS in option.roles
    },
}


def _option(section: Section, key: str) -> Option:
    return _SOURCE[key] if section in ("forecast", "obs") else SECTIONS[section][key]


def is_shared(section: Section, key: str) -> bool:
    return _option(section, key).is_shared


def flags_of(section: Section, key: str) -> tuple[str, ...]:
    """Every flag that sets a key. The usual one is --SECTION-KEY, as in --window-length."""
    option = _option(section, key)
    if section in option.flags:
        return option.flags[section]
    word = key.replace("_", "-")
    if section in ("job", "service") or option.is_shared:
        is_on_by_default = option.default is True
        return (f"--no-{word}" if is_on_by_default else f"--{word}",)
    return (f"--{section}-{word}",)


def flag_of(section: Section, key: str) -> str:
    """The flag to name in a message, or "" for a key that only a job file can set."""
    return next((flag for flag in flags_of(section, key) if flag.startswith("--")), "")
