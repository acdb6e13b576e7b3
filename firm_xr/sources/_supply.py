"""A source's fields by lead and valid time, on the places that are scored."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from firm_xr._errors import InputError, warn
from firm_xr.conventions import Places, conversion, show_duration, show_time, units_of
from firm_xr.kernels import Array, without_default_fill
from firm_xr.sources._catalogue import Catalogue
from firm_xr.sources._reading import Fields, Placement, Read, Request
from firm_xr.transforms import Sampler, sampler

KEY = ["lead", "valid"]
BLOCK_BYTES = 2**26


@dataclass(frozen=True)
class Order:
    """Fields as they are stored, as sums of short periods, or as differences of running totals.

    `starts_at_zero` marks the differences that have no earlier total to subtract.
    """

    added: tuple[Request, ...]
    subtracted: Request | None = None
    starts_at_zero: Array | None = None

    @property
    def requests(self) -> tuple[Request, ...]:
        return (*self.added, *([self.subtracted] if self.subtracted else []))

    @cached_property
    def fingerprint(self) -> str:
        """Changes when any file behind these fields does."""
        digest = hashlib.sha1()
        for request in self.requests:
            for path, stamp, placement, records, slots in request.reads:
                placed = placement.entries, placement.convert, placement.sampler.digest
                digest.update(
                    repr((path, stamp, placed, records.tolist(), slots.tolist())).encode()
                )
            digest.update(repr((request.shape, request.dtype)).encode())
        return digest.hexdigest()[:20]

    def fetch(self, skipped: dict[str, str] | None = None) -> Fields:
        values, errors = self.added[0].fetch(skipped)
        if len(self.requests) == 1:
            return Fields(values, errors)
        total = without_default_fill(values).astype(np.float64)
        for request in self.requests[1:]:
            more, more_errors = request.fetch(skipped)
            errors[:, 0] = np.maximum(errors[:, 0], more_errors[:, 0])
            errors[:, 1] += more_errors[:, 1]
            if request is self.subtracted:
                more[self.starts_at_zero] = 0
                self._subtract(total, without_default_fill(more), errors)
            else:
                total += without_default_fill(more)
        return Fields(total, errors)

    def _subtract(self, total: Array, earlier: Array, errors: Array) -> None:
        size = np.fmax.reduce(np.abs(earlier), axis=(1, 2), initial=0)
        # A difference keeps the totals' rounding. A power of two lets fields share a tolerance.
        errors[:, 1] += errors[:, 0] * np.where(size > 0, 2.0 ** np.frexp(size)[1], 0)
        total -= earlier
        falls = np.fmin.reduce(total, axis=(1, 2), initial=0)
        if (bad := falls < -0.05 * size - 2 * errors[:, 1]).any():
            request = self.added[0]
            path = next(read.path for read in request.reads if bad.argmax() in read.slots)
            raise InputError(
                f"{path}: values fall by {-falls[bad][0]:.4g} from one lead to a later one, so "
                f"they are not running totals. Leave out {request.source.option('deaccumulate')}."
            )


class Supply:
    def __init__(self, catalogue: Catalogue, target: Places, method: str) -> None:
        self.catalogue, self.source, self._target = catalogue, catalogue.source, target
        samplers: dict[str, Sampler] = {}
        self._placements: dict[str, Placement] = {}
        self.covered = np.zeros(target.size, bool)
        core = catalogue.core
        for key, form in catalogue.forms.items():
            if form.places.digest not in samplers:
                own = "nearest" if catalogue.is_categorical else method
                samplers[form.places.digest] = sampler(target, form.places, own, form.example)
                self.covered[samplers[form.places.digest].target] = True
            entries = [0]
            if core is not None and form.core is not None:
                entries = pd.Index(core.values).get_indexer(form.core.values).tolist()
                if len(set(entries)) < len(entries):
                    raise InputError(f"{form.example} repeats labels along {core.dims[0]!r}.")
            convert = conversion(
                units_of(form), catalogue.units, catalogue.form.example, form.example
            )
            self._placements[key] = Placement(
                form.layout, samplers[form.places.digest], tuple(entries), convert
            )
        self.lacks = {dim for own in samplers.values() for dim in own.lacks}
        if catalogue.short_fields:
            warn(f"In {self.source.title}, {catalogue.short_fields}.")
        # For observations that are summed: the step between them, and how many make one period.
        self._step, self._steps = 0, 1
        is_series = self.source.may_overlap and not self.has_leads and core is None
        self._may_overlap = self.source.role == "obs" or is_series
        if not self._may_overlap:
            self._refuse_repeats()

    @property
    def has_leads(self) -> bool:
        return self.catalogue.lead_axis is not None

    @property
    def covers_all_files(self) -> bool:
        """Whether every place of every file is among the target's."""
        placed = (
            (self._placements[key].sampler, form) for key, form in self.catalogue.forms.items()
        )
        return all(
            own.points is None or len(own.points) >= form.places.size for own, form in placed
        )

    @cached_property
    def offered(self) -> pd.DataFrame:
        """The lead, valid time and period of each field that can be made."""
        source = self.source
        fields = self.catalogue.fields[[*KEY, "period"]].drop_duplicates()
        if source.deaccumulate:
            axis = self.catalogue.lead_axis
            if source.period is None or axis is None or axis.counts != "seconds":
                raise InputError(
                    f"{source.option('deaccumulate')} needs leads with units, and the period to "
                    f"make, as in 24h, from {source.option('period')}."
                )
            stored = pd.MultiIndex.from_frame(fields[KEY])
            earlier = pd.MultiIndex.from_frame(fields[KEY] - source.period)
            fields = fields[earlier.isin(stored) | (fields.lead == source.period)]
            if fields.empty:
                raise InputError(
                    f"No two leads of a run of {source.title} are {show_duration(source.period)} "
                    f"apart. Check {source.option('period')}."
                )
        if source.period is not None:
            stated = fields.period[(fields.period > 0) & (fields.period != source.period)]
            if len(stated) and not source.deaccumulate:
                raise InputError(
                    f"{source.option('period')} is {show_duration(source.period)}, but the files "
                    f"of {source.title} say {show_duration(stated.iloc[0])}. Leave it out."
                )
            fields = fields.assign(period=source.period)
        return fields.sort_values("period").drop_duplicates(KEY, keep="last")

    def sum_up_to(self, period: int) -> None:
        """Make each field the sum of those that end within `period` before it."""
        source, fields = self.source, self.offered
        own = fields.period[fields.period > 0].unique()
        if not len(own) and fields.valid.nunique() > 1:
            own = [np.diff(np.unique(fields.valid)).min()]
            warn(
                f"Each observation is taken to cover the {show_duration(own[0])} that end at its "
                f"time. Confirm that with {source.option('period')}."
            )
        if len(own) != 1 or period % own[0]:
            raise InputError(
                f"The observations' periods ({', '.join(map(show_duration, own)) or 'unknown'}) do "
                f"not add up to the forecast's {show_duration(period)}. Check "
                f"{source.option('period')}."
            )
        self._step, self._steps = int(own[0]), period // int(own[0])
        complete = np.ones(len(fields), bool)
        for n in range(1, self._steps):
            complete &= (fields.valid - n * self._step).isin(fields.valid)
        if not complete.any():
            raise InputError(
                f"No {show_duration(period)} has all {self._steps} of its observations, "
                f"{show_duration(self._step)} apart. Check {source.option('period')}."
            )
        self.offered = fields[complete].assign(period=period)

    def order(self, leads: Array, valids: Array, wanted: Array | None = None) -> Order:
        """One field for each lead and valid time; those not `wanted` stay missing."""
        slots = np.arange(len(valids)) if wanted is None else np.flatnonzero(wanted)

        def request(earlier: int) -> Request:
            needed = {"lead": leads[slots] - earlier, "valid": valids[slots] - earlier}
            return self._request(pd.DataFrame({**needed, "slot": slots}), len(valids))

        if self.source.deaccumulate and self.source.period:
            return Order((request(0),), request(self.source.period), leads == self.source.period)
        return Order(tuple(request(n * self._step) for n in range(self._steps)))

    def _request(self, needed: pd.DataFrame, size: int) -> Request:
        catalogue, fields = self.catalogue, self.catalogue.fields
        times = fields.valid.to_numpy()
        span = np.searchsorted(times, [needed.valid.min(), needed.valid.max() + 1])
        found = needed.merge(fields[span[0] : span[1]], on="valid", suffixes=("_needed", ""))
        if self.has_leads:
            same = found.lead == found.lead_needed
            # verif repeats an observation for each lead. Any will do if the right one is absent.
            spare = self.source.role == "obs" and ~same.groupby(found.slot).transform("any")
            found = found[same | spare]
        turn = found.groupby(["part", "slot"]).cumcount().to_numpy()
        part, record, slot = (found[key].to_numpy() for key in ("part", "record", "slot"))
        ranked = np.lexsort((record, turn, part))
        breaks = np.flatnonzero(np.diff(part[ranked]) | np.diff(turn[ranked])) + 1
        reads = []
        for rows in np.split(ranked, breaks) if len(ranked) else ():
            own = catalogue.parts[part[rows[0]]]
            reads.append(
                Read(own.path, own.stamp, self._placements[own.form], record[rows], slot[rows])
            )
        entries = 1 if catalogue.core is None else catalogue.core.size
        return Request(
            self.source,
            (size, entries, self._target.size),
            catalogue.dtype,
            tuple(reads),
            self._may_overlap,
        )

    def _refuse_repeats(self) -> None:
        """Files may share a lead and valid time only if they hold other members or stations."""
        catalogue, fields = self.catalogue, self.catalogue.fields
        shared = fields[fields.duplicated(KEY, keep=False)]
        checked = set()
        for (lead, valid), rows in shared.groupby(KEY).indices.items():
            parts = [catalogue.parts[n] for n in shared.part.to_numpy()[rows]]
            if (forms := tuple(part.form for part in parts)) in checked:
                continue
            checked.add(forms)
            owners: dict[int, Array] = {}
            for n, part in enumerate(parts):
                placement = self._placements[part.form]
                for entry in placement.entries:
                    if entry not in owners:
                        owners[entry] = np.full(self._target.size, -1, np.int32)
                    owner = owners[entry]
                    if (other := owner[placement.sampler.target].max(initial=-1)) >= 0:
                        axis = catalogue.lead_axis
                        raise InputError(
                            f"The same forecast is in both {parts[other].path} and {part.path}: "
                            f"valid at {show_time(valid, catalogue.calendar)}"
                            f"{f', lead {axis.show(lead)}' if axis else ''}. Keep one, or give "
                            "each system a name of its own, as in --forecast NAME=PATH."
                        )
                    owner[placement.sampler.target] = n
