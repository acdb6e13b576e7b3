"""All of an archive's messages as one table: when each ran, and what replaced it."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from firm_xr._errors import InputError, suggestion, warn
from firm_xr.conventions import show_time, to_dates, to_utc
from firm_xr.kernels import Array
from firm_xr.readers._source import Source
from firm_xr.readers.issued._hazards_and_levels import graded, of_hazard
from firm_xr.readers.issued._issued_messages import NOT_ACTUAL, IssuedMessage
from firm_xr.readers.issued._raw_warnings import field_key
from firm_xr.readers.tabular._dates import order_of, read_dates

_NO_TIME, _NO_AREA, _BACKWARDS = (
    "having no time of issue",
    "having no area",
    "ending before it begins",
)
# A silence is suspect if it is this long, and this many times the next longest.
_LONG_SILENCE, _FAR_LONGER, _FEW_SILENCES = 7 * 86_400, 3, 5
_LONG_WARNING = 60 * 86_400


class MessageLog:
    """`left_out` gives each message's reason, or is blank. Times are seconds, or NaN."""

    def __init__(self, messages: Sequence[IssuedMessage], source: Source) -> None:
        self.messages, self._source = messages, source
        _check_columns(messages, source)
        sent, onset, self.end, cancelled = _times(messages, source)
        self.sent, self.onset = (
            np.where(np.isnan(sent), onset, sent),
            np.where(np.isnan(onset), sent, onset),
        )
        self.left_out = np.array([own.left_out for own in messages], object)
        self._is_real = (self.left_out != NOT_ACTUAL) & ~np.isnan(self.sent)
        self.replaced = np.fmin(self._replacements(), cancelled)
        for reason, applies in {
            _NO_TIME: np.isnan(self.sent),
            _NO_AREA: np.array([not own.codes and own.shape is None for own in messages], bool),
            _BACKWARDS: self.end <= np.fmax(self.sent, self.onset),
            "a repeat": self._repeats(),
        }.items():
            self.left_out[applies & (self.left_out == "")] = reason

    @property
    def span(self) -> tuple[int, int] | None:
        """From the first issue to the last end, of any hazard."""
        if not self._is_real.any():
            return None
        ends = np.fmax(self.sent, np.where(self.left_out == "", self.end, np.nan))
        return int(self.sent[self._is_real].min()), int(ends[self._is_real].max())

    @property
    def silences(self) -> list[str]:
        """Any of the three longest spells without a message that are far longer than the rest."""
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
        """The warnings that count. `labels` are the service's, for want of levels."""
        source, reasons = self._source, self.left_out.copy()
        rows: Array = np.flatnonzero(reasons == "")
        is_chosen: Array = np.array(of_hazard([self.messages[n] for n in rows], source), bool)
        reasons[rows[~is_chosen]], rows = "another hazard", rows[is_chosen]
        kept = [self.messages[n] for n in rows]
        levels = graded(kept, source, labels)
        left_out = dict(Counter(filter(None, reasons)))
        if not kept and left_out.keys() & {_NO_TIME, _NO_AREA}:
            role = "area" if _NO_AREA in left_out else "sent"
            advice = source.advise("columns")
            raise InputError(
                f"No field of {source.title} is known to hold its {role!r}, among "
                f"{_names(self.messages)}. Name one with {advice}, as in "
                f"{role}=NAME.",
                advice=[advice],
            )
        self._warn(rows, left_out)
        times = {name: getattr(self, name)[rows] for name in ("sent", "onset", "end", "replaced")}
        table = pd.DataFrame(
            {
                "identifier": [own.identifier for own in kept],
                **{name: to_dates(own, "standard").astype("M8[s]") for name, own in times.items()},
                "hazard": [own.hazard for own in kept],
                "label": [word for _, word, _ in levels],
                "level": pd.array([category for _, _, category in levels], "Int64"),
                "codes": pd.Series([own.codes for own in kept], dtype=object),
                "outline": pd.Series([own.shape for own in kept], dtype=object),
                "file": [own.file for own in kept],
            }
        )
        table.attrs = {
            "span": self.span and tuple(pd.Timestamp(own, unit="s") for own in self.span),
            "level_fields": sorted({field for field, _, _ in levels if field}),
            "left_out": left_out,
        }
        return table.sort_values("sent", kind="stable", ignore_index=True)

    def _repeats(self) -> Array:
        times = np.nan_to_num([self.sent, self.onset, self.end, self.replaced]).T.tolist()
        keys = [
            (*own_times, own.left_out, own.hazard, own.grades, own.hints, own.codes, own.shape)
            for own_times, own in zip(times, self.messages, strict=True)
        ]
        names = ((own.sender, own.series) for own in self.messages)
        return pd.Series(list(zip(keys, names, strict=True)), dtype=object).duplicated().to_numpy()

    def _replacements(self) -> Array:
        """When each was first replaced: by one that refers to it, or by the next of its series."""
        real = [(n, self.messages[n], self.sent[n]) for n in np.flatnonzero(self._is_real).tolist()]
        senders = {own.sender for _, own, _ in real}
        referrers, issues = defaultdict(list), defaultdict(set)
        first: dict[str, float] = {}
        for _, own, sent in real:
            for sender, identifier in own.references:
                # One that names itself means its earlier issues.
                latest = sent - (identifier == own.identifier)
                referrers[identifier].append((sender if sender in senders else "", sent, latest))
            first[own.identifier] = min(sent, first.get(own.identifier, sent))
            if chain := own.chain:
                issues[own.sender, chain].add(sent)
        replaced = np.full(len(self.messages), np.nan)
        for n, own, sent in real:
            times = [
                t
                for by, t, latest in referrers.get(own.identifier, ())
                if by in ("", own.sender) or not own.sender
                # An identifier may be used again, but a first issue may arrive after its update.
                if sent <= latest or (t == latest and sent == first[own.identifier])
            ]
            times += [t for t in issues.get((own.sender, own.chain), ()) if t > sent]
            replaced[n] = min(times, default=np.nan)
        return replaced

    def _warn(self, rows: Array, left_out: dict[str, int]) -> None:
        title, columns = self._source.title, self._source.option("columns")
        for reason in (_NO_TIME, _NO_AREA, _BACKWARDS):
            if reason in left_out:
                example = self.messages[int(np.argmax(self.left_out == reason))]
                warn(
                    f"In {title}, {left_out[reason]:,} entries are left out for {reason}, such "
                    f"as entry {example.position} of {example.file}."
                )
        origins = [(self.messages[n], dict(self.messages[n].origins)) for n in rows]
        real = (self.messages[n] for n in np.flatnonzero(self._is_real).tolist())
        ended = {
            self.messages[n].chain for n in np.flatnonzero(~np.isnan(self.replaced)).tolist()
        } - {""}
        stood = (np.fmin(self.end, self.replaced) - np.fmax(self.sent, self.onset))[rows]
        to_leave_out = "remove them from the files"
        if self._source.offers("select"):
            to_leave_out = f"keep another status with {self._source.option('select')}"
        doubts = {
            "are marked as cancelled, but not when, and so count until their end. To leave them "
            f"out, {to_leave_out}.": sum(own.was_cancelled for own, _ in origins),
            "stand for over 60 days, so their end may be a placeholder.": (
                stood > _LONG_WARNING
            ).sum(),
            "state no time of issue, so that of their feed or their onset is used, and their "
            f"notice may be understated. Name its field with {columns}, as in sent=NAME.": sum(
                "sent" not in own for _, own in origins
            ),
            "state no end and are never replaced, so they stand for ever.": np.isnan(
                np.fmin(self.end, self.replaced)[rows]
            ).sum(),
            "have the end that was last known, which may owe something to hindsight. For the one "
            f"first issued, give end='Initial Expire' to {columns}.": sum(
                own.get("end") == "expire" and "initialexpire" in message.names
                for message, own in origins
                if "end" not in dict(self._source.columns)
            ),
            "update or cancel a warning without saying which, and so end none.": sum(
                (own.withdraws or own.is_update) and not own.references and own.chain not in ended
                for own in real
            ),
            **doubts_of_columns(self.messages, [own for own, _ in origins], columns),
        }
        for words, count in doubts.items():
            if count:
                warn(f"In {title}, {count:,} messages {words}")
        for silence in self.silences:
            warn(f"{silence} If {title} lacks those days, score either side of them alone.")


