"""Decide which fields and places a job scores, and divide them into blocks.

A source is a forecast system or the observations. A field is its values at all places (grid points
or stations) for one valid time and lead. Only fields that every source has are scored. A block is
a batch of fields that a worker reads at once. The plan is made from the sources' indexes, before
any value is read, and the `Runner` then works through its blocks.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError, warn
from firm_xr.conventions import NO_CALENDAR, FieldIndex, Places, read_limit, shared_axis, show_time
from firm_xr.kernels import Array
from firm_xr.matching import with_positions_from
from firm_xr.options import Advice, JobKeys
from firm_xr.runner._newest import newest_listed, newest_observed
from firm_xr.runner._plan_checks import (
    check_clocks,
    check_periods_agree,
    check_places_reached,
    check_times_overlap,
    warn_if_dates_are_ambiguous,
)
from firm_xr.runner._tiles import GridTile, tiles_of
from firm_xr.sources import (
    FieldSource,
    IssuedWarnings,
    PersistenceSource,
    at_leads,
    observed_times,
    warning_leads,
    with_observed_periods,
)
from firm_xr.transforms import BLOCK_BYTES, NO_EARLIER_TOTAL, Preprocessing

# A rerun redoes whole blocks, so they are short, unless each file holds many times anyway.
_FEW_TIMES, _MANY_TIMES = 32, 512


class BlockIndex(NamedTuple):
    """The fields of one block, as a table with a row for each time and a column for each lead."""

    leads: Array
    # The valid time in each cell of the table.
    valids: Array
    # Each cell's row in the plan's `fields`, or -1 if that time and lead is not scored.
    rows: Array
    # The part of the grid that it covers, or None for all of the places.
    tile: GridTile | None = None


class Plan:
    """The fields and places that a job scores, and the blocks that they are read in.

    Attributes
    ----------
    forecasts, obs
        The sources, ready to be asked for fields. Persistence is the last system, if it is added.
    fields
        The fields that every system and the observations have.
    forecast_fields
        The fields that every system of the job has, whether or not they were observed.
    target, covered
        The places that are scored, and a mask of those that every source reaches.
    dropped
        The number of cases that are lost before any is read, by the reason.
    is_rolling, newest_observation
        Whether the period ends at the newest observation, and so moves on; and when that is from.
    blocks
        A `BlockIndex` for each block.
    tiles
        The parts that the grid is cut into, or none if blocks hold whole fields.
    """

    def __init__(
        self,
        forecasts: Sequence[FieldSource],
        obs: FieldSource,
        preprocessing: Preprocessing,
        job: JobKeys,
    ) -> None:
        self.forecasts = list(forecasts)
        self.obs = obs
        self._job = job
        self.is_rolling = job.last is not None
        # The first and last second of a rolling period, once they are known.
        self._period = -np.inf, np.inf
        # Models are the systems with stored times and leads. Archives are systems of issued weather
        # warnings, which take their times and leads from the other sources.
        self._models = [source for source in forecasts if source.stored]
        self._archives = [source for source in forecasts if isinstance(source, IssuedWarnings)]
        check_clocks(self._models, obs)

        candidates, common, used_by_model = self._preprocess(preprocessing)
        outside_archives = common[:0]
        if self._archives:
            candidates, common, outside_archives = self._add_warnings(candidates, common)
            upscaling = preprocessing.upscaling
            if upscaling and upscaling.radius and not upscaling.is_for_obs_only:
                warn(
                    "Issued warnings are taken as they were drawn, and are not widened by the "
                    "radius."
                )
        self.forecast_fields = common

        self.target = _scored_places([source.places for source in self._leaders if source.places])
        reached = [source.set_target(self.target, job.interpolation) for source in self._leaders]
        if job.persistence:
            self.forecasts.append(PersistenceSource(obs, common))
            common = self.forecasts[-1].offered
        self.fields = common[np.isin(common.valid, obs.offered.valid)]

        check_periods_agree(self._models, obs, used_by_model, self.forecast_fields, self.fields)
        is_limited = bool(job.start or job.end)
        check_times_overlap(self._models, obs, self.forecast_fields, self.fields, is_limited)
        warn_if_dates_are_ambiguous(self._models, obs, has_warnings=bool(self._archives))
        self.covered = self._common_places(reached)
        for source in self.forecasts:
            if source not in self._models:
                source.set_target(self.target, job.interpolation)
        self.newest_observation = newest_listed(obs)
        if job.last is not None:
            self._keep_last(job.last)
            candidates, common, outside_archives = (
                self._within_dates(fields) for fields in (candidates, common, outside_archives)
            )
        for archive in self._archives:
            archive.count_notice_for(self.fields)

        self.dropped = self._count_dropped(candidates, common, len(outside_archives))
        self._leave_out_cut_off_areas()
        for source in self._leaders:
            source.read_only(self.covered)
        # The size of one field of every system together.
        self.field_bytes = self.target.size * sum(
            source.template.nbytes for source in self.forecasts
        )
        self.blocks = list(self._cut_into_blocks())
        self.tiles: list[GridTile] = []

    @property
    def leads(self) -> xr.Variable:
        """The leads that are scored, as a coordinate."""
        axis, keys = self.fields.lead_axis, np.unique(self.fields.lead)
        return xr.Variable("lead", keys) if axis is None else axis.coordinate(keys, "lead")

    @property
    def _leaders(self) -> list[FieldSource]:
        """The sources that decide the times and places: the models, and then the observations."""
        return [*self._models, self.obs]

    @property
    def _models_with_leads(self) -> list[FieldSource]:
        """A model without leads serves every lead of the others, so it adds no field of its own."""
        return [model for model in self._models if model.offered.lead_axis] or self._models

    def _preprocess(
        self, preprocessing: Preprocessing
    ) -> tuple[FieldIndex, FieldIndex, dict[str, FieldIndex]]:
        """Return the fields that any model has, those that all have, and those used, by model."""
        if not self._models:
            self.obs.preprocess(preprocessing)
            observed = self._in_date_range([observed_times(self.obs)])
            return observed, observed, {}
        for model in self._models:
            model.preprocess(preprocessing)
        candidates = self._in_date_range([model.offered for model in self._models_with_leads])
        in_each = [candidates.among(model.offered) for model in self._models]
        common = candidates[np.logical_and.reduce(in_each)]
        used = {model.source.title: _fields_used(model.offered, common) for model in self._models}
        # The observations come last, since they may be summed up to the forecasts' periods.
        self.obs.preprocess(replace(preprocessing, forecast=FieldIndex.joined(list(used.values()))))
        return candidates, common, used

    def _add_warnings(
        self, candidates: FieldIndex, common: FieldIndex
    ) -> tuple[FieldIndex, FieldIndex, FieldIndex]:
        """Update both indexes for the weather warnings, and find fields outside their archives."""
        common = with_observed_periods(common, self._archives, self.obs)
        if common.lead_axis is None:
            leads = warning_leads(self._archives, common)
            candidates, common = at_leads(candidates, leads), at_leads(common, leads)
        is_outside = np.zeros(len(common), bool)
        is_offered = np.ones(len(common), bool)
        for archive in self._archives:
            archive.offer(common, self.obs, bool(self._job.start), bool(self._job.end))
            is_outside |= common.among(archive.outside)
            is_offered &= common.among(archive.offered)
        return candidates, common[is_offered], common[is_outside]

    def _in_date_range(self, indexes: list[FieldIndex]) -> FieldIndex:
        """Each field of these indexes, once, if it lies between the job's start and end."""
        axis = shared_axis(index.lead_axis for index in indexes)
        fields = replace(FieldIndex.joined(indexes), lead_axis=axis).distinct()
        return self._within_dates(fields)

    def _dates(self, calendar: str) -> tuple[float, float]:
        """The first and last second that may be scored."""
        start, end = self._job.start, self._job.end
        first = read_limit(start, calendar, "start", False) if start else -np.inf
        last = read_limit(end, calendar, "end", True) if end else np.inf
        return max(first, self._period[0]), min(last, self._period[1])

    def _within_dates(self, fields: FieldIndex) -> FieldIndex:
        first, last = self._dates(fields.calendar)
        return fields[(fields.valid >= first) & (fields.valid <= last)]

    def _keep_last(self, length: int) -> None:
        """Keep only the fields of the period of this length that ends at the newest observation."""
        calendar, advice = self.fields.calendar, Advice("job", "last")
        if calendar == NO_CALENDAR:
            raise InputError(
                f"{advice} needs dates, and the times are plain numbers. Leave it out."
            )
        end = self._dates(calendar)[1]
        newest = newest_observed(self.obs, end, self.target.size, self._job.skip_bad)
        self.newest_observation = newest
        self._period = newest - length + 1, newest
        if not len(recent := self._within_dates(self.fields)):
            raise InputError(
                f"No forecast is valid in the {length / 86_400:g} days up to the newest "
                f"observation, at {show_time(newest, calendar)}. The cases run from "
                f"{self.fields.describe_times()}. Has a feed of forecasts stalled?"
            )
        self.fields, self.forecast_fields = recent, self._within_dates(self.forecast_fields)

    def _common_places(self, reached: Sequence[Array]) -> Array:
        for source, is_reached in zip(self._leaders, reached, strict=True):
            check_places_reached(source, self.target, is_reached)
        covered = np.logical_and.reduce(reached)
        if not covered.any():
            raise InputError("No place is common to the observations and all of the systems.")
        return np.asarray(covered)

    def _count_dropped(
        self, candidates: FieldIndex, common: FieldIndex, outside_archives: int
    ) -> dict[str, int]:
        lost_fields = Counter({NO_EARLIER_TOTAL: 0})
        lost_fields["missing from another system"] = (
            len(candidates) - len(common) - outside_archives
        )
        if self._archives:
            lost_fields["outside the archive of warnings"] = outside_archives
        models = self._models_with_leads
        for reason in dict.fromkeys(reason for model in models for reason in model.lost):
            lost = self._in_date_range(
                [model.lost[reason] for model in models if reason in model.lost]
            )
            lost_fields[reason] += int((~lost.among(candidates)).sum())
        unobserved = "no observations at that time"
        lost_fields[unobserved] = len(common) - len(self.fields)
        for reason, lost in self.obs.lost.items():
            count = int(np.isin(common.valid, lost.valid).sum())
            lost_fields[reason] += count
            lost_fields[unobserved] -= count
        dropped = {reason: count * self.target.size for reason, count in lost_fields.items()}
        dropped["place not matched"] = len(self.fields) * int((~self.covered).sum())
        return dropped

    def _leave_out_cut_off_areas(self) -> None:
        """Drop upscaled areas that cross a grid's edge, which would count as missing data."""
        is_cut_off = np.logical_or.reduce(
            [source.beyond_grid(self.target, self._job.interpolation) for source in self._leaders]
        )
        if count := int((is_cut_off & self.covered).sum()):
            self.covered = self.covered & ~is_cut_off
            self.dropped["area reaches beyond the grid"] = count * len(self.fields)

    @property
    def _times(self) -> pd.Series:
        """The time by which each field is put in a block: its run, or its valid time."""
        stored = self._leaders[0].stored
        return pd.Series(
            self.fields.run if stored and stored.index.is_by_run else self.fields.valid
        )

    def _cut_into_blocks(self) -> Iterator[BlockIndex]:
        """Yield the blocks. Their time bins are fixed dates, so new files leave old ones alone."""
        stored, times = self._leaders[0].stored, self._times
        lead_count = len(np.unique(self.fields.lead))
        fields_per_block = max(1, BLOCK_BYTES // self.field_bytes)
        has_long_files = stored and stored.fields_per_file / lead_count > _FEW_TIMES
        most_times = min(
            _MANY_TIMES if has_long_files else _FEW_TIMES, max(1, fields_per_block // lead_count)
        )
        times_per_block = 2 ** (most_times.bit_length() - 1)  # rounded down to a power of two
        steps = np.diff(np.unique(times))
        usual_step = int(np.median(steps)) if len(steps) else 1
        time_bins = times // (times_per_block * usual_step)
        for blocks in self._blocks_by_bin(time_bins, times_per_block, fields_per_block):
            yield from blocks

    def cut_in_space(self) -> None:
        """Cut the blocks again, by tiles, if the whole grid is too large for one chunk's times."""
        if len(self.target.dims) < 2:
            return
        found = [source.chunk_layout() for source in (*self.forecasts, self.obs)]
        layouts = [layout for layout in found if layout is not None]
        if len(layouts) < len(found):
            return
        time_bins = np.searchsorted(layouts[0].starts, self._times, "right")
        place_bytes = self.field_bytes // self.target.size
        series_bytes = int(np.bincount(time_bins).max()) * place_bytes
        shapes = [shape for layout in layouts for shape in layout.shapes]
        tiles = tiles_of(self.target, shapes, BLOCK_BYTES // 2 // series_bytes)
        if series_bytes * self.target.size <= BLOCK_BYTES or len(tiles) == 1:
            return
        fields_per_block = max(1, BLOCK_BYTES // (place_bytes * tiles[0].size))
        times_per_block = max(1, fields_per_block // len(np.unique(self.fields.lead)))
        # A tile's times come together, so that chunks too large for one block are soon done with.
        self.tiles = tiles
        self.blocks = [
            block._replace(tile=tile)
            for blocks in self._blocks_by_bin(time_bins, times_per_block, fields_per_block)
            for tile in tiles
            for block in blocks
        ]

    def _blocks_by_bin(
        self, time_bins: Array, times_per_block: int, fields_per_block: int
    ) -> Iterator[list[BlockIndex]]:
        """Yield the blocks of each bin of time. One with too many times or leads is cut again."""
        fields, times = self.fields, self._times
        rank_in_bin = times.groupby(time_bins).rank(method="dense").astype(int) - 1
        lead_bins = np.unique(fields.lead, return_inverse=True)[1] // fields_per_block
        groups = times.groupby([time_bins, rank_in_bin // times_per_block, lead_bins]).indices
        for _, keys in groupby(sorted(groups), itemgetter(0)):
            yield [_block_index(fields, groups[key], times.to_numpy()[groups[key]]) for key in keys]


def _block_index(fields: FieldIndex, field_rows: Array, times: Array) -> BlockIndex:
    row = np.unique(times, return_inverse=True)[1]
    leads, column = np.unique(fields.lead[field_rows], return_inverse=True)
    table = np.full((row.max() + 1, len(leads)), -1)
    table[row, column] = field_rows
    # An empty cell borrows a real time, so that the block's dates can still be decoded.
    return BlockIndex(leads, fields.valid[np.where(table < 0, field_rows[0], table)], table)


def _fields_used(offered: FieldIndex, common: FieldIndex) -> FieldIndex:
    """Those of a model's fields that the common ones draw on."""
    if not offered.lead_axis:
        common = replace(common, lead_axis=None)
    return offered[offered.among(common)]


def _scored_places(offered: Sequence[Places]) -> Places:
    """The first source's places, except that stations come before a grid."""
    stations = [places for places in offered if places.is_stations]
    located_lists = [places for places in stations if places.positions is not None]
    if stations and any(places.is_grid for places in offered):
        return (located_lists or stations)[0]
    first = offered[0]
    if first.is_stations and first.positions is None and located_lists:
        return with_positions_from(first, located_lists[0])  # a map needs positions from somewhere
    return first
