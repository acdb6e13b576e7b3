"""Check the keys of any table of a job, and the types of their values."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from firm_xr._errors import InputError, suggestion

# Takes a value and its key's full name, and returns the value in the form that is used.
Check = Callable[[Any, str], Any]
# Where else in a job a stray key may belong, and the keys that do belong there.
Homes = Sequence[tuple[str, Collection[str]]]


def of_type(kinds: Any, words: str) -> Check:
    def check(value: Any, key: str) -> Any:
        if not isinstance(value, kinds) or (isinstance(value, bool) and kinds is not bool):
            raise InputError(f"{key} must be {words}, but got {value!r:.60}.")
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    return check


def list_of(item: Check) -> Check:
    def check(value: Any, key: str) -> tuple[Any, ...]:
        return tuple(item(x, key) for x in (value if isinstance(value, list | tuple) else [value]))

    return check


def one_of(*choices: str) -> Check:
    def check(value: Any, key: str) -> str:
        if value not in choices:
            raise InputError(
                f"{key} must be one of {list(choices)}, but got {value!r:.60}."
                + suggestion(value, choices)
            )
        return str(value)

    return check


check_text = of_type(str | os.PathLike, "text in quotes")
check_switch = of_type(bool, "true or false")


def checked_table(
    table: Mapping[str, Any], checks: Mapping[str, Check], prefix: str, homes: Homes
) -> dict[str, Any]:
    for key in table:
        if key not in checks:
            home = next((f" It belongs {where}." for where, keys in homes if key in keys), "")
            hint = home or suggestion(key, checks) or f" The keys are {', '.join(checks)}."
            raise InputError(f"There is an unknown key {prefix + str(key)!r}.{hint}")
    return {k: checks[k](value, prefix + k) for k, value in table.items() if value is not None}
