"""A service's thresholds, threshold weights and alphas, as arrays for one block of cases.

A case is one forecast at one place, time and lead, and a block is a slice of the cases that is
scored at once. A parameter is a number, or an array that varies by place or season.
`ParameterReader` matches the arrays with the cases once, and then returns each block's
`BlockParameters`, which decide where a forecast warns and what each error costs.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from firm_xr._errors import refuse_values
from firm_xr.conventions import (
    Conversion,
    StoragePrecision,
    ThresholdEdges,
    ValueScale,
    conversion,
    cuts_for,
    decode_numeric,
    snap_widened,
    units_of,
)
from firm_xr.kernels import DOUBLE_TOLERANCE, Array, ValuesAndCuts, as_float64
from firm_xr.matching._case_frame import CaseFrame
from firm_xr.matching._operand import Operand
from firm_xr.service import (
    COMPARISONS,
    Comparison,
    Service,
    check_alpha,
    check_likelihoods,
    check_threshold_weights,
    check_uncrossed,
    unit_costs,
)

# cos 90° is -4e-8 in float32, and several times that after a little arithmetic.
_WEIGHT_NOISE = 1e-6
Result = TypeVar("Result")


@dataclass(frozen=True)
class BlockParameters:
    """The service's parameters for one block of cases.

    Each array has the thresholds on its leading axis, and then the block's axes.
    """

    thresholds: ThresholdEdges
    # The thresholds' weights, not those of the cases.
    weights: Array
    alpha: Array
    comparison: Comparison
    # The distance over which a near miss is discounted, or 0 for no discounting.
    distance: float
    # Whether the thresholds are probabilities of one event.
    likelihood: bool

    @cached_property
    def present(self) -> Array:
        """Where every parameter has a value."""
        return ~np.isnan(self.weights + self.alpha + np.sign(self.thresholds.values)).any(axis=0)

    @property
    def costs(self) -> tuple[Array, Array]:
        """The cost of a miss and that of a false alarm, at each threshold."""
        given = self.thresholds.values, self.weights, self.alpha, self.likelihood
        return self.cached("costs", lambda: unit_costs(*given))

    @cached_property
    def has_one_alpha(self) -> bool:
        return not (np.abs(self.alpha - self.alpha[0]) > 0).any()

    @cached_property
    def are_numbers(self) -> bool:
        """Whether every case has the same parameters."""
        arrays = self.thresholds.values, self.weights, self.alpha
        return all(array.size == len(array) for array in arrays)

    def cached(self, key: Hashable, make: Callable[[], Result]) -> Result:
        """Call `make`, which must depend only on these parameters and `key`.

        If the parameters are plain numbers they serve every block, so the result is kept.
        """
        if not self.are_numbers:
            return make()
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]  # type: ignore[no-any-return]

    def edges(self, scale: ValueScale) -> ThresholdEdges:
        """The thresholds in the units of an array."""
        return self.cached(scale, lambda: scale.edges(self.thresholds))

    def grade(self, values: Array, scale: ValueScale) -> ValuesAndCuts:
        """Pair values with their cuts: the thresholds in their units, adjusted for ties."""
        edges, dtype = self.edges(scale), values.dtype
        cuts = self.cached((scale, dtype), lambda: cuts_for(edges, self.comparison, dtype))
        return ValuesAndCuts(snap_widened(values, edges), cuts, self.comparison.sign)

    @cached_property
    def _kept(self) -> dict[Hashable, Any]:
        return {}


@dataclass(frozen=True)
class _Parameter:
    """One parameter at one threshold: a number, or the position of its array among the operands."""

    number: float | None
    operand: int = -1
    storage: StoragePrecision = StoragePrecision()  # noqa: RUF009
    to_service: Conversion = Conversion()  # noqa: RUF009

    def read(self, blocks: Sequence[Array], ndim: int) -> Array:
        if self.number is not None:
            return np.full((1,) * ndim, self.number)
        return as_float64(blocks[self.operand])


class ParameterReader:
    """A callable that makes `BlockParameters` from the blocks that were read of all operands.

    It holds no arrays, so it is cheap to send to a worker.
    """

    def __init__(
        self, service: Service, units: str | None, frame: CaseFrame, operands: list[Operand]
    ):
        """Pair the array parameters with `frame`, and append them to `operands`."""
        by_array: dict[int, _Parameter] = {}

        def parameter(value: float | xr.DataArray, name: str) -> _Parameter:
            if isinstance(value, float):
                return _Parameter(value)
            if id(value) not in by_array:
                array = decode_numeric(value, name)
                operands.append(frame.place(array, name))
                convert = Conversion()
                if name == "thresholds":
                    convert = conversion(units_of(array), units, "the service", name)
                by_array[id(value)] = _Parameter(
                    None, len(operands) - 1, StoragePrecision.of(array), convert
                )
            return by_array[id(value)]

        self._thresholds = [parameter(value, "thresholds") for value in service.thresholds]
        self._weights = [
            parameter(value, "threshold_weights") for value in service.threshold_weights
        ]
        self._alphas = [parameter(value, "alpha") for value in service._alphas]
        self._comparison = service.comparison
        self._distance = service.discount_distance
        self._likelihood = service._likelihood
        self._varies = service._varies
        self._constant: dict[int, BlockParameters] = {}

    def __call__(self, blocks: Sequence[Array], ndim: int) -> BlockParameters:
        if self._varies:
            return self._read(blocks, ndim)
        if ndim not in self._constant:
            self._constant[ndim] = self._read(blocks, ndim)
        return self._constant[ndim]

    def _read(self, blocks: Sequence[Array], ndim: int) -> BlockParameters:
        values, ties = [], []
        for parameter in self._thresholds:
            stored = parameter.read(blocks, ndim)
            values.append(parameter.to_service(stored))
            ties.append(parameter.storage.error(stored) * parameter.to_service.factor)
        alphas = [parameter.read(blocks, ndim) for parameter in self._alphas]
        for k, parameter in enumerate(self._alphas):
            if parameter.storage.relative > DOUBLE_TOLERANCE:  # float32 0.9 means 0.9
                alphas[k] = np.round(alphas[k], 7)
        parameters = BlockParameters(
            ThresholdEdges(_stack(values), _stack(ties)),
            _stack([parameter.read(blocks, ndim) for parameter in self._weights]),
            _stack(alphas),
            COMPARISONS[self._comparison],
            self._distance,
            self._likelihood,
        )
        if self._varies:
            self._check(parameters)
        return parameters

    def _check(self, parameters: BlockParameters) -> None:
        for milder, severer in combinations(parameters.thresholds.values, 2):
            check_uncrossed(milder, severer, self._comparison)
        check_threshold_weights(parameters.weights)
        check_alpha(parameters.alpha)
        if self._likelihood:
            check_likelihoods(parameters.thresholds.values)


def service_units(service: Service, *fallbacks: str | None) -> str | None:
    """The units that plain-number thresholds and the discounting distance are in."""
    if service._likelihood:
        return "1"
    threshold_units = (
        units_of(value) for value in service.thresholds if isinstance(value, xr.DataArray)
    )
    return next(filter(None, (service.units, *fallbacks, *threshold_units)), None)


def _stack(arrays: Sequence[Array]) -> Array:
    return np.stack(np.broadcast_arrays(*arrays))


def checked_weights(weights: Array) -> Array:
    """The weights of cases as float64. Negative or infinite ones are an error."""
    weights = as_float64(weights)
    refuse_values(
        (weights < -_WEIGHT_NOISE) | np.isinf(weights),
        weights,
        "weights",
        "values are negative or infinite",
        "Give weights of 0 or more, or NaN to leave a case out.",
    )
    return weights
