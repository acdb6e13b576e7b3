"""What every kind of forecast provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from firm_xr.kernels._layout import working_type
from firm_xr.kernels._numbers import Array
from firm_xr.kernels._tally import Graded
from firm_xr.matching._terms import Terms
from firm_xr.matching._ties import Scale, Storage
from firm_xr.matching._units import conversion, units_of
from firm_xr.service import Service


class Piece(NamedTuple):
    """One array of a forecast, the dim that its kind uses up, and the check on its values."""

    array: xr.DataArray
    core: Hashable | None = None
    clean: Callable[[Array], Array] | None = None


@dataclass(frozen=True)
class Setting:
    """What a forecast is read against: the service, its units, and the argument's name."""

    service: Service
    units: str | None
    name: str

    def scale(self, array: xr.DataArray) -> Scale:
        whose = (
            "the service" if self.service.units or self.service._likelihood else "the thresholds"
        )
        return Scale(conversion(self.units, units_of(array), self.name, whose), Storage.of(array))


class Reader(ABC):
    """The block-by-block half of a forecast. It holds no data, so it is cheap to send."""

    @abstractmethod
    def grade(self, blocks: Sequence[Array], terms: Terms) -> Graded:
        """Values and cuts that say at which thresholds each case is warned."""

    def scratch(self, thresholds: int) -> int:
        """Roughly how many bytes of temporaries a case needs."""
        return 0


class Forecast(ABC):
    """A forecast whose kind is stated."""

    _array: xr.DataArray
    _core: Hashable | None = None

    @abstractmethod
    def _bind(self, setting: Setting) -> tuple[list[Piece], Reader]:
        """Check what can be checked without computing, and split into data and reader."""

    @property
    def _units(self) -> str | None:
        """The units of the quantity that is forecast."""
        return units_of(self._array)

    def __repr__(self) -> str:
        sizes = ", ".join(f"{dim}: {size}" for dim, size in self._array.sizes.items())
        along = "" if self._core is None else f" along {self._core!r}"
        return f"<firm_xr.{type(self).__name__} ({sizes}){along}>"


def graded_categories(categories: Array, count: int) -> Graded:
    """Category numbers, which are beyond threshold k when they exceed k + ½."""
    cuts = np.arange(count, dtype=working_type(categories.dtype)) + 0.5
    return Graded(categories, cuts.reshape(count, *(1,) * categories.ndim), 1)
