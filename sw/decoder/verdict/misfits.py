"""Look for the two ways in which a fit can match the right stars and still be pixels off.

A streak's centre is known only if both of its ends were seen, and a gate may cut every streak short. And a
lens that is not as described can be fitted to the stars of one part of the picture, while the rest lie beside
their places.
"""

import math

import numpy as np

from starfold.decoder.clean.folds import Folds
from starfold.decoder.fit.drawing import under
from starfold.decoder.fit.measure import OUTSHONE
from starfold.decoder.fit.noise import WHOLE
from starfold.decoder.fit.rounds import Fit
from starfold.decoder.frame import Frame
from starfold.decoder.jit import inline, kernel, routine, shared
from starfold.decoder.pose import Lens
from starfold.decoder.room import local
from starfold.decoder.simd import filled, load, total, where
from starfold.decoder.spot.model import cuttable_px, streak_px
from starfold.decoder.spot.stamps import SHARE, block_offsets
from starfold.gating import GUARD, ROW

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
#: So many of the brightest stars are looked for.
BRIGHTEST = 14
#: A star is missing if it shows less than this share of its flux, and likely or surely so by these
#: deviations.
_MISSING, _LIKELY, _SURELY = 0.5, 2.0, 3.0
#: Stars are also missing where something hides them, but the rest then fit. The first scatter, in pixels,
#: shows that the lens is not as it was fitted. The second does if two stars are surely missing.
_SCATTERED_PX, _INEXACT_PX = 0.25, 0.07
#: In a linear fold a star is measured only within its spot, so a scatter of this many widths hides a worse
#: one.
_REACHED = 0.55
#: Limits in pixels are for pictures with a diagonal of up to this many, and grow with a larger one.
_DIAGONAL_PX = 1300


@shared
def size_of(lens: Lens) -> float:
    return max(1.0, math.hypot(lens.width, lens.height) / _DIAGONAL_PX)


def spare_ends(frame: Frame, fitted: Fit) -> float:
    """How many more stars show the streaks' ends than must. It is negative if the gate cut the streaks."""
    if (length_px := streak_px(fitted.spot, frame.lens)) <= cuttable_px(fitted.spot):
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
    if chance < _NEGLIGIBLE:
        return fitted
    shift = _CUT_SHIFT * np.array(fitted.spot.turn)
    return fitted._replace(covariance=fitted.covariance + chance * np.outer(shift, shift))


@kernel
def ends_shown(fitted: Fit, faint: float) -> int:
    """How many stars are seen to fade as the model does, at whichever end of their streaks has fewer."""
    folds, (corners, values), buckets = fitted.folds, fitted.stamps, fitted.buckets
    shown = local(2, np.int64)
    for k in range(len(fitted.stars)):
        star = fitted.stars[k]
        for end in range(2 if star.seen else 0):
            outwards = (2 * end - 1) / (star.streak_x**2 + star.streak_y**2)
            misses = lights = filled(0.0)
            for block in range(star.start, star.stop):
                dx, dy = block_offsets(corners[block, 0] - star.x, corners[block, 1] - star.y)
                is_beyond = (dx * star.streak_x + dy * star.streak_y) * outwards > 0.5
                light = where(is_beyond, star.flux / folds.unit * load(values, (block, SHARE)), 0.0)
                cap = least = filled(math.inf)
                for lane in range(len(folds.moduli)):
                    cap = min(cap, under(folds.sums, buckets, block, lane, 0))
                    least = min(least, under(fitted.residuals, buckets, block, lane, 0))
                misses, lights = misses + light * abs(least + min(light, cap) - light), lights + light * light
            is_plain = total(lights) > (_NOISE * faint / folds.unit) ** 2
            shown[end] += is_plain and total(misses) < _FADING * total(lights)
    return int(min(shown[0], shown[1]))


@routine
def count_missing(fitted: Fit, sigmas: float) -> int:
    """How many of the brightest stars, by so many deviations, do not show where the pose puts them."""
    # Behind a gate, a star that is outshone is as good as missing: what lies there is something else.
    stars, outshone, count = fitted.stars, OUTSHONE if fitted.folds.sparse and not sigmas else math.inf, 0
    for k in range(min(len(stars), BRIGHTEST)):
        most = stars[k].measured + sigmas * math.sqrt(stars[k].flux_variance)
        share = most / (fitted.pose.zero_point * stars[k].brightness)
        count += stars[k].stop > stars[k].start and not _MISSING <= share <= outshone
    return count


@inline
def is_bent(fitted: Fit, lens: Lens, missing: int) -> bool:
    """For folds that drop nothing, and may be too crowded to list the stars where they really are."""
    scatter, is_freed = math.sqrt(fitted.jitter), False
    for term in range(1, len(lens.optics)):
        is_freed |= fitted.pose.optics[term] != lens.optics[term]
    return (
        scatter > _REACHED * fitted.spot.sigma
        or (missing > 1 and scatter > _SCATTERED_PX)
        or (scatter > _INEXACT_PX and count_missing(fitted, _SURELY) > 1)
        # A term that was freed bends the lens to the stars that remain, and so hides their scatter.
        or (is_freed and count_missing(fitted, _LIKELY) > 1)
    )
