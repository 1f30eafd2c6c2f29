"""Turn a match, or the lack of one, into the fields of a ``Solution``."""

import math
import sys
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from starfold.camera import Camera, fov_for_focal, remeasured
from starfold.decoder import motion
from starfold.decoder.fit.rounds import Fit
from starfold.decoder.index import Index
from starfold.decoder.jit import kernel
from starfold.decoder.pose import vector_at
from starfold.decoder.refusal import MISMATCHED, Refusal
from starfold.decoder.robust import ascending, misfit2
from starfold.decoder.spot.model import Spot
from starfold.decoder.verdict.judge import Match
from starfold.errors import InputError
from starfold.measurement import Measurement
from starfold.solution import Solution, Star
from starfold.support.arrays import Array, Floats, Ints

#: A star counts as found when its flux is this many deviations above nothing, within this χ² of its place.
_FOUND_SNR, _FOUND_MISFIT = 3.0, 25.0
#: However sure a star's place, it is not lost for being a tenth of a pixel off.
_LEAST_VARIANCE = 0.01
#: A lens's axis lies about this share of the half diagonal from the picture's centre. The tangential terms
#: that best stand in for its keystone move the centre by this share of the keystone at the corner.
_OFF_AXIS, _KEYSTONE_BIAS = 0.02, 0.08
#: The terms of the optics that a camera has under the same names.
_OF_LENS = ("distortion", "aspect", "tangential_x", "tangential_y")

#: As ``Star._make``, with no Python in it: fifty stars would otherwise be a tenth of a solve.
_make_star = partial(tuple.__new__, Star)


def refused(refusal: Refusal) -> dict[str, Any]:
    return {
        "reason": refusal.text,
        "reason_code": refusal.code,
        "spots": refusal.spots,
        "spot_px": refusal.spot_px,
    }


def solved(
    index: Index, camera: Camera, measurement: Measurement, match: Match, near: Solution | None
) -> dict[str, Any]:
    fitted = match.fit
    try:
        seen = fitted_camera(camera, fitted)
    except InputError:
        # The stars asked for optics that no camera can have.
        return refused(MISMATCHED)
    matrix, covariance = attitude(camera, fitted), fitted.covariance
    if camera.is_decentred:
        covariance = camera.tilt.T @ covariance @ camera.tilt
    elif _bends(seen) != _bends(camera):
        covariance = covariance + _off_axis(seen)
    step = motion.step_from(near, matrix, measurement.time_s)
    rate = motion.rate(match, camera, measurement.exposure_s or camera.exposure_s, near, step)
    stars, sums = found_stars(index, fitted), match.frame.folds.sums
    residuals = fitted.residuals if fitted.sums is sums else fitted.residuals + (sums - fitted.sums)
    return {
        "matrix": matrix,
        "covariance": covariance,
        "false_match_probability": max(math.exp(match.log_chance), sys.float_info.min),
        "camera": seen,
        "stars": stars,
        "residuals": tuple([residuals[lane, :p, :p] for lane, p in enumerate(map(len, measurement.folds))]),
        "rate_deg_s": rate.deg_s,
        "rate_sigma_deg_s": rate.sigma_deg_s,
        "rate_sign_known": rate.sign_known,
        "found_by": match.proposer,
        "spots": len(stars),
        "spot_px": seen.psf_sigma,
        "step": step,
    }


def _bends(camera: Camera) -> tuple[float, float, float]:
    return camera.distortion, camera.tangential_x, camera.tangential_y


def _off_axis(camera: Camera) -> Floats:
    """The covariance from not knowing the axis of a lens that has shown itself to be not as described.

    An axis off the centre gives a keystone, which grows as the square of the field and is no term of the fit.
    """
    corner = camera.half_diagonal_px / camera.focal_px
    return np.diag([1.0, 1.0, 0.0]) * (_KEYSTONE_BIAS * _OFF_AXIS * corner**3) ** 2


def attitude(camera: Camera, fitted: Fit) -> Floats:
    """The matrix from the ICRS to the camera's frame."""
    matrix = np.array(fitted.pose[:3])
    return camera.tilt.T @ matrix if camera.is_decentred else matrix


def fitted_camera(camera: Camera, fitted: Fit) -> Camera:
    """A camera has no shear, so that is left out."""
    optics = fitted.pose.optics
    fov_deg = fov_for_focal(camera.width, optics.focal)
    seen = remeasured(camera, fov_deg, spot_width(fitted.spot), fitted.pose.zero_point)
    lens = {name: value for name in _OF_LENS if (value := getattr(optics, name)) != getattr(camera, name)}
    return replace(seen, **lens) if lens else seen


def spot_width(spot: Spot) -> float:
    """A ring counts as the Gaussian of the same spread."""
    return math.sqrt(spot.sigma**2 + spot.ring**2 / 2)


def found_stars(index: Index, fitted: Fit) -> tuple[Star, ...]:
    table, ids = _found(index, fitted.stars, fitted.jitter)
    x, y, flux, *on_sky = table.tolist()
    return tuple(map(_make_star, zip(x, y, flux, ids.tolist(), *on_sky, strict=True)))


@kernel
def _found(index: Index, stars: Array, jitter: float) -> tuple[Floats, Ints]:
    """Rows of x, y, flux, right ascension, declination and magnitude, brightest star first, and the ids."""
    keys, count, more = np.zeros(len(stars)), 0, jitter + _LEAST_VARIANCE
    for k in range(len(stars)):
        star = stars[k]
        if star.seen and star.measured > _FOUND_SNR * math.sqrt(star.flux_variance):
            dx, dy = star.seen_x - star.model_x, star.seen_y - star.model_y
            if misfit2(star.xx + more, star.xy, star.yy + more, dx, dy) < _FOUND_MISFIT:
                keys[k], count = -star.measured, count + 1
    order, table, ids = ascending(keys), np.empty((6, count)), np.empty(count, np.int64)
    for k in range(count):
        star = stars[order[k]]
        a, b, c = vector_at(index.stars, star.row)
        table[0, k], table[1, k], table[2, k], ids[k] = (
            star.model_x,
            star.model_y,
            star.measured,
            index.ids[star.row],
        )
        table[3, k] = math.degrees(math.atan2(b, a)) % 360.0
        table[4, k] = math.degrees(math.atan2(c, math.sqrt(a * a + b * b)))
        table[5, k] = -2.5 * math.log10(index.stars[star.row, 3])
    return table, ids
