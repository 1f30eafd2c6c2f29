"""Pictures and stacks as NumPy ``.npy`` arrays."""

import io
import math
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from starfold.errors import InputError
from starfold.files.counts import check_layout, stack_axis
from starfold.files.stored import Planes, Stored, cut_off

_LONGEST_HEADER = 1 << 14


def read_array_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any], bool, int]:
    """The shape and type of the array that starts here, whether it is in Fortran's order, and its offset."""
    start, npy = io.BytesIO(file.read(_LONGEST_HEADER)), np.lib.format
    read = npy.read_array_header_1_0 if npy.read_magic(start) == (1, 0) else npy.read_array_header_2_0
    shape, is_fortran, dtype = read(start)
    return shape, dtype, is_fortran, start.tell()


def read_frames(path: Path, planes: Planes | None) -> Iterator[Stored]:
    with path.open("rb") as file:
        shape, dtype, is_fortran, offset = read_array_header(file)
    axis = stack_axis(shape, planes)
    frame = shape if axis is None else shape[axis + 1 :]
    check_layout(frame, dtype)
    size, length = path.stat().st_size - offset, math.prod(frame) * dtype.itemsize
    # In Fortran's order, every frame reaches to the end of the file.
    if (axis is None or is_fortran) and math.prod(shape) * dtype.itemsize > size:
        raise InputError("the file is cut off")
    if axis is None:
        yield Stored(np.load(path, allow_pickle=False))
        return
    for number in range(shape[axis]):
        if number == size // length:
            raise cut_off(number, shape[axis])
        # A map of its own for each frame lets go of the pages that the last one touched.
        whole = min(shape[axis], size // length), *frame
        frames = np.memmap(path, dtype, "r", offset, whole, "F" if is_fortran else "C")
        yield Stored(np.array(frames[number]), number)
