"""The error for messages that could be confused."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from typing import Any

from firm_xr._errors import InputError
from firm_xr.conventions import abridged
from firm_xr.readers._source import Source
from firm_xr.readers.grib._keys import Keys
from firm_xr.readers.grib._messages import Message
from firm_xr.readers.grib._products import names_of, product_of

# The keys that are tried first, before all the others of a message.
_OTHER_KEYS = (
    "productDefinitionTemplateNumber", "dataType", "topLevel", "bottomLevel", "parameterCategory",
    "parameterNumber", "typeOfFirstFixedSurface", "gridType", "numberOfDataPoints",
)  # fmt: skip
_MOST_LISTED = 40


def ambiguity_error(
    rivals: list[Message],
    every: Sequence[Message],
    source: Source,
    plain: Sequence[str],
    hint: str = "",
) -> InputError:
    """It shows the `plain` keys that differ, and as few others as tell the rivals apart."""
    rows: list[tuple[str, ...]] = [()] * len(rivals)
    with ExitStack() as stack:
        handles = [stack.enter_context(Keys(message.header)) for message in rivals]
        # A key that a message lacks cannot select it, so it must differ from the rest in another.
        for key in (*plain, *_OTHER_KEYS, *handles[0].coded(), "count"):
            if key not in plain and not _overlaps(rows):
                break
            values = [keys.get(key, str) for keys in handles]
            if key == "count":
                values = [every.index(message) + 1 for message in rivals]
            longer = [
                (*r, f"{key}={v}") if v is not None else r
                for r, v in zip(rows, values, strict=True)
            ]
            is_useful = key in plain or _overlaps(longer) < _overlaps(rows)
            if len(set(values)) > 1 and is_useful and not _is_of_packing(key):
                rows = longer
    products = [product_of(message) for message in rivals]
    lines = (
        f"{' '.join(row)} ({own.identity.product})" for row, own in zip(rows, products, strict=True)
    )
    return InputError(
        f"{len(rivals)} fields of {names_of(rivals[0])[0]!r} could be meant: "
        f"{listed(lines, '; ')}. Choose with {source.option('select')}.{hint}"
    )


def _overlaps(rows: list[tuple[str, ...]]) -> int:
    """How often the keys of one row would select another too."""
    sets = [set(row) for row in rows]
    return sum(a <= b for a in sets for b in sets) - len(sets)


def _is_of_packing(key: str) -> bool:
    """Such keys change from file to file, and so would not select the same field in the next."""
    return key.endswith(("Length", "ScaleFactor")) or key in ("referenceValue", "bitsPerValue")


def listed(items: Iterable[Any], separator: str) -> str:
    return abridged(list(dict.fromkeys(map(str, items))), _MOST_LISTED, separator)
