"""Forecasts and observations that are already categories.

`Categories` turns numbers, labels or CF flag codes into the numbers 0..N, block by block. Category
k is warned, or is an event, at the first k thresholds.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError, refuse_values, warn
from firm_xr.conventions import decode_array, flags_of
from firm_xr.forecasts._base import (
    ExpectedErrors,
    Forecast,
    ForecastArray,
    ForecastContext,
    ForecastReader,
    errors_if_certain,
    graded_categories,
)
from firm_xr.kernels import Array, ValuesAndCuts, is_present, without_integer_fill
from firm_xr.matching import BlockParameters
from firm_xr.service import category_names, label_key


class Categories(Forecast):
    """Categories: integers 0..N, the service's labels in any letter case, or CF flag codes.

    Flag codes are mapped by their meanings, whatever their order. NaN, None and blank strings
    are missing; anything else that is not a category is an error.

    >>> rain = fx.Service([50, 100], [1, 4], 0.75, labels=["none", "heavy", "very heavy"])
    >>> fcst = xr.DataArray(["None", "HEAVY"], dims="time")
    >>> float(fx.score(Categories(fcst), xr.DataArray([60.0, 70.0], dims="time"), rain))
    0.375
    """

    _probabilistic = False

    def __init__(self, da: xr.DataArray) -> None:
        self._array = decode_array(da, "Categories")
        if self._array.dtype.kind not in "iufbUSOT":
            raise InputError(f"Categories must be numbers or text, but got dtype {da.dtype}.")

    @property
    def _units(self) -> None:
        return None

    def _bind(self, context: ForecastContext) -> tuple[list[ForecastArray], ForecastReader]:
        labels = category_names(context.service)
        has_labels = bool(context.service.labels)
        name = context.name
        top = len(labels) - 1
        category_of_label = {label_key(label): k for k, label in enumerate(labels)}
        flags = flags_of(self._array)
        codes = (
            None if flags is None else _flag_categories(flags, category_of_label, has_labels, name)
        )
        if self._array.dtype.kind in "USOT":
            remedy = (
                f"The service's labels are {list(labels)}."
                if has_labels
                else "Name the categories with Service(..., labels=[...])."
            )
            category_of_label = {str(k): k for k in range(top + 1)} | category_of_label
            clean = partial(
                _from_text, category_of_label=category_of_label, name=name, remedy=remedy
            )
            return [ForecastArray(self._array, clean=clean)], CategoryReader(top, 200)
        if codes is None or codes == {k: k for k in range(top + 1)}:
            clean = partial(_from_numbers, top=top, name=name)
            cleaning_bytes = 8 if self._array.dtype.kind == "f" else 0
            return [ForecastArray(self._array, clean=clean)], CategoryReader(top, cleaning_bytes)
        clean = partial(_from_codes, codes=codes, name=name)
        return [ForecastArray(self._array, clean=clean)], CategoryReader(top, 8)


@dataclass(frozen=True)
class CategoryReader(ForecastReader):
    """The reader of blocks of category numbers, from 0 to `top`."""

    top: int
    # The bytes of temporaries that cleaning a case needs.
    cleaning_bytes: int

    def grade(self, blocks: Sequence[Array], parameters: BlockParameters) -> ValuesAndCuts:
        return graded_categories(blocks[0], self.top)

    def expected_errors(
        self, blocks: Sequence[Array], parameters: BlockParameters
    ) -> ExpectedErrors:
        return errors_if_certain(self.grade(blocks, parameters))

    def scratch_bytes(self, thresholds: int) -> int:
        return self.cleaning_bytes


def _flag_categories(
    flags: Mapping[float, str | None],
    category_of_label: Mapping[str, int],
    has_labels: bool,
    name: str,
) -> dict[float, int]:
    """Map CF flag codes to categories: by their meanings if any is a label, or else by order."""
    keys = {code: label_key(meaning) for code, meaning in flags.items() if meaning}
    if by_meaning := {
        code: category_of_label[key] for code, key in keys.items() if key in category_of_label
    }:
        return by_meaning
    flag_list = ", ".join(f"{code:g} = {flags[code] or '?'}" for code in sorted(flags))
    remedy = "Give the service labels=[...] that are the flag meanings, mildest first."
    numbered = sorted(flags) == list(range(len(category_of_label)))
    if len(flags) != len(category_of_label) or (has_labels and keys and not numbered):
        raise InputError(
            f"{name} has the flags {flag_list}, which cannot be matched to the service's "
            f"{len(category_of_label)} categories. {remedy}"
        )
    if not numbered or (has_labels and keys):
        warn(f"{name}'s flags ({flag_list}) are taken to run from mildest to most severe. {remedy}")
    return {code: k for k, code in enumerate(sorted(flags))}


def _from_numbers(values: Array, top: int, name: str) -> Array:
    """Check that a block holds only category numbers and missing values."""
    values = without_integer_fill(values)
    if values.dtype.kind != "f" and values.min(initial=0) >= 0 and values.max(initial=0) <= top:
        return values
    other = (values < 0) | (values > top) | (np.rint(values) != values)
    refuse_values(
        other & is_present(values),
        values,
        name,
        f"values are not among the categories 0 to {top}",
        "Number the categories from 0 for no warning, and make missing ones NaN.",
    )
    return values


def _from_codes(values: Array, codes: Mapping[float, int], name: str) -> Array:
    """Turn a block of flag codes into category numbers."""
    values = without_integer_fill(values)
    categories = np.full(values.shape, np.nan, np.float32)
    for code, category in codes.items():
        categories[values == code] = category
    refuse_values(
        np.isnan(categories) & is_present(values),
        values,
        name,
        "values are not flag codes of the service's categories",
        f"The codes whose meanings are the service's labels are {[int(c) for c in codes]}.",
    )
    return categories


def _from_text(
    values: Array, category_of_label: Mapping[str, int], name: str, remedy: str
) -> Array:
    """Turn a block of labels into category numbers."""
    index, distinct = pd.factorize(values.ravel().astype(object))
    keys = [label_key(f"{word:g}" if isinstance(word, float) else word) for word in distinct]
    # NaN turns into "nan" when an array of strings is reindexed or saved.
    table = [category_of_label.get(key, np.nan if key in ("", "nan") else -1) for key in keys]
    categories = np.array([*table, np.nan], np.float32)[index].reshape(values.shape)
    refuse_values(categories < 0, values, name, "values are not categories", remedy)
    return categories
