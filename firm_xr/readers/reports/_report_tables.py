"""Read reports of events, such as hail or lightning, from a table or a DataFrame.

It takes a table in the form of `_dated_table`, and gives `Reports`: a time, a position and a value
for each row. The times, zones, numbers, `select` and quality flags follow the rules of any table.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from firm_xr._errors import InputError, suggestion, warn
from firm_xr.conventions import DAY, Reading, join_first_few
from firm_xr.kernels import Array
from firm_xr.readers._file_errors import NoDataError
from firm_xr.readers._source import Source
from firm_xr.readers.tabular._cell_numbers import (
    decimal_mark,
    is_blank,
    looks_like_number,
    read_numbers,
)
from firm_xr.readers.tabular._clocks import could_be_clock
from firm_xr.readers.tabular._dates import lacks_year
from firm_xr.readers.tabular._headings import (
    columns_by_meaning,
    columns_called,
    named_columns,
    split_units,
)
from firm_xr.readers.tabular._notes import with_declarations
from firm_xr.readers.tabular._quality_flags import QualityFlags
from firm_xr.readers.tabular._row_selection import is_same_label, select_rows
from firm_xr.readers.tabular._row_times import RowTimes, date_order
from firm_xr.readers.tabular._statements import account_for_rest
from firm_xr.readers.tabular._text_table import TextTable

NOT_SELECTED, NO_LEVEL, FLAGGED = "not selected", "with no level", "flagged as bad"
_POSITIONS = ("latitude", "longitude")
_WKT_POINT = r"(?i)^(?:srid=4326;)?point ?z? ?\( ?(\S+) ([^ )]+)"
_FARTHEST_FROM_SUN = 4.5  # hours
_FRACTION = re.compile(r":\d\d:\d\d\.0*[1-9]")
# A column with few distinct numbers may hold flags or zones, so it is always read as text.
_MOST_CODES = 100
_END = re.compile(r"(?i)(^|[\W_])end")


@dataclass
class Reports:
    """Some reports, and an account of the rows that are not among them."""

    # By the names time (in seconds since 1970, in UTC), latitude, longitude and value.
    columns: dict[str, Array] = field(default_factory=dict)
    # The number of rows that were left out, by the reason.
    left_out: Counter[str] = field(default_factory=Counter)
    # The number of rows with each label, if `levels` maps labels.
    labels: Counter[str] = field(default_factory=Counter)
    # The first and last time of any row. Even one that is left out shows that a watch was kept.
    span: tuple[int, ...] = ()
    units: str | None = None
    # Which columns were read, in words.
    reading: str = ""
    # Why `select` chose no row, if it chose none.
    unselected: InputError | None = None


def table_of_frame(frame: pd.DataFrame, source: Source) -> tuple[pd.DataFrame, dict[int, Array]]:
    """The frame with few distinct cells; and by column, the numbers that were taken out of it.

    Writing millions of positions and times as text would be slow. So a column of many floats is 0,
    and a time keeps only its hour, which is all that its zone depends on.
    """
    is_numbered = not any(frame.index.names) and frame.index.dtype.kind in "iu"
    names = [name or "" for name in frame.index.names]
    frame = frame.reset_index(drop=is_numbered, allow_duplicates=True, names=names)
    header = list(map(str, frame.columns))
    columns = columns_by_meaning(header, source)
    numeric = [n for key in (*_POSITIONS, "value") for n in columns.get(key, [])]
    compared = [name for name, _ in source.select] + [code.split("=")[0] for code in source.missing]
    compared += [source.variable] if source.variable and source.levels else []
    typed = {}
    for n in range(len(header)):
        cells = frame.iloc[:, n]
        if cells.dtype.kind == "M":
            times = cells.dt.tz_convert(None) if cells.dt.tz else cells
            seconds = times.dt.ceil("s").to_numpy("M8[s]").astype(np.int64)
            typed[n] = np.zeros(len(frame), int)
            if (seconds[times.notna()] % DAY).any():  # or a clock may be in another column
                typed[n] = seconds % 3600 - 1800
                half_past = pd.Series((seconds - typed[n]).astype("M8[s]")).where(times.notna())
                frame.isetitem(n, half_past.dt.tz_localize("UTC") if cells.dt.tz else half_past)
        elif n in numeric and not any(n in columns_called(name, header) for name in compared):
            # As text, a value in float32 keeps the digits that it was meant to have.
            is_value = n in named_columns(source.variable, header)
            is_float = cells.dtype == np.float64 or (cells.dtype == np.float32 and not is_value)
            if is_float and cells.iloc[: 5 * _MOST_CODES].nunique() > _MOST_CODES:
                typed[n] = cells.to_numpy(np.float64)
                frame.isetitem(n, np.zeros(len(frame), int))
    return frame, typed


def reports_in_table(table: TextTable, source: Source, typed: Mapping[int, Array] = {}) -> Reports:
    """The reports in a table's rows. `typed` is from `table_of_frame`, by line number less one."""
    source = with_declarations(table, source)
    table = _with_points_split(table, source)
    header, columns = table.header, _columns_of(table, source)
    if source.time_format and not source.valid and len(columns.get("valid", [])) == 1:
        source = replace(source, valid=header[columns["valid"][0]])  # though it has only clocks
    found = Reports()
    if dated := columns.get("valid", [])[:1]:
        has_time = table.body[dated[0]] != ""
        found.left_out["with no time"] = int((~has_time).sum())
        table = table if has_time.all() else replace(table, body=table.body[has_time])
    if table.body.empty:
        return found
    table, fractions = _without_fractions(table, columns.get("valid", []), source)
    times = RowTimes(table, columns, source, date_order(table, columns, source))
    seconds = pd.Series(times.seconds["valid"].astype(np.int64), table.body.index)
    seconds += sum(fractions[n] for n in times.columns_of["valid"] if n in fractions)
    for n in typed.keys() & times.columns_of["valid"][:1]:
        seconds += typed[n][table.body.index - 1]
    _check_times(times, seconds.to_numpy(), times.columns_of["valid"][0] in typed, source)
    found.span = int(seconds.min()), int(seconds.max())
    try:
        table = select_rows(table, source)
    except NoDataError as error:  # a quiet day's file may have no report of that type
        table, found.unselected = replace(table, body=table.body[:0]), error
    found.left_out[NOT_SELECTED] = len(seconds) - len(table.body)
    if found.unselected:
        return found

    def numbers(n: int) -> Array:
        values = typed[n][table.body.index - 1] if n in typed else _numbers(table, n, source)
        return np.where(np.isin(values, source.missing_numbers), np.nan, values)

    positions = [columns[key][0] for key in _POSITIONS]
    latitude, longitude = map(numbers, positions)
    _check_positions(table, latitude, longitude, source)
    offsets = pd.Series(times.offsets["valid"], seconds.index).loc[table.body.index].to_numpy()
    _check_zones(offsets, longitude, source)
    scored = _value_column(table, source)
    if not scored:
        values = np.ones(len(latitude))
    elif source.levels:
        values, found.labels = _levels(table.body[scored[0]], source)
    else:
        values, found.units = numbers(scored[0]), _units(table, columns, scored[0], source)

    flags = QualityFlags(table, columns["value"], source)
    faults = {
        FLAGGED: flags.rejected((scored or positions)[0], ~np.isnan(values)),
        "with no position": np.isnan(latitude + longitude),
        NO_LEVEL if source.levels else "with no value": np.isnan(values),
    }
    is_kept = np.ones(len(values), bool)
    for reason, has_fault in faults.items():
        found.left_out[reason] = int((is_kept & has_fault).sum())
        is_kept &= ~has_fault
    time = seconds.loc[table.body.index].to_numpy()
    arrays = {"time": time, "latitude": latitude, "longitude": longitude, "value": values}
    found.columns = {name: array[is_kept] for name, array in arrays.items()}

    used = {*times.used, *positions, *scored, *flags.used, *columns.get("units", [])}
    # Levels and counts have no units for a column or a note to contradict.
    units = found.units if scored and not source.levels else "1"
    is_zone_stated = bool(times.zone_origin) or times.is_zone_doubted
    reading = Reading(units, found.span[0], is_zone_stated, times.has_clocks)
    dated = times.columns_of["valid"]
    account_for_rest(table, used, scored or positions, dated, reading, replace(source, units=units))
    zone = f"with the zone from {times.zone_origin}" if times.zone_origin else "as UTC"
    zone = f"as {source.option('utc_offset')} says" if source.utc_offset else zone
    origins = [repr(table.written_headings.get(header[n], header[n])) for n in dated]
    if times.is_day_in_name:
        origins = ["the file's name", origins[-1]]
    found.reading = (
        f"times from {' and '.join(origins)}, {zone}; positions from "
        f"{header[positions[0]]!r} and {header[positions[1]]!r}; "
        + (f"values from {header[scored[0]]!r}" if scored else "each report is 1")
    )
    return found


