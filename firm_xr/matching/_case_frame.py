"""`CaseFrame`: the cases that a forecast defines, and the placing of other arrays on them.

A case is one forecast at one place, time and lead. Scoring starts a frame from the forecast, and
then places the observations, weights, thresholds and groups on it. Each becomes an `Operand`.
To place an array is to find which of its elements belongs to each case, by the labels that
`Pairing` matches. A core dim, such as members, is one that lies within a single case.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, MissingLabelsWarning, warn
from firm_xr.conventions import (
    LATITUDE,
    LONGITUDE,
    PLANES,
    TimeCoordinates,
    array_without_data,
    axis_of,
    read_labels,
    show_labels,
    valid_time,
)
from firm_xr.kernels import Array
from firm_xr.matching._grid_difference import grid_difference
from firm_xr.matching._operand import Operand, as_slice
from firm_xr.matching._pairing import Link, Pairing


class Gap(NamedTuple):
    """A mask of the cases that have a partner in the argument `name`, which lacks some."""

    name: str
    found: xr.Variable


class CaseFrame:
    """The dims and labels of the cases. It starts as the forecast's, and may gain dims."""

    def __init__(
        self,
        forecast: xr.DataArray,
        core: Hashable | None = None,
        *,
        warns_of_gaps: bool = True,
        suggests_remedy: bool = True,
    ) -> None:
        """`core` is the forecast's dim of members or levels, which is not a dim of the cases.

        A caller that reports missing labels in its own words turns `warns_of_gaps` off. One that
        has its own remedy for having no labels in common turns `suggests_remedy` off.
        """
        self._warns_of_gaps = warns_of_gaps
        self._suggests_remedy = suggests_remedy
        # An array that has the cases' dims and coordinates. Its values mean nothing.
        self.cases = _without_core(forecast, core)
        self.gaps: list[Gap] = []
        # The dims that other arrays have added to the forecast's, and the argument that added each.
        self.added: dict[Hashable, str] = {}
        # Whether the observations were paired by valid time.
        self.by_valid_time = False
        self._observed_times: xr.Variable | None = None

    @property
    def sizes(self) -> dict[Hashable, int]:
        return dict(self.cases.sizes)

    def place(
        self,
        array: xr.DataArray,
        name: str,
        *,
        core: Hashable | None = None,
        clean: Callable[[Array], Array] | None = None,
        observed: bool = False,
    ) -> Operand:
        """Pair an array with the cases. Labels that it lacks are recorded in `gaps`."""
        other = _without_core(array, core)
        follows_obs = self.by_valid_time and (observed or self._time_follows_obs(other, name))
        pairing = Pairing(self.cases, other, name, observed, follows_obs)
        if observed and pairing.by_valid_time:
            self.by_valid_time = True
            self._observed_times = other.coords.variables.get("time")
        links = pairing.links
        if extra := [dim for dim in other.dims if dim not in links]:
            self._extend(other, extra, links.values(), name, observed)
        for link in (*links.values(), *pairing.restrictions):
            self._note_gap(link, name)
        if observed:
            self._warn_of_another_grid(other, name)

        data = _data_with_core_last(array, core)
        cuts: list[int | slice] = []
        axes: list[Hashable | xr.Variable] = []
        for dim in other.dims:
            cut, axis = _as_axis(links[dim].positions) if dim in links else (slice(None), dim)
            cuts.append(cut)
            if axis is not None:
                axes.append(axis)
        if any(cut != slice(None) for cut in cuts):
            data = data[(*cuts, ...)]
        return Operand(*_merge_shared_axes(data, axes, self.sizes), core is not None, clean)

    def place_aligned(
        self,
        array: xr.DataArray,
        *,
        core: Hashable | None = None,
        clean: Callable[[Array], Array] | None = None,
    ) -> Operand:
        """The operand of an array that has the frame's labels already, as the forecast does."""
        dims = tuple(dim for dim in array.dims if dim != core)
        return Operand(_data_with_core_last(array, core), dims, core is not None, clean)

    def foreign_dims(self, array: xr.DataArray) -> list[Hashable]:
        """The dims of an array that have no counterpart in the cases."""
        pairing = Pairing(self.cases, array, "by", False, self.by_valid_time)
        return [dim for dim in array.dims if dim not in pairing.links]

    def result_coords(self, preserved: Iterable[Hashable]) -> xr.Dataset:
        """The coordinates that lie only along the dims that a result keeps."""
        reduced = set(self.cases.dims) - set(preserved)
        gone = [n for n, c in self.cases.coords.variables.items() if reduced & set(c.dims)]
        return self.cases.drop_vars(gone).coords.to_dataset()

    def dim_named(self, name: Hashable) -> Hashable | None:
        """The cases' dim with this name, or with another name for latitude or longitude."""
        if name in self.cases.dims:
            return name
        axis = axis_of(xr.DataArray(), name)
        if axis not in (LATITUDE, LONGITUDE):
            return None
        return next((d for d in self.cases.dims if axis_of(self.cases, d) is axis), None)

    def valid_dates(self) -> xr.DataArray | None:
        """The valid time of the cases, or None if it is unknown."""
        timing = TimeCoordinates.of(self.cases)
        if not timing.is_known:
            return None
        valid = valid_time(self.cases)
        return xr.DataArray(read_labels(valid), dims=valid.dims, name="valid_time")

    def _warn_of_another_grid(self, other: xr.DataArray, name: str) -> None:
        if difference := grid_difference(self.cases.coords.variables, other.coords.variables):
            warn(
                f"{name} is on a different grid. {difference} Only the points that both have are "
                "scored, as if their cells were the same. To compare like with like, use "
                "fx.regrid first."
            )

    def _time_follows_obs(self, other: xr.DataArray, name: str) -> bool:
        """Whether `time` in `other` is the valid time, as in obs, though in fcst it is the run."""
        timing = TimeCoordinates.of(other)
        if (
            TimeCoordinates.of(self.cases).run != "time"
            or timing.valid != "time"
            or timing.lead is not None
        ):
            return True
        other_times = other.coords.variables["time"]
        if other_times.ndim == 0 or "standard_name" in other_times.attrs:
            return True
        is_runs, is_observed = (
            times is not None and np.array_equal(other_times.values, times.values)
            for times in (self.cases.coords.variables["time"], self._observed_times)
        )
        if is_runs == is_observed:
            warn(
                f"'time' is the run time in fcst, and is taken to be the valid time in {name}. To "
                f"confirm that, set {name}['time'].attrs['standard_name'] = 'time'; if it is the "
                "run time, set it to 'forecast_reference_time'."
            )
        return is_observed or not is_runs

    def _extend(
        self,
        other: xr.DataArray,
        extra: list[Hashable],
        links: Iterable[Link],
        name: str,
        observed: bool,
    ) -> None:
        """Add to the cases the `extra` dims that only `other` has."""
        used = {dim for link in links for dim in link.positions.dims}
        unused = [dim for dim in self.cases.dims if dim not in used]
        if (observed and unused) or set(extra) & set(self.cases.dims):
            raise InputError(
                f"fcst has the dims {unused}, which {name} lacks, and {name} has {extra}, which "
                "fcst lacks, so every forecast would meet every observation. If they are the same "
                "axis, rename one; otherwise select from one of them first."
            )
        if not observed:
            self.added |= dict.fromkeys(extra, name)
        gained = other.isel({d: 0 for d in other.dims if d not in extra}).coords.to_dataset()
        gained = gained.drop_vars([key for key, c in gained.coords.items() if c.ndim == 0])
        existing = self.cases.coords.to_dataset()
        merged = existing.drop_vars(gained.coords, errors="ignore").merge(gained)
        sizes = self.sizes | {dim: other.sizes[dim] for dim in extra}
        self.cases = array_without_data(sizes, merged)

    def _note_gap(self, link: Link, name: str) -> None:
        """Record and warn of the cases that have no partner. If none has one, raise."""
        lacking = link.positions.values < 0
        if not lacking.any():
            return
        assert link.labels is not None
        labels = read_labels(link.labels)
        if lacking.all():
            message = (
                f"fcst and {name} have no labels in common along {link.along!r}: fcst has "
                f"{show_labels(labels)} and {name} has {link.offered}."
            )
            if self._suggests_remedy:
                message += (
                    " Check that they cover the same places and times, with labels of the same "
                    "type."
                )
                if any(axis_of(self.cases, link.along) in plane for plane in PLANES):
                    message += " If they are different grids, use fx.regrid."
            raise InputError(message)
        if self._warns_of_gaps:
            warn(
                f"{name} lacks {int(lacking.sum()):,} of the forecast's {lacking.size:,} labels "
                f"along {link.along!r} ({show_labels(labels[lacking])}). Those cases are left out.",
                MissingLabelsWarning,
            )
        self.gaps.append(Gap(name, xr.Variable(link.positions.dims, ~lacking)))


