"""The camera in the kernels' terms: a lens as it was described, and a pose, which a fit may change.

A pose's axes are those of the lens, which ``Camera.tilt`` turns from the camera's own.
"""

import math
from typing import NamedTuple

import numpy as np

from starfold.camera import Camera
from starfold.decoder.jit import inline, part
from starfold.decoder.robust import MOST_STEPS, NEGLIGIBLE
from starfold.support.arrays import Array, Floats

Point = tuple[float, float]
Vector = tuple[float, float, float]
#: A star's moves in x and y, under each element of a step.
Slopes = tuple[Point, ...]

#: The elements of a step, which is a small change of pose: turns about X, Y and Z, then the optics.
SCALE, DISTORTION, ASPECT, SHEAR, TANGENTIAL_X, TANGENTIAL_Y, STEP_SIZE = range(3, 10)
#: A star behind a real lens lies about this share of the half diagonal from the best pose that the model has.
#: Limits in pixels are for pictures of up to this half diagonal, and grow with a larger one.
_TOLERANCE, _USUAL_PX = 0.001, 640.0


class Optics(NamedTuple):
    """As in ``Camera``. ``shear`` slides each row by this share of its distance from the middle."""

    focal: float
    distortion: float
    aspect: float
    shear: float
    tangential_x: float
    tangential_y: float


class Lens(NamedTuple):
    """The camera as it was described. Only one that is ``calibrated`` has a ``zero_point``.

    ``centre_x`` and ``centre_y`` are the tangents of the ray of the picture's centre, from the lens's axis.
    ``sweep`` is a rolling shutter's delay for each row, in exposures. A typical star is ``radius`` pixels
    from the centre. Behind a real lens its place has this ``variance``, which grows with the ``size`` of the
    picture.
    """

    width: float
    height: float
    optics: Optics
    distortion2: float
    centre_x: float
    centre_y: float
    zero_point: float
    sweep: float
    calibrated: bool
    half_diagonal: float
    radius: float
    size: float
    variance: float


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
    second, zero_point = float(camera.distortion2), float(camera.zero_point or 0)
    reach, size = camera.half_diagonal_px, max(camera.half_diagonal_px / _USUAL_PX, 1.0)
    described = optics_of(camera), second, x / z, y / z, zero_point, sweep, camera.zero_point is not None
    measures = reach, reach / math.sqrt(3), size, (_TOLERANCE * _USUAL_PX * size) ** 2
    return Lens(float(camera.width), float(camera.height), *described, *measures)


def optics_of(camera: Camera) -> Optics:
    terms = camera.focal_px, camera.distortion, camera.aspect, 0, camera.tangential_x, camera.tangential_y
    return Optics(*map(float, terms))


def pose_of(matrix: Floats, optics: Optics, zero_point: float) -> Pose:
    right, down, ahead = map(tuple, np.asarray(matrix, float).tolist())
    return Pose(right, down, ahead, optics, float(zero_point))


@part
def dot(u: Vector, v: Vector) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@part
def mix(axes: tuple[Vector, Vector, Vector], a: float, b: float, c: float) -> Vector:
    u, v, w = axes
    return a * u[0] + b * v[0] + c * w[0], a * u[1] + b * v[1] + c * w[1], a * u[2] + b * v[2] + c * w[2]


@inline
def vector_at(stars: Array, k: int) -> Vector:
    """The direction of one of the index's stars."""
    return np.float64(stars[k, 0]), np.float64(stars[k, 1]), np.float64(stars[k, 2])


@part
def _bend(optics: Optics, lens: Lens, x: float, y: float) -> Point:
    """Where the lens puts what a pinhole puts at ``(x, y)`` from its axis, on square pixels."""
    unit = lens.half_diagonal
    radius2, lean = (x * x + y * y) / unit**2, 2 / unit * (optics.tangential_x * x + optics.tangential_y * y)
    stretch, aside = 1 + radius2 * (optics.distortion + lens.distortion2 * radius2) + lean, radius2 * unit
    return x * stretch + optics.tangential_x * aside, y * stretch + optics.tangential_y * aside


@inline
def project(pose: Pose, lens: Lens, star: Vector) -> Point:
    """A star's pixel, as ``Camera.project`` gives it; infinitely far for one that is well out of view."""
    optics, depth = pose.optics, dot(pose.ahead, star)
    x, y = dot(pose.right, star) * optics.focal, dot(pose.down, star) * optics.focal
    # Further out, a lens that bends would turn the picture back on itself.
    if not (depth > 0 and x * x + y * y < 2 * (depth * lens.half_diagonal) ** 2):
        return -math.inf, -math.inf
    x, y = _bend(optics, lens, x / depth, y / depth)
    centre_x, centre_y = _bend(optics, lens, lens.centre_x * optics.focal, lens.centre_y * optics.focal)
    y = (y - centre_y) / optics.aspect
    return x - centre_x + optics.shear * y + (lens.width - 1) / 2, y + (lens.height - 1) / 2


