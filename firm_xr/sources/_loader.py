"""Find which files hold some wanted fields, and say how to read them.

A field is the values at all places for one valid time and lead. This is the first step of a
`SourcePipeline`: the transforms ask it for the stored fields that they need, and it answers from
the `Catalogue` with a `LoadStep`.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions import FieldIndex, conversion, show_time, units_of
from firm_xr.kernels import Array
from firm_xr.options import Advice
from firm_xr.readers import STATION_IN_PATH, FieldGroup
from firm_xr.sources._catalogue import Catalogue, Domain, FileIndex
from firm_xr.sources._requests import FileRead, LoadStep, Placement
from firm_xr.transforms import FieldSchema


class FieldLoader:
    """The stored fields of a source that lie on one domain: a grid, or a list of stations."""

    def __init__(self, catalogue: Catalogue, domain: Domain) -> None:
        self._catalogue = catalogue
        self._places = domain.places
        # One of the domain's files, for messages.
        self.example = catalogue.metadata_by_digest[next(iter(domain.positions))].example
        self._placements = {
            digest: self._placement(digest, positions)
            for digest, positions in domain.positions.items()
        }
        is_on_domain = np.array(
            [group.metadata_digest in domain.positions for _, group in catalogue.groups]
        )
        self._index = catalogue.index[is_on_domain[catalogue.index.group]]
        source = catalogue.source
        is_plain_series = self._index.lead_axis is None and catalogue.entries is None
        self._may_overlap = source.role == "obs" or (source.may_overlap and is_plain_series)
        if not self._may_overlap:
            self._refuse_repeats()

    @property
    def schema(self) -> FieldSchema:
        source, template = self._catalogue.source, self._catalogue.template
        return FieldSchema(
            source, self._index.with_stated_period(source).distinct(), self._places, template
        )

    def load(self, wanted: FieldIndex, points: Array | None = None) -> LoadStep:
        """The step that reads these fields, at all places or only at `points`."""
        # The coordinates stay behind, since those of a fine grid may outweigh a block.
        places = replace(self._places, coords=xr.Dataset())
        return LoadStep(
            self._catalogue.source,
            wanted,
            places,
            self._catalogue.template,
            self._file_reads(*self._stored_for(wanted)),
            self._may_overlap,
            points,
        )

    def _stored_for(self, wanted: FieldIndex) -> tuple[FieldIndex, Array]:
        """Every stored field that is a part of a wanted one, and the row of `wanted` for each."""
        index = self._index
        first, last = index.row_ranges(wanted)
        # Files for the verif package repeat an observation for each lead. If the wanted lead is
        # absent, any other will do.
        if index.lead_axis is None or self._catalogue.source.role == "obs":
            at_any_lead = index.row_ranges_at_any_lead(wanted)
            first, last = np.where(first < last, [first, last], at_any_lead)
        counts = last - first
        rows = np.repeat(np.arange(len(wanted)), counts)
        # Every range(first, last), one after another.
        stored_rows = np.arange(len(rows)) + np.repeat(last - counts.cumsum(), counts)
        return index[stored_rows], rows

    def _file_reads(self, stored: FieldIndex, rows: Array) -> tuple[FileRead, ...]:
        if not len(rows):
            return ()
        # A file that holds a field twice is visited twice, so that the two can be compared.
        group_and_row = stored.group * (rows.max() + 1) + rows
        visit = pd.Series(rows).groupby(group_and_row).cumcount().to_numpy()
        order = np.lexsort((stored.record, visit, stored.group))
        starts = np.flatnonzero(np.diff(stored.group[order]) | np.diff(visit[order])) + 1
        reads = []
        for chosen in np.split(order, starts):
            file, group = self._catalogue.groups[stored.group[chosen[0]]]
            placement = self._placements[group.metadata_digest]
            version = self._catalogue.versions[file.path]
            reads.append(
                FileRead(version, placement, stored.record[chosen], rows[chosen], group.shortcut)
            )
        return tuple(reads)

    def _placement(self, digest: str, positions: Array | None) -> Placement:
        catalogue = self._catalogue
        metadata = catalogue.metadata_by_digest[digest]
        entries = [0]
        if catalogue.entries is not None and metadata.entries is not None:
            all_labels = pd.Index(catalogue.entries.values)
            entries = all_labels.get_indexer(metadata.entries.values).tolist()
            if len(set(entries)) < len(entries):
                raise InputError(
                    f"{metadata.example} repeats labels along {metadata.entries.dims[0]!r}."
                )
        convert = conversion(
            units_of(metadata),
            units_of(catalogue.template),
            catalogue.metadata.example,
            metadata.example,
        )
        return Placement(positions, tuple(entries), convert)

    def _refuse_repeats(self) -> None:
        """Files may share a lead and valid time only if they hold other members or stations."""
        checked = set()
        for rows in self._index.repeated_rows():
            groups = [self._catalogue.groups[number] for number in self._index.group[rows]]
            digests = tuple(group.metadata_digest for _, group in groups)
            if digests not in checked and (paths := self._overlapping_files(groups)):
                raise self._repeat_error(paths, rows.start)
            checked.add(digests)

    def _overlapping_files(
        self, groups: Sequence[tuple[FileIndex, FieldGroup]]
    ) -> tuple[str, str] | None:
        """Two of the files that hold the same member at the same place, if any do."""
        # For each member or level, which of the groups has filled each place so far.
        filled_by: dict[int, Array] = defaultdict(lambda: np.full(self._places.size, -1, np.int32))
        for number, (file, group) in enumerate(groups):
            places, entries, _ = self._placements[group.metadata_digest]
            where = slice(None) if places is None else places
            for entry in entries:
                if (earlier := filled_by[entry][where].max(initial=-1)) >= 0:
                    return groups[earlier][0].path, file.path
                filled_by[entry][where] = number
        return None

    def _repeat_error(self, paths: tuple[str, str], row: int) -> InputError:
        index = self._index
        when = show_time(index.valid[row], index.calendar)
        if index.lead_axis:
            when += f", lead {index.lead_axis.show(index.lead[row])}"
        advice = [Advice("forecast", "paths")]
        message = (
            f"The same forecast is in both {paths[0]} and {paths[1]}: valid at {when}. Keep one, "
            f"or give each system a name of its own, as in {advice[0].flag} NAME=PATH."
        )
        source = self._catalogue.source
        part = "folder" if PurePath(paths[0]).name == PurePath(paths[1]).name else "filename"
        has_ids = bool(self._places.ids) and source.station not in STATION_IN_PATH
        if (
            self._catalogue.metadata.producer.name == "table"
            and not has_ids
            and source.station != part
        ):
            advice.insert(0, source.advise("station", part))
            message += f" If they are of different stations, give {part} to {advice[0]}."
        return InputError(message, advice=advice)
