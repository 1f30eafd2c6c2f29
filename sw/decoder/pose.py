"""The camera in the kernels' terms: a lens as it was described, and a pose, which a fit may change.

A pose's axes are those of the lens, which ``Camera.tilt`` turns from the camera's own.
"""

import math
from typing import NamedTuple

import numpy as np

from starfold.camera import Camera
from starfold.decoder.jit import inline, routine, shared
from starfold.decoder.simd import Pack, where
from starfold.support.arrays import Array, Floats

Vector = tuple[float, float, float]

#: The elements of a step, which is a small change of pose: turns about X, Y and Z, then the optics.
SCALE, DISTORTION, ASPECT, SHEAR, TANGENTIAL_X, TANGENTIAL_Y, STEP_SIZE = range(3, 10)
#: Where a star that is far out of view is said to be.
_NOWHERE = -1e6


class Optics(NamedTuple):
    """As in ``Camera``. ``shear`` slides each row by this share of its distance from the middle."""

    focal: float
    distortion: float
    aspect: float
    shear: float
    tangential_x: float
    tangential_y: float


class Lens(NamedTuple):
    """The camera as it was described. ``zero_point`` is 0 when unknown.

    ``centre_x`` and ``centre_y`` are the tangents of the ray of the picture's centre, from the lens's axis.
    ``sweep`` is a rolling shutter's delay for each row, in exposures.
    """

    width: float
    height: float
    optics: Optics
    distortion2: float
    centre_x: float
    centre_y: float
    zero_point: float
    sweep: float


class Pose(NamedTuple):
    """The rows of an attitude matrix, the optics, and the counts of a star of magnitude 0."""

    right: Vector
    down: Vector
    ahead: Vector
    optics: Optics
    zero_point: float


def lens_of(camera: Camera, exposure_s: float | None) -> Lens:
    x, y, z = camera.tilt[:, 2].tolist()
    sweep = camera.readout_s / exposure_s / max(camera.height - 1, 1) if exposure_s else 0.0
    rest = camera.distortion2, x / z, y / z, camera.zero_point or 0, sweep
    return Lens(float(camera.width), float(camera.height), optics_of(camera), *map(float, rest))


def optics_of(camera: Camera) -> Optics:
    terms = camera.focal_px, camera.distortion, camera.aspect, 0, camera.tangential_x, camera.tangential_y
    return Optics(*map(float, terms))


def pose_of(matrix: Floats, optics: Optics, zero_point: float) -> Pose:
    right, down, ahead = map(tuple, np.asarray(matrix, float).tolist())
    return Pose(right, down, ahead, optics, float(zero_point))


@shared
def typical_radius(lens: Lens) -> float:
    """The root mean square of a star's distance from the picture's centre."""
    return math.hypot(lens.width, lens.height) / math.sqrt(12)


@inline
def dot(u: Vector, v: Vector) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@inline
def vector_at(stars: Array, k: int) -> Vector:
    """The direction of one of the index's stars."""
    return float(np.float64(stars[k, 0])), float(np.float64(stars[k, 1])), float(np.float64(stars[k, 2]))


@inline
def _radius2(lens: Lens, x: float, y: float) -> float:
    """In half-diagonals."""
    return (x * x + y * y) * (4 / (lens.width**2 + lens.height**2))


@inline
def _bend(optics: Optics, lens: Lens, x: float, y: float) -> tuple[float, float]:
    """Where the lens puts what a pinhole puts at ``(x, y)`` from its axis, on square pixels."""
    radius2, half_diagonal = _radius2(lens, x, y), math.sqrt(lens.width**2 + lens.height**2) / 2
    lean = 2 / half_diagonal * (optics.tangential_x * x + optics.tangential_y * y)
    stretch = 1 + radius2 * (optics.distortion + lens.distortion2 * radius2) + lean
    aside = radius2 * half_diagonal
    return x * stretch + optics.tangential_x * aside, y * stretch + optics.tangential_y * aside


@inline
def project(pose: Pose, lens: Lens, star: Vector) -> tuple[float, float]:
    """A star's pixel, as ``Camera.project`` gives it; far outside for one well out of view.

    Like ``inside``, it serves for packs of stars too.
    """
    optics, depth = pose.optics, dot(pose.ahead, star)
    scale = optics.focal / depth
    x, y = dot(pose.right, star) * scale, dot(pose.down, star) * scale
    is_near = (depth > 0) & (_radius2(lens, x, y) < 2)
    x, y = _bend(optics, lens, x, y)
    centre_x, centre_y = _bend(optics, lens, lens.centre_x * optics.focal, lens.centre_y * optics.focal)
    y = (y - centre_y) * (1 / optics.aspect)
    x, y = x - centre_x + optics.shear * y + (lens.width - 1) / 2, y + (lens.height - 1) / 2
    return where(is_near, x, _NOWHERE), where(is_near, y, _NOWHERE)


@routine
def undistort(lens: Lens, x: float, y: float) -> tuple[float, float]:
    """Where a pinhole would put what the described lens puts at a pixel, from the lens's axis."""
    optics = lens.optics
    centre_x, centre_y = _bend(optics, lens, lens.centre_x * optics.focal, lens.centre_y * optics.focal)
    x, y = x - (lens.width - 1) / 2 + centre_x, (y - (lens.height - 1) / 2) * optics.aspect + centre_y
    ideal_x, ideal_y = x, y
    for _ in range(30):
        seen_x, seen_y = _bend(optics, lens, ideal_x, ideal_y)
        ideal_x, ideal_y = ideal_x + x - seen_x, ideal_y + y - seen_y
        if abs(x - seen_x) + abs(y - seen_y) < 1e-3:
            break
    return ideal_x, ideal_y


