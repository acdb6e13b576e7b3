"""Say what a GRIB message holds, apart from its time and place: its product.

A product is a parameter, at a level, of one kind of forecast, such as the members' total rain at
the surface. `_choice` picks one product from a file, and the reader takes its attributes. The entry
is what tells a product's messages apart at one time: member, percentile or threshold.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import xarray as xr

from firm_xr.conventions import RELATION
from firm_xr.readers.grib._eccodes import EccodesHandle
from firm_xr.readers.grib._scanning import GribMessage

# By probabilityType: the kind of forecast, and which of GRIB's two limits holds the threshold.
_PROBABILITIES = {
    0: ("cdf", "Lower"),
    1: ("exceedance", "Upper"),
    3: ("exceedance", "Lower"),
    4: ("cdf", "Upper"),
}
_OTHER_PROBABILITIES = {
    2: "between two limits",
    5: "equal to a limit",
    6: "above normal",
    7: "near normal",
    8: "below normal",
}
_DERIVED = {0: "mean", 1: "weighted mean", 2: "standard deviation", 4: "spread"}
_METHODS = {"accum": "sum", "avg": "mean", "max": "maximum", "min": "minimum"}
# Types of data that may follow one another in a series, or stand together in an ensemble.
_PLAIN_DATA = (None, "an", "fc", "af", "cf", "pf", "cp", "missing")
_NUMBERS = {
    1: ("table2Version", "indicatorOfParameter"),
    2: ("discipline", "parameterCategory", "parameterNumber"),
}
_NEGATIVELY_PERTURBED = 2
_MOST_KEPT = 100_000
T = TypeVar("T")
_SLOW_KEYS = ("shortName", "cfVarName", "paramId", "name", "typeOfLevel")


class ProductIdentity(NamedTuple):
    """A product in words. Fields that differ in any of these are not one forecast."""

    variable: str
    level: str
    product: str


@dataclass(frozen=True)
class GribProduct:
    """What all runs, steps and entries of one GRIB parameter share. `units` are the parameter's."""

    identity: ProductIdentity
    # The kind of forecast: "value", "ensemble", "quantile", "exceedance" or "cdf".
    kind: str
    units: str | None
    # ecCodes' stepType, such as "accum" or "instant".
    statistic: str
    # A description of a probability that is not for above or below a threshold, or else "".
    other_probability: str
    # Keys that are slow to look up, as text.
    keys: dict[str, str | None]
    standard_name: str | None

    def attrs_and_entries(
        self, entry: float | None, stated_units: str | None
    ) -> tuple[dict[str, Any], xr.Variable | None]:
        """The attributes of its values, and the coordinate of its entry.

        For probabilities, the user's units are those of the thresholds, unless they are % or 1.
        """
        is_probability = self.kind in ("cdf", "exceedance") or bool(self.other_probability)
        if not is_probability:
            units = stated_units or self.units
            threshold_units = None
        elif stated_units in ("%", "1") or self.other_probability:
            units = stated_units or "%"
            threshold_units = self.units
        else:
            units = "%"
            threshold_units = stated_units or self.units
        method = _METHODS.get(self.statistic)
        attrs = {f"GRIB_{key}": value for key, value in self.keys.items()} | {
            "GRIB_stepType": self.statistic,
            "long_name": self.keys["name"],
            "standard_name": None if is_probability else self.standard_name,
            "units": units,
            "cell_methods": f"time: {method}" if method else None,
        }
        coords: dict[str, tuple[str, dict[str, Any]]] = {
            "ensemble": ("number", {"standard_name": "realization"}),
            "quantile": ("percentile", {"units": "%"}),
            "exceedance": ("threshold", {"units": threshold_units, RELATION: "greater_than"}),
            "cdf": ("threshold", {"units": threshold_units, RELATION: "less_than"}),
        }
        if self.kind not in coords:
            return _without_unknowns(attrs), None
        dim, entry_attrs = coords[self.kind]
        return _without_unknowns(attrs), xr.Variable(dim, [entry], _without_unknowns(entry_attrs))


def _cached_by_product(ask: Callable[[EccodesHandle], T]) -> Callable[[GribMessage], T]:
    """Make a function of a message that asks ecCodes only once for each product, as it is slow."""
    answers: dict[bytes, T] = {}

    def answer(message: GribMessage) -> T:
        if (known := answers.get(message.product)) is None:
            if len(answers) > _MOST_KEPT:
                answers.clear()
            with EccodesHandle(message.header) as keys:
                known = answers[message.product] = ask(keys)
        return known

    return answer


def _all_names(keys: EccodesHandle) -> tuple[str, ...]:
    """Every name by which the user may ask for a message. The first is the one to show."""
    names = _names(keys)
    if _strip_probability(keys):
        return tuple(dict.fromkeys(_names(keys) + names))
    return names


def _strip_probability(keys: EccodesHandle) -> bool:
    """Make a probability's handle describe the underlying parameter. Return whether it changed.

    ECMWF names the probability of each threshold as a parameter of its own.
    """
    if keys.get("probabilityType") is None or keys.text("units") != "%":
        return False
    keys["productDefinitionTemplateNumber"] = 8 if keys.get("numberOfTimeRange") else 0
    return True


