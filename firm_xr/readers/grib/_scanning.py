"""Find the fields of a GRIB file by the lengths of its sections, without ecCodes.

This is the first step in reading GRIB. ecCodes takes milliseconds over each message, so the scan
also extracts the bytes that identify the product (parameter, level and statistic) and the grid.
Then ecCodes need decode only one message for each distinct product or grid. Byte positions are
those of WMO's tables, counted from 0.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from firm_xr._errors import warn
from firm_xr.storage import ByteView

# The edition is a control character, which tells a message from the word in some text.
MARK = re.compile(rb"GRIB...[\x01\x02]", re.DOTALL)
_MARK_BYTES = 8
_END = b"7777"
# What is left of a message that was cut off within its first bytes.
_CUT_MARK = re.compile(rb"G|GR|GRI|GRIB.{0,3}", re.DOTALL)
_MOST_FIELDS_IN_MESSAGE = 2**16
# GRIB1's flags for its optional sections.
_HAS_GRID, _HAS_BITMAP = 0x80, 0x40
_NO_BITMAP, _EARLIER_BITMAP = 255, 254
# GRIB2's sections 6 and 7, with no bitmap and no values.
_EMPTY_SECTIONS = b"\0\0\0\6\6\xff\0\0\0\5\7"
# Where the usual GRIB2 product templates state the end of their period.
_PERIOD_ENDS = {8: 34, 9: 47, 10: 35, 11: 37, 12: 36, 61: 44}
_INSTANT_TEMPLATES = (0, 1, 2, 5, 6, 15, 60)
_MEMBER_TEMPLATES = (1, 11, 60, 61)
# GRIB1 has no standard place for a member's number. These local definitions of ECMWF (centre 98)
# keep it at byte 49 of the product section.
_LOCAL_MEMBERS = (bytes([98, 1]), bytes([98, 30]), bytes([98, 36]))
_DWD = (78).to_bytes(2)


class GribMessage(NamedTuple):
    """One field of a GRIB file, undecoded. A GRIB2 message of several fields gives one for each."""

    # Where it is: the message's first byte × 65,536, plus the field's number in the message.
    record: int
    # A whole message that lacks only the values, and so is quick for ecCodes to read.
    header: bytes
    # Bytes that identify the product and the grid. They do not vary with time or member.
    product: bytes
    grid: bytes
    # The parts of the file that make it up.
    sections: tuple[slice, ...]

    def with_values(self, file: ByteView) -> bytes:
        """A message of just this field, with its values."""
        first, *rest = (file[section] for section in self.sections)
        return _as_message(first, rest) if rest else first


def messages_in(file: ByteView, name: object) -> Iterator[GribMessage]:
    """Every field of a file, which warnings call `name`. Headings and padding are passed over."""
    end = 0
    while end < len(file):
        start = _next_message_start(file, end)
        if start - end < _MARK_BYTES and _CUT_MARK.fullmatch(file[end:start]):
            raise _damaged(end)
        if file[max(end, start - 4) : start] == _END:
            warn(
                f"Bytes {end:,} to {start:,} of {name} end as a message does, but do not start as "
                "GRIB. They are passed over."
            )
        if start == len(file):
            return
        fields, end = parse_message(file, start)
        yield from fields


def _next_message_start(file: ByteView, position: int) -> int:
    """Where the first message at or after `position` starts, or else the file's length."""
    while (start := file.find(b"GRIB", position)) >= 0:
        if MARK.match(file[start : start + _MARK_BYTES]):
            return start
        position = start + 1
    return len(file)


def message_at(file: ByteView, record: int) -> GribMessage:
    start, position = divmod(record, _MOST_FIELDS_IN_MESSAGE)
    return parse_message(file, start)[0][position]


def parse_message(file: ByteView, start: int) -> tuple[list[GribMessage], int]:
    """The fields of the message that starts here, and where it ends."""
    try:
        fields, end = (_edition_1 if file[start + 7] == 1 else _edition_2)(file, start)
    except (IndexError, KeyError):
        raise _damaged(start) from None
    if not fields or file[end - 4 : end] != _END:
        raise _damaged(start)
    return fields, end


def _damaged(start: int) -> OSError:
    return OSError(f"its GRIB message at byte {start:,} is cut short or damaged")


