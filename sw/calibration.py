"""Fit one camera to the stars of many frames."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from starfold.camera import Camera, fov_for_focal
from starfold.decoder import report
from starfold.decoder.any_field_finder import AnyFieldFinder
from starfold.decoder.finder import Finder
from starfold.decoder.refusal import Refusal
from starfold.decoder.robust import BRIGHT
from starfold.decoder.verdict.judge import Match
from starfold.errors import InputError
from starfold.lens_fit import LensFit, Sightings, fit_lens
from starfold.measurement import Measurement, check_camera
from starfold.optics.background import Background
from starfold.optics.lane_fit import LaneFit
from starfold.optics.lane_search import LaneSearch
from starfold.sky.aberration import Velocity, apparent
from starfold.solution import Reason
from starfold.support.arrays import Floats
from starfold.support.progress import progress

#: A star is used if the catalogue promises this many deviations of flux, and it shows a third of that flux.
_LEAST_SNR = 4.0
#: Fewer stars than this leave nothing over once they have fixed their frame's attitude.
_FEWEST_STARS = 3
#: The frames are solved again, at most so often, until the lens moves no star by this many pixels.
_MOST_PASSES, _SETTLED_PX = 6, 0.1
#: Lanes count as alike under this χ² each, which noise alone gives four numbers once in 2,000 fits.
_SUPPORT = 20.0
_UNEXPLAINED = "its stars were identified, but no pinhole behind this kind of lens explains their places"


@dataclass(frozen=True)
class Calibration:
    """Why each frame was left out, or ``None`` if it was used, and the ``lens`` if any frame was.

    ``lanes`` are those of folding optics, if they differ. ``fault`` says why frames that solved gave no lens.
    """

    reasons: tuple[str | None, ...]
    lens: LensFit | None = None
    lanes: LaneFit | None = None
    fault: str | None = None

    @property
    def camera(self) -> Camera | None:
        return None if self.lens is None else self.lens.camera


class _Seen(NamedTuple):
    """One frame's clear stars, and what its own fit made of them."""

    sightings: Sightings
    zero_points: Floats
    camera: Camera
    is_explained: bool


def calibrate(
    camera: Camera,
    measurements: Sequence[Measurement],
    *,
    dark: Measurement | None = None,
    flat: Measurement | None = None,
    date: datetime | None = None,
    time_limit_s: float | None = None,
    any_field: bool = False,
    observers_km_s: Sequence[Velocity | None] = (),
) -> Calibration:
    """Fit any lanes, the lens, the spot's width and the zero point, starting from a rough ``camera``.

    The options are ``Tracker``'s. The frames are solved again with each better lens, which finds more of
    them, and more stars in their corners. ``observers_km_s`` has each frame's velocity, whose aberration
    would pass for a change of scale of up to 0.01%.
    """
    velocities = observers_km_s or [None] * len(measurements)
    background = Background(dark, flat)
    lanes = (
        _find_lanes(Finder(camera, background, date, time_limit_s), background, measurements)
        if not any_field
        else None
    )
    if isinstance(lanes, str):
        return Calibration((None,) * len(measurements), fault=lanes)
    if lanes:
        lanes = lanes if lanes.misfit > _SUPPORT * (len(lanes.lanes) - 1) else None
        camera = replace(camera, lanes=lanes.lanes if lanes else ())
    if any_field:
        found = _find_field(AnyFieldFinder(camera, background, date, time_limit_s), measurements)
        if not isinstance(found, float):
            return Calibration(found)
        camera = replace(camera, fov_deg=found)
    current = camera
    for _ in range(_MOST_PASSES):
        frames = _solve(Finder(current, background, date, time_limit_s), measurements, velocities)
        if (lens := _fit(camera, frames)) is None:
            return Calibration(_reasons(frames))
        rays = current.unproject(lens.pixels)
        is_settled = (
            current is not camera and abs(lens.camera.project(rays) - lens.pixels).max() < _SETTLED_PX
        )
        current = lens.camera
        if is_settled:
            break
    # A frame that even this lens does not explain is of another camera, or of a fisheye.
    kept = [_UNEXPLAINED if isinstance(each, _Seen) and not each.is_explained else each for each in frames]
    is_whole = _reasons(kept) == _reasons(frames)
    return Calibration(_reasons(kept), lens if is_whole else _fit(camera, kept), lanes)


