"""Numbers, names, leads and dates as the page shows them.

Every section of the report turns its values into text with these. The template escapes the text.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import xarray as xr

from firm_xr._errors import printable
from firm_xr.conventions import is_time
from firm_xr.plot import displayed_coordinate
from firm_xr.scoring import NEVER_WARN


def decimals_for(values: Iterable[float]) -> int:
    """Return the decimals that give the largest value three digits, so that a column lines up."""
    top = max((abs(value) for value in values if math.isfinite(value)), default=0)
    return max(0, 2 - math.floor(math.log10(top))) if top else 0


def number(value: Any, decimals: int = 0) -> str:
    """Format a number with thousands separators and a true minus sign. NaN is a dash."""
    value = float(value)
    if math.isnan(value):
        return "–"
    return f"{value:z,.{decimals}f}".replace("-", "−").replace("inf", "∞")


def signed(value: Any, decimals: int) -> str:
    """Format a number with a plus sign if it is still above 0 when rounded."""
    sign = "+" if round(float(value), decimals) > 0 else ""
    return sign + number(value, decimals)


def percent(fraction: Any) -> str:
    """Format a fraction as a percentage with at least two digits."""
    value = 100 * float(fraction)
    if not math.isfinite(value):
        return "–"
    return number(value, max(0, decimals_for([value]) - 1)) + "%"


def listed(items: Sequence[str]) -> str:
    """Join items as in "a, b and c"."""
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"


def capitalised(text: str) -> str:
    """Make the first letter a capital. Unlike `str.capitalize`, leave the rest as it is."""
    return text[:1].upper() + text[1:]


def quoted(name: Any) -> str:
    """Put a user's name for a system or level in quotes. The built-in baseline is spelt out."""
    return "never warning" if name == NEVER_WARN else f"“{printable(name)}”"


def coordinate_labels(coordinate: xr.DataArray) -> list[Any]:
    """Return a coordinate's values as a chart shows them, with floats as short text."""
    values = displayed_coordinate(coordinate).values.tolist()
    return [f"{value:g}" if isinstance(value, float) else value for value in values]


def date_labels(times: xr.DataArray) -> list[str]:
    """Format each time, as a date alone if all are at midnight."""
    if not is_time(times.variable):
        return [str(time) for time in times.values]
    is_daily = not (times.dt.hour.any() or times.dt.minute.any())
    return times.dt.strftime("%Y-%m-%d" if is_daily else "%Y-%m-%d %H:%M").values.tolist()
