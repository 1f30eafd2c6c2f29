"""PNG, JPEG, BMP and PGM pictures, through Pillow, with the checks that it leaves out."""

import io
import math
import re
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image, UnidentifiedImageError

from starfold.errors import InputError
from starfold.files.readers import exif
from starfold.files.readers.expansion import check_expansion
from starfold.files.stored import Details, Stored
from starfold.geometry import MAX_PIXELS, check_size
from starfold.support.arrays import Array

_FORMATS = ("PNG", "JPEG", "BMP", "PPM")
_ENDS_EARLY = "the file is cut off (its pixels end before its last row)"
#: The samples in a pixel of each of PNG's colour types.
_PNG_SAMPLES = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}
#: Each pass of an interlaced PNG: its first column and row, and its steps across and down.
_PNG_PASSES = (
    *((0, 0, 8, 8), (4, 0, 8, 8), (0, 4, 4, 8), (2, 0, 4, 4)),
    *((0, 2, 2, 4), (1, 0, 2, 2), (0, 1, 1, 2)),
)
#: A JPEG marker that starts a segment or ends the picture: not a stuffed byte, a restart or padding.
_JPEG_MARKER = re.compile(rb"\xff[^\x00\xd0-\xd8\xff]")
_JPEG_END = b"\xff\xd9"


def read_frames(path: Path) -> Iterator[Stored]:
    try:
        with Image.open(path, formats=_FORMATS) as image:
            check_size(*image.size)
            # Loading alone does not check a PNG's checksums.
            image.verify()
    except Image.DecompressionBombError as error:
        raise InputError(f"the picture is beyond the limit of {MAX_PIXELS // 10**6} megapixels") from error
    except UnidentifiedImageError as error:
        raise InputError("the file is damaged or cut off (its header cannot be read)") from error
    with Image.open(path, formats=_FORMATS) as image:
        if image.format == "PNG":
            _check_png_rows(path)
        values = _values(image, path)
        if image.format in ("JPEG", "MPO"):
            _check_jpeg_rows(path, values)
        details = _details(image)
    yield Stored(values, None, details)


def _values(image: Image.Image, path: Path) -> Array:
    codec, _, offset, arguments = getattr(image, "tile")[0]  # noqa: B009
    if codec in ("ppm", "ppm_plain") and isinstance(arguments, tuple):
        # Pillow would stretch a maximum such as 4095 to full scale.
        shape = image.height, image.width, len(image.getbands())
        dtype = ">u2" if arguments[-1] > 255 else "u1"
        if codec == "ppm":
            return np.fromfile(path, dtype, math.prod(shape), offset=offset).reshape(shape)
        with path.open("rb") as file:
            file.seek(offset)
            return np.fromfile(file, np.uint16, math.prod(shape), sep=" ").reshape(shape)
    if image.format == "PNG" and arguments in ("RGB;16B", "RGBA;16B", "LA;16B"):
        # Pillow would keep only the upper 8 bits.
        import imagecodecs

        return np.asarray(imagecodecs.png_decode(path.read_bytes()))
    is_plain = image.mode in ("1", "L", "LA", "I", "I;16", "RGB", "RGBA")
    return np.asarray(image if is_plain else image.convert("RGB"))


def _details(image: Image.Image) -> Details:
    if "exif" not in image.info:
        return Details()
    try:
        tags = image.getexif().get_ifd(ExifTags.IFD.Exif)
    except Exception:
        # Damaged tags, which Pillow meets with errors of every type, take nothing from the pixels.
        fault = "the EXIF tags are damaged, so {} cannot be read".format
        return Details(date_fault=fault("DateTimeOriginal"), exposure_fault=fault("ExposureTime"))
    return exif.details({ExifTags.TAGS.get(tag, ""): tags[tag] for tag in tags}, *image.size)


def _check_png_rows(path: Path) -> None:
    """Count what the stream holds: Pillow leaves black the rows that it lacks, and libpng unpacks it all."""
    with path.open("rb") as file:
        width, height, bits, colour, is_interlaced = struct.unpack(">16xIIBB2xB4x", file.read(33))
        needed = 0
        for left, top, across, down in _PNG_PASSES if is_interlaced else [(0, 0, 1, 1)]:
            if columns := len(range(left, width, across)):
                needed += len(range(top, height, down)) * (
                    1 + (columns * bits * _PNG_SAMPLES[colour] + 7) // 8
                )
        stream = zlib.decompressobj()
        held = 0
        while (chunk := struct.unpack(">I4s", file.read(8)))[1] != b"IEND":
            end = file.tell() + chunk[0]
            while chunk[1] == b"IDAT" and (data := file.read(min(end - file.tell(), 1 << 14))):
                held += 0 if stream.eof else len(stream.decompress(data))
                check_expansion(path, held)
            file.seek(end + 4)
    if held < needed:
        raise InputError(_ENDS_EARLY)


def _check_jpeg_rows(path: Path, values: Array) -> None:
    """The decoder makes up what an early end marker leaves out. Only then do bytes added there matter."""
    data, place = path.read_bytes(), 0
    while (marker := _JPEG_MARKER.search(data, place)) and marker[0] != _JPEG_END:
        place = marker.end() + int.from_bytes(data[marker.end() : marker.end() + 2])
    end = marker.start() if marker else len(data)
    padded = data[:end].rstrip(b"\xff") + bytes(range(1, 255)) + _JPEG_END
    with Image.open(io.BytesIO(padded), formats=["JPEG"]) as image:
        if not np.array_equal(_values(image, path), values):
            raise InputError(_ENDS_EARLY)
