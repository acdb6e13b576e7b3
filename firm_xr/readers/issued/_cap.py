"""Read the Common Alerting Protocol, 1.1 and 1.2: alerts, alone or inside any other XML or JSON.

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
from firm_xr.readers.issued._vocabulary import hazard_word, names_for, words_in_event
from firm_xr.readers.tabular._text import read_text
from firm_xr.storage import storage_for
from firm_xr.transforms import Shape

MOST_DEPTH = 64
_PIECE = 2**20
_HOLE = "excludepolygon"
_OF_ALERT = {
    "identifier", "sender", "sent", "status", "msgtype", "source", "scope", "restriction",
    "addresses", "code", "note", "references", "incidents", "info",
}  # fmt: skip
_OF_INFO = ("info", "area", "areaDesc", "polygon", "circle", "geocode", "parameter", "eventCode")
# CAP's tags, by what JSON may call them.
_TAGS = {field_key(tag) + plural: tag for tag in _OF_INFO for plural in ("", "s")}
_TAGS |= {"name": "valueName", "valuename": "valueName"}


def read_cap(path: Path, source: Source) -> Iterator[RawWarning]:
    """A warning for each area of each alert. An alert with no `info`, as a cancellation, is one."""
    number = 0
    for number, alert in enumerate(_alerts(_read_xml_text(path, source)), 1):
        yield from warnings_of_alert(alert, number)
    if not number:
        raise NoDataError("it is XML with no CAP alert. A feed's links must be downloaded first.")


def warnings_of_alert(alert: Element, number: int) -> Iterator[RawWarning]:
    alert_fields = _fields(alert)
    infos = alert.findall("info")
    if not infos:
        yield RawWarning(alert_fields, None, number, is_cap=True)
    for info, events in _without_translations(infos):
        elements = _fields(info) | alert_fields
        if events:
            elements["translations"] = SEVERAL.join(events)
        parameters = _named_values(info, "parameter") | _named_values(info, "eventCode")
        for area in info.findall("area") or [Element("area")]:
            yield _warning_for_area(elements, parameters, area, number)


def alerts_in_json(value: Any) -> Iterator[Element]:
    """The CAP alerts at any depth of some JSON, as their XML would be."""
    if isinstance(value, list):
        for item in value:
            yield from alerts_in_json(item)
    elif isinstance(value, dict):
        members = {_tag(name): member for name, member in value.items() if name[:1] != "@"}
        has_info = any(isinstance(item, dict) for item in _listed(members.get("info")))
        # A cancellation needs no `info`. A record with fields of other kinds is not nested as CAP.
        if (has_info and members.keys() & {"identifier", "sent", "msgtype"}) or (
            "msgtype" in members and members.keys() <= _OF_ALERT
        ):
            yield _as_element("alert", value)
        else:
            members.pop("geometry", None)
            yield from alerts_in_json(list(members.values()))


def _tag(name: str) -> str:
    key = field_key(re.sub(r"^cap[:_]", "", name))
    return _TAGS.get(key, key)


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]


def _as_element(tag: str, value: Any) -> Element:
    element = Element(tag)
    if tag == "references":
        element.text = as_cap_reference(value)
    elif not isinstance(value, dict):
        if tag in ("polygon", "circle") and not isinstance(value, str):
            raise InputError(f"its {tag} {value!r:.40} is not text, as CAP has it.")
        element.text = str(value)
    else:
        for name, member in value.items():
            child = _tag(name)
            is_named = child in ("parameter", "eventCode", "geocode")
            if is_named and isinstance(member, dict) and "value" not in map(_tag, member):
                member = [{"name": key, "value": v} for key in member for v in _listed(member[key])]
            element.extend(_as_element(child, item) for item in _listed(member))
    return element


def as_cap_reference(reference: Any) -> str:
    if isinstance(reference, dict):
        return f"{reference.get('sender', '')},{reference.get('identifier')},"
    return str(reference)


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


def _warning_for_area(
    elements: dict[str, str], parameters: dict[str, str], area: Element, number: int
) -> RawWarning:
    geocodes = _named_values(area, "geocode")
    holes = geocodes.pop(_HOLE).split(SEVERAL) if _HOLE in geocodes else []
    shape = cap_shape(_texts(area, "polygon"), _texts(area, "circle"), holes)
    codes = tuple(code for text in geocodes.values() for code in text.split(SEVERAL))
    of_area = _fields(area)
    elements = {k: v for k, v in of_area.items() if k not in ("polygon", "circle")} | elements
    added = geocodes | parameters
    names = frozenset(added.keys() - elements.keys())
    return RawWarning(added | elements, shape, number, codes, is_cap=True, parameters=names)


def _without_translations(infos: list[Element]) -> list[tuple[Element, list[str]]]:
    """Each block that is not a translation, with its translations' events. English comes first.

    Each language's blocks are their own sequence, so a translation needs a twin to itself.
    """
    by_likeness: dict[str, dict[str, list[Element]]] = {}
    for info in sorted(infos, key=lambda info: not _language(info).startswith("en")):
        where = _texts(info, "area/polygon") or _texts(info, "area/geocode/value")
        tags = ("area/circle", "area/altitude", "area/ceiling", "severity", "expires")
        start = _texts(info, "onset") or _texts(info, "effective")
        likeness = repr([sorted(where), start, *(_texts(info, tag) for tag in tags)])
        by_likeness.setdefault(likeness, {}).setdefault(_language(info), []).append(info)
    kept: list[tuple[Element, list[str]]] = []
    for by_language in by_likeness.values():
        originals: list[tuple[Element, list[str]]] = []
        for blocks in by_language.values():
            new: list[tuple[Element, list[str]]] = []
            for info in blocks:
                twins = [pair for pair in originals if _may_be_twins(pair[0], info)]
                if not twins or len(twins) < sum(_may_be_twins(twins[0][0], b) for b in blocks):
                    new.append((info, []))
                elif len(twins) == 1:
                    twins[0][1].extend(_texts(info, "event"))
            originals += new
        kept += originals
    return kept


def _may_be_twins(first: Element, second: Element) -> bool:
    """Whether two blocks agree in all that both state and that a translator would leave alone."""
    signs, others = _untranslated(first), _untranslated(second)
    return all(others.get(name, sign) == sign for name, sign in signs.items())


def _untranslated(info: Element) -> dict[str, str]:
    """A block's codes, and any colour or hazard that it names in English."""
    event = info.findtext("event", "")
    colour, product = words_in_event(event)
    signs = _named_values(info, "eventCode")
    signs |= {"event colour": colour, "event": hazard_word(event) if product else ""}
    for name, text in _named_values(info, "parameter").items():
        if name in names_for("level", ()) or name in names_for("hazard", ()):
            number = re.match(r"\d+", text)
            signs[name] = number[0] if number else words_in_event(text)[0]
    if signs.keys() & {"awarenesslevel", "awarenesstype"}:  # which outrank the event's wording
        del signs["event"]
    return {name: sign for name, sign in signs.items() if sign}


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
