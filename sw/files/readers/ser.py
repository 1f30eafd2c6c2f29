"""SER videos, as astronomers' capture programs write them: a header, raw frames, and then their times."""

import math
import struct
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from starfold.errors import InputError
from starfold.files.stored import Details, Stored, cut_off
from starfold.geometry import check_size
from starfold.support.arrays import Array
from starfold.support.text import DAY_S, FINEST_S

MAGICS = (b"LUCAM-RECORDER", b"INDI-RECORDER")
#: Colour, byte order, width, height, bits, frames, and the start in local time and in UTC.
_HEADER = struct.Struct("<18x6I120x2Q")
#: Grey is 0, raw mosaics are below this, and RGB and BGR are this and the next.
_RGB = 100
#: A time counts steps of 100 ns from the year 1. Programs that have none write zero, or rubbish.
_YEAR_1 = datetime(1, 1, 1, tzinfo=UTC)
_SECOND = 10**7
_LIKELY = range(
    *((datetime(year, 1, 1, tzinfo=UTC) - _YEAR_1).days * 86_400 * _SECOND for year in (1970, 2200))
)
#: The top two bits are where .NET keeps the kind of a time.
_TICKS = (1 << 62) - 1
#: Every zone is a multiple of this from UTC.
_ZONE = 15 * 60 * _SECOND
#: The stamps that show the step of the recorder's clock.
_SAMPLE = 1000


def read_frames(path: Path) -> Iterator[Stored]:
    size = path.stat().st_size
    with path.open("rb") as file:
        if size < _HEADER.size:
            raise InputError("the file is cut off")
        colour, order, width, height, bits, count, *starts = _HEADER.unpack(file.read(_HEADER.size))
        if not 1 <= bits <= 16 or colour > _RGB + 1:
            raise InputError(f"the file is damaged (it has {bits} bits a pixel, of colour type {colour})")
        check_size(width, height)
        shape = (height, width, 3) if colour >= _RGB else (height, width)
        length = math.prod(shape) * (2 if bits > 8 else 1)
        whole = (size - _HEADER.size) // length
        # A recorder fills in the count as it closes the file, which one that crashed never did.
        times_at = _HEADER.size + count * length if count else size
        file.seek(min(times_at, size))
        sample = file.read(8 * min(count, _SAMPLE))
        clock = _Clock(
            starts, [stamp for (stamp,) in struct.iter_unpack("<Q", sample[: len(sample) // 8 * 8])]
        )
        for number in range(min(count or whole, whole)):
            file.seek(min(times_at + 8 * number, size))
            stamp = file.read(8)
            file.seek(_HEADER.size + number * length)
            values = np.frombuffer(file.read(length), "<u2" if bits > 8 else "u1").reshape(shape)
            yield Stored(_in_order(values, bool(order)), number, clock.details(stamp))
        if count > whole:
            raise cut_off(whole, count)
        if not count and (not whole or (size - _HEADER.size) % length):
            raise InputError(f"the file is cut off in frame {whole}")


class _Clock:
    """Reads the frames' stamps, in the light of the header's two ``starts`` and of the first ``stamps``."""

    def __init__(self, starts: list[int], stamps: list[int]) -> None:
        local, utc = (start & _TICKS for start in starts)
        stamps = [stamp & _TICKS for stamp in stamps]
        # Without stamps, every frame has the header's start, as those of a cube have.
        self._start = None if any(stamps) else Details()
        if not any(stamps) and utc in _LIKELY:
            self._start = Details(date=_date(utc), date_resolution_s=_step_s([utc]))
        elif not any(stamps) and local in _LIKELY:
            self._start = Details(
                date=_date(local - local % (86_400 * _SECOND)),
                date_resolution_s=DAY_S,
                date_fault="the header's DateTime is a local time, and its DateTime_UTC is missing",
            )
        stamps = [stamp for stamp in stamps if stamp in _LIKELY]
        # The format asks for UTC, and some recorders write local time.
        is_local = (
            stamps and local in _LIKELY and utc in _LIKELY and abs(stamps[0] - local) < abs(stamps[0] - utc)
        )
        self._east = round((local - utc) / _ZONE) * _ZONE if is_local else 0
        self._step_s = _step_s(stamps)

    def details(self, stamp: bytes) -> Details:
        if self._start is not None:
            return self._start
        ticks = int.from_bytes(stamp, "little") & _TICKS
        if len(stamp) < 8 or ticks not in _LIKELY:
            return Details(date_fault="a frame's time stamp, in the trailer, is missing or is no date")
        return Details(date=_date(ticks - self._east), date_resolution_s=self._step_s)


def _in_order(values: Array, flag: bool) -> Array:
    """The format says that the flag marks little-endian pixels, and most programs mean the opposite by it.

    So the picture decides: the wrong order makes its noise 256 times rougher.
    """
    rows = values[:: max(len(values) // 16, 1)]
    little, big = (np.abs(np.diff(each.astype(int), axis=1)).sum() for each in (rows, rows.byteswap()))
    return values.byteswap() if big < little or (big == little and flag) else values


def _date(ticks: int) -> datetime:
    return _YEAR_1 + timedelta(microseconds=ticks // 10)


def _step_s(stamps: list[int]) -> float:
    """The greatest part of a second that they are all multiples of."""
    return max(math.gcd(_SECOND, *stamps) / _SECOND, FINEST_S)
