"""What one row of the table of options holds. The rows themselves are in `_table`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

# The side of a job that a source of data is on.
Role = Literal["forecast", "obs"]
# The table of a job file that a key stands in. "job" is the top level.
Section = Literal["job", "service", "window", "regrid", "upscale", "forecast", "obs"]


@dataclass(frozen=True)
class Option:
    """The description of one job key and its flag."""

    # Which of the checks in `sources._option_checks` converts a value. It also decides how many
    # words the flag takes.
    type: str
    help: str
    # More words for the manual, which has room for them.
    details: str = ""
    default: Any = None
    # What --help shows in place of the value.
    metavar: str | None = None
    # The values allowed, for the type "choice". Observations may allow fewer.
    choices: tuple[str, ...] = ()
    obs_choices: tuple[str, ...] = ()
    # For a source's key, the sources that use it: "forecast", "obs", "warnings" and "events".
    roles: tuple[str, ...] = ("forecast", "obs", "warnings")
    # Whether only the reader of tables (or of issued warnings) has a use for it.
    is_for_tables: bool = False
    # Whether one flag, with no --forecast or --obs in its name, sets the key for every source.
    is_shared: bool = False
    # Flags that are not spelt in the usual way, by section. The first long one is advised.
    flags: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    # Whether the value may be a path. A flag's path starts from the working folder.
    may_name_file: bool = False
    # The commands whose short --help shows the flag. Any other shows it only under --help-all.
    common_in: tuple[str, ...] = ()
    # For a top-level key, the set of flags that it joins. Each command chooses its sets.
    help_group: Literal["inputs", "running", "groups", "results"] = "inputs"


def option(type: str, help: str, **settings: Any) -> Any:
    """A dataclass field that carries its `Option`, so that one row declares both."""
    description = Option(type, help, **settings)
    return field(default=description.default, metadata={"option": description})
