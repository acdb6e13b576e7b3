"""A source's fields, brought by transforms to the periods and places that are scored."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from firm_xr._errors import InputError, warn
from firm_xr.conventions import NO_TIME, FieldIndex, Places
from firm_xr.kernels import Array
from firm_xr.sources._catalogue import Catalogue
from firm_xr.sources._expressions import ExpressionLoader, stocks_of
from firm_xr.sources._requests import Derive, Load, Request
from firm_xr.sources._stock import FieldLoader
from firm_xr.transforms import (
    PERSISTENCE,
    AreaAggregation,
    FieldSchema,
    PlannedTransform,
    Preprocessing,
    Sampler,
    Transform,
    accumulation,
    deaccumulation,
    integration,
    last_observed,
    nearest_reports,
    onto_boxed_grid,
    regridding,
    sampler,
    upscaling,
    windowing,
)

_IN_SPACE = regridding, onto_boxed_grid, upscaling
# In order. Each sees the whole grid, and taking it to the scored places comes after them all.
_TRANSFORMS: tuple[Callable[[FieldSchema, Preprocessing], PlannedTransform], ...] = (
    nearest_reports,
    deaccumulation,
    accumulation,
    integration,
    windowing,
    *_IN_SPACE,
)


class _Route:
    """The transforms from one stock to the goal."""

    def __init__(self, stock: FieldLoader | ExpressionLoader, preprocessing: Preprocessing) -> None:
        self._stock, self._transforms, schema = stock, [], stock.schema
        self._room = schema.fields_per_block
        # Any step to boxes or districts, and the places that it starts from.
        self.areas: tuple[Places, AreaAggregation] | None = None
        # Whether each place is made from that place alone, and if so those that are needed.
        self._is_pointwise = True
        self._points: Array | None = None
        for build in _TRANSFORMS:
            if step := build(schema, preprocessing):
                self._transforms.append(step[0])
                if isinstance(step[0], AreaAggregation):
                    self.areas = schema.places, step[0]
                schema = step[1]
                self._is_pointwise &= build not in _IN_SPACE
            self._room = min(self._room, schema.fields_per_block)
        self.held = schema

    def set_target(self, target: Places, interpolation: str) -> Sampler:
        self._transforms.append(
            last := sampler(self.held, target, interpolation, self._stock.example)
        )
        is_sampled = target.is_stations and self.held.places.is_grid and self._is_pointwise
        if is_sampled and last.points is not None and last.points.size:
            self._points = np.unique(last.points)
        return last

    def owners(self) -> Any:
        """A sparse matrix of the scored places that each point of its areas belongs to."""
        from scipy.sparse import csr_array

        last = self._transforms[-1]
        assert self.areas is not None and isinstance(last, Sampler)
        (base, areas), size = self.areas, last.target.size
        members = [row[row >= 0] for own in areas.members for row in own]
        to = np.arange(size) if last.to is None else last.to
        taken = members if last.points is None else [members[n] for n in last.points[:, 0]]
        pairs = np.concatenate(taken), np.repeat(to, [*map(len, taken)])
        return csr_array((np.ones(len(pairs[0]), bool), pairs), (base.size, size))

    def pieces(self, wanted: FieldIndex) -> Iterator[tuple[Array, Load | Derive]]:
        """A few fields at a time, since a whole grid may be far larger than what is scored."""
        schema, room = self.held, self._room
        offered = (
            replace(schema.index, lead_axis=None) if schema.options.role == "obs" else schema.index
        )
        rows = np.flatnonzero(wanted.among(offered))
        for own in np.split(rows, range(room, len(rows), room)) if len(rows) else ():
            yield own, self._order(wanted[own], self._transforms)

    def _order(self, wanted: FieldIndex, transforms: Sequence[Transform]) -> Load | Derive:
        if not transforms:
            return self._stock.load(wanted, self._points)
        own = transforms[-1].for_fields(wanted)
        return Derive(
            own, wanted, tuple(self._order(term, transforms[:-1]) for term in own.needs(wanted))
        )


class SourcePipeline:
    """`offered` lists the fields that can be made, on its own `places` until it is aimed."""

    def __init__(self, catalogue: Catalogue, preprocessing: Preprocessing) -> None:
        self.catalogue, self.source = catalogue, catalogue.source
        self._routes = [_Route(stock, preprocessing) for stock in stocks_of(catalogue)]
        self.offered = FieldIndex.joined([route.held.index for route in self._routes]).distinct()
        self.template, self.history = self._routes[0].held.template, self._routes[0].held.history
        self.lost: dict[str, FieldIndex] = {}
        for reason in dict.fromkeys(key for route in self._routes for key in route.held.lost):
            lost = FieldIndex.joined(
                [r.held.lost[reason] for r in self._routes if reason in r.held.lost]
            )
            self.lost[reason] = lost[~lost.among(self.offered)]
        self.places = self._routes[0].held.places
        if traces := sum(group.traces for _, group in catalogue.groups):
            self.history = (f"{traces:,} traces taken as {self.source.trace:g}", *self.history)
        if catalogue.short_fields:
            warn(f"In {self.source.title}, {catalogue.short_fields}.")

    def set_target(self, target: Places, interpolation: str = "nearest") -> None:
        """Add the last transform. `covered` then marks those of the places that it reaches."""
        self._target, self.covered, self.lacks = target, np.zeros(target.size, bool), set[str]()
        for route in self._routes:
            last = route.set_target(target, interpolation)
            self.covered[slice(None) if last.to is None else last.to] = True
            self.lacks |= last.lacks
            if (
                target is self.places
                and last.points is not None
                and len(last.points) < route.held.places.size
            ):
                raise InputError(
                    f"The files of {self.source.title} cover different parts of a grid. Cut them "
                    "to one domain, or take each domain on its own."
                )

    def points_behind(self) -> tuple[Places, Any]:
        """The points behind the scored places; and for boxes or districts, their owners."""
        route = self._routes[0]
        return (self._target, None) if route.areas is None else (route.areas[0], route.owners())

    def request(self, wanted: FieldIndex) -> Request:
        """Those of the wanted fields that are not offered will be missing."""
        pieces = tuple(piece for route in self._routes for piece in route.pieces(wanted))
        return Request(wanted, self._target, self.template, pieces)


class PersistenceSource:
    """The observations as a system, which forecasts some `fields` by the last one at the run."""

    def __init__(self, obs: SourcePipeline, fields: FieldIndex) -> None:
        if getattr(fields.lead_axis, "counts", "labels") == "labels":
            raise InputError(
                "Persistence needs a forecast whose leads have units. See --lead-units."
            )
        self.catalogue, self.template = obs.catalogue, obs.template
        self.source = replace(obs.source, name=PERSISTENCE, role="forecast")
        self._obs, self._observed = obs, obs.offered.by_valid_time()
        self.offered = fields[last_observed(self._observed.valid, fields.run) >= 0]

    def request(self, wanted: FieldIndex) -> Request:
        is_offered = wanted.among(self.offered)
        runs = replace(wanted, valid=wanted.valid * is_offered).run
        last = self._observed[last_observed(self._observed.valid, runs)]
        return self._obs.request(replace(last, valid=np.where(is_offered, last.valid, NO_TIME)))
