"""The camera's turn from frame to frame: where to look next, and what it says of the rate."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from starfold.camera import Camera
from starfold.decoder.pose import Pose, Vector, optics_of, pose_of, turned
from starfold.decoder.proposals import tracking
from starfold.decoder.robust import GATE
from starfold.decoder.spot.model import EVEN
from starfold.decoder.verdict.judge import Match
from starfold.measurement import Measurement
from starfold.solution import Solution, Step
from starfold.support.arrays import Floats

#: Two frames settle it if the streaks and the turn between the frames agree to this share of their size.
_AGREEMENT = 0.4
#: A camera that turns further than this between two frames, in radians, may have gone either way round.
_LONGEST_STEP = 0.5


class Rate(NamedTuple):
    """The three fields of ``Solution``."""

    deg_s: Vector | None = None
    sigma_deg_s: Vector | None = None
    sign_known: bool = False


def expected(near: Solution, camera: Camera, time_s: float | None) -> Iterator[Pose]:
    """The poses that may follow ``near``, the likeliest first. Their zero point is 0 if that is unknown."""
    if near.matrix is None:
        return
    seen, interval_s, step = near.camera or camera, _interval(near, time_s), near.step
    matrix = camera.tilt @ near.matrix if camera.is_decentred else near.matrix
    pose = pose_of(matrix, optics_of(seen), seen.zero_point or 0)

    def after(turn: Vector, times: float) -> Pose:
        x, y, z = (times * camera.tilt @ turn).tolist()
        return turned(pose, (x, y, z))

    if step is not None:
        yield after(step.turn, interval_s / step.interval_s if interval_s and step.interval_s else 1.0)
    if interval_s and near.rate_deg_s is not None and any(near.rate_deg_s):
        for sense in (1,) if near.rate_sign_known else (1, -1):
            yield after(near.rate_deg_s, math.radians(sense * interval_s))
    yield pose


def step_from(near: Solution | None, matrix: Floats, time_s: float | None) -> Step | None:
    """The turn from ``near`` to an attitude, unless it is too long to trust or the clock went back."""
    if near is None or near.matrix is None:
        return None
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = (matrix @ near.matrix.T).tolist()
    x, y, z, interval_s = (yz - zy) / 2, (zx - xz) / 2, (xy - yx) / 2, _interval(near, time_s)
    sine = math.hypot(x, y, z)
    angle = math.atan2(sine, (xx + yy + zz - 1) / 2)
    if not angle <= _LONGEST_STEP or (interval_s is None and None not in (time_s, near.time_s)):
        return None
    gain = angle / sine if sine else 1.0
    return Step((gain * x, gain * y, gain * z), interval_s)


def rate(
    match: Match, camera: Camera, measurement: Measurement, near: Solution | None, step: Step | None
) -> Rate:
    """From the streaks, with the sign that the step gives. Without streaks, the mean over a timed step."""
    fitted, exposure_s = match.fit, measurement.exposure_s or camera.exposure_s
    own = _from_spots(match, camera, exposure_s) if exposure_s else Rate()
    if step is None or near is None:
        return own
    if own.deg_s and own.sigma_deg_s and exposure_s and any(fitted.spot.turn):
        return _with_sign(own.deg_s, own.sigma_deg_s, step, camera, exposure_s) or own
    tick_s = measurement.time_resolution_s
    if not step.interval_s or match.proposer != tracking.NAME or near.covariance is None:
        return own
    # Frames that are one tick of their clock apart may have come at any pace at all.
    if step.interval_s < (1 + 1 / 2) * tick_s:
        return own
    variances = fitted.covariance.diagonal() + near.covariance.diagonal()
    if tick_s:
        # The difference of two times scatters by a tick over √6, and the step may be a whole tick shorter.
        share = tick_s / (step.interval_s - tick_s)
        variances = variances * (1 + share) ** 2 + np.square(step.turn) * share**2 * 2 * EVEN
    mean = _per_second(step.turn, step.interval_s)
    sigma = _per_second(np.sqrt(variances).tolist(), step.interval_s)
    miss = np.subtract(mean, own.deg_s or mean).tolist()
    if own.sigma_deg_s and _is_significant(miss, own.sigma_deg_s):
        return own
    return Rate(mean, sigma, True)


def _from_spots(match: Match, camera: Camera, exposure_s: float) -> Rate:
    turn, covariance, lead, _ = match.fit.motion
    if camera.is_decentred:
        turn, covariance = (turn @ camera.tilt).tolist(), camera.tilt.T @ covariance @ camera.tilt
    sigma = _per_second([math.sqrt(variance) for variance in covariance.diagonal().tolist()], exposure_s)
    # Without streaks, only the shutter gave the rate, and it gave the sign with it.
    deg_s = _per_second(turn, exposure_s)
    is_signed = lead > GATE / 2 if any(match.fit.spot.turn) else _is_significant(deg_s, sigma)
    return Rate(deg_s, sigma, is_signed)


def _with_sign(deg_s: Vector, sigma: Vector, step: Step, camera: Camera, exposure_s: float) -> Rate | None:
    """The rate or its opposite, if the turn between the frames bears one of them out."""
    # Each axis counts by how far it moves the stars.
    arms = np.array([camera.focal_px, camera.focal_px, camera.half_diagonal_px / 2])
    own, between = np.radians(deg_s) * arms, np.multiply(step.turn, arms)
    speed2, overlap = float(own @ own), float(own @ between)
    interval_s = step.interval_s or max(abs(overlap) / speed2, exposure_s)
    miss = math.copysign(1, overlap) * own - between / interval_s
    if miss @ miss > _AGREEMENT**2 * speed2 or not _is_significant(deg_s, sigma):
        return None
    return Rate(deg_s if overlap > 0 else (-deg_s[0], -deg_s[1], -deg_s[2]), sigma, True)


def _is_significant(vector: Vector | list[float], sigma: Vector) -> bool:
    return math.hypot(vector[0] / sigma[0], vector[1] / sigma[1], vector[2] / sigma[2]) ** 2 > GATE


def _per_second(radians: Vector | list[float], seconds: float) -> Vector:
    scale = math.degrees(1 / seconds)
    return radians[0] * scale, radians[1] * scale, radians[2] * scale


def _interval(near: Solution, time_s: float | None) -> float | None:
    if time_s is None or near.time_s is None or time_s <= near.time_s:
        return None
    return time_s - near.time_s
