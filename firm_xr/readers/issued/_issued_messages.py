"""What one entry says, whatever its service calls each thing."""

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
# A field and the word that it gives.
Clue = tuple[str, str]


class IssuedMessage(NamedTuple):
    """Times are still text. `grades` are its levels, best first, and `hints` weaker signs."""

    file: str
    position: object
    is_cap: bool
    identifier: str
    sender: str
    # Of the messages of one series, each replaces the one before.
    series: str
    # The senders and identifiers of the messages that it replaces.
    references: tuple[tuple[str, str], ...]
    withdraws: bool
    is_update: bool
    # Whether its own status says that it was cancelled, which does not say when.
    was_cancelled: bool
    # Fields that no role takes, but that may hold its `onset` or `hazard`.
    unread: tuple[tuple[str, str, str], ...]
    sent: str
    onset: str
    end: str
    cancelled: str
    hazard: str
    aliases: tuple[str, ...]
    grades: tuple[Clue, ...]
    hints: tuple[Clue, ...]
    codes: tuple[str, ...]
    shape: Shape | None
    # The field that gave each key of `columns`, and the names of all that it has.
    origins: tuple[Clue, ...]
    names: tuple[str, ...]
    left_out: str

    @property
    def chain(self) -> str:
        """Its series. A short number may only count rows, so it holds only within its file."""
        is_local = self.identifier and not self.series
        return (
            f"{self.identifier} {self.codes} {self.hazard} {self.file}" if is_local else self.series
        )


def message_of(entry: RawWarning, source: Source, file: str) -> IssuedMessage:
    fields, stated = _with_vtec(entry.fields), dict(source.columns)
    if fields.get("alerttype", "").lower() in PRODUCTS.values():  # Canada's, and not Iceland's
        fields["product"] = fields.pop("alerttype").lower()
    names, present, origins = _layout(tuple(fields), source.columns)
    found = {role: fields[name] for role, name in origins}
    kind, identifier = field_key(found.get("type", "")), _whole(found.get("identifier", ""))
    responses = fields.get("responsetype", "") + fields.get("response", "")
    is_over = "allclear" in responses.lower() or "ended" in (
        fields.get("statusen"),
        fields.get("alertlocationstatus"),
    )
    withdraws = (
        is_over
        or kind.startswith(("cancel", "allclear"))
        or fields.get("vtecaction") in ("CAN", "UPG")
        or bool(CANCELLED.fullmatch(fields.get("action", "").lower()))
    )
    status = found.get("status", "actual").lower()
    cancelled = next((fields[name] for name in present["cancelled"]), "")
    rules = {
        NOT_ACTUAL: status in _UNREAL or (entry.is_cap and status != "actual"),
        "an acknowledgement or an error": kind in ("ack", "error"),
        "a cancellation or an all-clear": withdraws,
        "not selected": any(
            fields.get(field_key(name), "").casefold() != value.casefold()
            for name, value in source.select
        ),
    }
    replaces = withdraws or kind not in ("alert", "ack", "error")
    if entry.is_cap and "area" not in stated:  # its `code` is not that of an area
        codes = entry.codes or _codes(fields.get("areadesc", ""))
    else:
        codes = ("area" not in stated and entry.codes) or _codes(found.get("area", ""))
    hazards = tuple(fields[name] for name in present["hazard"])
    # An outlook replaces the earlier ones for its day.
    is_outlook = "dn" in fields and "label" in fields
    is_named = entry.is_cap or "identifier" in stated
    is_count = not identifier or (not is_named and re.fullmatch(r"\d{1,7}", identifier))
    series = "" if is_count else identifier if entry.is_cap else f"{identifier} {codes}"
    return IssuedMessage(
        file,
        entry.position,
        entry.is_cap,
        identifier,
        fields.get("sender", ""),
        f"outlook {found.get('end')}" if is_outlook else series,
        _references(found.get("references", "")) if replaces else (),
        withdraws,
        kind == "update",
        status.startswith(("cancel", "withdraw")) or cancelled.lower() in _YES,
        _unread(fields, origins, found) if not entry.is_cap else (),
        found.get("sent") or fields.get("effective") or fields.get("feedtime", ""),
        found.get("onset", ""),
        found.get("end", ""),
        cancelled if _DATE.match(cancelled) else "",
        next(filter(None, map(hazard_word, hazards)), ""),
        _aliases((*hazards, fields.get("translations", ""))),
        *_levels(
            tuple((name, fields[name]) for name in present["level"]),
            *(
                ("",) * 3
                if "level" in stated
                else (fields.get(k, "") for k in ("event", "severity", "product"))
            ),
            "ugc" in fields,
        ),
        codes,
        entry.shape,
        origins,
        names,
        next((reason for reason, applies in rules.items() if applies), ""),
    )


