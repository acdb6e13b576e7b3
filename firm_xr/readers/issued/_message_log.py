"""`MessageLog`: all of an archive's messages together, with when each ran and what replaced it.

From the `IssuedMessage`s of every file, it builds the table of weather warnings to score, which
`transforms` turns into the category in force at each place and time. Whatever it had to assume or
leave out on the way gets a Python warning. A field is a named piece of text in a message.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from firm_xr._errors import InputError, suggestion, warn
from firm_xr.conventions import read_zone, show_time, to_dates, to_utc, zone_of
from firm_xr.kernels import Array
from firm_xr.options import Advice
from firm_xr.readers._source import Source
from firm_xr.readers.issued._hazards_and_levels import are_of_hazard, levels_of
from firm_xr.readers.issued._issued_messages import NOT_ACTUAL, IssuedMessage
from firm_xr.readers.issued._raw_warnings import field_key
from firm_xr.readers.issued._replacements import replacement_times
from firm_xr.readers.issued._unused_fields import doubt_of_field
from firm_xr.readers.tabular._dates import day_month_order, read_dates

# The reasons for leaving a message out that point to a fault in the files.
_NO_TIME = "having no time of issue"
_NO_AREA = "having no area"
_BACKWARDS = "ending before the onset"
# A silence (a gap between messages) is suspect if it exceeds both this many seconds and this
# multiple of the next longest.
_LONG_SILENCE = 7 * 86_400
_FAR_LONGER = 3
# With no more silences than this, there is no telling what is usual.
_FEW_SILENCES = 5
_LONG_WARNING = 60 * 86_400


class _Doubt(NamedTuple):
    """Something that may be amiss with some messages. `text` completes "12 messages ..."."""

    message_count: int
    text: str
    advice: Sequence[Advice] = ()


class MessageLog:
    """An archive's messages, and arrays with an item for each.

    `sent`, `onset`, `end` and `replaced` are seconds since 1970, or NaN for none. `left_out` is the
    reason that a message is not a warning to score, or is blank.
    """

    def __init__(self, messages: Sequence[IssuedMessage], source: Source) -> None:
        self.messages = messages
        self._source = source
        _check_columns(messages, source)
        sent, onset, self.end, cancelled = _read_times(messages, source)
        self.sent = np.where(np.isnan(sent), onset, sent)
        self.onset = np.where(np.isnan(onset), sent, onset)
        self.left_out = np.array([message.left_out for message in messages], object)
        # A real message has a time and is not a test or draft. It can replace another, even if it
        # is not scored itself.
        self._is_real = (self.left_out != NOT_ACTUAL) & ~np.isnan(self.sent)
        self.replaced = cancelled
        # For a message whose zones were replaced at different times, the codes that end at each.
        self._parts: dict[int, dict[float, tuple[str, ...]]] = {}
        real = np.flatnonzero(self._is_real)
        sent_by_number = dict(zip(real.tolist(), self.sent[real].tolist(), strict=True))
        for n, parts in replacement_times(messages, sent_by_number):
            if max(parts) < np.inf:
                self.replaced[n] = np.fmin(max(parts), cancelled[n])
            if len(parts) > 1:
                self._parts[n] = parts
        has_no_area = [not message.codes and message.shape is None for message in messages]
        applies_to = {
            _NO_TIME: np.isnan(self.sent),
            _NO_AREA: np.array(has_no_area, bool),
            _BACKWARDS: self.end <= np.fmax(self.sent, self.onset),
            "a repeat": self._are_repeats(),
        }
        for reason, applies in applies_to.items():
            self.left_out[applies & (self.left_out == "")] = reason

    @property
    def span(self) -> tuple[int, int] | None:
        """The first time of issue and the last end, of any hazard, if there is a real message."""
        if not self._is_real.any():
            return None
        ends = np.fmax(self.sent, np.where(self.left_out == "", self.end, np.nan))
        return int(self.sent[self._is_real].min()), int(ends[self._is_real].max())

    @property
    def silences(self) -> list[str]:
        """A sentence on each of up to three spells without a message that are unusually long."""
        times = np.unique(self.sent[self._is_real]).astype(np.int64)
        gaps = np.diff(times)
        ranked = np.argsort(-gaps)
        for count in range(min(3, len(gaps) - _FEW_SILENCES), 0, -1):
            usual = gaps[ranked[count]]
            if gaps[ranked[count - 1]] > max(_LONG_SILENCE, _FAR_LONGER * usual):
                return [
                    f"No message was sent from {show_time(times[n], 'standard')} to "
                    f"{show_time(times[n + 1], 'standard')}: {gaps[n] / 86_400:,.0f} days, where "
                    f"the usual silences last up to {usual / 86_400:.1f}."
                    for n in sorted(ranked[:count])
                ]
        return []

    def table(self, labels: Sequence[str] | None) -> pd.DataFrame:
        """The warnings that count, in order of issue. `labels` serve if `levels` is not given."""
        source = self._source
        reasons = self.left_out.copy()
        rows: Array = np.flatnonzero(reasons == "")
        is_chosen: Array = np.array(are_of_hazard([self.messages[n] for n in rows], source), bool)
        reasons[rows[~is_chosen]] = "another hazard"
        rows = rows[is_chosen]
        kept = [self.messages[n] for n in rows]
        levels = levels_of(kept, source, labels)
        left_out = dict(Counter(filter(None, reasons)))
        if not kept and left_out.keys() & {_NO_TIME, _NO_AREA}:
            role = "area" if _NO_AREA in left_out else "sent"
            advice = source.advise("columns")
            raise InputError(
                f"No field of {source.title} is known to hold its {role!r}, among "
                f"{_field_names(self.messages)}. Name one with {advice}, as in "
                f"{role}=NAME.",
                advice=[advice],
            )
        self._warn_of_doubts(rows, left_out)
        times = {
            name: to_dates(getattr(self, name)[rows], "standard").astype("M8[s]")
            for name in ("sent", "onset", "end", "replaced")
        }
        table = pd.DataFrame(
            {
                "identifier": [message.identifier for message in kept],
                **times,
                "hazard": [message.hazard for message in kept],
                "label": [level.word for level in levels],
                "level": pd.array([level.category for level in levels], "Int64"),
                "codes": pd.Series([message.codes for message in kept], dtype=object),
                "outline": pd.Series([message.shape for message in kept], dtype=object),
                "file": [message.file for message in kept],
                "altitude": np.array([message.heights[0] for message in kept], float),
                "ceiling": np.array([message.heights[1] for message in kept], float),
            }
        )
        table = self._parted_by_zone(table, rows)
        table.attrs = {
            "span": self.span and tuple(pd.Timestamp(time, unit="s") for time in self.span),
            "level_fields": sorted({level.field for level in levels if level.field}),
            "left_out": left_out,
        }
        return table.sort_values("sent", kind="stable", ignore_index=True)

    def _parted_by_zone(self, table: pd.DataFrame, rows: Array) -> pd.DataFrame:
        """The table with a row for each group of a message's zones that ended together."""
        parts = [self._parts.get(n) if not self.messages[n].shape else None for n in rows.tolist()]
        if not any(parts):
            return table
        groups = [part or {np.inf: codes} for part, codes in zip(parts, table.codes, strict=True)]
        repeats = [len(group) for group in groups]
        ends = np.array([end if end < np.inf else np.nan for group in groups for end in group])
        ends = np.fmin(ends, np.repeat(self.replaced[rows], repeats))
        return (
            table.loc[table.index.repeat(repeats)]
            .reset_index(drop=True)
            .assign(
                replaced=to_dates(ends, "standard").astype("M8[s]"),
                codes=pd.Series(
                    [codes for group in groups for codes in group.values()], dtype=object
                ),
            )
        )

    def _are_repeats(self) -> Array:
        """Whether each message says just what an earlier one does."""
        all_times = np.nan_to_num([self.sent, self.onset, self.end, self.replaced]).T.tolist()
        keys = [
            (
                *times,
                m.left_out,
                m.hazard,
                m.grades,
                m.hints,
                m.codes,
                m.shape,
                m.heights,
                m.sender,
                m.series,
                m.events,
            )
            for times, m in zip(all_times, self.messages, strict=True)
        ]
        return pd.Series(keys, dtype=object).duplicated().to_numpy()

    def _warn_of_doubts(self, rows: Array, left_out: dict[str, int]) -> None:
        """Warn of what was left out for a fault, and of doubts about the `rows` that are kept."""
        title = self._source.title
        for reason in (_NO_TIME, _NO_AREA, _BACKWARDS):
            if reason in left_out:
                example = self.messages[int(np.argmax(self.left_out == reason))]
                warn(
                    f"In {title}, {left_out[reason]:,} warnings are left out for {reason}, such "
                    f"as number {example.position} of {example.file}."
                )
        kept = [self.messages[n] for n in rows]
        doubts = [
            *self._doubts_of_times(rows, kept),
            *_doubts_of_columns(self.messages, kept, self._source),
        ]
        for count, text, advice in doubts:
            if count:
                warn(f"In {title}, {count:,} messages {text}", advice=advice)
        for silence in self.silences:
            warn(f"{silence} If {title} lacks those days, score either side of them alone.")

    def _doubts_of_times(self, rows: Array, kept: list[IssuedMessage]) -> Iterator[_Doubt]:
        """Signs that warnings are taken to start or end at the wrong time."""
        source = self._source
        select = [source.advise("select")] if source.offers("select") else []
        remedy = f"keep another status with {select[0]}" if select else "remove them from the files"
        yield _Doubt(
            sum(message.was_cancelled for message in kept),
            "are marked as cancelled, but not when, and so count until their end. To leave them "
            f"out, {remedy}.",
            select,
        )
        stops = np.fmin(self.end, self.replaced)[rows]
        starts = np.fmax(self.sent, self.onset)[rows]
        yield _Doubt(
            (stops - starts > _LONG_WARNING).sum(),
            "stand for over 60 days, so their end may be a placeholder.",
        )
        origins = [dict(message.origins) for message in kept]
        advice = source.advise("columns")
        yield _Doubt(
            sum("sent" not in field_for for field_for in origins),
            "state no time of issue, so that of their feed or their onset is used, and their "
            f"notice may be understated. Name its field with {advice}, as in sent=NAME.",
            [advice],
        )
        yield _Doubt(
            np.isnan(stops).sum(), "state no end and are never replaced, so they stand for ever."
        )
        if "end" not in dict(source.columns):
            advice = source.advise("columns", {"end": "Initial Expire"})
            yield _Doubt(
                sum(
                    field_for.get("end") == "expire" and "initialexpire" in message.names
                    for message, field_for in zip(kept, origins, strict=True)
                ),
                "have the end that was last known, which may owe something to hindsight. For the "
                f"one first issued, give end='Initial Expire' to {advice}.",
                [advice],
            )
        withdrawn = {event for m in self.messages if m.withdraws for event in m.events}
        yield _Doubt(
            sum(
                n in self._parts and bool(m.shape) and not withdrawn.isdisjoint(m.events)
                for n, m in zip(rows.tolist(), kept, strict=True)
            ),
            "have an outline, and were cancelled for only some of their zones with no new one. "
            "The whole outline stands until the last zone ends.",
        )
        yield _Doubt(
            self._count_idle_updates(),
            "update or cancel a warning without saying which, and so end none.",
        )

    def _count_idle_updates(self) -> int:
        """How many updates and cancellations refer to nothing, and end nothing of their series."""
        replaced = [*np.flatnonzero(~np.isnan(self.replaced)).tolist(), *self._parts]
        ended = {
            key for n in replaced for key in (self.messages[n].chain, *self.messages[n].events)
        }
        ended.discard("")
        real = (self.messages[n] for n in np.flatnonzero(self._is_real).tolist())
        return sum(
            (m.withdraws or m.is_update)
            and not m.references
            and ended.isdisjoint((m.chain, *m.events))
            for m in real
        )


