"""`Combination`: one variable from several, as their sum or as the length of a vector.

It serves a job whose variable is an expression, such as convective plus large-scale rain, or wind
speed from its two components. `sources` parses the expression.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from firm_xr.conventions import Conversion, FieldIndex
from firm_xr.kernels import as_float64
from firm_xr.transforms._fields import Fields, Transform


@dataclass(frozen=True)
class Combination(Transform):
    """The transform that combines its terms, which are the same fields of different variables."""

    # Whether it is the length of a vector, and not a sum.
    is_hypot: bool
    # For each operand, the conversion to the units of the first.
    conversions: tuple[Conversion, ...]

    def apply(self, wanted: FieldIndex, inputs: Iterator[Fields]) -> Fields:
        result = next(inputs)
        for operand, convert in zip(inputs, self.conversions[1:], strict=True):
            first, second = as_float64(result.values), convert(as_float64(operand.values))
            # np.hypot would give a value for infinity beside NaN.
            values = np.sqrt(first**2 + second**2) if self.is_hypot else first + second
            result = replace(
                result,
                values=values,
                relative_error=np.maximum(result.relative_error, operand.relative_error),
                absolute_error=result.absolute_error + operand.absolute_error * convert.factor,
            )
        return result
