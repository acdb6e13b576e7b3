"""The table of options: a class for each table of a job file, and a row for each key.

To add a key, add its row here and read it where it has its effect. Once checked, durations and
times of day are seconds.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from firm_xr.options._option import option

# The kind of a source that holds issued warnings, and not fields.
WARNINGS = "warnings"
# The kind of observations that are reports, each with a time and a position.
EVENTS = "events"
INTERPOLATIONS = ("nearest", "bilinear")
REGRID_METHODS = ("conservative", "bilinear", "nearest", "max", "min")
# The keys of `columns` for a table of values. Issued warnings have others.
TABLE_COLUMNS = ("zone", "units", "latitude", "longitude", "altitude")

_FIELDS = ("forecast", "obs")
# The commands that take a whole job, and the two with which a user starts one.
_JOBS = ("score", "init", "check", "calibrate", "scales", "pairs", "show")
_FIRST = ("score", "init")


@dataclass(frozen=True, kw_only=True)
class SourceKeys:
    """The keys under [observations] and each [forecasts.NAME]."""

    paths: tuple[str, ...] = option(
        "texts",
        "files, folders, globs or URLs",
        default=(),
        metavar="PATH",
        flags={"forecast": ("--forecast",), "obs": ("--obs",)},
        common_in=_JOBS,
    )
    variable: str | None = option(
        "text",
        "the variable or column to read, if the files have several",
        details="It may be `A+B` or `hypot(U,V)`, taken member by member, from one file or several",
        metavar="V",
        roles=_FIELDS,
        flags={"forecast": ("--forecast-var",), "obs": ("--obs-var",)},
        common_in=(*_FIRST, "inspect", "check"),
    )
    kind: str | None = option(
        "choice",
        "the form that the values take",
        metavar="K",
        choices=(
            "value",
            "category",
            "ensemble",
            "quantile",
            "exceedance",
            "cdf",
            "category_probability",
            WARNINGS,
        ),
        obs_choices=("value", "category", EVENTS),
        flags={"forecast": ("--kind", "--forecast-kind")},
        common_in=("inspect",),
    )
    dim: str | None = option(
        "text",
        "the dimension of the members, quantile levels, thresholds or categories",
        metavar="D",
        roles=_FIELDS,
        flags={"obs": ()},
    )
    units: str | None = option(
        "text",
        "the data's units, if the files lack them or have them wrong",
        metavar="U",
        roles=_FIELDS,
        common_in=("inspect",),
    )
    run: str | None = option(
        "names",
        "the coordinate, attribute or columns that say when a forecast starts",
        details=(
            '`"epoch"` takes it from the time\'s own units, as in `seconds since RUN`. For times '
            "that are plain durations, it may be the date itself"
        ),
        metavar="C",
        roles=_FIELDS,
    )
    lead: str | None = option(
        "text", "the coordinate or column of the lead", metavar="C", roles=_FIELDS
    )
    valid: str | None = option(
        "names",
        "the coordinate, attribute or columns that say which time a value is for",
        details="Several columns are a list, or `A,B,C`, and their cells are joined by spaces",
        metavar="C",
        roles=_FIELDS,
        common_in=("inspect",),
    )
    station: str | None = option(
        "text",
        "the coordinate or column of the station ids",
        metavar="C",
        roles=_FIELDS,
        common_in=("inspect",),
    )
    period: int | None = option(
        "duration",
        "the length of time that each value covers, such as 24h",
        metavar="T",
        common_in=("inspect",),
    )
    # Seconds east of UTC, or the name of a zone.
    utc_offset: int | str = option(
        "zone",
        "the time zone, if the files state none: 10h, +09:30 or Europe/Vienna (default: UTC)",
        default=0,
        metavar="T",
        common_in=("inspect",),
    )
    stamp: str | None = option(
        "choice",
        "whether a stored time is the end or the start of its period (default: end)",
        metavar="END",
        choices=("end", "start"),
        roles=_FIELDS,
        common_in=("inspect",),
    )
    time_of_day: int | None = option(
        "time_of_day",
        "the clock time, such as 09:00, if the files give only dates",
        details="Where rows have clocks and the date is in the file's name, it starts that day",
        metavar="T",
        roles=_FIELDS,
    )
    select: tuple[tuple[str, str], ...] = option(
        "selection",
        "read only one entry of a dimension, GRIB key or column, as in level=850; may be repeated",
        details="In a job file it is a table, as in `{ level = 850 }`",
        default=(),
        metavar="KEY=VALUE",
        common_in=("inspect",),
    )
    trace: float = option(
        "number",
        "the amount to count for a trace of rain in a table (default: 0)",
        details="A trace is written `T`, `Tr` or `trace`",
        default=0.0,
        metavar="X",
        is_for_tables=True,
        roles=_FIELDS,
    )
    time_format: str | None = option(
        "time_pattern",
        "the strptime pattern of a table's times, such as '%Y %j %H%M'",
        details="Numbers may lack their leading zeros",
        metavar="F",
        roles=_FIELDS,
        is_for_tables=True,
    )
    name_format: str | None = option(
        "time_pattern",
        "the strptime pattern of a time that is only in the file's name, such as rain.%Y%m%d.tif",
        metavar="F",
        roles=_FIELDS,
    )
    header: int | None = option(
        "line",
        "the line or row that holds a table's headings, counting from 1",
        metavar="N",
        roles=_FIELDS,
        is_for_tables=True,
    )
    ignore: tuple[str, ...] = option(
        "codes",
        "give no caution about this unused column, note, variable or attribute; may be repeated",
        default=(),
        metavar="NAME",
    )
    engine: str | None = option(
        "text",
        "open the files with this xarray backend, such as rasterio",
        metavar="E",
        roles=_FIELDS,
    )
    storage_options: Any = option(
        "storage",
        "credentials and settings for URLs, such as anon=true",
        details="They are never stored or printed. See [URLs](remote.md#credentials)",
        metavar="KEY=VALUE",
    )
    lead_units: str | None = option(
        "lead_units",
        "the leads' units, such as hours, if the files state none",
        metavar="U",
        is_shared=True,
    )
    missing: tuple[str, ...] = option(
        "codes",
        "a code for missing values, such as -999, or COLUMN=CODE for a quality flag; may be "
        "repeated",
        details="See [quality flags](tables.md#quality-flags)",
        default=(),
        metavar="CODE",
        is_shared=True,
        common_in=("inspect",),
    )
    date_order: str | None = option(
        "choice",
        "whether the day or the month comes first in dates such as 03/04/2024",
        metavar="ORDER",
        choices=("dmy", "mdy"),
        is_for_tables=True,
        is_shared=True,
    )
    decimal: str | None = option(
        "choice",
        "the decimal mark in numbers such as 1,234",
        metavar="MARK",
        choices=(".", ","),
        is_for_tables=True,
        is_shared=True,
    )
    encoding: str | None = option(
        "encoding",
        "the code page of CSV files that are not Unicode, such as cp1250",
        is_for_tables=True,
        metavar="NAME",
        is_shared=True,
    )
    stations: str | None = option(
        "text",
        "a table that gives each station's latitude and longitude",
        metavar="FILE",
        is_shared=True,
        may_name_file=True,
    )
    deaccumulate: bool = option(
        "switch",
        "turn running totals into totals over the forecast's period",
        default=False,
        roles=("forecast",),
        flags={"forecast": ("--deaccumulate",)},
    )
    fit: bool = option(
        "switch",
        "fit a distribution to the stored probabilities, to reach other thresholds",
        default=False,
        roles=("forecast",),
        flags={"forecast": ("--fit",)},
    )
    accumulate: bool = option(
        "switch", "sum the observations up to the forecast's period", default=False, roles=("obs",)
    )
    tolerance: int | None = option(
        "duration",
        "use the nearest observation within this time, such as 10min",
        metavar="T",
        roles=("obs",),
    )
    hazard: tuple[str, ...] = option(
        "texts",
        "the hazard to score, or several that count as one",
        default=(),
        metavar="H",
        roles=(WARNINGS,),
    )
    levels: tuple[tuple[str, int], ...] = option(
        "levels",
        "the category of each warning level, as in yellow=1 (default: the service's labels)",
        details="For reports, it gives the value of each label under `variable`",
        default=(),
        metavar="LABEL=K",
        roles=(WARNINGS, EVENTS),
    )
    radius: Any = option(
        "radius",
        "count a report at every place within this distance, such as 15km (default: in its cell)",
        metavar="R",
        roles=(EVENTS,),
    )
    places: str | None = option(
        "text",
        "where to score: a file of a grid, stations or districts, or a grid's edges and step, as "
        "in 96W,91W,40N,44N,0.05 (default: the forecast's)",
        metavar="PLACES",
        roles=(EVENTS,),
        may_name_file=True,
    )
    watched: Any = option(
        "text",
        "polygons or a mask of where reports were collected (default: everywhere)",
        metavar="FILE[:VAR]",
        roles=(EVENTS,),
        may_name_file=True,
    )
    leads: tuple[int, ...] = option(
        "leads",
        "score the warnings as they stood this long before each window's end, as in 0h 24h "
        "(default: the other systems' leads)",
        default=(),
        metavar="T",
        roles=(WARNINGS,),
    )
    areas: str | None = option(
        "text",
        "polygons or labels that locate the warnings' area codes (default: the codes are station "
        "ids)",
        metavar="FILE[:NAME]",
        roles=(WARNINGS,),
        may_name_file=True,
    )
    columns: tuple[tuple[str, str], ...] = option(
        "columns",
        "the columns of a table that hold zone, units, latitude, longitude or altitude; or the "
        "fields of warnings that hold sent, onset, end, level, hazard, area and so on",
        default=(),
        metavar="KEY=FIELD",
        is_for_tables=True,
    )


@dataclass(frozen=True, kw_only=True)
class JobKeys:
    """The keys at the top of a job file, above any table."""

    start: str | None = option(
        "date",
        "the first date or time to score, such as 2024-01-01",
        metavar="DATE",
        common_in=(*_FIRST, "check", "calibrate", "pairs"),
    )
    end: str | None = option(
        "date",
        "the last date or time to score; a day, month or year is included whole",
        metavar="DATE",
        common_in=(*_FIRST, "check", "calibrate", "pairs"),
    )
    last: int | None = option(
        "duration",
        "score only the latest period, such as 90d, ending at the newest observation",
        details="See [a rolling report](archives.md#a-rolling-report)",
        metavar="T",
    )
    interpolation: str = option(
        "choice",
        "how a grid's values are taken at stations (default: nearest)",
        default="nearest",
        metavar="HOW",
        choices=INTERPOLATIONS,
    )
    persistence: bool = option(
        "switch", "add a baseline that forecasts whatever was last observed", default=False
    )
    weights: str | None = option(
        "text",
        "how much each case counts: a file, 'area' for a grid, or 'density' for stations",
        metavar="FILE[:VAR]",
        may_name_file=True,
    )
    # None is "auto".
    workers: int | None = option(
        "workers",
        "the number of processes (default for the command: every core, for large jobs)",
        details="See [clusters](cluster.md)",
        default=1,
        metavar="N",
        help_group="running",
    )
    scheduler: str | None = option(
        "text", "use this dask.distributed cluster", metavar="ADDRESS", help_group="running"
    )
    skip_bad: bool = option(
        "switch",
        "go on past unreadable files, and record them",
        default=False,
        help_group="running",
    )
    preserve: tuple[str, ...] | None = option(
        "dims",
        "the dimensions that get a row for each entry (default: the lead); alone, it pools all",
        details="They may also be `valid_time`, `run` or those of the places",
        metavar="DIM",
        help_group="groups",
        common_in=("compare", "diagnose", "scales"),
    )
    by: tuple[str, ...] = option(
        "groups",
        "score groups apart: time.season and the like, a coordinate, or a FILE[:NAME] of "
        "polygons, labels or masks",
        details="`NAME` is a variable, or a property of the polygons",
        default=(),
        metavar="GROUP",
        may_name_file=True,
        help_group="groups",
        common_in=(*_FIRST, "compare", "calibrate"),
    )
    output: str | None = option(
        "text",
        "write a results file, for `report` and `compare`; a stopped job resumes from it",
        metavar="FILE",
        flags={"job": ("-o", "--output")},
        help_group="results",
        common_in=(*_FIRST, "pairs", "show"),
    )
    maps: bool = option(
        "switch", "keep each place's score, for maps", default=True, help_group="results"
    )
    check: bool = option(
        "switch",
        "check the input for faults",
        details="See [checking the input](checking.md)",
        default=True,
        help_group="results",
    )
    diagnose: bool | None = option(
        "switch",
        "keep what `diagnose` and the report's advice need (default: where it costs little)",
        details="See [the ladder of cuts](#the-ladder-of-cuts)",
        help_group="results",
    )


@dataclass(frozen=True, kw_only=True)
class ServiceKeys:
    """The keys under [service]. `Service` checks their values."""

    thresholds: Any = option(
        "parameters",
        "the values that separate the categories, mildest first: numbers, or FILE[:VAR]",
        details="Give one file with a `threshold` dim, or one for each threshold",
        metavar="T",
        may_name_file=True,
        common_in=(*_JOBS, "table"),
    )
    threshold_weights: Any = option(
        "parameters",
        "how much errors matter at each threshold: numbers, or FILE[:VAR]",
        metavar="W",
        may_name_file=True,
        common_in=(*_JOBS, "table"),
    )
    alpha: Any = option(
        "parameters",
        "the risk parameter: a miss costs A and a false alarm 1 - A, so at 0.75 a miss costs "
        "three times as much",
        details="It may also be given as the thresholds are",
        metavar="A",
        may_name_file=True,
        common_in=(*_JOBS, "table"),
    )
    discount_distance: Any = option(
        "any",
        "multiply each penalty by the observation's distance from the threshold, up to this "
        "limit, which may be inf (default: 0, which leaves penalties whole)",
        metavar="D",
    )
    comparison: str | None = option(
        "any",
        "how a value passes a threshold, such as '<' for frost (default: '>')",
        metavar="OP",
        choices=(">", ">=", "<", "<="),
    )
    units: str | None = option(
        "any", "the thresholds' units (default: the observations')", metavar="U"
    )
    labels: tuple[str, ...] | None = option(
        "texts", "the categories' names, starting with no warning", metavar="L"
    )
    likelihood: bool = option(
        "switch",
        "take the thresholds as probabilities of one event",
        details="Such a service has no `alpha`",
        default=False,
    )


@dataclass(frozen=True, kw_only=True)
class WindowKeys:
    """The keys under [window]. `Window.read` checks their values."""

    length: Any = option(
        "any",
        "score windows of this length, such as 24h or '1 calendar day'",
        metavar="T",
    )
    ends: Any = option(
        "any",
        "when a window ends: 09:00+10:00 or '09:00 Europe/Oslo' (default: 00:00 UTC)",
        metavar="TIME",
    )
    statistic: str | None = option(
        "any", "how a window's values are combined: sum (default), max, min or mean", metavar="S"
    )
    min_coverage: float | None = option(
        "share", "the share of a window that must have values (default: 1)", metavar="F"
    )


@dataclass(frozen=True, kw_only=True)
class RegridKeys:
    """The keys under [regrid]."""

    method: str | None = option(
        "choice", "how values go to the new grid", metavar="M", choices=REGRID_METHODS
    )
    target: str | None = option(
        "text",
        "the grid to score on: observations, a system's name or a file (default: the coarsest)",
        metavar="GRID",
        may_name_file=True,
    )
    min_coverage: float | None = option(
        "share", "the share of a new cell that must have values (default: 1)", metavar="F"
    )


@dataclass(frozen=True, kw_only=True)
class UpscaleKeys:
    """The keys under [upscale], which takes one of `size`, `by` and `radius`."""

    size: int | None = option("points", "score boxes of this many points a side", metavar="N")
    by: str | None = option(
        "text",
        "score districts: polygons, labels or masks, or a coordinate",
        metavar="FILE[:NAME]",
        may_name_file=True,
    )
    radius: Any = option(
        "radius",
        "score the disc around each point: points, or a distance such as 25km",
        metavar="R",
    )
    how: str | None = option(
        "text",
        "how an area's values are combined: mean, max, min, fraction, or members for a radius "
        "(default: mean, or max for a radius)",
        metavar="HOW",
        common_in=("scales",),
    )
    fraction: float | None = option(
        "share", "take the value that this share of the area reaches", metavar="F"
    )
    only: str | None = option(
        "choice",
        "upscale just the observations, or just the forecasts",
        metavar="SIDE",
        choices=("observations", "forecasts"),
    )
    min_coverage: float | None = option(
        "share",
        "the share of an area that must have values (default: 1, or 0 for members)",
        metavar="F",
    )
