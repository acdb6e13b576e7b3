"""What a job needs from a source of forecasts or observations, wherever its numbers come from.

A field is the values at all places for one valid time and lead. A job is one scoring of an
archive, and a block is a batch of its fields. The runner's `Plan` sees only the `FieldSource`
interface. `SourcePipeline` implements it for files, `IssuedWarnings` for an archive of weather
warnings, `ReportedEvents` for reports of events, and `PersistenceSource` for persistence.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol

import numpy as np
import xarray as xr

from firm_xr._errors import warn
from firm_xr.conventions import FieldIndex, Places, StoragePrecision
from firm_xr.kernels import Array
from firm_xr.options import SECTIONS
from firm_xr.readers import Source
from firm_xr.service import Service
from firm_xr.transforms import Fields, Preprocessing

# Gathers each file that could not be read, with the reason. None makes such a file an error.
SkippedFiles = dict[str, str] | None


class ReadingCost(NamedTuple):
    """How many files a request opens, and how many values it reads before any transform."""

    files: int = 0
    values: int = 0

    @classmethod
    def total(cls, costs: Iterable[ReadingCost]) -> ReadingCost:
        costs = list(costs)
        return cls(sum(cost.files for cost in costs), sum(cost.values for cost in costs))


class FieldRequest(Protocol):
    """An order for some fields, which can be pickled and carried out by a worker."""

    @property
    def wanted(self) -> FieldIndex:
        """The fields, in the order that `fetch` gives them."""

    @property
    def fingerprint(self) -> str:
        """Text that changes whenever the values may have, so that a rerun knows what to redo."""

    @property
    def cost(self) -> ReadingCost: ...

    @property
    def origin(self) -> str:
        """Where the values come from, for messages."""

    def fetch(self, skipped: SkippedFiles = None) -> Fields: ...


class InputFile(NamedTuple):
    """A file that was read, as the results record it. The stamp changes whenever the file does."""

    path: str
    variable: str
    stamp: str


@dataclass(frozen=True)
class StoredFields:
    """A description of a source's fields as they are stored, before any transform."""

    index: FieldIndex
    # One case, whose name, attributes and coordinates say what the values are.
    template: xr.DataArray
    # Each grid or list of stations. Most sources have one.
    grids: tuple[Places, ...]
    # What messages name as an example of the data, such as one of its files.
    example: str
    # What the data calls its run time and valid time, if it has them.
    run_name: str | None = None
    valid_name: str | None = None
    # Whether the times are dates without a time of day, which leaves their period in doubt.
    has_bare_dates: bool = False
    # Whether a table's times are all midnight, and so may be such dates too.
    has_only_midnights: bool = False
    fields_per_file: float = 1
    # Each precision that any of its files was stored with.
    precisions: tuple[StoragePrecision, ...] = (StoragePrecision(),)


class ChunkLayout(NamedTuple):
    """How a source's files cut its fields into chunks, in space and in time."""

    # Each shape that a chunk has on the grid.
    shapes: list[tuple[int, ...]]
    # The first time of each chunk, in order. They are runs if the fields are arranged by run.
    starts: Array


class FieldSource(ABC):
    """A forecast system or the observations, as a supplier of fields.

    The plan calls `preprocess` and reads `offered`. Once it has chosen the places to score it
    calls `set_target`, and then `request` for each block.
    """

    # The user's options for it, with its name and role.
    source: Source
    # An array shaped as one case, with the name, attributes and members of the requested values.
    template: xr.DataArray
    # The valid times, leads and periods that can be requested.
    offered: FieldIndex
    # None for a source that has no times or places of its own, and follows the other sources'.
    stored: StoredFields | None = None
    # Its own places, after preprocessing.
    places: Places | None = None
    # The fields that preprocessing should have made and could not, by the reason.
    lost: Mapping[str, FieldIndex] = MappingProxyType({})
    # What has been done to the values, in words.
    history: tuple[str, ...] = ()
    # The dims of the scored places that it lacks, and is repeated along.
    broadcast_dims: frozenset[str] = frozenset()

    def preprocess(self, preprocessing: Preprocessing) -> None:  # noqa: B027
        """Plan the transforms that bring it to the job's periods and grid, if it needs any."""

    @abstractmethod
    def set_target(self, target: Places, interpolation: str = "nearest") -> Array:
        """Set the places that later requests deliver. Return a mask of those that it covers."""

    def read_only(self, is_scored: Array) -> None:
        """Say which of the target's places are scored. Requests may leave the others missing."""
        return

    def chunk_layout(self) -> ChunkLayout | None:
        """Its chunks, if any part of the scored grid can be read and prepared by itself."""
        return None

    @abstractmethod
    def request(self, wanted: FieldIndex) -> FieldRequest:
        """An order for some fields. Any that are not offered will be all NaN."""

    @abstractmethod
    def kind(self, service: Service) -> str:
        """Its kind of forecast, such as "value" or "ensemble"."""

    def reading(self, service: Service) -> str:
        """How its data was read and what was assumed, in a sentence or two."""
        return ""

    def unused_options(self) -> dict[str, str]:
        """The keys that the user gave and that it has no use for, each with the reason."""
        return {}

    def input_files(self) -> list[InputFile]:
        return []

    def beyond_grid(self, target: Places, interpolation: str) -> Array:
        """A mask of the scored places whose box or disc is cut off by the edge of its grid."""
        return np.zeros(target.size, bool)

    def underlying_points(self) -> tuple[Places, Any] | None:
        """If the scored places are boxes or districts, the points that they were made from.

        It returns the points and a sparse boolean matrix (points, areas) of which area holds which
        point, or None if the scored places are not areas.
        """
        return None


def warn_of_unused_options(sources: Sequence[FieldSource]) -> None:
    """Warn of each option that had no effect. One flag may set a key for all of a job's sources."""
    unused = [source.unused_options() for source in sources]
    for source, reasons in zip(sources, unused, strict=True):
        options = source.source
        for key, reason in reasons.items():
            is_used_elsewhere = any(
                key in other.source.given_keys
                and key not in others_unused
                and getattr(other.source, key) == getattr(options, key)
                and (SECTIONS[options.role][key].is_shared or other.source.role == options.role)
                for other, others_unused in zip(sources, unused, strict=True)
            )
            if not is_used_elsewhere:
                advice = options.advise_leaving_out(key)
                warn(f"{advice} has no effect on {options.title}: {reason}.", advice=[advice])
