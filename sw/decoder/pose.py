"""A pose: the attitude and the camera's free parameters in one array, as the kernels pass it around.

Elements 0 to 8 are the attitude matrix in row order. The rest are named below.
"""

import math
from typing import NamedTuple

import numpy as np

from starfold.decoder.jit import inline, kernel
from starfold.support.arrays import Array, Floats

FOCAL, DISTORTION, ZERO_POINT, POSE_SIZE = 9, 10, 11, 12
#: A small change of pose: turns about the camera's X, Y and Z, then the scale, then the distortion.
STEP_SIZE = 5


class Lens(NamedTuple):
    """The camera as it was described, in the kernels' terms. ``zero_point`` is 0 when unknown."""

    width: float
    height: float
    focal: float
    distortion: float
    zero_point: float


@inline
def project(pose: Floats, lens: Lens, stars: Array, k: int | np.uint32) -> tuple[float, float]:
    """The pixel of star ``k``, as ``Camera.project`` gives it; far outside for one well out of view."""
    a, b, c = stars[k, 0], stars[k, 1], stars[k, 2]
    depth = pose[6] * a + pose[7] * b + pose[8] * c
    scale = pose[FOCAL] / depth
    x = (pose[0] * a + pose[1] * b + pose[2] * c) * scale
    y = (pose[3] * a + pose[4] * b + pose[5] * c) * scale
    radius2 = _radius2(lens, x, y)
    stretch, is_near = 1 + pose[DISTORTION] * radius2, (depth > 0) & (radius2 < 2)
    x, y = x * stretch + (lens.width - 1) / 2, y * stretch + (lens.height - 1) / 2
    return (x if is_near else -1e6), (y if is_near else -1e6)


@inline
def _radius2(lens: Lens, x: float, y: float) -> float:
    return (x * x + y * y) * (4 / (lens.width**2 + lens.height**2))


@inline
def undistort(lens: Lens, x: float, y: float) -> tuple[float, float]:
    """Where a pinhole would put what this lens puts at a pixel, from the boresight."""
    x, y = x - (lens.width - 1) / 2, y - (lens.height - 1) / 2
    shrink = 1.0
    for _ in range(8):
        shrink = 1 / (1 + lens.distortion * _radius2(lens, x * shrink, y * shrink))
    return x * shrink, y * shrink


@inline
def inside(lens: Lens, x: float, y: float, margin: float) -> bool:
    """Whether a point lies at least ``margin`` pixels within the outermost pixels' centres."""
    right, bottom = lens.width - 1 - margin, lens.height - 1 - margin
    return (margin <= x) & (x <= right) & (margin <= y) & (y <= bottom)


@inline
def slopes(focal: float, lens: Lens, x: float, y: float, out: Floats) -> None:
    """Fill ``out[2, STEP_SIZE]`` with how a star at a pixel moves under each element of a step."""
    x, y = x - (lens.width - 1) / 2, y - (lens.height - 1) / 2
    radius2 = _radius2(lens, x, y)
    out[0, 0], out[1, 0] = -x * y / focal, -focal - y * y / focal
    out[0, 1], out[1, 1] = focal + x * x / focal, x * y / focal
    out[0, 2], out[1, 2] = -y, x
    out[0, 3], out[1, 3] = x, y
    out[0, 4], out[1, 4] = x * radius2, y * radius2


@kernel
def advance(pose: Floats, step: Floats) -> None:
    """Apply a step to a pose, in place. The turn is exactly a rotation, whatever its size."""
    x, y, z = step[0] / 2, step[1] / 2, step[2] / 2
    gain = 2 / (1 + x * x + y * y + z * z)
    for column in range(3):
        a, b, c = pose[column], pose[3 + column], pose[6 + column]
        u, v, w = y * c - z * b, z * a - x * c, x * b - y * a
        pose[column] = a + gain * (u + y * w - z * v)
        pose[3 + column] = b + gain * (v + z * u - x * w)
        pose[6 + column] = c + gain * (w + x * v - y * u)
    pose[FOCAL] *= math.exp(step[3])
    pose[DISTORTION] += step[4]


@inline
def voxel(coordinate: float, grid: int) -> int:
    """The place along one axis of the index's grid."""
    return max(0, min(int((coordinate + 1) * grid / 2), grid - 1))


@inline
def cell_of(cells: Array, pose: Floats) -> int:
    """The row of the index's ``views`` for this boresight."""
    grid = len(cells)
    return int(cells[voxel(pose[6], grid), voxel(pose[7], grid), voxel(pose[8], grid)])


def compose(matrix: Floats, focal: float, distortion: float, zero_point: float) -> Floats:
    pose = np.empty(POSE_SIZE)
    pose[:FOCAL] = matrix.ravel()
    pose[FOCAL:] = focal, distortion, zero_point
    return pose
