"""Read unit strings as weather files spell them, and convert between them.

Thresholds are converted to the units of the data, so every conversion is a factor and an offset.
The usual spellings are matched by patterns. pint is slow to load, and is kept for the rest.
"""

from __future__ import annotations

import re
from contextlib import suppress
from functools import cache, lru_cache
from typing import Any, NamedTuple

from firm_xr._errors import InputError, UnitsWarning, warn

_DEGREES = r"(deg(rees?|\.)?[ _]?|grad(en)? ?|° ?|º)?"
# Patterns for the ways that files spell some units, and the name that pint knows them by.
_SPELLINGS = {
    rf"{_DEGREES}c(elsius|entigrade)?|℃": "degC",
    rf"{_DEGREES}f(ahrenheit)?|℉": "degF",
    rf"{_DEGREES}k(elvin)?": "K",
    r"kg[ .*]?m(\*\*|\^)?-2|kg ?/ ?m(\*\*|\^)?[2²]|mm|millimet(er|re)s?": "mm",
    r"m[ .]?s(\*\*|\^)?-1|m/s": "m/s",
    r"m of water( equivalent)?|gpm": "m",
    r"kts?|kn|knots?": "knot",
    r"km/?h|kph": "km/h",
    r"cms|cumecs?|m(\*\*|\^)?[3³](/s| s-1)|cubic met(er|re)s per second": "m3/s",
    r"cfs|cusecs?|ft(\*\*|\^)?[3³](/s| s-1)|cubic feet per second": "ft3/s",
    r"kcfs": "kcfs",
    r"mb|mbar|hpa": "hPa",
    r"%|percent(age|s)?|procenten": "percent",
    r"1|fraction|probability|proportion|dimensionless|\(0 ?- ?1\)": "1",
}
_SCALE = re.compile(
    r"(?i)(?:(\d*[.,]?\d+(?:e[-+]?\d+)?) ?\*? ?(?!e[-+]?\d)|(?:1/10|tenths?|tiende|zehntel)"
    r"(?: of)?(?: an?)? ?)((?:[^\W\d]|[°º℃℉%]).*)"
)
# The only words of up to three letters that a table can mean as units. pint knows "am" and "max".
_SHORT_UNITS = r"[cdkµμu]?m|in|ft|yd|mi|mph|[hk]?pa|psi|bar|pp[mbt]|deg|dbz|[mk]?[jwgl]"
_TIMES = r"s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?|d|days?|weeks?|months?|years?"
_FACTOR = r"(?:[mck]?m|in|ft|kg|s|h|hr|d|day|W|J)(?:(?:\*\*|\^)?-?[123])?"
_NO_UNITS = ("", "none", "unknown", "-", "~", "n/a")


class Conversion(NamedTuple):
    """A linear change of units: target = source * factor + offset.

    A difference converts by the factor alone.
    """

    factor: float = 1.0
    offset: float = 0.0

    def __call__(self, values: Any) -> Any:
        return values * self.factor + self.offset


def units_of(array: Any) -> str | None:
    """An array's `units` attribute as text, or None if it is absent or says nothing."""
    units = array.attrs.get("units")
    text = (units.decode(errors="replace") if isinstance(units, bytes) else str(units)).strip()
    return None if text.lower() in _NO_UNITS else text


@cache
def spelling(units: str) -> str:
    """The usual name of these units. A mass of water per area counts as its depth."""
    scale, text = split_scale(units)
    matches = (name for form, name in _SPELLINGS.items() if re.fullmatch(form, text, re.IGNORECASE))
    # In capitals, pint would read MM/H as megamolar per henry.
    is_shouted = text.isupper() and re.fullmatch(rf"{_FACTOR}(?:[ ./*]{_FACTOR})*", text.lower())
    name = next(matches, text.lower() if is_shouted else text)
    return name if scale == 1 else f"{scale:.12g} {name}"


def split_scale(units: str) -> tuple[float, str]:
    """Scaled units such as "0.1 degC" or "tenths of mm" as their factor and plain units."""
    match = _SCALE.fullmatch(units.strip())
    scale = float((match[1] or "0.1").replace(",", ".")) if match else 0
    return (scale, match[2]) if match and scale else (1, units.strip())


@lru_cache(maxsize=4096)
def is_usual_unit(text: str) -> bool:
    """Whether text is one of the usual units of weather, told without loading pint."""
    plain = split_scale(text)[1]
    return (
        spelling(plain) in _SPELLINGS.values()
        or bool(re.fullmatch(rf"{_SHORT_UNITS}|inch(es)?|feet|met(er|re)s", plain, re.IGNORECASE))
        or bool(re.fullmatch(rf"{_FACTOR}(?:[ ./*]{_FACTOR})+", plain))
    )


