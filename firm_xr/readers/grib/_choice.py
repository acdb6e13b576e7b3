"""Choose the GRIB messages that the user means, and refuse any that could be confused.

A file may hold many parameters, levels and periods. `variable`, `select`, `kind` and `period` must
leave one message for each run, valid time and entry (member, percentile or threshold). If they do
not, the error lists the GRIB keys that would tell the competing messages (the rivals) apart.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np

from firm_xr._errors import InputError, suggestion, warn
from firm_xr.conventions import join_first_few
from firm_xr.options import Advice
from firm_xr.readers._file_errors import NotInFileError
from firm_xr.readers._source import Source
from firm_xr.readers.grib._eccodes import EccodesHandle
from firm_xr.readers.grib._products import names_of, product_of
from firm_xr.readers.grib._scanning import GribMessage
from firm_xr.readers.grib._timed_messages import TimedMessage
from firm_xr.storage import ByteView

# The keys that an error shows whenever they differ, since users know them.
_PLAIN_KEYS = (
    "typeOfLevel",
    "level",
    "stepType",
    "probabilityType",
    "derivedForecast",
    "statisticalProcess",
)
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


def select_messages(
    file: ByteView, messages: Sequence[GribMessage], source: Source
) -> list[GribMessage]:
    """The messages that have the source's variable and match all of its `select`."""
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
        if key == "count":  # ecCodes' key for a message's number in its file
            spellings = [[counts[message.record]] for message in found]
        else:
            spellings = [_spellings(file, message, key) for message in found]
        found = [m for m, spelt in zip(found, spellings, strict=True) if _matches(wanted, spelt)]
        if not found:
            values = _list_distinct((spelt[0] for spelt in spellings if spelt), ", ")
            raise NotInFileError(
                f"{source.option('select')} asks for {key}={wanted}, but "
                + (f"the messages have only {values}." if values else "no message has that key.")
            )
    return found


def choose_messages(
    file: ByteView, messages: Sequence[GribMessage], source: Source
) -> list[TimedMessage]:
    """One message for each run, valid time and entry, all of a single product."""
    found = _of_kind(select_messages(file, messages, source), source)
    distinct = {product_of(message).identity: message for message in found}
    if len({identity.variable for identity in distinct}) > 1:
        variable_advice = source.advise("variable")
        select_advice = source.advise("select")
        raise InputError(
            f"it has the variables {', '.join(_names(found))}. Name the one to use with "
            f"{variable_advice}, or by its keys with {select_advice}.",
            advice=[variable_advice, select_advice],
        )
    if len(distinct) > 1:
        raise _ambiguity_error(list(distinct.values()), messages, source, _PLAIN_KEYS)
    if (description := product_of(found[0]).other_probability) and source.kind != "value":
        advice = source.advise("kind", "value")
        raise InputError(
            f"it holds a {description}, and only those above or below a threshold can be scored. "
            f"If it is the event of a likelihood service, give 'value' to {advice}.",
            advice=[advice],
        )
    rivals = defaultdict(list)
    for field in map(TimedMessage.of, found):
        if not _is_left_out(field, source):
            rivals[field.run, field.valid, field.entry].append(field)
    return [_only_rival(file, together, messages, source) for together in rivals.values()]


def _of_kind(messages: list[GribMessage], source: Source) -> list[GribMessage]:
    """The messages of the kind of forecast that the user stated, where a file has several kinds."""
    kind = source.kind if source.kind in (None, *_KINDS) else "value"
    found = [message for message in messages if product_of(message).kind == kind]
    if not found and kind in _KINDS:
        products = _list_distinct(
            (product_of(message).identity.product for message in messages), "; "
        )
        advice = source.advise_leaving_out("kind")
        raise InputError(
            f"it has no {_KINDS[kind]}, only: {products}. Leave out {advice}.", advice=[advice]
        )
    return found or messages


def _is_left_out(field: TimedMessage, source: Source) -> bool:
    """Whether to drop the message because it is the zero-length accumulation at step 0.

    It is dropped if `period` is stated, and otherwise kept with a Python warning. With
    `deaccumulate` it is always kept, since the differences start from it.
    """
    if not field.is_empty or source.deaccumulate:
        return False
    if source.period is None:
        advice = source.advise("period")
        warn(
            f"At step 0, {source.title} is a total over no time. To leave it out, state {advice}.",
            advice=[advice],
        )
    return source.period is not None


