"""`IssuedMessage`: what one warning says, whatever its service calls each thing.

This takes a `RawWarning`, whose fields are only named text, and finds the field for each role: the
times, the hazard, the level, the area and what it replaces. `MessageLog` takes the result.
"""

from __future__ import annotations

import re
from functools import lru_cache
from typing import NamedTuple

from firm_xr.readers._source import Source
from firm_xr.readers.issued._raw_warnings import SEVERAL, RawWarning, field_key
from firm_xr.readers.issued._vocabulary import (
    CANCELLED,
    MESSAGE_TYPE,
    PRODUCTS,
    ROLES,
    VTEC,
    hazard_word,
    level_word,
    names_for,
    words_in_event,
)
from firm_xr.transforms import Shape

NOT_ACTUAL = "a test, an exercise or a draft"
_UNREAL = ("test", "exercise", "system", "draft")
_YES = ("1", "true", "yes", "y")
_DATE = re.compile(r"\d{1,4}[-/.]\w{1,3}[-/.]\d{2}|(19|20)\d\d[01]\d[0-3]\d(T?\d{2,6}Z?)?$")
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
    # The senders and identifiers of the messages that it replaces.
    references: tuple[tuple[str, str], ...]
    # Whether it ends a warning, as a cancellation or an all-clear does.
    withdraws: bool
    is_update: bool
    # Whether its own status says that it was cancelled, which does not say when.
    was_cancelled: bool
    # Unrecognised fields that may hold the onset or hazard, as described in `_unread_fields`.
    unread: tuple[tuple[str, str, str], ...]
    # Its times, still as text.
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
    fields = _with_vtec(raw.fields)
    if fields.get("alerttype", "").lower() in PRODUCTS.values():  # Canada's, and not Iceland's
        fields["product"] = fields.pop("alerttype").lower()
    stated_roles = dict(source.columns)
    names, fields_for, origins = _roles_of_fields(tuple(fields), source.columns)
    by_role = {role: fields[name] for role, name in origins}
    message_type = field_key(by_role.get("type", ""))
    identifier = _whole_identifier(by_role.get("identifier", ""))
    withdraws = _withdraws(fields, message_type)
    replaces = withdraws or message_type not in ("alert", "ack", "error")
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
    return IssuedMessage(
        file=file,
        position=raw.position,
        is_cap=raw.is_cap,
        identifier=identifier,
        sender=fields.get("sender", ""),
        series=series,
        references=_references(by_role.get("references", "")) if replaces else (),
        withdraws=withdraws,
        is_update=message_type == "update",
        was_cancelled=status.startswith(("cancel", "withdraw")) or cancelled.lower() in _YES,
        unread=() if raw.is_cap else _unread_fields(fields, origins, by_role),
        sent=by_role.get("sent") or fields.get("effective") or fields.get("feedtime", ""),
        onset=by_role.get("onset", ""),
        end=by_role.get("end", ""),
        cancelled=cancelled if _DATE.match(cancelled) else "",
        hazard=next(filter(None, map(hazard_word, hazards)), ""),
        aliases=_aliases((*hazards, fields.get("translations", ""))),
        grades=grades,
        hints=hints,
        codes=codes,
        shape=raw.shape,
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
        or fields.get("vtecaction") in ("CAN", "UPG")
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
    names: tuple[str, ...], columns: tuple[tuple[str, str], ...]
) -> tuple[tuple[str, ...], dict[str, list[str]], tuple[tuple[str, str], ...]]:
    """Return `names`, the candidate fields for each role, and (role, best candidate) pairs.

    The names come back so that all messages with the same fields share one tuple of them.
    """
    fields_for = {
        role: [name for name in names_for(role, columns) if name in names] for role in ROLES
    }
    origins = tuple((role, found[0]) for role, found in fields_for.items() if found)
    fields_for["cancelled"] = [name for name in names if CANCELLED.fullmatch(name)]
    return names, fields_for, origins


def _unread_fields(
    fields: dict[str, str], origins: tuple[Clue, ...], by_role: dict[str, str]
) -> tuple[tuple[str, str, str], ...]:
    """Guess fields for a missing onset or hazard, as (role, field name, hazard word or "")."""
    unread = []
    if "onset" not in by_role:
        taken = {name for _, name in origins} | {"feedtime", *names_for("end", ())}
        unread += [
            ("onset", name, "")
            for name, text in fields.items()
            if name not in taken and _DATE.match(text) and not CANCELLED.fullmatch(name)
        ]
    message_type = by_role.get("type", "")
    if "hazard" not in by_role and not MESSAGE_TYPE.match(field_key(message_type)):
        unread.append(("hazard", dict(origins)["type"], hazard_word(message_type)))
    return tuple(unread)


def _with_vtec(fields: dict[str, str]) -> dict[str, str]:
    """A copy of the fields, with more for what any US Valid Time Event Code says."""
    fields = dict(fields)
    if codes := VTEC.findall(fields.get("vtec", "")):
        # An upgrade gives the old event's code and then the new one's.
        mode, action, _, significance, end = codes[-1]
        fields["vtecaction"] = action
        fields["product"] = PRODUCTS.get(significance, significance)
        if int(end[:6]):  # zeros are for no end
            fields["vtecend"] = f"20{end}"
        if mode == "T":
            fields["status"] = "test"
    return fields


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


def _whole_identifier(identifier: str) -> str:
    """12.0 as 12, since numbers with blanks are often saved as floats. 2.49.0 is left alone."""
    digits = identifier.removesuffix(".0")
    return digits if digits.isdigit() else identifier


def _references(text: str) -> tuple[tuple[str, str], ...]:
    """The senders and identifiers in CAP's `sender,identifier,sent`, or in a list of ids."""
    found: list[tuple[str, str]] = []
    for word in re.split(r"[\s;|]+", re.sub(r"\s*,\s*(?=\S*,|\d{4}-)", ",", text)):
        parts = word.split(",")
        if len(parts) == 3 and re.match(r"$|\d{4}-\d\d-", parts[2]):
            found.append((parts[0], parts[1]))
        else:
            found += [("", _whole_identifier(part)) for part in parts if part]
    return tuple(found)
