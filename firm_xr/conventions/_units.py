"""Linear conversions between unit strings as weather files spell them."""

from __future__ import annotations

import re
from functools import cache
from typing import Any, NamedTuple

from firm_xr._errors import InputError, UnitsWarning, warn

_SPELLINGS = {
    r"(deg(rees?)?[ _]?|°|º)?c(elsius|entigrade)?|℃": "degC",
    r"(deg(rees?)?[ _]?|°|º)?f(ahrenheit)?|℉": "degF",
    r"(deg(rees?)?[ _]?|°|º)?k(elvin)?": "K",
    r"kg[ .*]?m(\*\*|\^)?-2|kg ?/ ?m(\*\*|\^)?[2²]|mm|millimet(er|re)s?": "mm",
    r"m[ .]?s(\*\*|\^)?-1|m/s": "m/s",
    r"m of water( equivalent)?|gpm": "m",
    r"kts?|kn|knots?": "knot",
    r"km/?h|kph": "km/h",
    r"mb|mbar|hpa": "hPa",
    r"%|percent(age)?": "percent",
    r"1|fraction|probability|proportion|dimensionless|\(0 ?- ?1\)": "1",
}
_NO_UNITS = ("", "none", "unknown", "-", "~", "n/a")


class Conversion(NamedTuple):
    """target = source * factor + offset. A difference converts by the factor alone."""

    factor: float = 1.0
    offset: float = 0.0

    def __call__(self, values: Any) -> Any:
        return values * self.factor + self.offset


def units_of(array: Any) -> str | None:
    units = array.attrs.get("units")
    text = (units.decode(errors="replace") if isinstance(units, bytes) else str(units)).strip()
    return None if text.lower() in _NO_UNITS else text


@cache
def spelling(units: str) -> str:
    """The usual name of these units. A mass of water per area counts as its depth."""
    text = units.strip()
    matches = (name for form, name in _SPELLINGS.items() if re.fullmatch(form, text, re.IGNORECASE))
    return next(matches, text)


def conversion(source: str | None, target: str | None, name: str, whose: str) -> Conversion:
    """From `source`, the units of `whose`, to `target`, the units of the argument `name`."""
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
    if spelling(source) == spelling(target):
        return Conversion()
    from pint import PintError

    registry, start, end = _registry(), _parse(source), _parse(target)
    if start is None or end is None:
        return None
    zero, one = (registry.Quantity(n * start.magnitude, start.units) for n in (0.0, 1.0))
    water = registry.Quantity(1000.0, "kg/m**3")
    attempts = (
        lambda: ((one - zero).to((end - end).units), zero.to(end.units)),
        lambda: ((one * water).to(end.units), 0 * end),
        lambda: ((one / water).to(end.units), 0 * end),
    )
    for attempt in attempts:
        try:
            step, origin = attempt()
        except PintError:
            continue
        return Conversion(step.magnitude / end.magnitude, origin.magnitude / end.magnitude)
    return None


@cache
def _parse(units: str) -> Any:
    """A pint quantity of one such unit, or None."""
    text = spelling(units)
    if text in ("degC", "degF"):
        return _registry().Quantity(1.0, text)
    # UDUNITS writes powers without an operator and may join factors with a dot: "kg.m-2".
    text = re.sub(r"(?<=[A-Za-z])(?<!\d[eE])(-?\d+)(?![A-Za-z])", r"**\1", text)
    text = re.sub(r"\.(?=[A-Za-z])", " ", text)
    text = re.sub(r"/ ?(\d+) ?([A-Za-z]+)", r"/(\1 \2)", text)
    try:
        quantity = 1.0 * _registry().Quantity(text)
    except Exception:  # pint lets errors of Python's own tokenizer through
        return None
    return quantity if quantity.magnitude > 0 else None


@cache
def _registry() -> Any:
    # A registry of our own: importing cf_xarray's would replace the user's application registry.
    import pint

    return pint.UnitRegistry()
