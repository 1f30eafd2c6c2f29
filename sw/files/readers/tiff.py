"""TIFF pictures and stacks, read a page at a time."""

import io
import math
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL import Image

from starfold.errors import InputError
from starfold.files.counts import check_layout
from starfold.files.readers import exif
from starfold.files.readers.expansion import check_expansion
from starfold.files.stored import Stored, cut_off
from starfold.support.arrays import Array

_TILE_FORMATS = ("JPEG", "JPEG2000", "PNG", "WEBP")


def read_frames(path: Path) -> Iterator[Stored]:
    """Every page of the largest size. Smaller ones are previews, which cameras often put first."""
    with tifffile.TiffFile(path) as tiff:
        if not tiff.pages:
            raise InputError("the file is damaged or cut off (it has no image)")
        main = max(_pages(tiff), key=lambda page: (not page.is_reduced, page.imagewidth * page.imagelength))
        check_layout(main.shape, main.dtype)
        tags = main.tags.valueof("ExifTag") or tiff.pages.first.tags.valueof("ExifTag")
        details = exif.details(tags if isinstance(tags, dict) else {}, main.imagewidth, main.imagelength)
        sizes = [_unpacked_size(page) for page in _pages(tiff) if _is_like(page, main)]
        check_expansion(path, sum(sizes))
        count = len(sizes)
        frames: Iterator[Array] = (
            _values(page, page.asarray) for page in _pages(tiff) if _is_like(page, main)
        )
        # Only a few pages can be colours, and asking for the series of many would take memory for each.
        series = tiff.series[0] if count <= 4 else None
        is_cut = _is_cut(tiff)
        if series is not None and series.axes == "CYX" and series.shape[0] in (3, 4):
            count, frames = 1, iter([_values(main, series.asarray)])
        elif series is not None and count == 1 and (claimed := _claimed(tiff, series)) > 1:
            count, is_cut = claimed, False
            frames = (_values(main, lambda n=n: _contiguous(main, n, count)) for n in range(count))
        for number, values in enumerate(frames):
            yield Stored(values, number if count > 1 or is_cut else None, details)
        if is_cut:
            raise InputError(f"the file is cut off after frame {count - 1}")


def _pages(tiff: tifffile.TiffFile) -> Iterator[Any]:
    for number in range(len(tiff.pages)):
        page = tiff.pages.get(number)
        yield page
        yield from page.pages or ()


def _is_like(page: Any, main: Any) -> bool:
    return (page.shape, page.is_reduced, page.is_mask) == (main.shape, main.is_reduced, main.is_mask)


def _unpacked_size(page: Any) -> int:
    """Tiles may reach far beyond the picture's edge, and one that is a JPEG, say, has a size of its own."""
    samples = math.prod(page.chunks) * math.prod(page.chunked) if page.is_tiled else page.size
    stated = 0
    if page.compression in tifffile.TIFF.IMAGE_COMPRESSIONS:
        for data, _ in page.parent.filehandle.read_segments(page.dataoffsets, page.databytecounts):
            with suppress(OSError), Image.open(io.BytesIO(data or b""), formats=_TILE_FORMATS) as tile:
                stated += tile.width * tile.height * len(tile.getbands())
    return int(max(samples, stated) * page.dtype.itemsize)


def _is_cut(tiff: tifffile.TiffFile) -> bool:
    """Whether the last page points to one more, which tifffile passes over in silence."""
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    pointer = tiff.filehandle.read(tiff.tiff.offsetsize)
    is_whole = len(pointer) == tiff.tiff.offsetsize
    return is_whole and struct.unpack(tiff.tiff.offsetformat, pointer)[0] != 0


def _claimed(tiff: tifffile.TiffFile, series: Any) -> int:
    """The frames that a file with one page says it has."""
    if series.is_truncated:
        return int(series.size // series.keyframe.size)
    return int((tiff.imagej_metadata or {}).get("images", 1)) if series.keyframe.is_final else 1


def _contiguous(page: Any, number: int, count: int) -> Array:
    """ImageJ describes only the first frame of a large stack, and the others follow it."""
    tiff = page.parent
    tiff.filehandle.seek(page.dataoffsets[0] + number * page.nbytes)
    data = tiff.filehandle.read(page.nbytes)
    if len(data) < page.nbytes:
        raise cut_off(number, count)
    return np.frombuffer(data, page.dtype.newbyteorder(tiff.byteorder)).reshape(page.shape)


def _values(page: Any, read: Any) -> Array:
    """What ``read`` returns, as the brightness that ``page`` says it stands for."""
    # tifffile fills a missing strip with zeros.
    ends = [start + size for start, size in zip(page.dataoffsets, page.databytecounts, strict=True)]
    if max(ends) > page.parent.filehandle.size or len(ends) < math.prod(page.chunked):
        raise InputError("the file is cut off")
    if page.photometric == tifffile.PHOTOMETRIC.SEPARATED:
        raise InputError("the picture is CMYK; save it as grey or RGB")
    values: Array = read()
    if page.photometric == tifffile.PHOTOMETRIC.PALETTE and page.colormap is not None:
        colours = page.colormap.T
        is_8_bit = page.bitspersample <= 8 and colours.max() > 255
        values = (colours >> 8 if is_8_bit else colours)[values]
    elif page.photometric == tifffile.PHOTOMETRIC.MINISWHITE:
        values = (1 << page.bitspersample) - 1 - values if values.dtype.kind in "bu" else -values
    elif page.photometric == tifffile.PHOTOMETRIC.YCBCR and page.compression != tifffile.COMPRESSION.JPEG:
        values = values.take(0, page.axes.index("S"))
    return values
