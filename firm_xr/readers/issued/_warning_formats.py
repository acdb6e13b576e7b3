"""Read a file of issued warnings, in any format and however it is packed, as `IssuedMessage`s.

The format is told from the content: CAP, JSON, a layer for geopandas, or else a table, which is
read here. `sources` calls this for each file, and puts all the messages in a `MessageLog`.
"""

from __future__ import annotations

import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from firm_xr._errors import InputError, MissingExtraError, advice_of, warn
from firm_xr.options import Advice
from firm_xr.readers._file_errors import (
    NoDataError,
    UnsupportedError,
    unreadable_file_error,
    with_file_name,
)
from firm_xr.readers._formats import MOST_LAYERS, holds_arrays
from firm_xr.readers._signatures import (
    START_BYTES,
    first_bytes,
    is_sidecar,
    is_web_page,
    is_zip,
    open_zip,
    unsupported_format,
)
from firm_xr.readers._source import Source
from firm_xr.readers._unpacking import is_packed, open_packed, unpack_all
from firm_xr.readers.issued._cap import cap_shape, read_cap
from firm_xr.readers.issued._features import (
    JSON_SUFFIXES,
    LAYER_SUFFIXES,
    read_json,
    read_layer,
    wkt_shape,
)
from firm_xr.readers.issued._issued_messages import IssuedMessage, message_of
from firm_xr.readers.issued._raw_warnings import RawWarning, field_key
from firm_xr.readers.issued._vocabulary import names_for
from firm_xr.readers.tabular._cell_numbers import MERGED, is_blank
from firm_xr.readers.tabular._text_table import read_text_table
from firm_xr.storage import storage_for
from firm_xr.transforms import Shape

_BESIDE_SHAPEFILES = re.compile(r"(?i)\.(dbf|shx|cpg|sb[nx]|qix|qmd|shp\.xml|xsd|xslt?)$")
_SIGNS_OF_WARNINGS = re.compile(
    rb"emergency:cap|<(\w+:)?alert[\s>]|^\W*[\[{].*\"(features|Feature|(cap:)?(alert\"\s*:\s*\{\s*|msgType|areaDesc))\"",
    re.DOTALL,
)


def may_hold_warnings(path: Path) -> bool:
    """Whether a search should offer the file to `read_messages`, by its name and its kind."""
    is_file = storage_for(path).kind(path) in ("file", "missing")  # a pipe would block
    return is_file and not is_sidecar(path) and not _BESIDE_SHAPEFILES.search(path.name)


def looks_like_warnings(path: Path) -> bool:
    """Whether a file's content marks it as warnings. A table's never does."""
    with suppress(Exception):  # whichever reader is then given the file says what is wrong with it
        start = first_bytes(path)
        name = path.name
        if is_zip(path):
            with open_zip(path) as archive:
                names = (member for member in archive.namelist() if may_hold_warnings(Path(member)))
                name = next(member for member in names if not re.search(r"(?i)/$|\.txt$", member))
                with archive.open(name) as stream:
                    start = stream.read(START_BYTES)
        elif is_packed(path, start):
            with open_packed(path, start) as (name, stream):
                start = stream.read(START_BYTES)
        return name.lower().endswith(".shp") or bool(
            _SIGNS_OF_WARNINGS.search(start.replace(b"\0", b""))
        )
    return False


def read_messages(
    path: Path, source: Source, name: str = "", layers: int = 0
) -> list[IssuedMessage]:
    """Every message in a file, or in all the files that are packed in it.

    `name` is what errors call a file that came out of another, `layers` deep.
    """
    name = name or str(path)
    try:
        if not is_packed(path, start := first_bytes(path)):
            raw_warnings = _reader_for(path, name, start, source)(path, source)
            messages = [message_of(raw, source, name) for raw in raw_warnings]
            if messages and not any(m.end or m.is_cap or m.withdraws for m in messages):
                advice = source.advise("columns")
                raise NoDataError(
                    f"no field is known to hold the end of a warning. Name it with "
                    f"{advice}, as in end=NAME.",
                    advice=[advice],
                )
            return messages
        if layers == MOST_LAYERS:
            raise UnsupportedError("it is compressed many times over. Unpack it.")
        with tempfile.TemporaryDirectory(prefix="firm-xr-") as folder:
            return _read_unpacked(unpack_all(path, start, Path(folder)), source, name, layers + 1)
    except (MissingExtraError, MemoryError):
        raise
    except InputError as error:
        raise with_file_name(error, name) from None
    except Exception as error:  # each format's library has errors of its own
        raise unreadable_file_error(name, error) from error


