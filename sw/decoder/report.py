"""Turn a match, or the lack of one, into the fields of a ``Solution``."""

import math
import sys
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from starfold.camera import Camera, fov_for_focal
from starfold.decoder import motion
from starfold.decoder.clean.folds import in_counts
from starfold.decoder.fit.rounds import Fit
from starfold.decoder.index import Index
from starfold.decoder.jit import kernel
from starfold.decoder.pose import Pose
from starfold.decoder.refusal import MISMATCHED, Refusal
from starfold.decoder.robust import misfit2
from starfold.decoder.room import empty
from starfold.decoder.spot.model import Spot
from starfold.decoder.verdict.judge import Match
from starfold.errors import InputError
from starfold.measurement import Measurement
from starfold.sky.aberration import Velocity, as_catalogued
from starfold.solution import POSE, Solution, Star
from starfold.support.arrays import Array, Floats

#: A star counts as found when its flux is this many deviations above nothing, within this χ² of its place.
_FOUND_SNR, _FOUND_MISFIT = 3.0, 25.0
#: However sure a star's place, it is not lost for being a tenth of a pixel off.
_LEAST_VARIANCE = 0.01
#: A lens's axis lies about this share of the half diagonal from the picture's centre. The tangential terms
#: that best stand in for its keystone move the centre by this share of the keystone at the corner.
_OFF_AXIS, _KEYSTONE_BIAS = 0.02, 0.08
#: The terms of the optics that a camera has under the same names.
_OF_LENS = ("distortion", "aspect", "tangential_x", "tangential_y")
_terms, _bends = attrgetter(*_OF_LENS), attrgetter("distortion", "tangential_x", "tangential_y")

#: A star that was found: where the pose puts it, its measured flux, and its row in the index.
_FOUND = np.dtype([("x", "f8"), ("y", "f8"), ("flux", "f8"), ("row", "i8")])


def refused(refusal: Refusal) -> dict[str, Any]:
    return {
        "reason": refusal.text,
        "reason_code": refusal.code,
        "spots": refusal.spots,
        "spot_px": refusal.spot_px,
    }


def solved(
    index: Index,
    camera: Camera,
    measurement: Measurement,
    match: Match,
    near: Solution | None,
    velocity: Velocity | None,
) -> dict[str, Any]:
    fitted, folds = match.fit, match.frame.folds
    (matrix, found), covariance = summarise(fitted.pose, fitted.stars, fitted.jitter), fitted.covariance
    seen: Camera | partial[Camera] = partial(fitted_camera, camera, fitted.pose, fitted.spot)
    if _terms(fitted.pose.optics) != _terms(camera):
        try:
            seen = fitted_camera(camera, fitted.pose, fitted.spot)
        except InputError:
            # The stars asked for optics that no camera can have.
            return refused(MISMATCHED)
        if _bends(seen) != _bends(camera) and not camera.is_decentred:
            covariance = covariance + _off_axis(seen, fitted.pose.optics.shear)
    if camera.is_decentred:
        matrix, covariance = attitude(camera, fitted), camera.tilt.T @ covariance @ camera.tilt
    step = motion.step_from(near, fitted.pose, camera, measurement.time_s)
    rate = motion.rate(match, camera, measurement, near, step)
    residuals = fitted.residuals
    if fitted.folds.sums is not folds.sums:
        residuals = residuals + (folds.sums - fitted.folds.sums)
    return {
        "matrix": matrix,
        "covariance": covariance,
        "false_match_probability": max(math.exp(match.log_chance), sys.float_info.min),
        "camera": seen,
        "stars": partial(_stars, index, found, velocity),
        "residuals": partial(in_counts, folds, residuals),
        "rate_deg_s": rate.deg_s,
        "rate_sigma_deg_s": rate.sigma_deg_s,
        "rate_sign_known": rate.sign_known,
        "found_by": match.proposer,
        "spots": len(found),
        "spot_px": spot_width(fitted.spot),
        "step": step,
        POSE: fitted.pose,
    }


def _off_axis(camera: Camera, shear: float) -> Floats:
    """The covariance from not knowing the axis of a lens that has shown itself to be not as described.

    An axis off the centre gives a keystone, which grows as the square of the field and is no term of the fit.
    A distortion ``k`` about the point ``-t / k`` gives the tangential terms ``t``, and a stretch of
    ``t² / k``. Along a diagonal, the fit matches that only by a ``shear`` of the rows and half as much roll.
    """
    across = _KEYSTONE_BIAS * _OFF_AXIS * (camera.half_diagonal_px / camera.focal_px) ** 3
    stretch = 2 * camera.tangential_x * camera.tangential_y / camera.distortion if camera.distortion else 0.0
    return np.diag([across, across, min(abs(stretch), abs(shear) / 2)]) ** 2


def attitude(camera: Camera, fitted: Fit) -> Floats:
    """The matrix from the ICRS to the camera's frame."""
    matrix = np.array(fitted.pose[:3])
    return camera.tilt.T @ matrix if camera.is_decentred else matrix


def fitted_camera(camera: Camera, pose: Pose, spot: Spot) -> Camera:
    """A camera has no shear, so that is left out."""
    fov_deg, lens = (
        fov_for_focal(camera.width, pose.optics.focal),
        {name: getattr(pose.optics, name) for name in _OF_LENS},
    )
    return replace(camera, fov_deg=fov_deg, psf_sigma=spot_width(spot), zero_point=pose.zero_point, **lens)


def spot_width(spot: Spot) -> float:
    """A ring counts as the Gaussian of the same spread."""
    return math.sqrt(spot.sigma**2 + spot.ring**2 / 2)


@kernel
def summarise(pose: Pose, stars: Array, jitter: float) -> tuple[Floats, Array]:
    """The attitude of the lens as a matrix, and the stars that were found."""
    matrix, found, count = empty((3, 3)), empty(len(stars), _FOUND), 0
    for row, axis in enumerate((pose.right, pose.down, pose.ahead)):
        matrix[row, 0], matrix[row, 1], matrix[row, 2] = axis
    for k in range(len(stars)):
        star, new, more = stars[k], found[count], jitter + _LEAST_VARIANCE
        new.x, new.y, new.flux, new.row = star.model_x, star.model_y, star.measured, star.row
        misfit = misfit2(star.xx + more, star.xy, star.yy + more, star.seen_x - new.x, star.seen_y - new.y)
        count += (
            star.seen
            & (star.measured > _FOUND_SNR * math.sqrt(star.flux_variance))
            & (misfit < _FOUND_MISFIT)
        )
    return matrix, found[:count]


def _stars(index: Index, found: Array, velocity: Velocity | None) -> tuple[Star, ...]:
    """Brightest first."""
    found = found[np.argsort(-found["flux"], kind="stable")]
    a, b, c, brightness = index.stars[found["row"]].astype(float).T
    on_sky = (
        np.degrees(np.arctan2(b, a)) % 360,
        np.degrees(np.arctan2(c, np.hypot(a, b))),
        -2.5 * np.log10(brightness),
    )
    columns = found["x"], found["y"], found["flux"], index.ids[found["row"]], *on_sky
    stars = tuple(map(Star._make, zip(*(column.tolist() for column in columns), strict=True)))
    return as_catalogued(stars, velocity) if velocity and stars else stars
