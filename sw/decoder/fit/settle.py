"""Bring a pose to the listed candidates, so that the fit starts within a spot's width of every star."""

import math

import numpy as np

from starfold.decoder.candidates.odds import lens_tolerance
from starfold.decoder.candidates.record import CANDIDATE, widened
from starfold.decoder.fit.adjust import Adjusted, adjust
from starfold.decoder.fit.terms import Motion
from starfold.decoder.jit import kernel, part
from starfold.decoder.pose import Lens, Pose, with_zero_point
from starfold.decoder.robust import misfit2, quantile
from starfold.decoder.room import copied, empty, zeros
from starfold.support.arrays import Array

#: A candidate is a star's if it is within this χ² of it.
_GATE = 16.0
#: The pose is adjusted again, at most so often, for as long as that finds more stars.
_MOST_ROUNDS = 5
#: The deviation of the turn in an exposure, in radians, before any streak is measured.
_ANY_TURN = 0.01
#: Among so few matches, one that is false can bend the optics until it fits. It is left out if that raises
#: the others' log likelihood by so much.
_FEW, _FALSE_MATCH = 14, 7.0
#: The attitude and the focal length take the freedom of so many stars.
_POSE_STARS = 2


@kernel
def settle(pose: Pose, lens: Lens, stars: Array, candidates: Array) -> tuple[Pose, Array]:
    """Adjust a pose to the candidates nearest its stars, and draw each such star on its candidate.

    Returns the pose, and those candidates from the brightest star's down.
    """
    matched, ratios = empty(len(candidates), CANDIDATE), empty(len(candidates))
    unknown = Motion((0.0, 0.0, 0.0), zeros((3, 3)), 0.0, 0.0)
    for k in range(3):
        unknown.covariance[k, k] = _ANY_TURN**2
    jitter, before, count = 0.0, 0, 0
    for _ in range(_MOST_ROUNDS):
        count = _match(stars, candidates, max(jitter, lens_tolerance(lens) ** 2), matched, ratios)
        if count <= before:
            break
        adjusted = adjust(pose, lens, stars, unknown)
        if count <= _FEW and adjusted.jitter:
            adjusted = _without_false_match(adjusted, lens, stars, unknown, count)
        pose, jitter, before = adjusted.pose, adjusted.jitter, count
    for k in range(len(stars)):
        star = stars[k]
        star.listed_x, star.listed_y = star.seen_x, star.seen_y
        star.listed_variance = max(star.xx, star.yy) * star.seen
        star.x, star.y = (star.seen_x, star.seen_y) if star.seen else (star.model_x, star.model_y)
    return with_zero_point(pose, quantile(ratios[:count], 0.6) if count else pose.zero_point), matched[:count]


@part
def _without_false_match(whole: Adjusted, lens: Lens, stars: Array, motion: Motion, count: int) -> Adjusted:
    """The adjustment again without one star, if the rest then scatter far less."""
    own, spare = 0.0, count - 1 - _POSE_STARS
    for k in range(len(stars)):
        own += stars[k].seen * min(stars[k].xx, stars[k].yy) / count
    least, culprit = (whole.jitter + own) * math.exp(-_FALSE_MATCH / max(spare, 1e-9)) - own, -1
    for k in range(len(stars) if least > 0 else 0):
        if stars[k].seen:
            others = copied(stars)
            others[k].seen = False
            jitter = adjust(whole.pose, lens, others, motion).jitter
            least, culprit = (jitter, k) if jitter < least else (least, culprit)
    if culprit < 0:
        return whole
    stars[culprit].seen = False
    return adjust(whole.pose, lens, stars, motion)


@part
def _match(stars: Array, candidates: Array, variance: float, matched: Array, ratios: Array) -> int:
    """Give each star in turn the nearest candidate that is left, if one is near enough. Returns how many."""
    taken, count = zeros(len(candidates), np.bool_), 0
    for k in range(len(stars)):
        star, match, nearest = stars[k], -1, _GATE
        for other in range(len(candidates)):
            new, (xx, xy, yy) = candidates[other], widened((variance, 0.0, variance), candidates, other, 1.0)
            misfit = misfit2(xx, xy, yy, new.x - star.model_x, new.y - star.model_y)
            if misfit < nearest and not taken[other]:
                match, nearest = other, misfit
        star.seen = match >= 0
        if star.seen:
            new = candidates[match]
            star.seen_x, star.seen_y = new.x, new.y
            star.xx, star.xy, star.yy = widened((star.blur, 0.0, star.blur), candidates, match, 1.0)
            taken[match], ratios[count] = True, new.flux / star.brightness
            matched[count] = new
            count += 1
    return count