@lru_cache(256)
def _layout(
    names: tuple[str, ...], columns: tuple[Clue, ...]
) -> tuple[tuple[str, ...], dict[str, list[str]], tuple[Clue, ...]]:
    """The names, which entries then share; those for each role; and the best of each."""
    present = {role: [own for own in names_for(role, columns) if own in names] for role in ROLES}
    origins = tuple((role, own[0]) for role, own in present.items() if own)
    return names, present | {"cancelled": [*filter(CANCELLED.fullmatch, names)]}, origins


def _unread(
    fields: dict[str, str], origins: tuple[Clue, ...], found: dict[str, str]
) -> tuple[tuple[str, str, str], ...]:
    """The role that lacks a field, a field that might fill it, and for a hazard its word."""
    unread = []
    if "onset" not in found:
        taken = {name for _, name in origins} | {"feedtime", *names_for("end", ())}
        unread += [
            ("onset", name, "")
            for name, text in fields.items()
            if name not in taken and _DATE.match(text) and not CANCELLED.fullmatch(name)
        ]
    if "hazard" not in found and not MESSAGE_TYPE.match(field_key(word := found.get("type", ""))):
        unread.append(("hazard", dict(origins)["type"], hazard_word(word)))
    return tuple(unread)


def _with_vtec(fields: dict[str, str]) -> dict[str, str]:
    """An upgrade gives the old event's code and then the new one's."""
    if not (codes := VTEC.findall(fields.get("vtec", ""))):
        return dict(fields)
    mode, action, _, significance, end = codes[-1]
    own = {"vtecaction": action, "product": PRODUCTS.get(significance, significance)}
    own |= {"vtecend": f"20{end}"} if int(end[:6]) else {}
    return fields | own | ({"status": "test"} if mode == "T" else {})


@lru_cache(4096)
def _levels(
    stated: tuple[Clue, ...], event: str, severity: str, product: str, is_american: bool
) -> tuple[tuple[Clue, ...], tuple[Clue, ...]]:
    colour, named = words_in_event(event)
    grades = [(name, word) for name, text in stated for word in (level_word(text), text)]
    grades += [(name, PRODUCTS.get(text, "")) for name, text in stated if name.startswith("sig")]
    product = product or named * is_american
    grades += [("event", colour), ("product", product)]
    grades += [("product", code) for code, word in PRODUCTS.items() if word == product]
    hints = [("severity", severity), ("event", event), ("event", named)]
    return tuple(own for own in grades if own[1]), tuple(own for own in hints if own[1])


@lru_cache(4096)
def _aliases(texts: tuple[str, ...]) -> tuple[str, ...]:
    """Whatever a user might call its hazard."""
    parts = [*texts, *(part for text in texts for part in text.split(SEVERAL))]
    return tuple({word for part in parts for word in (part.casefold(), hazard_word(part)) if word})


@lru_cache(4096)
def _codes(text: str) -> tuple[str, ...]:
    """Commas and spaces part codes such as NYZ176, but not the words of a name."""
    words = re.split(r"[;|,\s]+", text)
    are_codes = all(re.search(r"\d", word) for word in words)
    return tuple(filter(None, words if are_codes else map(str.strip, re.split(r"[;|]", text))))


def _whole(identifier: str) -> str:
    """A column of numbers that has blanks is often saved as floats."""
    return (
        identifier[:-2] if identifier.endswith(".0") and identifier[:-2].isdigit() else identifier
    )


def _references(text: str) -> tuple[tuple[str, str], ...]:
    """CAP's `sender,identifier,sent`, or identifiers alone."""
    found: list[tuple[str, str]] = []
    for word in re.split(r"[\s;|]+", re.sub(r"\s*,\s*(?=\S*,|\d{4}-)", ",", text)):
        parts = word.split(",")
        if len(parts) == 3 and re.match(r"$|\d{4}-\d\d-", parts[2]):
            found.append((parts[0], parts[1]))
        else:
            found += [("", _whole(part)) for part in parts if part]
    return tuple(found)
