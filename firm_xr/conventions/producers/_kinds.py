"""Recognise a forecast's kind from its metadata.

The kinds are "value", "category", "ensemble", "quantile", "exceedance", "cdf" and
"category_probability". A likelihood service is one whose thresholds are probabilities.

An entry is one of the several numbers that a forecast has for a case: a member, a quantile or the
probability at a threshold. This module also finds the dim that holds them. Jobs and notebooks both
use it, before `forecasts` wraps the array in the class for its kind.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions._input_options import InputOptions
from firm_xr.conventions.producers._category_flags import check_not_categories, is_categorical
from firm_xr.conventions.producers._known_producers import producer_of
from firm_xr.service import Service

# IMPROVER's attribute on a threshold coordinate, which says what the probabilities are of.
RELATION = "spp__relative_to_threshold"
# The side of the threshold that a probability is for (1 above, -1 below), and any tie rule.
_RELATIONS = {
    "greater_than": (1, ">"),
    "greater_than_or_equal_to": (1, ">="),
    "above": (1, None),
    "less_than": (-1, "<"),
    "less_than_or_equal_to": (-1, "<="),
    "below": (-1, None),
}
# fieldextra, which writes COSMO's and ICON's ensembles, numbers its dims: epsd_1, epsd_2.
_MEMBER_NAME = re.compile(r"reali[sz]ation|members?|number|ensemble|ens(emble)?_member|epsd_\d+")


def kind_of(
    array: xr.DataArray,
    service: Service | None,
    options: InputOptions,
    name: str,
    sample: xr.DataArray | None = None,
) -> tuple[str, str]:
    """The kind, and the evidence for it in words.

    If `array` has only the metadata, `sample` has some of the values.
    """
    if options.kind:
        return options.kind, "it was asked for"
    kind, why = _recognise(array, service, options, name)
    if kind == "value" and service is not None:
        check_not_categories(array if sample is None else sample, service, options, name)
    return kind, why


def _recognise(
    array: xr.DataArray, service: Service | None, options: InputOptions, name: str
) -> tuple[str, str]:
    found = []
    for coordinate in marked_coordinates(array):
        side, _ = relation_of(array, coordinate) or (0, None)
        stated = array[coordinate].attrs[RELATION]
        found.append(("exceedance" if side > 0 else "cdf", f"{coordinate!r} is marked {stated}"))
    if not found and is_verif_cdf(array):
        found.append(("cdf", "it is verif's cdf variable"))
    if not found and (
        "threshold" in array.dims or (array.name == "cdf" and "threshold" in array.coords)
    ):
        advice = options.advise("kind")
        raise InputError(
            f"{name} has a 'threshold' coordinate, but no metadata says what lies along it. State "
            "kind='exceedance' for probabilities of exceeding it, or 'cdf', with "
            f"{advice}.",
            advice=[advice],
        )
    found += [("ensemble", f"it has the dim {dim!r}") for dim in member_dims(array)]
    found += [("quantile", f"it has the dim {dim!r}") for dim in level_dims(array)]
    if len(found) > 1:
        kinds = "; ".join(f"{kind}, as {why}" for kind, why in found)
        advice = options.advise("kind")
        raise InputError(
            f"{name} could be of several kinds: {kinds}. "
            f"Choose with {advice}, and the other dim becomes a dim of the cases.",
            advice=[advice],
        )
    if found:
        return found[0]
    if is_categorical(array):
        return "category", "it holds text or has flag values"
    if str(array.name).startswith("probability_of_") and not (service and service._likelihood):
        advice = options.advise("kind")
        raise InputError(
            f"{name} is named {array.name!r}, but has no threshold coordinate with {RELATION}. "
            f"Restore it, or state the kind with {advice}.",
            advice=[advice],
        )
    return "value", "nothing marks it as another kind"


def entry_coordinate(array: xr.DataArray, options: InputOptions) -> Hashable | None:
    """The name of the coordinate of the members, levels or thresholds, or None.

    It may be a scalar, where each entry has a file of its own.
    """
    if options.dim is not None:
        return options.dim
    names = list(dict.fromkeys([*array.dims, *(n for n, c in array.coords.items() if c.ndim < 2)]))
    at_thresholds = marked_coordinates(array) or [
        n for n in names if str(n).lower() in ("threshold", "thresholds")
    ]
    by_kind = {
        "exceedance": at_thresholds,
        "cdf": at_thresholds,
        "ensemble": member_dims(array) or lone_members(array),
        "quantile": [name for name in names if is_level(name)],
        "category_probability": category_dims(array),
    }
    if options.kind is None:
        found = [name for kind in ("cdf", "ensemble", "quantile") for name in by_kind[kind]]
        if sum(name in array.dims for name in found) > 1:
            _recognise(array, None, options, repr(array.name))  # only to raise its error
        return min(found, key=lambda name: name not in array.dims, default=None)
    if by_kind.get(options.kind) == []:
        advice = options.advise("dim")
        raise InputError(
            f"none of the dims {array.dims} is known to hold the members, quantiles or thresholds "
            f"of kind {options.kind!r}. Name it with {advice}.",
            advice=[advice],
        )
    return next(iter(by_kind.get(options.kind) or lone_members(array)), None)


def marked_coordinates(array: xr.DataArray) -> list[Hashable]:
    """The threshold coordinates that say which side their probabilities are for."""
    return [name for name, c in array.coords.variables.items() if RELATION in c.attrs]


def relation_of(array: xr.DataArray, name: Hashable) -> tuple[int, str | None] | None:
    """A threshold coordinate's side (1 above, -1 below) and tie rule, or None if unstated."""
    stated = array[name].attrs.get(RELATION)
    if stated is not None:
        if stated not in _RELATIONS:
            raise InputError(
                f"{name!r} has {RELATION} = {stated!r}. Only probabilities above or below a "
                "threshold can be scored; for bins, use fx.CategoryProbabilities."
            )
        return _RELATIONS[stated]
    return (-1, "<=") if is_verif_cdf(array) else None