def _field_names(messages: Sequence[IssuedMessage]) -> list[str]:
    """The names of all the fields that any message has."""
    return sorted({name for names in {message.names for message in messages} for name in names})


def _check_columns(messages: Sequence[IssuedMessage], source: Source) -> None:
    """Refuse a `columns` or a `select` that names a field which no message has."""
    names = _field_names(messages)
    stated = [("columns", name) for _, name in source.columns]
    stated += [("select", name) for name, _ in source.select]
    for key, name in stated:
        if messages and field_key(name) not in names:
            raise InputError(
                f"{source.option(key)} names {name!r}, which no message fills. They have "
                f"{names}.{suggestion(field_key(name), names)}"
            )


def _read_times(messages: Sequence[IssuedMessage], source: Source) -> list[Array]:
    """When each message was sent, begins, ends and was cancelled, in UTC seconds or NaN."""
    where = pd.Index([f"{message.position} of {message.file}" for message in messages], object)
    columns = {
        name: pd.Series([getattr(message, name) for message in messages], where, object)
        for name in ("sent", "onset", "end", "cancelled")
    }
    cells = {cell for column in columns.values() for cell in column.tolist()}
    order = day_month_order(cells, "the warnings' times", source)
    zones = np.array([message.zone for message in messages], object)
    found = []
    for name, column in columns.items():
        seconds = np.full(len(column), np.nan)
        is_stated = (column != "").to_numpy()
        if is_stated.any():
            written, is_zoned, has_clock = read_dates(column[is_stated], name, order)
            local = np.where(is_zoned, np.nan, written)
            for text in set(zones[is_stated]):
                zone = zone_of(text) if text else source.utc_offset
                zone = read_zone(text, "The zone of a warning") if zone is None and text else zone
                is_in = (zones[is_stated] == text) & ~np.isnan(local)
                # Where the clocks go back, a time is taken to be the first of the two.
                local[is_in] = to_utc(local[is_in], zone or 0, np.zeros(is_in.sum(), bool))
            seconds[is_stated] = np.where(is_zoned, written, local)
            if not has_clock:
                warn(
                    f"In {source.title}, each {name!r} is a date without a time, and is taken as "
                    "the midnight that begins it."
                )
        found.append(seconds)
    return found


