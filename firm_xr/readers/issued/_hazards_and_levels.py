"""Choose the messages of one hazard, and give each the category that its level stands for.

A level is the service's word, such as "amber". A category is its number in the scoring, where 0 is
no warning. A field is a named piece of text in a message, such as a CAP element or a table's cell.
`MessageLog.table` calls both steps for the messages that are to be scored.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from firm_xr._errors import InputError, suggestion, warn
from firm_xr.conventions import join_first_few
from firm_xr.readers._source import Source
from firm_xr.readers.issued._issued_messages import Clue, IssuedMessage
from firm_xr.readers.issued._vocabulary import COLOURS
from firm_xr.service import label_key

_MOST_LISTED = 25
_NO_WARNING = {"green": 0, "none": 0, "no_warning": 0}


class MessageLevel(NamedTuple):
    """A message's level: the field that gave it, the word there, and its category if known."""

    field: str
    word: str
    category: int | None


def list_with_counts(words: Iterable[str]) -> str:
    """The words as a list for a message, each with how often it comes, the commonest first."""
    counts = Counter(words).most_common()
    return join_first_few([f"{word!r} ({count:,})" for word, count in counts], _MOST_LISTED)


def are_of_hazard(messages: Sequence[IssuedMessage], source: Source) -> list[bool]:
    """Whether each message is of the user's hazard, which may go unsaid if there is only one."""
    hazards = {message.hazard for message in messages}
    advice = source.advise("hazard")
    if not source.hazard:
        if len(hazards) > 1:
            found = list_with_counts(message.hazard for message in messages)
            raise InputError(
                f"The warnings are of several hazards: {found}. Choose one with {advice}, or "
                "several that are to count as one.",
                advice=[advice],
            )
        return [True] * len(messages)
    aliases = {alias for message in messages for alias in message.aliases}
    wanted: set[str] = set()
    similar: set[str] = set()
    for word in (text.strip().casefold() for text in source.hazard):
        containing = {name for name in hazards if re.search(rf"\b{re.escape(word)}\b", name)}
        if word not in aliases and len(containing) != 1 and messages:
            raise _unknown_hazard_error(word, messages, source)
        wanted |= {word} if word in aliases else containing
        similar |= containing
    chosen = [not wanted.isdisjoint(message.aliases) for message in messages]
    left_out = (m.hazard for m, is_chosen in zip(messages, chosen, strict=True) if not is_chosen)
    if near_misses := list_with_counts(name for name in left_out if name in similar):
        warn(
            f"The warnings of {near_misses} are left out. To count them too, add them to {advice}.",
            advice=[advice],
        )
    return chosen


def _unknown_hazard_error(
    word: str, messages: Sequence[IssuedMessage], source: Source
) -> InputError:
    hazards = [message.hazard for message in messages]
    if any(hazards):
        advice = [source.advise("hazard")]
        remedy = f"Check {advice[0]}, which takes one or several.{suggestion(word, set(hazards))}"
    else:
        advice = [source.advise("columns"), source.advise_leaving_out("hazard")]
        remedy = f"Name its field with {advice[0]}, or leave out {advice[1]}."
    return InputError(
        f"No warning is of the hazard {word!r}. They have {list_with_counts(hazards)}. {remedy}",
        advice=advice,
    )


def levels_of(
    messages: Sequence[IssuedMessage], source: Source, labels: Sequence[str] | None
) -> list[MessageLevel]:
    """Each message's level, by the option `levels`, or else by the service's `labels`.

    With neither, numbers and the usual colours are known, and other words have no category.
    """
    categories = _NO_WARNING | _categories(source, labels)
    distinct = {(message.grades, message.hints) for message in messages}
    # Grades state a level outright, and hints (such as CAP's severity) only suggest one. Hints are
    # used if a message has no grades, or if `levels` is given and no message's grade is known.
    are_hints_meant = bool(source.levels) and not any(
        _first_known(grades, categories) for grades, _ in distinct
    )
    level_for = {}
    for grades, hints in distinct:
        clues = grades + hints
        level = _first_known(clues if are_hints_meant or not grades else grades, categories)
        if level is None:
            field, word = clues[0] if clues else ("", "")
            level = MessageLevel(field, word, None)
        level_for[grades, hints] = level
    levels = [level_for[message.grades, message.hints] for message in messages]
    if source.levels or labels is not None:
        _refuse_unmapped(levels, source, labels)
    else:
        _warn_of_assumed_colours(level_for.values(), source)
    _warn_of_severity(levels, source)
    _warn_of_first_level(level_for.values(), source)
    return levels


def _first_known(clues: Iterable[Clue], categories: dict[str, int]) -> MessageLevel | None:
    for field, word in clues:
        if label_key(word) in categories:
            return MessageLevel(field, word, categories[label_key(word)])
    return None


def _warn_of_assumed_colours(levels: Iterable[MessageLevel], source: Source) -> None:
    colours = {word: k for _, word, k in levels if k and label_key(word) in COLOURS}
    if colours:
        advice = source.advise("levels", colours)
        warn(
            f"The categories are taken to be {colours}. Confirm that with {advice}.",
            advice=[advice],
        )


def _warn_of_severity(levels: Iterable[MessageLevel], source: Source) -> None:
    count = sum(level.field == "severity" and level.category is not None for level in levels)
    if count and "level" not in dict(source.columns):
        advice = source.advise("columns", {"level": "severity"})
        warn(
            f"The level of {count:,} warnings is taken from severity, which many services do "
            f"not use for it. Confirm it with {advice}, as in level=severity.",
            advice=[advice],
        )


def _warn_of_first_level(levels: Iterable[MessageLevel], source: Source) -> None:
    """Warn if messages use the first label of a `levels` list, which counts as no warning."""
    if not source.are_levels_listed or not source.levels:
        return
    first_label, _ = source.levels[0]
    key = label_key(first_label)
    if key not in _NO_WARNING and any(label_key(level.word) == key for level in levels):
        warn(
            f"{first_label!r} is the first of the levels, and so counts as no warning. If "
            "it is one, put a label such as 'none' before it."
        )


def _categories(source: Source, labels: Sequence[str] | None) -> dict[str, int]:
    """The category that each word for a level stands for, by the word's `label_key`."""
    if source.levels:
        return {label_key(label): category for label, category in source.levels}
    if labels is None:
        return {str(k): k for k in range(10)} | COLOURS
    return {key: k for k, label in enumerate(labels) for key in (str(k), label_key(label))}


def _refuse_unmapped(
    levels: list[MessageLevel], source: Source, labels: Sequence[str] | None
) -> None:
    """Refuse messages that state no level, or one that has no category."""
    unmapped = [level for level in levels if level.category is None]
    if not unmapped:
        return
    columns_advice = source.advise("columns")
    words = [level.word for level in unmapped if level.word]
    if not words:
        raise InputError(
            f"{len(unmapped):,} warnings state no level. Fill it in, or name its field with "
            f"{columns_advice}, as in level=NAME.",
            advice=[columns_advice],
        )
    fields = " and ".join(sorted({repr(level.field) for level in unmapped if level.field}))
    mapped = [label for label, _ in source.levels] or list(labels or ())
    levels_advice = source.advise("levels")
    raise InputError(
        f"The levels {list_with_counts(words)}, from the field {fields}, are not among {mapped}. "
        f"Give each a category with {levels_advice}, as in {words[0]}=1, where 0 is no warning. "
        f"To use another field, name it with {columns_advice}, as in level=NAME.",
        advice=[levels_advice, columns_advice],
    )
