"""What every format of warnings is read into: named fields of text, and an area."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import NamedTuple

from firm_xr.transforms import Shape

# Between the values of a field that has several.
SEVERAL = "; "


class RawWarning(NamedTuple):
    """One message for one area. `fields` are by `field_key`, and none is blank."""

    fields: dict[str, str]
    shape: Shape | None
    # Its line in a table, or else its number in the file.
    position: object
    # The codes that its format marks as those of areas.
    codes: tuple[str, ...] = ()
    is_cap: bool = False


@lru_cache(4096)
def field_key(name: str) -> str:
    """A name without its case, its punctuation, or a prefix such as `layer:EC-MSC-SMC:1.0:`."""
    return re.sub(r"[\W_]", "", re.sub(r"^layer:.*:|\s*\(utc\)$", "", name.casefold()))
