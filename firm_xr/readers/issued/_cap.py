"""Read the Common Alerting Protocol, 1.1 and 1.2: alerts, alone or inside any other XML.

An alert has `info` blocks, and each has `area`s. Every area becomes one `RawWarning`, whose fields
are the text elements of its `info` and its alert. An `info` that only translates another is
skipped.
"""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, XMLPullParser
from xml.parsers.expat import ErrorString

from firm_xr._errors import InputError, warn
from firm_xr.readers._file_errors import NoDataError
from firm_xr.readers._source import Source
from firm_xr.readers.issued._raw_warnings import SEVERAL, RawWarning, field_key
from firm_xr.readers.tabular._text import read_text
from firm_xr.storage import storage_for
from firm_xr.transforms import Shape

MOST_DEPTH = 64
_PIECE = 2**20
_HOLE = "excludepolygon"


def read_cap(path: Path, source: Source) -> Iterator[RawWarning]:
    """A warning for each area of each alert. An alert with no `info`, as a cancellation, is one."""
    number = 0
    for number, alert in enumerate(_alerts(_read_xml_text(path, source)), 1):
        alert_fields = _fields(alert)
        infos = alert.findall("info")
        if not infos:
            yield RawWarning(alert_fields, None, number, is_cap=True)
        for info, events in _without_translations(infos):
            fields = (
                _named_values(info, "parameter")
                | _named_values(info, "eventCode")
                | _fields(info)
                | alert_fields
            )
            if events:
                fields["translations"] = SEVERAL.join(events)
            for area in info.findall("area") or [Element("area")]:
                yield _warning_for_area(fields, area, number)
    if not number:
        raise NoDataError("it is XML with no CAP alert. A feed's links must be downloaded first.")


def cap_shape(polygons: list[str], circles: list[str], holes: list[str]) -> Shape | None:
    """The outline that CAP's polygons and circles make. Their text has the latitude first."""

    def numbers(text: str, each: int) -> list[list[float]]:
        try:
            flat = [float(word) for word in text.replace(",", " ").split()]
        except ValueError:
            flat = []
        if not flat or len(flat) % each:
            raise InputError(f"{text!r:.40} is not a polygon or a circle as CAP writes them.")
        return [flat[n : n + each] for n in range(0, len(flat), each)]

    def ring(text: str) -> list[list[float]]:
        return [corner[::-1] for corner in numbers(text, 2)]

    return Shape.of(
        ([ring(outer), *map(ring, holes)] for outer in polygons),
        (circle for text in circles for circle in numbers(text, 3)),
    )


def _warning_for_area(fields: dict[str, str], area: Element, number: int) -> RawWarning:
    geocodes = _named_values(area, "geocode")
    holes = geocodes.pop(_HOLE).split(SEVERAL) if _HOLE in geocodes else []
    shape = cap_shape(_texts(area, "polygon"), _texts(area, "circle"), holes)
    codes = tuple(code for text in geocodes.values() for code in text.split(SEVERAL))
    fields = geocodes | fields
    if descriptions := _texts(area, "areaDesc"):
        fields["areadesc"] = descriptions[0]
    return RawWarning(fields, shape, number, codes, is_cap=True)


def _without_translations(infos: list[Element]) -> list[tuple[Element, list[str]]]:
    """Each block that is not a translation, with its translations' events. English comes first."""
    kept: dict[Any, list[tuple[Element, list[str]]]] = {}
    for info in sorted(infos, key=lambda info: not _language(info).startswith("en")):
        where = _texts(info, "area/polygon") or _texts(info, "area/geocode/value")
        when = (_texts(info, tag) for tag in ("severity", "onset", "expires"))
        likeness = repr((sorted(where), _texts(info, "area/circle"), *when))
        alike = kept.setdefault(likeness, [])
        if not alike or _language(alike[0][0]) == _language(info):
            alike.append((info, []))
        elif len(alike) == 1:
            _, translated_events = alike[0]
            translated_events.extend(_texts(info, "event"))
    return [block for alike in kept.values() for block in alike]


def _language(info: Element) -> str:
    return (info.findtext("language") or "en-US").strip().lower()


def _texts(parent: Element, path: str) -> list[str]:
    return [text for child in parent.iterfind(path) if (text := (child.text or "").strip())]


def _fields(parent: Element) -> dict[str, str]:
    """The text of each child element that has no children, by its tag."""
    return _join_by_name((child.tag, child.text) for child in parent if not len(child))


def _named_values(parent: Element, tag: str) -> dict[str, str]:
    """The values of the child elements with this tag, by their valueName."""
    pairs = (
        (child.findtext("valueName", ""), child.findtext("value")) for child in parent.findall(tag)
    )
    return _join_by_name(pairs)


def _join_by_name(pairs: Iterator[tuple[str, str | None]]) -> dict[str, str]:
    values: dict[str, list[str]] = {}
    for name, text in pairs:
        if text := (text or "").strip():
            values.setdefault(field_key(name.strip()), []).append(text)
    return {key: SEVERAL.join(texts) for key, texts in values.items()}


def _read_xml_text(path: Path, source: Source) -> str:
    """The file's text, decoded as it declares, and without its XML declarations."""
    start = storage_for(path).read_range(path, 0, 200)
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["'](?!(?i:utf))([\w-]+)""", start)
    try:
        encoding = source.encoding or (
            codecs.lookup(declared[1].decode()).name if declared else None
        )
    except LookupError as error:
        advice = [source.advise("encoding")] if source.offers("encoding") else []
        remedy = f"Name one with {advice[0]}." if advice else "Correct its XML declaration."
        raise InputError(f"it has an {error}. {remedy}", advice=advice) from None
    text, is_guessed = read_text(path, encoding)
    if is_guessed:
        warn("files of warnings are not UTF-8, and are read as Windows-1252.", number=1)
    return re.sub(r"<\?xml\s[^>]*\?>", "", text)


def _alerts(text: str) -> Iterator[Element]:
    """Each alert in the text, with its tags stripped of their namespaces.

    The text is wrapped in an extra root element. XML allows no DTD there, so no entity can be
    defined or fetched. The wrapping also lets concatenated XML files be read.
    """
    parser: Any = XMLPullParser(("start", "end"))
    whole = f"<file>{text}</file>"
    depth = 0
    try:
        for start in range(0, len(whole), _PIECE):
            parser.feed(whole[start : start + _PIECE])
            for event, element in parser.read_events():
                depth += 1 if event == "start" else -1
                if depth > MOST_DEPTH + 1:
                    raise InputError(f"its XML is nested over {MOST_DEPTH} deep, the limit.")
                if event == "end":
                    element.tag = element.tag.rpartition("}")[2]
                    if element.tag == "alert":
                        yield element
                        element.clear()
        parser.close()
    except ParseError as error:
        if re.search(r"<!(DOCTYPE|ENTITY)", text):
            raise InputError("it has a DTD, which CAP never needs. Remove its DOCTYPE.") from None
        raise InputError(
            f"its XML is damaged or cut off ({ErrorString(error.code)}, on line "
            f"{error.position[0]})."
        ) from None
