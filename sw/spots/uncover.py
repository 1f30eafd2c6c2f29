"""Uncover the spots of linear folds: fit the surest candidates and take them out, which shows others.

A wrong tile pairs one spot's light in one lane with another's in the next, and so fits badly. Such spots are
let go, and unfolded again in the clearer view that the rest leave.
"""

import math
from typing import NamedTuple

import numpy as np

from starfold.camera import Camera
from starfold.decoder.candidates.record import CANDIDATE
from starfold.decoder.clean.folds import MARGIN
from starfold.decoder.fit.field import STAR
from starfold.decoder.fit.rounds import Fit, fit
from starfold.decoder.frame import Frame
from starfold.decoder.pose import pose_of
from starfold.decoder.robust import ALIKE, GATE, NEGLIGIBLE
from starfold.decoder.spot.model import spot_width
from starfold.support.arrays import Array

#: The chances at which candidates are tried, one after another. Spots that overlap in a lane start out low.
_BARS = (0.99, 0.9, 0.5, 0.1)
#: The bars are run through at most so often.
_SWEEPS = 6
#: A spot's place may move by about so many pixels in one fit.
_FREE_PX = 0.5
#: A spot fits badly if its residuals have so many times the variance of those that fit best.
_MISFIT = 3.0


class _State(NamedTuple):
    """Records of ``CANDIDATE``, with the fit of which they are the stars."""

    spots: Array
    fitted: Fit


def uncover(frame: Frame, camera: Camera) -> tuple[Array, float]:
    """Records of ``CANDIDATE``, and their width. Each chance is as if all the others were taken out."""
    state = best = _fitted(frame, camera, np.zeros(0, CANDIDATE), None)
    for _ in range(_SWEEPS):
        for bar in _BARS:
            while len(new := _new(frame, state, bar)):
                before, state = state, _fitted(frame, camera, np.concatenate([state.spots, new]), state)
                if len(state.spots) <= len(before.spots):
                    break
        state = _fitted(frame, camera, state.spots, state)
        best, misfits = min(best, state, key=_cost), state.fitted.stars["misfit"]
        if not len(misfits) or (is_good := misfits < _MISFIT * misfits.min()).all():
            break
        state = _fitted(frame, camera, state.spots[is_good], state)
    spots = best.spots.copy()
    spots["chance"] = [_chance(frame, best.fitted, star) for star in best.fitted.stars]
    return spots, spot_width(best.fitted.spot)


def least_snr(camera: Camera) -> float:
    """The deviations that noise reaches somewhere in one picture of a hundred."""
    return math.sqrt(2 * math.log(camera.width * camera.height / NEGLIGIBLE))


def _new(frame: Frame, state: _State, bar: float) -> Array:
    """The candidates over the bar, less those that are only what the fit has left of a spot."""
    found, spots = frame.left_in(state.fitted.residuals, state.fitted.spot), state.spots
    found, width_px = found[found["chance"] > bar], spot_width(state.fitted.spot)
    apart2 = sum((found[key][:, None] - spots[key]) ** 2 for key in "xy") / width_px**2
    is_outshone = ALIKE**2 * found["flux"][:, None] < spots["flux"]
    return found[~(apart2 < np.where(is_outshone, GATE, GATE / 4)).any(axis=1)]


def _fitted(frame: Frame, camera: Camera, spots: Array, last: _State | None) -> _State:
    """The spots at their fitted places and fluxes, less those that noise would give somewhere."""
    pose, shape = pose_of(np.eye(3), frame.lens.optics, 1.0), last.fitted.spot if last else frame.maps.spot
    while True:
        spots = spots[np.argsort(-spots["flux"])]
        fitted = frame.in_time(fit(frame.folds, frame.lens, pose, shape, _as_stars(spots, camera)))
        stars, spots = fitted.stars, spots[: len(fitted.stars)]
        spots["x"], spots["y"], spots["flux"] = stars["x"], stars["y"], stars["measured"]
        # A spot's own misfit does not count against it here, or none that lies under another would be kept.
        is_there = stars["measured"] > least_snr(camera) * np.sqrt(stars["flux_variance"] / stars["misfit"])
        if is_there.all():
            return _State(spots, fitted)
        spots = spots[is_there]


def _as_stars(spots: Array, camera: Camera) -> Array:
    """A catalogue of these spots, whose places are so uncertain that the fit moves each by itself."""
    stars = np.zeros(len(spots), STAR)
    rays = camera.unproject(np.column_stack([spots["x"], spots["y"]]))
    stars["icrs_x"], stars["icrs_y"], stars["icrs_z"] = rays.T
    stars["x"], stars["y"] = stars["model_x"], stars["model_y"] = spots["x"], spots["y"]
    stars["brightness"], stars["blur"], stars["alone"] = spots["flux"], _FREE_PX**2, True
    return stars


def _cost(state: _State) -> float:
    """Akaike's criterion, with three numbers to a spot and residuals that have long tails."""
    residuals = state.fitted.residuals
    return len(residuals) * math.log(abs(residuals).mean() + 1e-300) + 3 * len(state.spots)


def _chance(frame: Frame, fitted: Fit, star: np.record) -> float:
    residuals, places = fitted.residuals.copy(), frame.folds.places
    pixels = fitted.pixels[star.start : star.stop]
    for lane in range(len(places)):
        own = pixels[(pixels["first"] <= lane) & (lane < pixels["last"])]
        buckets = places[lane, 0, MARGIN + own["x"]] + places[lane, 1, MARGIN + own["y"]]
        np.add.at(residuals, buckets, star.flux * own["share"])
    found = frame.left_in(residuals, fitted.spot)
    is_own = np.hypot(found["x"] - star.x, found["y"] - star.y) < spot_width(fitted.spot) + _FREE_PX
    return float(found["chance"][is_own].max(initial=0.0))
