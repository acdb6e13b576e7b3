"""Read a column of times of day, such as 9, 930, "0900 UTC", 9 am, 09.30 or 0.375.

It takes the column's cells and gives each as hours and minutes, which `_row_times` adds to the
dates. Some cells read in two ways, so the whole column decides.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

from firm_xr._errors import InputError
from firm_xr.readers._source import Source

_ZONE = r"(?i: ?(?:z|utc|gmt))"
_FRACTION = r"\d\d?[.,]\d+(?: h)?|\d+e-\d+"
_CLOCK = re.compile(
    rf"\d\d?(:\d\d.*| ?[AaPp][Mm]| h)|(\d{{1,4}}(\.0)?|{_FRACTION}|\d\d?h\d\d){_ZONE}?"
)


def could_be_clock(cell: str) -> bool:
    """Whether a cell can be read as a time of day, given that its heading promises a time."""
    return bool(_CLOCK.fullmatch(cell))


def read_clocks(cells: Sequence[str], heading: str, source: Source) -> list[str]:
    """Each cell as in 09:30, or as 09 if it has only an hour. Any mark of UTC becomes Z."""
    plain = [re.sub(rf"(?<=\d){_ZONE}$", "", cell) for cell in cells]
    whole = [re.sub(r"^(\d+)([.,]0+| h)$", r"\1", cell) for cell in plain]
    if any(re.fullmatch(_FRACTION, cell) for cell in whole):
        clocks = _from_fractions(plain, heading, source)
    else:
        # Beside 930, 30 is half past midnight.
        has_minutes = any(re.fullmatch(r"\d{3,4}", cell) for cell in whole)
        clocks = [_with_colon(cell.zfill(2), has_minutes) for cell in whole]
    return [
        clock if cell == bare else f"{clock}Z" if ":" in clock else f"{clock}:00Z"
        for clock, cell, bare in zip(clocks, cells, plain, strict=True)
    ]


def _with_colon(cell: str, has_minutes: bool) -> str:
    if has_minutes and cell.isdigit():
        return f"{cell[:-2]:0>2}:{cell[-2:]}"
    cell = re.sub(r"(?i)^(\d+) ?([ap]m)$", r"\1:00 \2", cell)
    return re.sub(r"^\d:", r"0\g<0>", re.sub(r"(?<=\d)h(?=\d\d$)", ":", cell))


def _from_fractions(cells: Sequence[str], heading: str, source: Source) -> list[str]:
    """Clocks from parts of a day (0.375), decimal hours (9.75) or minutes after a dot (09.30)."""
    if all(re.fullmatch(rf"\d\d?( h)?|{_FRACTION}", cell) for cell in cells):
        numbers = [float(cell.removesuffix(" h").replace(",", ".")) for cell in cells]
        is_dotted = all(re.fullmatch(r"\d\d?[.,][0-5]\d", cell) for cell in cells)
        are_quarters = all(4 * number % 1 == 0 for number in numbers)
        are_hours = any(cell.endswith(" h") for cell in cells)
        if is_dotted and not are_quarters:
            return [f"{cell[:-3]:0>2}:{cell[-2:]}" for cell in cells]
        if not is_dotted and (are_hours or are_quarters or max(numbers) <= 1):
            is_of_day = max(numbers) <= 1 and not are_hours
            minutes = (round(number * (1440 if is_of_day else 60)) for number in numbers)
            return [f"{minute // 60:02}:{minute % 60:02}" for minute in minutes]
    example = next(cell for cell in cells if re.fullmatch(_FRACTION, cell))
    advice = source.advise("time_format")
    raise InputError(
        f"the times under {heading!r}, such as {example!r}, could have minutes or a fraction "
        f"after the mark. For minutes, give a pattern such as '%Y-%m-%d %H.%M' to {advice}. "
        "Otherwise write them as in 09:30.",
        advice=[advice],
    )
