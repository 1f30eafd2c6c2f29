"""The spots of a solved frame that are no catalogue star, such as a planet or a satellite."""

import math

import numpy as np

from starfold.camera import Camera
from starfold.decoder.candidates.record import by_flux
from starfold.decoder.clean.folds import Folds, lane_of
from starfold.decoder.deadline import OutOfTime
from starfold.decoder.fit.field import in_view
from starfold.decoder.index import Index
from starfold.decoder.jit import kernel, part
from starfold.decoder.pose import Lens, Point, Pose, project, vector_at
from starfold.decoder.robust import ALIKE, GATE, misfit2, moments
from starfold.decoder.spot.model import EVEN, Spot, central_streak, spot_width, streak_px
from starfold.decoder.spot.stamps import LEAST_REACH, radius_of
from starfold.decoder.verdict.judge import Match
from starfold.solution import Other
from starfold.support.arrays import Array, Floats, Ints

#: A candidate counts from this chance on.
_SURE = 0.75
#: On the flight sky, 97% of wrong tiles have stars with this share of their flux under them in every lane,
#: and 3% of true spots.
_MADE_OF = 0.8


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
    variance = max(fitted.jitter, lens.variance)
    found = uncatalogued(index, lens, pose, fitted.spot, frame.folds.moduli, spots, variance)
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
def uncatalogued(
    index: Index, lens: Lens, pose: Pose, spot: Spot, moduli: Ints, candidates: Array, variance: float
) -> Array:
    """The sure candidates that far outshine the index's stars, whose places have this ``variance``.

    One that is about as faint as the index's own faintest star may be a star that the index lacks.
    """
    length_px = streak_px(spot.turn, lens)
    reach_px = radius_of(spot, LEAST_REACH) + length_px + math.sqrt(GATE * variance)
    rows, keys = in_view(index, lens, pose, 0.0, reach_px)
    stars, faintest = np.empty((3, len(rows))), math.inf
    for k in range(len(rows)):
        stars[0, k], stars[1, k] = project(pose, lens, vector_at(index.stars, rows[k]))
        stars[2, k], faintest = -keys[k] * pose.zero_point, min(faintest, -keys[k] * pose.zero_point)
    kept, count = candidates.copy(), 0
    for new in candidates:
        light = 0.0
        for k in range(len(rows)):
            light += stars[2, k] * ((stars[0, k] - new.x) ** 2 + (stars[1, k] - new.y) ** 2 < reach_px**2)
        if new.chance > _SURE and new.flux > ALIKE * max(ALIKE * light, faintest):
            # A wrong tile is made of one star's light in one lane, and of another's in the next.
            kept[count], least = new, math.inf
            for p in moduli:
                least = min(least, _light_under(new, stars, p, spot, central_streak(spot, lens)))
            count += least < _MADE_OF * new.flux
    return by_flux(kept[:count])


@part
def _light_under(new: np.record, stars: Floats, p: int, spot: Spot, streak: Point) -> float:
    """The flux of the stars that share a candidate's buckets at one modulus, each by its overlap."""
    (x, y), round2, light = streak, spot_width(spot) ** 2 + EVEN, 0.0
    doubt = round2 + EVEN * x * x, EVEN * x * y, round2 + EVEN * y * y
    for k in range(stars.shape[1]):
        dx, dy = stars[0, k] - new.x, stars[1, k] - new.y
        misfit = misfit2(doubt, dx - p * np.rint(dx / p), dy - p * np.rint(dy / p))
        light += stars[2, k] * math.exp(-misfit / 4) if misfit < 2 * GATE else 0.0
    return light