def is_verif_cdf(array: xr.DataArray) -> bool:
    """Whether this is the `cdf` variable of a file for the program verif."""
    return array.name == "cdf" and array.sizes.get("threshold", 0) > 1


def member_dims(array: xr.DataArray) -> list[Hashable]:
    """The dims that hold the members of an ensemble."""
    coords = array.coords.variables.values()
    along = {c.dims[0] for c in coords if c.ndim == 1 and is_member("", c.attrs)}
    producer = producer_of((*array.dims, *array.coords))
    if array.name == producer.variables.get("ensemble", ""):
        # Its one dim beyond those that all of this producer's variables have.
        along |= set(array.dims) - set(producer.names)
    return [dim for dim in array.dims if dim in along or is_member(dim, {})]


def lone_members(array: xr.DataArray) -> list[Hashable]:
    """The scalar coordinates that say which one member the array is."""
    return [name for name, c in array.coords.items() if c.ndim == 0 and is_member(name, c.attrs)]


def is_member(name: Hashable, attrs: Mapping[Any, Any]) -> bool:
    is_named = bool(_MEMBER_NAME.fullmatch(str(name).lower()))
    return is_named or attrs.get("standard_name") == "realization"


def level_dims(array: xr.DataArray) -> list[Hashable]:
    """The dims that hold the levels of quantiles."""
    return [dim for dim in array.dims if is_level(dim)]


def is_level(name: Hashable) -> bool:
    return str(name).lower() in ("quantile", "quantiles") or "percentile" in str(name).lower()


def category_dims(array: xr.DataArray) -> list[Hashable]:
    names = {dim: str(dim).lower() for dim in array.dims}
    return [dim for dim, name in names.items() if name in ("cat", "tier") or "categor" in name]
