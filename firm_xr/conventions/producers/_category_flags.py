"""Tell whether an array holds warning categories and not values, and what its codes mean.

Categories are marked by text, by CF's flag attributes or by IMPROVER's. `kind_of` asks here when it
recognises an input, and transforms ask before they average or rank one.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, warn
from firm_xr.conventions._input_options import InputOptions
from firm_xr.conventions.encoding._units import units_of
from firm_xr.kernels import is_present, without_integer_fill
from firm_xr.service import Service

# The attribute of categories 0 to N whose N is not known, and which so cannot have flags.
CATEGORY_MARK = "firm_xr_categories"


def is_categorical(array: xr.DataArray) -> bool:
    """Whether the array holds text, or is marked as holding categories."""
    return array.dtype.kind in "USOT" or flags_of(array) is not None or CATEGORY_MARK in array.attrs


def check_not_categories(
    array: xr.DataArray, service: Service, options: InputOptions, name: str
) -> None:
    """Refuse or warn of unitless integers, which may be values or categories.

    It says nothing if both readings would score alike.
    """
    top = len(service.thresholds)
    is_observed = options.role == "obs"
    if is_observed and (service._likelihood or array.chunks is not None):
        return
    if not (could_be_categories(array, top) and _would_score_differently(service)):
        return
    doubt = f"{name} holds unitless integers that could be values or the categories 0 to {top}"
    advice = options.advise("kind")
    if not is_observed and not service._likelihood:
        raise InputError(
            f"{doubt}. Say kind='value' or kind='category' with {advice}.", advice=[advice]
        )
    warn(
        f"{doubt}, and they are taken as values. Say which they are with {advice}.", advice=[advice]
    )


def could_be_categories(array: xr.DataArray, top: int) -> bool:
    """Whether the array holds unitless integers from 0 to `top`. Lazy values are not read."""
    # A fill value turns a file's integers into floats.
    stored = np.dtype(array.encoding.get("dtype", array.dtype))
    packed = {"scale_factor", "add_offset"} & array.encoding.keys()
    integers = array.dtype.kind in "iub" or (stored.kind in "iu" and not packed)
    if not integers or units_of(array) not in (None, "1") or array.size == 0:
        return False
    if array.chunks is not None:
        return True
    values = without_integer_fill(array.to_numpy())
    if values.dtype.kind == "f":
        values = values[is_present(values)]
        if (values != np.rint(values)).any():
            return False
    return bool(values.min(initial=0) >= 0 and values.max(initial=0) <= top)


def _would_score_differently(service: Service) -> bool:
    """Whether the value k could lie outside category k."""
    for k, threshold in enumerate(service.thresholds):
        if not isinstance(threshold, float):
            return True
        if service.comparison == ">":
            parts_k_from_next = k <= threshold < k + 1
        else:
            parts_k_from_next = service.comparison == ">=" and k < threshold <= k + 1
        if not parts_k_from_next:
            return True
    return False


def flags_of(array: xr.DataArray) -> dict[float, str | None] | None:
    """Each flag code's meaning, by CF's attributes or IMPROVER's; None if there are no flags."""
    attrs = array.attrs
    if "flag_masks" in attrs:
        raise InputError(
            f"{array.name or 'The array'} has flag_masks, which are bit fields and not ordered "
            "categories. Convert them to categories first."
        )
    for codes_key, meanings_key in (
        ("flag_values", "flag_meanings"),
        (array.name, f"{array.name}_meaning"),
    ):
        if codes_key in attrs and (codes_key == "flag_values" or meanings_key in attrs):
            values = [float(code) for code in _listed(attrs[codes_key], ",[]")]
            meanings = (
                _listed(attrs[meanings_key]) if meanings_key in attrs else [None] * len(values)
            )
            if len(meanings) != len(values) or len(set(values)) != len(values):
                raise InputError(
                    f"{codes_key} is {values} and {meanings_key} is {meanings}. Give one meaning, "
                    "without spaces, to each distinct code."
                )
            return dict(zip(values, meanings, strict=True))
    return None


def _listed(attribute: Any, separators: str = "") -> list[Any]:
    """The items of an attribute that is an array, or text parted by spaces or `separators`."""
    if isinstance(attribute, str):
        for separator in separators:
            attribute = attribute.replace(separator, " ")
        return attribute.split()
    return np.ravel(attribute).tolist()


def is_ranked(array: xr.DataArray) -> bool:
    """Whether categories are the numbers 0 to N, so that the greatest is the most severe."""
    flags = flags_of(array) or {}
    return array.dtype.kind in "iufb" and sorted(flags) == list(range(len(flags)))
