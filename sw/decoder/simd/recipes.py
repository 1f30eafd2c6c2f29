"""Small routines on packs that several steps share."""

import numpy as np

from starfold.decoder.jit import inline
from starfold.decoder.simd.across import bits, lowest_bit
from starfold.decoder.simd.memory import load
from starfold.decoder.simd.pack import WIDTH, Mask, Pack
from starfold.support.arrays import Array

_PLACES = np.arange(WIDTH, dtype=np.float32)


@inline
def places() -> Pack:
    """0 to 7."""
    return load(_PLACES, 0)


@inline
def first(count: int) -> Mask:
    """The first ``count`` members."""
    return places() < count


@inline
def whole_packs(count: int) -> int:
    """``count``, rounded up to a multiple of a pack's width."""
    return (count + WIDTH - 1) & -WIDTH


@inline
def next_over(grid: Array, row: int, start: int, stop: int, bar: float) -> int:
    """The first column from ``start`` on that is over the bar, or at least ``stop`` if there is none."""
    while start < stop:
        over = bits(load(grid, (row, start)) > bar)
        if over:
            return int(start + lowest_bit(over))
        start += WIDTH
    return start
