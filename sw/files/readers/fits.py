"""FITS pictures and cubes."""

import bz2
import gzip
import io
import math
import os
import re
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from astropy.io import fits

from starfold.errors import InputError
from starfold.files.counts import check_layout, stack_axis
from starfold.files.readers import fits_cards, fits_header
from starfold.files.readers.expansion import check_expansion
from starfold.files.stored import Planes, Stored, cut_off
from starfold.support.arrays import Array

_WRAPPERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open}
_SIZE_KEY = re.compile(r"Z?NAXIS\d*|[PG]COUNT|TFIELDS")
#: The cards that describe a thumbnail's own pixels, and so say nothing of the picture after it.
_PIXEL_KEY = re.compile(r"(CD|PC)\d_\d.?|(CDELT|CTYPE|CUNIT)\d.?|BZERO|BSCALE|BLANK")
#: 100,000 cards, in all of a file's headers.
_HEADER_BYTES = 8_000_000
_CHUNK = 1 << 20


class _Image(NamedTuple):
    """An image's place among the file's units, its own header, and where its data start."""

    place: int
    header: fits.Header
    offset: int
    shape: tuple[int, ...]


class _File(io.BufferedReader):
    """Stops at its end, since astropy seeks as far as a header claims, which the system may refuse."""

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        return super().seek(min(offset, os.fstat(self.fileno()).st_size), whence)


def read_frames(path: Path, planes: Planes | None) -> Iterator[Stored]:
    """The frames of the first image that is no thumbnail, scaled."""
    with ExitStack() as stack:
        # An open file keeps astropy from taking the name for an address or expanding a tilde.
        file, is_whole = stack.enter_context(_File(io.FileIO(path))), True
        if wrapper := _WRAPPERS.get(file.peek(2)[:2]):
            unpacked = stack.enter_context(tempfile.TemporaryFile())
            with wrapper(file) as stream:
                is_whole = _unpack(path, stream, unpacked)
            file = stack.enter_context(_File(io.FileIO(unpacked.fileno(), closefd=False)))
        image = _find_image(file)
        axis = _frames_axis(image, planes)
        if is_tiled := bool(image.header.get("ZIMAGE")):
            _check_tiles(path, file, image)
        if axis is None and not is_whole:
            raise InputError("the file is cut off")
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
        details = fits_header.details(header, sides[-2 if is_colour_last else -1], is_cube=axis is not None)
        if axis is None:
            values = _with_blanks(unit.data, header)
            stack.close()
            yield Stored(values, None, details)
            return
        for number in range(frames := unit.shape[axis]):
            try:
                values = unit.section[(0,) * axis + (number,)]
            except (EOFError, IndexError, TypeError, ValueError) as error:
                raise cut_off(number, frames, may_be_damaged=is_tiled) from error
            yield Stored(_with_blanks(values, header), number, details)
        if not is_whole:
            raise InputError("the file is cut off after its last frame")


def write_image(
    file: BinaryIO, counts: Array, fov_deg: float | None, exposure_s: float | None, remark: str
) -> None:
    unit = fits.PrimaryHDU(counts)
    unit.header["ROWORDER"] = "TOP-DOWN"
    if fov_deg is not None:
        unit.header["FOV"] = fov_deg, "[deg] across the width, edge to edge"
    if exposure_s is not None:
        unit.header["EXPTIME"] = exposure_s, "[s]"
    if remark:
        unit.header["COMMENT"] = remark
    unit.writeto(file)


def _unpack(path: Path, stream: Any, sink: BinaryIO) -> bool:
    """Whether the stream reached its end, where its checksum is."""
    if (start := stream.read(6)) != b"SIMPLE":
        raise InputError("it is compressed, and is not a FITS file; unpack it first")
    sink.write(start)
    try:
        while chunk := stream.read1(_CHUNK):
            check_expansion(path, sink.tell() + len(chunk))
            sink.write(chunk)
    except EOFError:
        return False
    finally:
        sink.flush()
    return True


