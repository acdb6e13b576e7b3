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


@dataclass(frozen=True, kw_only=True)
class SourceKeys:
    """The keys under [observations] and each [forecasts.NAME]."""

    paths: tuple[str, ...] = option(
        "texts",
        "files, folders, globs or URLs",
        default=(),
        metavar="PATH",
        flags={"forecast": ("--forecast",), "obs": ("--obs",)},
    )
    variable: str | None = option(
        "text",
        "the variable or column to use",
        details="It may be `A+B` or `hypot(U,V)`, taken member by member, from one file or several",
        metavar="V",
        roles=_FIELDS,
        flags={"forecast": ("--forecast-var",), "obs": ("--obs-var",)},
    )
    kind: str | None = option(
        "choice",
        "what the numbers are",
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
    )
    dim: str | None = option(
        "text",
        "the dim of the members, levels, thresholds or categories",
        metavar="D",
        roles=_FIELDS,
        flags={"obs": ()},
    )
    units: str | None = option(
        "text",
        "the data's units, if the files lack them or have them wrong",
        metavar="U",
        roles=_FIELDS,
    )
    run: str | None = option(
        "names",
        "the coordinate, attribute or columns of the run time",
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
        "the coordinate, attribute or columns of the valid time",
        details="Several columns are a list, or `A,B,C`, and their cells are joined by spaces",
        metavar="C",
        roles=_FIELDS,
    )
    station: str | None = option(
        "text", "the coordinate or column of the station ids", metavar="C", roles=_FIELDS
    )
    period: int | None = option("duration", "the accumulation period, such as 24h", metavar="T")
    # Seconds east of UTC, or the name of a zone.
    utc_offset: int | str = option(
        "zone",
        "the offset or zone of times that state none: 10h, +09:30, Europe/Vienna",
        default=0,
        metavar="T",
    )
    stamp: str | None = option(
        "choice",
        "which end of its period a time marks (default: end)",
        metavar="END",
        choices=("end", "start"),
        roles=_FIELDS,
    )
    time_of_day: int | None = option(
        "time_of_day",
        "the time of dates that have none, such as 09:00",
        details="Where rows have clocks and the date is in the file's name, it starts that day",
        metavar="T",
        roles=_FIELDS,
    )
    select: tuple[tuple[str, str], ...] = option(
        "selection",
        "an entry of a dim, a GRIB key, or a column's value; may be repeated",
        details="In a job file it is a table, as in `{ level = 850 }`",
        default=(),
        metavar="KEY=VALUE",
    )
    trace: float = option(
        "number",
        "the value of a trace in a table (default: 0)",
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
        "the line or row of a table's headings, from 1",
        metavar="N",
        roles=_FIELDS,
        is_for_tables=True,
    )
    ignore: tuple[str, ...] = option(
        "codes",
        "a column, note, variable or attribute that does not bear on the score; may be repeated",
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
        "the units of leads that have none, such as hours",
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
    )
    date_order: str | None = option(
        "choice",
        "the order of day and month, for CSV dates that read both ways",
        metavar="ORDER",
        choices=("dmy", "mdy"),
        is_for_tables=True,
        is_shared=True,
    )
    decimal: str | None = option(
        "choice",
        "the decimal mark, for CSV numbers that read both ways",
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
        "a table of station, latitude and longitude",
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
        "fit a distribution to probabilities at thresholds",
        default=False,
        roles=("forecast",),
        flags={"forecast": ("--fit",)},
    )
    accumulate: bool = option(
        "switch", "sum the observations up to the forecast's period", default=False, roles=("obs",)
    )
    tolerance: int | None = option(
        "duration",
        "pair the nearest report within this time, such as 10min",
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
        "each level's category, as in yellow=1 (default: the service's labels)",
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
        "a file of a grid, stations or districts, or a grid as 96W,91W,40N,44N,0.05 (default: the "
        "forecast's)",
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
        "times before each window's end, as in 0h 24h (default: the other systems')",
        default=(),
        metavar="T",
        roles=(WARNINGS,),
    )
    areas: str | None = option(
        "text",
        "polygons or labels for the codes (default: they are station ids)",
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

    start: str | None = option("date", "the first valid time to score", metavar="DATE")
    end: str | None = option(
        "date", "the last valid time; a date includes its whole day, month or year", metavar="DATE"
    )
    last: int | None = option(
        "duration",
        "score only this long a period, such as 90d, up to the newest observation",
        details="See [a rolling report](archives.md#a-rolling-report)",
        metavar="T",
    )
    interpolation: str = option(
        "choice",
        "how a grid is taken to stations (default: nearest)",
        default="nearest",
        choices=INTERPOLATIONS,
    )
    persistence: bool = option("switch", "add the last observation as a system", default=False)
    weights: str | None = option(
        "text",
        "case weights, or 'area' for a grid, or 'density' for stations",
        metavar="FILE[:VAR]",
        may_name_file=True,
    )
    # None is "auto".
    workers: int | None = option(
        "workers",
        "local processes (default for the command: every core, for large jobs)",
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
        "the dims to keep apart (default: the lead)",
        details="They may also be `valid_time`, `run` or those of the places",
        metavar="DIM",
        help_group="groups",
    )
    by: tuple[str, ...] = option(
        "groups",
        "a time group such as time.season; or FILE[:NAME] of labels, masks or polygons; or a "
        "coordinate",
        details="`NAME` is a variable, or a property of the polygons",
        default=(),
        metavar="GROUP",
        may_name_file=True,
        help_group="groups",
    )
    output: str | None = option(
        "text",
        "write a results file, and resume from it",
        metavar="FILE",
        flags={"job": ("-o", "--output")},
        help_group="results",
    )
    maps: bool = option("switch", "keep sums by place", default=True, help_group="results")
    check: bool = option(
        "switch",
        "check the input for faults",
        details="See [checking the input](checking.md)",
        default=True,
        help_group="results",
    )
    diagnose: bool | None = option(
        "switch",
        "keep the sums behind advice and `diagnose` (default: where they cost little)",
        details="See [the ladder of cuts](#the-ladder-of-cuts)",
        help_group="results",
    )


@dataclass(frozen=True, kw_only=True)
class ServiceKeys:
    """The keys under [service]. `Service` checks their values."""

    thresholds: Any = option(
        "parameters",
        "mildest first: numbers, or FILE[:VAR]",
        details="Give one file with a `threshold` dim, or one for each threshold",
        metavar="T",
        may_name_file=True,
    )
    threshold_weights: Any = option(
        "parameters",
        "one for each threshold: numbers, or FILE[:VAR]",
        metavar="W",
        may_name_file=True,
    )
    alpha: Any = option(
        "parameters",
        "the risk parameter: a miss costs A and a false alarm 1 - A",
        details="It may also be given as the thresholds are",
        metavar="A",
        may_name_file=True,
    )
    discount_distance: Any = option("any", "0 (default), a distance, or inf", metavar="D")
    comparison: str | None = option(
        "any",
        "the event is: value OP threshold (default: '>')",
        metavar="OP",
        choices=(">", ">=", "<", "<="),
    )
    units: str | None = option("any", "the thresholds' units (default: the observations')")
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
        "bring both sides to periods of this length, such as 24h or '1 calendar day'",
        metavar="T",
    )
    ends: Any = option(
        "any",
        "when a window ends: 09:00+10:00 or '09:00 Europe/Oslo' (default: 00:00 UTC)",
        metavar="TIME",
    )
    statistic: str | None = option("any", "sum (default), max, min or mean", metavar="S")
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
        "observations, a system's name or a file (default: the coarsest grid)",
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
        "mean, max, min, fraction, or members for a radius (default: mean, or max for a radius)",
        metavar="HOW",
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
