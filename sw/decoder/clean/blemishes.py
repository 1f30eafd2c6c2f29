"""Take what is too sharp or too flat to be a star out of a flattened linear fold, given row by row."""

import math

import numpy as np

from starfold.decoder.jit import part
from starfold.decoder.robust import CLEAR, CLIP, quantile
from starfold.support.arrays import Floats

#: A spot this wide is easy to tell from a hot pixel.
ORDINARY = 0.5
#: A spike's neighbours must be darker than a star's by so many deviations.
_DARKER = 1.5
#: No star is level to this share over a square of this side.
_LEVEL, _SIDE = 0.1, 5


@part
def _beside(k: int, p: int) -> tuple[int, int, int, int]:
    """The buckets to the left and the right of one, and those above and below it."""
    start = k - k % p
    return start + (k - 1) % p, start + (k + 1) % p, (k - p) % (p * p), (k + p) % (p * p)


@part
def despike(fold: Floats, p: int, noise: float, sigma: float) -> float:
    """Replace each bucket that is too sharp for a spot of width ``sigma``. Returns the highest that is left.

    A star lights a neighbour along both axes. Removing one spike can expose the next, so this repeats.
    It ends, since each change lowers a bucket at least fivefold.
    """
    middle = math.erf(0.5 / min(sigma, ORDINARY) / math.sqrt(2))
    # A spot leaves least next door when it is centred on a pixel.
    next_door, found, peak = CLEAR * (1 - middle) / 2 / middle, True, 0.0
    while found:
        found, peak = False, 0.0
        for k in range(len(fold)):
            limit = next_door * fold[k] - _DARKER * noise
            if limit > 0 and noise > 0:
                left, right, up, down = _beside(k, p)
                around = min(max(fold[left], fold[right]), max(fold[up], fold[down]))
                if around < limit:
                    fold[k], found = around, True
            peak = max(peak, fold[k])
    return peak


@part
def remove_plateau(fold: Floats, p: int, noise: float) -> bool:
    """Take out a saturated disc, such as a planet, in place. False if there is none.

    Its top is lowered by its height, which keeps the stars that share its buckets. Its skirt is cleared.
    """
    first = _find_plateau(fold, p, noise)
    if first < 0:
        return False
    taken, disc, tops = np.zeros(p * p), np.empty(p * p, np.int64), np.empty(p * p)
    taken[first], disc[0], done, count, on_top = 1.0, first, 0, 1, 0
    while done < count:
        tops[on_top] = here = fold[disc[done]]
        is_top = here > (1 - 2 * _LEVEL) * fold[first]
        for k in _beside(disc[done], p):
            if not taken[k] and fold[k] > CLIP * noise and (is_top or fold[k] < here):
                taken[k], disc[count], count = 1.0, k, count + 1
        on_top, done = on_top + is_top, done + 1
    height = quantile(tops[:on_top], CLEAR / 2)
    for k in disc[:count]:
        fold[k] = fold[k] - height if fold[k] > height - CLIP * noise else 0.0
    return True


@part
def _find_plateau(fold: Floats, p: int, noise: float) -> int:
    """The first bucket of a square that is level, and too high for noise to have made it so; or else -1."""
    for first in range(p * p if p > 2 * _SIDE else 0):
        leeway, k = _LEVEL * fold[first], 0
        while leeway > noise and k < _SIDE**2:
            if abs(fold[(first // p + k // _SIDE) % p * p + (first + k % _SIDE) % p] - fold[first]) > leeway:
                break
            k += 1
        if k == _SIDE**2:
            return first
    return -1
