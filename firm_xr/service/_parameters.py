"""The parameters of a service: how each is read from the user's arguments, and checked.

A parameter is a number, or a DataArray where it varies with place, season or the like. Lazy arrays
are not computed here, so `matching` runs the same checks again on each block.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations, pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, refuse_values
from firm_xr.kernels import SINGLE_TOLERANCE, Array, as_float64, finite_size

# One threshold, weight or α.
Parameter = float | xr.DataArray
# The forms in which a user may give one of those for each threshold.
PerThreshold = Parameter | Sequence[Parameter] | Array


class Comparison(NamedTuple):
    """The rule for what counts as an event.

    An event is sign * value > sign * threshold, or equality too if `inclusive`. `words` is the rule
    in a sentence, such as "at or above".
    """

    sign: int
    inclusive: bool
    words: str

    @property
    def ties_fall_below(self) -> bool:
        """Whether a value on a threshold belongs with the lesser values."""
        return (self.sign > 0) != self.inclusive


COMPARISONS = {
    ">": Comparison(1, False, "above"),
    ">=": Comparison(1, True, "at or above"),
    "<": Comparison(-1, False, "below"),
    "<=": Comparison(-1, True, "at or below"),
}


# The arguments of `Service.for_likelihood`, and of `Service`.
LIKELIHOOD_ARGUMENTS = ("thresholds", "threshold_weights", "comparison", "labels")
ARGUMENTS = (
    "thresholds",
    "threshold_weights",
    "alpha",
    "discount_distance",
    "comparison",
    "units",
    "labels",
)


class ServiceParameters:
    """The checked parameters that a `Service` holds, whose docstring explains them.

    It is the base of `Service`, and all that the other modules of this package need of one.
    """

    thresholds: tuple[Parameter, ...]
    threshold_weights: tuple[Parameter, ...]
    alpha: Parameter | tuple[Parameter, ...]
    discount_distance: float
    comparison: str
    units: str | None
    labels: tuple[str, ...] | None
    # Whether it came from `Service.for_likelihood`, so that its thresholds are probabilities.
    _likelihood: bool

    @property
    def _alphas(self) -> tuple[Parameter, ...]:
        """One α for each threshold."""
        return self.alpha if isinstance(self.alpha, tuple) else (self.alpha,) * len(self.thresholds)

    @property
    def _discounts(self) -> bool:
        """Whether penalties depend on the observation's distance from a threshold."""
        return self.discount_distance > 0 and not self._likelihood

    @property
    def _varies(self) -> bool:
        """Whether any threshold, weight or α is an array."""
        parameters = (*self.thresholds, *self.threshold_weights, *self._alphas)
        return not all(isinstance(value, float) for value in parameters)

    def _arguments(self) -> dict[str, Any]:
        """Return the arguments that would make this service again."""
        names = LIKELIHOOD_ARGUMENTS if self._likelihood else ARGUMENTS
        return {name: getattr(self, name) for name in names}


def read_number(value: Any, name: str) -> float:
    """Return `value` as a float. Raise for NaN, a bool or a non-number, calling it `name`."""
    if isinstance(value, np.ndarray | xr.DataArray) and value.ndim == 0:
        value = np.asarray(value)[()]
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} must be a number, but got {type(value).__name__} {value!r:.60}.")
    # Going through text turns float32 0.2 into 0.2, and not 0.200000003.
    number = float(str(value)) if isinstance(value, np.floating) else float(value)
    if np.isnan(number):
        raise InputError(f"{name} must be a number, but got NaN.")
    return number


def read_parameter(value: Any, name: str) -> Parameter:
    """Return the argument as a float, or as a private read-only copy of a DataArray."""
    if not isinstance(value, xr.DataArray):
        if isinstance(value, np.ndarray | list | tuple) and np.ndim(value):
            raise InputError(
                f"{name} holds an array without dim names. Give each one as a number or as "
                "a DataArray, so that it can be matched to the forecast."
            )
        return read_number(value, name)
    if value.dtype.kind not in "iuf":
        raise InputError(f"{name} must be numeric, but has dtype {value.dtype}.")
    if value.chunks is not None:
        return value.copy(deep=False)
    if value.ndim == 0 and "units" not in value.attrs:
        return read_number(value, name)
    frozen = value.compute().copy(deep=True)
    frozen.values.flags.writeable = False
    return frozen


def is_per_threshold(value: Any) -> bool:
    """Return whether an argument lists a value for each threshold, and is not one for all."""
    if isinstance(value, xr.DataArray):
        return "threshold" in value.dims
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | set)


def read_per_threshold(value: Any, name: str, order: Any = None) -> tuple[Parameter, ...]:
    """Return one parameter for each threshold. A `threshold` coordinate is put in `order`."""
    if not is_per_threshold(value):
        if isinstance(value, xr.DataArray) and value.ndim and "quantile" in value.dims:
            raise InputError(f"{name} has a 'quantile' dim. Rename it to 'threshold'.")
        value = [value]
    elif isinstance(value, xr.DataArray):
        index = value.indexes.get("threshold")
        if index is not None and order is not None and index.is_unique and set(index) == set(order):
            value = value.sel(threshold=list(order))
        value = [value.isel(threshold=k, drop=True) for k in range(value.sizes["threshold"])]
    return tuple(read_parameter(item, name) for item in value)


