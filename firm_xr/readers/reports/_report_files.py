"""Read a file of reports in any format: a table, GeoJSON, a shapefile or a GeoPackage.

Features become the rows of a table, so that `_report_tables` has the only rules. A long table is
read in pieces, since its text takes many times the memory of its reports.
"""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from firm_xr._errors import InputError
from firm_xr.readers._file_errors import NoDataError, NotInFileError, UnsupportedError
from firm_xr.readers._formats import errors_naming, plain_file
from firm_xr.readers._reader import FileVersion
from firm_xr.readers._signatures import first_bytes, is_zip, open_zip
from firm_xr.readers._source import Source
from firm_xr.readers.issued._features import LAYER_SUFFIXES, json_documents
from firm_xr.readers.reports._report_tables import Reports, reports_in_table, table_of_frame
from firm_xr.readers.tabular._binary_tables import is_parquet, parquet_frame
from firm_xr.readers.tabular._dated_table import dated_table_of, read_dated_table
from firm_xr.readers.tabular._headings import columns_by_meaning, meaning_of
from firm_xr.readers.tabular._table_reader import is_table
from firm_xr.readers.tabular._text import TextPage, is_text, read_text
from firm_xr.storage import storage_for, with_access
from firm_xr.transforms import open_layer

_ROWS_IN_PIECE = 200_000
_MOST_LINES_IN_CELL = 100
_LONG_FILE_BYTES = 20_000_000


def read_reports(file: FileVersion, source: Source) -> list[Reports]:
    """The reports of a file, or of the DataFrame that stands for one, in one or more pieces."""
    with with_access(source.storage_options), errors_naming(file.path):
        if source.data is not None:
            return list(_in_frame(source.data.data, source))
        if _is_layer(file.path):
            return list(_in_frame(_layer(file.path), source, file.path))
        with plain_file(file) as (plain, start):
            return list(_in_file(plain, start, source))


def _is_layer(path: Path) -> bool:
    if is_zip(path):
        with open_zip(path) as archive:
            return any(name.lower().endswith(LAYER_SUFFIXES) for name in archive.namelist())
    return path.suffix.lower() in LAYER_SUFFIXES


def _layer(path: Path) -> Any:
    return open_layer(storage_for(path).local_path(path), f"Reading {path.name}")


def _in_file(file: FileVersion, start: bytes, source: Source) -> Iterator[Reports]:
    path = file.path
    if is_parquet(start):
        try:
            frame = parquet_frame(path)
        except NotInFileError:  # it has no rows
            frame = pd.DataFrame()
        yield from _in_frame(frame, source, file.shown_path)
    elif re.match(rb"[\xef\xbb\xbf\s\x1e]*(\{|\[\s*[{\]])", start):
        yield from _in_frame(_json_frame(path, source), source, file.shown_path)
    elif not start or not is_table(path, start):
        raise UnsupportedError("it is not a table, GeoJSON or a shapefile of storm reports")
    elif is_text(start) and _is_only_a_header(path, source):
        yield Reports()
    elif is_text(start) and b"\0" not in start and storage_for(path).size(path) > _LONG_FILE_BYTES:
        yield from _in_long_text(file, source)
    else:
        yield reports_in_table(read_dated_table(file, source), source)


def _is_only_a_header(path: Path, source: Source) -> bool:
    """Whether it is the file of a quiet day, which ends with its headings."""
    if storage_for(path).size(path) > len(first_bytes(path)):
        return False
    last_line = read_text(path, source.encoding)[0].strip().rpartition("\n")[2]
    headings = re.split(r"\s*[,;|\t]\s*", last_line.replace('"', ""))
    return {"latitude", "longitude"} <= columns_by_meaning(headings, source).keys()


def _in_long_text(file: FileVersion, source: Source) -> Iterator[Reports]:
    """Read each piece under the notes and header of the first."""
    heading: list[str] = []
    lines_done = 0
    with storage_for(file.path).open(file.path) as stream:
        text: Any = io.TextIOWrapper(stream, source.encoding or "utf-8-sig", errors="replace")
        while piece := "".join(islice(text, _ROWS_IN_PIECE)):
            for _ in range(_MOST_LINES_IN_CELL):
                if piece.count('"') % 2 == 0:
                    break
                piece += text.readline()  # a quoted cell goes on
            lines = piece.removesuffix("\n").split("\n")
            if piece.strip():
                table = read_dated_table(file, source, [TextPage([*heading, *lines])])
                body = table.body.set_axis(table.body.index + lines_done - len(heading))
                yield reports_in_table(replace(table, body=body), source)
                heading = heading if lines_done else lines[: table.body.index[0] - 1]
            lines_done += len(lines)


def _in_frame(frame: pd.DataFrame, source: Source, path: Path | None = None) -> Iterator[Reports]:
    if frame.empty:
        yield Reports()
        return
    if getattr(frame, "active_geometry_name", None):  # it is a GeoDataFrame
        layer: Any = frame if frame.crs is None else frame.to_crs(4326)
        points = [shape and shape.__geo_interface__ for shape in layer.geometry]
        frame = _with_positions(
            pd.DataFrame(layer.drop(columns=layer.geometry.name)), points, source
        )
    for first in range(0, len(frame), _ROWS_IN_PIECE):
        piece, typed = table_of_frame(frame.iloc[first : first + _ROWS_IN_PIECE], source)
        yield reports_in_table(dated_table_of(piece, source, path), source, typed)


def _json_frame(path: Path, source: Source) -> pd.DataFrame:
    """A row for each feature, or for each record of a plain list."""
    documents = list(json_documents(read_text(path, source.encoding)[0]))
    if not all(re.search("CRS:?84|4326", str(part.get("crs") or 4326)) for part in documents):
        return pd.DataFrame() if not documents[0].get("features") else _layer(path)
    features = [feature for part in documents for feature in part.get("features", [part])]
    if not all(isinstance(feature, dict) for feature in features):
        raise NoDataError("it is JSON, but not a list of features.")
    rows = [feature.get("properties", feature) or {} for feature in features]
    frame = pd.DataFrame(rows).map(lambda cell: str(cell) if type(cell) in (list, dict) else cell)
    return _with_positions(frame, [feature.get("geometry") for feature in features], source)


def _with_positions(frame: pd.DataFrame, geometries: list[Any], source: Source) -> pd.DataFrame:
    """The properties with each point's position, unless `columns` says that they have it."""
    if "latitude" in dict(source.columns) or not any(geometries):
        return frame
    if others := {shape.get("type") for shape in geometries if shape} - {"Point"}:
        advice = source.advise("columns")
        raise InputError(
            f"it holds a {others.pop()}, but a storm report is a point. If properties give a point "
            f"for each feature, name them with {advice}, as in latitude=NAME longitude=NAME.",
            advice=[advice],
        )
    points = [(shape and shape.get("coordinates")) or (None, None) for shape in geometries]
    repeats = [name for name in frame if meaning_of(str(name))[0] in ("latitude", "longitude")]
    return frame.drop(columns=repeats).assign(
        longitude=[point[0] for point in points], latitude=[point[1] for point in points]
    )
