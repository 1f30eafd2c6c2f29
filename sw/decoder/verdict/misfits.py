"""Look for the two ways in which a fit can match the right stars and still be pixels off.

A streak's centre is known only if both of its ends were seen, and a gate may cut every streak short. And a
lens that is not as described can be fitted to the stars of one part of the picture, while the rest lie beside
their places.
"""

import math

import numpy as np

from starfold.decoder.clean.folds import Folds
from starfold.decoder.fit.measure import OUTSHONE
from starfold.decoder.fit.rounds import WHOLE, Fit
from starfold.decoder.frame import Frame
from starfold.decoder.jit import kernel
from starfold.decoder.spot.model import CUTTABLE_PX, streak_px
from starfold.gating import GUARD, ROW
from starfold.support.arrays import Array

#: A star shows an end if the light beyond it is within this share of the model's, and at least that share of
#: the folds' typical value.
_FADING, _NOISE = 0.55, 0.5
#: The gates keep streaks of this length whole. One more star must show each end for each such length.
_WHOLE_PX = 40
#: A cut that passes for an end moves a streak's centre by about this share of its length.
_CUT_SHIFT = 0.1
#: At this chance of it, the longest streak's centre is in doubt by a hundredth of a pixel.
_NEGLIGIBLE = 1e-6
#: The row gate takes a streak for background if it is this near to level.
_LEVEL = 0.3
#: Of so many of the brightest stars, this many may lie beside their places by chance.
_BRIGHTEST, _BY_CHANCE = 14, 2
#: A star is missing if it shows less than this share of its flux, and surely so by this many deviations.
_MISSING, _SURELY = 0.5, 3.0
#: It is beside its place if a candidate with its flux to this factor lies within this share of the picture's
#: diagonal.
_ALIKE, _BESIDE = 2.5, 0.025
#: Stars are also missing where something hides them, but the rest then fit. The first scatter, in pixels,
#: shows that the lens is not as it was fitted. The second does if two stars are surely missing.
_SCATTERED_PX, _INEXACT_PX = 0.25, 0.07
#: In a linear fold a star is measured only within its spot, so a scatter of this many widths hides a worse
#: one.
_REACHED = 0.55
#: Behind foliage, the missing stars and the starlike spots are seldom both so many times the matches.
_OUTNUMBERED = 1.5
#: A star has a candidate if it is within this many pixels of it.
_TAKEN_PX = 2.0


def spare_ends(frame: Frame, fitted: Fit) -> float:
    """How many more stars show the streaks' ends than must. It is negative if the gate cut the streaks."""
    if not frame.gated or (length_px := streak_px(fitted.spot, frame.lens)) <= CUTTABLE_PX:
        return math.inf
    down, along = (abs(turn) * fitted.pose.optics.focal for turn in fitted.spot.turn[:2])
    if frame.gate_kind == ROW and along > GUARD and down < _LEVEL * along:
        return -1
    # Faintness cuts the brightest streak last. If that one is a piece, the budget may have cut them all.
    is_piece = len(fitted.stars) > 0 and float(fitted.stars["listed_variance"][0]) > WHOLE
    return ends_shown(fitted, frame.folds.faint) - 1 - is_piece - length_px // _WHOLE_PX


def allowing_for_cuts(fitted: Fit, spare: float, folds: Folds) -> Fit:
    """The fit, less sure along its streaks by the chance that each end was a cut with light beyond it."""
    chance = folds.lit ** (len(folds.moduli) * (spare + 1)) if spare >= 0 else 0.0
    if chance < _NEGLIGIBLE or spare == math.inf:
        return fitted
    shift = _CUT_SHIFT * np.array(fitted.spot.turn)
    return fitted._replace(covariance=fitted.covariance + chance * np.outer(shift, shift))


@kernel
def ends_shown(fitted: Fit, faint: float) -> int:
    """How many stars are seen to fade as the model does, at whichever end of their streaks has fewer."""
    pixels, buckets, sums, left = fitted.pixels, fitted.buckets, fitted.sums.ravel(), fitted.residuals.ravel()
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
            shown[end] += misses[end] < _FADING * lights[end] and lights[end] > (_NOISE * faint) ** 2
    return int(min(shown[0], shown[1]))