@inline
def inside(lens: Lens, x: float, y: float, margin: float) -> bool:
    """Whether a point lies at least ``margin`` pixels within the outermost pixels' centres."""
    right, bottom = lens.width - 1 - margin, lens.height - 1 - margin
    return (margin <= x) & (x <= right) & (margin <= y) & (y <= bottom)


@inline
def slopes_at(optics: Optics, lens: Lens, x: Pack, y: Pack) -> tuple[tuple[Pack, Pack], ...]:
    """How a star at a pixel, or a pack of them, moves under each element of a step."""
    across, down = x - (lens.width - 1) / 2, y - (lens.height - 1) / 2
    focal, half_diagonal = optics.focal, math.sqrt(lens.width**2 + lens.height**2) / 2
    x, y = across + lens.centre_x * focal, down * optics.aspect + lens.centre_y * focal
    shrink = 1 / (1 + optics.distortion * _radius2(lens, x, y))
    x, y = x * shrink, y * shrink
    radius2, squeeze, per_focal = _radius2(lens, x, y), 1 / optics.aspect, 1 / focal
    # The first four are a pinhole's, which the lens stretches, and more so along its radius.
    bend = x, y, 1 + optics.distortion * radius2, 2 * optics.distortion / half_diagonal**2, squeeze
    aside, lean, none = radius2 * half_diagonal, 2 / half_diagonal, 0 * down
    return (
        _stretched(bend, -x * y * per_focal, -focal - y * y * per_focal),
        _stretched(bend, focal + x * x * per_focal, x * y * per_focal),
        _stretched(bend, -y, x),
        _stretched(bend, x - lens.centre_x * focal, y - lens.centre_y * focal),
        (x * radius2, y * radius2 * squeeze),
        (none, -down * squeeze),
        (down, none),
        (aside + lean * x * x, lean * x * y * squeeze),
        (lean * x * y, (aside + lean * y * y) * squeeze),
    )


@inline
def _stretched(bend: tuple[Pack, Pack, Pack, float, float], dx: Pack, dy: Pack) -> tuple[Pack, Pack]:
    x, y, stretch, more, squeeze = bend
    radial = more * (x * dx + y * dy)
    return stretch * dx + radial * x, (stretch * dy + radial * y) * squeeze


@routine
def slopes(optics: Optics, lens: Lens, x: float, y: float, out: Floats) -> None:
    """Fill ``out[2, STEP_SIZE]`` with ``slopes_at`` a pixel."""
    for k, moves in enumerate(slopes_at(optics, lens, x, y)):
        out[0, k], out[1, k] = moves


@inline
def travel(rates: Floats, turn: Vector) -> tuple[float, float]:
    """How far a star moves while the camera makes a small turn, given its ``slopes``."""
    along_x, along_y = (rates[0, 0], rates[0, 1], rates[0, 2]), (rates[1, 0], rates[1, 1], rates[1, 2])
    return -dot(along_x, turn), -dot(along_y, turn)


@routine
def advance(pose: Pose, step: Floats) -> Pose:
    """A pose after a step. The turn is exactly a rotation, whatever its size."""
    x, y, z = step[0] / 2, step[1] / 2, step[2] / 2
    gain = 2 / (1 + x * x + y * y + z * z)
    right = _mix(pose, 1 - gain * (y * y + z * z), gain * (x * y - z), gain * (x * z + y))
    down = _mix(pose, gain * (x * y + z), 1 - gain * (x * x + z * z), gain * (y * z - x))
    ahead = _mix(pose, gain * (x * z - y), gain * (y * z + x), 1 - gain * (x * x + y * y))
    was = pose.optics
    optics = Optics(
        was.focal * math.exp(step[SCALE]),
        was.distortion + step[DISTORTION],
        was.aspect + step[ASPECT],
        was.shear + step[SHEAR],
        was.tangential_x + step[TANGENTIAL_X],
        was.tangential_y + step[TANGENTIAL_Y],
    )
    return Pose(right, down, ahead, optics, pose.zero_point)


@inline
def _mix(pose: Pose, a: float, b: float, c: float) -> Vector:
    u, v, w = pose.right, pose.down, pose.ahead
    return a * u[0] + b * v[0] + c * w[0], a * u[1] + b * v[1] + c * w[1], a * u[2] + b * v[2] + c * w[2]


@routine
def way_home(optics: Optics, lens: Lens, step: Floats) -> None:
    """Fill ``step`` with the step from these optics to the described ones."""
    home = lens.optics
    for k in range(len(step)):
        step[k] = 0.0
    step[SCALE], step[DISTORTION] = math.log(home.focal / optics.focal), home.distortion - optics.distortion
    step[ASPECT], step[SHEAR] = home.aspect - optics.aspect, home.shear - optics.shear
    step[TANGENTIAL_X] = home.tangential_x - optics.tangential_x
    step[TANGENTIAL_Y] = home.tangential_y - optics.tangential_y


@inline
def with_focal(was: Optics, focal: float) -> Optics:
    return Optics(focal, was.distortion, was.aspect, was.shear, was.tangential_x, was.tangential_y)


@inline
def with_zero_point(pose: Pose, zero_point: float) -> Pose:
    return Pose(pose.right, pose.down, pose.ahead, pose.optics, zero_point)


@inline
def voxel(coordinate: float, grid: int) -> int:
    """The place along one axis of the index's grid."""
    place = (coordinate + 1) * grid / 2
    return int(min(place, grid - 1.0)) if place > 0 else 0


@inline
def cell_of(cells: Array, pose: Pose) -> int:
    """The row of the index's ``views`` for this boresight."""
    grid, (x, y, z) = len(cells), pose.ahead
    return int(cells[voxel(x, grid), voxel(y, grid), voxel(z, grid)])
