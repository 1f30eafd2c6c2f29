"""Pictures and stacks as NumPy ``.npy`` arrays."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from starfold.errors import InputError
from starfold.files.counts import check_layout, stack_axis
from starfold.files.npz import read_array_header
from starfold.files.stored import Planes, Stored


def read_frames(path: Path, planes: Planes | None) -> Iterator[Stored]:
    with path.open("rb") as file:
        shape, dtype = read_array_header(file)
    axis = stack_axis(shape, planes)
    check_layout(shape if axis is None else shape[axis + 1 :], dtype)
    if math.prod(shape) * dtype.itemsize > path.stat().st_size:
        raise InputError("the file is cut off")
    if axis is None:
        yield Stored(np.load(path, allow_pickle=False))
        return
    for number in range(shape[axis]):
        # A map of its own for each frame lets go of the pages that the last one touched.
        yield Stored(np.array(np.load(path, mmap_mode="r")[(0,) * axis + (number,)]), number)
