"""Small helpers for the English of messages and reports."""

from __future__ import annotations


def plural(count: float, noun: str) -> str:
    """The noun, with an s if there is more than one.

    >>> plural(1, "field"), plural(3, "field")
    ('field', 'fields')
    """
    return f"{noun}s" if count > 1 else noun
