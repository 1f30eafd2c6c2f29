"""The one picture reader, which knows a format by its content, and the writer.

Every decoder checks the size in the header before it reads a pixel, and loads its library only when used.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from starfold.errors import InputError
from starfold.files.counts import check_layout, to_counts
from starfold.files.npz import read_array_header
from starfold.geometry import MAX_PIXELS, check_size
from starfold.support.arrays import Array
from starfold.support.storage import atomic, reading

FORMATS = "FITS, TIFF, PNG, JPEG, BMP, PGM or NumPy"
#: The formats that hold 16 bits.
_SUFFIXES = (".png", ".tif", ".tiff", ".fits", ".fit", ".fts", ".pgm", ".npy")

# These log a damaged file's details, which would reach standard error beside our one line.
for _library in ("tifffile", "imagecodecs", "PIL"):
    logging.getLogger(_library).addHandler(logging.NullHandler())


@dataclass(frozen=True, eq=False)
class Picture:
    """A sensor's ``counts``, as ``uint8`` or ``uint16`` with row 0 first, and what the file says of them.

    ``gain`` is the counts per unit of the file's values. ``flipped`` says that the file's last row is row 0.
    """

    counts: Array
    gain: float = 1.0
    flipped: bool = False
    fov_deg: float | None = None
    date: datetime | None = None

    @property
    def pixel_bits(self) -> int:
        """8 or 16, by the values and not by the container, so that every container folds alike."""
        return 8 * self.counts.itemsize


def is_picture(start: bytes) -> bool:
    """Whether a file that starts with these bytes is a picture."""
    return _decoder(start) is not None


def read_picture(path: Path, *, flip: bool = False) -> Picture:
    """Read a picture as counts. ``flip`` reverses the order of the rows, which undoes a mirror."""
    with reading(path):
        with path.open("rb") as file:
            start = file.read(16)
        decode = _decoder(start)
        if decode is None:
            raise InputError(f"it is not a picture ({FORMATS})" if start else "the file is empty")
        values, header = decode(path)
        counts, gain = to_counts(values)
        fov_deg = date = None
        if header is not None:
            from starfold.files import fits

            flip ^= fits.is_bottom_up(header)
            fov_deg, date = fits.field_of_view(header, counts.shape[1]), fits.date(header)
        return Picture(counts[::-1].copy() if flip else counts, gain, flip, fov_deg, date)


def check_picture_name(path: Path) -> None:
    """Refuse a name whose suffix ``write_picture`` does not know."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path}: a picture of 16 bits needs a name that ends in {', '.join(_SUFFIXES)}")


def write_picture(path: Path, counts: Array, fov_deg: float) -> None:
    """Write 16-bit grey in the format that the suffix names. Only FITS keeps the field of view."""
    check_picture_name(path)
    counts, suffix = counts.astype(np.uint16), path.suffix.lower()
    with atomic(path) as scratch, scratch.open("wb") as file:
        if suffix == ".npy":
            np.save(file, counts)
        elif suffix.startswith(".f"):
            from starfold.files import fits

            fits.write_image(file, counts, fov_deg)
        else:
            from PIL import Image

            Image.fromarray(counts).save(file, {".png": "PNG", ".pgm": "PPM"}.get(suffix, "TIFF"))


def _decoder(start: bytes) -> Callable[[Path], tuple[Array, Any]] | None:
    """The function that gives a file's values, and its FITS header if it has one."""
    if start.startswith((b"SIMPLE", b"\x1f\x8b", b"BZh")):
        from starfold.files import fits

        return fits.read_image
    if start.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")):
        return lambda path: (_read_tiff(path), None)
    if start.startswith(b"\x93NUMPY"):
        return lambda path: (_read_npy(path), None)
    is_netpbm = start[:2] in (b"P2", b"P3", b"P5", b"P6") and start[2:3].isspace()
    if is_netpbm or start.startswith((b"\x89PNG", b"\xff\xd8\xff", b"BM")):
        return lambda path: (_read_with_pillow(path), None)
    return None


def _read_npy(path: Path) -> Array:
    with path.open("rb") as file:
        shape, dtype = read_array_header(file)
        check_layout(shape, dtype)
        if math.prod(shape) * dtype.itemsize > path.stat().st_size:
            raise InputError("the file is cut off")
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)


def _read_tiff(path: Path) -> Array:
    import tifffile

    with tifffile.TiffFile(path) as tiff:
        if not tiff.pages:
            raise InputError("the file is damaged or cut off (it has no image)")
        # Cameras often put a preview first.
        series = min(tiff.series, key=lambda series: series.keyframe.is_reduced)
        page = series.keyframe
        check_layout(series.shape, series.dtype)
        if math.prod(page.chunks) > 4 * MAX_PIXELS:
            raise InputError("the file is damaged (its tiles are larger than any picture)")
        # tifffile fills a missing strip with zeros.
        ends = [start + size for start, size in zip(page.dataoffsets, page.databytecounts, strict=True)]
        if max(ends) > tiff.filehandle.size or len(ends) < math.prod(page.chunked):
            raise InputError("the file is cut off")
        if page.photometric == tifffile.PHOTOMETRIC.SEPARATED:
            raise InputError("the picture is CMYK; save it as grey or RGB")
        values: Array = series.asarray()
        if page.photometric == tifffile.PHOTOMETRIC.PALETTE and page.colormap is not None:
            colours = page.colormap.T
            is_8_bit = page.bitspersample <= 8 and colours.max() > 255
            values = (colours >> 8 if is_8_bit else colours)[values]
        elif page.photometric == tifffile.PHOTOMETRIC.MINISWHITE:
            values = (1 << page.bitspersample) - 1 - values if values.dtype.kind in "bu" else -values
        elif page.photometric == tifffile.PHOTOMETRIC.YCBCR and page.compression != tifffile.COMPRESSION.JPEG:
            values = values.take(0, series.axes.index("S"))
        return values


def _read_with_pillow(path: Path) -> Array:
    from PIL import Image, UnidentifiedImageError

    formats = ("PNG", "JPEG", "BMP", "PPM")
    try:
        with Image.open(path, formats=formats) as image:
            check_size(*image.size)
            # Loading alone does not check a PNG's checksums.
            image.verify()
    except Image.DecompressionBombError as error:
        raise InputError(f"the picture is beyond the limit of {MAX_PIXELS // 10**6} megapixels") from error
    except UnidentifiedImageError as error:
        raise InputError("the file is damaged or cut off (its header cannot be read)") from error
    with Image.open(path, formats=formats) as image:
        codec, _, offset, arguments = image.tile[0]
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
