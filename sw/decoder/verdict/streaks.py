"""A streak's centre is known only if both of its ends were seen, and a gate may cut every streak short."""

import math

from starfold.decoder.clean.folds import bounds
from starfold.decoder.fit.rounds import Drawn, Fit
from starfold.decoder.frame import Frame
from starfold.decoder.jit import kernel
from starfold.decoder.spot.model import cuttable_px, streak_px
from starfold.gating import GUARD, ROW

#: A star shows an end if the light beyond it is within this share of the model's.
_FADING = 0.55
#: The gates keep streaks of this length whole. One more star must show each end for each such length.
WHOLE_PX = 40
#: The row gate takes a streak for background if it is this near to level.
_LEVEL = 0.3


def spare_ends(frame: Frame, fitted: Fit) -> float:
    """How many more stars show the streaks' ends than must. It is negative if the gate cut the streaks."""
    length_px = streak_px(fitted.spot.turn, frame.lens)
    if not frame.gated or length_px <= cuttable_px(fitted.spot):
        return math.inf
    down, along = (abs(turn) * fitted.pose.optics.focal for turn in fitted.spot.turn[:2])
    if frame.measurement.gate_kind == ROW and along > GUARD and down < _LEVEL * along:
        return -1
    # Faintness cuts the brightest streak last. If that one is a piece, the budget may have cut them all.
    is_piece = float(fitted.stars["listed_variance"][0]) > frame.lens.variance
    return ends_shown(fitted.drawn, frame.folds.faint) - 1 - is_piece - length_px // WHOLE_PX


@kernel
def ends_shown(drawn: Drawn, faint: float) -> int:
    """How many stars are as the model has them beyond an end, or in the middle: whichever is least."""
    (stars, pixels, residuals, places), fewest = drawn, len(drawn[0])
    for sense in (-1, 0, 1):
        shown = 0
        for star in stars:
            misses, lights, length2 = 0.0, 0.0, star.streak_x**2 + star.streak_y**2
            for k in range(star.start, star.stop if star.seen else 0):
                pixel = pixels[k]
                along = (pixel.x - star.x) * star.streak_x + (pixel.y - star.y) * star.streak_y
                if abs(4 * along - 3 * sense * length2) < length2:
                    light, left = star.flux * pixel.share, bounds(residuals, places, pixel.x, pixel.y)[0]
                    misses += light * abs(left + min(light, pixel.cap) - light)
                    lights += light * light
            # The gate drops what is under half of the folds' typical value.
            shown += lights > (faint / 2) ** 2 and misses < _FADING * lights
        fewest = min(fewest, shown)
    return fewest
