"""Which issued warning counts for a place, a window and a lead; and the notice that it gave."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from firm_xr.conventions import NO_TIME, FieldIndex
from firm_xr.kernels import Array
from firm_xr.transforms.warnings._footprints import PointLookup

NEVER = 2**62
# The least notice of each class, in hours.
NOTICE_HOURS = (0, 1, 3, 6, 12, 24, 48, 72)
# The classes of event that had no warning when their window began.
UNWARNED = ("never warned", "withdrawn", "within the window")
_COLUMNS = ("sent", "begin", "end", "replaced", "level", "footprints")


@dataclass(frozen=True)
class Timeline:
    """Warnings in order of `sent`. Each runs from `begin` to `end`, unless it is `replaced`."""

    sent: Array
    begin: Array
    end: Array
    replaced: Array
    level: Array
    footprints: Array
    ground: PointLookup

    @classmethod
    def of(cls, table: pd.DataFrame, footprints: Array, ground: PointLookup) -> Timeline:
        times = (table[name].to_numpy("M8[s]") for name in ("sent", "onset", "end", "replaced"))
        sent, onset, end, replaced = (
            np.where(np.isnat(t), NEVER, t.astype(np.int64)) for t in times
        )
        level, begin = table.level.to_numpy(np.int64), np.maximum(sent, onset)
        whole = cls(sent, begin, end, replaced, level, footprints, ground)
        order = np.argsort(sent, kind="stable")
        return whole[order[level[order] > 0]]

    def __getitem__(self, rows: Array) -> Timeline:
        return replace(self, **{name: getattr(self, name)[rows] for name in _COLUMNS})

    def counts(self, valid: int, period: int, known_by: Array | int) -> Array:
        """Whether each counts for (valid − period, valid], given what was sent by then."""
        end = np.where(self.replaced <= known_by, np.minimum(self.end, self.replaced), self.end)
        if period:
            runs = np.maximum(self.begin, valid - period) < np.minimum(end, valid)
        else:
            runs = (self.begin <= valid) & (valid < end)
        return runs & (self.sent <= known_by)

    def bearing_on(self, wanted: FieldIndex) -> Timeline:
        """What these fields depend on, so that other messages leave its digest as it is."""
        wanted = wanted[wanted.valid != NO_TIME]
        first, last = (
            (wanted.valid - wanted.period).min(initial=NEVER),
            wanted.valid.max(initial=-NEVER),
        )
        own = self[np.flatnonzero((self.begin <= last) & (self.end > first))]
        return replace(own, replaced=np.where(own.replaced > last, NEVER, own.replaced))

    @property
    def digest(self) -> str:
        numbers = np.stack([self.sent, self.begin, self.end, self.replaced, self.level], axis=1)
        rows = (a.tobytes() + b.digest for a, b in zip(numbers, self.footprints, strict=True))
        return hashlib.sha1(b"".join(sorted(set(rows)))).hexdigest()

    def categories(self, wanted: FieldIndex, dtype: type) -> Array:
        """The highest level that counts, or 0, as (fields, places)."""
        found: Array = np.zeros((len(wanted), self.ground.size), dtype)
        for rows, valid, period, own, covers in self._windows(wanted):
            counts = own.counts(valid, period, valid - wanted.lead[rows, None])
            for row, counted in zip(rows, counts, strict=True):
                field = found[row]
                for n in np.flatnonzero(counted)[np.argsort(own.level[counted])].tolist():
                    field[covers[n]] = own.level[n]
        return found

    def notice(self, wanted: FieldIndex, observed: Array, thresholds: int) -> Array:
        """By threshold, the number of events in each class of notice, and last their summed hours.

        `observed` is (fields, places) of categories, and no two fields have one window.
        """
        sums = np.zeros((thresholds, len(UNWARNED) + len(NOTICE_HOURS) + 1))
        has_events = (observed > 0).any(axis=1)
        for rows, valid, period, own, covers in self._windows(wanted[has_events]):
            seen, start = observed[np.flatnonzero(has_events)[rows[0]]], valid - period
            # A warning counts for this window from when it is sent, until it is known to be
            # replaced.
            until = np.where(own.counts(valid, period, valid), NEVER, own.replaced)
            stood = own.counts(valid, period, own.sent)
            for k in range(thresholds):
                is_event = seen > k
                since, outcome = np.full(len(seen), start + 1), np.zeros(len(seen), np.int8)
                # From the latest back, each one that lasts until the next began extends the run.
                for n in np.flatnonzero(stood & (own.level > k))[::-1].tolist():
                    if len(places := covers[n][is_event[covers[n]]]):
                        outcome[places] = np.maximum(outcome[places], 1 + (until[n] > start))
                        if own.sent[n] <= start:
                            since[places[until[n] >= since[places]]] = own.sent[n]
                hours = (start - since[is_event]) / 3600
                ahead = len(UNWARNED) - 1 + np.searchsorted(NOTICE_HOURS, hours, "right")
                classes = np.where(hours >= 0, ahead, outcome[is_event])
                sums[k] += [
                    *np.bincount(classes, minlength=sums.shape[1] - 1),
                    hours[hours > 0].sum(),
                ]
        return sums

    def _windows(
        self, wanted: FieldIndex
    ) -> Iterator[tuple[Array, int, int, Timeline, list[Array]]]:
        """For each window: its fields, end and length, the warnings near it, and their places."""
        groups = pd.Series(wanted.lead).groupby([wanted.valid, wanted.period]).indices
        laid: dict[bytes, Array] = {}
        for (valid, period), rows in sorted(groups.items()):
            if valid == NO_TIME:
                continue
            own = self[np.flatnonzero((self.begin <= valid) & (self.end > valid - period))]
            own = own[own.counts(valid, period, own.sent)]
            # Only the last window's are kept, since most warnings last for a few.
            laid = {
                digest: laid[digest] if digest in laid else self.ground.under(footprint)
                for digest, footprint in {f.digest: f for f in own.footprints}.items()
            }
            yield rows, int(valid), int(period), own, [laid[f.digest] for f in own.footprints]