@part
def undistort(lens: Lens, x: float, y: float) -> Point:
    """Where a pinhole would put what the described lens puts at a pixel, from the lens's axis."""
    optics = lens.optics
    centre_x, centre_y = _bend(optics, lens, lens.centre_x * optics.focal, lens.centre_y * optics.focal)
    x, y = x - (lens.width - 1) / 2 + centre_x, (y - (lens.height - 1) / 2) * optics.aspect + centre_y
    ideal_x, ideal_y = x, y
    for _ in range(MOST_STEPS):
        seen_x, seen_y = _bend(optics, lens, ideal_x, ideal_y)
        ideal_x, ideal_y = ideal_x + x - seen_x, ideal_y + y - seen_y
        if abs(x - seen_x) + abs(y - seen_y) < NEGLIGIBLE:
            break
    return ideal_x, ideal_y


@part
def inside(lens: Lens, x: float, y: float, margin: float) -> bool:
    """Whether a point lies at least ``margin`` pixels within the outermost pixels' centres."""
    right, bottom = lens.width - 1 - margin, lens.height - 1 - margin
    return (margin <= x) & (x <= right) & (margin <= y) & (y <= bottom)


@part
def slopes(optics: Optics, lens: Lens, x: float, y: float) -> Slopes:
    """How a star at a pixel moves under each element of a step."""
    across, down = x - (lens.width - 1) / 2, y - (lens.height - 1) / 2
    focal, unit, squeeze = optics.focal, lens.half_diagonal, 1 / optics.aspect
    x, y = across + lens.centre_x * focal, down * optics.aspect + lens.centre_y * focal
    shrink = 1 / (1 + optics.distortion * (x * x + y * y) / unit**2)
    x, y = x * shrink, y * shrink
    radius2 = (x * x + y * y) / unit**2
    # The first four are a pinhole's, which the lens stretches, and more so along its radius.
    bend = x, y, 1 + optics.distortion * radius2, 2 * optics.distortion / unit**2, squeeze
    aside, lean = radius2 * unit, 2 / unit
    return (
        _stretched(bend, -x * y / focal, -focal - y * y / focal),
        _stretched(bend, focal + x * x / focal, x * y / focal),
        _stretched(bend, -y, x),
        _stretched(bend, x - lens.centre_x * focal, y - lens.centre_y * focal),
        (x * radius2, y * radius2 * squeeze),
        (0.0, -down * squeeze),
        (down, 0.0),
        (aside + lean * x * x, lean * x * y * squeeze),
        (lean * x * y, (aside + lean * y * y) * squeeze),
    )


@part
def _stretched(bend: tuple[float, float, float, float, float], dx: float, dy: float) -> Point:
    x, y, stretch, more, squeeze = bend
    radial = more * (x * dx + y * dy)
    return stretch * dx + radial * x, (stretch * dy + radial * y) * squeeze


@part
def travel(rates: Slopes, turn: Vector) -> Point:
    """How far a star moves while the camera makes a small turn."""
    along_x, along_y = (rates[0][0], rates[1][0], rates[2][0]), (rates[0][1], rates[1][1], rates[2][1])
    return -dot(along_x, turn), -dot(along_y, turn)


@part
def turned(pose: Pose, turn: Vector) -> Pose:
    """A pose after the camera has turned by a vector, in radians."""
    angle = math.sqrt(dot(turn, turn))
    scale = -math.tan(angle / 2) / angle if 0 < angle < math.inf else 0.0
    x, y, z = scale * turn[0], scale * turn[1], scale * turn[2]
    gain, axes = 2 / (1 + x * x + y * y + z * z), (pose.right, pose.down, pose.ahead)
    right = mix(axes, 1 - gain * (y * y + z * z), gain * (x * y - z), gain * (x * z + y))
    down = mix(axes, gain * (x * y + z), 1 - gain * (x * x + z * z), gain * (y * z - x))
    ahead = mix(axes, gain * (x * z - y), gain * (y * z + x), 1 - gain * (x * x + y * y))
    return Pose(right, down, ahead, pose.optics, pose.zero_point)


@part
def advance(pose: Pose, step: Floats) -> Pose:
    """A pose after a step, which turns the stars, and so the camera the other way."""
    was = pose.optics
    optics = Optics(
        was.focal * math.exp(step[SCALE]),
        was.distortion + step[DISTORTION],
        was.aspect + step[ASPECT],
        was.shear + step[SHEAR],
        was.tangential_x + step[TANGENTIAL_X],
        was.tangential_y + step[TANGENTIAL_Y],
    )
    return with_camera(turned(pose, (-step[0], -step[1], -step[2])), optics, pose.zero_point)


@part
def way_home(optics: Optics, lens: Lens) -> tuple[float, ...]:
    """The step from these optics to the described ones."""
    (focal, distortion, aspect, shear, x, y), home = optics, lens.optics
    rest = home.aspect - aspect, home.shear - shear, home.tangential_x - x, home.tangential_y - y
    return (0.0, 0.0, 0.0, math.log(home.focal / focal), home.distortion - distortion) + rest  # noqa: RUF005


@part
def with_camera(pose: Pose, optics: Optics, zero_point: float) -> Pose:
    return Pose(pose.right, pose.down, pose.ahead, optics, zero_point)


@part
def voxel(coordinate: float, grid: int) -> int:
    """The place along one axis of the index's grid."""
    place = (coordinate + 1) * grid / 2
    return int(min(place, grid - 1.0)) if place > 0 else 0


@inline
def cell_of(cells: Array, pose: Pose) -> int:
    """The row of the index's ``views`` for this boresight."""
    grid, (x, y, z) = len(cells), pose.ahead
    return int(cells[voxel(x, grid), voxel(y, grid), voxel(z, grid)])
