"""Say how a source's files were read: what they state, what was assumed, and what had no effect.

Every job prints this and keeps it with its results, and `firm-xr init` spells it out as job keys.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from firm_xr._errors import InputError
from firm_xr._wording import plural
from firm_xr.conventions import (
    NO_CALENDAR,
    LeadAxis,
    period_in_name,
    show_duration,
    show_periods,
    time_method,
    units_of,
)
from firm_xr.options import SECTIONS
from firm_xr.service import Service
from firm_xr.sources._catalogue import Catalogue
from firm_xr.storage import is_url

_KIND_IN_WORDS = {
    "value": "single values",
    "category": "categories",
    "ensemble": "ensemble members",
    "quantile": "quantiles",
    "exceedance": "probabilities of exceeding a threshold",
    "cdf": "probabilities of not exceeding a threshold",
    "category_probability": "probabilities of categories",
}


class Inference(NamedTuple):
    """One thing that was settled about a source, and the job key that would settle it."""

    key: str
    # As a job file would have it, or None if no one value says it.
    value: Any
    words: str
    # Whether neither the files nor the user stated it.
    is_assumed: bool = False


def inferences(catalogue: Catalogue, service: Service | None) -> list[Inference]:
    return [*_of_values(catalogue, service), *_of_times(catalogue), *_of_periods(catalogue)]


def reading_in_words(catalogue: Catalogue, service: Service | None) -> str:
    """A sentence on what was read, and another on what was assumed."""
    found = inferences(catalogue, service)
    count = catalogue.file_count
    formats = " and ".join(sorted({each.format for each in catalogue.metadata_by_digest.values()}))
    stated = "; ".join(item.words for item in found if item.words and not item.is_assumed)
    files = f"{count:,} {formats} {plural(count, 'store' if formats == 'Zarr' else 'file')}"
    text = f"{files if catalogue.source.data is None else f'a {formats} in memory'}: {stated}."
    if assumed := "; ".join(item.words for item in found if item.is_assumed):
        text += f" Assumed: {assumed}."
    return text


def _of_values(catalogue: Catalogue, service: Service | None) -> list[Inference]:
    template, places = catalogue.template, catalogue.places
    name = catalogue.metadata.variable
    is_unnamed = name == "__xarray_dataarray_variable__"
    found = [Inference("variable", name, "" if is_unnamed else f"variable {name!r}")]
    try:
        kind, _ = catalogue.kind(service)
    except InputError:  # scoring gives the error
        kind = None
    held = _KIND_IN_WORDS.get(kind or "", "values")
    found.append(Inference("kind", kind, held if kind and not template.coords else ""))
    units = units_of(template)
    for dim, labels in template.coords.items():
        words = f"{labels.size} {held} along {catalogue.metadata.headings.get('dim') or dim!r}"
        found.append(Inference("dim", _name_in_every_file(catalogue, "dim", dim), words))
        if kind in ("cdf", "exceedance"):  # the thresholds have the units that matter
            units = units_of(labels)
    if units:
        found.append(Inference("units", units, f"units {units}"))
    elif kind not in ("category", "category_probability"):
        found.append(Inference("units", None, "the values have the thresholds' units", True))
    station = _name_in_every_file(catalogue, "station", places.ids[0] if places.ids else None)
    words = places.describe(catalogue.metadata.headings.get("station"))
    found.append(Inference("station", station, words))
    return found


def _name_in_every_file(catalogue: Catalogue, key: str, coordinate: Any) -> Any:
    """What the option `key` would call a coordinate, or None if the tables' headings differ."""
    names = {each.headings.get(key, coordinate) for each in catalogue.metadata_by_digest.values()}
    if len(names) > 1:
        return None
    return names.pop() or None  # a table with no such column has the heading ""


def _of_times(catalogue: Catalogue) -> list[Inference]:
    source, metadata = catalogue.source, catalogue.metadata
    found = []
    for key, role in (("run", "run"), ("lead", "lead"), ("valid", "valid time")):
        coordinate = getattr(source, key) or getattr(metadata.timing, key)
        if name := metadata.headings.get(key, coordinate):
            value = _name_in_every_file(catalogue, key, coordinate)
            found.append(Inference(key, value, f"{role} from {name!r}"))
    if catalogue.index.calendar == NO_CALENDAR:
        return found
    if "utc_offset" in source.given_keys:
        zone = source.utc_offset
        words = zone if isinstance(zone, str) else f"UTC{zone / 3600:+g}".removesuffix("+0")
        found.append(Inference("utc_offset", None, f"times in {words}"))
    elif metadata.stated_zone:
        found.append(Inference("utc_offset", None, f"time zone: {metadata.stated_zone}"))
    else:
        found.append(Inference("utc_offset", "0h", "the times are in UTC", True))
    return found


def _of_periods(catalogue: Catalogue) -> list[Inference]:
    source, stored = catalogue.source, catalogue.index.period
    if time_method(catalogue.template) == "point" or catalogue.index.calendar == NO_CALENDAR:
        return []
    periods = np.unique(stored[stored > 0])
    if source.period or len(periods) == 1:
        length = show_duration(source.period or periods[0])
        period = Inference("period", length.replace(" ", ""), f"periods of {length}")
    elif len(periods):
        period = Inference("period", None, f"periods of {show_periods(periods)}")
    else:
        period = Inference("period", None, "forecast and observation cover the same period", True)
    if source.stamp:
        return [
            period,
            Inference("stamp", source.stamp, f"times mark each period's {source.stamp}"),
        ]
    if len(periods) and not period_in_name(catalogue.metadata.variable):
        return [period]  # bounds say where each period ends
    return [period, Inference("stamp", "end", "times mark each period's end", True)]


def unused_options(catalogue: Catalogue) -> dict[str, str]:
    """The keys that the user gave and that these files have no use for, each with the reason."""
    source = catalogue.source
    every = list(catalogue.metadata_by_digest.values())
    has_table = any(metadata.producer.name == "table" for metadata in every)
    has_stations = any(metadata.places.is_stations for metadata in every)
    reasons = {}
    if not has_table:
        for key, option in SECTIONS[source.role].items():
            if option.is_for_tables:
                reasons[key] = "it is for tables"
    if not any(map(is_url, source.paths)):
        reasons["storage_options"] = "it is for URLs"
    if not has_stations:
        reasons["station"] = reasons["stations"] = "there are no stations"
    if not catalogue.template.dims:
        reasons["dim"] = "each case has just one value"
    if catalogue.index.calendar == NO_CALENDAR:
        reasons["utc_offset"] = reasons["time_of_day"] = "there are no dates"
    if catalogue.index.lead_axis is None:
        reasons["lead"] = reasons["lead_units"] = "there are no leads"
        if source.role == "forecast":
            reasons["run"] = "there are no leads"
    elif not has_table and all(_leads_have_units(metadata.timing) for metadata in every):
        reasons["lead_units"] = "the leads have units of their own"
    return {key: reason for key, reason in reasons.items() if key in source.given_keys}


def _leads_have_units(timing: Any) -> bool:
    """Whether the lead's coordinate states units, or the lead follows from the run."""
    coordinate = timing.coords.get(timing.lead)
    return coordinate is None or LeadAxis.of("", units_of(coordinate)).measured_in != "labels"
