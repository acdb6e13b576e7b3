"""The cases that a forecast defines, and the pairing of other arrays with them."""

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
    axis_of,
    blank,
    read_labels,
    show_labels,
    valid_time,
)
from firm_xr.kernels import Array
from firm_xr.matching._grid_difference import grid_difference
from firm_xr.matching._operand import Operand, as_slice
from firm_xr.matching._pairing import Link, Pairing


class Gap(NamedTuple):
    """Which cases have a partner in the argument `name`."""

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
        self.cases = _labelled_like(forecast, core)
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
        other = _labelled_like(array, core)
        follows_obs = self.by_valid_time and (observed or self._time_follows_obs(other, name))
        pairing = Pairing(self.cases, other, name, observed, follows_obs)
        if observed and pairing.by_valid_time:
            self.by_valid_time, self._observed_times = True, other.coords.variables.get("time")
        links = pairing.links
        if extra := [dim for dim in other.dims if dim not in links]:
            self._extend(other, extra, links.values(), name, observed)
        for link in (*links.values(), *pairing.restrictions):
            self._note_gap(link, name)
        if observed and (
            difference := grid_difference(self.cases.coords.variables, other.coords.variables)
        ):
            warn(
                f"{name} is on a different grid. {difference} Only the points that both have are "
                "scored, as if their cells were the same. To compare like with like, use "
                "fx.regrid first."
            )

        data = _bare(array, core)
        cuts: list[int | slice] = []
        axes: list[Hashable | xr.Variable] = []
        for dim in other.dims:
            cut, axis = _as_axis(links[dim].positions) if dim in links else (slice(None), dim)
            cuts.append(cut)
            axes += [] if axis is None else [axis]
        if any(cut != slice(None) for cut in cuts):
            data = data[(*cuts, ...)]
        return Operand(*_untangled(data, axes, self.sizes), core is not None, clean)

    def own(
        self,
        array: xr.DataArray,
        *,
        core: Hashable | None = None,
        clean: Callable[[Array], Array] | None = None,
    ) -> Operand:
        """An array whose labels are the frame's own."""
        dims = tuple(dim for dim in array.dims if dim != core)
        return Operand(_bare(array, core), dims, core is not None, clean)

    def foreign_dims(self, array: xr.DataArray) -> list[Hashable]:
        """The dims of an array that stand for nothing in the cases."""
        pairing = Pairing(self.cases, array, "by", False, self.by_valid_time)
        return [dim for dim in array.dims if dim not in pairing.links]

    def result_coords(self, preserved: Iterable[Hashable]) -> xr.Dataset:
        reduced = set(self.cases.dims) - set(preserved)
        gone = [n for n, c in self.cases.coords.variables.items() if reduced & set(c.dims)]
        return self.cases.drop_vars(gone).coords.to_dataset()

    def dim_named(self, name: Hashable) -> Hashable | None:
        """The dim of this name, or of another name for the same axis."""
        if name in self.cases.dims:
            return name
        axis = axis_of(xr.DataArray(), name)
        if axis not in (LATITUDE, LONGITUDE):
            return None
        return next((d for d in self.cases.dims if axis_of(self.cases, d) is axis), None)

    def valid_dates(self) -> xr.DataArray | None:
        timing = TimeCoordinates.of(self.cases)
        if not timing.is_known:
            return None
        valid = valid_time(self.cases)
        return xr.DataArray(read_labels(valid), dims=valid.dims, name="valid_time")

    def _time_follows_obs(self, other: xr.DataArray, name: str) -> bool:
        """Where the forecast's `time` is the run and the observations' is not, which is this?"""
        theirs = TimeCoordinates.of(other)
        if (
            TimeCoordinates.of(self.cases).run != "time"
            or theirs.valid != "time"
            or theirs.lead is not None
        ):
            return True
        own = other.coords.variables["time"]
        if own.ndim == 0 or "standard_name" in own.attrs:
            return True
        is_runs, is_observed = (
            times is not None and np.array_equal(own.values, times.values)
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
        own = self.cases.coords.to_dataset()
        merged = own.drop_vars(gained.coords, errors="ignore").merge(gained)
        sizes = self.sizes | {dim: other.sizes[dim] for dim in extra}
        self.cases = blank(sizes, merged)

    def _note_gap(self, link: Link, name: str) -> None:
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
    return blank({d: n for d, n in array.sizes.items() if d != core}, array.coords.to_dataset())


def _labelled_like(array: xr.DataArray, core: Hashable | None) -> xr.DataArray:
    """Only its labels are read, so an array without a core saves the cost of an outline."""
    return outline(array, core) if core in array.dims else array


def _bare(array: xr.DataArray, core: Hashable | None) -> Array:
    """The data, with any core axis last."""
    variable = array.variable if core is None else array.variable.transpose(..., core)
    data = variable.data
    return data if type(data) is np.ndarray or hasattr(data, "dask") else variable.to_numpy()


def _as_axis(index: xr.Variable) -> tuple[int | slice, Hashable | xr.Variable | None]:
    """What can be cut from an axis without copying, and how the rest follows the cases."""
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


def _untangled(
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
        own = axis if isinstance(axis, xr.Variable) else xr.Variable([axis], np.arange(sizes[axis]))
        index = index * data.shape[i] + own
    data = data.transpose(*tangled, *(i for i in range(data.ndim) if i not in tangled))
    rest = (axis for i, axis in enumerate(axes) if i not in tangled)
    return data.reshape(-1, *data.shape[len(tangled) :]), (index, *rest)
