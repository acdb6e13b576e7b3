"""Files as a source of fields: choose the transforms that bring them to what a job scores.

A field is the values at all places for one valid time and lead. Nothing is read here. A `Catalogue`
says what the files hold, and the result is a `FileRequest`, which a worker carries out.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError, capture_warnings, warn
from firm_xr.conventions import FieldIndex, Places, StoragePrecision
from firm_xr.kernels import Array
from firm_xr.service import Service
from firm_xr.sources._catalogue import MOST_FIELDS, Catalogue
from firm_xr.sources._expressions import loaders_of
from firm_xr.sources._field_source import ChunkLayout, FieldSource, InputFile, StoredFields
from firm_xr.sources._reading import reading_in_words, unused_options
from firm_xr.sources._requests import FileRequest, LoadStep, TransformStep
from firm_xr.transforms import (
    BLOCK_BYTES,
    AreaAggregation,
    FieldSchema,
    MemberSampler,
    PlannedTransform,
    Preprocessing,
    Regrid,
    Sampler,
    Transform,
    cut_off_among,
    plan_accumulation,
    plan_boxed_grid,
    plan_deaccumulation,
    plan_members,
    plan_nearest_reports,
    plan_rate_totals,
    plan_regridding,
    plan_sampling,
    plan_upscaling,
    plan_window,
)

# Each function plans one transform, or returns None if the job does not call for it. They run in
# this order, on the whole grid. Taking the result to the scored places comes after them all.
Planner = Callable[[FieldSchema, Preprocessing], PlannedTransform]
_IN_TIME: tuple[Planner, ...] = (
    plan_nearest_reports,
    plan_deaccumulation,
    plan_accumulation,
    plan_rate_totals,
    plan_window,
)
_IN_SPACE: tuple[Planner, ...] = (plan_regridding, plan_boxed_grid, plan_upscaling)


class SourcePipeline(FieldSource):
    """The files of one system, or of the observations, and the transforms that they go through."""

    stored: StoredFields
    places: Places
    _has_disc_members = False

    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue = catalogue
        self.source = catalogue.source
        metadata = catalogue.metadata
        self.stored = StoredFields(
            catalogue.index,
            catalogue.template,
            tuple(domain.places for domain in catalogue.domains),
            metadata.example,
            metadata.timing.run,
            metadata.timing.valid,
            metadata.has_bare_dates,
            metadata.has_only_midnights,
            float(np.median([len(group.valid) for _, group in catalogue.groups])),
            precisions=tuple({StoragePrecision(*group.storage) for _, group in catalogue.groups}),
        )

    def preprocess(self, preprocessing: Preprocessing) -> None:
        catalogue = self._catalogue
        self._preprocessing = preprocessing
        self._chains = [TransformChain(loader, preprocessing) for loader in loaders_of(catalogue)]
        schemas = [chain.schema for chain in self._chains]
        self.offered = FieldIndex.joined([schema.index for schema in schemas]).distinct()
        self.template = schemas[0].template
        self.places = schemas[0].places
        self.lost = _lost_from_all(schemas, self.offered)
        self.history = schemas[0].history
        if traces := sum(group.traces for _, group in catalogue.groups):
            self.history = (f"{traces:,} traces taken as {self.source.trace:g}", *self.history)
        if catalogue.incomplete_fields:
            warn(f"In {self.source.title}, {catalogue.incomplete_fields}.")

    def set_target(self, target: Places, interpolation: str = "nearest") -> Array:
        self._target = target
        is_reached = np.zeros(target.size, bool)
        for chain in self._chains:
            last = chain.set_target(target, interpolation)
            is_reached[slice(None) if last.to is None else last.to] = True
            self.broadcast_dims |= last.lacks
            loses_points = last.points is not None and len(last.points) < chain.schema.places.size
            if target is self.places and loses_points:
                raise InputError(
                    f"The files of {self.source.title} cover different parts of a grid. Cut them "
                    "to one domain, or take each domain on its own."
                )
        self._plan_members()
        return is_reached

    def _plan_members(self) -> None:
        """Make the source an ensemble, if the job takes its neighbourhoods as members."""
        plans = [
            plan_members(chain.schema, self._preprocessing, chain.sampler) for chain in self._chains
        ]
        planned = [plan for plan in plans if plan]
        if not planned:
            return
        largest, description = max(planned, key=lambda plan: plan[0].count)
        case = self.template
        members = np.zeros(largest.count, case.dtype)
        self.template = xr.DataArray(
            members, {"member": np.arange(largest.count)}, "member", case.name, case.attrs
        )
        self.history = (*self.history, description)
        self._has_disc_members = True
        for chain, (transform, _) in zip(self._chains, planned, strict=True):
            chain.sample_members(replace(transform, count=largest.count))

    def read_only(self, is_scored: Array) -> None:
        for chain in self._chains:
            chain.read_only(is_scored)

    def chunk_layout(self) -> ChunkLayout | None:
        groups = [group for _, group in self._catalogue.groups]
        is_in_place = len(self._chains) == 1 and self._chains[0].keeps_places
        if not is_in_place or not all(group.chunking for group in groups):
            return None
        index = self._catalogue.index
        chunks = np.zeros(len(index), int)
        for number, rows in pd.Series(index.group).groupby(index.group).indices.items():
            sizes, lengths, _ = groups[number].chunking
            if sizes:
                positions = np.array(np.unravel_index(index.record[rows], sizes))
                chunks[rows] = np.ravel_multi_index(positions // np.c_[lengths], sizes)
        starts = pd.Series(index.arranging_times).groupby([index.group, chunks]).min()
        shapes = {tuple(group.chunking[-1]) for group in groups}
        return ChunkLayout(list(shapes), np.unique(starts))

    def request(self, wanted: FieldIndex) -> FileRequest:
        pieces = tuple(piece for chain in self._chains for piece in chain.pieces(wanted))
        return FileRequest(wanted, self._target, self.template, pieces)

    def request_unsampled(self, wanted: FieldIndex) -> FileRequest:
        """As `request`, but at its own stations, which may be more than those that are scored."""
        (chain,) = self._chains
        # The last step of each piece is the one to the scored places.
        pieces = tuple(
            (rows, step.inputs[0])
            for rows, step in chain.pieces(wanted)
            if isinstance(step, TransformStep)
        )
        return FileRequest(wanted, self.places, self.template, pieces)

    def kind(self, service: Service) -> str:
        kind, _ = self._catalogue.kind(service)
        return "ensemble" if self._has_disc_members else kind

    def reading(self, service: Service) -> str:
        return reading_in_words(self._catalogue, service)

    def unused_options(self) -> dict[str, str]:
        return unused_options(self._catalogue)

    def input_files(self) -> list[InputFile]:
        metadata = self._catalogue.metadata_by_digest
        return [
            InputFile(path, metadata[file.groups[0].metadata_digest].variable, stamp)
            for file in self._catalogue.files
            for path, stamp in file.members
        ]

    def beyond_grid(self, target: Places, interpolation: str) -> Array:
        preprocessing, stored = self._preprocessing, self.stored
        if preprocessing.upscaling is None or preprocessing.upscaling.districts is not None:
            return super().beyond_grid(target, interpolation)
        masks = []
        with capture_warnings():  # planning the transforms has already warned
            for grid in _grids_upscaled(stored.grids, preprocessing):
                schema = FieldSchema(self.source, stored.index, grid, stored.template)
                masks.append(cut_off_among(target, schema, preprocessing, interpolation))
        return np.asarray(np.all(masks, axis=0))

    def underlying_points(self) -> tuple[Places, Any] | None:
        return self._chains[0].underlying_points()


def _lost_from_all(schemas: Sequence[FieldSchema], offered: FieldIndex) -> dict[str, FieldIndex]:
    """By the reason, the fields that could not be made on one grid, and that no other has."""
    lost = {}
    for reason in dict.fromkeys(reason for schema in schemas for reason in schema.lost):
        fields = FieldIndex.joined(
            [schema.lost[reason] for schema in schemas if reason in schema.lost]
        )
        lost[reason] = fields[~fields.among(offered)]
    return lost


def _grids_upscaled(grids: Sequence[Places], preprocessing: Preprocessing) -> list[Places]:
    """The grids on which upscaling's boxes or discs are defined, after any regridding."""
    if preprocessing.upscaling and preprocessing.upscaling.grid:
        return [preprocessing.upscaling.grid]
    regridded = preprocessing.regridding and preprocessing.regridding.target
    return [regridded if regridded and grid.is_grid else grid for grid in grids]