def _edition_1(file: ByteView, start: int) -> tuple[list[GribMessage], int]:
    """The one field of the GRIB1 message that starts here, and where the message ends."""

    def length(at: int) -> int:
        return int.from_bytes(file[at : at + 3])

    at = start + 8
    product = file[at : at + length(at)]
    at += length(at)
    grid = b""
    if product[7] & _HAS_GRID:
        grid = file[at : at + length(at)]
        at += length(at)
    if product[7] & _HAS_BITMAP:
        at += length(at)
    size = length(start + 4)
    if size & 0x800000 and length(at) < 120:  # ecCodes counts a large message in 120s of bytes
        size = (size & 0x7FFFFF) * 120 - length(at) + 4
    no_bitmap = product[:7] + bytes([product[7] & ~_HAS_BITMAP]) + product[8:]
    packing_without_values = b"\0\0\x0c\0" + file[at + 4 : at + 11] + b"\0"
    body = no_bitmap + grid + packing_without_values + _END
    if product[4:5] + product[40:41] in _LOCAL_MEMBERS:
        product = _without_member_number(product, 49)
    field = GribMessage(
        record=start * _MOST_FIELDS_IN_MESSAGE,
        header=b"GRIB" + (len(body) + 8).to_bytes(3) + b"\1" + body,
        # The product section without its date, steps and counts of averaged fields.
        product=no_bitmap[:12] + product[20:24] + product[25:26] + product[28:],
        grid=grid or product[4:7],  # without a section of its own, a grid has a number
        sections=(slice(start, start + size),),
    )
    return [field], start + size


def _edition_2(file: ByteView, start: int) -> tuple[list[GribMessage], int]:
    """The fields of the GRIB2 message that starts here, and where the message ends."""
    end = start + int.from_bytes(file[start + 8 : start + 16])
    at = start + 16
    # Later fields keep the sections that they do not repeat.
    latest = {0: slice(start, start + 8), 2: slice(0, 0)}
    fields: list[GribMessage] = []
    bitmaps: list[slice] = []
    while at < end - 4:
        size = int.from_bytes(file[at : at + 4])
        number = file[at + 4]
        if size < 5 or not 1 <= number <= 7:
            raise _damaged(start)
        latest[number] = slice(at, at + size)
        if number == 6 and file[at + 5] != _NO_BITMAP:
            if file[at + 5] != _EARLIER_BITMAP:
                bitmaps.append(latest[6])
            latest[6] = bitmaps[-1]
        if number == 7:
            sections = tuple(latest[n] for n in range(8))
            first, origin, local, grid, product, packing = (file[part] for part in sections[:6])
            header = _as_message(first, [origin, local, grid, product, packing, _EMPTY_SECTIONS])
            if origin[5:7] == _DWD:  # it stamps each message with the second that it was made
                local = local[:7] + local[15:]
            timeless = first[6:] + origin[:12] + origin[19:] + local + _without_times(product)
            record = start * _MOST_FIELDS_IN_MESSAGE + len(fields)
            fields.append(GribMessage(record, header, timeless, grid, sections))
        at += size
    return fields, end


def _without_times(product: bytes) -> bytes:
    """GRIB2's product section without its times or its member's number.

    The length of a period stays, since a parameter's name may depend on it.
    """
    template = int.from_bytes(product[7:9])
    if template in _MEMBER_TEMPLATES:
        product = _without_member_number(product, 35)
    if at := _PERIOD_ENDS.get(template):
        return product[:17] + product[22:at] + product[at + 7 :]
    return product[:17] + product[22:] if template in _INSTANT_TEMPLATES else product


def _without_member_number(product: bytes, at: int) -> bytes:
    """The section with the member number at byte `at` set to 1, so that all members match.

    A 0 is kept apart, since a forecast that is not an ensemble may have 0 there.
    """
    return product[:at] + bytes([product[at] > 0]) + product[at + 1 :]


def _as_message(first: bytes, sections: list[bytes]) -> bytes:
    """A GRIB2 message, from the first eight bytes of one and the sections that follow section 0."""
    return b"".join([first, (sum(map(len, sections)) + 20).to_bytes(8), *sections, _END])
