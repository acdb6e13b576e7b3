"""The keys of a job's tables that have flags, and how each flag is spelt."""

from __future__ import annotations

from typing import Any

# The options of a source, by job key: their metavar and help.
SOURCE_OPTIONS = {
    "variable": ("V", "the variable or column to use"),
    "kind": (
        "K",
        "value, category, ensemble, quantile, exceedance, cdf, category_probability or warnings",
    ),
    "dim": ("D", "the dim of the members, levels, thresholds or categories"),
    "units": ("U", "the data's units, if the files lack them or have them wrong"),
    "run": ("C", "the coordinate or column of the run time"),
    "lead": ("C", "the coordinate or column of the lead"),
    "valid": ("C", "the coordinate or column of the valid time"),
    "station": ("C", "the coordinate or column of the station ids"),
    "period": ("T", "the accumulation period, such as 24h"),
    "utc_offset": ("T", "the offset or zone of times that state none: 10h, +09:30, Europe/Vienna"),
    "stamp": ("END", "end (default) or start: which end of its period a time marks"),
    "time_of_day": ("T", "the time of dates that have none, such as 09:00"),
    "select": ("KEY=VALUE", "an entry of a dim, a GRIB key, or a column's value; may be repeated"),
    "trace": ("X", "the value of a trace in a table (default: 0)"),
}
# Those of issued warnings. Each but the areas takes several words.
WARNING_OPTIONS = {
    "hazard": ("H", "the hazard to score, or several that count as one"),
    "levels": ("LABEL=K", "each level's category, as in yellow=1 (default: the service's labels)"),
    "leads": ("T", "times before each window's end, as in 0h 24h (default: the other systems')"),
    "areas": ("FILE[:NAME]", "polygons or labels for the codes (default: they are station ids)"),
    "columns": (
        "KEY=FIELD",
        "the fields that hold sent, onset, end, level, hazard, area and so on",
    ),
}
# These apply to every source at once.
SHARED_OPTIONS = {
    "lead_units": ("U", "the units of leads that have none, such as hours"),
    "missing": (
        "CODE",
        "a code for missing values, such as -999, or COLUMN=CODE for a quality flag; may be "
        "repeated",
    ),
    "date_order": ("ORDER", "dmy or mdy, for CSV dates that read both ways"),
    "decimal": ("MARK", "the decimal mark, for CSV numbers that read both ways"),
    "encoding": ("NAME", "the code page of CSV files that are not Unicode, such as cp1250"),
    "stations": ("FILE", "a table of station, latitude and longitude"),
}
# The keys of a job's other tables, with their metavar, type and help.
TABLE_OPTIONS: dict[str, dict[str, tuple[str, Any, str]]] = {
    "window": {
        "length": ("T", str, "bring both sides to periods of this length, such as 24h"),
        "ends": (
            "TIME",
            str,
            "when a window ends: 09:00+10:00 or '09:00 Europe/Oslo' (default: 00:00)",
        ),
        "statistic": ("S", str, "sum (default), max, min or mean"),
        "min_coverage": ("F", float, "the share of a window that must have values (default: 1)"),
    },
    "regrid": {
        "method": ("M", str, "conservative, bilinear, nearest, max or min"),
        "target": (
            "GRID",
            str,
            "observations, a system's name or a file (default: the coarsest grid)",
        ),
        "min_coverage": ("F", float, "the share of a new cell that must have values (default: 1)"),
    },
    "upscale": {
        "size": ("N", int, "score boxes of this many points a side"),
        "by": ("FILE[:NAME]", str, "score districts: polygons, labels or masks, or a coordinate"),
        "radius": (
            "R",
            str,
            "score the disc around each point: points, or a distance such as 25km",
        ),
        "how": ("HOW", str, "mean, max, min or fraction (default: mean, or max for a radius)"),
        "fraction": ("F", float, "take the value that this share of the area reaches"),
        "only": ("SIDE", str, "observations, if the forecast already speaks of an area"),
        "min_coverage": ("F", float, "the share of an area that must have values (default: 1)"),
    },
}


def flag(key: str, role: str = "") -> str:
    return f"--{role}{'-' * bool(role)}{'var' if key == 'variable' else key.replace('_', '-')}"


def action_for(key: str) -> str:
    return "append" if key in ("missing", "select") else "store"