def _with_points_split(table: TextTable, source: Source) -> TextTable:
    """The table with columns of latitude and longitude, if it has `POINT (x y)` in their place."""
    if set(_POSITIONS) <= columns_by_meaning(table.header, source).keys():
        return table
    for n in table.body:
        if re.match(_WKT_POINT, next(filter(None, table.body[n]), "")):
            points = table.body[n].str.extract(_WKT_POINT).fillna("").astype(object)
            points.columns = len(table.header) + np.arange(2)
            header = [*table.header, "longitude", "latitude"]
            return replace(table, header=header, body=pd.concat([table.body, points], axis=1))
    return table


def _columns_of(table: TextTable, source: Source) -> dict[str, list[int]]:
    """The columns by their meaning. A report has one time, and if it lasts, that is its start."""
    header, columns = table.header, columns_by_meaning(table.header, source)
    starts = columns.pop("start", [])
    columns.pop("run", None)
    named, times = named_columns(source.valid, header), columns.get("valid", [])
    others = [n for n in [*starts, *times] if n not in named and not _END.search(header[n])]
    if named or others:
        columns["valid"] = [*named, *others]
    elif times:
        advice = source.advise("valid")
        warn(
            f"The storm reports are timed by {header[times[0]]!r}, which looks like "
            f"their end. Name the columns of their start, or confirm it, with {advice}.",
            advice=[advice],
        )
    if not set(_POSITIONS) <= columns.keys():
        likely = {
            key: next((name for name in header if key[:3] in name.lower()), "NAME")
            for key in _POSITIONS
        }
        advice = source.advise("columns", None if "NAME" in likely.values() else likely)
        raise InputError(
            f"no columns are known to hold the storm reports' positions in degrees. Name them with "
            f"{advice}, as in latitude={likely['latitude']} longitude={likely['longitude']}.",
            advice=[advice],
        )
    cells = [next(filter(None, table.body[n]), "") for n in columns.get("valid", [])]
    is_undated = cells and all(map(could_be_clock, cells)) and "day" not in columns
    is_described = len(named) > 1 or (source.time_format and not lacks_year(source.time_format))
    if is_undated and not (source.name_format or is_described):
        valid, name_format = source.advise("valid"), source.advise("name_format")
        raise InputError(
            f"{header[columns['valid'][0]]!r} holds times of day, with no date. Name the columns "
            f"of the date and time with {valid}, or if the date is in the file's name, give its "
            f"pattern to {name_format}, as in %y%m%d_reports.csv.",
            advice=[valid, name_format],
        )
    return columns


