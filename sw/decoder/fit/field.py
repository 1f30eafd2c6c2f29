"""The catalogue stars that a pose puts in the picture, and what the fit learns of each."""

import math

import numpy as np

from starfold.decoder.index import Index
from starfold.decoder.jit import kernel, part, record
from starfold.decoder.pose import Lens, Pose, Vector, dot, inside, project, vector_at, voxel
from starfold.decoder.robust import MISHAP, SCATTER, ascending
from starfold.support.arrays import Array, Floats, Ints

STAR = record(
    # From the catalogue: the direction, and the flux relative to magnitude 0.
    "icrs_x icrs_y icrs_z brightness "
    # The variance in px² of its place, which the unknown flux ratio of a merged pair adds.
    "blur "
    # Where the pose puts it, and where and how bright it is drawn.
    "model_x model_y x y flux streak_x streak_y "
    # Where it was seen, with the covariance of that, and how bright.
    "seen_x seen_y xx xy yy measured flux_variance "
    # Where its candidate is, and the variance of that, which is zero if it has none.
    "listed_x listed_y listed_variance "
    # The mean square of its pixels' residuals, in deviations, and the degrees of freedom in that.
    "misfit freedom",
    # Its row in the index, and the range of its stamp's pixels.
    "row start stop",
    # Whether it is clear of brighter stars, and so is evidence of its own; and whether it was seen.
    "alone seen",
)


@part
def direction(star: np.record) -> Vector:
    return star.icrs_x, star.icrs_y, star.icrs_z


@part
def is_missing(star: np.record, zero_point: float, sigmas: float) -> bool:
    """Whether a star that was measured is not there, by so many deviations: hidden, or elsewhere."""
    expected = zero_point * star.brightness
    return bool(star.measured + sigmas * np.sqrt(star.flux_variance) < expected / 2)


@kernel
def gather(
    index: Index, lens: Lens, pose: Pose, sigma: float, most: int, least_flux: float, beyond_px: float
) -> Array:
    """The ``most`` brightest stars in the picture, down to a flux, with those that share a spot as one."""
    rows, keys = in_view(index, lens, pose, least_flux / pose.zero_point, beyond_px + 1)
    stars, count = np.zeros(min(most, len(rows)), STAR), 0
    for k in ascending(keys)[:most]:
        (a, b, c), brightness = vector_at(index.stars, rows[k]), -keys[k]
        (x, y), nearest, distance2 = project(pose, lens, (a, b, c)), -1, (4 * sigma + 1) ** 2
        for other in range(count):
            apart2 = (stars[other].x - x) ** 2 + (stars[other].y - y) ** 2
            if apart2 < distance2:
                nearest, distance2 = other, apart2
        is_new = not distance2 < (2 * sigma) ** 2
        star, count = stars[count if is_new else nearest], count + is_new
        if is_new:
            star.row, star.alone = rows[k], nearest < 0
        star.brightness += brightness
        share = brightness / star.brightness
        star.icrs_x += share * (a - star.icrs_x)
        star.icrs_y += share * (b - star.icrs_y)
        star.icrs_z += share * (c - star.icrs_z)
        star.blur += distance2 * (SCATTER * share * (1 - share)) ** 2
        star.x = star.model_x = star.x + share * (x - star.x)
        star.y = star.model_y = star.y + share * (y - star.y)
    return stars[:count]


@part
def in_view(index: Index, lens: Lens, pose: Pose, faintest: float, beyond_px: float) -> tuple[Ints, Floats]:
    """The rows and the negative fluxes of the stars in the picture, or so far beyond it."""
    grid, starts, stars = len(index.cells), index.starts, index.stars
    (x, y, z), optics = pose.ahead, pose.optics
    corner = math.hypot(lens.width / 2 + beyond_px, lens.height * optics.aspect / 2 + beyond_px)
    # A lens that bends shows stars from further out than a pinhole would.
    reach = math.atan(corner / abs(optics.focal) + math.hypot(lens.centre_x, lens.centre_y))
    reach *= 1 + 2 * (MISHAP - min(optics.distortion, 0.0))
    (left, right), (top, bottom) = _span(x, reach, grid), _span(y, reach, grid)
    (low, high) = _span(z, reach, grid)
    room, count, near = 0, 0, math.cos(reach)
    for i in range(left, right):
        for j in range(top, bottom):
            room += starts[(i * grid + j) * grid + high] - starts[(i * grid + j) * grid + low]
    rows, keys = np.empty(room, np.int64), np.empty(room)
    for i in range(left, right):
        for j in range(top, bottom):
            for k in range((i * grid + j) * grid + low, (i * grid + j) * grid + high):
                for row in range(starts[k], starts[k + 1]):
                    # A voxel's stars run from the brightest.
                    if stars[row, 3] <= faintest:
                        break
                    rows[count], count = row, count + (dot(pose.ahead, vector_at(stars, row)) > near)
    room, count = count, 0
    for row in rows[:room]:
        at_x, at_y = project(pose, lens, vector_at(stars, row))
        rows[count], keys[count] = row, -stars[row, 3]
        count += inside(lens, at_x, at_y, -beyond_px)
    return rows[:count], keys[:count]


@part
def _span(coordinate: float, reach: float, grid: int) -> tuple[int, int]:
    """The start and the stop of the voxels, along one axis, that hold a cap of angular radius ``reach``."""
    extent = math.sin(min(reach, math.pi / 2)) * math.sqrt(max(1 - coordinate**2, 0.0)) + 1 - math.cos(reach)
    return voxel(coordinate - extent, grid), voxel(coordinate + extent, grid) + 1
