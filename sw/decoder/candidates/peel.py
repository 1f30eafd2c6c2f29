"""Peel stars out of gated folds.

Behind the gate, a star leaves the very same integers in every lane. So its tile is the one where the lanes
agree around the peak, whatever the spot's shape, and taking it out uncovers the stars beneath.
"""

import math

import numpy as np

from starfold.decoder.candidates.record import CANDIDATE, SKIRT, in_order
from starfold.decoder.clean.folds import MARGIN, Folds
from starfold.decoder.jit import inline, kernel, part, routine
from starfold.decoder.pose import Lens
from starfold.decoder.robust import ascending
from starfold.support.arrays import Array, Floats

#: A spot's core, which picks the tile, is so many of its pixels, those above this share of the peak.
_CORE_PIXELS, _CORE = 24, 0.2
#: The most pixels in a spot: a streak of 100 by 9.
_MOST_PIXELS = 900
#: A pixel is part of a spot's body above this share of the peak, and its rim reaches this far from the body.
_BODY, _RIM_PX = 0.4, 2
#: The odds for a tile that equal integers add, and the least that one pixel can leave.
_EQUAL_ODDS, _LEAST_ODDS = 10.0, 0.05
#: A peak's tile is believed at this probability. A wrong one damages the stars under it.
_LEAST_CHANCE = 0.4
#: Each lane is swept this many times, since peeling one star can clear the view of another.
_SWEEPS = 2
#: A centroid's deviation: in pixels for a point, and as a share of the spot's longer semi-axis.
_POINT_ERROR, _SPREAD_ERROR = 0.12, 0.08

_AROUND = ((0, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1))
#: A pixel of the spot that is being lifted. ``depth`` is its distance from the spot's body.
_LIFTED = np.dtype([("x", "i8"), ("y", "i8"), ("depth", "i8"), ("value", "f8")])


@kernel
def peel(folds: Folds, lens: Lens, count: int) -> Array:
    """Up to ``count`` candidates, brightest first."""
    left, moduli, wrap = folds.sums.copy(), folds.moduli, folds.wrap
    size = int(lens.width), int(lens.height)
    found, total = np.empty(count, CANDIDATE), 0
    core, spot = np.empty(_CORE_PIXELS, _LIFTED), np.empty(_MOST_PIXELS, _LIFTED)
    for sweep in range(_SWEEPS * len(moduli)):
        lane = sweep % len(moduli)
        if total == count:
            break
        rows, columns, heights = _summits(left[lane], moduli[lane])
        for k in ascending(heights)[: 6 * count]:
            row, column = rows[k], columns[k]
            # Part of a spot that has been lifted since is no summit any more.
            if total == count or left[lane, row, column] < -heights[k] / 12:
                continue
            pixels = _core(left[lane], wrap[lane], row, column, core)
            x, y, chance = _best_tile(left, moduli, wrap, size, folds.faint, lane, core[:pixels])
            if chance > _LEAST_CHANCE:
                pixels = _lift(left, wrap, size, x, y, spot)
                _describe(spot[:pixels], chance, found, total)
                total += _is_new(found, total)
    keys = np.empty(total)
    for k in range(total):
        keys[k] = -found[k].flux
    found = in_order(found, keys)
    for k in range(total):
        star = found[k]
        star.rank, star.error = k, math.sqrt(_POINT_ERROR**2 + _SPREAD_ERROR**2 * (star.xx + star.yy))
    return found


@part
def _summits(fold: Floats, p: int) -> tuple[Array, Array, Floats]:
    """The buckets higher than the four beside them, and the negative of their smoothed heights."""
    rows, columns, heights = np.empty(p * p, np.int64), np.empty(p * p, np.int64), np.empty(p * p)
    count = 0
    for row in range(p):
        above, middle, below = fold[row - 1 if row else p - 1], fold[row], fold[row + 1 if row + 1 < p else 0]
        before, here = middle[p - 1], middle[0]
        for column in range(p):
            after = middle[np.uint32(column + 1 if column + 1 < p else 0)]
            up, down = above[column], below[column]
            place = np.uint32(count)
            rows[place], columns[place], heights[place] = (
                row,
                column,
                -(2 * here + before + after + up + down),
            )
            count += (here > 0) & (here > before) & (here >= after) & (here > up) & (here >= down)
            before, here = here, after
    return rows[:count], columns[:count], heights[:count]


@routine
def _core(fold: Floats, wrap: Array, row: int, column: int, core: Array) -> int:
    """List the bright buckets that join a summit, nearest first. Returns how many."""
    core[0].x, core[0].y, core[0].value = column, row, fold[row, column]
    done, count = 0, 1
    while done < count:
        for dx, dy in _AROUND[:4]:
            x, y = core[done].x + dx, core[done].y + dy
            value = fold[wrap[MARGIN + y], wrap[MARGIN + x]]
            is_free = count < len(core) and value > _CORE * core[0].value
            for k in range(count if is_free else 0):
                is_free &= (core[k].x != x) | (core[k].y != y)
            if is_free:
                core[count].x, core[count].y, core[count].value = x, y, value
                count += 1
        done += 1
    return count


