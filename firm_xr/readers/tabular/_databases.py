"""Read a table of an SQLite database as text cells, as if it came from a CSV file.

The database is opened read-only, and must hold one table or be harp's. harp keeps forecasts in
`FC`, with a column for each member, and observations in `SYNOP`, with units in `SYNOP_params`.
"""

from __future__ import annotations

import re
from contextlib import closing
from pathlib import Path
from typing import Any

import pandas as pd

from firm_xr._errors import InputError, warn
from firm_xr.readers._source import Source
from firm_xr.readers.tabular._binary_tables import MOST_CELLS, frame_cells
from firm_xr.readers.tabular._headings import columns_called
from firm_xr.storage import storage_for

_VALID_TIMES = ("validdate", "valid_dttm")
_UNIX_TIMES = (*_VALID_TIMES, "fcdate", "fcst_dttm")


def is_database(start: bytes) -> bool:
    return start.startswith(b"SQLite format 3\0")


def database_cells(path: Path, source: Source) -> tuple[list[str], pd.DataFrame]:
    """The header and body of the database's table."""
    import sqlite3

    address = f"{storage_for(path).local_path(path).absolute().as_uri()}?mode=ro"
    with closing(sqlite3.connect(address, uri=True)) as database:
        listing = "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite_%'"
        names = [name for (name,) in database.execute(listing)]
        name = _chosen_table(names, source)
        frame = _read_rows(database, name)
        for column in frame.columns.intersection(_UNIX_TIMES):
            if frame[column].dtype.kind in "if":
                frame[column] = pd.to_datetime(frame[column], unit="s", utc=True)
        if f"{name}_params" in names:
            frame = _with_parameters(frame, _read_rows(database, f"{name}_params"), source)
    if name == "FC":
        frame = _with_members_in_rows(frame, source)
    if any(key == "table" for key, _ in source.select):
        frame["table"] = name
    return frame_cells(frame, source)


def _chosen_table(names: list[str], source: Source) -> str:
    wanted = [value for key, value in source.select if key == "table"]
    found = [name for name in names if name in (wanted or ("FC", "SYNOP"))]
    if len(found) == 1 or (len(names) == 1 and not wanted):
        return (found or names)[0]
    if wanted or not names:
        raise InputError(f"it has no table {' '.join(wanted)} among {names}.")
    advice = source.advise("select", {"table": names[0]})
    raise InputError(
        f"it has the tables {names}. Choose one with {advice}, as in table={names[0]}.",
        advice=[advice],
    )


def _read_rows(database: Any, table: str) -> pd.DataFrame:
    quoted = '"' + table.replace('"', '""') + '"'
    (count,) = database.execute(f"SELECT count(*) FROM {quoted}").fetchone()
    cursor = database.execute(f"SELECT * FROM {quoted}")
    if count * len(cursor.description) > MOST_CELLS // 4:
        raise InputError(f"it has over {MOST_CELLS // 4:,} cells. Split it by month.")
    return pd.DataFrame(cursor.fetchall(), columns=[column[0] for column in cursor.description])


def _with_parameters(frame: pd.DataFrame, parameters: pd.DataFrame, source: Source) -> pd.DataFrame:
    """harp's observations with their units in the headings, and the start of the scored total."""
    valid = frame.columns.intersection(_VALID_TIMES)
    for row in parameters.to_dict("records"):
        name, hours = str(row.get("parameter")), row.get("accum_hours") or 0
        if hours > 0 and len(valid) and columns_called(source.variable or "", [name]):
            frame["start"] = frame[valid[0]] - pd.Timedelta(hours=hours)
        if isinstance(units := row.get("units"), str) and units:
            frame = frame.rename(columns={name: f"{name} ({units})"})
    return frame


def _with_members_in_rows(frame: pd.DataFrame, source: Source) -> pd.DataFrame:
    """harp's forecasts with one column of values, unless the user has named columns to score."""
    parameters = set(frame.get("parameter", ()))
    if "Pcp" in parameters and not source.deaccumulate:
        advice = source.advise("deaccumulate", True)
        warn(
            f"harp's Pcp is a running total from the start of the run, but {source.title} is "
            f"scored as it is. Give {advice} for totals over each period.",
            advice=[advice],
        )
    if source.variable not in (None, *parameters):
        return frame
    name = source.variable or "value"
    members = [column for column in frame if re.search(r"_mbr\d+", column)]
    if not members:
        return frame.rename(columns=lambda column: name if column.endswith("_det") else column)
    return frame.melt(list(frame.columns.difference(members)), members, "member", name)
