"""Signs that a field which bears on the score goes by a name that is not known."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from firm_xr.readers.issued._messages import Message


def doubts_of_columns(
    messages: Sequence[Message], kept: Sequence[Message], columns: str
) -> dict[str, int]:
    """What to say of how many messages. `columns` is what the user calls that option."""
    unread = Counter(each for own in kept for each in own.unread)
    doubts = {
        f"state no onset, and so run from their issue. If {name!r} holds it, give onset={name} "
        f"to {columns}.": count
        for (role, name, _), count in unread.items()
        if role == "onset"
    }
    if len(kinds := {word: name for _, name, word in unread if word}) > 1:
        name = next(iter(kinds.values()))
        doubts[
            f"count as one hazard, but their {name!r} has {sorted(kinds)[:5]}. If those are "
            f"hazards, give hazard={name} to {columns}."
        ] = len(kept)
    if any(own.references for own in messages) and not any(own.identifier for own in kept):
        doubts[
            "have no identifier, so the updates and cancellations that refer to them end none. "
            f"Name its field with {columns}, as in identifier=NAME."
        ] = len(kept)
    return doubts
