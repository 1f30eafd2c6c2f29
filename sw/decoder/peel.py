"""Peel stars out of gated folds.

Behind the gate, a star leaves the very same integers in every lane. So its tile is the one where the lanes
agree around the peak, whatever the spot's shape, and taking it out uncovers the stars beneath.
"""

import math

import numpy as np

from starfold.decoder.candidates import CHANCE, COLUMNS, ERROR, FLUX, NOISE, PEAK, RANK, X, Y, take_rows
from starfold.decoder.jit import inline, kernel
from starfold.decoder.pose import Lens, inside
from starfold.support.arrays import Floats, Ints

#: The farthest that a spot reaches from its peak: the gate passes nothing much wider.
_REACH = 10
#: A spot's core, which picks the tile, is its pixels above this share of the peak.
_CORE = 0.12


@kernel
def peel(folds: Floats, moduli: Ints, lens: Lens, count: int) -> Floats:
    """Up to ``count`` candidates, brightest first."""
    left = folds.copy()
    heights = np.zeros(folds.shape)
    for lane in range(len(moduli)):
        _survey(left, heights, lane, moduli[lane], 0, 0, moduli[lane] // 2 + 1)
    found, total = np.zeros((count, COLUMNS)), 0
    for _ in range(3 * count):
        lane, row, column = _highest(heights, moduli)
        if total == count or heights[lane, row, column] <= 0:
            break
        p = moduli[lane]
        core = _spread(left[lane], p, row, column, _CORE)
        x, y, chance = _best_tile(left, moduli, lens, lane, row, column, core)
        if chance > 0.3 and _lift(left, moduli, lens, x, y, found[total]):
            found[total, CHANCE] = chance
            total += _is_new(found, total)
            for each in range(len(moduli)):
                _survey(left, heights, each, moduli[each], y, x, _REACH + 1)
        else:
            # Leave it until a neighbour's removal changes it.
            for k in range(len(core)):
                heights[lane, (row + core[k, 0]) % p, (column + core[k, 1]) % p] = 0.0
    keys = np.empty(total)
    for k in range(total):
        keys[k] = -found[k, FLUX]
    found = take_rows(found, keys)
    for k in range(total):
        found[k, RANK] = k
    return found


@kernel
def _survey(left: Floats, heights: Floats, lane: int, p: int, y: int, x: int, reach: int) -> None:
    """Recompute the smoothed heights around a pixel."""
    for row in range(y - reach, y + reach + 1):
        up, middle, down = (row - 1) % p, row % p, (row + 1) % p
        for column in range(x - reach, x + reach + 1):
            at, before, after = column % p, (column - 1) % p, (column + 1) % p
            around = (
                left[lane, up, at]
                + left[lane, down, at]
                + left[lane, middle, before]
                + left[lane, middle, after]
            )
            heights[lane, middle, at] = (
                2 * left[lane, middle, at] + around if left[lane, middle, at] > 0 else 0.0
            )


@kernel
def _highest(heights: Floats, moduli: Ints) -> tuple[int, int, int]:
    best, height = (0, 0, 0), 0.0
    for lane in range(len(moduli)):
        for row in range(moduli[lane]):
            for column in range(moduli[lane]):
                if heights[lane, row, column] > height:
                    best, height = (lane, row, column), heights[lane, row, column]
    return best


@kernel
def _spread(grid: Floats, p: int, row: int, column: int, share: float) -> Ints:
    """The offsets ``(dy, dx)`` that lie downhill from a peak and above a share of it, the peak first."""
    reach = min(_REACH, (p - 1) // 2)
    peak = grid[row, column]
    taken = np.zeros((2 * reach + 1, 2 * reach + 1), np.bool_)
    offsets = np.zeros((taken.size, 2), np.int64)
    taken[reach, reach] = True
    done, count = 0, 1
    while done < count:
        dy, dx = offsets[done, 0], offsets[done, 1]
        here = grid[(row + dy) % p, (column + dx) % p]
        # A saturated top is not quite flat, and noise ripples the slopes.
        ceiling = math.inf if here > 0.6 * peak else 1.1 * here + 0.02 * peak
        for y, x in ((dy - 1, dx), (dy + 1, dx), (dy, dx - 1), (dy, dx + 1)):
            is_free = abs(y) <= reach and abs(x) <= reach and not taken[reach + y, reach + x]
            if is_free and share * peak < grid[(row + y) % p, (column + x) % p] <= ceiling:
                taken[reach + y, reach + x] = True
                offsets[count, 0], offsets[count, 1] = y, x
                count += 1
        done += 1
    return offsets[:count]


@kernel
def _best_tile(
    left: Floats, moduli: Ints, lens: Lens, lane: int, row: int, column: int, core: Ints
) -> tuple[int, int, float]:
    """The pixel, of those in a bucket, where the other lanes best repeat the core, and the chance of it."""
    p = moduli[lane]
    peak = left[lane, row, column]
    best_x, best_y, best, total = 0, 0, 0.0, 3.0
    for y in range(row, int(lens.height), p):
        for x in range(column, int(lens.width), p):
            score = 0.0
            for other in range(len(moduli)):
                q = moduli[other]
                if other == lane:
                    continue
                if left[other, y % q, x % q] < 0.25 * peak:
                    score = -math.inf
                    break
                for k in range(len(core)):
                    dy, dx = core[k, 0], core[k, 1]
                    here, there = (
                        left[lane, (y + dy) % p, (x + dx) % p],
                        left[other, (y + dy) % q, (x + dx) % q],
                    )
                    score += _likeness(here, there, peak)
            # The pixels of a large spot are far from independent.
            odds = math.exp(min(score / math.sqrt(1 + len(core) / 8), 200.0))
            total += odds
            if odds > best:
                best_x, best_y, best = x, y, odds
    return best_x, best_y, best / total


@inline
def _likeness(here: float, there: float, peak: float) -> float:
    """Roughly the log odds that two lanes' buckets hold the same pixel."""
    if here == there:
        return 3.0
    if there <= 0:
        return -2.5
    return max(1.5 - 7 * abs(here - there) / (max(here, there) + 0.15 * peak), -1.2)


@kernel
def _lift(left: Floats, moduli: Ints, lens: Lens, x: int, y: int, candidate: Floats) -> bool:
    """Take the spot at a pixel out of every lane, and describe it. False if there is nothing to take."""
    reach = _REACH
    for lane in range(len(moduli)):
        reach = min(reach, (moduli[lane] - 1) // 2)
    size = 2 * reach + 1
    # No pixel is brighter than the least of its buckets.
    patch = np.zeros((size, size))
    for dy in range(-reach, reach + 1):
        for dx in range(-reach, reach + 1):
            least = math.inf if inside(lens, x + dx, y + dy, 0.0) else 0.0
            for lane in range(len(moduli)):
                least = min(least, left[lane, (y + dy) % moduli[lane], (x + dx) % moduli[lane]])
            patch[reach + dy, reach + dx] = least
    spot = _spread(patch, size, reach, reach, 0.0)
    flux = weight = sum_x = sum_y = 0.0
    for k in range(len(spot)):
        dy, dx = spot[k, 0], spot[k, 1]
        value = patch[reach + dy, reach + dx]
        for lane in range(len(moduli)):
            left[lane, (y + dy) % moduli[lane], (x + dx) % moduli[lane]] -= value
        # The skirt is the part most likely to hold something else.
        share = max(value - 0.05 * patch[reach, reach], 0.0)
        flux, weight, sum_x, sum_y = flux + value, weight + share, sum_x + share * dx, sum_y + share * dy
    if weight <= 0:
        return False
    candidate[X], candidate[Y], candidate[FLUX] = x + sum_x / weight, y + sum_y / weight, flux
    candidate[ERROR], candidate[NOISE] = 0.2 + 0.02 * math.sqrt(len(spot)), 0.0
    candidate[PEAK] = patch[reach, reach]
    return True


@inline
def _is_new(found: Floats, last: int) -> bool:
    """Whether the last candidate is more than a crumb of an earlier one, to which it is otherwise added."""
    for k in range(last):
        apart = math.hypot(found[k, X] - found[last, X], found[k, Y] - found[last, Y])
        if apart < 1 + 8 * found[k, ERROR]:
            share = found[last, FLUX] / (found[last, FLUX] + found[k, FLUX])
            found[k, X] += share * (found[last, X] - found[k, X])
            found[k, Y] += share * (found[last, Y] - found[k, Y])
            found[k, FLUX] += found[last, FLUX]
            return False
    return True
