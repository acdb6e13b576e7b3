"""Every field of a source: which file holds it, and what all of them have in common."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError, warn
from firm_xr.conventions import (
    NO_TIME,
    RELATION,
    LeadAxis,
    Places,
    flags_of,
    is_categorical,
    kind_of,
    show_time,
    units_of,
)
from firm_xr.matching import all_stations, located
from firm_xr.readers import FileIndex, Form, Source, form_of, read_stations
from firm_xr.service import Service

MOST_FIELDS = 50_000_000


class Catalogue:
    """`fields` has a row for each record of each part, in order of valid time."""

    def __init__(self, source: Source, parts: Sequence[FileIndex]) -> None:
        self.source, self.parts = source, parts
        self.forms = self._forms()
        self.form = next(iter(self.forms.values()))
        self.calendar = self.form.calendar
        self._check_alike()
        self.fields = self._fields()
        if source.role == "forecast":
            self.form.layout.timing.warn_if_guessed(self.form.example)

    @cached_property
    def places(self) -> Places:
        distinct = {form.places.digest: form.places for form in self.forms.values()}
        return all_stations(list(distinct.values()), self.source.title)

    @cached_property
    def lead_axis(self) -> LeadAxis | None:
        axes = [form.lead_axis for form in self.forms.values()]
        first = axes[0]
        if first is None or all(axis and axis.units == first.units for axis in axes):
            return first
        return replace(first, units="hours" if first.counts == "seconds" else "months")

    @cached_property
    def core(self) -> xr.Variable | None:
        """Every member, level or threshold that any file has."""
        cores = [form.core for form in self.forms.values() if form.core is not None]
        if not cores:
            return None
        labels = pd.unique(np.concatenate([core.values for core in cores]))
        if self.source.kind != "category_probability":
            labels = np.sort(labels)
        return xr.Variable(cores[0].dims, labels, cores[0].attrs)

    @cached_property
    def has_core(self) -> bool:
        """Whether the core is a dim. A lone member or percentile is only a value."""
        if self.core is None:
            return False
        is_stated = self.source.kind not in (None, "value", "category")
        return self.core.size > 1 or is_stated or RELATION in self.core.attrs

    @cached_property
    def short_fields(self) -> str:
        """Words for any fields that lack some of the members, levels or thresholds of others."""
        if not self.has_core or len(self.forms) == 1:
            return ""
        forms = [self.forms[part.form] for part in self.parts]
        entries = np.array([form.core_size for form in forms])[self.fields.part]
        places = pd.factorize(np.array([form.places.digest for form in forms]))[0][self.fields.part]
        held = pd.Series(entries).groupby([self.fields.lead, self.fields.valid, places]).sum()
        if not (short := held < held.max()).any():
            return ""
        return (
            f"{short.sum():,} of {len(held):,} fields have fewer than {held.max()} entries along "
            f"{self.form.layout.core!r}, and some only {held.min()}"
        )

    @cached_property
    def is_by_run(self) -> bool:
        """Whether the fields fill a table of runs and leads better than one of valid times."""
        if self.lead_axis is None or self.lead_axis.counts != "seconds":
            return False
        return (self.fields.valid - self.fields.lead).nunique() < self.fields.valid.nunique()

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(*(form.dtype for form in self.forms.values()))

    @property
    def units(self) -> str | None:
        """Those of the stored numbers."""
        return next(filter(None, (units_of(form) for form in self.forms.values())), None)

    @property
    def template(self) -> xr.DataArray:
        """One case, with the name, attributes and core that say what kind it is."""
        attrs = self.form.attrs | ({"units": self.units} if self.units else {})
        core = self.core if self.has_core else None
        coords = {} if core is None else {core.dims[0]: core}
        values = np.zeros(() if core is None else core.shape, self.dtype)
        return xr.DataArray(values, coords, tuple(coords), self.form.layout.variable, attrs)

    @property
    def is_categorical(self) -> bool:
        return self.source.kind == "category" or is_categorical(self.template)

    def kind(self, service: Service | None) -> tuple[str, str]:
        """The kind of forecast, and the evidence for it."""
        source, template = self.source, self.template
        spans = [form.whole_range for form in self.forms.values()]
        sample = np.array(spans, int) if all(spans) else np.zeros(1)
        kind, why = kind_of(
            template, service, source, self.form.example, xr.DataArray(sample, attrs=template.attrs)
        )
        if self.has_core and kind in ("value", "category"):
            raise InputError(
                f"{source.title.capitalize()} has {template.size} entries along "
                f"{template.dims[0]!r}, where one value is needed. Select one, or use "
                f"{source.option('kind')} and {source.option('dim')}."
            )
        return kind, why

    def describe_times(self) -> str:
        first, last = (show_time(t, self.calendar) for t in self.fields.valid.iloc[[0, -1]])
        return first if first == last else f"{first} to {last}"

    def _forms(self) -> dict[str, Form]:
        source, stations = self.source, None
        if source.stations is not None:
            table = read_stations(Path(source.stations), source)
            stations = Places.of(
                {"station": table.sizes["station"]}, table.set_coords(list(table)), None
            )
        forms: dict[str, Form] = {}
        shared: dict[str, Places] = {}
        for part in self.parts:
            if part.form not in forms:
                form = form_of(part, source)
                places = form.places
                if stations is not None and places.is_stations and places.digest not in shared:
                    shared[places.digest] = located(places, stations)
                    if lacking := int(shared[places.digest].coords.latitude.isnull().sum()):
                        warn(f"{source.stations} has no position for {lacking:,} of the stations.")
                forms[part.form] = replace(form, places=shared.setdefault(places.digest, places))
        return forms

    def _check_alike(self) -> None:
        def traits(form: Form) -> dict[str, Any]:
            layout, core = form.layout, form.core
            names_matter = form.format != "CSV" and self.source.variable is None
            return {
                "variable": layout.variable if names_matter else None,
                "calendar": form.calendar,
                "lead in": form.lead_axis and form.lead_axis.counts,
                "extra dim": layout.core,
                "units and tie rule along it": core is not None
                and (units_of(core), core.attrs.get(RELATION)),
                "flags": flags_of(xr.DataArray(name=layout.variable, attrs=form.attrs)),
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

    def _fields(self) -> pd.DataFrame:
        counts = [len(part.valid) for part in self.parts]
        if sum(counts) > MOST_FIELDS:
            raise InputError(
                f"The files of {self.source.title} hold {sum(counts):,} fields, over the limit of "
                f"{MOST_FIELDS:,}. Score them a few years at a time."
            )
        columns = {
            key: np.concatenate([np.asarray(getattr(part, key), np.int64) for part in self.parts])
            for key in ("valid", "lead", "period")
        }
        columns["part"] = np.repeat(np.arange(len(counts)), counts)
        columns["record"] = np.concatenate([np.arange(count) for count in counts])
        fields = pd.DataFrame(columns)
        if (timeless := (fields.valid == NO_TIME) | (fields.lead == NO_TIME)).any():
            path = self.parts[fields.part[timeless].iloc[0]].path
            problem = f"{timeless.sum():,} fields have a missing time or lead, as in {path}"
            if timeless.all():
                raise InputError(f"All {problem}.")
            warn(f"{problem}. They are left out.")
        return fields[~timeless].sort_values("valid", kind="stable", ignore_index=True)