def _names(messages: Sequence[IssuedMessage]) -> list[str]:
    return sorted({name for names in {own.names for own in messages} for name in names})


def _check_columns(messages: Sequence[IssuedMessage], source: Source) -> None:
    names = _names(messages)
    for key, name in (
        *(("columns", own[1]) for own in source.columns),
        *(("select", own[0]) for own in source.select),
    ):
        if messages and field_key(name) not in names:
            raise InputError(
                f"{source.option(key)} names {name!r}, which no message fills. They have "
                f"{names}.{suggestion(field_key(name), names)}"
            )


def _times(messages: Sequence[IssuedMessage], source: Source) -> list[Array]:
    where = pd.Index([f"{own.position} of {own.file}" for own in messages], object)
    columns = {
        name: pd.Series([getattr(own, name) for own in messages], where, object)
        for name in ("sent", "onset", "end", "cancelled")
    }
    cells = {cell for column in columns.values() for cell in column.tolist()}
    order, found = order_of(cells, "the warnings' times", source), []
    for name, column in columns.items():
        seconds, is_stated = np.full(len(column), np.nan), (column != "").to_numpy()
        if is_stated.any():
            own, is_zoned, has_clock = read_dates(column[is_stated], name, order)
            local = np.where(is_zoned, np.nan, own)
            seconds[is_stated] = np.where(
                is_zoned, own, to_utc(local, source.utc_offset, 0 * local > 0)
            )
            if not has_clock:
                warn(
                    f"In {source.title}, each {name!r} is a date without a time, and is taken as "
                    "the midnight that begins it."
                )
        found.append(seconds)
    return found


def doubts_of_columns(
    messages: Sequence[IssuedMessage], kept: Sequence[IssuedMessage], columns: str
) -> dict[str, int]:
    """What to say of how many messages. `columns` is what the user calls that option."""
    unread = Counter(each for own in kept for each in own.unread)
    doubts = {
        f"state no onset, and so run from their issue. If {name!r} holds it, give onset={name} "
        f"to {columns}.": count
        for (role, name, _), count in unread.items()
        if role == "onset"
    }
    if len(kinds := {word: name for _, name, word in unread if word}) > 1:
        name = next(iter(kinds.values()))
        doubts[
            f"count as one hazard, but their {name!r} has {sorted(kinds)[:5]}. If those are "
            f"hazards, give hazard={name} to {columns}."
        ] = len(kept)
    if any(own.references for own in messages) and not any(own.identifier for own in kept):
        doubts[
            "have no identifier, so the updates and cancellations that refer to them end none. "
            f"Name its field with {columns}, as in identifier=NAME."
        ] = len(kept)
    return doubts