def _read_unpacked(
    files: dict[str, Path], source: Source, name: str, layers: int
) -> list[IssuedMessage]:
    """The messages of the files that came out of one. Notes among them are passed over."""
    messages = []
    for inner, path in files.items():
        try:
            if may_hold_warnings(path):
                messages += read_messages(path, source, f"{name}/{inner}", layers)
        except (NoDataError, UnsupportedError) as error:
            if len(files) == 1:
                raise
            warn(f"Passed over: {error}", advice=advice_of(error))
    return messages


def _reader_for(
    path: Path, name: str, start: bytes, source: Source
) -> Callable[[Path, Source], Iterator[RawWarning]]:
    """The function that reads a file's format, by its first bytes and its name."""
    text = start.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n\x1e")
    if path.suffix.lower() in LAYER_SUFFIXES:
        return read_layer
    if text.startswith(b"<") and not is_web_page(start):
        return read_cap
    if holds_arrays(path):
        problem = "it holds fields, and not messages."
        if not source.offers("kind"):
            raise UnsupportedError(f"{problem} Open it with fx.open_archive.")
        advice = Advice("forecast", "kind", "warnings", system="NAME")
        raise UnsupportedError(
            f"{problem} To say that just one system is of warnings, give {advice.command_line}.",
            advice=[advice],
        )
    description = unsupported_format(start) if start else "empty"
    if description:
        raise UnsupportedError(f"it is {description}.")
    is_named = path.suffix.lower() in JSON_SUFFIXES and b"{" in text  # a comment may come first
    if is_named or re.match(rb"\{|\[[\s\0]*[{\]]", text):
        return read_json
    return partial(_read_table, name=name)


def _read_table(path: Path, source: Source, name: str) -> Iterator[RawWarning]:
    """A warning for each row of a table, whose header is known by its column for the end."""
    ends = set(names_for("end", source.columns))

    def is_header(row: list[str], below: list[str]) -> bool:
        return not ends.isdisjoint(map(field_key, row))

    advice = source.advise("columns")
    wanted = f"the end of each warning (name it with {advice}, as in end=NAME)"
    table = read_text_table(path, name, source, [is_header], wanted, advice=[advice])
    keys = [field_key(heading) for heading in table.header]
    if twice := [key for key in keys if key and keys.count(key) > 1]:
        raise InputError(f"it has two columns called {twice[0]!r}. Rename one.")
    times = {name for role in ("sent", "onset", "end") for name in names_for(role, source.columns)}
    body = table.with_usual_serials(n for n, key in enumerate(keys) if key in times).body
    if table.format == "workbook":
        body = body.mask(body == MERGED).ffill()
    blanks = {cell for n in body for cell in body[n].unique() if is_blank(cell, source)}
    for line, row in zip(body.index, body.to_numpy().tolist(), strict=True):
        fields = {key: cell for key, cell in zip(keys, row, strict=True) if cell not in blanks}
        yield RawWarning(fields, _outline_of_row(fields), line)


def _outline_of_row(fields: dict[str, str]) -> Shape | None:
    """The outline in a row's cells, as well-known text or as CAP writes them."""
    outline = next((fields[k] for k in ("geometry", "wkt", "geom", "polygon") if k in fields), "")
    if outline[:1].isalpha():
        return wkt_shape(outline)
    polygons = [outline] if outline else []
    circles = [fields["circle"]] if "circle" in fields else []
    return cap_shape(polygons, circles, [])