class Loader(Protocol):
    """Where a chain's fields start: in files, in an expression of variables, or in reports."""

    @property
    def schema(self) -> FieldSchema: ...

    @property
    def example(self) -> str:
        """What messages call the fields, such as the name of one file."""

    def load(self, wanted: FieldIndex, points: Array | None) -> LoadStep | TransformStep: ...


class TransformChain:
    """The transforms for the fields that are stored on one grid or list of stations.

    `schema` describes the fields that come out of them.
    """

    def __init__(self, loader: Loader, preprocessing: Preprocessing) -> None:
        self._loader = loader
        self._transforms: list[Transform] = []
        self.schema = loader.schema
        self._stored_places = self.schema.places
        self._fields_per_piece = self.schema.fields_per_block
        # Any transform to boxes or districts, and the places that it starts from.
        self._aggregation: tuple[Places, AreaAggregation] | None = None
        self._in_space: list[Transform] = []
        self._points_to_read: Array | None = None
        # Whether the scored places are just those of the files, and no transform mixes them.
        self.keeps_places = False
        for planner in (*_IN_TIME, *_IN_SPACE):
            planned = planner(self.schema, preprocessing)
            if planned is None:
                continue
            transform, schema = planned
            if isinstance(transform, AreaAggregation):
                self._aggregation = self.schema.places, transform
            if planner in _IN_SPACE:
                self._in_space.append(transform)
            self._transforms.append(transform)
            self.schema = schema
            self._fields_per_piece = min(self._fields_per_piece, schema.fields_per_block)

    def set_target(self, target: Places, interpolation: str) -> Sampler:
        """Add the last transform, which takes the fields to the scored places."""
        self.sampler = plan_sampling(self.schema, target, interpolation, self._loader.example)
        self._transforms.append(self.sampler)
        is_same_shape = [*target.sizes.values()] == [*self._stored_places.sizes.values()]
        self.keeps_places = is_same_shape and self.sampler.points is None and not self._in_space
        if self.keeps_places:  # then the fields as stored are no larger than those of a block
            self._fields_per_piece = MOST_FIELDS
        return self.sampler

    def sample_members(self, transform: MemberSampler) -> None:
        """Give each scored place the members of its disc, in place of its own value."""
        self._transforms[-1] = transform
        self.keeps_places = False
        field_bytes = (
            transform.count * transform.members.centres.size * self.schema.template.dtype.itemsize
        )
        self._fields_per_piece = min(self._fields_per_piece, max(1, BLOCK_BYTES // field_bytes))

    def read_only(self, is_scored: Array) -> None:
        """Work back from the scored places to the points of the stored grid that they need."""
        last, stored = self._transforms[-1], self._stored_places
        if not isinstance(last, Sampler):  # members, whose discs take in much of the grid
            return
        if not stored.is_grid or not all(isinstance(step, Regrid) for step in self._in_space):
            return
        wanted = np.flatnonzero(is_scored if last.to is None else is_scored[last.to])
        points = wanted if last.points is None else np.unique(last.points[wanted])
        for step in reversed(self._in_space):
            assert isinstance(step, Regrid)
            is_needed = np.zeros(step.matrix.shape[1], bool)
            is_needed[step.matrix[points].indices] = True
            points = np.flatnonzero(is_needed)
        # Picking points costs more for each than reading a whole field does.
        is_sampled = last.target.is_stations and not self._in_space
        if points.size and (is_sampled or 4 * points.size < stored.size):
            self._points_to_read = points

    def underlying_points(self) -> tuple[Places, Any] | None:
        if self._aggregation is None:
            return None
        from scipy.sparse import csr_array

        points, aggregation = self._aggregation
        last = self._transforms[-1]
        assert isinstance(last, Sampler)
        area_points = [area[area >= 0] for areas in aggregation.area_points for area in areas]
        if last.points is not None:
            area_points = [area_points[area] for area in last.points[:, 0]]
        scored = np.arange(last.target.size) if last.to is None else last.to
        rows = np.concatenate(area_points)
        columns = np.repeat(scored, [len(area) for area in area_points])
        marks = np.ones(len(rows), bool)
        return points, csr_array((marks, (rows, columns)), (points.size, last.target.size))

    def pieces(self, wanted: FieldIndex) -> Iterator[tuple[Array, LoadStep | TransformStep]]:
        """Rows of `wanted`, and the step that makes them.

        They come a few at a time, since a whole grid may be far larger than what is scored.
        """
        offered = self.schema.index
        if self.schema.options.role == "obs":  # an observation serves every lead
            offered = replace(offered, lead_axis=None)
        rows = np.flatnonzero(wanted.among(offered))
        for start in range(0, len(rows), self._fields_per_piece):
            piece = rows[start : start + self._fields_per_piece]
            yield piece, self._step(wanted[piece], self._transforms)

    def _step(
        self, wanted: FieldIndex, transforms: Sequence[Transform]
    ) -> LoadStep | TransformStep:
        """Work back from the last transform to the stored fields that it needs."""
        if not transforms:
            return self._loader.load(wanted, self._points_to_read)
        transform = transforms[-1].for_fields(wanted)
        inputs = tuple(self._step(needed, transforms[:-1]) for needed in transform.needs(wanted))
        return TransformStep(transform, wanted, inputs)