def _find_lanes(
    finder: Finder, background: Background, measurements: Sequence[Measurement]
) -> LaneFit | str | None:
    """A core's lanes are aligned, and need no search."""
    for measurement in measurements:
        check_camera(measurement, finder.camera)
    optical = [background.subtract(each) for each in measurements if not each.is_aligned]
    alike = [each for each in optical if each.moduli == optical[0].moduli]
    return LaneSearch(finder.index, finder.camera, alike).run() if alike else None


def _find_field(finder: Finder, measurements: Sequence[Measurement]) -> float | tuple[str, ...]:
    """The field of view of the first frame whose stars are identified, or else each frame's reason."""
    reasons = []
    with progress("searching for the field of view", len(measurements), "frame") as bar:
        for measurement in measurements:
            outcome = finder.find(measurement, lenient=True)
            if isinstance(outcome, Match):
                return fov_for_focal(finder.camera.width, outcome.fit.pose.optics.focal)
            reasons.append(outcome.reason)
            bar.update()
    return tuple(reasons)


def _solve(
    finder: Finder, measurements: Sequence[Measurement], velocities: Sequence[Velocity | None]
) -> list[_Seen | str]:
    frames = []
    with progress("calibrating", len(measurements), "frame") as bar:
        for measurement, velocity in zip(measurements, velocities, strict=True):
            outcome = finder.find(measurement, lenient=True)
            frames.append(
                outcome.reason
                if isinstance(outcome, Refusal)
                else _clear_stars(finder.camera, outcome, velocity)
            )
            bar.update()
    return frames


def _reasons(frames: Sequence[_Seen | str]) -> tuple[str | None, ...]:
    return tuple(each if isinstance(each, str) else None for each in frames)


def _clear_stars(camera: Camera, match: Match, velocity: Velocity | None) -> _Seen | str:
    fitted = match.fit
    try:
        seen = report.fitted_camera(camera, fitted)
    except InputError:
        return _UNEXPLAINED
    stars = fitted.stars[fitted.stars["seen"]]
    expected = fitted.pose.zero_point * stars["brightness"]
    stars = stars[
        (expected > _LEAST_SNR * np.sqrt(stars["flux_variance"])) & (3 * stars["measured"] > expected)
    ]
    if len(stars) < _FEWEST_STARS:
        return "too few stars are clear enough to use"

    def columns(*names: str) -> Floats:
        return np.column_stack([stars[name] for name in names])

    directions, matrix = columns("icrs_x", "icrs_y", "icrs_z"), report.attitude(camera, fitted)
    pixels = columns("seen_x", "seen_y")
    if match.frame.lens.sweep:
        # What a rolling shutter did to this one frame is no part of the lens.
        pixels += seen.project(directions @ matrix.T) - columns("model_x", "model_y")
    directions = (apparent(directions, velocity) if velocity else directions) @ matrix.T
    errors_px = np.sqrt((stars["xx"] + stars["yy"]) / 2 + fitted.jitter)
    is_explained = match.fault is not Reason.MODEL_MISMATCH
    # A faint star also holds the light of fainter ones, which no catalogue has.
    zero_points = (stars["measured"] / stars["brightness"])[:BRIGHT]
    return _Seen(Sightings(directions, pixels, errors_px), zero_points, seen, is_explained)


def _fit(given: Camera, outcomes: Sequence[_Seen | str]) -> LensFit | None:
    """Each pass starts from the given lens, so that a term is kept only if the last pass supports it."""
    frames = [each for each in outcomes if isinstance(each, _Seen)]
    if not frames:
        return None
    start = replace(
        given,
        fov_deg=float(np.median([frame.camera.fov_deg for frame in frames])),
        psf_sigma=float(np.median([frame.camera.psf_sigma or 0.0 for frame in frames])),
        zero_point=float(np.median(np.concatenate([frame.zero_points for frame in frames]))),
    )
    return fit_lens(start, [frame.sightings for frame in frames])
