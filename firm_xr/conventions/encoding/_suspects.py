"""Warn of data that can be scored as it is, though its producer may not have meant it so.

The main case is an undeclared code for missing, such as -999. Jobs search all values as they read
them, and the notebook functions search a sample of each block of cases.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache
from math import prod

import numpy as np
import xarray as xr

from firm_xr._errors import warn
from firm_xr.conventions.encoding._amounts import is_rain
from firm_xr.kernels import Array
from firm_xr.options import Advice

# Marks an encoding whose values were searched for codes as they were read.
SEARCHED_KEY = "firm_xr_searched"
_USUAL_CODES = (-99, -99.9, -999, -999.9, -9999, -9999.9, -99999, 999.9, 9999, 9999.9, 99999)
# Models leave a little negative rain.
_LEAST_RAIN = -0.05
# Searching more values than this would slow the score, so a sample of them is searched.
_MOST_VALUES = 2**17
# The sample size. Each value costs a cache miss, and above 500 NumPy also releases the GIL.
_PICKS = 480


@dataclass(frozen=True)
class CodeSearch:
    """A search of one input's values for undeclared codes for missing, and for negative rain."""

    # What the warning calls the input.
    title: str
    # The option for missing codes. An array in a notebook has none.
    advice: Advice | None
    is_rain: bool

    @classmethod
    def of(
        cls, array: xr.DataArray, title: str, is_observed: bool, advice: Advice | None = None
    ) -> CodeSearch:
        is_named = is_observed or "standard_name" in array.attrs  # a forecast's name may mislead
        return cls(title, advice, is_named and is_rain(array))

    def warn_if_found(self, values: Array, packing_error: float) -> None:
        """Warn if the least or greatest of these values is suspect."""
        least = float(np.fmin.reduce(values, None, initial=0))
        most = float(np.fmax.reduce(values, None, initial=0))
        suspects = [f"{found:g}" for found in (least, most) if round(found, 3) in _USUAL_CODES]
        if not suspects and self.is_rain and least < _LEAST_RAIN - packing_error:
            suspects = ["negative rain"]
        for suspect in suspects:
            remedy = f"give the code to {self.advice}" if self.advice else "make them NaN"
            code = None if suspect == "negative rain" else [suspect]
            warn(
                f"Some values of {self.title} are {suspect}, which is scored as a value. If it "
                f"means missing, {remedy}.",
                advice=[replace(self.advice, value=code)] if self.advice else [],
            )

    def in_sample(self, values: Array, packing_error: float) -> None:
        """As `warn_if_found`, but for many values it looks only at a sample."""
        if values.size > _MOST_VALUES:
            values = values[_sample_positions(values.shape)]
        self.warn_if_found(values, packing_error)


@lru_cache(maxsize=32)
def _sample_positions(shape: tuple[int, ...]) -> tuple[Array, ...]:
    """Indices of scattered positions in an array of this shape, the same every time."""
    rng = np.random.default_rng(0)
    return np.unravel_index(np.sort(rng.integers(prod(shape), size=_PICKS)), shape)


def warn_of_vicinity(variable: object, title: str) -> None:
    """Warn if a variable's name says that it is for a neighbourhood, as IMPROVER's may."""
    if "vicinity" in str(variable):
        warn(
            f"{title.capitalize()} is a forecast for the area around each point, so the "
            "observations must be the extreme over the same neighbourhood."
        )
