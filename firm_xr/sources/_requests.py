"""Requests to read fields from files, as plain data that a worker can carry out.

A field is the values at all places for one valid time and lead. A `FileRequest` is a tree. Its
leaves read stored fields, and the steps above them apply transforms. `SourcePipeline` builds it,
and `fetch` is where a job's values are really read.
"""

from __future__ import annotations

import hashlib
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from firm_xr._errors import BadValuesError, InputError, advice_of
from firm_xr.conventions import CodeSearch, Conversion, FieldIndex, Places
from firm_xr.kernels import Array, as_float64, without_default_fill
from firm_xr.readers import FileVersion, Slab, Source, UnreadableFileError, read_slabs
from firm_xr.sources._field_source import ReadingCost, SkippedFiles
from firm_xr.storage import concurrently
from firm_xr.transforms import Fields, Sampler, Transform


class Placement(NamedTuple):
    """Where a file's values go in the source's fields, since a file may hold only a part."""

    # The positions of its stations among all of them, or None if it has every place.
    places: Array | None
    # The positions of its members, levels or thresholds.
    entries: tuple[int, ...]
    # From its units to those of the source's first file.
    convert: Conversion


class FileRead(NamedTuple):
    """One visit to a file. Its `records` fill the `rows` of the fields that were asked for."""

    file: FileVersion
    placement: Placement
    # The number by which the file's reader locates each field.
    records: Array
    rows: Array
    # Instructions for reading the values without opening the file in full, or "" for none.
    shortcut: str


@dataclass(frozen=True)
class LoadStep:
    """A step that reads fields as they are stored."""

    source: Source
    wanted: FieldIndex
    places: Places
    template: xr.DataArray
    file_reads: tuple[FileRead, ...]
    # Whether two files may hold the same value, so long as they agree.
    may_overlap: bool
    # The only places to read, as flat positions in the files. Any other `places` are left missing.
    points: Array | None

    def dependencies(self) -> Iterator[FileRead | str]:
        return iter(self.file_reads)

    @property
    def cost(self) -> ReadingCost:
        values = len(self.wanted) * self.template.size * self.places.size
        return ReadingCost(len(self.file_reads), values if self.file_reads else 0)

    def within(self, tile: Places, points: Array) -> LoadStep:
        return replace(self, places=tile, points=points)

    def fetch(self, skipped: SkippedFiles = None) -> Fields:
        # Filling with NaN is a pass over the block, and needless where files fill whole fields.
        fills_rows = self._fills_whole_rows
        fields = Fields.missing(self.wanted, self.places, self.template, is_set=not fills_rows)
        putting = threading.Lock()

        def visit(read: FileRead) -> None:
            try:
                with read_slabs(
                    read.file, self.source, read.shortcut, read.records, self.points
                ) as slabs:
                    for slab in slabs:
                        with putting:
                            self._put(fields, read, slab)
            except UnreadableFileError as problem:
                if skipped is None or self.source.data is not None:
                    raise
                skipped[str(read.file.path)] = str(problem)

        # Files behind URLs are waited for together, unless their order settles an overlap.
        is_concurrent = self.source.has_urls and not self._has_overlaps
        list((concurrently if is_concurrent else map)(visit, self.file_reads))
        if fills_rows:
            fields.values[fields.relative_error == 0] = np.nan
        return fields

    @property
    def _fills_whole_rows(self) -> bool:
        """Whether each field comes whole from one file, if from any."""
        every_entry = tuple(range(self.template.size))
        are_whole = all(
            read.placement.places is None and read.placement.entries == every_entry
            for read in self.file_reads
        )
        has_every_point = self.points is None or len(self.points) == self.places.size
        return are_whole and has_every_point and not self._has_overlaps

    @property
    def _has_overlaps(self) -> bool:
        """Whether two files of whole fields hold the same one."""
        rows = [read.rows for read in self.file_reads if read.placement.places is None]
        return self.may_overlap and bool(rows) and np.bincount(np.concatenate(rows)).max() > 1

    def _put(self, fields: Fields, read: FileRead, slab: Slab) -> None:
        places, entries, convert = read.placement
        if self.points is not None and len(self.points) < self.places.size:
            places = self.points
        rows = read.rows[slab.rows]
        values = slab.values
        if values.dtype.kind == "f":
            self._code_search.warn_if_found(values, slab.storage.absolute)
        if convert != Conversion():
            values = convert(as_float64(values))
        where: tuple[Array, ...] = (rows,)
        if places is not None:
            where = np.ix_(rows, np.array(entries), places)
        elif entries != tuple(range(self.template.size)):
            where = np.ix_(rows, np.array(entries))
        if self.may_overlap and _were_filled(fields, rows):
            describe = partial(self._describe_clash, read, rows)
            values = _merged(fields.values[where], values, describe)
        fields.values[where] = values
        relative, absolute = slab.storage.relative, slab.storage.absolute
        fields.widen_tolerance(
            rows, relative, absolute * convert.factor + relative * abs(convert.offset)
        )

    def _describe_clash(self, read: FileRead, rows: Array, position: Array) -> str:
        """Name the two files, from the position of the clash among the values just read."""
        places = read.placement.places
        place = position[-1] if places is None else places[position[-1]]
        first = next(
            earlier
            for earlier in self.file_reads
            if rows[position[0]] in earlier.rows
            and (earlier.placement.places is None or place in earlier.placement.places)
        )
        return f"{first.file.path} and {read.file.path} give different observations"

    @cached_property
    def _code_search(self) -> CodeSearch:
        source = self.source
        return CodeSearch.of(
            self.template, source.title, source.role == "obs", source.advise("missing")
        )


