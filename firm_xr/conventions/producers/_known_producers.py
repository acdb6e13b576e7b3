"""A table of known producers of data, and of what each one's files leave unsaid.

`producer_of` recognises one from names and attributes. Readers and `decode_array` then take from it
the default units, the codes for missing and the variable to read. To add a producer, add a row.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

# Global attributes that our own readers add when they present a table or a radar file as arrays.
# They are here because they are read beside the attributes that real producers write.
TABLE_MARK = "firm_xr_table"
RADAR_MARK = "firm_xr_radar"
# Present if a table's dates had no time of day.
BARE_DATES = "firm_xr_bare_dates"
# Present if a table's times are all midnight, in no stated zone.
MIDNIGHTS = "firm_xr_midnights"
# How many of a table's values were written as a trace of rain.
TRACES = "firm_xr_traces"
# The time zone in words, such as "UTC" or "the column 'tz'", if a table or its format states it.
STATED_ZONE = "firm_xr_zone"


@dataclass(frozen=True)
class Producer:
    """A program or data set: how to recognise its data, and the conventions that it assumes."""

    name: str
    # How it was recognised, in words for the user.
    evidence: str
    # Its data has all of these dims or variables, and an attribute that matches the regular
    # expression `mark` when written as key=value.
    names: tuple[str, ...] = ()
    mark: str = ""
    # The units of times and leads that state none.
    time_units: str | None = None
    lead_units: str | None = None
    # Whether the units of its data are an attribute of the file.
    has_global_units: bool = False
    # Whether its times are dates that stand for whole days, though it gives no bounds.
    has_bare_dates: bool = False
    # Values that mean missing, though no attribute says so.
    missing: tuple[float, ...] = ()
    missing_above: float = np.inf
    # The variable to read, by side ("forecast" or "obs") or by kind of forecast (such as "cdf").
    variables: Mapping[str, str] = field(default_factory=dict)


# The first that fits is taken.
_PRODUCERS = (
    Producer("table", "it has rows and columns", mark=TABLE_MARK),
    Producer(
        "verif",
        "it has the dims time, leadtime and location",
        ("time", "leadtime", "location"),
        time_units="seconds since 1970-01-01",
        lead_units="hours",
        has_global_units=True,
        missing=(-999.0,),
        missing_above=1e30,
        variables={
            "forecast": "fcst",
            "quantile": "x",
            "obs": "obs",
            "cdf": "cdf",
            "ensemble": "ensemble",
        },
    ),
    Producer("WRF", "it has Times and south_north", ("Times", "south_north")),
    Producer("radar composite", "it has the groups of one", mark=RADAR_MARK),
    Producer("E-OBS", "it has an E-OBS_version", mark="E-OBS_version=", has_bare_dates=True),
    Producer(
        "CHIRPS",
        "its precip has the time_step day",
        ("precip", "latitude", "longitude"),
        mark="time_step=day$",
        has_bare_dates=True,
    ),
    Producer("cfgrib", "it has GRIB attributes", mark="GRIB_"),
    Producer("IMPROVER", "it has a spp__ or mosg__ attribute", mark="spp__|mosg__"),
    Producer("WeatherBench2", "it has prediction_timedelta", ("prediction_timedelta",)),
    Producer("WeatherBench-X", "it has init_time and lead_time", ("init_time", "lead_time")),
    Producer("climpred", "it has init and lead", ("init", "lead")),
    Producer(
        "CF station series", "its featureType is timeSeries", mark="(?i)featureType=timeSeries$"
    ),
    Producer("CF", "it has no marks of a known producer"),
)


def producer_of(
    names: Iterable[Hashable], attributes: Iterable[Mapping[Any, Any]] = ()
) -> Producer:
    """Recognise the producer from the names of dims and variables, and from any attributes."""
    known = set(names)
    marks = [f"{key}={value}" for attrs in attributes for key, value in attrs.items()]
    return next(
        producer
        for producer in _PRODUCERS
        if known.issuperset(producer.names)
        and (not producer.mark or any(re.match(producer.mark, mark) for mark in marks))
    )
