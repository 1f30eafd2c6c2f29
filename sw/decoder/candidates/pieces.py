"""Allow for streaks that the gate let through in pieces."""

import math

from starfold.decoder.candidates.record import absorb, by_flux
from starfold.decoder.jit import kernel
from starfold.decoder.pose import Lens
from starfold.decoder.room import copied, empty
from starfold.decoder.spot.model import Spot, central_streak
from starfold.support.arrays import Array

#: Two pieces are one star's if they lie within this many pixels of one line along its streak, and
#: within this share of its length.
_IN_LINE_PX, _APART = 1.5, 0.8
#: A streak's round ends hold as much light as this much of its length.
_CAPS_PX = 3.0
#: A streak's centre is good to this many pixels, and along a piece to this share of the length that it lacks.
_WHOLE_PX, _OF_MISSING = 0.25, 0.3


@kernel
def join(peeled: Array, lens: Lens, spot: Spot) -> Array:
    """The candidates with the pieces of each streak as one, allowing for what is still missing."""
    stars, count = copied(peeled), 0
    central_x, central_y = central_streak(spot, lens.optics.focal)
    lengths = empty((len(stars), 3))
    for k in range(len(stars)):
        new = stars[k]
        x = central_x + spot.turn[2] * (new.y - (lens.height - 1) / 2)
        y = central_y - spot.turn[2] * (new.x - (lens.width - 1) / 2)
        length, other = math.hypot(x, y) + 1e-9, 0
        while other < count:
            dx, dy = new.x - stars[other].x, new.y - stars[other].y
            if abs(dx * y - dy * x) < _IN_LINE_PX * length and dx * dx + dy * dy < (_APART * length) ** 2:
                break
            other += 1
        if other < count:
            absorb(stars, other, k)
        else:
            stars[count] = new
            lengths[count, 0], lengths[count, 1], lengths[count, 2] = length, x / length, y / length
            count += 1
    for k in range(count):
        star, length, cos, sin = stars[k], lengths[k, 0], lengths[k, 1], lengths[k, 2]
        elongation = (star.xx - star.yy) * (cos * cos - sin * sin) + 4 * star.xy * cos * sin
        shown = math.sqrt(12 * max(elongation, 0.0))
        slip = _OF_MISSING * (length - shown)
        star.error, star.slip_x, star.slip_y = _WHOLE_PX, slip * cos, slip * sin
        star.flux *= max((length + _CAPS_PX) / (shown + _CAPS_PX), 1.0)
    return by_flux(stars[:count])