@dataclass(frozen=True)
class TransformStep:
    """A step that applies a transform to the fields that its input steps give."""

    transform: Transform
    wanted: FieldIndex
    inputs: tuple[LoadStep | TransformStep | FileRequest, ...]

    def dependencies(self) -> Iterator[FileRead | str]:
        """The digest of each transform, and each visit to a file, that the result depends on."""
        yield self.transform.digest
        for step in self.inputs:
            yield from step.dependencies()

    @property
    def cost(self) -> ReadingCost:
        return ReadingCost.total(step.cost for step in self.inputs)

    def within(self, tile: Places, points: Array) -> TransformStep:
        transform = Sampler(tile) if isinstance(self.transform, Sampler) else self.transform
        inputs = tuple(step.within(tile, points) for step in self.inputs)
        return TransformStep(transform, self.wanted, inputs)

    def fetch(self, skipped: SkippedFiles = None) -> Fields:
        return self.transform.apply(self.wanted, (step.fetch(skipped) for step in self.inputs))


@dataclass(frozen=True)
class FileRequest:
    """A `FieldRequest` for fields from files, on the places that are scored."""

    wanted: FieldIndex
    places: Places
    template: xr.DataArray
    # Some rows of `wanted`, and the step that makes them.
    pieces: tuple[tuple[Array, LoadStep | TransformStep | FileRequest], ...]

    @cached_property
    def fingerprint(self) -> str:
        digest = hashlib.sha1(repr((len(self.wanted), self.template.dtype)).encode())
        for rows, step in self.pieces:
            digest.update(rows.tobytes())
            for dependency in step.dependencies():
                digest.update(_as_text(dependency).encode())
        return digest.hexdigest()[:20]

    def dependencies(self) -> Iterator[FileRead | str]:
        """Those of its steps, for when it is itself the input of a step."""
        for rows, step in self.pieces:
            yield str(rows.tolist())
            yield from step.dependencies()

    @property
    def cost(self) -> ReadingCost:
        return ReadingCost.total(step.cost for _, step in self.pieces)

    @property
    def origin(self) -> str:
        paths = sorted(
            {
                str(dependency.file.path)
                for _, step in self.pieces
                for dependency in step.dependencies()
                if isinstance(dependency, FileRead)
            }
        )
        return f"{paths[0]} to {paths[-1]}" if len(paths) > 1 else "".join(paths)

    def within(self, tile: Places, points: Array) -> FileRequest:
        """The same fields at only a tile's points. Its source must have a `chunk_layout`."""
        pieces = tuple((rows, step.within(tile, points)) for rows, step in self.pieces)
        return FileRequest(self.wanted, tile, self.template, pieces)

    def fetch(self, skipped: SkippedFiles = None) -> Fields:
        try:
            if len(self.pieces) == 1:
                rows, step = self.pieces[0]
                if len(rows) == len(self.wanted):
                    return step.fetch(skipped)
            return self._join_pieces(skipped)
        except BadValuesError as error:
            raise InputError(
                f"{error} (This was read from {self.origin}.)", advice=advice_of(error)
            ) from None

    def at(self, points: Array) -> FileRequest:
        """A request for only these flat positions, so that whole fields are never held together."""
        places = Places({"point": len(points)}, xr.Dataset(), False, ())
        sampler = Sampler(places, points=points[:, None])
        pieces = [
            (rows, TransformStep(sampler, step.wanted, (step,))) for rows, step in self.pieces
        ]
        return replace(self, places=places, pieces=tuple(pieces))

    def _join_pieces(self, skipped: SkippedFiles) -> Fields:
        fields = Fields.missing(self.wanted, self.places, self.template)
        for rows, step in self.pieces:
            piece = step.fetch(skipped)
            values = piece.values
            if _were_filled(fields, rows):
                values = _merged(
                    fields.values[rows], values, lambda _: "Two files give different values"
                )
            dtype = np.result_type(fields.values, values)
            fields = replace(fields, values=fields.values.astype(dtype, copy=False))
            fields.values[rows] = values
            fields.widen_tolerance(rows, piece.relative_error, piece.absolute_error)
        return fields


def _as_text(dependency: FileRead | str) -> str:
    if isinstance(dependency, str):
        return dependency
    parts: Any = (dependency.file, *dependency.placement, dependency.records, dependency.rows)
    # The repr of a long array leaves out its middle.
    return repr([part.tolist() if isinstance(part, np.ndarray) else part for part in parts])


def _were_filled(fields: Fields, rows: Array) -> bool:
    """Whether any of these rows has values yet. Its relative error is 0 until it does."""
    return bool(fields.relative_error[rows].any())


def _merged(old: Array, new: Array, describe_clash: Callable[[Array], str]) -> Array:
    """The values of two files that overlap. Where both have one, they must agree."""
    if old.dtype.kind == "O":  # labels of categories, which are blank or NaN where missing
        has_old = (old == old) & (old != "")
        clash = has_old & (new == new) & (new != "") & (old != new)
    else:
        old, new = without_default_fill(old), without_default_fill(new)
        has_old = ~np.isnan(old)
        clash = has_old & ~np.isnan(new) & ~np.isclose(old, new, rtol=1e-6, atol=0)
    if clash.any():
        raise BadValuesError(
            f"{describe_clash(np.argwhere(clash)[0])} for one time and place "
            f"({old[clash][0]} and {new[clash][0]}). Keep one of them."
        )
    return np.where(has_old, old, new)
