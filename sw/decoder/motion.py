"""The camera's turn from frame to frame: where to look next, and what it says of the rate."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from starfold.camera import Camera
from starfold.decoder.pose import Vector
from starfold.decoder.proposals import tracking
from starfold.decoder.verdict.judge import Match
from starfold.solution import Solution, Step
from starfold.support.arrays import Floats

#: The log odds at which a rolling shutter has settled the rate's sign.
_SIGN_MARGIN = 8.0
#: Two frames settle it if the streaks and the turn between the frames agree to this share of their size.
_AGREEMENT = 0.4
#: A camera that turns further than this between two frames, in radians, may have gone either way round.
_LONGEST_STEP = 0.5
#: A rate within this many deviations of zero has no sign to settle.
_SIGNIFICANT = 4.0


class Rate(NamedTuple):
    """The three fields of ``Solution``."""

    deg_s: Vector | None = None
    sigma_deg_s: Vector | None = None
    sign_known: bool = False


def expected(near: Solution, matrix: Floats, time_s: float | None) -> Iterator[Floats]:
    """The attitudes that may follow ``near``'s ``matrix``, the likeliest first."""
    interval_s, step = _interval(near, time_s), near.step
    if step is not None:
        yield _turned(
            matrix, step.turn, interval_s / step.interval_s if interval_s and step.interval_s else 1.0
        )
    if interval_s and near.rate_deg_s is not None and any(near.rate_deg_s):
        for sense in (1,) if near.rate_sign_known else (1, -1):
            yield _turned(matrix, near.rate_deg_s, math.radians(sense * interval_s))
    yield matrix


def step_from(near: Solution | None, matrix: Floats, time_s: float | None) -> Step | None:
    """The turn since ``near``, unless it is too long to trust or the clock went back."""
    if near is None or near.matrix is None:
        return None
    # For so small a product, numpy takes longer to start than Python does to finish.
    then = near.matrix.tolist()
    xx, xy, xz, yx, yy, yz, zx, zy, zz = [
        a * u + b * v + c * w for a, b, c in matrix.tolist() for u, v, w in then
    ]
    x, y, z = (yz - zy) / 2, (zx - xz) / 2, (xy - yx) / 2
    sine, interval_s = math.hypot(x, y, z), _interval(near, time_s)
    angle = math.atan2(sine, (xx + yy + zz - 1) / 2)
    if angle > _LONGEST_STEP or (interval_s is None and None not in (time_s, near.time_s)):
        return None
    gain = angle / sine if sine else 1.0
    return Step((gain * x, gain * y, gain * z), interval_s)


def rate(
    match: Match, camera: Camera, exposure_s: float | None, near: Solution | None, step: Step | None
) -> Rate:
    """From the streaks, with the sign that the step gives. Without streaks, the mean over a timed step."""
    fitted = match.fit
    own = _from_spots(match, camera, exposure_s) if exposure_s else Rate()
    if step is None or near is None:
        return own
    if own.deg_s and own.sigma_deg_s and exposure_s and any(fitted.spot.turn):
        return _with_sign(own.deg_s, own.sigma_deg_s, step, camera, exposure_s) or own
    if not step.interval_s or match.proposer != tracking.NAME or near.covariance is None:
        return own
    variances = fitted.covariance.diagonal() + near.covariance.diagonal()
    mean, sigma = (
        _per_second(step.turn, step.interval_s),
        _per_second(np.sqrt(variances).tolist(), step.interval_s),
    )
    if (
        own.deg_s
        and own.sigma_deg_s
        and _sigmas(np.subtract(mean, own.deg_s).tolist(), own.sigma_deg_s) > _SIGNIFICANT
    ):
        return own
    return Rate(mean, sigma, True)


def _from_spots(match: Match, camera: Camera, exposure_s: float) -> Rate:
    turn, covariance, lead, _ = match.fit.motion
    if camera.is_decentred:
        turn, covariance = (turn @ camera.tilt).tolist(), camera.tilt.T @ covariance @ camera.tilt
    sigma = _per_second([math.sqrt(variance) for variance in covariance.diagonal().tolist()], exposure_s)
    # Without streaks, only the shutter gave the rate, and it gave the sign with it.
    deg_s = _per_second(turn, exposure_s)
    is_signed = lead > _SIGN_MARGIN if any(match.fit.spot.turn) else _sigmas(deg_s, sigma) > _SIGNIFICANT
    return Rate(deg_s, sigma, is_signed)


def _with_sign(deg_s: Vector, sigma: Vector, step: Step, camera: Camera, exposure_s: float) -> Rate | None:
    """The rate or its opposite, if the turn between the frames bears one of them out."""
    # Each axis counts by how far it moves the stars.
    arms = np.array([camera.focal_px, camera.focal_px, camera.half_diagonal_px / 2])
    own, between = np.radians(deg_s) * arms, np.multiply(step.turn, arms)
    speed2, overlap = float(own @ own), float(own @ between)
    interval_s = step.interval_s or max(abs(overlap) / speed2, exposure_s)
    miss = math.copysign(1, overlap) * own - between / interval_s
    if miss @ miss > _AGREEMENT**2 * speed2 or _sigmas(deg_s, sigma) < _SIGNIFICANT:
        return None
    return Rate(deg_s if overlap > 0 else (-deg_s[0], -deg_s[1], -deg_s[2]), sigma, True)


def _sigmas(vector: Vector | list[float], sigma: Vector) -> float:
    return math.hypot(vector[0] / sigma[0], vector[1] / sigma[1], vector[2] / sigma[2])


def _per_second(radians: Vector | list[float], seconds: float) -> Vector:
    scale = math.degrees(1 / seconds)
    return radians[0] * scale, radians[1] * scale, radians[2] * scale


def _interval(near: Solution, time_s: float | None) -> float | None:
    return (
        time_s - near.time_s
        if time_s is not None and near.time_s is not None and time_s > near.time_s
        else None
    )


def _turned(matrix: Floats, turn: Vector, times: float) -> Floats:
    """An attitude after the camera has turned by ``times * turn``, by Rodrigues's formula."""
    size = math.hypot(*turn)
    if not 0 < abs(size * times) < math.inf:
        return matrix
    x, y, z = (each / size for each in turn)
    cross = np.array([[0, z, -y], [-z, 0, x], [y, -x, 0]])
    moved = cross @ matrix
    turned: Floats = matrix + math.sin(size * times) * moved + (1 - math.cos(size * times)) * cross @ moved
    return turned
