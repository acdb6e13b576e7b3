"""A file of warnings in any format, however it is packed."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from firm_xr._errors import InputError, MissingExtraError, warn
from firm_xr.readers._file_errors import NoDataError, UnsupportedError, unreadable, with_file_name
from firm_xr.readers._formats import MOST_LAYERS, is_binary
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
from firm_xr.readers.tabular._text_table import read_sheet
from firm_xr.storage import storage_for

_BESIDE_SHAPEFILES = re.compile(r"(?i)\.(dbf|shx|cpg|sb[nx]|qix|qmd|shp\.xml|xsd|xslt?)$")
_SIGNS = re.compile(
    rb"emergency:cap|<(\w+:)?alert[\s>]|^\W*[\[{].*\"(features|Feature)\"", re.DOTALL
)


def may_hold_warnings(path: Path) -> bool:
    is_file = storage_for(path).kind(path) in ("file", "missing")  # a pipe would block
    return is_file and not is_sidecar(path) and not _BESIDE_SHAPEFILES.search(path.name)


def looks_like_warnings(path: Path) -> bool:
    """By its content. A table must be said to hold them."""
    with suppress(Exception):  # whichever reader is then given the file says what is wrong with it
        start, name = first_bytes(path), path.name
        if is_zip(path):
            with open_zip(path) as archive:
                names = (own for own in archive.namelist() if may_hold_warnings(Path(own)))
                name = next(own for own in names if not re.search(r"(?i)/$|\.txt$", own))
                with archive.open(name) as stream:
                    start = stream.read(START_BYTES)
        elif is_packed(path, start):
            with open_packed(path, start) as (name, stream):
                start = stream.read(START_BYTES)
        return name.lower().endswith(".shp") or bool(_SIGNS.search(start.replace(b"\0", b"")))
    return False


def read_messages(
    path: Path, source: Source, name: str = "", layers: int = 0
) -> list[IssuedMessage]:
    """`name` is what messages call a file that came out of another."""
    name = name or str(path)
    try:
        if not is_packed(path, start := first_bytes(path)):
            entries = _reader_for(path, name, start, source)(path, source)
            messages = [message_of(entry, source, name) for entry in entries]
            if messages and not any(own.end or own.is_cap or own.withdraws for own in messages):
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
            return _read_all(unpack_all(path, start, Path(folder)), source, name, layers + 1)
    except (MissingExtraError, MemoryError):
        raise
    except InputError as error:
        raise with_file_name(error, name) from None
    except Exception as error:  # each format's library has errors of its own
        raise unreadable(name, error) from error


def _read_all(
    files: dict[str, Path], source: Source, name: str, layers: int
) -> list[IssuedMessage]:
    messages = []
    for inner, path in files.items():
        try:
            if may_hold_warnings(path):
                messages += read_messages(path, source, f"{name}/{inner}", layers)
        except (NoDataError, UnsupportedError) as error:
            if len(files) == 1:
                raise
            warn(f"Passed over: {error}")
    return messages


def _reader_for(
    path: Path, name: str, start: bytes, source: Source
) -> Callable[[Path, Source], Iterator[RawWarning]]:
    text, what = start.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n\x1e"), unsupported_format(start)
    if path.suffix.lower() in LAYER_SUFFIXES:
        return read_layer
    if text.startswith(b"<") and not is_web_page(start):
        return read_cap
    if is_binary(path):
        remedy = "Open it with fx.open_archive."
        if source.offers("kind"):
            remedy = "To say that just one system is of warnings, give --kind NAME=warnings."
        raise UnsupportedError(f"it holds fields, and not messages. {remedy}")
    if what or not start:
        raise UnsupportedError(f"it is {what or 'empty'}.")
    is_named = path.suffix.lower() in JSON_SUFFIXES and b"{" in text  # a comment may come first
    if is_named or re.match(rb"\{|\[[\s\0]*[{\]]", text):
        return read_json
    return partial(_read_table, name=name)


def _read_table(path: Path, source: Source, name: str) -> Iterator[RawWarning]:
    ends = set(names_for("end", source.columns))

    def is_header(row: list[str], below: list[str]) -> bool:
        return bool(ends & {*map(field_key, row)})

    wanted = f"the end of each warning (name it with {source.option('columns')}, as in end=NAME)"
    sheet = read_sheet(path, name, source, [is_header], wanted)
    keys, body = [*map(field_key, sheet.header)], sheet.body
    if twice := [key for key in keys if key and keys.count(key) > 1]:
        raise InputError(f"it has two columns called {twice[0]!r}. Rename one.")
    body = body.mask(body == MERGED).ffill() if sheet.format == "workbook" else body
    blanks = {cell for n in body for cell in body[n].unique() if is_blank(cell, source)}
    for line, row in zip(body.index, body.to_numpy().tolist(), strict=True):
        fields = {key: cell for key, cell in zip(keys, row, strict=True) if cell not in blanks}
        outline = next(
            (fields[k] for k in ("geometry", "wkt", "geom", "polygon") if k in fields), ""
        )
        if outline[:1].isalpha():
            yield RawWarning(fields, wkt_shape(outline), line)
        else:
            circles = [fields["circle"]] if "circle" in fields else []
            yield RawWarning(fields, cap_shape([outline] * bool(outline), circles, []), line)
