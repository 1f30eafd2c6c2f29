"""Gather the catalogue stars that a pose puts in the picture."""

import math
from typing import NamedTuple

import numpy as np

from starfold.decoder.index import Index
from starfold.decoder.jit import kernel
from starfold.decoder.pose import FOCAL, Lens, inside, project, voxel
from starfold.decoder.robust import ascending
from starfold.support.arrays import Array, Floats, Ints

#: Stars worth gathering. Fainter ones are only a haze in the folds.
MOST_STARS = 200
#: The deviation of the log of two stars' flux ratio, at 0.2 magnitudes each.
_RATIO_SCATTER = 0.26


class Field(NamedTuple):
    """A picture's stars, brightest first, with those that share a spot merged into one."""

    #: Rows of ``(x, y, z, flux)``, as in the index.
    stars: Floats
    #: The row in the index of each one's brightest member.
    rows: Ints
    #: The variance in px² of its position, which a merged pair's unknown flux ratio adds.
    blur: Floats
    #: Whether it is clear of brighter stars, and so counts as evidence of its own.
    alone: Array


@kernel
def gather(index: Index, lens: Lens, pose: Floats, sigma: float, most: int) -> Field:
    """The field's ``most`` brightest stars, for spots of width ``sigma``."""
    rows = _in_view(index, lens, pose, most)
    keys = np.empty(len(rows))
    for k in range(len(rows)):
        keys[k] = -index.stars[rows[k], 3]
    order = ascending(keys)
    most = min(len(rows), most)
    stars, kept = np.empty((most, 4)), np.empty(most, np.int64)
    blur, alone, xs, ys = np.zeros(most), np.ones(most, np.bool_), np.empty(most), np.empty(most)
    catalogue, count = index.stars, 0
    for k in range(most):
        row = rows[order[k]]
        x, y = project(pose, lens, catalogue, row)
        # Few stars have a neighbour, and this loop, unlike the next, vectorises.
        neighbours = 0
        for other in range(count):
            neighbours += (xs[other] - x) ** 2 + (ys[other] - y) ** 2 <= (4 * sigma + 1) ** 2
        nearest, distance2 = 0, math.inf
        for other in range(count if neighbours else 0):
            apart2 = (xs[other] - x) ** 2 + (ys[other] - y) ** 2
            if apart2 < distance2:
                nearest, distance2 = other, apart2
        if distance2 < (2 * sigma) ** 2:
            share = catalogue[row, 3] / (catalogue[row, 3] + stars[nearest, 3])
            for axis in range(3):
                stars[nearest, axis] += share * (catalogue[row, axis] - stars[nearest, axis])
            stars[nearest, 3] += catalogue[row, 3]
            blur[nearest] += distance2 * (_RATIO_SCATTER * share * (1 - share)) ** 2
        else:
            for column in range(4):
                stars[count, column] = catalogue[row, column]
            kept[count], xs[count], ys[count] = row, x, y
            alone[count] = neighbours == 0
            count += 1
    return Field(stars[:count], kept[:count], blur[:count], alone[:count])


@kernel
def _in_view(index: Index, lens: Lens, pose: Floats, most: int) -> Ints:
    """The rows of the stars in the picture, less some that are too faint to be among the brightest."""
    grid, starts, stars = len(index.cells), index.starts, index.stars
    reach = 1.12 * math.atan(math.hypot(lens.width, lens.height) / 2 / pose[FOCAL])
    low, high = voxel(pose[8] - reach, grid), voxel(pose[8] + reach, grid)
    rows, octaves = np.empty(8192, np.int64), np.empty(8192, np.int64)
    tally, count = np.zeros(64, np.int64), 0
    for i in range(voxel(pose[6] - reach, grid), voxel(pose[6] + reach, grid) + 1):
        for j in range(voxel(pose[7] - reach, grid), voxel(pose[7] + reach, grid) + 1):
            base = (i * grid + j) * grid
            for row in range(starts[base + low], starts[base + high + 1]):
                x, y = project(pose, lens, stars, row)
                if inside(lens, x, y, -1.0) and count < len(rows):
                    rows[count], octaves[count] = row, int(3 * (3 - math.log2(stars[row, 3])))
                    tally[octaves[count]] += 1
                    count += 1
    faintest = brighter = 0
    while faintest < len(tally) - 1 and brighter + tally[faintest] < most:
        brighter, faintest = brighter + tally[faintest], faintest + 1
    kept = 0
    for k in range(count):
        rows[kept] = rows[k]
        kept += octaves[k] <= faintest
    return rows[:kept]
