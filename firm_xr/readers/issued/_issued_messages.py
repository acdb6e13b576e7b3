"""`IssuedMessage`: what one warning says, whatever its service calls each thing.

This takes a `RawWarning`, whose fields are only named text, and finds the field for each role: the
times, the hazard, the level, the area and what it replaces. `MessageLog` takes the result.
"""

from __future__ import annotations

import re
from functools import lru_cache
from math import inf
from typing import NamedTuple

from firm_xr._errors import InputError
from firm_xr.readers._source import Source
from firm_xr.readers.issued._raw_warnings import SEVERAL, RawWarning, field_key
from firm_xr.readers.issued._unused_fields import DATE, YES, doubtful_fields
from firm_xr.readers.issued._vocabulary import (
    CANCELLED,
    ENDS_OF_EVENTS,
    HEIGHT_LIMIT,
    MESSAGE_TYPE,
    PRODUCTS,
    ROLES,
    ROLES_OF_PARAMETERS,
    VTEC,
    VTEC_ACTIONS,
    VTEC_ENDINGS,
    hazard_word,
    level_word,
    names_for,
    words_in_event,
)
from firm_xr.transforms import Shape

NOT_ACTUAL = "a test, an exercise or a draft"
_UNREAL = ("test", "exercise", "system", "draft")
_FOOT = 0.3048
# The columns that tell one of the US service's events from another. The last two hold its number.
_PARTS_OF_EVENT = (
    "wfo", "office", "phenomena", "phenom", "hazard", "significance", "sig", "etn", "eventid",
)  # fmt: skip
# Fields that are used, or knowingly passed over, without being a role's.
_ACCOUNTED_FOR = frozenset(
    {"feedtime", "initialexpire", "action", "event", "headline", "title", "description"}
)
# A sign of a message's level: a field's name, and the word that it gives, such as "amber".
Clue = tuple[str, str]


class IssuedMessage(NamedTuple):
    """One message of a warning service, for one area. Whatever it does not state is blank."""

    file: str
    # Its line in a table, or else its number in the file.
    position: object
    is_cap: bool
    identifier: str
    sender: str
    # A key shared by successive versions of one warning, each replacing the one before, or "".
    series: str
    # The messages that it replaces, as it lists them.
    references: str
    # The events that its US Valid Time Event Codes (VTEC) carry on or end, in its own zones.
    events: tuple[str, ...]
    # Whether it ends a warning, as a cancellation or an all-clear does.
    withdraws: bool
    is_update: bool
    # Whether its own status says that it was cancelled, which does not say when.
    was_cancelled: bool
    # Unused fields that may bear on the score, as `doubtful_fields` gives them.
    unused: tuple[tuple[str, str, str], ...]
    # The hazard that its `type` may name, if no field is known to.
    possible_hazard: str
    # Its times, still as text, and their zone if `columns` names a field for that.
    zone: str
    sent: str
    onset: str
    end: str
    cancelled: str
    hazard: str
    # Whatever a user might call its hazard.
    aliases: tuple[str, ...]
    # Evidence of its level, best first. Grades state it outright. Hints, such as CAP's severity,
    # only suggest it.
    grades: tuple[Clue, ...]
    hints: tuple[Clue, ...]
    # Its area, as the codes of districts and as an outline.
    codes: tuple[str, ...]
    shape: Shape | None
    # The lowest and highest ground that it is for, in metres, or infinities.
    heights: tuple[float, float]
    # Pairs of a role and the name of the field that it was read from, as in ("end", "expires").
    origins: tuple[tuple[str, str], ...]
    # The names of all its fields.
    names: tuple[str, ...]
    # The reason that it is not to be scored, or "" if it is to be.
    left_out: str

    @property
    def chain(self) -> str:
        """The key of its series, in which each message replaces the one before.

        An identifier that is a short number may only count rows, so it holds only within its file.
        """
        if self.identifier and not self.series:
            return f"{self.identifier} {self.codes} {self.hazard} {self.file}"
        return self.series


