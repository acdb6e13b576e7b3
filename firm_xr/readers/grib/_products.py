"""What a message holds, apart from its time and place: a parameter, at a level, of some kind."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import xarray as xr

from firm_xr.conventions import RELATION
from firm_xr.readers.grib._eccodes import EccodesHandle
from firm_xr.readers.grib._scanning import GribMessage

# By probabilityType: the kind of forecast, and the limit that is its threshold.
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
_KEPT_KEYS = ("shortName", "cfVarName", "paramId", "name", "typeOfLevel")


class ProductIdentity(NamedTuple):
    """Fields that differ in any of these are not one forecast."""

    variable: str
    level: str
    product: str


@dataclass(frozen=True)
class GribProduct:
    """What all its runs, steps and members share. `units` are the parameter's."""

    identity: ProductIdentity
    kind: str
    units: str | None
    statistic: str
    # Words for a probability that is not of either side of a threshold.
    other_probability: str
    # Keys that are slow to look up, as text.
    keys: dict[str, str | None]
    standard_name: str | None

    def described(
        self, entry: float | None, stated_units: str | None
    ) -> tuple[dict[str, Any], xr.Variable | None]:
        """The attributes of its values, and the coordinate of its entry."""
        is_chance = self.kind in ("cdf", "exceedance") or bool(self.other_probability)
        is_of_chance = stated_units in ("%", "1") or bool(self.other_probability)
        units = stated_units or self.units
        method = _METHODS.get(self.statistic)
        attrs = {f"GRIB_{key}": value for key, value in self.keys.items()} | {
            "GRIB_stepType": self.statistic,
            "long_name": self.keys["name"],
            "standard_name": None if is_chance else self.standard_name,
            "units": ((is_of_chance and stated_units) or "%") if is_chance else units,
            "cell_methods": method and f"time: {method}",
        }
        limits = {"units": self.units if is_of_chance else units}
        entries: dict[str, tuple[str, dict[str, Any]]] = {
            "ensemble": ("number", {"standard_name": "realization"}),
            "quantile": ("percentile", {"units": "%"}),
            "exceedance": ("threshold", limits | {RELATION: "greater_than"}),
            "cdf": ("threshold", limits | {RELATION: "less_than"}),
        }
        dim, along = entries.get(self.kind, ("", {}))
        return _stated(attrs), xr.Variable(dim, [entry], _stated(along)) if dim else None


def _once_for_each(ask: Callable[[EccodesHandle], T]) -> Callable[[GribMessage], T]:
    """ecCodes takes milliseconds over each name, so it is asked once for each product."""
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
    """All that it answers to. The first is shown."""
    own = _names(keys)
    return tuple(dict.fromkeys(_names(keys) + own)) if _made_plain(keys) else own


def _made_plain(keys: EccodesHandle) -> bool:
    """ECMWF names each threshold as a parameter of its own. Turn it into the one that it is of."""
    if is_named := keys.get("probabilityType") is not None and keys.text("units") == "%":
        keys["productDefinitionTemplateNumber"] = 8 if keys.get("numberOfTimeRange") else 0
    return is_named


def _product(keys: EccodesHandle) -> GribProduct:
    kept = {key: keys.get(key, str) for key in _KEPT_KEYS}
    # ECMWF's GRIB1 totals are marked as instants.
    is_total = keys["edition"] == 1 and keys.get("stepTypeForConversion", str) == "accum"
    statistic = "accum" if is_total else keys.text("stepType") or _local_statistic(keys)
    kind, entry, words = _kind(keys)
    other = words if entry is None and keys.get("probabilityType") is not None else ""
    _made_plain(keys)
    if (name := keys.text("name")) or _is_in_tables(name := keys.text("parameterName")):
        kept["name"] = name
    variable = keys.text("cfVarName") or _names(keys)[0]
    identity = ProductIdentity(
        variable, _level(keys), f"{words}, {statistic}".removesuffix(", instant")
    )
    units = _units(keys, statistic)
    return GribProduct(identity, kind, units, statistic, other, kept, keys.text("cfName"))


