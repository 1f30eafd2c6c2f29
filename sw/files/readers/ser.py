"""SER videos, as astronomers' capture programs write them: a header, raw frames, and then their times."""

import math
import struct
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from starfold.errors import InputError
from starfold.files.stored import Details, Stored
from starfold.geometry import check_size
from starfold.support.arrays import Array

MAGICS = (b"LUCAM-RECORDER", b"INDI-RECORDER")
#: Colour, byte order, width, height, bits, frames, and the start in UTC.
_HEADER = struct.Struct("<18x6I128xQ")
#: Grey is 0, raw mosaics are below this, and RGB and BGR are this and the next.
_RGB = 100
#: A time counts steps of 100 ns from the year 1. Programs that have none write zero, or rubbish.
_YEAR_1 = datetime(1, 1, 1, tzinfo=UTC)
_LIKELY_YEARS = (1970, 2200)
_TICKS_A_YEAR = 365.2425 * 86_400e7


def read_frames(path: Path) -> Iterator[Stored]:
    size = path.stat().st_size
    with path.open("rb") as file:
        if size < _HEADER.size:
            raise InputError("the file is cut off")
        colour, order, width, height, bits, count, start = _HEADER.unpack(file.read(_HEADER.size))
        if not 1 <= bits <= 16 or colour > _RGB + 1:
            raise InputError(f"the file is damaged (it has {bits} bits a pixel, of colour type {colour})")
        check_size(width, height)
        shape = (height, width, 3) if colour >= _RGB else (height, width)
        length = math.prod(shape) * (2 if bits > 8 else 1)
        whole = (size - _HEADER.size) // length
        # A recorder fills in the count as it closes the file, which one that crashed never did.
        times_at = _HEADER.size + count * length if count else size
        count = count or max(whole, 1)
        for number in range(count):
            if number == whole:
                raise InputError(f"the file is cut off in frame {number} of {count}")
            file.seek(times_at + 8 * number)
            ticks = int.from_bytes(file.read(8), "little") if times_at + 8 * count <= size else start
            file.seek(_HEADER.size + number * length)
            values = np.frombuffer(file.read(length), "<u2" if bits > 8 else "u1").reshape(shape)
            yield Stored(_in_order(values, bool(order)), number, Details(date=_date(ticks)))


def _in_order(values: Array, flag: bool) -> Array:
    """The format says that the flag marks little-endian pixels, and most programs mean the opposite by it.

    So the picture decides: the wrong order makes its noise 256 times rougher.
    """
    rows = values[:: max(len(values) // 16, 1)]
    little, big = (np.abs(np.diff(each.astype(int), axis=1)).sum() for each in (rows, rows.byteswap()))
    return values.byteswap() if big < little or (big == little and flag) else values


def _date(ticks: int) -> datetime | None:
    is_likely = _LIKELY_YEARS[0] < 1 + ticks / _TICKS_A_YEAR < _LIKELY_YEARS[1]
    return _YEAR_1 + timedelta(microseconds=ticks // 10) if is_likely else None
