"""`Pairing`: decide, for each dim of an array, which of its positions belongs to each case.

A case is one forecast at one place, time and lead. Dims pair by valid time, by station, by label or
else in order. `CaseFrame.place` turns the result into an `Operand`.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions import (
    LONGITUDE,
    POSITION_DIMS,
    VALID_TIME,
    TimeCoordinates,
    as_duration,
    axis_of,
    coordinates_on,
    could_list_stations,
    holds_stations,
    is_time,
    read_labels,
    show_labels,
    time_part,
    valid_time,
)
from firm_xr.kernels import Array
from firm_xr.matching._find_labels import find_labels, labels_agree
from firm_xr.matching._station_pairing import StationList, pair_stations

# A parameter along one of these dims follows that part of the valid time.
_CALENDAR_PARTS = ("season", "month", "dayofyear", "hour", "year")


class Link(NamedTuple):
    """How one axis of an array follows the cases."""

    # Each case's position on the axis, or -1 if it has no partner.
    positions: xr.Variable
    # For messages: the name of the matched coordinate, the cases' labels, and the array's first few
    # labels ("" if every case has a partner). An axis that was paired in order sets none of them.
    along: Hashable = None
    labels: xr.Variable | None = None
    offered: str = ""


class Pairing:
    """The links between the dims of an array, `other`, and the cases. Making it does the work."""

    def __init__(
        self,
        cases: xr.DataArray,
        other: xr.DataArray,
        name: str,
        observed: bool,
        cases_by_valid_time: bool,
    ) -> None:
        """`name` is what messages call `other`, and `observed` is whether it is the observations.

        `cases_by_valid_time` is whether the observations were paired by valid time.
        """
        self._cases = cases
        self._other = other
        self._name = name
        self._observed = observed
        self._case_timing = TimeCoordinates.of(cases)
        self._other_timing = TimeCoordinates.of(other)
        # Keyed by the dims of `other`. A dim with no counterpart in the cases has no link.
        self.links: dict[Hashable, Link] = {}
        # Which cases are covered by its scalar labels, such as the id of its one station.
        self.restrictions: list[Link] = []
        self.by_valid_time = self._needs_valid_time(cases_by_valid_time)
        if self.by_valid_time:
            self._link_valid_time()
        for dim in other.dims:
            if dim not in self.links and (link := self._link(dim)) is not None:
                self.links[dim] = link
        self._restrict_to_scalar_labels()
        self._check_positions()

    def _needs_valid_time(self, cases_by_valid_time: bool) -> bool:
        """Whether to pair times by valid time, and not by the labels of runs and leads."""
        case_timing, other_timing = self._case_timing, self._other_timing
        if not case_timing.is_known or not other_timing.is_known:
            return False
        if (
            case_timing.run is not None
            and other_timing.run is not None
            and self._shares_run_and_lead()
        ):
            return False
        # Where the observations' `time` is a run time, so is that of a weight made from them.
        made_from_runs = case_timing.run == other_timing.valid and not cases_by_valid_time
        if not self._observed and made_from_runs:
            return False
        if self._observed:
            return True
        return other_timing.valid is not None and self._other[other_timing.valid].ndim > 0

    def _shares_run_and_lead(self) -> bool:
        """Whether both have one layout of runs and leads, so that labels can pair them."""
        cases, other = self._cases, self._other
        case_timing, other_timing = self._case_timing, self._other_timing
        if case_timing.lead is None or other_timing.lead is None:
            return False
        if case_timing.lead in cases.dims and other_timing.lead in other.dims:
            return (case_timing.run in cases.dims) == (other_timing.run in other.dims)
        leads = cases.coords.variables[case_timing.lead], other.coords.variables[other_timing.lead]
        scalars = leads[0].ndim == leads[1].ndim == 0
        by_run = case_timing.run in cases.dims and other_timing.run in other.dims
        return scalars and by_run and labels_agree(*leads, self._name, cyclic=False)

    def _link_valid_time(self) -> None:
        case_timing, other_timing = self._case_timing, self._other_timing
        name = self._name
        wanted, offered = valid_time(self._cases), valid_time(self._other, name)
        # A lead without units cannot be added to a run, so the time must then be the valid time.
        is_timed = (
            case_timing.lead in self._cases.dims
            and as_duration(case_timing.coords[case_timing.lead]) is not None
        )
        if self._observed and other_timing.lead is None and is_timed:
            case_timing.warn_if_guessed("fcst")
        along = case_timing.valid or "valid_time"
        if offered.ndim == 1:
            self.links[offered.dims[0]] = self._by_label(along, wanted, offered)
        elif offered.ndim == 0:
            self.restrictions.append(self._by_label(along, wanted, offered.set_dims("label")))
        elif set(offered.dims) != set(wanted.dims):
            raise InputError(
                f"The valid time of {name} runs over {offered.dims} and that of fcst over "
                f"{wanted.dims}. Lay {name} out along one dim of valid time."
            )

    def _link(self, dim: Hashable) -> Link | None:
        """The link from one dim of the array to the cases, or None if it has no counterpart."""
        cases, other = self._cases, self._other
        case_coords, other_coords = cases.coords.variables, other.coords.variables
        case_dim = self._counterpart(dim)
        if case_dim is None:
            case_dim = self._spare_station_dim(dim)
        if case_dim is None:
            return self._by_calendar_part(dim)
        if case_dim not in cases.dims:  # it is a coordinate of the cases, such as a region
            if dim not in other_coords:
                return None
            return self._by_label(case_dim, case_coords[case_dim], other_coords[dim])
        if link := self._by_station(case_dim, dim):
            return link
        if case_dim in case_coords and dim in other_coords:
            return self._by_label(case_dim, case_coords[case_dim], other_coords[dim])
        if cases.sizes[case_dim] != other.sizes[dim]:
            raise InputError(
                f"{dim!r} has length {cases.sizes[case_dim]} in fcst and {other.sizes[dim]} in "
                f"{self._name}, and no labels to pair them by. Give both a {dim!r} coordinate."
            )
        return Link(xr.Variable(case_dim, np.arange(cases.sizes[case_dim])))

    def _by_calendar_part(self, dim: Hashable) -> Link | None:
        """Tie a dim such as `month` to that part of each case's valid time."""
        if (
            dim not in _CALENDAR_PARTS
            or dim not in self._other.coords
            or not self._case_timing.is_known
        ):
            return None
        valid = valid_time(self._cases)
        if not is_time(valid):
            return None
        part = time_part(xr.DataArray(valid.to_base_variable()), str(dim)).variable
        return self._by_label(dim, part, self._other.coords.variables[dim])

    def _by_station(self, case_dim: Hashable, dim: Hashable) -> Link | None:
        """Tie two dims by the ids or positions along them, if those say more than their labels."""
        wanted = StationList.along(self._cases.coords.variables, case_dim)
        offered = StationList.along(self._other.coords.variables, dim)
        if wanted.ids == (case_dim,) and offered.ids == (dim,):
            return None
        if not (wanted.ids and offered.ids) and not could_list_stations(self._cases, case_dim):
            return None
        # Dims of different names are not known to line up.
        pairing = pair_stations(wanted, offered, self._name, prefers_order=case_dim == dim)
        if pairing is None:
            return None
        labels = pairing.wanted_labels
        if labels.dims != (case_dim,):
            labels = xr.Variable(case_dim, labels.values)
        return _link_of(pairing.positions, pairing.name, labels, pairing.offered_labels)

    def _spare_station_dim(self, dim: Hashable) -> Hashable | None:
        """For observed stations along `dim`, a dim of the forecast that pairs only by position.

        Other arrays may add a dim to the cases, so theirs must have the forecast's name for it.
        """
        offered = StationList.along(self._other.coords.variables, dim)
        if not self._observed or not _has_positions(self._other, offered):
            return None
        for case_dim in self._cases.dims:
            wanted = StationList.along(self._cases.coords.variables, case_dim)
            is_spare = case_dim not in self._other.dims
            if (
                is_spare
                and _has_positions(self._cases, wanted)
                and not (wanted.ids and offered.ids)
            ):
                return case_dim
        return None

    def _counterpart(self, dim: Hashable) -> Hashable | None:
        """The dim or coordinate of the cases that means the same as a dim of `other`."""
        cases = self._cases
        case_timing, other_timing = self._case_timing, self._other_timing
        if dim == other_timing.run and case_timing.run is not None:
            return case_timing.run
        if dim == other_timing.run == case_timing.valid and dim in cases.coords:
            raise InputError(
                f"{dim!r} is the valid time in fcst but a run time in {self._name}, which has no "
                "lead to add to it. Correct its standard_name attribute, or give it a lead."
            )
        if dim == case_timing.run == other_timing.valid and self._observed:
            raise InputError(
                f"{dim!r} is the run time in fcst, which has no lead to add to it, so it cannot be "
                f"paired with {self._name}. Give fcst a 'lead_time' or 'valid_time' coordinate."
            )
        if dim in cases.dims or dim in cases.coords:
            return dim
        axis = axis_of(self._other, dim)
        if axis is None and holds_stations(self._other.coords.variables, dim):
            spare = (d for d in cases.dims if d not in self._other.dims)
            return next((d for d in spare if holds_stations(cases.coords.variables, d)), None)
        if axis is None or axis is VALID_TIME:
            return None
        same = [d for d in cases.dims if axis_of(cases, d) is axis]
        return next(iter(same or coordinates_on(cases.coords.variables, axis)), None)

    def _by_label(self, along: Hashable, wanted: xr.Variable, offered: xr.Variable) -> Link:
        cyclic = axis_of(self._cases, along) is LONGITUDE
        return _link_of(
            find_labels(wanted, offered, self._name, cyclic=cyclic), along, wanted, offered
        )

    def _restrict_to_scalar_labels(self) -> None:
        """Limit observations with a scalar label, such as a station, to the cases that have it."""
        if not self._observed:
            return
        timed = {self._other_timing.run, self._other_timing.lead, self._other_timing.valid}
        for name, label in self._other.coords.variables.items():
            if label.ndim == 0 and not (self.by_valid_time and name in timed):
                counterpart = self._counterpart(name)
                if counterpart in self._cases.dims and counterpart in self._cases.coords:
                    wanted = self._cases.coords.variables[counterpart]
                    self.restrictions.append(
                        self._by_label(counterpart, wanted, label.set_dims("label"))
                    )

    def _check_positions(self) -> None:
        """Refuse dims that were paired in order, if their other coordinates disagree."""
        unlabelled = {
            dim: link.positions.dims[0]
            for dim, link in self.links.items()
            if link.labels is None or link.along in POSITION_DIMS
        }
        for name, offered in self._other.coords.variables.items():
            if not offered.dims or not set(offered.dims) <= unlabelled.keys():
                continue
            counterpart = self._counterpart(name)
            if counterpart not in self._cases.coords:
                continue
            wanted = self._cases.coords.variables[counterpart]
            dims = [unlabelled[d] for d in offered.dims]
            axis = axis_of(self._cases, counterpart)
            if set(wanted.dims) != set(dims) or (axis is None and wanted.dtype.kind == "f"):
                continue
            wanted = wanted.transpose(*dims)
            same = wanted.shape == offered.shape
            if not same or not labels_agree(wanted, offered, self._name, cyclic=axis is LONGITUDE):
                raise InputError(
                    f"fcst and {self._name} have no labels along {dims}, and their {name!r} "
                    "coordinates differ, so they cannot be paired by position. Index both by a "
                    f"station id or put them on one grid; if they do line up, drop {name!r}."
                )


def _has_positions(array: xr.DataArray, stations: StationList) -> bool:
    return could_list_stations(array, stations.dim) and stations.latitude_longitude is not None


def _link_of(index: Array, along: Hashable, wanted: xr.Variable, offered: xr.Variable) -> Link:
    shown = show_labels(read_labels(offered)) if (index < 0).any() else ""
    return Link(xr.Variable(wanted.dims, index), along, wanted, shown)
