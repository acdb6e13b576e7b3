"""Every field of a source: which file holds it, and what all of them have in common."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError, warn
from firm_xr.conventions import (
    EARTH_KM,
    NO_TIME,
    RELATION,
    FieldIndex,
    Places,
    flags_of,
    kind_of,
    on_sphere,
    period_in_name,
    shared_axis,
    show_labels,
    units_of,
)
from firm_xr.kernels import Array
from firm_xr.matching import all_stations, located
from firm_xr.readers import FieldGroup, FileVersion, Source, VariableMetadata, opened, read_stations
from firm_xr.service import Service

MOST_FIELDS = 50_000_000
_A_KILOMETRE = 1 / EARTH_KM


class FileIndex(NamedTuple):
    """The valid time, lead and period of every field in one file, as plain data."""

    path: str
    stamp: str
    groups: list[FieldGroup]

    @property
    def version(self) -> FileVersion:
        return FileVersion(Path(self.path), self.stamp)


class Catalogue:
    """`index` is in order of valid time and lead. Its `group` is a position in `groups`."""

    def __init__(self, source: Source, files: Sequence[FileIndex]) -> None:
        self.source, self.files = source, files
        self.groups = [(file, group) for file in files for group in file.groups]
        self.forms = self._forms()
        self.form = next(iter(self.forms.values()))
        self._check_alike()
        self.index = self._index()
        if source.role == "forecast":
            self.form.timing.warn_if_guessed(self.form.example)

    @cached_property
    def domains(self) -> list[tuple[Places, dict[str, Array | None]]]:
        """Each grid, or all stations as one list; and where on it each form's places lie."""
        distinct = {form.places.digest: form.places for form in self.forms.values()}
        if len(distinct) > 1 and all(places.ids for places in distinct.values()):
            places, positions = all_stations(list(distinct.values()), self.source.title)
            _warn_of_moves(places, distinct.values(), positions, self.source.title)
            where = dict(zip(distinct, positions, strict=True))
            return [(places, {key: where[form.places.digest] for key, form in self.forms.items()})]
        keys: dict[str, dict[str, Array | None]] = {digest: {} for digest in distinct}
        for key, form in self.forms.items():
            keys[form.places.digest][key] = None
        return [(places, keys[digest]) for digest, places in distinct.items()]

    @property
    def places(self) -> Places:
        return self.domains[0][0]

    @cached_property
    def entries(self) -> xr.Variable | None:
        """Every member, level or threshold that any file has."""
        stated = [form.entries for form in self.forms.values() if form.entries is not None]
        if not stated:
            return None
        labels = pd.unique(np.concatenate([own.values for own in stated]))
        if self.source.kind != "category_probability":
            labels = np.sort(labels)
        return xr.Variable(stated[0].dims, labels, stated[0].attrs)

    @cached_property
    def short_fields(self) -> str:
        """Words for any fields that lack some of the members, levels or thresholds of others."""
        if not self.template.dims or len(self.forms) == 1:
            return ""
        forms, index = [self.forms[group.form] for _, group in self.groups], self.index
        sizes = np.array([getattr(form.entries, "size", 1) for form in forms])[index.group]
        places = pd.factorize(np.array([form.places.digest for form in forms]))[0][index.group]
        entry_counts = pd.Series(sizes).groupby([index.lead, index.valid, places]).sum()
        if not (short := entry_counts < entry_counts.max()).any():
            return ""
        return (
            f"{short.sum():,} of {len(entry_counts):,} fields have fewer than {entry_counts.max()} "
            f"entries along {self.template.dims[0]!r}, and some only {entry_counts.min()}"
        )

    @cached_property
    def template(self) -> xr.DataArray:
        """One case, with the name, attributes and entries that say what kind it is."""
        units = next(filter(None, map(units_of, self.forms.values())), None)
        attrs, own = self.form.attrs | ({"units": units} if units else {}), self.entries
        # A lone member or percentile is only a value.
        is_stated = self.source.kind not in (None, "value", "category")
        is_dim = own is not None and (own.size > 1 or is_stated or RELATION in own.attrs)
        coords = {own.dims[0]: own} if own is not None and is_dim else {}
        dtype = np.result_type(*(form.dtype for form in self.forms.values()))
        values = np.zeros([len(labels) for labels in coords.values()], dtype)
        return xr.DataArray(values, coords, tuple(coords), self.form.variable, attrs)

    def kind(self, service: Service | None) -> tuple[str, str]:
        """The kind of forecast, and the evidence for it."""
        source, template = self.source, self.template
        spans = [form.whole_range for form in self.forms.values()]
        sample = xr.DataArray(np.array(spans, int) if all(spans) else 0.0, attrs=template.attrs)
        kind, why = kind_of(template, service, source, self.form.example, sample)
        if template.dims and kind in ("value", "category"):
            raise InputError(
                f"{source.title.capitalize()} has {template.size} entries along "
                f"{template.dims[0]!r}, where one value is needed. Choose one with "
                f"{source.option('select')}, or use {source.option('kind')} and "
                f"{source.option('dim')}."
            )
        return kind, why

    def _forms(self) -> dict[str, VariableMetadata]:
        source, stations = self.source, None
        if source.stations is not None:
            table = read_stations(Path(source.stations), source)
            stations = Places.of(
                {"station": table.sizes["station"]}, table.set_coords(list(table)), None
            )
        forms: dict[str, VariableMetadata] = {}
        shared: dict[str, Places] = {}
        for file, group in self.groups:
            if group.form not in forms:
                with opened(file.version, source) as reader:
                    form = reader.form(group)
                places = form.places
                if stations is not None and places.is_stations and places.digest not in shared:
                    shared[places.digest] = located(places, stations)
                    if lacking := int(shared[places.digest].coords.latitude.isnull().sum()):
                        warn(f"{source.stations} has no position for {lacking:,} of the stations.")
                forms[group.form] = replace(
                    form, example=file.path, places=shared.setdefault(places.digest, places)
                )
        return forms

    def _check_alike(self) -> None:
        def traits(form: VariableMetadata) -> dict[str, Any]:
            names_matter, own = (
                form.producer.name != "table" and self.source.variable is None,
                form.entries,
            )
            return {
                "variable": form.variable if names_matter else None,
                "level and product": form.identity,
                "calendar": form.calendar,
                "lead in": form.lead_axis and form.lead_axis.counts,
                "extra dim": None if own is None else own.dims[0],
                "units and tie rule along it": own is not None
                and (units_of(own), own.attrs.get(RELATION)),
                "flags": flags_of(xr.DataArray(name=form.variable, attrs=form.attrs)),
            }

        usual = traits(self.form)
        for form in self.forms.values():
            for trait, own in traits(form).items():
                is_unnamed = trait == "variable" and None in (own, usual[trait])
                if own != usual[trait] and not is_unnamed:
                    raise InputError(
                        f"The files of {self.source.title} differ: {self.form.example} has the "
                        f"{trait} {usual[trait]!r}, and {form.example} has {own!r}. Narrow the "
                        "paths, or score them as separate systems."
                    )

    def _index(self) -> FieldIndex:
        counts = [len(group.valid) for _, group in self.groups]
        if sum(counts) > MOST_FIELDS:
            raise InputError(
                f"The files of {self.source.title} hold {sum(counts):,} fields, over the limit of "
                f"{MOST_FIELDS:,}. Score them a few years at a time."
            )
        valid, lead, period, record = (
            np.concatenate([np.asarray(getattr(group, key), np.int64) for _, group in self.groups])
            for key in ("valid", "lead", "period", "record")
        )
        axis = shared_axis([form.lead_axis for form in self.forms.values()])
        group = np.repeat(np.arange(len(counts)), counts)
        index = FieldIndex(valid, lead, period, group, record, self.form.calendar, axis)
        if (timeless := (valid == NO_TIME) | (lead == NO_TIME)).any():
            path = self.groups[group[timeless][0]][0].path
            problem = f"{timeless.sum():,} fields have a missing time or lead, as in {path}"
            if timeless.all():
                raise InputError(f"All {problem}.")
            warn(f"{problem}. They are left out.")
        index = self._stamped_at_ends(index[~timeless])
        return index[np.lexsort((index.lead, index.valid))]

    def _stamped_at_ends(self, index: FieldIndex) -> FieldIndex:
        source, gaps = self.source, np.diff(np.unique(index.valid))
        if source.stamp != "start":
            return index
        is_bounded = (index.period > 0) & (not period_in_name(self.form.variable))
        if is_bounded.any():
            warn(
                f"The files of {source.title} state when each period ends, so "
                f"{source.option('stamp')} is not used."
            )
        is_daily = self.form.has_bare_dates and (not len(gaps) or gaps.min() < 28 * 86_400)
        is_series = len(gaps) and not index.lead.any() and not self.form.has_bare_dates
        usual = source.period or (86_400 if is_daily else gaps.min() if is_series else 0)
        if not (period := np.where(index.period > 0, index.period, usual)).all():
            raise InputError(
                f"{source.option('stamp')} needs the length of the periods. Give it with "
                f"{source.option('period')}."
            )
        shift = period * ~is_bounded
        is_by_run = (
            self.form.timing.run is not None and getattr(index.lead_axis, "counts", "") == "seconds"
        )
        return replace(
            index, valid=index.valid + shift, lead=index.lead + shift * is_by_run, period=period
        )


def _warn_of_moves(
    joined: Places, lists: Iterable[Places], positions: Iterable[Array], title: str
) -> None:
    if joined.positions is None:
        return
    used, has_moved = on_sphere(*joined.positions), np.zeros(joined.size, bool)
    for own, where in zip(lists, positions, strict=True):
        if own.positions is not None:
            has_moved[where] |= (
                np.linalg.norm(on_sphere(*own.positions) - used[where], axis=-1) > _A_KILOMETRE
            )
    if has_moved.any():
        warn(
            f"{has_moved.sum():,} stations of {title} move by over a kilometre between files "
            f"({show_labels(joined.coords[joined.ids[0]].values[has_moved])}). The position in the "
            "first file is used."
        )
