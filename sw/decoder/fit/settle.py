"""Bring a pose to the listed candidates, so that the fit starts within a spot's width of every star."""

import math

import numpy as np

from starfold.decoder.candidates.record import CANDIDATE, widened
from starfold.decoder.fit.adjust import adjust
from starfold.decoder.fit.terms import Motion
from starfold.decoder.jit import kernel, part
from starfold.decoder.pose import Lens, Pose, with_camera
from starfold.decoder.robust import BRIGHT, GATE, NEGLIGIBLE, quantile
from starfold.decoder.walk import associate
from starfold.support.arrays import Array


@kernel
def settle(pose: Pose, lens: Lens, stars: Array, candidates: Array) -> tuple[Pose, Array]:
    """Adjust a pose to the candidates nearest its stars, for as long as that finds more of them.

    Each such star is then drawn on its candidate. Returns the pose, and those from the brightest star's down.
    """
    # Before any streak is measured, a camera may turn by a hundredth of a radian in an exposure.
    unknown, jitter, before = Motion((0.0, 0.0, 0.0), np.zeros((3, 3)), 0.0, 0.0), 0.0, 0
    for k in range(3):
        unknown.covariance[k, k] = NEGLIGIBLE**2
    while True:
        matched, zero_point = _match(stars, pose.zero_point, candidates, max(jitter, lens.variance))
        if len(matched) <= before:
            return with_camera(pose, pose.optics, zero_point), matched
        adjusted, before, own = adjust(pose, lens, stars, unknown), len(matched), 0.0
        for star in stars:
            own += star.seen * min(star.xx, star.yy) / before
        # Among a few matches, a false one can bend the optics until it fits. Without it the rest, less the
        # two that the pose takes up, are far likelier.
        pose, jitter, spare = adjusted.pose, adjusted.jitter, before - 1 - 2
        least = (jitter + own) * math.exp(-GATE / 2 / spare) - own if 0 < spare < BRIGHT // 2 else 0.0
        whole = stars.copy() if least > 0 else stars[:0]
        for k in range(len(whole)):
            if whole[k].seen:
                others = whole.copy()
                others[k].seen = False
                without = adjust(adjusted.pose, lens, others, unknown)
                if without.jitter < least:
                    pose, jitter, least = without.pose, without.jitter, without.jitter
                    for other in range(len(stars)):
                        stars[other] = others[other]


@part
def _match(stars: Array, zero_point: float, candidates: Array, variance: float) -> tuple[Array, float]:
    """See each star at its candidate, if it has one. Returns those, and the zero point that they give."""
    matches, count = associate(stars, zero_point, candidates, variance), 0
    matched, ratios = np.zeros(len(candidates), CANDIDATE), np.empty(len(candidates))
    for k in range(len(stars)):
        star = stars[k]
        star.x, star.y, star.listed_variance, star.seen = star.model_x, star.model_y, 0.0, matches[k] >= 0
        if star.seen:
            matched[count] = spot = candidates[matches[k]]
            star.x = star.listed_x = star.seen_x = spot.x
            star.y = star.listed_y = star.seen_y = spot.y
            star.xx, star.xy, star.yy = widened((star.blur, 0.0, star.blur), spot, 1.0)
            star.listed_variance = max(star.xx, star.yy)
            ratios[count], count = spot.flux / star.brightness, count + 1
    return matched[:count], quantile(ratios[:count], 0.5) if count else zero_point
