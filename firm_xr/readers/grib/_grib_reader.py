"""Recognise a GRIB file, and list and read its fields: the `FieldReader` for GRIB.

A field is one variable at one run and valid time. A message holds one entry (member, percentile or
threshold) of a field, so each entry has a separate `FieldGroup`, and `sources` joins them.
"""

from __future__ import annotations

import hashlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import astuple, dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, capture_warnings, require, warn
from firm_xr.conventions import (
    LeadAxis,
    Producer,
    StoragePrecision,
    TimeCoordinates,
    ValueEncoding,
    show_duration,
    to_utc,
)
from firm_xr.kernels import Array
from firm_xr.readers._file_errors import NotInFileError
from firm_xr.readers._reader import (
    FieldDescription,
    FieldGroup,
    FieldReader,
    FileVersion,
    Slab,
    VariableMetadata,
)
from firm_xr.readers._source import Source
from firm_xr.readers.grib._choice import choose_messages, select_messages
from firm_xr.readers.grib._eccodes import EccodesHandle
from firm_xr.readers.grib._grid_coordinates import places_of, values_by_row
from firm_xr.readers.grib._indexes import RangeView, indexed_messages
from firm_xr.readers.grib._products import names_of
from firm_xr.readers.grib._scanning import MARK, GribMessage, message_at, messages_in
from firm_xr.readers.grib._timed_messages import TimedMessage, storage_of
from firm_xr.storage import ByteView, FetchError, is_url, storage_for

_PRODUCER = Producer("GRIB", "it is made of messages")
# The names are cfgrib's.
_TIMES = {"time": "forecast_reference_time", "step": "forecast_period", "valid_time": "time"}
# MRMS's rain products mark gaps with these, and their messages do not say so.
_MRMS_RAIN = "209.6."
_MRMS_CODES = (-3, -1)


@dataclass(frozen=True)
class GribReader(FieldReader):
    """The reader of a GRIB file. A record locates a message, and no file is held open."""

    file: FileVersion
    source: Source

    def groups(self) -> list[FieldGroup]:
        source = self.source
        if source.time_of_day is not None:
            advice = source.advise_leaving_out("time_of_day")
            raise InputError(
                f"its dates have times of their own. Leave out {advice}.", advice=[advice]
            )
        fields = self._chosen_fields()
        for shift in {field.shift for field in fields} - {0}:
            warn(
                f"Messages of {source.title} say that their period ends "
                f"{show_duration(abs(shift))} {'after' if shift > 0 else 'before'} run + endStep. "
                "The stated end is used."
            )
        by_digest = defaultdict(list)
        for field in fields:
            traits = field.product.identity, field.entry, field.product.units, field.message.grid
            by_digest[hashlib.sha1(repr(traits).encode()).hexdigest()].append(field)
        return [self._group(digest, alike) for digest, alike in by_digest.items()]

    def _chosen_fields(self) -> list[TimedMessage]:
        path, source = self.file.path, self.source
        with _bytes_of(self.file) as file:
            # `count` numbers all of a file's messages, and an error may advise it.
            is_by_index = is_url(path) and "count" not in dict(source.select)
            if is_by_index and (found := indexed_messages(path, source, source.variable)):
                try:
                    return choose_messages(file, found.wanted or found.examples, source)
                except (NotInFileError, FetchError):
                    raise
                except InputError:
                    pass
            return choose_messages(file, _messages(self.file, source), source)

    def _group(self, digest: str, fields: list[TimedMessage]) -> FieldGroup:
        valid = to_utc(np.array([field.valid for field in fields]), self.source.utc_offset)
        return FieldGroup(
            digest,
            astuple(StoragePrecision.coarsest(field.storage for field in fields)),
            valid=valid.astype(int).tolist(),
            lead=[field.lead for field in fields],
            period=[field.period for field in fields],
            record=[field.message.record for field in fields],
        )

    def metadata(self, group: FieldGroup) -> VariableMetadata:
        source = self.source
        with _bytes_of(self.file) as file:
            message = message_at(file, group.record[0])
            with EccodesHandle(message.with_values(file)) as keys:
                places = places_of(message.grid, keys)
        field = TimedMessage.of(message)
        identity = field.product.identity
        attrs, entries = field.product.attrs_and_entries(field.entry, source.units)
        if "crs" in places.coords:
            attrs["grid_mapping"] = "crs"
        times = {
            name: xr.Variable((), 0, {"standard_name": standard_name})
            for name, standard_name in _TIMES.items()
        }
        is_asked = source.variable is not None or source.select
        others = (
            name for name in _parameter_names(self.file, source) if name != names_of(message)[0]
        )
        return VariableMetadata(
            format="GRIB",
            variable=identity.variable,
            attrs=attrs,
            dtype=np.dtype(np.float32),
            places=places,
            entries=entries,
            timing=TimeCoordinates(times, source, *_TIMES),
            calendar="standard",
            lead_axis=LeadAxis.of("step", "hours"),
            producer=_PRODUCER,
            why_variable="it was asked for" if is_asked else "it is the only parameter",
            other_variables=tuple(others),
            identity=f"{identity.level}; {identity.product}",
            stated_zone="UTC",
        )

    def read(self, records: Array) -> Iterator[Slab]:
        decode = ValueEncoding(np.dtype(np.float32)).also_missing(self.source.missing_numbers)
        with _bytes_of(self.file) as file:

            def fetch(record: int) -> tuple[GribMessage, bytes]:
                view = RangeView(self.file.path) if isinstance(file, RangeView) else file
                message = message_at(view, record)
                return message, message.with_values(view)

            messages = storage_for(self.file.path).map(fetch, records.tolist())
            for row, (message, encoded) in enumerate(messages):
                with EccodesHandle(encoded) as keys:
                    values = decode(values_by_row(keys))
                    storage = storage_of(keys)
                if any(name.startswith(_MRMS_RAIN) for name in names_of(message)):
                    self._warn_of_mrms_codes(values)
                yield Slab(np.array([row]), values[None, None], storage)

    def describe_fields(self) -> list[FieldDescription]:
        with _bytes_of(self.file) as file:
            fields = map(
                TimedMessage.of,
                select_messages(file, _messages(self.file, self.source), self.source),
            )
        return [_describe(field) for field in fields]

    def _warn_of_mrms_codes(self, values: Array) -> None:
        for code in _MRMS_CODES:
            if (values == code).any():
                advice = self.source.advise("missing", [str(code)])
                warn(
                    f"Some values of {self.source.title} are {code}, which is scored as a value. "
                    "MRMS means that it has no data, so give it to "
                    f"{advice}.",
                    advice=[advice],
                )