def message_of(raw: RawWarning, source: Source, file: str) -> IssuedMessage:
    """Find the role of each of a warning's fields. `file` is the name of its file."""
    ignored = {field_key(name) for name in source.ignore}
    fields, events = _with_vtec(raw.fields)
    if fields.get("alerttype", "").lower() in PRODUCTS.values():  # Canada's, and not Iceland's
        fields["product"] = fields.pop("alerttype").lower()
    stated_roles = dict(source.columns)
    names, fields_for, origins = _roles_of_fields(tuple(fields), raw.parameters, source.columns)
    by_role = {role: fields[name] for role, name in origins}
    message_type = field_key(by_role.get("type", ""))
    identifier = by_role.get("identifier", "")
    identifier = identifier if raw.is_cap else whole_identifier(identifier)
    withdraws = _withdraws(fields, message_type)
    # The US sends a follow-up as an alert once the messages before it have expired.
    replaces = withdraws or events or message_type not in ("alert", "ack", "error")
    references = [by_role.get("references") if replaces else "", fields.get("expiredreferences")]
    status = by_role.get("status", "actual").lower()
    cancelled = next((fields[name] for name in fields_for["cancelled"]), "")
    codes = _area_codes(raw, by_role, is_field_stated="area" in stated_roles)
    hazards = tuple(fields[name] for name in fields_for["hazard"])
    if "dn" in fields and "label" in fields:  # an outlook replaces the earlier ones for its day
        series = f"outlook {by_role.get('end')}"
    else:
        series = _series(identifier, codes, raw.is_cap, "identifier" in stated_roles)
    # If the user has named the level's field, no other is looked at.
    other_signs = {} if "level" in stated_roles else fields
    grades, hints = _level_clues(
        tuple((name, fields[name]) for name in fields_for["level"]),
        other_signs.get("event", ""),
        other_signs.get("severity", ""),
        other_signs.get("product", ""),
        "ugc" in fields,
    )
    heights, height_fields = _heights(fields, [n for n in fields_for["height"] if n not in ignored])
    accounted_for = {*ignored, *height_fields, *(field_key(name) for name, _ in source.select)}
    unused = [name for name in fields_for["unused"] if name not in accounted_for]
    if raw.codes:  # which came from fields of any name
        unused = [name for name in unused if fields[name].partition(SEVERAL)[0] not in raw.codes]
    times = [by_role.get(role, "") for role in ("sent", "onset", "end")]
    is_typed = raw.is_cap or "hazard" in by_role or MESSAGE_TYPE.match(message_type)
    return IssuedMessage(
        file=file,
        position=raw.position,
        is_cap=raw.is_cap,
        identifier=identifier,
        sender=fields.get("sender", ""),
        series=series,
        references=" ".join(filter(None, references)),
        events=events,
        withdraws=withdraws,
        is_update=message_type == "update",
        was_cancelled=status.startswith(("cancel", "withdraw")) or cancelled.lower() in YES,
        unused=tuple(doubtful_fields(fields, unused, times, raw.shape is not None)),
        possible_hazard="" if is_typed else hazard_word(by_role["type"]),
        zone=fields.get(field_key(stated_roles["zone"]), "") if "zone" in stated_roles else "",
        sent=by_role.get("sent") or fields.get("effective") or fields.get("feedtime", ""),
        onset=by_role.get("onset", ""),
        end=by_role.get("end", ""),
        cancelled=cancelled if DATE.match(cancelled) else "",
        hazard=next(filter(None, map(hazard_word, hazards)), ""),
        aliases=_aliases((*hazards, fields.get("translations", ""))),
        grades=grades,
        hints=hints,
        codes=codes,
        shape=raw.shape,
        heights=heights,
        origins=origins,
        names=names,
        left_out=_why_left_out(fields, raw.is_cap, status, message_type, withdraws, source),
    )


