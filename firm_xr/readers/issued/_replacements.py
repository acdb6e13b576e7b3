"""Work out when each message of a warning service was replaced by a later one.

It takes the `IssuedMessage`s with their times of issue. A message is replaced by one that refers to
it, or by the next of its series. One with a US Valid Time Event Code (VTEC) speaks only for the
zones that it names, so a warning's zones may end at different times.
"""

from __future__ import annotations

import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from math import inf

from firm_xr.readers.issued._issued_messages import IssuedMessage, whole_identifier
from firm_xr.readers.issued._raw_warnings import SEVERAL

# Stands for every sender, or for every zone of a warning.
_ALL = "*"
# What a message replaces: the kind of link, a sender, and an identifier, series or event.
_Link = tuple[str, str, str]


def replacement_times(
    messages: Sequence[IssuedMessage], sent: Mapping[int, float]
) -> Iterator[tuple[int, dict[float, tuple[str, ...]]]]:
    """The number of each message that was replaced, and its area codes by the time when they were.

    `sent` has the time of each real message, by its number. Codes that stand are under infinity.
    """
    in_order = sorted(sent, key=sent.__getitem__)
    senders = {messages[n].sender for n in in_order}
    first_sent = {messages[n].identifier: sent[n] for n in reversed(in_order)}
    # By link and zone, the times of the messages that replace it, in order.
    times: dict[_Link, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for n in in_order:
        message = messages[n]
        links = _series_links(message)
        for sender, identifier in _references(message, first_sent):
            # A message that refers to its own identifier means earlier messages with it.
            kind = "again" if identifier == message.identifier else "reference"
            links += [
                (kind, who, identifier) for who in (sender if sender in senders else "", _ALL)
            ]
        for link in links:
            # A new outline takes the place of the whole of the one that it refers to.
            is_redrawn = link[0] != "event" and message.shape and not message.withdraws
            is_by_zone = message.events and message.codes and not is_redrawn and link[0] != "series"
            for zone in message.codes if is_by_zone else (_ALL,):
                times[link][zone].append(sent[n])

    for n in in_order:
        message = messages[n]
        links = _series_links(message) + [
            (kind, sender, message.identifier)
            for kind in ("again", "reference")
            for sender in (("", message.sender) if message.sender else (_ALL,))
        ]
        ends: dict[str, float] = {}
        for link in filter(times.__contains__, links):
            # An identifier may be used again, but a first issue may arrive after its update.
            is_first = sent[n] == first_sent[message.identifier]
            for zone in (_ALL, *message.codes) if message.codes else times[link]:
                later = times[link].get(zone, [])
                if link[0] != "reference":
                    start = bisect_right(later, sent[n])
                else:
                    start = 0 if is_first else bisect_left(later, sent[n])
                if start < len(later):
                    ends[zone] = min(later[start], ends.get(zone, inf))
        if ends:
            yield n, _codes_by_end(message, ends)


def _series_links(message: IssuedMessage) -> list[_Link]:
    links = [("event", "", event) for event in message.events]
    return [*links, ("series", message.sender, message.chain)] if message.chain else links


def _codes_by_end(message: IssuedMessage, ends: dict[str, float]) -> dict[float, tuple[str, ...]]:
    """Group a message's codes by when they end. An outline stands as long as any of its zones."""
    if not message.codes or ends.keys() == {_ALL}:
        return {min(ends.values()): message.codes}
    # The numbers beside zones such as ORZ001 are the counties that they touch.
    zones = [code for code in message.codes if not code.isdigit()] or message.codes
    last = min(ends.get(_ALL, inf), max(ends.get(zone, inf) for zone in zones))
    codes = defaultdict(list)
    for code in message.codes:
        codes[min(last, ends.get(code, inf))].append(code)
    return {time: tuple(group) for time, group in codes.items()}


def _references(message: IssuedMessage, known: Mapping[str, float]) -> Iterator[tuple[str, str]]:
    """The senders and identifiers in CAP's `sender,identifier,sent`, or in a list of ids.

    A list may be parted by `;` or `|`, which are also legal in identifiers. Those `known` decide.
    """
    text = message.references
    if not text:
        return
    if text in known:
        yield "", text
        return
    text = re.sub(r"\s*,\s*(?=\S*,|\d{4}-)", ",", text.replace(SEVERAL, " "))
    text = re.sub(r"(,\d{4}-\d\d-[^\s,;|]*)[;|](?=[^\s,]*,[^\s,]+,)", r"\1 ", text)
    for word in text.split():
        parts = word.split(",")
        sender = ""
        if len(parts) == 3 and re.match(r"$|\d{4}-\d\d-", parts[2]):
            sender, parts = parts[0], parts[1:2]
        else:
            parts = [
                p for part in parts for p in ([part] if part in known else re.split("[;|]", part))
            ]
        for part in filter(None, parts):
            yield sender, part if part in known else whole_identifier(part)