def _only_rival(
    file: ByteView, rivals: list[TimedMessage], all_messages: Sequence[GribMessage], source: Source
) -> TimedMessage:
    """Choose among messages with one run, valid time and entry, or raise if that is ambiguous."""
    periods = {rival.period for rival in rivals}
    if source.deaccumulate or source.period is not None:
        # If none has the stated period, the longest is kept, and a later check reports it.
        has_stated_period = source.period in periods and not source.deaccumulate
        period = source.period if has_stated_period else max(periods)
        rivals = [rival for rival in rivals if rival.period == period]
    first, *rest = rivals
    others = [rival for rival in rest if not _is_repeat(file, first, rival)]
    if not others:
        return first
    hint = ""
    advice = []
    if len({rival.period for rival in rivals}) > 1:
        advice = [source.advise("period"), source.advise("deaccumulate", True)]
        hint = (
            f" Or state the period with {advice[0]}, and add {advice[1]} to make it from "
            "differences."
        )
    messages = [rival.message for rival in (first, *others)]
    raise _ambiguity_error(messages, all_messages, source, ("stepRange",), hint, advice)


def _is_repeat(file: ByteView, first: TimedMessage, second: TimedMessage) -> bool:
    """Whether two messages hold the same field, as far as their packing can tell."""
    if (first.period, first.message.grid) != (second.period, second.message.grid):
        return False
    first_bytes = first.message.with_values(file)
    second_bytes = second.message.with_values(file)
    if first_bytes == second_bytes:
        return True
    with EccodesHandle(first_bytes) as a, EccodesHandle(second_bytes) as b:
        slack = first.storage.absolute + second.storage.absolute
        return np.allclose(a.values(), b.values(), first.storage.relative, slack, equal_nan=True)


def _spellings(file: ByteView, message: GribMessage, key: str) -> list[Any]:
    """A key's value as text and as a number, since a code such as the centre has both."""
    if key in (kept := product_of(message).keys):
        return [kept[key]]
    with EccodesHandle(message.with_values(file)) as keys:
        return keys.spellings(key)


def _matches(wanted: str, spellings: list[Any]) -> bool:
    with suppress(ValueError):
        number = float(wanted)
        numbers = (value for value in spellings if not isinstance(value, str))
        if any(np.isclose(number, value, rtol=1e-9, atol=0) for value in numbers):
            return True
    return wanted in spellings


def _names(messages: Iterable[GribMessage]) -> list[str]:
    return list(dict.fromkeys(names_of(message)[0] for message in messages))


def _ambiguity_error(
    rivals: list[GribMessage],
    all_messages: Sequence[GribMessage],
    source: Source,
    plain_keys: Sequence[str],
    hint: str = "",
    hint_advice: Sequence[Advice] = (),
) -> InputError:
    """The error for messages that could each be meant, with the `select` that picks each."""
    selections = _telling_keys(rivals, all_messages, plain_keys)
    choices = (
        f"{' '.join(selection)} ({product_of(message).identity.product})"
        for selection, message in zip(selections, rivals, strict=True)
    )
    advice = source.advise("select")
    return InputError(
        f"{len(rivals)} fields of {names_of(rivals[0])[0]!r} could be meant: "
        f"{_list_distinct(choices, '; ')}. Choose with {advice}.{hint}",
        advice=[advice, *hint_advice],
    )


def _telling_keys(
    rivals: list[GribMessage], all_messages: Sequence[GribMessage], plain_keys: Sequence[str]
) -> list[tuple[str, ...]]:
    """For each rival, the `key=value` terms that select it and no other rival.

    They use every key of `plain_keys` that differs, and further keys only while ambiguity remains.
    """
    selections: list[tuple[str, ...]] = [()] * len(rivals)
    with ExitStack() as stack:
        handles = [stack.enter_context(EccodesHandle(message.header)) for message in rivals]
        # A key that a message lacks cannot select it, so it must differ from the rest in another.
        for key in (*plain_keys, *_OTHER_KEYS, *handles[0].coded_keys(), "count"):
            if key not in plain_keys and not _count_overlaps(selections):
                break
            values = [keys.get(key, str) for keys in handles]
            if key == "count":
                values = [all_messages.index(message) + 1 for message in rivals]
            longer = [
                selection if value is None else (*selection, f"{key}={value}")
                for selection, value in zip(selections, values, strict=True)
            ]
            is_useful = key in plain_keys or _count_overlaps(longer) < _count_overlaps(selections)
            if len(set(values)) > 1 and is_useful and not _is_of_packing(key):
                selections = longer
    return selections


def _count_overlaps(selections: list[tuple[str, ...]]) -> int:
    """How often one message's selection would pick another message too."""
    sets = [set(row) for row in selections]
    return sum(a <= b for a in sets for b in sets) - len(sets)


def _is_of_packing(key: str) -> bool:
    """Whether a key is of packing, and so would not select the same field in the next file."""
    return key.endswith(("Length", "ScaleFactor")) or key in ("referenceValue", "bitsPerValue")


def _list_distinct(items: Iterable[Any], separator: str) -> str:
    return join_first_few(list(dict.fromkeys(map(str, items))), _MOST_LISTED, separator)
