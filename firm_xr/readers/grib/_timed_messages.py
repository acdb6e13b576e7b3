"""What differs from one message of a product to the next: its times and its packing."""

from __future__ import annotations

from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from firm_xr._errors import InputError
from firm_xr.conventions import StoragePrecision
from firm_xr.kernels import SINGLE_TOLERANCE
from firm_xr.readers.grib._eccodes import EccodesHandle
from firm_xr.readers.grib._products import GribProduct, entry_of, product_of
from firm_xr.readers.grib._scanning import GribMessage

# GRIB2's units of time.
_SECONDS = {0: 60, 1: 3600, 2: 86_400, 10: 10_800, 11: 21_600, 12: 43_200, 13: 1}
_MONTHS = {3: 1, 4: 12, 5: 120, 6: 360, 7: 1200}
_NO_LENGTH = (2**31 - 1, 2**32 - 1)
_PARTS = ("year", "month", "day", "hour", "minute")
# How far below the least value its stored reference may be, by edition: GRIB1 has IBM's floats.
_REFERENCE_ERROR = {1: 2.0**-20, 2: 2.0**-23}


class TimedMessage(NamedTuple):
    """Times are seconds. `shift` is how far the stated end lies after that of the steps."""

    message: GribMessage
    product: GribProduct
    entry: float | None
    run: int
    valid: int
    period: int
    shift: int
    storage: StoragePrecision
    # Whether it is the total over no time that starts a run.
    is_empty: bool

    @classmethod
    def of(cls, message: GribMessage) -> TimedMessage:
        with EccodesHandle(message.header) as keys:
            if (run := _moment(keys, "")) is None:
                raise InputError(f"a message has the date {keys['dataDate']}, which is no date.")
            start, end = (_steps_1 if keys["edition"] == 1 else _steps_2)(keys, run)
            stated = _moment(keys, "OfEndOfOverallTimeInterval") if keys["edition"] == 2 else None
            valid = end if stated is None or abs(stated - end) < 60 else stated
            # Some producers give only the start and the end, and some count back from the end.
            period, shift = (
                abs(end - start) or max(valid - start, 0),
                (valid - end) * (end != start),
            )
            product = product_of(message)
            is_empty = (
                product.statistic == "accum" and not period and valid == run and _is_zero(keys)
            )
            return cls(
                message,
                product,
                entry_of(keys),
                run,
                valid,
                period,
                shift,
                storage_of(keys),
                is_empty,
            )

    @property
    def lead(self) -> int:
        return self.valid - self.run

    @property
    def steps(self) -> str:
        hours = [f"{own / 3600:g}" for own in dict.fromkeys([self.lead - self.period, self.lead])]
        return (" to " if self.lead < self.period else "-").join(hours) + " h"


def storage_of(keys: EccodesHandle) -> StoragePrecision:
    """A value is (reference + a whole number × 2^binary) / 10^decimal."""
    reference = keys.get("referenceValue", float)
    if reference is None or keys.get("dataRepresentationTemplateNumber") in (4, 200):
        return StoragePrecision(SINGLE_TOLERANCE)  # floats, or a list of levels
    binary, unit = keys["binaryScaleFactor"], 10.0 ** -keys["decimalScaleFactor"]
    error = _REFERENCE_ERROR[keys["edition"]] * abs(reference)
    is_constant = not keys["bitsPerValue"] and (keys.get("numberOfGroupsOfDataValues") or 0) < 2
    # Whole tenths or hundredths store readings. Any other step has rounded them.
    if binary == 0 and abs(reference - np.rint(reference)) <= error:
        error = abs(reference - np.rint(reference))
    elif not is_constant:
        error = 2.0**binary / 2
    return StoragePrecision(SINGLE_TOLERANCE, float(error * unit))


def _is_zero(keys: EccodesHandle) -> bool:
    """Whether it states a range of steps, and every value is 0."""
    has_range = keys.get("numberOfTimeRange") or keys.get("timeRangeIndicator") == 4
    return (
        bool(has_range) and not keys.get("bitsPerValue") and not keys.get("referenceValue", float)
    )


def _moment(keys: EccodesHandle, suffix: str) -> int | None:
    """To the minute, as ecCodes gives times."""
    if keys.get("year" + suffix) is None:
        return None
    year, month, day, hour, minute = (keys[part + suffix] for part in _PARTS)
    try:
        return int(datetime(year, month, day, tzinfo=UTC).timestamp()) + 3600 * hour + 60 * minute
    except (ValueError, OverflowError):
        return None


def _steps_1(keys: EccodesHandle, run: int) -> tuple[int, int]:
    if (unit := keys.get("unitOfTimeRange")) in _MONTHS:
        keys["unitOfTimeRange"] = 1  # ecCodes would take every month for 30 days
    else:
        keys["stepUnits"], unit = "s", 13
    return _after(run, keys.get("startStep"), unit), _after(run, keys.get("endStep"), unit)


def _steps_2(keys: EccodesHandle, run: int) -> tuple[int, int]:
    # Some producers write a negative count in two's complement, where GRIB has a sign bit.
    count = keys.get("forecastTime") or 0
    count = -count - 2**31 if count < -(2**30) else count
    start = _after(run, count, keys.get("indicatorOfUnitOfTimeRange"))
    if not keys.get("numberOfTimeRange"):
        return start, start
    # Of nested ranges, as in a mean of daily maxima, the first is the outermost.
    length, unit = (
        keys.array(k, int)[0] for k in ("lengthOfTimeRange", "indicatorOfUnitForTimeRange")
    )
    if unit == 255 or length in _NO_LENGTH:
        return start, start
    return start, _after(start, int(length) - 2**32 * int(length >= 2**31), unit)


def _after(time: int, count: int | None, unit: int) -> int:
    if not count:
        return time
    if unit in _MONTHS:
        later = pd.Timestamp(time, unit="s") + pd.DateOffset(months=count * _MONTHS[unit])
        return int(later.timestamp())
    if unit not in _SECONDS:
        raise InputError(f"a message counts its steps in the unit {unit}, which GRIB lacks.")
    return time + count * _SECONDS[unit]
