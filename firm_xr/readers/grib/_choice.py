"""Choose the messages that a source means, and refuse those that could be confused."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np

from firm_xr._errors import InputError, suggestion, warn
from firm_xr.conventions import abridged
from firm_xr.readers._file_errors import NotInFileError
from firm_xr.readers._source import Source
from firm_xr.readers.grib._eccodes import EccodesHandle
from firm_xr.readers.grib._products import names_of, product_of
from firm_xr.readers.grib._scanning import GribMessage
from firm_xr.readers.grib._timed_messages import TimedMessage
from firm_xr.storage import ByteView

_PLAIN_KEYS = ("typeOfLevel", "level", "stepType", "probabilityType", "derivedForecast")
_KINDS = {
    "ensemble": "members",
    "quantile": "percentiles",
    "exceedance": "probabilities above a threshold",
    "cdf": "probabilities below a threshold",
    "category_probability": "probabilities of categories",
}
# The keys that are tried first, before all the others of a message.
_OTHER_KEYS = (
    "productDefinitionTemplateNumber", "dataType", "topLevel", "bottomLevel", "parameterCategory",
    "parameterNumber", "typeOfFirstFixedSurface", "gridType", "numberOfDataPoints",
)  # fmt: skip
_MOST_LISTED = 40


def selected(file: ByteView, messages: Sequence[GribMessage], source: Source) -> list[GribMessage]:
    """Those that answer to the source's variable and to all of its `select`."""
    variable = source.variable
    found = [m for m in messages if variable is None or variable in names_of(m)]
    if not found:
        names = _names(messages)
        raise NotInFileError(
            f"it has no variable {variable!r}, only {', '.join(names)}."
            + suggestion(variable, names)
        )
    counts = {message.record: n for n, message in enumerate(messages, 1)}
    for key, wanted in source.select:
        held = [[counts[m.record]] if key == "count" else _spellings(file, m, key) for m in found]
        found = [m for m, own in zip(found, held, strict=True) if _matches(wanted, own)]
        if not found:
            values = listed((own[0] for own in held if own), ", ")
            raise NotInFileError(
                f"{source.option('select')} asks for {key}={wanted}, but "
                + (f"the messages have only {values}." if values else "no message has that key.")
            )
    return found


def chosen(file: ByteView, messages: Sequence[GribMessage], source: Source) -> list[TimedMessage]:
    """One message for each run, end and entry of a single forecast."""
    found = _of_kind(selected(file, messages, source), source)
    distinct = {product_of(message).identity: message for message in found}
    if len({own.variable for own in distinct}) > 1:
        raise InputError(
            f"it has the variables {', '.join(_names(found))}. Name the one to use with "
            f"{source.option('variable')}, or by its keys with {source.option('select')}."
        )
    if len(distinct) > 1:
        raise ambiguity_error(list(distinct.values()), messages, source, _PLAIN_KEYS)
    if (words := product_of(found[0]).other_probability) and source.kind != "value":
        raise InputError(
            f"it holds a {words}, and only those above or below a threshold can be scored. If it "
            f"is the event of a likelihood service, give 'value' to {source.option('kind')}."
        )
    rivals = defaultdict(list)
    for header in map(TimedMessage.of, found):
        if not _is_spared(header, source):
            rivals[header.run, header.valid, header.entry].append(header)
    return [_only(file, own, messages, source) for own in rivals.values()]


def _of_kind(messages: list[GribMessage], source: Source) -> list[GribMessage]:
    """A stated kind picks its own from a file that has several."""
    kind = source.kind if source.kind in (None, *_KINDS) else "value"
    found = [message for message in messages if product_of(message).kind == kind]
    if not found and kind in _KINDS:
        held = listed((product_of(message).identity.product for message in messages), "; ")
        raise InputError(
            f"it has no {_KINDS[kind]}, only: {held}. Leave out {source.option('kind')}."
        )
    return found or messages


def _is_spared(header: TimedMessage, source: Source) -> bool:
    """A total over no time is not one of any period, but differences start from it."""
    if not header.is_empty or source.deaccumulate:
        return False
    if source.period is None:
        warn(
            f"At step 0, {source.title} is a total over no time. To leave it out, state "
            f"{source.option('period')}."
        )
    return source.period is not None


def _only(
    file: ByteView, rivals: list[TimedMessage], every: Sequence[GribMessage], source: Source
) -> TimedMessage:
    """Of the messages that end together."""
    periods = {header.period for header in rivals}
    if source.deaccumulate or source.period is not None:
        # If none has the stated period, one is handed on for the error that says so.
        period = (
            source.period if source.period in periods and not source.deaccumulate else max(periods)
        )
        rivals = [header for header in rivals if header.period == period]
    first, *rest = rivals
    if others := [header for header in rest if not _is_repeat(file, first, header)]:
        has_periods = len({header.period for header in rivals}) > 1
        hint = has_periods * (
            f" Or state the period with {source.option('period')}, and add "
            f"{source.option('deaccumulate')} to make it from differences."
        )
        raise ambiguity_error(
            [own.message for own in (first, *others)], every, source, ("stepRange",), hint
        )
    return first


def _is_repeat(file: ByteView, first: TimedMessage, second: TimedMessage) -> bool:
    if (first.period, first.message.grid) != (second.period, second.message.grid):
        return False
    if (ours := first.message.whole(file)) == (theirs := second.message.whole(file)):
        return True
    with EccodesHandle(ours) as a, EccodesHandle(theirs) as b:
        slack = first.storage.absolute + second.storage.absolute
        return np.allclose(a.values(), b.values(), first.storage.relative, slack, equal_nan=True)


def _spellings(file: ByteView, message: GribMessage, key: str) -> list[Any]:
    """A key's value as text and as a number, since a code such as the centre has both."""
    if key in (kept := product_of(message).keys):
        return [kept[key]]
    with EccodesHandle(message.whole(file)) as keys:
        return keys.spellings(key)


def _matches(wanted: str, spellings: list[Any]) -> bool:
    with suppress(ValueError):
        number = float(wanted)
        if any(np.isclose(number, own, 1e-9, 0) for own in spellings if not isinstance(own, str)):
            return True
    return wanted in spellings


def _names(messages: Iterable[GribMessage]) -> list[str]:
    return list(dict.fromkeys(names_of(message)[0] for message in messages))


def ambiguity_error(
    rivals: list[GribMessage],
    every: Sequence[GribMessage],
    source: Source,
    plain: Sequence[str],
    hint: str = "",
) -> InputError:
    """It shows the `plain` keys that differ, and as few others as tell the rivals apart."""
    rows: list[tuple[str, ...]] = [()] * len(rivals)
    with ExitStack() as stack:
        handles = [stack.enter_context(EccodesHandle(message.header)) for message in rivals]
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
