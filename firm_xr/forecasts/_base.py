"""The two base classes of every kind of forecast, and the helpers that the kinds share.

A `Forecast` wraps labelled data. Bound to a service, it splits into arrays and a `ForecastReader`.
`scoring` matches those arrays to the observations, cuts them into blocks (NumPy pieces of the
cases), and asks the reader at which thresholds each case is warned.
"""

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
    SEARCHED_KEY,
    CodeSearch,
    StoragePrecision,
    ValueScale,
    conversion,
    units_of,
)
from firm_xr.kernels import Array, ValuesAndCuts, working_type
from firm_xr.matching import BlockParameters, as_slice
from firm_xr.service import Service

# Checks a block of stored values, and returns it in the form that the reader takes.
Clean = Callable[[Array], Array]


class ForecastArray(NamedTuple):
    """One array of a forecast, with the way to read its blocks.

    `core` is the dim within a single forecast, such as the member dim. It is the last axis of
    each block. `clean` is applied to each block before the reader sees it.
    """

    array: xr.DataArray
    core: Hashable | None = None
    clean: Clean | None = None


@dataclass(frozen=True)
class ForecastContext:
    """The setting in which a forecast is read: the service, and the units of its thresholds.

    `name` is what messages call the forecast, such as "fcst".
    """

    service: Service
    units: str | None
    name: str
    # A risk measure has no thresholds, so its service holds a placeholder.
    has_thresholds: bool = True
    is_observed: bool = False

    def scale(self, array: xr.DataArray | xr.Variable) -> ValueScale:
        """Return how an array's values relate to the thresholds, in units and in precision."""
        units_owner = (
            "the service" if self.service.units or self.service._likelihood else "the thresholds"
        )
        return ValueScale(
            conversion(self.units, units_of(array), self.name, units_owner),
            StoragePrecision.of(array),
        )

    def with_code_search(self, array: xr.DataArray, clean: Clean) -> Clean:
        """Return `clean`, followed by a search for codes that mean missing, such as -999."""
        if SEARCHED_KEY in array.encoding:
            return clean
        search = CodeSearch.of(array, self.name, self.is_observed)
        return partial(_clean_and_search, clean, search, StoragePrecision.of(array).absolute)


def _clean_and_search(clean: Clean, search: CodeSearch, error: float, values: Array) -> Array:
    values = clean(values)
    search.in_sample(values, error)
    return values


class ExpectedErrors(NamedTuple):
    """The errors that a forecast expects at each threshold, before costs.

    `miss` is the expected size of a miss if the case is not warned, and `false_alarm` that of a
    false alarm if it is. Without discounting they are the probabilities of an event and of none.
    `slack` is how far rounding may have moved them.
    """

    miss: Array
    false_alarm: Array
    slack: Array | float = 0.0


class ForecastReader(ABC):
    """The part of a forecast that interprets blocks of its values.

    It holds no data, so it is cheap to send to a worker. Its methods take `blocks`, one for each
    `ForecastArray`, and the service's `parameters` for the same cases.
    """

    @abstractmethod
    def grade(self, blocks: Sequence[Array], parameters: BlockParameters) -> ValuesAndCuts:
        """Return values and cuts that say at which thresholds each case is warned."""

    @abstractmethod
    def expected_errors(
        self, blocks: Sequence[Array], parameters: BlockParameters
    ) -> ExpectedErrors:
        """Return the errors that the forecast itself expects at each threshold."""

    def risk_measure(self, blocks: Sequence[Array], alpha: Array, distance: float) -> Array:
        """Return the least threshold at which each case is not warned, in the forecast's units."""
        raise InputError("Categories have no risk measure.")

    def first_warning_level(
        self,
        blocks: Sequence[Array],
        parameters: BlockParameters,
        levels: Array,
        ties_warn: bool = False,
    ) -> Array:
        """Return, by threshold and case, the index of the first level that would warn.

        The `levels` are ascending, and each takes α's place in the directive. The result is
        `len(levels)` if none would warn, and NaN for a missing case.
        """
        miss, false_alarm, slack = self.expected_errors(blocks, parameters)
        with np.errstate(invalid="ignore", divide="ignore"):
            critical = (false_alarm + (-slack if ties_warn else slack)) / (miss + false_alarm)
        # An infinite false alarm, or nothing at stake, gives NaN here, which never warns.
        first = np.searchsorted(levels, critical, "left" if ties_warn else "right")
        return np.where(np.isnan(miss + false_alarm), np.float32("nan"), first.astype(np.float32))

    def scratch_bytes(self, thresholds: int) -> int:
        """Return roughly how many bytes of temporaries a case needs, which sets a block's size."""
        return 0


class Forecast(ABC):
    """A labelled array together with the kind of forecast that it is. Each kind subclasses this."""

    _array: xr.DataArray
    # The dim within a single forecast (members, levels or thresholds), or None if there is none.
    _core: Hashable | None = None
    _probabilistic = True

    @abstractmethod
    def _bind(self, context: ForecastContext) -> tuple[list[ForecastArray], ForecastReader]:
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
    """Pair category numbers with `count` cuts: threshold k is passed by a category over k + ½."""
    cuts = np.arange(count, dtype=working_type(categories.dtype)) + 0.5
    return ValuesAndCuts(categories, cuts.reshape(count, *(1,) * categories.ndim), 1)


def find_dim(
    array: xr.DataArray, dim: Hashable | None, found: Sequence[Hashable], kind: str
) -> Hashable:
    """Return the dim that the user named, or else the only one that was recognised (`found`)."""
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
    """Return the array with the numeric coordinate `name` as a dim, in ascending order."""
    if name not in array.coords or array[name].dtype.kind not in "iuf" or array[name].ndim > 1:
        raise InputError(
            f"{kind}: {name!r} needs a numeric coordinate that gives each level or threshold."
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


def errors_if_certain(graded: ValuesAndCuts) -> ExpectedErrors:
    """Return the expected errors of a forecast that is certain of the category."""
    threshold_numbers = np.arange(len(graded.cuts)).reshape(-1, *(1,) * graded.values.ndim)
    event = np.clip(graded.categories().astype(np.float64) - threshold_numbers, 0, 1)
    return ExpectedErrors(event, 1 - event)