def outline(array: xr.DataArray, core: Hashable | None = None) -> xr.DataArray:
    """The dims and coordinates of an array, without its data or its core dim."""
    return array_without_data(
        {d: n for d, n in array.sizes.items() if d != core}, array.coords.to_dataset()
    )


def _without_core(array: xr.DataArray, core: Hashable | None) -> xr.DataArray:
    """An array with the same labels, less any core dim. Its values must not be read."""
    return outline(array, core) if core in array.dims else array


def _data_with_core_last(array: xr.DataArray, core: Hashable | None) -> Array:
    """The NumPy or dask data, with any core axis last."""
    variable = array.variable if core is None else array.variable.transpose(..., core)
    data = variable.data
    return data if type(data) is np.ndarray or hasattr(data, "dask") else variable.to_numpy()


def _as_axis(index: xr.Variable) -> tuple[int | slice, Hashable | xr.Variable | None]:
    """An index as an int or slice to apply first, and the `Operand` axis (None after an int)."""
    if index.ndim == 0:
        return int(index), None
    positions = index.values
    if (run := as_slice(positions)) is not None and positions.min(initial=0) >= 0:
        return run, index.dims[0]
    if (positions < 0).any():
        # A case without a partner borrows its neighbour's, which keeps reads local.
        flat = positions.ravel()
        source = np.where(flat >= 0, np.arange(flat.size), np.argmax(flat >= 0))
        positions = flat[np.maximum.accumulate(source)].reshape(positions.shape)
    return slice(None), xr.Variable(index.dims, positions)


def _merge_shared_axes(
    data: Array, axes: list[Hashable | xr.Variable], sizes: dict[Hashable, int]
) -> tuple[Array, tuple[Hashable | xr.Variable, ...]]:
    """Merge axes that follow the same dim of the cases, as month and hour both follow time."""
    spans = [set(axis.dims) if isinstance(axis, xr.Variable) else {axis} for axis in axes]
    tangled = [i for i, span in enumerate(spans) if sum(bool(span & s) for s in spans) > 1]
    if not tangled:
        return data, tuple(axes)
    index = xr.Variable((), 0)
    for i in tangled:
        axis = axes[i]
        positions = (
            axis if isinstance(axis, xr.Variable) else xr.Variable([axis], np.arange(sizes[axis]))
        )
        index = index * data.shape[i] + positions
    data = data.transpose(*tangled, *(i for i in range(data.ndim) if i not in tangled))
    rest = (axis for i, axis in enumerate(axes) if i not in tangled)
    return data.reshape(-1, *data.shape[len(tangled) :]), (index, *rest)
