"""Take what is too sharp or too flat to be a star out of a flattened linear fold."""

import math

import numpy as np

from starfold.decoder.jit import part
from starfold.decoder.robust import quantile
from starfold.decoder.room import empty, zeros
from starfold.decoder.simd import next_over
from starfold.support.arrays import Floats

#: The sharpest spot that can be told from a hot pixel, and one wide enough for that to be easy.
SHARPEST, ORDINARY = 0.3, 0.5
#: A plateau is this many deviations high, and level to this share over a square of this side.
_PLATEAU_SNR, _LEVEL, _SIDE = 12.0, 0.2, 5


@part
def despike(fold: Floats, p: int, noise: float, sigma: float) -> None:
    """Replace each bucket that is too sharp for a spot of width ``sigma`` with its neighbours, in place.

    A star lights a neighbour along both axes. Removing one spike can expose the next, so this repeats.
    It ends, since each change lowers a bucket at least fivefold.
    """
    middle = math.erf(0.5 / min(sigma, ORDINARY) / math.sqrt(2))
    # A spot leaves least next door when it is centred on a pixel.
    next_door = 0.8 * (1 - middle) / 2 / middle
    found = noise > 0
    while found:
        found = False
        for row in range(p):
            column = next_over(fold, row, 0, p, 1.5 * noise / next_door)
            while column < p:
                left, right = (
                    fold[row, column - 1 if column else p - 1],
                    fold[row, (column + 1) * (column + 1 < p)],
                )
                up, down = fold[row - 1 if row else p - 1, column], fold[(row + 1) * (row + 1 < p), column]
                around, limit = (
                    min(max(left, right), max(up, down)),
                    next_door * fold[row, column] - 1.5 * noise,
                )
                if max(around, 0.0) < limit:
                    fold[row, column], found = around, True
                column = next_over(fold, row, column + 1, p, 1.5 * noise / next_door)


@part
def remove_plateau(fold: Floats, p: int, noise: float) -> bool:
    """Take out a saturated disc, such as a planet, in place. False if there is none.

    Its top is lowered by its height, which keeps the stars that share its buckets. Its skirt is cleared.
    """
    row, column, height = _find_plateau(fold, p, noise)
    if height == 0:
        return False
    taken, rows, columns = zeros((p, p), np.bool_), empty(p * p, np.int64), empty(p * p, np.int64)
    tops, on_top = empty(p * p), 0
    taken[row, column], rows[0], columns[0] = True, row, column
    done, count = 0, 1
    while done < count:
        row, column = rows[done], columns[done]
        here = fold[row, column]
        is_top = here > (1 - _LEVEL) * height
        tops[on_top] = here
        on_top, done = on_top + is_top, done + 1
        for dy, dx in ((0, 1), (1, 0), (0, -1), (-1, 0)):
            y, x = (row + dy) % p, (column + dx) % p
            if not taken[y, x] and fold[y, x] > 3 * noise and (is_top or fold[y, x] < here):
                taken[y, x], rows[count], columns[count] = True, y, x
                count += 1
    height = quantile(tops[:on_top], 0.45)
    for k in range(count):
        left = fold[rows[k], columns[k]] - height
        fold[rows[k], columns[k]] = left if left > -4 * noise else 0.0
    return True


@part
def _find_plateau(fold: Floats, p: int, noise: float) -> tuple[int, int, float]:
    """A corner of a high and level square, and its height, which is zero if there is none."""
    for row in range(p if p > 2 * _SIDE else 0):
        column = next_over(fold, row, 0, p, _PLATEAU_SNR * noise)
        while column < p:
            height, k = fold[row, column], 0
            while k < _SIDE**2:
                if abs(fold[(row + k // _SIDE) % p, (column + k % _SIDE) % p] - height) > _LEVEL / 2 * height:
                    break
                k += 1
            if k == _SIDE**2:
                return row, column, np.float64(height)
            column = next_over(fold, row, column + 1, p, _PLATEAU_SNR * noise)
    return 0, 0, 0.0
