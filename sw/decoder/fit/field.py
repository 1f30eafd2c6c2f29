"""The catalogue stars that a pose puts in the picture, and what the fit learns of each."""

import math

import numpy as np

from starfold.decoder.index import Index
from starfold.decoder.jit import inline, kernel, part
from starfold.decoder.pose import Lens, Pose, Vector, dot, inside, project, vector_at, voxel
from starfold.decoder.robust import ascending
from starfold.support.arrays import Array, Floats, Ints

STAR = np.dtype(
    [
        # From the catalogue: the direction, and the flux relative to magnitude 0.
        *((name, "f8") for name in ("icrs_x", "icrs_y", "icrs_z", "brightness")),
        # The variance in px² of its place, which the unknown flux ratio of a merged pair adds.
        ("blur", "f8"),
        # Where the pose puts it, and where and how bright it is drawn.
        *((name, "f8") for name in ("model_x", "model_y", "x", "y", "flux")),
        # Where it was seen, with the covariance of that, and how bright.
        *((name, "f8") for name in ("seen_x", "seen_y", "xx", "xy", "yy", "measured", "flux_variance")),
        # Where its candidate is, and the variance of that, which is zero if it has none.
        *((name, "f8") for name in ("listed_x", "listed_y", "listed_variance")),
        # The mean square of its pixels' residuals, in deviations, the degrees of freedom in that, and its
        # streak.
        *((name, "f8") for name in ("misfit", "freedom", "streak_x", "streak_y")),
        # Its row in the index, and the range of its stamp's pixels.
        *((name, "i8") for name in ("row", "start", "stop")),
        # Whether it is clear of brighter stars, and so is evidence of its own; and whether it was seen.
        ("alone", "?"),
        ("seen", "?"),
    ],
    align=True,
)

#: The deviation of the log of two stars' flux ratio, at 0.2 magnitudes each.
_RATIO_SCATTER = 0.26
#: Stars are looked for this much further out than a pinhole would show them, for a lens that bends.
_BENT = 1.12
#: Room for the stars in a circle about the picture.
_MOST_NEAR = 16_000


@inline
def direction(stars: Array, k: int) -> Vector:
    return stars[k].icrs_x, stars[k].icrs_y, stars[k].icrs_z


@kernel
def gather(index: Index, lens: Lens, pose: Pose, sigma: float, most: int, least_flux: float) -> Array:
    """The ``most`` brightest stars in the picture, down to a flux, with those that share a spot as one."""
    catalogue = index.stars
    rows, keys = _in_view(index, lens, pose, most, least_flux / pose.zero_point)
    order = ascending(keys)[:most]
    stars, places, count = np.zeros(len(order), STAR), np.full((2, len(order) + 32), math.inf), 0
    xs, ys = places[0], places[1]
    for row in rows[order]:
        (a, b, c), brightness = vector_at(catalogue, row), catalogue[row, 3]
        x, y = project(pose, lens, (a, b, c))
        # Few stars have a neighbour, and this loop, unlike the next, vectorises.
        neighbours = 0
        for other in range(min(-(-count // 32) * 32, len(xs))):
            neighbours += (xs[other] - x) ** 2 + (ys[other] - y) ** 2 <= (4 * sigma + 1) ** 2
        nearest, distance2 = 0, math.inf
        for other in range(count if neighbours else 0):
            apart2 = (xs[other] - x) ** 2 + (ys[other] - y) ** 2
            if apart2 < distance2:
                nearest, distance2 = other, apart2
        is_new = not distance2 < (2 * sigma) ** 2
        star = stars[count if is_new else nearest]
        share = brightness / (brightness + star.brightness)
        star.icrs_x += share * (a - star.icrs_x)
        star.icrs_y += share * (b - star.icrs_y)
        star.icrs_z += share * (c - star.icrs_z)
        star.brightness += brightness
        if is_new:
            star.row, star.alone, xs[count], ys[count] = row, neighbours == 0, x, y
            count += 1
        else:
            star.blur += distance2 * (_RATIO_SCATTER * share * (1 - share)) ** 2
            x, y = project(pose, lens, direction(stars, nearest))
        star.x, star.y, star.model_x, star.model_y = x, y, x, y
    return stars[:count]


@part
def _in_view(index: Index, lens: Lens, pose: Pose, most: int, faintest: float) -> tuple[Ints, Floats]:
    """The rows and negative fluxes of the stars in the picture, less some that are far too faint."""
    grid, starts, stars, (x, y, z) = len(index.cells), index.starts, index.stars, pose.ahead
    corner = math.sqrt(lens.width**2 + (lens.height * pose.optics.aspect) ** 2) / 2 / abs(pose.optics.focal)
    reach = (_BENT - 2 * min(pose.optics.distortion, 0.0)) * math.atan(
        corner + math.hypot(lens.centre_x, lens.centre_y)
    )
    # A cap of the sphere is thin along its own axis.
    near = math.cos(reach)
    along_x, along_y, along_z = _extent(x, reach), _extent(y, reach), _extent(z, reach)
    low, high = voxel(z - along_z, grid), voxel(z + along_z, grid)
    rows, count = np.empty(_MOST_NEAR + 1, np.int64), 0
    for i in range(voxel(x - along_x, grid), voxel(x + along_x, grid) + 1):
        for j in range(voxel(y - along_y, grid), voxel(y + along_y, grid) + 1):
            base = (i * grid + j) * grid
            # Free of branches, the stars are fetched from memory many at a time.
            for row in range(np.uint32(starts[base + low]), np.uint32(starts[base + high + 1])):
                is_near = (stars[row, 3] > faintest) & (dot(pose.ahead, vector_at(stars, row)) > near)
                rows[np.uint64(count)], count = row, min(count + is_near, _MOST_NEAR)
    rows, count = rows[:count], 0
    for each in rows:
        at_x, at_y = project(pose, lens, vector_at(stars, np.uint32(each)))
        rows[np.uint64(count)], count = each, count + inside(lens, at_x, at_y, -1.0)
    # A float's first bits are its logarithm, here in quarters of an octave down from 16.
    bits, grades, tally = stars.view(np.uint32), np.empty(count, np.int64), np.zeros(128, np.int64)
    for k in range(count):
        grades[k] = min(max(4 * (127 + 4) - int(bits[rows[k], 3] >> 21), 0), len(tally) - 1)
        tally[grades[k]] += 1
    last = brighter = kept = 0
    while last < len(tally) - 1 and brighter + tally[last] < most:
        brighter, last = brighter + tally[last], last + 1
    keys = np.empty(count)
    for k in range(count):
        rows[kept], keys[kept] = rows[k], -stars[rows[k], 3]
        kept += grades[k] <= last
    return rows[:kept], keys[:kept]


@inline
def _extent(coordinate: float, reach: float) -> float:
    """How far a cap of angular radius ``reach`` extends from its centre, along one axis."""
    return math.sin(min(reach, math.pi / 2)) * math.sqrt(max(1 - coordinate**2, 0.0)) + (1 - math.cos(reach))
