"""One variable from several: their sum, or the length of the vector that two of them make."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from firm_xr.conventions import Conversion, FieldIndex
from firm_xr.kernels import as_float64
from firm_xr.transforms._fields import Fields, Transform


@dataclass(frozen=True)
class Combination(Transform):
    """`conversions` bring each operand to the units of the first."""

    is_hypot: bool
    conversions: tuple[Conversion, ...]

    def apply(self, wanted: FieldIndex, terms: Iterator[Fields]) -> Fields:
        result = next(terms)
        for own, convert in zip(terms, self.conversions[1:], strict=True):
            first, second = as_float64(result.values), convert(as_float64(own.values))
            # np.hypot would give a value for infinity beside NaN.
            values = np.sqrt(first**2 + second**2) if self.is_hypot else first + second
            result = replace(
                result,
                values=values,
                relative_error=np.maximum(result.relative_error, own.relative_error),
                absolute_error=result.absolute_error + own.absolute_error * convert.factor,
            )
        return result