def _withdraws(fields: dict[str, str], message_type: str) -> bool:
    """Whether a message ends a warning, in any of the services' ways."""
    responses = fields.get("responsetype", "") + fields.get("response", "")
    return (
        "allclear" in responses.lower()
        or "ended" in (fields.get("statusen"), fields.get("alertlocationstatus"))
        or message_type.startswith(("cancel", "allclear"))
        or fields.get("vtecaction") in VTEC_ENDINGS
        or bool(CANCELLED.fullmatch(fields.get("action", "").lower()))
    )


def _why_left_out(
    fields: dict[str, str],
    is_cap: bool,
    status: str,
    message_type: str,
    withdraws: bool,
    source: Source,
) -> str:
    """The reason that a message is not a warning to score, or "" if it is one."""
    if status in _UNREAL or (is_cap and status != "actual"):
        return NOT_ACTUAL
    if message_type in ("ack", "error"):
        return "an acknowledgement or an error"
    if withdraws:
        return "a cancellation or an all-clear"
    for name, wanted in source.select:
        if fields.get(field_key(name), "").casefold() != wanted.casefold():
            return "not selected"
    return ""


def _area_codes(raw: RawWarning, by_role: dict[str, str], is_field_stated: bool) -> tuple[str, ...]:
    """The codes in the field that the user named, or else those that the format marks."""
    if not is_field_stated:
        if raw.codes:
            return raw.codes
        if raw.is_cap:  # its `code` is not that of an area
            return _split_codes(raw.fields.get("areadesc", ""))
    return _split_codes(by_role.get("area", ""))


def _series(identifier: str, codes: tuple[str, ...], is_cap: bool, is_field_stated: bool) -> str:
    """The key for `IssuedMessage.series`. It is "" for a short number, which may count rows."""
    if is_cap or not identifier:
        return identifier
    if not is_field_stated and re.fullmatch(r"\d{1,7}", identifier):
        return ""
    return f"{identifier} {codes}"


@lru_cache(256)
def _roles_of_fields(
    names: tuple[str, ...], parameters: frozenset[str], columns: tuple[tuple[str, str], ...]
) -> tuple[tuple[str, ...], dict[str, list[str]], tuple[tuple[str, str], ...]]:
    """Return `names`, the candidate fields for each role, and (role, best candidate) pairs.

    The names come back so that all messages with the same fields share one tuple of them.
    """
    stated = {role: field_key(name) for role, name in columns}
    elements = {name for name in names if name not in parameters or name in ENDS_OF_EVENTS}
    fields_for = {}
    for role in ROLES:
        candidates = names if role in stated or role in ROLES_OF_PARAMETERS else elements
        fields_for[role] = [name for name in names_for(role, columns) if name in candidates]
    origins = tuple((role, found[0]) for role, found in fields_for.items() if found)
    fields_for["cancelled"] = [name for name in names if CANCELLED.fullmatch(name)]
    # A role's lesser fields are knowingly passed over, but `zone` may be an area or a time zone.
    known = {name for found in fields_for.values() for name in found} - {"zone"}
    known |= {name for role in ("sent", "onset", "end") for name in names_for(role, ())} & elements
    known |= {*_ACCOUNTED_FOR, *stated.values(), *dict(origins).values()}
    fields_for["unused"] = [name for name in names if name not in known]
    fields_for["height"] = [n for n in names if n in elements and HEIGHT_LIMIT.fullmatch(n)]
    return names, fields_for, origins


