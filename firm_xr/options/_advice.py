"""Advice to set an option, as data that errors, warnings and findings carry beside their text."""

from __future__ import annotations

import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from firm_xr.options._option import Section
from firm_xr.options._sections import flag_of, is_shared


@dataclass(frozen=True)
class Advice:
    """An option that would mend a fault. In a message it reads as the way to set that option.

    >>> advice = Advice("obs", "stamp", "start")
    >>> f"Give start to {advice}."
    "Give start to --obs-stamp (job key 'stamp')."
    >>> advice.command_line
    '--obs-stamp start'
    """

    section: Section
    key: str
    # As a job file would have it. None is for a value that only the user can know.
    value: Any = None
    # The forecast system that it is for, if it is not for all of them.
    system: str | None = None
    # Whether the advice is to remove the option, and not to set it.
    leave_out: bool = False
    # The wording for a function that takes arrays, where there is no flag or job file.
    in_python: str = ""
    # Whether the files may as well be observations, so that the words give their flag too.
    is_for_either_side: bool = False

    def __str__(self) -> str:
        if self.in_python:
            return self.in_python
        if self.is_for_either_side and (obs_flag := flag_of("obs", self.key)) != self.flag:
            return f"{obs_flag} or {self.flag} ({self.job_key})"
        return f"{self.flag} ({self.job_key})" if self.flag else f"the {self.job_key}"

    @property
    def flag(self) -> str:
        return flag_of(self.section, self.key)

    @property
    def job_key(self) -> str:
        return f"job key {self.key!r}"

    @property
    def command_line(self) -> str:
        """The flag with its system and value, as a shell takes them."""
        if isinstance(self.value, Mapping):
            values = [f"{name}={value}" for name, value in self.value.items()]
        elif isinstance(self.value, list | tuple):
            values = [str(value) for value in self.value]
        elif self.value is None or isinstance(self.value, bool):
            values = [""]
        else:
            values = [str(self.value)]
        # A flag that goes to every source takes no system's name.
        system = None if is_shared(self.section, self.key) else self.system
        commands = []
        for value in values:
            word = "=".join(filter(None, [system, value]))
            if not word:
                commands.append(self.flag)
            elif word.startswith("-"):  # a parser would take it for another flag
                commands.append(f"{self.flag}={shlex.quote(word)}")
            else:
                commands.append(f"{self.flag} {shlex.quote(word)}")
        return " ".join(commands)
