"""Fit one camera to the stars of many frames."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from starfold.camera import DISTORTION_RANGE, Camera, fov_for_focal
from starfold.decoder import report
from starfold.decoder.finder import Finder
from starfold.decoder.refusal import Refusal
from starfold.decoder.verdict.judge import Match
from starfold.measurement import Measurement
from starfold.support.arrays import Floats
from starfold.support.progress import progress

#: A star is used if the catalogue promises this many deviations of flux, and it shows a third of that flux.
_LEAST_SNR = 4.0
#: The deviation of the distortion when the stars say nothing, as when all are near the centre.
_DISTORTION_PRIOR = 0.03


@dataclass(frozen=True)
class Calibration:
    """The fitted ``camera``, or ``None`` if no frame was solved. ``reasons`` is ``None`` for a solved frame.

    ``fov_error_deg`` and ``distortion_error`` are deviations, and ``residual_px`` is the median star's miss.
    """

    reasons: tuple[str | None, ...]
    camera: Camera | None = None
    stars: int = 0
    residual_px: float = math.nan
    fov_error_deg: float = math.nan
    distortion_error: float = math.nan


@dataclass(frozen=True, eq=False)
class _Seen:
    """One frame's clear stars: their directions in the camera frame, and what was measured of them."""

    directions: Floats
    pixels: Floats
    errors_px: Floats
    zero_points: Floats
    sigma: float


def calibrate(
    camera: Camera,
    measurements: Sequence[Measurement],
    *,
    dark: Measurement | None = None,
    date: datetime | None = None,
    time_limit_s: float = 1.0,
) -> Calibration:
    """Fit the field of view, distortion, spot width and zero point, starting from a rough ``camera``.

    The frames are solved twice, since the first fit finds more of them, and more stars in their corners.
    """
    result = _solve_and_fit(Finder(camera, dark, date, time_limit_s), measurements)
    if result.camera is None:
        return result
    again = _solve_and_fit(Finder(result.camera, dark, date, time_limit_s), measurements)
    return again if again.camera else result


def _solve_and_fit(finder: Finder, measurements: Sequence[Measurement]) -> Calibration:
    reasons: list[str | None] = []
    frames = []
    with progress("calibrating", len(measurements), "frame") as bar:
        for measurement in measurements:
            outcome = finder.find(measurement)
            seen = None if isinstance(outcome, Refusal) else _clear_stars(finder.camera, outcome)
            if seen is not None and len(seen.pixels) >= 3:
                frames.append(seen)
                reasons.append(None)
            else:
                reasons.append(
                    outcome.text if isinstance(outcome, Refusal) else "too few stars are clear enough to use"
                )
            bar.update()
    return _fit(finder.camera, frames, tuple(reasons)) if frames else Calibration(tuple(reasons))


def _clear_stars(camera: Camera, match: Match) -> _Seen:
    fitted = match.fit
    stars = fitted.stars[fitted.stars["seen"]]
    expected = fitted.pose.zero_point * stars["brightness"]
    stars = stars[
        (expected > _LEAST_SNR * np.sqrt(stars["flux_variance"])) & (3 * stars["measured"] > expected)
    ]
    on_sky = np.column_stack([stars["icrs_x"], stars["icrs_y"], stars["icrs_z"]])
    return _Seen(
        on_sky @ report.attitude(camera, fitted).T,
        np.column_stack([stars["seen_x"], stars["seen_y"]]),
        np.sqrt((stars["xx"] + stars["yy"]) / 2 + fitted.jitter),
        stars["measured"] / stars["brightness"],
        report.spot_width(fitted.spot),
    )


def _fit(start: Camera, frames: list[_Seen], reasons: tuple[str | None, ...]) -> Calibration:
    """The unknowns are the log of the focal length's change, the distortion, and a turn for each frame."""
    directions, pixels, errors_px, zero_points = (
        np.concatenate([getattr(frame, name) for frame in frames])
        for name in ("directions", "pixels", "errors_px", "zero_points")
    )
    owner = np.repeat(np.arange(len(frames)), [len(frame.pixels) for frame in frames])

    def lens(unknowns: Floats) -> Camera:
        fov_deg = fov_for_focal(start.width, start.focal_px * math.exp(unknowns[0]))
        return replace(start, fov_deg=fov_deg, distortion=float(unknowns[1]))

    def misses(unknowns: Floats) -> Floats:
        turned = Rotation.from_rotvec(unknowns[2:].reshape(-1, 3)[owner]).apply(directions)
        return np.asarray(lens(unknowns).project(turned) - pixels)

    def misfit(unknowns: Floats) -> Floats:
        return np.append(misses(unknowns) / errors_px[:, None], unknowns[1] / _DISTORTION_PRIOR)

    guess = np.zeros(2 + 3 * len(frames))
    bounds = np.full((2, len(guess)), [[-np.inf], [np.inf]])
    bounds[:, 0], bounds[:, 1] = (-0.2, 0.2), 0.99 * np.array(DISTORTION_RANGE)
    best = least_squares(misfit, guess, bounds=tuple(bounds), loss="soft_l1", f_scale=3, x_scale="jac")
    scale_error, distortion_error = np.sqrt(np.linalg.pinv(best.jac.T @ best.jac, 1e-18).diagonal()[:2])
    camera = replace(
        lens(best.x),
        psf_sigma=float(np.median([frame.sigma for frame in frames])),
        zero_point=float(np.median(zero_points)),
    )
    residual_px = float(np.median(np.linalg.norm(misses(best.x), axis=1)))
    fov_error_deg = math.degrees(math.sin(math.radians(camera.fov_deg)) * scale_error)
    return Calibration(reasons, camera, len(pixels), residual_px, fov_error_deg, float(distortion_error))
