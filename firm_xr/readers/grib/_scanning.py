"""Find the fields of a GRIB file by the lengths of its sections, without ecCodes."""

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
_CUT_MARK = re.compile(rb"G|GR|GRI|GRIB.{0,3}", re.DOTALL)
_MOST_FIELDS_IN_MESSAGE = 2**16
_NO_BITMAP, _EARLIER_BITMAP = 255, 254
# Where the usual GRIB2 product templates state the end of their period.
_PERIOD_ENDS = {8: 34, 9: 47, 10: 35, 11: 37, 12: 36, 61: 44}
_INSTANT_TEMPLATES = (0, 1, 2, 5, 6, 15, 60)
_MEMBER_TEMPLATES = (1, 11, 60, 61)
# The centre and local definition of those that number their members at byte 49 of GRIB1.
_LOCAL_MEMBERS = (bytes([98, 1]), bytes([98, 30]), bytes([98, 36]))
_DWD = (78).to_bytes(2)


class GribMessage(NamedTuple):
    """One field. A GRIB2 message that holds several counts as one of these for each.

    `header` is a whole message that lacks only the values. `product` and `grid` are equal for
    fields that differ only in time or member, so ecCodes need only name one of them.
    """

    record: int
    header: bytes
    product: bytes
    grid: bytes
    sections: tuple[slice, ...]

    def whole(self, file: ByteView) -> bytes:
        first, *rest = (file[section] for section in self.sections)
        return _framed(first, rest) if rest else first


def messages_in(file: ByteView, name: object) -> Iterator[GribMessage]:
    """Headings and padding between them are passed over."""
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
        fields, end = _parse(file, start)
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
    return _parse(file, start)[0][position]


def _parse(file: ByteView, start: int) -> tuple[list[GribMessage], int]:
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
    def length(at: int) -> int:
        return int.from_bytes(file[at : at + 3])

    at = start + 8
    product = file[at : (at := at + length(at))]
    grid = file[at : (at := at + length(at))] if product[7] & 0x80 else b""
    at += length(at) if product[7] & 0x40 else 0
    size = length(start + 4)
    if size & 0x800000 and length(at) < 120:  # ecCodes counts a large message in 120s of bytes
        size = (size & 0x7FFFFF) * 120 - length(at) + 4
    no_bitmap = product[:7] + bytes([product[7] & 0xBF]) + product[8:]
    body = no_bitmap + grid + b"\0\0\x0c\0" + file[at + 4 : at + 11] + b"\0" + _END
    if product[4:5] + product[40:41] in _LOCAL_MEMBERS:
        product = _any_member(product, 49)
    field = GribMessage(
        start * _MOST_FIELDS_IN_MESSAGE,
        b"GRIB" + (len(body) + 8).to_bytes(3) + b"\1" + body,
        no_bitmap[:12] + product[20:24] + product[25:26] + product[28:],
        grid or product[4:7],
        (slice(start, start + size),),
    )
    return [field], start + size


def _edition_2(file: ByteView, start: int) -> tuple[list[GribMessage], int]:
    end, at = start + int.from_bytes(file[start + 8 : start + 16]), start + 16
    # Later fields keep the sections that they do not repeat.
    latest = {0: slice(start, start + 8), 2: slice(0, 0)}
    fields: list[GribMessage] = []
    bitmaps: list[slice] = []
    while at < end - 4:
        size, number = int.from_bytes(file[at : at + 4]), file[at + 4]
        if size < 5 or not 1 <= number <= 7:
            raise _damaged(start)
        latest[number] = slice(at, at + size)
        if number == 6 and file[at + 5] != _NO_BITMAP:
            bitmaps += [latest[6]] * (file[at + 5] != _EARLIER_BITMAP)
            latest[6] = bitmaps[-1]
        if number == 7:
            sections = tuple(latest[n] for n in range(8))
            first, origin, local, grid, product, packing = (file[own] for own in sections[:6])
            empty = b"\0\0\0\6\6\xff\0\0\0\5\7"
            header = _framed(first, [origin, local, grid, product, packing, empty])
            if origin[5:7] == _DWD:  # it stamps each message with the second that it was made
                local = local[:7] + local[15:]
            timeless = first[6:] + origin[:12] + origin[19:] + local + _without_times(product)
            record = start * _MOST_FIELDS_IN_MESSAGE + len(fields)
            fields.append(GribMessage(record, header, timeless, grid, sections))
        at += size
    return fields, end


def _without_times(product: bytes) -> bytes:
    """The length of a period stays, since a parameter's name may depend on it."""
    template = int.from_bytes(product[7:9])
    if template in _MEMBER_TEMPLATES:
        product = _any_member(product, 35)
    if at := _PERIOD_ENDS.get(template):
        return product[:17] + product[22:at] + product[at + 7 :]
    return product[:17] + product[22:] if template in _INSTANT_TEMPLATES else product


def _any_member(product: bytes, at: int) -> bytes:
    """Number 0 stays apart, since it may be a lone forecast."""
    return product[:at] + bytes([product[at] > 0]) + product[at + 1 :]


def _framed(first: bytes, sections: list[bytes]) -> bytes:
    return b"".join([first, (sum(map(len, sections)) + 20).to_bytes(8), *sections, _END])
