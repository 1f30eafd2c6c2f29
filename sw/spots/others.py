"""The spots of a solved frame that are no catalogue star, such as a planet or a satellite."""

import math

import numpy as np

from starfold.camera import Camera
from starfold.decoder.candidates.record import by_flux
from starfold.decoder.clean.folds import Folds, lane_of
from starfold.decoder.deadline import OutOfTime
from starfold.decoder.fit.field import in_view
from starfold.decoder.index import Index
from starfold.decoder.jit import kernel
from starfold.decoder.pose import Lens, Pose, project, vector_at
from starfold.decoder.robust import ALIKE, GATE, MISHAP, moments
from starfold.decoder.spot.model import streak_px
from starfold.decoder.spot.stamps import LEAST_REACH, radius_of
from starfold.decoder.verdict.judge import Match
from starfold.solution import Other
from starfold.support.arrays import Array, Floats


def others(index: Index, match: Match, camera: Camera, matrix: Floats) -> tuple[Other, ...]:
    """Brightest first, by the ``camera`` and the ``matrix`` that were fitted."""
    frame, fitted = match.frame, match.fit
    lens, pose = frame.lens, fitted.pose
    if frame.folds.sparse:
        spots = frame.listed.candidates
    elif is_light_left(frame.folds, fitted.residuals):
        try:
            spots = frame.left_in(fitted.residuals, fitted.spot)
        except OutOfTime:
            return ()
    else:
        return ()
    reach_px = radius_of(fitted.spot, LEAST_REACH) + streak_px(fitted.spot.turn, lens)
    found = uncatalogued(
        index, lens, pose, spots, reach_px + math.sqrt(GATE * max(fitted.jitter, lens.variance))
    )
    if not len(found):
        return ()
    # A camera has no shear, so that is undone first.
    upright = found["x"] - pose.optics.shear * (found["y"] - camera.centre[1])
    x, y, z = (camera.unproject(np.column_stack([upright, found["y"]])) @ matrix).T
    on_sky = np.degrees([np.arctan2(y, x) % math.tau, np.arctan2(z, np.hypot(x, y))])
    return tuple(map(Other, *(found[key].tolist() for key in ("x", "y", "flux", "chance")), *on_sky.tolist()))


@kernel
def is_light_left(folds: Folds, residuals: Floats) -> bool:
    """Whether each lane has a bucket that is no noise, as any spot that can be unfolded leaves."""
    for lane in range(len(folds.moduli)):
        fold, peak = lane_of(residuals, folds.places, lane, folds.moduli[lane]), 0.0
        for value in fold:
            peak = max(peak, value)
        if peak**2 < GATE * moments(fold)[1] ** 2:
            return False
    return True


@kernel
def uncatalogued(index: Index, lens: Lens, pose: Pose, candidates: Array, reach_px: float) -> Array:
    """The sure candidates that far outshine whatever the index has within reach of them.

    One that is about as faint as the index's own faintest star may be a star that the index lacks.
    """
    rows, keys = in_view(index, lens, pose, 0.0, reach_px)
    places, lights, faintest = np.empty((2, len(candidates))), np.zeros(len(candidates)), math.inf
    for k in range(len(candidates)):
        places[0, k], places[1, k] = candidates[k].x, candidates[k].y
    for star in range(len(rows)):
        (x, y), flux = project(pose, lens, vector_at(index.stars, rows[star])), -keys[star] * pose.zero_point
        faintest = min(faintest, flux)
        for k in range(len(lights)):
            lights[k] += flux * ((places[0, k] - x) ** 2 + (places[1, k] - y) ** 2 < reach_px**2)
    kept, count = candidates.copy(), 0
    for k in range(len(candidates)):
        spot = kept[count] = candidates[k]
        count += spot.chance > 1 - MISHAP and spot.flux > ALIKE * max(ALIKE * lights[k], faintest)
    return by_flux(kept[:count])