# A message that is not wanted costs only its names.
names_of = _once_for_each(_all_names)
product_of = _once_for_each(_product)


def entry_of(keys: EccodesHandle) -> float | None:
    """Its member, percentile or threshold."""
    return _kind(keys)[1]


def _local_statistic(keys: EccodesHandle) -> str:
    code = keys.get("typeOfStatisticalProcessing")
    return "instant" if code is None else f"statistic {code}"


def _names(keys: EccodesHandle) -> tuple[str, ...]:
    """ecCodes', cfgrib's, and its numbers, which are all that a local parameter has."""
    numbers = ".".join(str(keys.get(key)) for key in _NUMBERS[keys["edition"]])
    short = keys.text("shortName")
    return (short, keys.text("cfVarName") or short, numbers) if short else (numbers, "unknown")


def _units(keys: EccodesHandle, statistic: str) -> str | None:
    """WMO's table has some parameters that ecCodes has no name for."""
    if units := keys.text("units"):
        return units
    if keys["edition"] == 1 or not _is_in_tables(units := keys.text("parameterUnits")):
        return None
    return str(units).removesuffix(" s-1") if statistic == "accum" else units


def _is_in_tables(text: str | None) -> bool:
    """ecCodes gives the bare code for what its tables lack."""
    return text is not None and not text.isdigit()


def _level(keys: EccodesHandle) -> str:
    name = keys.text("typeOfLevel") or f"level type {keys.get('levelType')}"
    top, bottom = (keys.get(key, float) or 0 for key in ("topLevel", "bottomLevel"))
    level = keys.get("level", float) or top
    if "Layer" in name and top != bottom:
        return f"{name} {top:g}-{bottom:g}"
    return f"{name} {level:g}" if level else name


def _kind(keys: EccodesHandle) -> tuple[str, float | None, str]:
    """The kind of forecast that it is part of, its entry there, and words for it."""
    if (code := keys.get("probabilityType")) is not None:
        kind, side = _PROBABILITIES.get(code, ("value", ""))
        if side and (limit := _limit(keys, side)) is not None:
            return kind, limit, f"probability {'below' if kind == 'cdf' else 'above'} a threshold"
        limits = [f"{own:g}" for s in ("Lower", "Upper") if (own := _limit(keys, s)) is not None]
        words = "without its limit" if side else _OTHER_PROBABILITIES.get(code, "of another type")
        return (
            "value",
            None,
            f"probability {words} ({', '.join([f'probabilityType {code}', *limits])})",
        )
    if (percent := keys.get("percentileValue")) is not None:
        return "quantile", float(percent), "percentile"
    if parts := keys.get("totalNumberOfQuantiles"):
        return "quantile", 100 * keys["quantileValue"] / parts, "percentile"
    if (code := keys.get("derivedForecast")) is not None:
        return "value", None, f"ensemble {_DERIVED.get(code, f'product {code}')}"
    data, sign = keys.get("dataType", str), keys.get("typeOfEnsembleForecast")
    if data in ("em", "es"):
        return "value", None, "ensemble mean" if data == "em" else "ensemble spread"
    number, of_type = keys.get("number"), f" of dataType {data}" * (data not in _PLAIN_DATA)
    # ECMWF gives a lone forecast the number 0 of 0, but a seasonal system's first member too.
    is_one_of_many = any(map(keys.get, ("number", "totalNumber", "systemNumber")))
    if number is not None and (is_one_of_many or sign is not None or data in ("cf", "pf")):
        return "ensemble", -number if sign == _NEGATIVELY_PERTURBED else number, f"member{of_type}"
    return "value", None, f"value{of_type}"


def _limit(keys: EccodesHandle, side: str) -> float | None:
    value, scale = f"scaledValueOf{side}Limit", f"scaleFactorOf{side}Limit"
    if keys.get(value) is None or keys.is_missing(value) or keys.is_missing(scale):
        return None
    return float(f"{keys[value]}e{-keys[scale]}")


def _stated(attrs: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in attrs.items() if value not in (None, "unknown")}
