"""What every kind of forecast provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, suggestion
from firm_xr.conventions import (
    SEARCHED,
    CodeSearch,
    StoragePrecision,
    ValueScale,
    conversion,
    units_of,
)
from firm_xr.kernels import Array, ValuesAndCuts, working_type
from firm_xr.matching import BlockParameters, as_slice
from firm_xr.service import Service

Clean = Callable[[Array], Array]


class ForecastArray(NamedTuple):
    """One array of a forecast, the dim that its kind uses up, and the check on its values."""

    array: xr.DataArray
    core: Hashable | None = None
    clean: Clean | None = None


@dataclass(frozen=True)
class ForecastContext:
    """What a forecast is read against: the service, its units, and the argument's name."""

    service: Service
    units: str | None
    name: str
    # A risk measure has no thresholds, so its service holds a placeholder.
    has_thresholds: bool = True
    is_observed: bool = False

    def scale(self, array: xr.DataArray | xr.Variable) -> ValueScale:
        """For an array of values of the quantity that is forecast."""
        whose = (
            "the service" if self.service.units or self.service._likelihood else "the thresholds"
        )
        return ValueScale(
            conversion(self.units, units_of(array), self.name, whose), StoragePrecision.of(array)
        )

    def searched(self, array: xr.DataArray, clean: Clean) -> Clean:
        """`clean`, followed by a search of the array's values for codes that mean missing."""
        if SEARCHED in array.encoding:
            return clean
        search = CodeSearch.of(array, self.name, self.is_observed, "make them NaN")
        return partial(_clean_and_search, clean, search, StoragePrecision.of(array).absolute)


def _clean_and_search(clean: Clean, search: CodeSearch, error: float, values: Array) -> Array:
    search.in_sample(values := clean(values), error)
    return values


class Exposure(NamedTuple):
    """The expected size of a miss if not warned, and of a false alarm if warned.

    Without discounting these are the probabilities of an event and of none. `slack` is how far
    rounding may have moved them.
    """

    miss: Array
    false_alarm: Array
    slack: Array | float = 0.0


class ForecastReader(ABC):
    """The block-by-block half of a forecast. It holds no data, so it is cheap to send."""

    @abstractmethod
    def grade(self, blocks: Sequence[Array], terms: BlockParameters) -> ValuesAndCuts:
        """Values and cuts that say at which thresholds each case is warned."""

    @abstractmethod
    def exposure(self, blocks: Sequence[Array], terms: BlockParameters) -> Exposure:
        """What the forecast expects to lose at each threshold, before costs."""

    def risk_measure(self, blocks: Sequence[Array], alpha: Array, distance: float) -> Array:
        """The least threshold at which a case is not warned, in the forecast's own units."""
        raise InputError("Categories have no risk measure.")

    def first_warned(
        self,
        blocks: Sequence[Array],
        terms: BlockParameters,
        levels: Array,
        ties_warn: bool = False,
    ) -> Array:
        """At each threshold, how many of the ascending `levels` would not warn; NaN if missing."""
        miss, false_alarm, slack = self.exposure(blocks, terms)
        with np.errstate(invalid="ignore", divide="ignore"):
            critical = (false_alarm + (-slack if ties_warn else slack)) / (miss + false_alarm)
        # An infinite false alarm, or nothing at stake, gives NaN here, which never warns.
        first = np.searchsorted(levels, critical, "left" if ties_warn else "right")
        return np.where(np.isnan(miss + false_alarm), np.float32("nan"), first.astype(np.float32))

    def scratch(self, thresholds: int) -> int:
        """Roughly how many bytes of temporaries a case needs."""
        return 0


class Forecast(ABC):
    """A forecast whose kind is stated."""

    _array: xr.DataArray
    _core: Hashable | None = None
    _probabilistic = True

    @abstractmethod
    def _bind(self, setting: ForecastContext) -> tuple[list[ForecastArray], ForecastReader]:
        """Check what can be checked without computing, and split into data and reader."""

    @property
    def _units(self) -> str | None:
        """The units of the quantity that is forecast."""
        return units_of(self._array)

    def __repr__(self) -> str:
        sizes = ", ".join(f"{dim}: {size}" for dim, size in self._array.sizes.items())
        along = "" if self._core is None else f" along {self._core!r}"
        return f"<firm_xr.{type(self).__name__} ({sizes}){along}>"


def graded_categories(categories: Array, count: int) -> ValuesAndCuts:
    """Category numbers, which are beyond threshold k when they exceed k + ½."""
    cuts = np.arange(count, dtype=working_type(categories.dtype)) + 0.5
    return ValuesAndCuts(categories, cuts.reshape(count, *(1,) * categories.ndim), 1)


def find_dim(
    array: xr.DataArray, dim: Hashable | None, found: Sequence[Hashable], kind: str
) -> Hashable:
    """The dim that the user named, or else the only one that was recognised."""
    if dim is not None and dim not in (*array.dims, *array.coords):
        raise InputError(
            f"{kind}: there is no dim {dim!r} among {array.dims}.{suggestion(dim, array.dims)}"
        )
    if dim is None and len(found) != 1:
        raise InputError(
            f"{kind}: cannot tell which of the dims {array.dims} it lies along. "
            f"Name it, as in fx.{kind}(fcst, dim=...)."
        )
    return found[0] if dim is None else dim


def along_coordinate(array: xr.DataArray, name: Hashable, kind: str) -> xr.DataArray:
    """The array with the numeric coordinate `name` as a dim, in ascending order."""
    if name not in array.coords or array[name].dtype.kind not in "iuf" or array[name].ndim > 1:
        raise InputError(
            f"{kind}: {name!r} needs a numeric coordinate that says what each entry is for."
        )
    encoding = array.encoding
    if array[name].ndim == 0:
        array = array.expand_dims([name])
    elif name not in array.dims:
        array = array.swap_dims({array[name].dims[0]: name})
    labels = array[name].values
    if not labels.size or not np.isfinite(labels).all() or len(set(labels)) < len(labels):
        raise InputError(
            f"{kind}: {name!r} must hold distinct finite numbers, but has {labels.tolist()}."
        )
    order = np.argsort(labels)
    array = array.isel({name: as_slice(order) or order})
    array.encoding = encoding
    return array


def expected_by_certainty(graded: ValuesAndCuts) -> Exposure:
    """The exposure of a forecast that claims to know the category."""
    rungs = np.arange(len(graded.cuts)).reshape(-1, *(1,) * graded.values.ndim)
    event = np.clip(graded.categories().astype(np.float64) - rungs, 0, 1)
    return Exposure(event, 1 - event)