def _bytes_of(file: FileVersion) -> AbstractContextManager[ByteView]:
    if is_url(file.path):
        return nullcontext(RangeView(file.path))
    return storage_for(file.path).byte_view(file.path)


def _messages(version: FileVersion, source: Source) -> list[GribMessage]:
    if is_url(version.path) and (found := indexed_messages(version.path, source, None)):
        return found.wanted
    with storage_for(version.path).byte_view(version.path) as file:
        if not (messages := list(messages_in(file, version.shown_path))):
            raise OSError("it has no GRIB message")
    return messages


@lru_cache(maxsize=8)
def _parameter_names(version: FileVersion, source: Source) -> tuple[str, ...]:
    """The names of a file's parameters. They are kept, since each member's metadata lists them."""
    with capture_warnings():  # indexing has already warned
        found = is_url(version.path) and indexed_messages(version.path, source, source.variable)
        messages = found.examples if found else _messages(version, source)
    return tuple(dict.fromkeys(names_of(message)[0] for message in messages))


def _describe(field: TimedMessage) -> FieldDescription:
    product = field.product
    name = "local parameter" if product.keys["name"] == "unknown" else product.keys["name"]
    return FieldDescription(
        variable=names_of(field.message)[0],
        description=f"{name} ({product.units})" if product.units else str(name),
        level=product.identity.level,
        product=product.identity.product,
        step=field.steps,
    )


def is_grib(path: Path, start: bytes) -> bool:
    """Whether a message starts in the first bytes, as it may after a bulletin's heading.

    A binary file with a suffix such as .grib or .grb counts too, since its preamble may be longer.
    """
    is_named = path.suffix.lower().startswith((".grib", ".grb")) and b"\0" in start
    return is_named or MARK.search(start) is not None


def read_grib(file: FileVersion, source: Source) -> nullcontext[GribReader]:
    require("eccodes", "grib", f"{file.shown_path} is a GRIB file, which")
    return nullcontext(GribReader(file, source))
