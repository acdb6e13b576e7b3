"""Point out the fields of issued warnings that were not used, but may bear on the score.

A field is a named piece of text in a message, such as a CAP parameter or a table's cell. Each is
judged by its content as well as its name. `MessageLog` warns of those that the messages collect.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from functools import lru_cache

from firm_xr.conventions import BOOKKEEPING, ZONE_NAMES, is_clock, is_zone, zone_of
from firm_xr.options import Advice
from firm_xr.readers._source import Source

DATE = re.compile(r"\d{1,4}[-/.]\w{1,3}[-/.]\d{2}|(19|20)\d\d[01]\d[0-3]\d(T?\d{2,6}Z?)?$")
YES = ("1", "true", "yes", "y")
# Longer text is prose for the public.
_LONGEST = 60
_STATUS = re.compile(r"test|exercise|draft|private|restricted|cancell?ed|withdrawn|revoked")
_HEIGHT_NAME = re.compile(r"altitud|ceiling|elevation|^(m(in|ax))?(elev|height)|snowline|sealevel")
_HEIGHT = re.compile(r"\b(above|below|over|under) \d[\d,]{2,} ?(m|ft|feet|metres|meters)\b")
_AREA_NAME = re.compile(r"^exclu|^except|polygon$|circle$|geom(etry)?$|wkt|bbox")
_OUTLINE = re.compile(r"(multi)?polygon ?\(|(-?[\d.]+,-?[\d.]+ ){3}")
_HAS_ZONE = re.compile(r"\d(Z| ?UTC|:\d\d(\.\d+)? ?[-+]\d\d:?(\d\d)?)$")


def doubtful_fields(
    fields: Mapping[str, str], unused: Collection[str], times: Collection[str], has_outline: bool
) -> Iterator[tuple[str, str, str]]:
    """What each of the `unused` fields looks like, its name, and its text if that is a status.

    `times` are the message's times that are used.
    """
    for name in unused:
        text = fields[name]
        if _AREA_NAME.search(name) or _OUTLINE.match(text[: 2 * _LONGEST].lower()):
            if not has_outline or name.startswith("exc"):
                yield "area", name, ""
        elif len(text) <= _LONGEST and (kind := _looks_like(name, text)):
            is_settled = False
            if kind == "zone":
                is_settled = all(_HAS_ZONE.search(time) for time in times if time)
            elif kind == "time":  # it may only repeat one that is used
                is_settled = any(_digits(text) in _digits(time) for time in times)
            if not is_settled:
                yield kind, name, text if kind == "status" else ""


@lru_cache(4096)
def _looks_like(name: str, text: str) -> str:
    lower = text.lower()
    if is_zone(text) or ZONE_NAMES.search(name):
        return "" if zone_of(text) == 0 or text == "0" else "zone"
    is_version = re.fullmatch(r"\d{1,2}(\.\d{1,3}){2}(\..*)?", text)
    if (DATE.match(text) and not is_version) or is_clock(text):
        return "" if BOOKKEEPING.search(name) or name.endswith("id") else "time"
    if _HEIGHT.search(lower) or (_HEIGHT_NAME.search(name) and re.search("[1-9]", text)):
        return "height"
    is_marked = _STATUS.fullmatch(name.removeprefix("is")) and lower in YES
    # Some services give their public warnings the audience "Private".
    return "status" if is_marked or (_STATUS.fullmatch(lower) and name != "audience") else ""


def _digits(time: str) -> str:
    return re.sub(r"\D", "", time)[:12]


def doubt_of_field(kind: str, name: str, text: str, source: Source) -> tuple[str, list[Advice]]:
    """The words that complete "12 messages ...", and the advice in them."""
    advice = []
    if kind == "status":
        looks = f"says {text!r}, but they are scored as public warnings"
        remedy = "To leave them out, remove them from the files."
        if source.offers("select"):
            advice = [source.advise("select")]
            remedy = f"To leave them out, keep another value of it with {advice[0]}."
    elif kind == "height":
        looks = "looks like a height, but they are taken to hold at every height"
        remedy = "If it limits them, give it as a number under altitude_m or ceiling_m."
    elif kind == "area":
        looks = "looks like part of their area, but is not used"
        remedy = "If it is, make it their geometry."
    else:
        role = "end" if kind == "time" and re.search("end|exp|until|stop", name) else kind
        role = "onset" if role == "time" else role
        advice = [source.advise("columns", {role: name})]
        looks = f"looks like a {'time zone' if kind == 'zone' else 'time'}, but is not used"
        remedy = f"If it is their {role}, give {role}={name} to {advice[0]}."
    advice.append(source.advise("ignore", [name]))
    return (
        f"have a field {name!r} that {looks}. {remedy} If it does not bear on the score, give its "
        f"name to {advice[-1]}.",
        advice,
    )
