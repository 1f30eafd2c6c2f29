"""FITS pictures, and what their headers say of the field of view, the date and the order of the rows."""

import bz2
import gzip
import io
import math
import re
from contextlib import nullcontext, suppress
from datetime import UTC, datetime, timedelta
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits

from starfold.errors import InputError
from starfold.files.counts import check_layout
from starfold.support.arrays import Array
from starfold.support.text import parse_date

_WRAPPERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open}
_SIZE_KEY = re.compile(r"Z?NAXIS\d*|[PG]COUNT|TFIELDS")
#: 100,000 cards.
_LONGEST_HEADER = 8_000_000
_MJD_ZERO = datetime(1858, 11, 17, tzinfo=UTC)
#: What capture programs call the arcseconds per pixel.
_SCALE_KEYS = ("PIXSCALE", "PIXSCAL1", "SECPIX", "SECPIX1", "SCALE")


def read_image(path: Path) -> tuple[Array, fits.Header]:
    """The first image in the file, scaled, and its header with the primary header's cards behind it."""
    # An open file keeps astropy from taking the name for an address or expanding a tilde.
    with path.open("rb") as file:
        unpack = _WRAPPERS.get(file.peek(2)[:2], nullcontext)
        with unpack(file) as stream:
            if stream.read(6) != b"SIMPLE":
                raise InputError("it is compressed, and is not a FITS file; unpack it first")
            stream.seek(0)
            index = _find_image(stream)
            # A wrapper's checksum is at the very end, which astropy does not reach.
            stream.seek(0, io.SEEK_END)
        file.seek(0)
        with fits.open(file, memmap=False) as units:
            header = units[index].header.copy()
            header.extend(units[0].header, unique=True)
            return _with_blanks(units[index].data, header), header


def write_image(file: BinaryIO, counts: Array, fov_deg: float) -> None:
    unit = fits.PrimaryHDU(counts)
    unit.header["ROWORDER"] = "TOP-DOWN"
    unit.header["FOV"] = fov_deg, "[deg] across the width, edge to edge"
    unit.writeto(file)


def is_bottom_up(header: fits.Header) -> bool:
    return _text(header, "ROWORDER").upper() == "BOTTOM-UP"


def field_of_view(header: fits.Header, width: int) -> float | None:
    """Degrees across the width: from a plate solution, a stated field or scale, or the lens and the pixel."""
    scales = [_plate_scale_deg(header)]
    if 0 < (fov_deg := _number(header, "FOV")) < 180:
        scales.append(math.degrees(math.tan(math.radians(fov_deg) / 2)) * 2 / width)
    scales += [_number(header, key) / 3600 for key in _SCALE_KEYS]
    if (focal_mm := _number(header, "FOCALLEN")) > 0:
        # XPIXSZ includes the binning, and PIXSIZE1 does not.
        pixel_um = _number(header, "XPIXSZ") or _number(header, "PIXSIZE1") * _number(header, "XBINNING", 1)
        scales.append(math.degrees(pixel_um / 1000 / focal_mm))
    fields = (2 * math.degrees(math.atan(math.radians(scale) * width / 2)) for scale in scales if scale > 0)
    return next(fields, None)


def date(header: fits.Header) -> datetime | None:
    """The middle of the exposure if the header gives it, or else the start."""
    start = _text(header, "DATE-OBS")
    for text in (_text(header, "DATE-AVG"), f"{start}T{_text(header, 'TIME-OBS')}", start):
        with suppress(ValueError):
            return parse_date(text)
    with suppress(OverflowError):
        if days := _number(header, "MJD-OBS"):
            return _MJD_ZERO + timedelta(days=days)
    return None


class _HeaderBytes:
    """A stream that runs out, since astropy would search a whole damaged file for a header's last card."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream, self._left = stream, _LONGEST_HEADER

    def read(self, size: int) -> bytes:
        self._left -= size
        if self._left < 0:
            raise InputError("the file is damaged (a FITS header has no end)")
        return self._stream.read(size)


def _find_image(stream: BinaryIO) -> int:
    """The first image's place in the file. Sizes are checked here, as astropy loops on impossible ones."""
    for index in count():
        try:
            header = fits.Header.fromfile(_HeaderBytes(stream))
        except EOFError:
            break
        for key in filter(_SIZE_KEY.fullmatch, header):
            most = 999 if key.endswith(("AXIS", "FIELDS")) else 1 << 40
            if not isinstance(size := header[key], int) or not 0 <= size <= most:
                raise InputError(f"the file is damaged (its {key} is {size!r})")
        prefix = "Z" if header.get("ZIMAGE") else ""
        shape = tuple(header[f"{prefix}NAXIS{axis}"] for axis in range(header[f"{prefix}NAXIS"], 0, -1))
        if (prefix or header.get("XTENSION", "IMAGE") == "IMAGE") and len(shape) >= 2 and all(shape):
            check_layout(shape)
            return index
        stream.seek(abs(header.data_size_padded), io.SEEK_CUR)
    raise InputError("the FITS file holds no image, or is cut off before it")


def _with_blanks(values: Array, header: fits.Header) -> Array:
    """astropy turns BLANK into NaN except in unsigned pictures."""
    if values.dtype.kind != "u" or not isinstance(blank := _value(header, "BLANK"), int):
        return values
    return np.where(values == blank + int(_number(header, "BZERO")), np.float32("nan"), values)


def _plate_scale_deg(header: fits.Header) -> float:
    """The length on the sky of a step along a row, if the header has celestial axes."""
    unit = float("PC1_1" in header)
    step = math.hypot(_number(header, "CD1_1"), _number(header, "CD2_1")) or math.hypot(
        _number(header, "CDELT1", unit) * _number(header, "PC1_1", 1),
        _number(header, "CDELT2", unit) * _number(header, "PC2_1"),
    )
    step /= {"arcsec": 3600, "arcmin": 60, "rad": math.radians(1)}.get(_text(header, "CUNIT1").lower(), 1)
    axis = _text(header, "CTYPE1").upper()
    # Programs with no plate solution write steps of 1, or of microns, on nameless axes.
    return step if axis.startswith(("RA", "DEC", "GLON", "ELON")) or (not axis and step < 0.5) else 0.0


def _value(header: fits.Header, key: str) -> Any:
    try:
        return header.get(key)
    except fits.VerifyError:
        return None


def _text(header: fits.Header, key: str) -> str:
    return str(_value(header, key) or "").strip()


def _number(header: fits.Header, key: str, default: float = 0.0) -> float:
    try:
        number = float(str(_value(header, key)))
    except ValueError:
        return default
    return number if math.isfinite(number) else default
