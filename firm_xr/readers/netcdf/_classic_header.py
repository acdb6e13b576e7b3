"""Check that a NetCDF 3 file is as long as its header says, before netCDF-C opens it.

That library reads zeros past the end in silence, so a failed download would be scored as dry.
"""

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

    def read_number(size: int = width) -> int:
        if len(raw := stream.read(size)) < size:
            raise OSError("it ends within its header, so it was cut off")
        return int.from_bytes(raw)

    def skip_array(item_size: int = 1) -> None:
        """Skip a name, or an attribute's values."""
        stream.seek(_padded(read_number() * item_size), 1)

    def read_list_length() -> int:
        read_number(4)  # the list's tag
        return read_number()

    def skip_attributes() -> None:
        for _ in range(read_list_length()):
            skip_array()
            skip_array(_ITEM_SIZES[read_number(4)])

    record_count = read_number()
    dim_lengths = []  # that of the unlimited dim is 0
    for _ in range(read_list_length()):
        skip_array()
        dim_lengths.append(read_number())
    skip_attributes()
    ends = []
    # Variables along the unlimited dim are interleaved, one record of each at a time.
    record_starts, record_sizes = [], []
    for _ in range(read_list_length()):
        skip_array()
        shape = [dim_lengths[read_number()] for _ in range(read_number())]
        skip_attributes()
        size = _ITEM_SIZES[read_number(4)] * prod(filter(None, shape))
        read_number()  # skip the header's vsize, which overflows for large variables
        start = read_number(4 if version == 1 else 8)
        if 0 in shape:
            record_starts.append(start)
            record_sizes.append(size)
        else:
            ends.append(start + _padded(size))
    if record_sizes and 0 < record_count < 256**width - 1:  # a stream leaves the count open
        stride = record_sizes[0] if len(record_sizes) == 1 else sum(map(_padded, record_sizes))
        ends.append(min(record_starts) + record_count * stride)
    return max(ends, default=stream.tell())


def _padded(size: int) -> int:
    """The size rounded up to a multiple of four."""
    return -(-size // 4) * 4