def label_key(label: object) -> str:
    """Return a form of a category's label that ignores letter case, spaces and punctuation."""
    text = label.decode(errors="replace") if isinstance(label, bytes) else str(label)
    return re.sub(r"[^\w.+@<>=]+", "_", text.casefold()).strip("_") or text.strip()


def read_labels(labels: Iterable[str] | None, count: int) -> tuple[str, ...] | None:
    """Check the names of the categories, for a service with `count` thresholds."""
    if labels is None:
        return None
    names = (labels,) if isinstance(labels, str) else tuple(labels)
    if len(names) != count + 1 or not all(isinstance(n, str) and n.strip() for n in names):
        raise InputError(
            f"labels must be {count + 1} non-empty strings, one for each category starting "
            f"with no warning, but got {list(names)}."
        )
    if len(set(map(label_key, names))) != len(names):
        raise InputError(f"labels must differ by more than letter case or spacing: {list(names)}.")
    return tuple(map(str, names))


def check_alpha(alpha: Array, name: str = "alpha") -> None:
    refuse_values(
        (alpha <= 0) | (alpha >= 1),
        alpha,
        name,
        "values are not strictly between 0 and 1",
        "Give it as a fraction, such as 0.75.",
    )


def check_threshold_weights(weights: Array) -> None:
    refuse_values(
        (weights <= 0) | np.isinf(weights),
        weights,
        "threshold_weights",
        "values are not positive and finite",
        "To ignore a threshold, leave it out; to ignore a place, make its weight NaN.",
    )


def check_likelihoods(thresholds: Array) -> None:
    refuse_values(
        (thresholds <= 0) | (thresholds >= 1),
        thresholds,
        "thresholds",
        "likelihoods are not strictly between 0 and 1",
        "Give them as fractions.",
    )


def check_uncrossed(milder: Array, severer: Array, comparison: str) -> None:
    """Raise where a severer threshold lies on the mild side of a milder one, beyond rounding."""
    milder, severer = np.broadcast_arrays(milder, severer)
    sign = COMPARISONS[comparison].sign
    crossed = sign * severer < sign * milder - SINGLE_TOLERANCE * finite_size(milder)
    if crossed.any():
        refuse_values(
            crossed,
            np.stack([milder, severer], axis=-1),
            "thresholds",
            "pairs cross",
            _order_remedy(comparison),
        )


def check_thresholds(thresholds: Sequence[Parameter], comparison: str) -> None:
    """Check the order of the thresholds that are in memory.

    Scoring checks arrays again, once their labels are matched.
    """
    if not thresholds:
        raise InputError("thresholds is empty. Give at least one.")
    scalars = [value for value in thresholds if isinstance(value, float)]
    if not np.isfinite(scalars).all():
        raise InputError(f"thresholds must be finite, but got {scalars}.")
    sign = COMPARISONS[comparison].sign
    if any(sign * severer <= sign * milder for milder, severer in pairwise(scalars)):
        raise InputError(
            f"thresholds {scalars} are not strictly ordered. {_order_remedy(comparison)}"
        )
    if len(scalars) == len(thresholds):
        return
    arrays = [xr.DataArray(value) for value in thresholds if in_memory(value)]
    for milder, severer in combinations(arrays, 2):
        if milder.attrs.get("units") == severer.attrs.get("units"):
            pair = xr.broadcast(*xr.align(milder, severer, join="inner"))
            check_uncrossed(as_float64(pair[0].values), as_float64(pair[1].values), comparison)


def in_memory(value: Parameter) -> bool:
    return isinstance(value, float) or value.chunks is None


def known_values(values: Iterable[Parameter]) -> Array:
    """Return the values of all the parameters as one flat array, skipping dask arrays."""
    known = [as_float64(np.ravel(value)) for value in values if in_memory(value)]
    return np.concatenate([np.empty(0), *known])


def _order_remedy(comparison: str) -> str:
    rising = COMPARISONS[comparison].sign > 0
    return (
        f"List them mildest first: {'ascending' if rising else 'descending'} for comparison "
        f"{comparison!r}. For {'low' if rising else 'high'}-value hazards, "
        f"use comparison={'<' if rising else '>'!r}."
    )


def read_numbers(values: Any, name: str) -> Array:
    """Return a number, a list or an array as a 1-D array of floats, which must not be empty."""
    if hasattr(values, "shape"):
        values = np.ravel(values)
    elif isinstance(values, str) or not isinstance(values, Iterable):
        values = [values]
    numbers = [read_number(value, name) for value in values]
    if not numbers:
        raise InputError(f"{name} is empty. Give at least one.")
    return np.array(numbers)
