"""Find the spots in a frame's folds with no catalogue, by the decoder's own candidates and fit.

Sparse folds are peeled to the end. In linear folds the candidates that are likelier than not are fitted and
taken out, which uncovers others, until none is new.
"""

import math
import time
from collections.abc import Sequence

import numpy as np

from starfold.camera import Camera
from starfold.decoder import refusal
from starfold.decoder.candidates.peel import peel
from starfold.decoder.candidates.record import CANDIDATE
from starfold.decoder.deadline import OutOfTime, grace_s, needed_s
from starfold.decoder.fit.field import STAR
from starfold.decoder.fit.rounds import Fit, fit
from starfold.decoder.frame import Frame
from starfold.decoder.pose import lens_of, pose_of
from starfold.decoder.robust import ALIKE, GATE, MOST_STEPS
from starfold.decoder.spot.model import spot_width
from starfold.decoder.warm_up import warm_up
from starfold.errors import InputError, check_number
from starfold.lanes import Lane
from starfold.measurement import Measurement, check_camera
from starfold.optics.background import Background
from starfold.solution import Spot
from starfold.support.arrays import Array

TIME_LIMIT_S = 10.0
#: The fit needs some camera, and sees each spot as a star of it. Any would do.
_ANY_FOV_DEG = 10.0
#: A spot's place may move by about so many pixels in one fit.
_FREE_PX = 0.5


def find_spots(
    measurement: Measurement,
    *,
    dark: Measurement | None = None,
    flat: Measurement | None = None,
    psf_sigma: float | None = None,
    lanes: Sequence[Lane] = (),
    time_limit_s: float = TIME_LIMIT_S,
) -> tuple[Spot, ...]:
    """The spots that are likelier than not, brightest first.

    ``dark`` and ``flat`` are as ``Tracker``'s, and ``psf_sigma`` and ``lanes`` as ``Camera``'s. A frame that
    takes longer than the time limit raises ``InputError``, since half a list would pass for a whole one.
    """
    if time_limit_s != math.inf:
        check_number("the time limit", time_limit_s, 0, math.inf)
    camera = Camera(measurement.width, measurement.height, _ANY_FOV_DEG, psf_sigma, lanes=tuple(lanes))
    check_camera(measurement, camera)
    if least_s := needed_s(measurement, time_limit_s):
        raise InputError(refusal.too_large(measurement, time_limit_s, least_s).reason)
    warm_up()
    deadline = time.perf_counter() + time_limit_s + grace_s(time_limit_s)
    measurement = Background(dark, flat).subtract(measurement)
    frame = Frame(measurement, lens_of(camera, None), psf_sigma, deadline, camera.lanes)
    try:
        spots = _found(frame, camera) if frame.folds.faint else np.zeros(0, CANDIDATE)
    except OutOfTime:
        raise InputError(refusal.out_of_time(time_limit_s).reason) from None
    spots = spots[np.argsort(-spots["flux"], kind="stable")]
    return tuple(map(Spot._make, spots[spots["chance"] > 1 / 2][list(Spot._fields)].tolist()))


def _found(frame: Frame, camera: Camera) -> Array:
    if frame.folds.sparse:
        return frame.in_time(peel(frame.folds, frame.lens, np.count_nonzero(frame.folds.sums)))[0]
    readings = [_uncovered(each, camera) for each in (frame, frame.balanced) if each]
    return max(readings, key=lambda spots: spots["chance"].sum())


def _uncovered(frame: Frame, camera: Camera) -> Array:
    spots, shape, residuals, before = np.zeros(0, CANDIDATE), frame.maps.spot, frame.folds.sums, []
    for _ in range(MOST_STEPS):
        spots = np.concatenate([spots, _new(frame.left_in(residuals, shape), spots, spot_width(shape))])
        spots = spots[np.argsort(-spots["flux"])]
        if not len(spots):
            break
        pose = pose_of(np.eye(3), frame.lens.optics, 1.0)
        fitted = frame.in_time(fit(frame.folds, frame.lens, pose, shape, _as_stars(spots, camera)))
        spots, shape, residuals = _confirmed(spots, fitted), fitted.spot, fitted.residuals
        before.append(len(spots))
        if before[-3:] == 3 * [len(spots)]:
            break
    return spots


def _new(candidates: Array, spots: Array, width_px: float) -> Array:
    """The likely candidates, less those that are only what a brighter spot's fit has left of it."""
    candidates = candidates[candidates["chance"] > 1 / 2]
    apart = np.hypot(*(candidates[key][:, None] - spots[key] for key in "xy"))
    is_left = (apart < 2 * width_px) | (
        (apart**2 < GATE * width_px**2) & (ALIKE**2 * candidates["flux"][:, None] < spots["flux"])
    )
    return candidates[~is_left.any(axis=1)]


def _as_stars(spots: Array, camera: Camera) -> Array:
    """A catalogue of these spots, whose places are as uncertain as the fit needs to move each by itself."""
    stars = np.zeros(len(spots), STAR)
    rays = camera.unproject(np.column_stack([spots["x"], spots["y"]]))
    stars["icrs_x"], stars["icrs_y"], stars["icrs_z"] = rays.T
    stars["x"], stars["y"] = stars["model_x"], stars["model_y"] = spots["x"], spots["y"]
    stars["brightness"], stars["blur"], stars["alone"] = spots["flux"], _FREE_PX**2, True
    return stars


def _confirmed(spots: Array, fitted: Fit) -> Array:
    """The spots at their fitted places and fluxes, less those that the fit does not find."""
    stars = fitted.stars
    spots = spots[: len(stars)].copy()
    spots["x"], spots["y"], spots["flux"] = stars["x"], stars["y"], stars["measured"]
    return spots[(stars["measured"] > np.sqrt(GATE * stars["flux_variance"]))]
