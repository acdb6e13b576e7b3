"""`RawWarning`: what every format of warnings is read into, before its fields have a meaning.

In this package a field is a named piece of text, such as a CAP element, a GeoJSON property or a
table's cell. `_issued_messages` then works out which holds the onset, the level and so on.
"""

from __future__ import annotations

import re
from functools import lru_cache
from typing import NamedTuple

from firm_xr.transforms import Shape

# Between the values of a field that has several.
SEVERAL = "; "


class RawWarning(NamedTuple):
    """One message for one area, as its file has it. `fields` are by `field_key`; none is blank."""

    fields: dict[str, str]
    shape: Shape | None
    # Its line in a table, or else its number in the file.
    position: object
    # The codes that its format marks as those of areas.
    codes: tuple[str, ...] = ()
    is_cap: bool = False
    # The fields that are a service's additions to CAP, and not its own elements.
    parameters: frozenset[str] = frozenset()


@lru_cache(4096)
def field_key(name: str) -> str:
    """A name without its case, its punctuation, or a prefix such as `layer:EC-MSC-SMC:1.0:`."""
    return re.sub(r"[\W_]", "", re.sub(r"^layer:.*:|\s*\(utc\)$", "", name.casefold()))
