"""The stored fields of a source that lie on one grid or list of stations."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions import FieldIndex, Places, conversion, show_time, units_of
from firm_xr.kernels import Array
from firm_xr.sources._catalogue import Catalogue
from firm_xr.sources._requests import Load, Placement, Read
from firm_xr.transforms import FieldSchema


class FieldLoader:
    def __init__(
        self, catalogue: Catalogue, places: Places, positions: Mapping[str, Array | None]
    ) -> None:
        """`positions` says which forms are stocked, and where their places lie among `places`."""
        self._catalogue, self._places, source = catalogue, places, catalogue.source
        self.example = catalogue.forms[next(iter(positions))].example
        self._placements = {key: self._placement(key, to) for key, to in positions.items()}
        is_stocked = np.array([group.form in positions for _, group in catalogue.groups])
        self._index = catalogue.index[is_stocked[catalogue.index.group]]
        is_series = (
            source.may_overlap and self._index.lead_axis is None and catalogue.entries is None
        )
        self._may_overlap = source.role == "obs" or is_series
        if not self._may_overlap:
            self._refuse_repeats()

    @property
    def schema(self) -> FieldSchema:
        source, template = self._catalogue.source, self._catalogue.template
        return FieldSchema(source, self._index.stating(source).distinct(), self._places, template)

    def load(self, wanted: FieldIndex, points: Array | None = None) -> Load:
        catalogue, index = self._catalogue, self._index
        first, last = index.row_ranges(wanted)
        # verif repeats an observation for each lead. Any will do if the right one is absent.
        if index.lead_axis is None or catalogue.source.role == "obs":
            spare = index.row_ranges_at_any_lead(wanted)
            first, last = np.where(first < last, [first, last], spare)
        counts = last - first
        rows = np.repeat(np.arange(len(wanted)), counts)
        found = index[np.arange(len(rows)) + np.repeat(last - counts.cumsum(), counts)]
        # A file that holds a field twice is read twice, so that the two can be compared.
        turn = pd.Series(rows).groupby(found.group * len(wanted) + rows).cumcount().to_numpy()
        ranked = np.lexsort((found.record, turn, found.group))
        breaks = np.flatnonzero(np.diff(found.group[ranked]) | np.diff(turn[ranked])) + 1
        reads = []
        for own in np.split(ranked, breaks) if len(ranked) else ():
            file, group = catalogue.groups[found.group[own[0]]]
            placement = self._placements[group.form]
            reads.append(
                Read(file.version, placement, found.record[own], rows[own], group.shortcut)
            )
        # The coordinates stay behind, since those of a fine grid may outweigh a block.
        places = replace(self._places, coords=xr.Dataset())
        return Load(
            catalogue.source,
            wanted,
            places,
            catalogue.template,
            tuple(reads),
            self._may_overlap,
            points,
        )

    def _placement(self, key: str, to: Array | None) -> Placement:
        catalogue, form, entries = self._catalogue, self._catalogue.forms[key], [0]
        if catalogue.entries is not None and form.entries is not None:
            entries = pd.Index(catalogue.entries.values).get_indexer(form.entries.values).tolist()
            if len(set(entries)) < len(entries):
                raise InputError(f"{form.example} repeats labels along {form.entries.dims[0]!r}.")
        units = units_of(form), units_of(catalogue.template)
        return Placement(
            to, tuple(entries), conversion(*units, catalogue.form.example, form.example)
        )

    def _refuse_repeats(self) -> None:
        """Files may share a lead and valid time only if they hold other members or stations."""
        index, checked = self._index, set()
        for rows in index.repeated_rows():
            start = rows.start
            groups = [self._catalogue.groups[n] for n in index.group[rows]]
            if (forms := tuple(group.form for _, group in groups)) in checked:
                continue
            checked.add(forms)
            owners: dict[int, Array] = defaultdict(lambda: np.full(self._places.size, -1, np.int32))
            for n, (file, group) in enumerate(groups):
                to, entries, _ = self._placements[group.form]
                for owner in map(owners.__getitem__, entries):
                    where = slice(None) if to is None else to
                    if (other := owner[where].max(initial=-1)) >= 0:
                        axis = index.lead_axis
                        raise InputError(
                            f"The same forecast is in both {groups[other][0].path} and "
                            f"{file.path}: valid at {show_time(index.valid[start], index.calendar)}"
                            f"{f', lead {axis.show(index.lead[start])}' if axis else ''}. Keep "
                            "one, or give each system a name of its own, as in --forecast "
                            "NAME=PATH."
                        )
                    owner[where] = n