def _without_fractions(
    table: TextTable, columns: list[int], source: Source
) -> tuple[TextTable, dict[int, Array]]:
    """The table with whole seconds, and by column, whether each time was later than that.

    A stroke at 07:00:00.2 is after the window that ends at 07:00, so times are rounded up.
    """
    body = table.body.copy(deep=False)
    fractions = {}
    is_inexact = table.format == "workbook"  # its times are parts of a day, in floating point
    for n in [] if source.time_format or is_inexact else columns:
        cells = body[n].to_numpy()
        if "." in (text := "\n".join(cells)) and text.count("\n") == len(cells) - 1:
            whole = re.sub(r"(:\d\d:\d\d)\.\d+", r"\1", text).split("\n")
            body[n] = pd.Series(whole, body.index, object)
            fractions[n] = np.array([bool(_FRACTION.search(cell)) for cell in cells])
    return replace(table, body=body), fractions


def _check_times(times: RowTimes, seconds: Array, are_typed: bool, source: Source) -> None:
    """Refuse or warn of times that may put a report in the wrong day."""
    if source.time_of_day is not None:
        return
    advice = source.advise("time_of_day")
    if times.is_day_in_name:
        remedy = f"Give the time at which its day starts, such as 12:00 or 00:00, to {advice}."
        if (np.diff(seconds) < -DAY / 2).any():
            raise InputError(
                f"its times seem to run past midnight, beyond the date in its name. {remedy}",
                advice=[advice],
            )
        warn(f"Each file of storm reports is taken to start at midnight. {remedy}", advice=[advice])
        return
    remedy = f"Give a time within the day, such as 12:00, to {advice}."
    if times.are_bare and not are_typed:
        valid = source.advise("valid")
        raise InputError(
            f"its storm reports have dates, but no times of day. {remedy} If a column has their "
            f"times, name it after that of the dates with {valid}.",
            advice=[advice, valid],
        )
    if times.are_midnights:
        warn(
            f"Every storm report is at midnight, and so ends the day before. {remedy}",
            advice=[advice],
        )