@lru_cache(maxsize=4096)
def units_in(text: str, may_be_time: bool = False) -> str | None:
    """A table's text as units, or None if it is not units, as "9am", "24h" and "2 m" are not."""
    text = re.sub(r"^in (?=[^\d\s]|0[.,]|1/10)", "", text.strip())
    scale, plain = split_scale(text)
    # Only a tenth, a hundredth and so on are scales. Any other number is a height or a time.
    is_other_number = plain != text and not f"{scale:e}".startswith("1.000000e-")
    if is_other_number or not re.match(r"\D|1$", plain):
        return None
    if re.fullmatch(_TIMES, plain, re.IGNORECASE):
        return text if may_be_time else None
    if spelling(plain) in _SPELLINGS.values():
        return text
    if re.fullmatch(rf"{_SHORT_UNITS}|inch(es)?", plain, re.IGNORECASE):
        return (
            text.lower() if plain.lower() in ("cm", "km", "in", "inch", "inches", "mph") else text
        )
    is_short = plain.isalpha() and len(plain) <= 3
    if (
        is_short
        or not re.fullmatch(r"[\w°µ/*^. -]{1,30}", plain)
        or re.search(r"(?i)\b[ap]m\b", plain)
    ):
        return None
    quantity = _parse(plain)
    return text if quantity is not None and (not quantity.unitless or "/" in plain) else None


def conversion(source: str | None, target: str | None, name: str, whose: str) -> Conversion:
    """The conversion from `source`, the units of `whose`, to `target`, the units of `name`.

    Absent units are taken on trust, unreadable ones give a warning, and incompatible ones an error.
    """
    if source is None or target is None or spelling(source) == spelling(target):
        return Conversion()
    for units, owner in ((target, name), (source, whose)):
        if _parse(units) is None:
            warn(
                f"The units {units!r} of {owner} cannot be read, so nothing is converted between "
                f"{name} ({target!r}) and {whose} ({source!r}). Correct the units to be sure.",
                UnitsWarning,
            )
            return Conversion()
    found = try_conversion(source, target)
    if found is None:
        raise InputError(
            f"{name} has units {target!r}, which are incompatible with {source!r} of {whose}. "
            "Check that it is the right variable, or correct its `units` attribute."
        )
    return found


@cache
def try_conversion(source: str, target: str) -> Conversion | None:
    """The conversion between two units, or None if they are unreadable or incompatible."""
    if spelling(source) == spelling(target):
        return Conversion()
    source_scale, source = split_scale(source)
    target_scale, target = split_scale(target)
    if (found := _plain_conversion(source, target)) is None:
        return None
    return Conversion(found.factor * source_scale / target_scale, found.offset / target_scale)


def _plain_conversion(source: str, target: str) -> Conversion | None:
    """`try_conversion` for units without a scale. A mass of water on an area is its depth."""
    if spelling(source) == spelling(target):
        return Conversion()
    from pint import PintError

    registry = _registry()
    start, end = _parse(source), _parse(target)
    if start is None or end is None:
        return None
    zero, one = (registry.Quantity(n * start.magnitude, start.units) for n in (0.0, 1.0))
    water = registry.Quantity(1000.0, "kg/m**3")
    # Each gives the size of a step of 1, and where 0 lies, in the target's units.
    attempts = [lambda: ((one - zero).to((end - end).units), zero.to(end.units))]
    # Only a mass on an area, or its rate, is a depth of water. A mass ratio is not a density.
    if _is_mass_on_area(end):
        attempts.append(lambda: ((one * water).to(end.units), 0 * end))
    if _is_mass_on_area(start):
        attempts.append(lambda: ((one / water).to(end.units), 0 * end))
    for attempt in attempts:
        try:
            step, origin = attempt()
        except PintError:
            continue
        return Conversion(step.magnitude / end.magnitude, origin.magnitude / end.magnitude)
    return None


def _is_mass_on_area(quantity: Any) -> bool:
    return any(quantity.check(f"[mass] / [length] ** 2{per}") for per in ("", " / [time]"))


@cache
def _parse(units: str) -> Any:
    """A pint quantity of one such unit without its scale, or None."""
    text = spelling(split_scale(units)[1])
    if text in ("degC", "degF"):
        return _registry().Quantity(1.0, text)
    # UDUNITS writes powers without an operator and may join factors with a dot: "kg.m-2".
    text = re.sub(r"(?<=[A-Za-z])(?<!\d[eE])(-?\d+)(?![A-Za-z])", r"**\1", text)
    text = re.sub(r"\.(?=[A-Za-z])", " ", text)
    text = re.sub(r"/ ?(\d+) ?([A-Za-z]+)", r"/(\1 \2)", text)
    for form in dict.fromkeys((text, text.lower())):  # as Inches is inches
        with suppress(Exception):  # pint lets errors of Python's own tokenizer through
            quantity = 1.0 * _registry().Quantity(form)
            return quantity if quantity.magnitude > 0 else None
    return None


@cache
def _registry() -> Any:
    # A registry of our own: importing cf_xarray's would replace the user's application registry.
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define("kcfs = 1000 * foot ** 3 / second")
    return registry
