"""Numbers, names, leads and dates as the page shows them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import xarray as xr

from firm_xr._errors import printable
from firm_xr.conventions import is_time
from firm_xr.plot import positions
from firm_xr.scoring import NEVER_WARN


def decimals_for(values: Iterable[float]) -> int:
    """Enough for three digits of the largest, so that a column lines up."""
    top = max((abs(value) for value in values if math.isfinite(value)), default=0)
    return max(0, 2 - math.floor(math.log10(top))) if top else 0


def number(value: Any, decimals: int = 0) -> str:
    value = float(value)
    return (
        "–"
        if math.isnan(value)
        else f"{value:z,.{decimals}f}".replace("-", "−").replace("inf", "∞")
    )


def signed(value: Any, decimals: int) -> str:
    return "+" * (round(float(value), decimals) > 0) + number(value, decimals)


def percent(value: Any) -> str:
    value = 100 * float(value)
    return number(value, max(0, decimals_for([value]) - 1)) + "%" if math.isfinite(value) else "–"


def listed(items: Sequence[str]) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"


def capitalised(words: str) -> str:
    return words[:1].upper() + words[1:]


def quoted(name: Any) -> str:
    return "never warning" if name == NEVER_WARN else f"“{printable(name)}”"


def lead_words(lead: xr.DataArray) -> list[str]:
    values, label = positions(lead)
    form = "day {}" if "(days)" in label else "{} h" if "(hours)" in label else "lead {}"
    return [form.format(f"{x:g}" if isinstance(x, float) else x) for x in values.tolist()]


def date_labels(times: xr.DataArray) -> list[str]:
    if not is_time(times.variable):
        return [str(time) for time in times.values]
    is_daily = not (times.dt.hour.any() or times.dt.minute.any())
    return times.dt.strftime("%Y-%m-%d" if is_daily else "%Y-%m-%d %H:%M").values.tolist()