class _HeaderBytes:
    """A stream that runs out, since astropy would search a whole damaged file for a header's last card."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream, self._left = stream, _HEADER_BYTES

    def read(self, size: int) -> bytes:
        self._left -= size
        if self._left < 0:
            raise InputError("the file is damaged (a FITS header has no end)")
        return self._stream.read(size)


def _find_image(file: BinaryIO) -> _Image:
    """An image is a thumbnail if a later one has more than twice its pixels."""
    best, headers = None, _HeaderBytes(file)
    file.seek(0)
    for place in count():
        try:
            header = fits.Header.fromfile(headers)
        except EOFError:
            break
        except (OSError, ValueError):
            # Some programs leave padding or notes after the last image.
            if best is None:
                raise
            break
        if (shape := _shape(header)) and (best is None or _pixels(shape) > 2 * _pixels(best.shape)):
            best = _Image(place, header, file.tell(), shape)
        file.seek(file.tell() + abs(header.data_size_padded))
    if best is None:
        raise InputError("the FITS file holds no image, or is cut off before it")
    return best


def _shape(header: fits.Header) -> tuple[int, ...] | None:
    """The shape, if the unit is an image. Sizes are checked here, as astropy loops on impossible ones."""
    for key in filter(_SIZE_KEY.fullmatch, header):
        most = 999 if key.endswith(("AXIS", "FIELDS")) else 1 << 40
        if not isinstance(size := header[key], int) or not 0 <= size <= most:
            raise InputError(f"the file is damaged (its {key} is {size!r})")
    prefix = "Z" if header.get("ZIMAGE") else ""
    shape = tuple(header[f"{prefix}NAXIS{axis}"] for axis in range(header[f"{prefix}NAXIS"], 0, -1))
    is_image = prefix or header.get("XTENSION", "IMAGE") == "IMAGE"
    return shape if is_image and len(shape) >= 2 and all(shape) else None


def _pixels(shape: tuple[int, ...]) -> int:
    """Of one frame. An axis of four or fewer, at the end, is one of colours or a spare one."""
    return math.prod([side for side in shape if side > 4][-2:])


def _frames_axis(image: _Image, planes: Planes | None) -> int | None:
    shape = image.shape
    first = next((axis for axis, side in enumerate(shape) if side > 1), 0)
    axis = stack_axis(shape, planes or fits_header.planes(image.header, len(shape) - first))
    check_layout(shape if axis is None else shape[axis + 1 :])
    return axis


def _check_tiles(path: Path, file: BinaryIO, image: _Image) -> None:
    """astropy unpacks a tile of gzip whole, whatever size the header gives it, so try long ones first."""
    header = image.header
    # A cube may claim more frames than it has tiles for.
    tile = math.prod(header.get(f"ZTILE{axis}", 1) for axis in range(2, len(image.shape) + 1))
    pixels = min(math.prod(image.shape), header["NAXIS2"] * tile * header.get("ZTILE1", image.shape[-1]))
    check_expansion(path, pixels * abs(header["ZBITPIX"]) // 8)
    end, heap = os.fstat(file.fileno()).st_size, header["NAXIS1"] * header["NAXIS2"]
    if image.offset + heap > end:
        raise InputError("the file is cut off")
    file.seek(0)
    table = fits.open(file, memmap=False, disable_image_compression=True)[image.place]
    dtype = table.columns.dtype.newbyteorder(">")
    file.seek(image.offset)
    rows = np.frombuffer(file.read(heap), dtype)
    for name in {"COMPRESSED_DATA", "GZIP_COMPRESSED_DATA"} & set(dtype.names):
        # A tile is its length and its place in the heap. A short one cannot reach the limit.
        packed = size = 0
        for length, start in rows[name][rows[name][:, 0] > _CHUNK].tolist():
            file.seek(image.offset + header.get("THEAP", heap) + start)
            data = file.read(min(length, end))
            check_expansion(path, packed := packed + len(data))
            with suppress(OSError, EOFError, zlib.error), gzip.open(io.BytesIO(data)) as stream:
                while chunk := stream.read(_CHUNK):
                    check_expansion(path, size := size + len(chunk))


def _with_blanks(values: Array, header: fits.Header) -> Array:
    """astropy turns BLANK into NaN except in unsigned pictures."""
    if values.dtype.kind != "u" or not isinstance(blank := fits_cards.value(header, "BLANK"), int):
        return values
    return np.where(values == blank + int(fits_cards.number(header, "BZERO")), np.float32("nan"), values)