@routine
def _best_tile(
    left: Floats, moduli: Array, wrap: Array, size: tuple[int, int], faint: float, lane: int, core: Array
) -> tuple[int, int, float]:
    """The pixel of a summit's bucket at which the other lanes best repeat the core, and its chance."""
    p, first = moduli[lane], 0 if lane else 1
    column, row, least = core[0].x, core[0].y, 0.25 * core[0].value
    # The pixels of a large spot are far from independent.
    temper = 1 / math.sqrt(1 + len(core) / 8)
    best_x, best_y, best, total = 0, 0, 0.0, 3.0
    for top in range(0, size[1] - row, p):
        line = wrap[first, np.uint32(MARGIN + top + row)]
        for side in range(0, size[0] - column, p):
            if left[first, line, wrap[first, np.uint32(MARGIN + side + column)]] < least:
                continue
            evidence = 0.0
            for other in range(len(moduli)):
                odds = 1.0
                for k in range(len(core) if other != lane else 0):
                    y, x = np.uint32(MARGIN + top + core[k].y), np.uint32(MARGIN + side + core[k].x)
                    odds *= _likeness(core[k].value, left[other, wrap[other, y], wrap[other, x]], faint)
                evidence += math.log(odds) if other != lane else 0.0
                if left[other, wrap[other, MARGIN + top + row], wrap[other, MARGIN + side + column]] < least:
                    evidence = -math.inf
            odds = math.exp(min(temper * evidence, 600.0))
            total += odds
            if odds > best:
                best_x, best_y, best = side + column, top + row, odds
    return best_x, best_y, best / total


@inline
def _likeness(here: float, there: float, faint: float) -> float:
    """The odds that two buckets hold one pixel, if what else they hold falls off as ``(faint + v)**-2``."""
    ratio = (faint + max(there, 0.0)) / (faint + abs(here - there))
    return min(max(0.7 * ratio * ratio, _LEAST_ODDS), 1e9) * (_EQUAL_ODDS if here == there else 1.0)


@inline
def _bounds(left: Floats, wrap: Array, x: int, y: int) -> tuple[float, float]:
    """The least and the greatest of a pixel's buckets. No pixel is brighter than the least."""
    least, most = math.inf, 0.0
    for lane in range(len(left)):
        value = left[lane, wrap[lane, np.uint32(MARGIN + y)], wrap[lane, np.uint32(MARGIN + x)]]
        least, most = min(least, value), max(most, value)
    return least, most


@inline
def _take(left: Floats, wrap: Array, x: int, y: int, value: float) -> None:
    for lane in range(len(left)):
        left[lane, wrap[lane, np.uint32(MARGIN + y)], wrap[lane, np.uint32(MARGIN + x)]] -= value


@routine
def _lift(left: Floats, wrap: Array, size: tuple[int, int], x: int, y: int, spot: Array) -> int:
    """Take the spot at a pixel out of every lane, and list its pixels. Returns how many."""
    peak = _bounds(left, wrap, x, y)[0]
    spot[0].x, spot[0].y, spot[0].depth, spot[0].value = x, y, 0, peak
    _take(left, wrap, x, y, peak)
    done, count = 0, 1
    while done < count:
        here = spot[done]
        for dx, dy in _AROUND:
            x, y = here.x + dx, here.y + dy
            if count == len(spot) or not (0 <= x < size[0] and 0 <= y < size[1]):
                continue
            value, most = _bounds(left, wrap, x, y)
            if value <= 0:
                continue
            # From the rim the way leads only down, or it would lead on into the next star.
            is_downhill = value <= 1.1 * here.value + 0.02 * peak
            is_body = here.depth == 0 and value > _BODY * peak
            if (
                is_body
                or (value == most and here.value > SKIRT * peak)
                or (is_downhill and here.depth < _RIM_PX)
            ):
                new = spot[count]
                new.x, new.y, new.value = x, y, value
                new.depth = 0 if is_body or (value == most and value > 2 * SKIRT * peak) else here.depth + 1
                _take(left, wrap, x, y, value)
                count += 1
        done += 1
    return count


@routine
def _describe(spot: Array, chance: float, found: Array, k: int) -> None:
    flux = peak = weight = sum_x = sum_y = sum_xx = sum_xy = sum_yy = 0.0
    for pixel in range(len(spot)):
        flux, peak = flux + spot[pixel].value, max(peak, spot[pixel].value)
    for pixel in range(len(spot)):
        dx, dy = spot[pixel].x - spot[0].x, spot[pixel].y - spot[0].y
        share = max(spot[pixel].value - SKIRT * peak, 0.0)
        weight, sum_x, sum_y = weight + share, sum_x + share * dx, sum_y + share * dy
        sum_xx, sum_xy, sum_yy = sum_xx + share * dx * dx, sum_xy + share * dx * dy, sum_yy + share * dy * dy
    star, dx, dy = found[k], sum_x / weight, sum_y / weight
    star.x, star.y, star.flux, star.peak = spot[0].x + dx, spot[0].y + dy, flux, peak
    star.xx, star.xy, star.yy = (
        sum_xx / weight - dx * dx,
        sum_xy / weight - dx * dy,
        sum_yy / weight - dy * dy,
    )
    star.noise, star.chance = 0.0, chance


@routine
def _is_new(found: Array, last: int) -> bool:
    """Whether the last candidate is more than a piece of an earlier one, to which it is otherwise added."""
    new = found[last]
    for k in range(last):
        old = found[k]
        dx, dy = new.x - old.x, new.y - old.y
        # They touch if they lie within three of their joint deviations, and a pixel or two.
        xx, xy, yy = 9 * (old.xx + new.xx) + 4, 9 * (old.xy + new.xy), 9 * (old.yy + new.yy) + 4
        if yy * dx * dx - 2 * xy * dx * dy + xx * dy * dy < xx * yy - xy * xy:
            share = new.flux / (new.flux + old.flux)
            old.x, old.y, old.flux = old.x + share * dx, old.y + share * dy, old.flux + new.flux
            old.xx += share * (new.xx - old.xx + (1 - share) * dx * dx)
            old.xy += share * (new.xy - old.xy + (1 - share) * dx * dy)
            old.yy += share * (new.yy - old.yy + (1 - share) * dy * dy)
            old.peak = max(old.peak, new.peak)
            return False
    return True
