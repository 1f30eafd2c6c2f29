"""The one picture reader, which knows a format by its content, and the writer.

Every format's reader checks the size in the header before it reads a pixel, holds one frame at a time, and
is loaded only when used.
"""

import logging
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from starfold.errors import InputError
from starfold.files.counts import to_counts
from starfold.files.readers import ser
from starfold.files.stored import Details, Planes, Stored
from starfold.support.arrays import Array
from starfold.support.seals import Kind, sealed
from starfold.support.storage import atomic, reading

FORMATS = "FITS, TIFF, PNG, JPEG, BMP, PGM, SER or NumPy"
#: The formats that hold 16 bits.
_SUFFIXES = (".png", ".tif", ".tiff", ".fits", ".fit", ".fts", ".pgm", ".npy")
#: The module that reads the files that start so.
_MAGICS = {
    "fits": (b"SIMPLE", b"\x1f\x8b", b"BZh"),
    "tiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "photos": (
        *(b"\x89PNG", b"\xff\xd8\xff", b"BM"),
        *(bytes([*b"P", kind, space]) for kind in b"2356" for space in b" \t\n\r\v\f"),
    ),
    "ser": ser.MAGICS,
    "npy": (b"\x93NUMPY",),
}

# These log a damaged file's details, which would reach standard error beside our one line.
for _library in ("tifffile", "imagecodecs", "PIL"):
    logging.getLogger(_library).addHandler(logging.NullHandler())


@dataclass(frozen=True, eq=False)
class Picture:
    """A sensor's ``counts``, as ``uint8`` or ``uint16`` with row 0 first, and what the file says of them.

    ``gain`` is the counts per unit of the file's values. ``flipped`` says that the file's last row is row 0.
    ``number`` is the frame's place in a video or a stack.
    """

    counts: Array
    gain: float = 1.0
    flipped: bool = False
    number: int | None = None
    details: Details = field(default_factory=Details)

    @property
    def pixel_bits(self) -> int:
        """8 or 16, by the values and not by the container, so that every container folds alike."""
        return 8 * self.counts.itemsize


def is_picture(start: bytes) -> bool:
    """Whether a file that starts with these bytes is a picture."""
    return _format(start) is not None


def read_picture(path: Path, *, flip: bool | None = None, planes: Planes | None = None) -> Picture:
    """The file's picture, or the first if it has many."""
    with closing(read_pictures(path, flip=flip, planes=planes)) as pictures:
        return next(pictures)


def read_pictures(
    path: Path, *, flip: bool | None = None, planes: Planes | None = None
) -> Generator[Picture]:
    """Each frame of a file, as counts.

    ``flip`` reverses the order of the rows, which undoes a mirror. ``None`` leaves that to the file's header,
    and ``False`` keeps the rows as they are stored. ``planes`` says what three or four planes of a FITS or
    NumPy array are. ``None`` leaves that to the header, and is an error if the header does not say.
    """
    with reading(path):
        with path.open("rb") as file:
            start = file.read(16)
        name = _format(start)
        if name is None:
            raise InputError(f"it is not a picture ({FORMATS})" if start else "the file is empty")
        frames = _frames(name, path, planes)
    while True:
        # Each step is guarded by itself, so that the guard is not in force while the caller has the frame.
        with reading(path):
            stored = next(frames, None)
            if stored is None:
                return
            picture = _as_picture(stored, flip)
        del stored
        if picture.number is None:
            # A lone picture may be huge, and its reader still holds the values as stored.
            frames = iter(())
        yield picture


def _as_picture(stored: Stored, flip: bool | None) -> Picture:
    counts, gain = to_counts(stored.values)
    details = stored.details
    if flip is None:
        flip = details.is_bottom_up or details.seems_mirrored
    elif flip:
        flip = not details.is_bottom_up
    return Picture(counts[::-1].copy() if flip else counts, gain, flip, stored.number, details)


def check_picture_name(path: Path) -> None:
    """Refuse a name whose suffix ``write_picture`` does not know."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path}: a picture of 16 bits needs a name that ends in {', '.join(_SUFFIXES)}")


def write_picture(
    path: Path,
    counts: Array,
    fov_deg: float | None,
    exposure_s: float | None = None,
    *,
    kind: Kind | None = None,
) -> None:
    """Write 16-bit grey in the format that the suffix names. Only FITS keeps the field and the exposure.

    A picture that can be made again has a ``kind``, and is sealed as such.
    """
    check_picture_name(path)
    counts, suffix, seal = counts.astype(np.uint16), path.suffix.lower(), kind.blank if kind else ""
    with sealed(path, kind) if kind else atomic(path) as scratch, scratch.open("wb") as file:
        if suffix == ".npy":
            np.save(file, counts)
            file.write(seal.encode())
        elif suffix == ".pgm":
            remark = seal and f"# {seal}\n"
            file.write(f"P5\n{remark}{counts.shape[1]} {counts.shape[0]}\n65535\n".encode())
            file.write(counts.astype(">u2").tobytes())
        elif suffix.startswith(".f"):
            from starfold.files.readers import fits

            fits.write_image(file, counts, fov_deg, exposure_s, seal)
        else:
            from PIL import Image, PngImagePlugin

            texts = PngImagePlugin.PngInfo()
            texts.add_text("Software", seal)
            options: dict[str, Any] = {"pnginfo": texts, "software": seal} if seal else {}
            Image.fromarray(counts).save(file, "PNG" if suffix == ".png" else "TIFF", **options)


def _format(start: bytes) -> str | None:
    return next((name for name, magics in _MAGICS.items() if start.startswith(magics)), None)


def _frames(name: str, path: Path, planes: Planes | None) -> Iterator[Stored]:
    read: Callable[..., Iterator[Stored]] = import_module(f"starfold.files.readers.{name}").read_frames
    # The other formats always say which planes are colours.
    return read(path, planes) if name in ("fits", "npy") else read(path)
