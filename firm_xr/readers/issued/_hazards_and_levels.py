"""Choose the messages of one hazard, and give each its category."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence

from firm_xr._errors import InputError, suggestion, warn
from firm_xr.conventions import abridged
from firm_xr.readers._source import Source
from firm_xr.readers.issued._issued_messages import Clue, IssuedMessage
from firm_xr.readers.issued._vocabulary import COLOURS
from firm_xr.service import label_key

_MOST_LISTED = 25
_NO_WARNING = {"green": 0, "none": 0, "no_warning": 0}


def tallied(words: Iterable[str]) -> str:
    """Each word with how often it comes, the commonest first."""
    counts = Counter(words).most_common()
    return abridged([f"{word!r} ({count:,})" for word, count in counts], _MOST_LISTED)


def of_hazard(messages: Sequence[IssuedMessage], source: Source) -> list[bool]:
    """Whether each is about the hazard that was asked for, which may go unsaid if there is one."""
    names, option = {own.hazard for own in messages}, source.option("hazard")
    found = tallied(own.hazard for own in messages)
    if not source.hazard:
        if len(names) > 1:
            raise InputError(
                f"The warnings are of several hazards: {found}. Choose one with {option}, or "
                "several that are to count as one."
            )
        return [True] * len(messages)
    aliases, wanted, near = {word for own in messages for word in own.aliases}, set(), set()
    for asked in (own.strip().casefold() for own in source.hazard):
        alike = {name for name in names if re.search(rf"\b{re.escape(asked)}\b", name)}
        if asked not in aliases and len(alike) != 1 and messages:
            advice = f"Check {option}, which takes one or several.{suggestion(asked, names)}"
            if names == {""}:
                advice = f"Name its field with {source.option('columns')}, or leave out {option}."
            raise InputError(f"No warning is of the hazard {asked!r}. They have {found}. {advice}")
        wanted |= {asked} if asked in aliases else alike
        near |= alike
    chosen = [not wanted.isdisjoint(own.aliases) for own in messages]
    left = (own.hazard for own, is_kept in zip(messages, chosen, strict=True) if not is_kept)
    if similar := tallied(name for name in left if name in near):
        warn(f"The warnings of {similar} are left out. To count them too, add them to {option}.")
    return chosen


def graded(
    messages: Sequence[IssuedMessage], source: Source, labels: Sequence[str] | None
) -> list[tuple[str, str, int | None]]:
    """Each one's field, word and category. With no levels and no `labels`, that may be None."""
    known = _NO_WARNING | _categories(source, labels)
    kinds = {(own.grades, own.hints) for own in messages}

    def first(clues: Iterable[Clue]) -> tuple[str, str, int | None] | None:
        found = ((*own, known[label_key(own[1])]) for own in clues if label_key(own[1]) in known)
        return next(found, None)

    # A hint serves where there is nothing better, or where it alone is what the user has mapped.
    are_hints_meant = bool(source.levels) and not any(first(grades) for grades, _ in kinds)
    chosen = {
        (grades, hints): first(grades + hints * (are_hints_meant or not grades))
        or (*(*grades, *hints, ("", ""))[0], None)
        for grades, hints in kinds
    }
    found = [chosen[own.grades, own.hints] for own in messages]
    if source.levels or labels is not None:
        _refuse_unmapped(found, source, labels)
    elif colours := {w: k for _, w, k in chosen.values() if k and label_key(w) in COLOURS}:
        advice = source.advise("levels")
        warn(
            f"The categories are taken to be {colours}. Confirm that with {advice}.",
            advice=[advice],
        )
    doubtful = sum(field == "severity" and k is not None for field, _, k in found)
    if doubtful and "level" not in dict(source.columns):
        advice = source.advise("columns")
        warn(
            f"The level of {doubtful:,} warnings is taken from severity, which many services do "
            f"not use for it. Confirm it with {advice}, as in level=severity.",
            advice=[advice],
        )
    mildest = label_key(next(iter(source.levels or [("", 1)]))[0])
    if (
        source.are_levels_listed
        and mildest not in _NO_WARNING
        and any(label_key(word) == mildest for _, word, _ in chosen.values())
    ):
        warn(
            f"{source.levels[0][0]!r} is the first of the levels, and so counts as no warning. If "
            "it is one, put a label such as 'none' before it."
        )
    return found


def _categories(source: Source, labels: Sequence[str] | None) -> dict[str, int]:
    if source.levels:
        return {label_key(label): category for label, category in source.levels}
    if labels is None:
        return {str(k): k for k in range(10)} | COLOURS
    return {own: k for k, label in enumerate(labels) for own in (str(k), label_key(label))}


def _refuse_unmapped(
    found: list[tuple[str, str, int | None]], source: Source, labels: Sequence[str] | None
) -> None:
    if not (unmapped := [(field, word) for field, word, category in found if category is None]):
        return
    columns = f"{source.option('columns')}, as in level=NAME"
    if not (words := [word for _, word in unmapped if word]):
        raise InputError(
            f"{len(unmapped):,} warnings state no level. Fill it in, or name its field with "
            f"{columns}."
        )
    fields = " and ".join(sorted({repr(field) for field, _ in unmapped if field}))
    mapped = [label for label, _ in source.levels] or list(labels or ())
    advice = source.advise("levels")
    raise InputError(
        f"The levels {tallied(words)}, from the field {fields}, are not among {mapped}. Give each "
        f"a category with {advice}, as in {words[0]}=1, where 0 is no warning. "
        f"To use another field, name it with {columns}.",
        advice=[advice],
    )