def _check_positions(table: TextTable, latitude: Array, longitude: Array, source: Source) -> None:
    if (is_wrong := (np.abs(latitude) > 90) | (np.abs(longitude) > 360)).any():
        row, advice = is_wrong.argmax(), [source.advise("columns"), source.advise("missing")]
        raise InputError(
            f"line {table.body.index[row]} has the latitude {latitude[row]:g} and the longitude "
            f"{longitude[row]:g}. They must be in degrees. If they are swapped, name them with "
            f"{advice[0]}. If that marks a missing position, declare it with {advice[1]}.",
            advice=advice,
        )


def _check_zones(offsets: Array, longitude: Array, source: Source) -> None:
    """Warn of offsets from UTC that no clock at those longitudes has, as when they are codes."""
    hours_from_sun = (offsets / 3600 - longitude / 15 + 12) % 24 - 12
    if (np.abs(hours_from_sun[offsets != 0]) > _FARTHEST_FROM_SUN).sum() > len(offsets) / 2:
        advice = source.advise("utc_offset")
        warn(
            "The storm reports' times are moved by an offset from UTC that does not suit their "
            f"longitudes. Check its sign, and that it is no code. The right one goes in {advice}.",
            advice=[advice],
        )


def _numbers(table: TextTable, column: int, source: Source) -> Array:
    cells = table.body[column]
    if source.decimal != ",":
        with suppress(ValueError):  # this is far quicker where the cells are plain
            return cells.to_numpy().astype(np.float64)
    texts = (c for c in cells.unique() if not looks_like_number(c) and not is_blank(c, source))
    if column in named_columns(source.variable, table.header) and (label := next(texts, None)):
        advice = [source.advise("levels"), source.advise("missing", [label])]
        raise InputError(
            f"{table.header[column]!r} has {label!r:.40}, which is not a number. Give each label "
            f"a value with {advice[0]}, as in {label}=1, or if it marks a missing value, declare "
            f"it with {advice[1]}.",
            advice=advice,
        )
    return read_numbers(cells, table.header[column], decimal_mark([cells], source), source)


def _value_column(table: TextTable, source: Source) -> list[int]:
    """The column that `variable` names, or none."""
    header = table.header
    if source.variable and not (named := named_columns(source.variable, header)):
        raise InputError(
            f"{source.option('variable')} names {source.variable!r}, which is not among its "
            f"columns {header[:12]}.{suggestion(source.variable, header)}"
        )
    if source.levels and not source.variable:
        holding = [header[n] for n in table.body if table.body[n].isin(dict(source.levels)).any()]
        advice = source.advise("variable", next(iter(holding), None))
        example = f", such as {holding[0]!r}," if holding else ""
        raise InputError(f"name the column of the labels{example} with {advice}.", advice=[advice])
    return named[:1] if source.variable else []


def _levels(cells: pd.Series, source: Source) -> tuple[Array, Counter[str]]:
    """Each row's level, or NaN; and the number of rows with each label, as `levels` spells it."""
    levels = dict(source.levels)
    codes, distinct = pd.factorize(cells.to_numpy())
    labels = [
        cell if cell in levels else next((key for key in levels if is_same_label(cell, key)), cell)
        for cell in distinct
    ]
    counts: Counter[str] = Counter()
    for label, count in zip(labels, np.bincount(codes).tolist(), strict=True):
        counts[label] += count
    return np.array([levels.get(label, np.nan) for label in labels], float)[codes], counts


def _units(
    table: TextTable, columns: dict[str, list[int]], scored: int, source: Source
) -> str | None:
    """The values' units, from the option, their heading or a column of units."""
    stated = [cell for n in columns.get("units", [])[:1] for cell in table.body[n].unique() if cell]
    if len(set(map(str.casefold, stated))) > 1:
        advice = source.advise("select", {table.header[columns["units"][0]]: stated[0]})
        raise InputError(
            f"its values have several units ({join_first_few(stated, 6)}). Choose one type of "
            f"report with {advice}.",
            advice=[advice],
        )
    return source.units or split_units(table.header[scored])[1] or next(iter(stated), None)