def has_displaced_stars(frame: Frame, fitted: Fit) -> bool:
    stars, zero_point, lens = fitted.stars, fitted.pose.zero_point, frame.lens
    # Behind a gate, a star that is outshone is as good as missing: what lies there is something else.
    missing = count_missing(stars, zero_point, 0.0, OUTSHONE if frame.folds.sparse else math.inf)
    scatter, most_px = math.sqrt(fitted.jitter), _REACHED * fitted.spot.sigma
    # A linear fold drops nothing, and may be too crowded to list the stars where they really are.
    if not frame.gated and (
        scatter > most_px
        or (missing > 1 and scatter > _SCATTERED_PX)
        or (scatter > _INEXACT_PX and count_missing(stars, zero_point, _SURELY, math.inf) > 1)
    ):
        return True
    if missing <= _BY_CHANCE and not frame.folds.sparse:
        return False
    candidates = frame.listed if missing > _BY_CHANCE else frame.bright
    reach_px = _BESIDE * math.hypot(lens.width, lens.height)
    if count_displaced(stars, zero_point, candidates, reach_px) > _BY_CHANCE:
        return True
    return missing > _BY_CHANCE and frame.folds.sparse and _is_torn(frame, fitted, reach_px)


def _is_torn(frame: Frame, fitted: Fit, reach_px: float) -> bool:
    """Whether, down to the faintest match, most stars have no spot and most starlike spots no star."""
    stars = fitted.stars
    matched = np.flatnonzero(stars["listed_variance"])
    most = _OUTNUMBERED * len(matched)
    if not len(matched) or matched[-1] + 1 - len(matched) <= most:
        return False
    stars = stars[: matched[-1] + 1]
    spots, least = frame.starlike, fitted.pose.zero_point * stars["brightness"][-1]
    apart = np.hypot(spots["x"][:, None] - stars["x"], spots["y"][:, None] - stars["y"]).min(axis=1)
    return bool(spots["chance"][(apart > reach_px / 2) & (spots["flux"] > least)].sum() > most)


@kernel
def count_missing(stars: Array, zero_point: float, sigmas: float, outshone: float) -> int:
    """How many of the brightest stars, by so many deviations, do not show where the pose puts them."""
    count = 0
    for k in range(min(len(stars), _BRIGHTEST)):
        most = stars[k].measured + sigmas * math.sqrt(stars[k].flux_variance)
        share = most / (zero_point * stars[k].brightness)
        count += stars[k].stop > stars[k].start and not _MISSING <= share <= outshone
    return count


@kernel
def count_displaced(stars: Array, zero_point: float, candidates: Array, reach_px: float) -> int:
    """How many of the brightest stars have no candidate, but one like them within reach that is no star's."""
    has_one, is_free = np.zeros(len(stars), np.bool_), np.ones(len(candidates), np.bool_)
    for k in range(len(stars)):
        star = stars[k]
        x, y = (star.listed_x, star.listed_y) if star.listed_variance else (star.model_x, star.model_y)
        for other in range(len(candidates)):
            new = candidates[other]
            if (new.x - x) ** 2 + (new.y - y) ** 2 < _TAKEN_PX**2 + 4 * (new.slip_x**2 + new.slip_y**2):
                has_one[k], is_free[other] = True, False
    count = 0
    for k in range(min(len(stars), _BRIGHTEST)):
        star, is_beside = stars[k], False
        for other in range(0 if has_one[k] else len(candidates)):
            new = candidates[other]
            is_near = (new.x - star.model_x) ** 2 + (new.y - star.model_y) ** 2 < reach_px**2
            is_alike = 1 / _ALIKE < new.flux / (zero_point * star.brightness) < _ALIKE
            is_beside |= is_free[other] and is_near and is_alike
        count += is_beside
    return count
