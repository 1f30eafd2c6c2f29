"""Look for the two ways in which a fit can match the right stars and still be pixels off.

A streak's centre is known only if both of its ends were seen, and a gate may cut every streak short. And a
lens that is not as described can be fitted to the stars of one part of the picture, while the rest lie beside
their places.
"""

import math

import numpy as np

from starfold.decoder.clean.folds import Folds
from starfold.decoder.fit.rounds import Fit
from starfold.decoder.frame import Frame
from starfold.decoder.jit import kernel
from starfold.decoder.spot.model import CUTTABLE_PX, streak_px
from starfold.gating import GUARD, ROW
from starfold.support.arrays import Array

#: A star shows an end if the light beyond it is within this share of the model's, and at least that share of
#: the folds' typical value.
_FADING, _NOISE = 0.55, 0.5
#: The row gate takes a streak for background if it is this near to level.
_LEVEL = 0.3
#: Of so many of the brightest stars, this many may lie beside their places by chance.
_BRIGHTEST, _BY_CHANCE = 14, 2
#: A star is beside its place if it shows less than this share of its flux there, and a candidate with its
#: flux to this factor lies this far away, in shares of the picture's diagonal.
_MISSING, _ALIKE, _BESIDE = 0.5, 2.5, 0.025
#: Stars that scatter by this many pixels show that the lens is not as it was fitted.
_SCATTERED_PX = 0.25
#: In a linear fold a star is measured only within its spot, so a scatter of this many widths hides a worse
#: one.
_REACHED = 0.55
#: A star has a candidate if it is within this many pixels of it.
_TAKEN_PX = 2.0


def has_cut_streaks(frame: Frame, fitted: Fit) -> bool:
    if not frame.gated or streak_px(fitted.spot, frame.lens) <= CUTTABLE_PX:
        return False
    down, along = (abs(turn) * fitted.pose.optics.focal for turn in fitted.spot.turn[:2])
    if frame.gate_kind == ROW and along > GUARD and down < _LEVEL * along:
        return True
    return ends_shown(frame.folds, fitted) == 0


@kernel
def ends_shown(folds: Folds, fitted: Fit) -> int:
    """How many stars are seen to fade as the model does, at whichever end of their streaks has fewer."""
    pixels, buckets, sums, left = fitted.pixels, fitted.buckets, folds.sums.ravel(), fitted.residuals.ravel()
    shown, misses, lights = np.zeros(2, np.int64), np.empty(2), np.empty(2)
    for k in range(len(fitted.stars)):
        star = fitted.stars[k]
        length2 = star.streak_x**2 + star.streak_y**2
        misses[0] = misses[1] = lights[0] = lights[1] = 0.0
        for i in range(star.start, star.stop if star.seen else 0):
            along = (
                (pixels[i].x - star.x) * star.streak_x + (pixels[i].y - star.y) * star.streak_y
            ) / length2
            if abs(along) > 0.5:
                light, cap, least = star.flux * pixels[i].share, math.inf, math.inf
                for lane in range(buckets.shape[1]):
                    cap, least = min(cap, sums[buckets[i, lane]]), min(least, left[buckets[i, lane]])
                misses[int(along > 0)] += light * abs(least + min(light, cap) - light)
                lights[int(along > 0)] += light * light
        for end in range(2):
            shown[end] += misses[end] < _FADING * lights[end] and lights[end] > (_NOISE * folds.faint) ** 2
    return int(min(shown[0], shown[1]))


def has_displaced_stars(frame: Frame, fitted: Fit) -> bool:
    missing = missing_stars(fitted.stars, fitted.pose.zero_point)
    if not frame.gated and fitted.jitter > (_REACHED * fitted.spot.sigma) ** 2:
        return True
    if len(missing) <= _BY_CHANCE:
        return False
    listed, stars = frame.listed, fitted.stars
    if not frame.gated and fitted.jitter > _SCATTERED_PX**2 and len(missing) > 2 * _BY_CHANCE:
        # A linear fold drops nothing, and may be too crowded to list the stars where they really are.
        return True
    apart = np.hypot(listed["x"] - stars["model_x"][:, None], listed["y"] - stars["model_y"][:, None])
    is_free = ~(apart < _TAKEN_PX + np.hypot(listed["slip_x"], listed["slip_y"])).any(axis=0)
    ratios = listed["flux"] / (fitted.pose.zero_point * stars["brightness"][missing, None])
    is_near = apart[missing] < _BESIDE * math.hypot(frame.lens.width, frame.lens.height)
    is_beside = is_near & is_free & (ratios < _ALIKE) & (ratios > 1 / _ALIKE)
    return int(is_beside.any(axis=1).sum()) > _BY_CHANCE


@kernel
def missing_stars(stars: Array, zero_point: float) -> Array:
    """Which of the brightest stars are not where the pose puts them."""
    missing, count = np.empty(_BRIGHTEST, np.int64), 0
    for k in range(min(len(stars), _BRIGHTEST)):
        missing[count] = k
        count += not stars[k].seen or stars[k].measured < _MISSING * zero_point * stars[k].brightness
    return missing[:count]
