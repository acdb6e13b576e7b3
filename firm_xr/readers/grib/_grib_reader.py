"""List and read the fields of a GRIB file."""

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
from firm_xr.readers._reader import (
    FieldDescription,
    FieldGroup,
    FieldReader,
    FileVersion,
    Slab,
    VariableMetadata,
)
from firm_xr.readers._source import Source
from firm_xr.readers.grib._choice import chosen, selected
from firm_xr.readers.grib._eccodes import EccodesHandle
from firm_xr.readers.grib._grid_coordinates import in_rows, places_of
from firm_xr.readers.grib._products import names_of
from firm_xr.readers.grib._scanning import MARK, GribMessage, message_at, messages_in
from firm_xr.readers.grib._timed_messages import TimedMessage, storage_of
from firm_xr.storage import ByteView, storage_for

_PRODUCER = Producer("GRIB", "it is made of messages")
# The names are cfgrib's.
_TIMES = {"time": "forecast_reference_time", "step": "forecast_period", "valid_time": "time"}
# MRMS's rain products mark gaps with these, and their messages do not say so.
_MRMS_RAIN, _MRMS_CODES = "209.6.", (-3, -1)


@dataclass(frozen=True)
class GribReader(FieldReader):
    """A group is one member, percentile or threshold, and a record locates a message."""

    file: FileVersion
    source: Source

    def groups(self) -> list[FieldGroup]:
        source = self.source
        if source.time_of_day is not None:
            raise InputError(
                f"its dates have times of their own. Leave out {source.option('time_of_day')}."
            )
        with _bytes_of(self.file) as file:
            headers = chosen(file, _messages(file, self.file), source)
        for shift in {header.shift for header in headers} - {0}:
            warn(
                f"Messages of {source.title} say that their period ends "
                f"{show_duration(abs(shift))} {'after' if shift > 0 else 'before'} run + endStep. "
                "The stated end is used."
            )
        alike = defaultdict(list)
        for header in headers:
            own = header.product
            traits = own.identity, header.entry, own.units, header.message.grid
            alike[hashlib.sha1(repr(traits).encode()).hexdigest()].append(header)
        return [
            FieldGroup(
                digest,
                astuple(StoragePrecision.coarsest(header.storage for header in own)),
                to_utc(np.array([h.valid for h in own]), source.utc_offset).astype(int).tolist(),
                [header.lead for header in own],
                [header.period for header in own],
                [header.message.record for header in own],
            )
            for digest, own in alike.items()
        ]

    def form(self, group: FieldGroup) -> VariableMetadata:
        with _bytes_of(self.file) as file:
            message = message_at(file, group.record[0])
            with EccodesHandle(message.whole(file)) as keys:
                places = places_of(message.grid, keys)
        source, header = self.source, TimedMessage.of(message)
        product = header.product
        attrs, entries = product.described(header.entry, source.units)
        if "crs" in places.coords:
            attrs["grid_mapping"] = "crs"
        times = {n: xr.Variable((), 0, {"standard_name": own}) for n, own in _TIMES.items()}
        is_asked = source.variable is not None or source.select
        return VariableMetadata(
            "GRIB",
            product.identity.variable,
            attrs,
            np.dtype(np.float32),
            places,
            entries,
            TimeCoordinates(times, source, *_TIMES),
            "standard",
            LeadAxis.of("step", "hours"),
            _PRODUCER,
            "it was asked for" if is_asked else "it is the only parameter",
            tuple(name for name in _variables(self.file) if name != names_of(message)[0]),
            identity=f"{product.identity.level}; {product.identity.product}",
        )

    def read(self, records: Array) -> Iterator[Slab]:
        decode = ValueEncoding(np.dtype(np.float32)).also_missing(self.source.missing_numbers)
        with _bytes_of(self.file) as file:
            for row, record in enumerate(records.tolist()):
                message = message_at(file, record)
                with EccodesHandle(message.whole(file)) as keys:
                    values, storage = decode(in_rows(keys)), storage_of(keys)
                if any(name.startswith(_MRMS_RAIN) for name in names_of(message)):
                    self._suspect_codes(values)
                yield Slab(np.array([row]), values[None, None], storage)

    def contents(self) -> list[FieldDescription]:
        with _bytes_of(self.file) as file:
            headers = map(TimedMessage.of, selected(file, _messages(file, self.file), self.source))
        return [_content(header) for header in headers]

    def _suspect_codes(self, values: Array) -> None:
        for code in _MRMS_CODES:
            if (values == code).any():
                warn(
                    f"Some values of {self.source.title} are {code}, which is scored as a value. "
                    "MRMS means that it has no data, so give it to "
                    f"{self.source.option('missing')}."
                )


def _bytes_of(file: FileVersion) -> AbstractContextManager[ByteView]:
    return storage_for(file.path).byte_view(file.path)


def _messages(file: ByteView, version: FileVersion) -> list[GribMessage]:
    if not (messages := list(messages_in(file, version.shown_path))):
        raise OSError("it has no GRIB message")
    return messages


@lru_cache(maxsize=8)
def _variables(version: FileVersion) -> tuple[str, ...]:
    """Kept, since each member of a file has a form of its own."""
    with _bytes_of(version) as file, capture_warnings():  # indexing has given them
        return tuple(dict.fromkeys(names_of(own)[0] for own in _messages(file, version)))


def _content(header: TimedMessage) -> FieldDescription:
    own = header.product
    name = "local parameter" if own.keys["name"] == "unknown" else own.keys["name"]
    description = f"{name} ({own.units})" if own.units else str(name)
    return FieldDescription(
        names_of(header.message)[0], description, *own.identity[1:], header.steps
    )


def is_grib(path: Path, start: bytes) -> bool:
    """A bulletin's heading may come first. Only the name can vouch for a longer preamble."""
    is_named = path.suffix.lower().startswith((".grib", ".grb")) and b"\0" in start
    return is_named or MARK.search(start) is not None


def read_grib(file: FileVersion, source: Source) -> nullcontext[GribReader]:
    require("eccodes", "grib", f"{file.shown_path} is a GRIB file, which")
    return nullcontext(GribReader(file, source))