def _product(keys: EccodesHandle) -> GribProduct:
    """Ask ecCodes for a message's product. This changes the handle's keys."""
    slow_keys = {key: keys.get(key, str) for key in _SLOW_KEYS}
    # ECMWF's GRIB1 totals are marked as instants.
    is_total = keys["edition"] == 1 and keys.get("stepTypeForConversion", str) == "accum"
    statistic = "accum" if is_total else keys.text("stepType") or _local_statistic(keys)
    kind, entry, description = _kind(keys)
    other_probability = (
        description if entry is None and keys.get("probabilityType") is not None else ""
    )
    if keys.get("spatialProcessing") is not None:  # template 4.15, such as an area's maximum
        description += (
            f", spatial {keys.get('statisticalProcess', str)} of {keys.get('numberOfPointsUsed')} "
            f"points (spatialProcessing {keys.get('spatialProcessing')})"
        )
    _strip_probability(keys)
    if (name := keys.text("name")) or _is_in_tables(name := keys.text("parameterName")):
        slow_keys["name"] = name
    variable = keys.text("cfVarName") or _names(keys)[0]
    identity = ProductIdentity(
        variable, _level(keys), f"{description}, {statistic}".removesuffix(", instant")
    )
    units = _units(keys, statistic)
    return GribProduct(
        identity, kind, units, statistic, other_probability, slow_keys, keys.text("cfName")
    )


# A message that is not wanted costs only its names.
names_of = _cached_by_product(_all_names)
product_of = _cached_by_product(_product)


def entry_of(keys: EccodesHandle) -> float | None:
    """A message's member, percentile or threshold, if it has one."""
    return _kind(keys)[1]


def _local_statistic(keys: EccodesHandle) -> str:
    code = keys.get("typeOfStatisticalProcessing")
    return "instant" if code is None else f"statistic {code}"


def _names(keys: EccodesHandle) -> tuple[str, ...]:
    """The shortName, cfVarName and numbers ("0.1.8"). A local parameter has only numbers."""
    numbers = ".".join(str(keys.get(key)) for key in _NUMBERS[keys["edition"]])
    short = keys.text("shortName")
    return (short, keys.text("cfVarName") or short, numbers) if short else (numbers, "unknown")


def _units(keys: EccodesHandle, statistic: str) -> str | None:
    """A parameter's units. WMO's table has those of some that ecCodes has no name for."""
    if units := keys.text("units"):
        return units
    if keys["edition"] == 1 or not _is_in_tables(units := keys.text("parameterUnits")):
        return None
    return str(units).removesuffix(" s-1") if statistic == "accum" else units


def _is_in_tables(text: str | None) -> bool:
    """Whether the text is a name. ecCodes gives the bare code for what its tables lack."""
    return text is not None and not text.isdigit()


def _level(keys: EccodesHandle) -> str:
    name = keys.text("typeOfLevel") or f"level type {keys.get('levelType')}"
    top, bottom = (keys.get(key, float) or 0 for key in ("topLevel", "bottomLevel"))
    level = keys.get("level", float) or top
    if "Layer" in name and top != bottom:
        return f"{name} {top:g}-{bottom:g}"
    return f"{name} {level:g}" if level else name


def _kind(keys: EccodesHandle) -> tuple[str, float | None, str]:
    """A message's kind of forecast, its member, percentile or threshold (or None), and a label."""
    if (code := keys.get("probabilityType")) is not None:
        return _probability_kind(keys, code)
    if (percent := keys.get("percentileValue")) is not None:
        return "quantile", float(percent), "percentile"
    if parts := keys.get("totalNumberOfQuantiles"):
        return "quantile", 100 * keys["quantileValue"] / parts, "percentile"
    if (code := keys.get("derivedForecast")) is not None:
        return "value", None, f"ensemble {_DERIVED.get(code, f'product {code}')}"
    data_type = keys.get("dataType", str)
    if data_type in ("em", "es"):
        return "value", None, "ensemble mean" if data_type == "em" else "ensemble spread"
    of_type = "" if data_type in _PLAIN_DATA else f" of dataType {data_type}"
    number = keys.get("number")
    perturbation = keys.get("typeOfEnsembleForecast")
    # ECMWF gives a lone forecast the number 0 of 0, but a seasonal system's first member too.
    is_one_of_many = any(map(keys.get, ("number", "totalNumber", "systemNumber")))
    is_member = is_one_of_many or perturbation is not None or data_type in ("cf", "pf")
    if number is not None and is_member:
        member = -number if perturbation == _NEGATIVELY_PERTURBED else number
        return "ensemble", member, f"member{of_type}"
    return "value", None, f"value{of_type}"


def _probability_kind(keys: EccodesHandle, code: int) -> tuple[str, float | None, str]:
    """As `_kind`, for a message whose probabilityType is `code`."""
    kind, side = _PROBABILITIES.get(code, ("value", ""))
    if side and (limit := _limit(keys, side)) is not None:
        return kind, limit, f"probability {'below' if kind == 'cdf' else 'above'} a threshold"
    limits = [_limit(keys, "Lower"), _limit(keys, "Upper")]
    details = [f"probabilityType {code}", *(f"{limit:g}" for limit in limits if limit is not None)]
    event = "without its limit" if side else _OTHER_PROBABILITIES.get(code, "of another type")
    return "value", None, f"probability {event} ({', '.join(details)})"


def _limit(keys: EccodesHandle, side: str) -> float | None:
    value, scale = f"scaledValueOf{side}Limit", f"scaleFactorOf{side}Limit"
    if keys.get(value) is None or keys.is_missing(value) or keys.is_missing(scale):
        return None
    return float(f"{keys[value]}e{-keys[scale]}")


def _without_unknowns(attrs: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in attrs.items() if value not in (None, "unknown")}
