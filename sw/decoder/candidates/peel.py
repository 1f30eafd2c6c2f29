"""Peel stars out of gated folds: each is found and taken out of every lane, which uncovers others."""

import math
from typing import NamedTuple

import numpy as np

from starfold.decoder.candidates.record import CANDIDATE, SKIRT, absorb, by_flux
from starfold.decoder.candidates.tiles import locate, new_room
from starfold.decoder.clean.folds import MARGIN, Folds, repeat_edge
from starfold.decoder.deadline import now
from starfold.decoder.jit import inline, kernel, part, routine
from starfold.decoder.pose import Lens
from starfold.decoder.robust import ascending
from starfold.decoder.room import copied, empty, local
from starfold.decoder.simd import WIDTH, bits, first, load, lowest_bit, store
from starfold.support.arrays import Array, Floats

#: The most pixels in a spot: a streak of 100 by 9.
_MOST_PIXELS = 900
#: A spot's body is where the lanes agree, so that nothing else lies there, or where it stays between these
#: shares of its peak, as along a streak. Its rim reaches this much further.
_LOW, _HIGH, _RIM_PX = 0.7, 1.2, 2
#: The chance at which a tile is believed, in each sweep over the lanes. Peeling one star clears the view of
#: another, and a wrong tile damages the stars under it, so the doubtful ones wait.
_SWEEPS = (0.99, 0.99, 0.4)
#: A centroid's deviation: in pixels for a point, and as a share of the spot's longer semi-axis.
_POINT_ERROR, _SPREAD_ERROR = 0.12, 0.08
#: The summits and tiles that are compared between two looks at the clock: a few milliseconds' worth at most.
_WORK = 10_000

_AROUND = ((0, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1))
#: A pixel of a spot. ``depth`` is its distance from the spot's body, and -1 for its first pixel. Its
#: ``value`` is in the folds' unit.
_LIFTED = np.dtype([("x", "i4"), ("y", "i4"), ("depth", "i8"), ("value", "f8")])


class Peeled(NamedTuple):
    """The ``candidates``, brightest first, and the ``pixels`` of each spot whose tile is sure, in turn."""

    candidates: Array
    pixels: Array


@kernel
def peel(folds: Folds, lens: Lens, count: int) -> Peeled:
    """Up to ``count`` candidates."""
    left, moduli, size = copied(folds.sums), folds.moduli, (int(lens.width), int(lens.height))
    # Each pixel that is lifted empties a bucket.
    found, lifted = empty(count, CANDIDATE), empty(left.size + 1, _LIFTED)
    total = taken = work = 0
    for sweep in range(len(_SWEEPS) * len(moduli)):
        if total == count:
            break
        lane, room = sweep % len(moduli), new_room(folds, size)
        rows, columns, heights = _summits(left[lane], moduli[lane])
        work += len(heights)
        for k in ascending(heights)[: 8 * count]:
            row, column = rows[k], columns[k]
            # Part of a spot that has been lifted since is no summit any more.
            if total == count or room.tried[row, column] or left[lane, row, column] < -heights[k] / 8:
                continue
            work += len(room.tiles) * len(moduli)
            if work > _WORK:
                if now() > folds.deadline:
                    return Peeled(found[:0], lifted[:0])
                work = 0
            x, y, chance = locate(left, folds, size, lane, row, column, room)
            if chance > _SWEEPS[sweep // len(moduli)] and _bounds(left, folds.wrap, x, y)[0] > 0:
                spot = lifted[taken : taken + _MOST_PIXELS]
                pixels = _lift(left, folds.wrap, size, x, y, spot)
                _describe(spot[:pixels], chance, found, total)
                spot[0].depth = -1
                total, taken = total + _is_new(found, total), taken + pixels * (chance > _SWEEPS[0])
    for k in range(total):
        found[k].flux, found[k].peak = found[k].flux * folds.unit, found[k].peak * folds.unit
        found[k].error = math.sqrt(_POINT_ERROR**2 + _SPREAD_ERROR**2 * (found[k].xx + found[k].yy))
    return Peeled(by_flux(found[:total]), lifted[:taken])


@part
def _summits(fold: Floats, p: int) -> tuple[Array, Array, Floats]:
    """The buckets higher than the four beside them, and the negative of the light in those four.

    That ranks a soft star above a hot pixel, and a sharp one alike wherever it falls in its pixel.
    """
    rows, columns, heights = empty(p * p, np.int64), empty(p * p, np.int64), empty(p * p)
    sums, count = local(WIDTH), 0
    repeat_edge(fold, p)
    for row in range(p):
        up, down = row - 1 if row else p - 1, row + 1 if row + 1 < p else 0
        for start in range(0, p, WIDTH):
            here, after = load(fold, (row, start)), load(fold, (row, start + 1))
            above, below = load(fold, (up, start)), load(fold, (down, start))
            before = load(fold, (row, start - 1 if start else p - 1))
            is_top = (here > max(max(before, above), 0.0)) & (here >= max(after, below)) & first(p - start)
            store(sums, 0, -(before + after + above + below))
            tops = bits(is_top)
            while tops:
                k, tops = lowest_bit(tops), tops & (tops - 1)
                rows[count], columns[count], heights[count], count = row, start + k, sums[k], count + 1
    return rows[:count], columns[:count], heights[:count]


@inline
def _bounds(left: Floats, wrap: Array, x: int, y: int) -> tuple[float, float]:
    """The least and the greatest of a pixel's buckets. No pixel is brighter than the least."""
    least, most = math.inf, 0.0
    for lane in range(len(left)):
        value = left[lane, wrap[lane, MARGIN + y], wrap[lane, MARGIN + x]]
        least, most = min(least, value), max(most, value)
    return least, most


@inline
def _take(left: Floats, wrap: Array, x: int, y: int, value: float) -> None:
    for lane in range(len(left)):
        left[lane, wrap[lane, MARGIN + y], wrap[lane, MARGIN + x]] -= value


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
            is_ridge = here.depth == 0 and _LOW * peak < value < _HIGH * peak
            is_clear = value == most
            if is_ridge or (is_clear and here.value > SKIRT * peak) or (is_downhill and here.depth < _RIM_PX):
                new = spot[count]
                new.x, new.y, new.value = x, y, value
                new.depth = 0 if is_ridge or is_clear else here.depth + 1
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
    star.noise, star.chance, star.slip_x, star.slip_y = 0.0, chance, 0.0, 0.0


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
            absorb(found, k, last)
            return False
    return True