def _doubts_of_columns(
    messages: Sequence[IssuedMessage], kept: Sequence[IssuedMessage], source: Source
) -> Iterator[_Doubt]:
    """Signs that a field which bears on the score goes by a name that is not known."""
    for (kind, name, text), count in Counter(field for m in kept for field in m.unused).items():
        is_zone_given = "utc_offset" in source.given_keys or "zone" in dict(source.columns)
        if kind != "zone" or not is_zone_given:
            yield _Doubt(count, *doubt_of_field(kind, name, text, source))
    field_of_hazard = {
        m.possible_hazard: dict(m.origins)["type"] for m in kept if m.possible_hazard
    }
    if len(field_of_hazard) > 1:
        name = next(iter(field_of_hazard.values()))
        advice = source.advise("columns", {"hazard": name})
        yield _Doubt(
            len(kept),
            f"count as one hazard, but their {name!r} has {sorted(field_of_hazard)[:5]}. If those "
            f"are hazards, give hazard={name} to {advice}.",
            [advice],
        )
    if any(m.references for m in messages) and not any(m.identifier for m in kept):
        advice = source.advise("columns")
        yield _Doubt(
            len(kept),
            "have no identifier, so the updates and cancellations that refer to them end none. "
            f"Name its field with {advice}, as in identifier=NAME.",
            [advice],
        )
