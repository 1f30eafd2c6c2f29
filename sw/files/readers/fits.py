"""FITS pictures and cubes."""

import bz2
import gzip
import io
import math
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, nullcontext
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from astropy.io import fits

from starfold.errors import InputError
from starfold.files.counts import check_layout, stack_axis
from starfold.files.readers import fits_header
from starfold.files.stored import Planes, Stored
from starfold.support.arrays import Array

_WRAPPERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open}
_SIZE_KEY = re.compile(r"Z?NAXIS\d*|[PG]COUNT|TFIELDS")
#: The cards that describe a thumbnail's own pixels, and so say nothing of the picture after it.
_PIXEL_KEY = re.compile(r"(CD|PC)\d_\d.?|(CDELT|CTYPE|CUNIT)\d.?|BZERO|BSCALE|BLANK")
_TIME_AXES = ("TIME", "UTC", "TAI", "TT", "MJD", "JD", "FRAME")
#: 100,000 cards.
_LONGEST_HEADER = 8_000_000


class _Image(NamedTuple):
    """An image's place in the file, the axis that counts its frames, if any, and the pixels in each."""

    place: int
    axis: int | None
    pixels: int


def read_frames(path: Path, planes: Planes | None) -> Iterator[Stored]:
    """The frames of the first image that is no thumbnail, scaled."""
    with ExitStack() as stack:
        # An open file keeps astropy from taking the name for an address or expanding a tilde.
        file: Any = stack.enter_context(path.open("rb"))
        with _WRAPPERS.get(file.peek(2)[:2], nullcontext)(file) as stream:
            if stream.read(6) != b"SIMPLE":
                raise InputError("it is compressed, and is not a FITS file; unpack it first")
            stream.seek(0)
            image = _find_image(stream, planes)
            if image.axis is not None and stream is not file:
                # astropy would unpack the file from its start for every frame.
                unpacked = stack.enter_context(tempfile.TemporaryFile())
                stream.seek(0)
                shutil.copyfileobj(stream, unpacked)
                unpacked.flush()
                file = stack.enter_context(open(unpacked.fileno(), "rb", closefd=False))
            # A wrapper's checksum is at the very end, which astropy does not reach.
            stream.seek(0, io.SEEK_END)
        file.seek(0)
        units = stack.enter_context(fits.open(file, memmap=False))
        unit, primary = units[image.place], units[0]
        header = unit.header.copy()
        cards = (
            card for card in primary.header.cards if not (primary.size and _PIXEL_KEY.fullmatch(card.keyword))
        )
        header.extend(cards, unique=True)
        sides = [side for side in unit.shape if side != 1] or [1]
        is_colour_last = len(sides) > 2 and sides[-1] <= 4
        details = fits_header.details(header, sides[-2 if is_colour_last else -1])
        if image.axis is None:
            values = _with_blanks(unit.data, header)
            stack.close()
            yield Stored(values, None, details)
            return
        for number in range(frames := unit.shape[image.axis]):
            try:
                values = unit.section[(0,) * image.axis + (number,)]
            except (TypeError, ValueError) as error:
                raise InputError(f"the file is damaged or cut off in frame {number} of {frames}") from error
            yield Stored(_with_blanks(values, header), number, details)


def write_image(
    file: BinaryIO, counts: Array, fov_deg: float | None, exposure_s: float | None = None
) -> None:
    unit = fits.PrimaryHDU(counts)
    unit.header["ROWORDER"] = "TOP-DOWN"
    if fov_deg is not None:
        unit.header["FOV"] = fov_deg, "[deg] across the width, edge to edge"
    if exposure_s is not None:
        unit.header["EXPTIME"] = exposure_s, "[s]"
    unit.writeto(file)


class _HeaderBytes:
    """A stream that runs out, since astropy would search a whole damaged file for a header's last card."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream, self._left = stream, _LONGEST_HEADER

    def read(self, size: int) -> bytes:
        self._left -= size
        if self._left < 0:
            raise InputError("the file is damaged (a FITS header has no end)")
        return self._stream.read(size)


def _find_image(stream: BinaryIO, planes: Planes | None) -> _Image:
    """An image is a thumbnail if a later one has more than twice its pixels."""
    best = None
    for place in count():
        try:
            header = fits.Header.fromfile(_HeaderBytes(stream))
        except EOFError:
            break
        except (OSError, ValueError):
            # Some programs leave padding or notes after the last image.
            if best is None:
                raise
            break
        if (image := _image(place, header, planes)) and (best is None or image.pixels > 2 * best.pixels):
            best = image
        stream.seek(abs(header.data_size_padded), io.SEEK_CUR)
    if best is None:
        raise InputError("the FITS file holds no image, or is cut off before it")
    return best


def _image(place: int, header: fits.Header, planes: Planes | None) -> _Image | None:
    """Sizes are checked here, as astropy loops on impossible ones."""
    for key in filter(_SIZE_KEY.fullmatch, header):
        most = 999 if key.endswith(("AXIS", "FIELDS")) else 1 << 40
        if not isinstance(size := header[key], int) or not 0 <= size <= most:
            raise InputError(f"the file is damaged (its {key} is {size!r})")
    prefix = "Z" if header.get("ZIMAGE") else ""
    shape = tuple(header[f"{prefix}NAXIS{axis}"] for axis in range(header[f"{prefix}NAXIS"], 0, -1))
    if not (prefix or header.get("XTENSION", "IMAGE") == "IMAGE") or len(shape) < 2 or not all(shape):
        return None
    is_timed = len(shape) > 2 and fits_header.text(header, f"CTYPE{len(shape)}").upper().startswith(
        _TIME_AXES
    )
    axis = stack_axis(
        shape, planes or ("frames" if is_timed else "colour" if header.get("CTYPE3") == "RGB" else None)
    )
    frame = shape if axis is None else shape[axis + 1 :]
    check_layout(frame)
    return _Image(place, axis, math.prod(sorted(frame)[-2:]))


def _with_blanks(values: Array, header: fits.Header) -> Array:
    """astropy turns BLANK into NaN except in unsigned pictures."""
    if values.dtype.kind != "u" or not isinstance(blank := fits_header.value(header, "BLANK"), int):
        return values
    return np.where(values == blank + int(fits_header.number(header, "BZERO")), np.float32("nan"), values)
