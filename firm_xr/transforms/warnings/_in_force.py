"""`Timeline`: which issued warning counts for a place, a window and a lead.

From the table of weather warnings and the areas that they cover, it makes a category for each
place, window and lead, which is scored as any forecast is. At a lead L, only messages sent at least
L before the window's end are known. It also measures how much notice each observed event had.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from firm_xr.conventions import NO_TIME, FieldIndex
from firm_xr.kernels import Array
from firm_xr.transforms.warnings._footprints import PointLookup

# A time later than any other.
NEVER = 2**62
# The classes of event that had no warning when their window began.
UNWARNED = ("never warned", "withdrawn", "within the window")
_WITHDRAWN = UNWARNED.index("withdrawn")
_WITHIN_WINDOW = UNWARNED.index("within the window")
_COLUMNS = ("sent", "begin", "end", "replaced", "level", "footprints")


@dataclass(frozen=True)
class Timeline:
    """Issued warnings as columns, with a row for each, in the order that they were sent."""

    # Times are seconds since 1970, or `NEVER`. A warning runs from `begin`, which is not before it
    # was sent, to `end`, unless a later message has `replaced` it.
    sent: Array
    begin: Array
    end: Array
    replaced: Array
    # Its category, from 1.
    level: Array
    # Its `Footprint`, which `lookup` turns into places.
    footprints: Array
    lookup: PointLookup

    @classmethod
    def of(cls, table: pd.DataFrame, footprints: Array, lookup: PointLookup) -> Timeline:
        """Make it from the table of warnings, leaving out those of category 0."""
        times = (table[name].to_numpy("M8[s]") for name in ("sent", "onset", "end", "replaced"))
        sent, onset, end, replaced = (
            np.where(np.isnat(t), NEVER, t.astype(np.int64)) for t in times
        )
        level = table.level.to_numpy(np.int64)
        begin = np.maximum(sent, onset)
        whole = cls(sent, begin, end, replaced, level, footprints, lookup)
        order = np.argsort(sent, kind="stable")
        return whole[order[level[order] > 0]]

    def __getitem__(self, rows: Array) -> Timeline:
        return replace(self, **{name: getattr(self, name)[rows] for name in _COLUMNS})

    def counts_for(self, valid: int, period: int, known_by: Array | int) -> Array:
        """Whether each warning counts for (valid − period, valid], as known at `known_by`."""
        end = np.where(self.replaced <= known_by, np.minimum(self.end, self.replaced), self.end)
        if period:
            runs = np.maximum(self.begin, valid - period) < np.minimum(end, valid)
        else:
            runs = (self.begin <= valid) & (valid < end)
        return runs & (self.sent <= known_by)

    def bearing_on(self, wanted: FieldIndex) -> Timeline:
        """Only the warnings that can affect `wanted`, so that others do not change the digest."""
        wanted = wanted[wanted.valid != NO_TIME]
        first = (wanted.valid - wanted.period).min(initial=NEVER)
        last = wanted.valid.max(initial=-NEVER)
        nearby = self[np.flatnonzero((self.begin <= last) & (self.end > first))]
        return replace(nearby, replaced=np.where(nearby.replaced > last, NEVER, nearby.replaced))

    @property
    def digest(self) -> str:
        numbers = np.stack([self.sent, self.begin, self.end, self.replaced, self.level], axis=1)
        rows = (a.tobytes() + b.digest for a, b in zip(numbers, self.footprints, strict=True))
        return hashlib.sha1(b"".join(sorted(set(rows)))).hexdigest()

    def categories(self, wanted: FieldIndex, dtype: type) -> Array:
        """The highest level that counts, or 0, as (fields, places)."""
        found: Array = np.zeros((len(wanted), self.lookup.size), dtype)
        for rows, valid, period, nearby, covers in self._windows(wanted):
            counts = nearby.counts_for(valid, period, valid - wanted.lead[rows, None])
            for row, counted in zip(rows, counts, strict=True):
                field = found[row]
                for n in np.flatnonzero(counted)[np.argsort(nearby.level[counted])].tolist():
                    field[covers[n]] = nearby.level[n]
        return found

    def notice(
        self, wanted: FieldIndex, observed: Array, thresholds: int, least_hours: Sequence[float]
    ) -> Array:
        """By threshold, the number of events in each class of notice, and last their summed hours.

        `observed` is (fields, places) of categories, and no two fields have one window.
        `least_hours` has the shortest notice of each class, from 0.
        """
        sums = np.zeros((thresholds, len(UNWARNED) + len(least_hours) + 1))
        has_events = (observed > 0).any(axis=1)
        for rows, valid, period, nearby, covers in self._windows(wanted[has_events]):
            categories = observed[np.flatnonzero(has_events)[rows[0]]]
            start = valid - period
            # A warning counts for this window from when it is sent, until it is known to be
            # replaced.
            until = np.where(nearby.counts_for(valid, period, valid), NEVER, nearby.replaced)
            stood = nearby.counts_for(valid, period, nearby.sent)
            for k in range(thresholds):
                is_event = categories > k
                # At each place: since when it was warned without a break, and else its class
                # in UNWARNED.
                since = np.full(len(categories), start + 1)
                outcome = np.zeros(len(categories), np.int8)
                # From the latest back, each one that lasts until the next began extends the run.
                for n in np.flatnonzero(stood & (nearby.level > k))[::-1].tolist():
                    places = covers[n][is_event[covers[n]]]
                    if len(places):
                        unwarned = _WITHIN_WINDOW if until[n] > start else _WITHDRAWN
                        outcome[places] = np.maximum(outcome[places], unwarned)
                        if nearby.sent[n] <= start:
                            since[places[until[n] >= since[places]]] = nearby.sent[n]
                hours = (start - since[is_event]) / 3600
                ahead = len(UNWARNED) - 1 + np.searchsorted(least_hours, hours, "right")
                classes = np.where(hours >= 0, ahead, outcome[is_event])
                sums[k, :-1] += np.bincount(classes, minlength=sums.shape[1] - 1)
                sums[k, -1] += hours[hours > 0].sum()
        return sums

    def _windows(
        self, wanted: FieldIndex
    ) -> Iterator[tuple[Array, int, int, Timeline, list[Array]]]:
        """For each window: its fields, end and length, the warnings near it, and their places."""
        groups = pd.Series(wanted.lead).groupby([wanted.valid, wanted.period]).indices
        places_by_digest: dict[bytes, Array] = {}
        for (valid, period), rows in sorted(groups.items()):
            if valid == NO_TIME:
                continue
            nearby = self[np.flatnonzero((self.begin <= valid) & (self.end > valid - period))]
            nearby = nearby[nearby.counts_for(valid, period, nearby.sent)]
            # Only the last window's are kept, since most warnings last for a few.
            places_by_digest = {
                digest: places_by_digest[digest]
                if digest in places_by_digest
                else self.lookup.under(footprint)
                for digest, footprint in {f.digest: f for f in nearby.footprints}.items()
            }
            yield (
                rows,
                int(valid),
                int(period),
                nearby,
                [places_by_digest[f.digest] for f in nearby.footprints],
            )