def _heights(fields: dict[str, str], names: list[str]) -> tuple[tuple[float, float], list[str]]:
    """`IssuedMessage.heights`, and those of the fields `names` whose units are known."""
    limits = {"altitude": -inf, "ceiling": inf}
    used = []
    # CAP's are in feet, and stay so where its elements are laid out as a table or as features.
    has_cap_elements = not fields.keys().isdisjoint(("msgtype", "areadesc", "certainty"))
    for name in names:
        limit, units = HEIGHT_LIMIT.findall(name)[0]
        if units or has_cap_elements:
            try:
                number = float(fields[name])
            except ValueError:
                raise InputError(f"its {name} {fields[name]!r:.40} is not a number.") from None
            used.append(name)
            if number:  # services write 0 for no limit, even over land below the sea
                limits[limit] = number * (_FOOT if units in ("", "ft", "feet") else 1)
    return (limits["altitude"], limits["ceiling"]), used


def _with_vtec(fields: dict[str, str]) -> tuple[dict[str, str], tuple[str, ...]]:
    """The fields with more for what any US Valid Time Event Code says, and the events it names."""
    fields = dict(fields)
    text = next((text for name, text in fields.items() if "vtec" in name and "Z-" in text), "")
    codes = VTEC.findall(text or next((t for t in fields.values() if t.startswith("/O.")), ""))
    if codes:
        # An upgrade gives the old event's code and the new one's.
        going_on = [code for code in codes if code[1] not in VTEC_ENDINGS]
        mode, action, _, _, significance, _, end = (going_on or codes)[-1]
        fields["vtecaction"] = action
        fields["product"] = PRODUCTS.get(significance, significance)
        if int(end[:6]):  # zeros are for no end
            fields["vtecend"] = f"20{end}"
        if mode == "T":
            fields["status"] = "test"
        return fields, tuple(".".join(code[2:6]) for code in codes if int(code[5]))
    # A table may have the code's parts in columns.
    if (action := fields.get("vtecaction") or fields.get("action")) not in VTEC_ACTIONS:
        return fields, ()
    fields["vtecaction"] = action
    parts = [fields.get(name, "") for name in _PARTS_OF_EVENT]
    if not any(parts[-2:]):
        parts = [next((fields[name] for name in names_for("identifier", ()) if name in fields), "")]
        if re.fullmatch(r"\d{0,7}", parts[0]):  # it may only count rows
            return fields, ()
    return fields, (".".join(whole_identifier(part) for part in parts if part),)


@lru_cache(4096)
def _level_clues(
    level_fields: tuple[Clue, ...], event: str, severity: str, product: str, is_american: bool
) -> tuple[tuple[Clue, ...], tuple[Clue, ...]]:
    """A message's `grades` and `hints`. In the US, a watch and a warning are levels."""
    colour, product_in_event = words_in_event(event)
    grades = [(name, word) for name, text in level_fields for word in (level_word(text), text)]
    grades += [
        (name, PRODUCTS.get(text, "")) for name, text in level_fields if name.startswith("sig")
    ]
    if is_american and not product:
        product = product_in_event
    grades += [("event", colour), ("product", product)]
    grades += [("product", code) for code, word in PRODUCTS.items() if word == product]
    hints = [("severity", severity), ("event", event), ("event", product_in_event)]
    return tuple(clue for clue in grades if clue[1]), tuple(clue for clue in hints if clue[1])


@lru_cache(4096)
def _aliases(texts: tuple[str, ...]) -> tuple[str, ...]:
    """Whatever a user might call the hazard that these texts name."""
    parts = [*texts, *(part for text in texts for part in text.split(SEVERAL))]
    return tuple({word for part in parts for word in (part.casefold(), hazard_word(part)) if word})


@lru_cache(4096)
def _split_codes(text: str) -> tuple[str, ...]:
    """The areas in a list. Commas and spaces separate codes such as NYZ176, but not names."""
    words = re.split(r"[;|,\s]+", text)
    are_codes = all(re.search(r"\d", word) for word in words)
    return tuple(filter(None, words if are_codes else map(str.strip, re.split(r"[;|]", text))))


def whole_identifier(identifier: str) -> str:
    """12.0 as 12, since numbers with blanks are often saved as floats. 2.49.0 is left alone."""
    digits = identifier.removesuffix(".0")
    return digits if digits.isdigit() else identifier
