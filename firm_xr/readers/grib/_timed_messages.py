"""Decode what differs between the GRIB messages of one product: times, entry and packing.

An entry is a member, percentile or threshold. Only a message's header is read. `_choice` uses the
result to tell messages apart, and the reader to list them. Instants are in seconds since 1970.
"""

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

# The length of each of GRIB2's units of time, by its code.
_SECONDS = {0: 60, 1: 3600, 2: 86_400, 10: 10_800, 11: 21_600, 12: 43_200, 13: 1}
_MONTHS = {3: 1, 4: 12, 5: 120, 6: 360, 7: 1200}
_NO_LENGTH = (2**31 - 1, 2**32 - 1)
_VERIFYING_TIME = 2
_PARTS = ("year", "month", "day", "hour", "minute")
# How far below the least value its stored reference may be, by edition: GRIB1 has IBM's floats.
_REFERENCE_ERROR = {1: 2.0**-20, 2: 2.0**-23}


class TimedMessage(NamedTuple):
    """A GRIB field with all that an index needs to know of it. Times are in seconds."""

    message: GribMessage
    product: GribProduct
    # Its member, percentile or threshold, if it has one.
    entry: float | None
    run: int
    valid: int
    # The length of the period that ends at `valid`, or 0 for an instant.
    period: int
    # The stated end of the period minus the end computed from the steps. It is normally 0.
    shift: int
    storage: StoragePrecision
    # Whether it is the zero-length, all-zero accumulation at step 0.
    is_empty: bool

    @classmethod
    def of(cls, message: GribMessage) -> TimedMessage:
        with EccodesHandle(message.header) as keys:
            if (run := _read_time(keys, "")) is None:
                raise InputError(f"a message has the date {keys['dataDate']}, which is no date.")
            if keys["edition"] == 1:
                start, end = _grib1_span(keys, run)
                stated_end = None
            else:
                start, end = _grib2_span(keys, run)
                stated_end = _read_time(keys, "OfEndOfOverallTimeInterval")
                if keys.get("significanceOfReferenceTime") == _VERIFYING_TIME:
                    # The reference time is then not the run, which lies the steps before the end.
                    earlier = end - (run if stated_end is None else stated_end)
                    run, start, end = run - earlier, start - earlier, end - earlier
            valid = end if stated_end is None or abs(stated_end - end) < 60 else stated_end
            # Some producers give only the start and the end, and some count back from the end.
            period = abs(end - start) or max(valid - start, 0)
            shift = 0 if end == start else valid - end
            product = product_of(message)
            is_empty = (
                product.statistic == "accum" and not period and valid == run and _is_zero(keys)
            )
            entry = entry_of(keys)
            storage = storage_of(keys)
        return cls(message, product, entry, run, valid, period, shift, storage, is_empty)

    @property
    def lead(self) -> int:
        return self.valid - self.run

    @property
    def steps(self) -> str:
        """Its lead or its range of leads in words, as in "0-6 h"."""
        leads = [self.lead - self.period, self.lead] if self.period else [self.lead]
        separator = " to " if self.lead < self.period else "-"
        return separator.join(f"{lead / 3600:g}" for lead in leads) + " h"


def storage_of(keys: EccodesHandle) -> StoragePrecision:
    """The precision of the values, each being (reference + integer × 2^binary) / 10^decimal."""
    reference = keys.get("referenceValue", float)
    if reference is None or keys.get("dataRepresentationTemplateNumber") in (4, 200):
        return StoragePrecision(SINGLE_TOLERANCE)  # floats, or a list of levels
    binary = keys["binaryScaleFactor"]
    unit = 10.0 ** -keys["decimalScaleFactor"]
    error = _REFERENCE_ERROR[keys["edition"]] * abs(reference)
    is_constant = not keys["bitsPerValue"] and (keys.get("numberOfGroupsOfDataValues") or 0) < 2
    # Values packed as whole tenths, hundredths etc. are taken as exact. Other steps round them.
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


def _read_time(keys: EccodesHandle, suffix: str) -> int | None:
    """The time in the keys year, month and so on with this suffix, to the minute as in ecCodes."""
    if keys.get("year" + suffix) is None:
        return None
    year, month, day, hour, minute = (keys[part + suffix] for part in _PARTS)
    try:
        return int(datetime(year, month, day, tzinfo=UTC).timestamp()) + 3600 * hour + 60 * minute
    except (ValueError, OverflowError):
        return None


def _grib1_span(keys: EccodesHandle, run: int) -> tuple[int, int]:
    """The start and the end of a GRIB1 message's period, by its steps."""
    if (unit := keys.get("unitOfTimeRange")) in _MONTHS:
        keys["unitOfTimeRange"] = 1  # ecCodes would take every month for 30 days
    else:
        keys["stepUnits"] = "s"
        unit = 13  # seconds
    return _add_steps(run, keys.get("startStep"), unit), _add_steps(run, keys.get("endStep"), unit)


def _grib2_span(keys: EccodesHandle, run: int) -> tuple[int, int]:
    """The start and the end of a GRIB2 message's period, by its steps."""
    # Some producers write a negative count in two's complement, where GRIB has a sign bit.
    count = keys.get("forecastTime") or 0
    count = -count - 2**31 if count < -(2**30) else count
    start = _add_steps(run, count, keys.get("indicatorOfUnitOfTimeRange"))
    if not keys.get("numberOfTimeRange"):
        return start, start
    # Of nested ranges, as in a mean of daily maxima, the first is the outermost.
    length = int(keys.array("lengthOfTimeRange", int)[0])
    unit = keys.array("indicatorOfUnitForTimeRange", int)[0]
    if unit == 255 or length in _NO_LENGTH:
        return start, start
    if length >= 2**31:  # negative, in two's complement
        length -= 2**32
    return start, _add_steps(start, length, unit)


def _add_steps(time: int, count: int | None, unit: int) -> int:
    """The time that is `count` of one of GRIB's units later."""
    if not count:
        return time
    if unit in _MONTHS:
        later = pd.Timestamp(time, unit="s") + pd.DateOffset(months=count * _MONTHS[unit])
        return int(later.timestamp())
    if unit not in _SECONDS:
        raise InputError(f"a message counts its steps in the unit {unit}, which GRIB lacks.")
    return time + count * _SECONDS[unit]
