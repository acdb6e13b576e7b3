"""The size of a NetCDF 3 file, by its header. netCDF-C reads zeros past the end, in silence."""

from __future__ import annotations

from math import prod
from pathlib import Path
from typing import BinaryIO

from firm_xr.storage import storage_for

# The bytes in a value of each type, by the type's number.
_ITEM_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))


def refuse_if_cut_off(path: Path) -> None:
    """Raise OSError if a NetCDF 3 file is shorter than its header says."""
    storage = storage_for(path)
    size = storage.size(path)
    with storage.open(path) as stream:
        stated = _stated_size(stream)
    if stated > size:
        raise OSError(
            f"it is shorter than its header says ({size:,} bytes of {stated:,}), so it was cut off"
        )


def _stated_size(stream: BinaryIO) -> int:
    """The bytes that a classic, 64-bit offset or 64-bit data file needs for all of its values."""
    version = stream.read(4)[3]
    width = 8 if version == 5 else 4

    def number(size: int = width) -> int:
        if len(raw := stream.read(size)) < size:
            raise OSError("it ends within its header, so it was cut off")
        return int.from_bytes(raw)

    def skip(item_size: int = 1) -> None:
        stream.seek(_padded(number() * item_size), 1)

    def entries() -> range:
        number(4)  # the list's tag
        return range(number())

    def skip_attributes() -> None:
        for _ in entries():
            skip()
            skip(_ITEM_SIZES[number(4)])

    records, lengths = number(), []
    for _ in entries():
        skip()
        lengths.append(number())
    skip_attributes()
    ends, starts, slabs = [], [], []
    for _ in entries():
        skip()
        shape = [lengths[number()] for _ in range(number())]
        skip_attributes()
        size = _ITEM_SIZES[number(4)] * prod(filter(None, shape))
        number()  # its own account of the size, which overflows for large variables
        start = number(4 if version == 1 else 8)
        if 0 in shape:
            starts.append(start)
            slabs.append(size)
        else:
            ends.append(start + _padded(size))
    if slabs and 0 < records < 256**width - 1:  # a stream's header leaves the count open
        record = slabs[0] if len(slabs) == 1 else sum(map(_padded, slabs))
        ends.append(min(starts) + records * record)
    return max(ends, default=stream.tell())


def _padded(size: int) -> int:
    return -(-size // 4) * 4
