"""The stars that were seen, as the columns of a least-squares problem for a step of the pose."""

import math
from typing import NamedTuple

import numpy as np

from starfold.decoder.fit.field import direction
from starfold.decoder.fit.scatter import heading_of
from starfold.decoder.jit import inline, part, routine
from starfold.decoder.pose import STEP_SIZE, Lens, Pose, Vector, project, slopes_at, way_home
from starfold.decoder.room import empty, local, zeros
from starfold.decoder.simd import WIDTH, Pack, bits, exact_dot, first, load, store, where, whole_packs
from starfold.support.arrays import Array, Floats

#: A star's weight falls off beyond this χ², which chance exceeds for one star in 400.
_OUTLIER = 12.0
#: Single precision cannot hold a covariance that is thinner than this share of its length.
_THINNEST = 1e-6
#: The rows of ``Design.stars``: the place that the pose gives, the row that was seen, the covariance of the
#: place that was seen, and the streak's heading.
_X, _Y, _ROW, _XX, _XY, _YY, _COS, _SIN, _ROWS = range(9)


class Design(NamedTuple):
    """Column ``k`` of each array is the star ``seen[k]``, and further columns fill the last pack.

    ``slopes[term, axis]`` are a star's moves under each unknown, and last its offset under the described
    optics. ``left[axis]`` is what the latest fit leaves of that offset. ``white`` holds the slopes once they
    are weighted, with both axes in one row.
    """

    seen: Array
    stars: Array
    slopes: Array
    left: Array
    white: Floats


@part
def linearise(pose: Pose, lens: Lens, stars: Array, turn: Vector, size: int) -> Design:
    seen, count = empty(len(stars), np.int64), 0
    for k in range(len(stars)):
        seen[count] = k
        count += stars[k].seen
    room, home = whole_packs(count), local(STEP_SIZE)
    table, slopes = zeros((_ROWS, room), np.float32), zeros((size + 1, 2, room), np.float32)
    left = zeros((2, room), np.float32)
    for k in range(count):
        star, (x, y) = stars[seen[k]], project(pose, lens, direction(stars, seen[k]))
        table[_X, k], table[_Y, k], table[_ROW, k] = x, y, star.seen_y - (lens.height - 1) / 2
        table[_XX, k], table[_XY, k], table[_YY, k] = star.xx, star.xy, star.yy
        table[_COS, k], table[_SIN, k] = heading_of(star.streak_x, star.streak_y)
        slopes[size, 0, k], slopes[size, 1, k] = star.seen_x - x, star.seen_y - y
        left[0, k], left[1, k] = star.seen_x - star.model_x, star.seen_y - star.model_y
    way_home(pose.optics, lens, home)
    for k in range(0, count, WIDTH):
        moves = slopes_at(pose.optics, lens, load(table, (_X, k)), load(table, (_Y, k)))
        for axis in range(2):
            offset, down = load(slopes, (size, axis, k)), load(table, (_ROW, k))
            for i in range(STEP_SIZE):
                store(slopes, (i, axis, k), moves[i][axis])
                offset -= moves[i][axis] * home[i]
            store(slopes, (size, axis, k), offset)
            streak = -(moves[0][axis] * turn[0] + moves[1][axis] * turn[1] + moves[2][axis] * turn[2])
            for i in range(size - STEP_SIZE):
                per_row = -lens.sweep * moves[i][axis] if lens.sweep else streak / lens.height
                store(slopes, (STEP_SIZE + i, axis, k), down * per_row)
    return Design(seen[:count], table, slopes, left, empty((size + 1, 2 * room)))


@inline
def _whitening(design: Design, k: int, jitter: float, slip: float) -> tuple[Pack, Pack, Pack, Pack]:
    """For a pack of stars: the three terms of the inverse of their covariance's root, and their χ²."""
    table = design.stars
    cos, sin = load(table, (_COS, k)), load(table, (_SIN, k))
    xx = load(table, (_XX, k)) + jitter + slip * cos * cos
    xy = load(table, (_XY, k)) + slip * cos * sin
    yy = load(table, (_YY, k)) + jitter + slip * sin * sin
    is_star, lean = first(len(design.seen) - k), xy / xx
    per_x, per_y = 1 / math.sqrt(xx), 1 / math.sqrt(max(yy - lean * xy, _THINNEST * yy))
    per_x, lean, per_y = where(is_star, per_x, 0.0), where(is_star, lean, 0.0), where(is_star, per_y, 0.0)
    dx, dy = load(design.left, (0, k)), load(design.left, (1, k))
    dx, dy = per_x * dx, per_y * (dy - lean * dx)
    return per_x, lean, per_y, dx * dx + dy * dy


@routine
def has_outlier(design: Design) -> bool:
    outliers = 0
    for k in range(0, len(design.seen), WIDTH):
        outliers |= bits(_whitening(design, k, 0.0, 0.0)[3] > _OUTLIER)
    return outliers != 0


@routine
def normal_equations(design: Design, jitter: float, slip: float, normal: Floats) -> None:
    """Weigh each star by its covariance, and by less if what is left of its offset is an outlier."""
    white, room = design.white, design.left.shape[1]
    for k in range(0, room, WIDTH):
        per_x, lean, per_y, misfit = _whitening(design, k, jitter, slip)
        trust = _OUTLIER / max(misfit, _OUTLIER)
        for i in range(len(white)):
            along_x, along_y = load(design.slopes, (i, 0, k)), load(design.slopes, (i, 1, k))
            store(white, (i, k), trust * per_x * along_x)
            store(white, (i, room + k), trust * per_y * (along_y - lean * along_x))
    # The sums need double precision, since a few stars leave some terms to their priors alone.
    for i in range(len(white)):
        for j in range(i + 1):
            normal[i, j] = normal[j, i] = exact_dot(white, i, j)


@routine
def take_step(design: Design, step: Floats) -> None:
    """Note what a step leaves of each star's offset."""
    for axis in range(2):
        for k in range(0, design.left.shape[1], WIDTH):
            left = load(design.slopes, (len(step), axis, k))
            for i in range(len(step)):
                left -= step[i] * load(design.slopes, (i, axis, k))
            store(design.left, (axis, k), left)
