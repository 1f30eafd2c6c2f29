"""The camera's turn from frame to frame: where to look next, and what it says of the rate."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from starfold.camera import Camera
from starfold.decoder.jit import kernel
from starfold.decoder.pose import STEP_SIZE, Pose, Vector, advance, dot, optics_of, pose_of
from starfold.decoder.proposals import tracking
from starfold.decoder.room import local
from starfold.decoder.verdict.judge import Match
from starfold.measurement import Measurement
from starfold.solution import POSE, Solution, Step

#: The log odds at which a rolling shutter has settled the rate's sign.
_SIGN_MARGIN = 8.0
#: Two frames settle it if the streaks and the turn between the frames agree to this share of their size.
_AGREEMENT = 0.4
#: A camera that turns further than this between two frames, in radians, may have gone either way round.
_LONGEST_STEP = 0.5
#: A rate within this many deviations of zero has no sign to settle.
_SIGNIFICANT = 4.0
#: Frames that are one tick of their clock apart may have come at any pace at all.
_FEWEST_TICKS = 1.5


class Rate(NamedTuple):
    """The three fields of ``Solution``."""

    deg_s: Vector | None = None
    sigma_deg_s: Vector | None = None
    sign_known: bool = False


_UNKNOWN = Rate()


def last_pose(near: Solution | None, camera: Camera) -> Pose | None:
    """The pose of a solved ``near``. Its zero point is 0 if that is unknown."""
    if near is None or near.matrix is None:
        return None
    pose: Pose | None = getattr(near, POSE, None)
    if pose is None:
        seen = near.camera or camera
        return pose_of(camera.tilt @ near.matrix, optics_of(seen), seen.zero_point or 0)
    return pose


def last_width(near: Solution) -> float | None:
    """The width of the spots of ``near``'s camera, without putting that camera together."""
    return near.spot_px if hasattr(near, POSE) else near.camera.psf_sigma if near.camera else None


def expected(near: Solution, pose: Pose, camera: Camera, time_s: float | None) -> Iterator[Pose]:
    """The poses that may follow ``near``'s, the likeliest first."""
    interval_s, step = _interval(near, time_s), near.step
    if step is not None:
        times = interval_s / step.interval_s if interval_s and step.interval_s else 1.0
        yield turned(pose, _in_lens(step.turn, camera), times)
    if interval_s and near.rate_deg_s is not None and any(near.rate_deg_s):
        for sense in (1,) if near.rate_sign_known else (1, -1):
            yield turned(pose, _in_lens(near.rate_deg_s, camera), math.radians(sense * interval_s))
    yield pose


def step_from(near: Solution | None, pose: Pose, camera: Camera, time_s: float | None) -> Step | None:
    """The turn since ``near``, unless it is too long to trust or the clock went back."""
    last = last_pose(near, camera)
    if near is None or last is None:
        return None
    (angle, turn), interval_s = turn_between(last, pose), _interval(near, time_s)
    if not angle <= _LONGEST_STEP or (interval_s is None and None not in (time_s, near.time_s)):
        return None
    return Step(tuple((turn @ camera.tilt).tolist()) if camera.is_decentred else turn, interval_s)


def _in_lens(turn: Vector, camera: Camera) -> Vector:
    x, y, z = (camera.tilt @ turn).tolist() if camera.is_decentred else map(float, turn)
    return x, y, z


def rate(
    match: Match, camera: Camera, measurement: Measurement, near: Solution | None, step: Step | None
) -> Rate:
    """From the streaks, with the sign that the step gives. Without streaks, the mean over a timed step."""
    fitted, exposure_s = match.fit, measurement.exposure_s or camera.exposure_s
    own = _from_spots(match, camera, exposure_s) if exposure_s else _UNKNOWN
    if step is None or near is None:
        return own
    if own.deg_s and own.sigma_deg_s and exposure_s and any(fitted.spot.turn):
        return _with_sign(own.deg_s, own.sigma_deg_s, step, camera, exposure_s) or own
    tick_s = measurement.time_resolution_s
    if not step.interval_s or match.proposer != tracking.NAME or near.covariance is None:
        return own
    if step.interval_s < _FEWEST_TICKS * tick_s:
        return own
    variances = fitted.covariance.diagonal() + near.covariance.diagonal()
    if tick_s:
        # The difference of two times scatters by a tick over √6, and the step may be a whole tick shorter.
        share = tick_s / (step.interval_s - tick_s)
        variances = variances * (1 + share) ** 2 + np.square(step.turn) * share**2 / 6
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


@kernel
def turned(pose: Pose, turn: Vector, times: float) -> Pose:
    """A pose after the camera has turned by ``times * turn``."""
    size, step = math.sqrt(dot(turn, turn)), local(STEP_SIZE)
    for k in range(3 if 0 < abs(size * times) < math.inf else 0):
        step[k] = -2 * math.tan(size * times / 2) * turn[k] / size
    return advance(pose, step)


@kernel
def turn_between(then: Pose, now: Pose) -> tuple[float, Vector]:
    """The camera's turn from one pose to another: its angle, and its vector."""
    x = (dot(now[1], then[2]) - dot(now[2], then[1])) / 2
    y = (dot(now[2], then[0]) - dot(now[0], then[2])) / 2
    z = (dot(now[0], then[1]) - dot(now[1], then[0])) / 2
    sine, trace = (
        math.sqrt(x * x + y * y + z * z),
        dot(now[0], then[0]) + dot(now[1], then[1]) + dot(now[2], then[2]),
    )
    angle = math.atan2(sine, (trace - 1) / 2)
    gain = angle / sine if sine else 1.0
    return angle, (gain * x, gain * y, gain * z)
