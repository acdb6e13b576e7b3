"""Reports of events as a job's observations: the greatest report at each place, in each window.

Reports have no grid or valid times. They are put on the places and into the windows of the
forecasts, unless the job gives others. A field is the values at all places for one window. No
report means no event, but only within the span and the area that were watched.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, warn
from firm_xr._wording import plural
from firm_xr.conventions import (
    FieldIndex,
    Places,
    grid_of,
    read_limit,
    show_periods,
)
from firm_xr.kernels import Array
from firm_xr.options import SECTIONS, Advice
from firm_xr.readers import FLAGGED, NO_LEVEL, NOT_SELECTED
from firm_xr.service import Service
from firm_xr.sources._field_source import InputFile, StoredFields
from firm_xr.sources._pipeline import SourcePipeline, TransformChain
from firm_xr.sources._report_log import ReportLog
from firm_xr.sources._requests import TransformStep
from firm_xr.transforms import (
    AreaStatistic,
    DistrictOutlines,
    FieldSchema,
    GreatestReport,
    Preprocessing,
    Reach,
    Upscaling,
)

_NO_FIELDS = FieldIndex(*np.zeros((5, 0), np.int64))
_KEYS_FOR_FIELDS = ("dim", "run", "lead", "station", "stamp", "trace", "engine", "accumulate")
_USED, _OTHER_TIMES = "used", "outside the scored times"
# A map can show no more than this many reports.
_MOST_KEPT = 5000


class ReportPlaces(NamedTuple):
    """The places that reports are put on, and how."""

    places: Places
    # The radius, or None for the cell or district that holds each report.
    km: float | None
    # Given places, returns a flat mask of those that were watched.
    watched: Callable[[Places], Array]
    # If the places are districts that are polygons, their outlines.
    outlines: DistrictOutlines | None = None
    # If the places are to be gathered into districts, their labels or masks.
    districts: xr.DataArray | None = None


@dataclass(frozen=True)
class _ReportLoader:
    """A `Loader` that makes from reports the fields that files would hold."""

    log: ReportLog
    reach: Reach
    schema: FieldSchema
    example = "The field of reports"

    def load(self, wanted: FieldIndex, points: Array | None) -> TransformStep:
        index = self.schema.index
        windows = index[np.searchsorted(index.valid, wanted.valid)]
        reports = tuple(map(self.log.reports.at, _rows_within(windows, self.log)))
        return TransformStep(GreatestReport(self.reach, reports, self.schema.template), wanted, ())


def _rows_within(windows: FieldIndex, log: ReportLog) -> list[slice]:
    """The reports in each window (t − period, t]."""
    ends = windows.valid - windows.period, windows.valid
    return list(map(slice, *(np.searchsorted(log.time, end, "right") for end in ends)))


class ReportedEvents(SourcePipeline):
    """Reports as a source of observed values. They are upscaled and sampled as files would be.

    `start` and `end` are the first and last valid times that were watched, where they are stated.
    """

    def __init__(
        self, log: ReportLog, where: ReportPlaces, start: str | None, end: str | None
    ) -> None:
        self.source = replace(log.source, kind="value")  # as the fields that are made of them are
        self.log, self._where = log, where
        self._start = read_limit(start, "standard", "start", False) if start else None
        self._end = read_limit(end, "standard", "end", True) if end else None
        is_measured = self.source.variable and not self.source.levels
        fit_float32 = all(float(np.float32(level)) == level for _, level in self.source.levels)
        zero = np.float32(0) if fit_float32 and not is_measured else np.float64(0)
        attrs = {"units": log.units} if log.units else {}
        self.template = xr.DataArray(zero, name="events", attrs=attrs)
        self.stored = StoredFields(_NO_FIELDS, self.template, (where.places,), "the reports")
        self._unused = dict.fromkeys((*_KEYS_FOR_FIELDS, "tolerance"), "they are storm reports")
        self._unused |= dict.fromkeys(("lead_units", "stations"), "it is for forecasts")
        if not is_measured:
            self._unused["units"] = "the storm reports have no measured value"

    def preprocess(self, preprocessing: Preprocessing) -> None:
        where, places = self._where, self._where.places
        self.offered, outside = self._watched_windows(self._windows(preprocessing))
        self.lost = {"outside the span of the reports": outside}
        upscaling, districts = preprocessing.upscaling, where.districts
        if districts is not None:
            greatest = AreaStatistic("max", min_coverage=0)
            upscaling = Upscaling(greatest, districts=lambda _: districts)
        elif where.outlines is not None:
            upscaling = None
        elif preprocessing.regridding and places.is_grid:
            # Putting the reports straight on the new grid blurs them less than regridding would.
            if places.digest != preprocessing.regridding.target.digest:
                self._unused["places"] = (
                    "the storm reports are put on the grid that is regridded to"
                )
            places = preprocessing.regridding.target
        if places.is_grid:
            grid = grid_of(places.coords, "places")
            if len(grid.dims) < len(places.dims):
                places = grid  # the sampler repeats it along any other dims
        self._reach = Reach(places, where.km, where.outlines, where.watched(places))
        self.stored = replace(self.stored, index=self.offered, grids=(places,))
        self._preprocessing = Preprocessing(upscaling=upscaling)
        schema = FieldSchema(self.source, self.offered, places, self.template, {}, self._words())
        loader = _ReportLoader(self.log, self._reach, schema)
        self._chains = [TransformChain(loader, self._preprocessing)]
        made = self._chains[0].schema
        self.places, self.history = made.places, made.history

    def _words(self) -> tuple[str, ...]:
        where, is_watched = self._where, self._reach.is_watched
        holder = "in each cell" if where.outlines is None else "in each district"
        reach = holder if where.km is None else f"within {where.km:g} km"
        words = f"the greatest storm report {reach} over {show_periods(self.offered.period)}, or 0"
        if not is_watched.all():
            words += f", at the {is_watched.sum():,} of {is_watched.size:,} places that are watched"
        return (words,)

    def _windows(self, preprocessing: Preprocessing) -> FieldIndex:
        """The forecasts' valid times, or else regular ones, each with its period."""
        window, period, forecast = preprocessing.window, self.source.period, preprocessing.forecast
        if window is not None:
            if window.statistic in ("min", "mean"):
                warn(
                    "Storm reports give the greatest value in a window, not the "
                    f"{window.statistic}."
                )
            if period != window.length:
                self._unused["period"] = "the job's window sets the period"
            period = window.length
        if forecast is not None:
            times = forecast.by_valid_time()
            # A window has already given the forecasts its length, which may vary.
            lengths = period if period and window is None else times.period
            windows = _NO_FIELDS.at(times.valid, 0).with_period(lengths)
            if windows.period.all():
                return windows
        if not period:
            advice = self.source.advise("period")
            raise InputError(
                "Storm reports are gathered over a period that ends at each valid time, and none "
                f"is stated. Give it with {advice}, such as 1h or 24h.",
                advice=[advice],
            )
        known = [t for t in (self._start, self._end, *(self.log.span or ())) if t is not None]
        first, last = min(known, default=0), max(known, default=0) + period
        if window is not None:
            ends = window.ends_between(first, last)
        else:  # they run back to back, from the hour of the job's start or from midnight
            origin = 0 if self._start is None else self._start - self._start % 3600
            ends = np.arange(first + (origin - first) % period, last + 1, period)
        lengths = period if window is None else window.lengths_at(ends)
        low, high = self._limits(lengths)
        return _NO_FIELDS.at(ends, 0).with_period(lengths)[(ends >= low) & (ends <= high)]

    def _limits(self, period: Any) -> tuple[Any, Any]:
        """The first and last valid times that were watched."""
        if self.log.span is None and (self._start is None or self._end is None):
            raise self._span_error("There are no storm reports")
        first, last = self.log.span or (0, 0)
        return (
            first if self._start is None else self._start,
            last + period - 1 if self._end is None else self._end,
        )

    def _watched_windows(self, windows: FieldIndex) -> tuple[FieldIndex, FieldIndex]:
        """Those within the watched span, and the others."""
        low, high = self._limits(windows.period)
        is_inside = (windows.valid >= low) & (windows.valid <= high)
        span = f"The storm reports run from {self.log.describe_span()}"
        if self._start is None or self._end is None:
            if not is_inside.any():
                raise self._span_error(f"{span}, and no valid time lies within that")
            error = self._span_error(
                f"{span}, which is taken as the span that was watched. Any gap in it looks like "
                "no event"
            )
            warn(str(error), advice=self._span_advice())
        elif not is_inside.any():
            advice = Advice("window", "ends")
            raise InputError(
                f"No valid time lies between the start and the end. Check them, and {advice}."
            )
        return windows[is_inside], windows[~is_inside]

    def _span_advice(self) -> list[Advice]:
        limits = {"start": self._start, "end": self._end}
        return [Advice("job", key) for key, limit in limits.items() if limit is None]

    def _span_error(self, problem: str) -> InputError:
        advice = self._span_advice()
        options = " and ".join(map(str, advice))
        return InputError(f"{problem}. State the watched span with {options}.", advice=advice)

    def count_reports(self, scored: FieldIndex) -> None:
        """Account for every report in `counts`, once the fields that are `scored` are known."""
        log = self.log
        is_in_time = np.zeros(len(log.time), bool)
        for rows in _rows_within(self.offered[np.isin(self.offered.valid, scored.valid)], log):
            is_in_time[rows] = True
        self._is_used = is_in_time & self._reach.reached(log.reports)
        used, in_time = int(self._is_used.sum()), int(is_in_time.sum())
        area = "off the places" if self._reach.is_watched.all() else "outside the watched area"
        self.counts = {_USED: used, _OTHER_TIMES: len(log.time) - in_time, area: in_time - used}
        self.counts |= log.left_out
        words = {reason: f"{n:,} {reason}" for reason, n in self.counts.items() if n}
        total = sum(self.counts.values())
        first, *rest = self.history
        self.history = (
            f"{first} ({total:,} reports: {', '.join(words.values()) or 'none'})",
            *rest,
        )
        # The user asked for some of these, and the labels without a level have their own warning.
        if lost := [words[k] for k in words if k not in (_USED, NOT_SELECTED, FLAGGED, NO_LEVEL)]:
            doubt = "" if used else " None is used. Check their zone, and the signs of longitudes."
            warn(f"Of the {total:,} storm reports, some are left out: {', '.join(lost)}.{doubt}")

    def used_reports(self, window: FieldIndex | None = None) -> dict[str, Array]:
        """The scored reports that are not 0, at one valid time or at all. Many are thinned."""
        log = self.log
        is_event = log.reports.value != 0
        rows = np.flatnonzero(self._is_used & is_event)
        if window is not None:
            (within,) = _rows_within(self.offered[self.offered.valid == window.valid[0]], log)
            rows = rows[(rows >= within.start) & (rows < within.stop)]
        rows = rows[:: len(rows) // (_MOST_KEPT + 1) + 1]
        return {"time": log.time[rows].astype("M8[s]"), **log.reports.at(rows)._asdict()}

    def chunk_layout(self) -> None:
        return None

    def kind(self, service: Service) -> str:
        return "value"

    def reading(self, service: Service) -> str:
        count = len(self.log.files)
        return f"{count:,} {plural(count, 'file')} of storm reports: {self.log.reading}."

    def unused_options(self) -> dict[str, str]:
        given = SECTIONS["obs"].keys() & self.source.given_keys
        return {key: reason for key, reason in self._unused.items() if key in given}

    def input_files(self) -> list[InputFile]:
        variable = self.source.variable or ""
        return [InputFile(path, variable, stamp) for path, stamp in self.log.files.items()]

    def underlying_points(self) -> tuple[Places, Any] | None:
        if self._where.outlines is None:
            return super().underlying_points()
        from scipy.sparse import csr_array

        # An issued warning covers a district if it holds any of these points.
        north, east, district = self._where.outlines.interior
        coords = xr.Dataset(coords={"latitude": ("point", north), "longitude": ("point", east)})
        marks = np.ones(len(north), bool), (np.arange(len(north)), district)
        shape = len(north), self.places.size
        return Places.of({"point": len(north)}, coords, None), csr_array(marks, shape)
