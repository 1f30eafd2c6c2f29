"""Find the tile that a spot in one gated fold came from.

Behind the gate, a star leaves the very same integers in every lane, noise and all. At the right tile, then,
the difference of two lanes is smoother than either, even where other stars lie on it. That holds whatever the
spot's shape, and tells a streak from its own ghost a few pixels along.
"""

import math
from typing import NamedTuple

import numpy as np

from starfold.decoder.clean.folds import MARGIN, Folds
from starfold.decoder.jit import inline, part, routine
from starfold.decoder.room import empty, zeros
from starfold.support.arrays import Array, Floats

#: A spot's core is at most so many of its pixels, those above this share of its summit.
_CORE_PIXELS, _CORE = 192, 0.25
#: A tile is looked at only if the other lane has this share of the summit there.
_PLAUSIBLE = 0.25
#: The tiles are compared after so many pixels, and those that trail by these log odds are dropped.
_STRIDE, _BEHIND = 16, 14.0
#: A step between two pixels is as good as none under this share of the folds' typical value.
_LEVEL = 0.1
#: The share of a core's steps that something else hides, and the odds that an exactly equal step adds.
_HIDDEN, _EQUAL_ODDS = 0.6, 20.0
#: The odds that no tile is right.
_NO_TILE = 3.0

#: A pixel of a core, with its steps down to the pixels on its right and below it.
_PIXEL = np.dtype([("x", "i8"), ("y", "i8"), ("right", "f8"), ("below", "f8")])
_TILE = np.dtype([("x", "i8"), ("y", "i8"), ("evidence", "f8")])


class Room(NamedTuple):
    """Space to work in. ``tried`` marks the buckets of every core so far."""

    core: Array
    tiles: Array
    tried: Array


@part
def new_room(folds: Folds, size: tuple[int, int]) -> Room:
    side, tiles = folds.sums.shape[1], 0
    for p in folds.moduli:
        tiles = max(tiles, (size[0] // p + 1) * (size[1] // p + 1))
    return Room(empty(_CORE_PIXELS, _PIXEL), empty(tiles, _TILE), zeros((side, side), np.bool_))


@routine
def locate(
    left: Floats, folds: Folds, size: tuple[int, int], lane: int, row: int, column: int, room: Room
) -> tuple[int, int, float]:
    """The pixel that a summit of the folds that are ``left`` most likely is, and the chance that it is."""
    core, tiles, wrap, p = room.core, room.tiles, folds.wrap, folds.moduli[lane]
    pixels, count = _gather_core(left[lane], wrap[lane], row, column, room), 0
    first, least = 0 if lane else 1, _PLAUSIBLE * left[lane, row, column]
    for y in range(row, size[1], p):
        line = wrap[first, MARGIN + y]
        for x in range(column, size[0], p):
            tile = tiles[count]
            tile.x, tile.y, tile.evidence = x, y, 0.0
            count += left[first, line, wrap[first, MARGIN + x]] >= least
    done, best, temper, faint = 0, 0.0, 1.0, folds.faint / folds.unit
    while done < pixels and count > (best > _BEHIND):
        stride, done = core[done : min(done + _STRIDE, pixels)], min(done + _STRIDE, pixels)
        # The pixels of a large spot are far from independent.
        temper, best, kept = 0.5 / math.sqrt(1 + done / 8), -math.inf, 0
        for k in range(count):
            for other in range(len(left)):
                if other != lane:
                    odds = _likeness(stride, left[other], wrap[other], tiles[k].x, tiles[k].y, faint)
                    tiles[k].evidence += math.log(odds)
            best = max(best, temper * tiles[k].evidence)
        for k in range(count):
            tiles[kept] = tiles[k]
            kept += temper * tiles[k].evidence > best - _BEHIND
        count = kept
    x, y, total = 0, 0, _NO_TILE * math.exp(-best)
    for k in range(count):
        total += math.exp(temper * tiles[k].evidence - best)
        if temper * tiles[k].evidence >= best - 1e-9:
            x, y = tiles[k].x, tiles[k].y
    return x, y, 1 / total if count else 0.0


@inline
def _gather_core(fold: Floats, wrap: Array, row: int, column: int, room: Room) -> int:
    """List the bright buckets that join a summit, nearest first and relative to it. Returns how many."""
    core, tried, least = room.core, room.tried, _CORE * fold[row, column]
    core[0].x, core[0].y, tried[row, column] = 0, 0, True
    done, count = 0, 1
    while done < count:
        pixel = core[done]
        x, y = MARGIN + column + pixel.x, MARGIN + row + pixel.y
        here = fold[wrap[y], wrap[x]]
        pixel.right, pixel.below = here - fold[wrap[y], wrap[x + 1]], here - fold[wrap[y + 1], wrap[x]]
        for dx, dy in ((0, 1), (1, 0), (0, -1), (-1, 0)):
            there = wrap[y + dy], wrap[x + dx]
            is_near = max(abs(pixel.x), abs(pixel.y)) < MARGIN - 2
            if fold[there] > least and count < len(core) and is_near and not tried[there]:
                core[count].x, core[count].y, tried[there] = pixel.x + dx, pixel.y + dy, True
                count += 1
        done += 1
    return count


@inline
def _likeness(core: Array, fold: Floats, wrap: Array, x: int, y: int, faint: float) -> float:
    """The odds that another lane holds these pixels of a core, if its summit is at ``(x, y)``."""
    odds, level = 1.0, _LEVEL * faint
    for k in range(len(core)):
        pixel = core[k]
        across, down = MARGIN + x + pixel.x, MARGIN + y + pixel.y
        row, column = wrap[down], wrap[across]
        here = fold[row, column]
        right, below = (
            here - fold[row, wrap[across + 1]],
            here - fold[wrap[down + 1], column],
        )
        odds *= min(_step_odds(pixel.right, right, level) * _step_odds(pixel.below, below, level), 1e12)
    return odds


@inline
def _step_odds(ours: float, theirs: float, level: float) -> float:
    """Steps are heavy-tailed, so what counts is by what factor the difference is smaller than they are."""
    ratio = (level + abs(ours)) * (level + abs(theirs)) / (level + abs(ours - theirs)) ** 2
    return _HIDDEN + (1 - _HIDDEN) * ratio * (_EQUAL_ODDS if (ours == theirs) & (ours != 0) else 1.0)
