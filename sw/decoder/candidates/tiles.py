"""Find the tile that a spot in one gated fold came from.

Behind the gate, a star leaves the very same integers in every lane, noise and all. At the right tile, then,
the difference of two lanes is smoother than either, even where other stars lie on it. That holds whatever the
spot's shape, and tells a streak from its own ghost a few pixels along.
"""

import math
import sys

import numpy as np

from starfold.decoder.candidates.record import SKIRT
from starfold.decoder.clean.folds import AROUND, Folds, bucket, lanes_of
from starfold.decoder.jit import inline, part, record
from starfold.decoder.pose import Lens
from starfold.support.arrays import Array, Floats

#: A spot's core is at most so many of its pixels: those above this share of its summit. A tile is looked at
#: only if another lane has as much there.
_CORE_PIXELS, _CORE = 192, 0.25
#: Twice so many neighbouring pixels say about as much as one. The tiles are compared after each such run, and
#: those that trail by these log odds are dropped.
_RUN, _BEHIND = 4, 14.0
#: The share of a core's steps that something else hides, and the odds that an exactly equal step adds.
_HIDDEN, _EQUAL_ODDS = 0.6, 20.0
#: The odds that no tile is right.
_NO_TILE = 3.0

#: A pixel of a core, with its steps down to the pixels on its right and below it.
_PIXEL = record("right below", "x y")
_TILE = record("evidence", "x y")
_LARGEST = sys.float_info.max


@part
def locate(
    left: Floats, folds: Folds, lens: Lens, lane: int, x: int, y: int, tried: Array
) -> tuple[int, int, float]:
    """The pixel that a summit of the folds that are ``left`` most likely is, and the chance that it is.

    The buckets of its core are marked as ``tried``.
    """
    places, p, width, height = folds.places, folds.moduli[lane], int(lens.width), int(lens.height)
    core = _core(left, places, lane, x, y, tried)
    tiles = np.empty((width // p + 1) * (height // p + 1), _TILE)
    first, least, count = 0 if lane else 1, _CORE * left[bucket(places, lane, x, y)], 0
    for down in range(y, height, p):
        for across in range(x, width, p):
            tile = tiles[count]
            tile.x, tile.y, tile.evidence = across, down, 0.0
            count += left[bucket(places, first, across, down)] >= least
    done, best, temper = 0, 0.0, 1.0
    while done < len(core) and count > (best > _BEHIND):
        run, done = core[done : done + _RUN], min(done + _RUN, len(core))
        temper, best, kept = 0.5 / math.sqrt(1 + done / (2 * _RUN)), -math.inf, 0
        for tile in tiles[:count]:
            for other in lanes_of(places):
                if other != lane:
                    tile.evidence += math.log(_likeness(run, left, places, other, tile, folds.faint))
            best = max(best, temper * tile.evidence)
        for k in range(count):
            tiles[kept] = tiles[k]
            kept += temper * tiles[k].evidence > best - _BEHIND
        count = kept
    total = _NO_TILE * np.exp(-best)
    for tile in tiles[:count]:
        total += math.exp(temper * tile.evidence - best)
        if temper * tile.evidence >= best - 1e-9:
            x, y = int(tile.x), int(tile.y)
    return x, y, 1 / total if count else 0.0


@part
def _core(left: Floats, places: Array, lane: int, column: int, row: int, tried: Array) -> Array:
    """The bright buckets that join a summit, nearest first and relative to it."""
    core, summit, done, count = np.empty(_CORE_PIXELS, _PIXEL), bucket(places, lane, column, row), 0, 1
    core[0].x, core[0].y, tried[summit] = 0, 0, True
    while done < count:
        pixel, done = core[done], done + 1
        x, y = column + pixel.x, row + pixel.y
        pixel.right, pixel.below = _steps(left, places, lane, x, y)
        for dx, dy in AROUND[:4]:
            there = bucket(places, lane, x + dx, y + dy)
            if left[there] > _CORE * left[summit] and count < len(core) and not tried[there]:
                core[count].x, core[count].y, count = pixel.x + dx, pixel.y + dy, count + 1
                tried[there] = True
    return core[:count]


@inline
def _steps(left: Floats, places: Array, lane: int, x: int, y: int) -> tuple[float, float]:
    here = left[bucket(places, lane, x, y)]
    return here - left[bucket(places, lane, x + 1, y)], here - left[bucket(places, lane, x, y + 1)]


@inline
def _likeness(core: Array, left: Floats, places: Array, lane: int, tile: np.record, faint: float) -> float:
    """The odds that another lane holds these pixels of a core, if its summit is in this tile."""
    odds, level = 1.0, SKIRT * faint
    for k in range(len(core)):
        right, below = _steps(left, places, lane, tile.x + core[k].x, tile.y + core[k].y)
        odds *= _step_odds(core[k].right, right, level) * _step_odds(core[k].below, below, level)
    return min(odds, _LARGEST)


@part
def _step_odds(ours: float, theirs: float, level: float) -> float:
    """Steps are heavy-tailed, so what counts is by what factor the difference is smaller than they are."""
    ratio = (level + abs(ours)) * (level + abs(theirs)) / (level + abs(ours - theirs)) ** 2
    return _HIDDEN + (1 - _HIDDEN) * ratio * (_EQUAL_ODDS if (ours == theirs) & (ours != 0) else 1.0)
