"""Turn the flags of issued warnings into the keys of their systems."""

from __future__ import annotations

from argparse import Namespace
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

from firm_xr._errors import InputError
from firm_xr.cli._options import WARNING_OPTIONS, flag
from firm_xr.sources import WARNINGS, holds_warnings, read_source

_PAIRED = ("levels", "columns")


def add_warning_options(
    systems: dict[str, Any], arguments: Namespace, folder: Path, here: Callable[[str], str] = str
) -> None:
    """A word may start with a system's name, which then holds for the rest of that flag's words."""
    for key in WARNING_OPTIONS:
        words_of = defaultdict(list)
        for words in getattr(arguments, f"forecast_{key}", None) or ():
            name = ""
            for word in words:
                first, equals, rest = word.partition("=")
                if equals and first in systems and (key not in _PAIRED or "=" in rest):
                    name, word = first, rest
                words_of[name].append(word)
        for name, words in sorted(words_of.items()):  # the general one first
            for own in [name] if name else _of_warnings(systems, folder, key):
                systems[own][key] = here(words[-1]) if key == "areas" else _value(key, words)


def _value(key: str, words: list[str]) -> Any:
    if key not in _PAIRED or (key == "levels" and not any("=" in word for word in words)):
        return words
    if bad := [word for word in words if "=" not in word]:
        raise InputError(
            f"{flag(key, 'forecast')} needs {WARNING_OPTIONS[key][0]}, not {bad[0]!r}."
        )
    return dict(word.rsplit("=", 1) for word in words)


def _of_warnings(systems: dict[str, Any], folder: Path, key: str) -> list[str]:
    """The systems that a flag without a name is for."""
    if len(systems) < 2:
        return list(systems)
    sources = (read_source(table, "forecast", name, folder) for name, table in systems.items())
    if names := [source.name for source in sources if holds_warnings(source)]:
        return names
    raise InputError(
        f"{flag(key, 'forecast')} is for issued warnings. Say which of {list(systems)} holds "
        f"them, as in --kind NAME={WARNINGS}."
    )
