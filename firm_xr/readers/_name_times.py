"""Read a time from a file's name, for files that state it nowhere else.

It takes a path and the option `name_format`, and gives seconds since 1970.
"""

from __future__ import annotations

import re
from datetime import UTC, datetime
from pathlib import PurePath

from firm_xr._errors import InputError

# What each of strptime's directives matches. Numbers of full width are tried first.
_DIRECTIVES = {
    "Y": r"\d{4}",
    "y": r"\d{2}",
    "j": r"\d{1,3}",
    "f": r"\d{1,6}",
    "z": r"Z|[-+]\d\d:?\d\d",
    **dict.fromkeys("mdHIMS", r"\d{1,2}"),
    **dict.fromkeys("aAbBp", r"[A-Za-z]+"),
}
_FULL_WIDTH = _DIRECTIVES | {"j": r"\d{3}", **dict.fromkeys("mdHIMS", r"\d{2}")}


def time_in_name(path: PurePath | str, pattern: str) -> int:
    """The time in a file's name, as seconds since 1970. It is UTC unless the pattern has %z.

    `pattern` is for `strptime`, and in it * matches anything. It must match the whole name, or the
    end of the path if it has a slash.

    >>> time_in_name("radar/1970/rain.01.02.tif", "%Y/*.%m.%d.tif")
    86400
    """
    name = "/".join(PurePath(path).parts[-1 - pattern.count("/") :])
    pieces = re.findall(r"%.?|\*|[^%*]+", pattern)
    directives = [piece[1:] for piece in pieces if piece.startswith("%") and piece != "%%"]
    if unknown := [f"%{letter}" for letter in directives if letter not in _DIRECTIVES]:
        raise InputError(
            f"the pattern {pattern!r} has {unknown[0]}, which is not a part of a time."
        )
    if not {"Y", "y"} & set(directives):
        raise InputError(f"the pattern {pattern!r} has no year. Add %Y, from a folder if need be.")
    for widths in (_FULL_WIDTH, _DIRECTIVES):
        # A * may take as little or as much as it can, and both must give the same time.
        matches = [
            re.fullmatch("".join(_as_regex(piece, widths, star) for piece in pieces), name)
            for star in ("[^/]*?", "[^/]*")
        ]
        times = {_seconds(directives, match.groups()) for match in matches if match} - {None}
        if len(times) > 1:
            raise InputError(
                f"the pattern {pattern!r} finds more than one time in {name!r}. Spell out more of "
                "the name in place of *."
            )
        if times and (seconds := times.pop()) is not None:
            return seconds
    raise InputError(f"its name {name!r} is not a time of the pattern {pattern!r}.")


def _as_regex(piece: str, widths: dict[str, str], star: str) -> str:
    if piece == "*":
        return star
    if piece.startswith("%") and piece != "%%":
        return f"({widths[piece[1:]]})"
    return re.escape(piece.replace("%%", "%"))


def _seconds(directives: list[str], texts: tuple[str, ...]) -> int | None:
    """The time that these parts spell, or None. A part that is repeated must be the same."""
    parts = dict(zip(directives, texts, strict=True))
    if any(parts[letter] != text for letter, text in zip(directives, texts, strict=True)):
        return None
    try:
        time = datetime.strptime(" ".join(parts.values()), " ".join(f"%{key}" for key in parts))
    except ValueError:
        return None
    return int((time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp())
