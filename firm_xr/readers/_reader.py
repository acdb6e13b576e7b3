"""What the reader of every format provides: it lists a file's fields, and reads some.

A field is one variable at one run and valid time, at all places and for all entries (members,
quantiles or thresholds). A record is the number by which a reader finds a field in its file.
`sources` keeps the `FieldGroup`s as its index, and later asks for records and gets `Slab`s.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from firm_xr._errors import BadValuesError
from firm_xr.conventions import LeadAxis, Places, Producer, StoragePrecision, TimeCoordinates
from firm_xr.kernels import Array
from firm_xr.storage import storage_for


class FileVersion(NamedTuple):
    """A file as it is at one time, and so a key under which to keep what was read from it."""

    path: Path
    # Text that changes whenever the file does.
    stamp: str
    # The user's compressed file, if `path` is a temporary one that was unpacked from it.
    unpacked_from: Path | None = None
    # Other tables with the same header, which are read with this one as though they were its rows.
    joined: tuple[FileVersion, ...] = ()

    @property
    def shown_path(self) -> Path:
        """The path that the user knows, which is the one for messages."""
        return self.unpacked_from or self.path

    def refuse_if_changed(self) -> None:
        """Raise if the file is no longer this version, since its index would then misread it."""
        if storage_for(self.path).stamp(self.path) != self.stamp:
            # Unlike an unreadable file, this is never skipped and so never becomes missing values.
            raise BadValuesError(
                f"{self.path} has changed since its fields were listed. Open it again, or run the "
                "job again."
            )


class FieldGroup(NamedTuple):
    """The fields of one file that share their `VariableMetadata`, as plain data for an index.

    The lists are `FieldIndex`'s columns, with one item for each field. `valid` is in seconds since
    1970, and `lead` and `period` are in seconds.
    """

    # A digest that is equal for groups whose `VariableMetadata` would be.
    metadata_digest: str
    # The relative and absolute error of the most coarsely packed field.
    storage: tuple[float, float]
    valid: list[int]
    lead: list[int]
    period: list[int]
    record: list[int]
    # How many of the values were written as a trace.
    traces: int = 0
    # Instructions for `open_by_shortcut`, which avoids opening the file in full, or "" for none.
    shortcut: str = ""
    # The units of its valid times, such as "hours since 2024-01-01", if it states no run or lead.
    time_units: str = ""
    # If its chunks hold only a part of each field: the sizes of the dims that records count, and a
    # chunk's lengths along those dims and along the dims of space.
    chunking: Sequence[Sequence[int]] = ()


@dataclass(frozen=True)
class VariableMetadata:
    """What the fields of many files have in common: all but their times and their values."""

    format: str
    variable: str
    attrs: dict[str, Any]
    dtype: np.dtype
    places: Places
    # The labels of the members, quantiles or thresholds in each field, or None if it has none.
    entries: xr.Variable | None
    timing: TimeCoordinates
    calendar: str
    lead_axis: LeadAxis | None
    producer: Producer
    # Why this variable was chosen, in words for `inspect`.
    why_variable: str
    other_variables: tuple[str, ...] = ()
    has_lead_dim: bool = False
    # The least and greatest value, if a sample holds only whole numbers, or else None.
    whole_range: tuple[float, float] | None = None
    # Whether the valid times are dates without a time of day, which leaves their period in doubt.
    has_bare_dates: bool = False
    # Whether a table's times are all midnight, and so may be such dates too.
    has_only_midnights: bool = False
    # Whatever else sets it apart from fields of the same name, such as its level.
    identity: str = ""
    # The same for arrays, which need not say: the statistic over time and any single level, each
    # under the name of the attribute or coordinate that states it.
    qualifiers: dict[str, str] = field(default_factory=dict)
    # The time zone in words, if the file or its format states one, or "" if UTC is only assumed.
    stated_zone: str = ""
    # A file that has this metadata, for messages.
    example: str = ""
    # For a table, whose coordinates are renamed: by option, such as "valid", the heading used.
    headings: Mapping[str, str] = field(default_factory=dict)


class Slab(NamedTuple):
    """The decoded values of some of the records that were asked for.

    `values` has the shape (fields, entries, places). `rows` gives the position of each of its
    fields among those records.
    """

    rows: Array
    values: Array
    storage: StoragePrecision


class FieldDescription(NamedTuple):
    """One field of a file, in words. Those that differ only in `step` are listed together."""

    variable: str
    description: str
    level: str
    product: str
    step: str


class FieldReader(ABC):
    """An open file, as seen through the options of one `Source`."""

    @abstractmethod
    def groups(self) -> list[FieldGroup]:
        """List every field that the source selects, without reading its values."""

    @abstractmethod
    def metadata(self, group: FieldGroup) -> VariableMetadata:
        """A group's metadata. It is asked of only one file for each digest, so it may be slow."""

    def warn_of_unused(self, is_only_file: bool) -> None:
        """Warn of what the file states, and the reading does not use.

        Like `metadata`, it is asked of one file for each digest, which may stand for others.
        """
        return

    @abstractmethod
    def read(self, records: Array) -> Iterator[Slab]:
        """Read fields of one group, in pieces of bounded size, with NaN where missing."""

    def read_at(self, records: Array, points: Array) -> Iterator[Slab]:
        """Read fields at only some places, which are given by their flat positions."""
        return (slab._replace(values=slab.values[..., points]) for slab in self.read(records))

    def describe_fields(self) -> list[FieldDescription]:
        """Every field that the source could mean, for when it does not say which.

        The default is an empty list, for formats that do not describe their fields.
        """
        return []
