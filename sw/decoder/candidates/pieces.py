"""Allow for streaks that the gate let through in pieces."""

import math

import numpy as np

from starfold.decoder.candidates.record import absorb, by_flux
from starfold.decoder.jit import kernel
from starfold.decoder.pose import Lens
from starfold.decoder.spot.model import EVEN, Spot, central_streak
from starfold.support.arrays import Array

#: Two pieces are one star's if they lie within this share of a streak's length along it.
_APART = 0.8
#: A streak's centre is good to this many pixels across it.
_ACROSS_PX = 0.25


@kernel
def join(peeled: Array, lens: Lens, spot: Spot) -> Array:
    """The candidates with the pieces of each streak as one, allowing for what is still missing."""
    stars, count = peeled.copy(), 0
    central_x, central_y = central_streak(spot, lens)
    lengths, in_line_px = np.empty((len(stars), 3)), spot.sigma + 0.5
    for k in range(len(stars)):
        new = stars[k]
        x = central_x + spot.turn[2] * (new.y - (lens.height - 1) / 2)
        y = central_y - spot.turn[2] * (new.x - (lens.width - 1) / 2)
        length, other = math.hypot(x, y) + 1e-9, 0
        while other < count:
            dx, dy = new.x - stars[other].x, new.y - stars[other].y
            if abs(dx * y - dy * x) < in_line_px * length and dx * dx + dy * dy < (_APART * length) ** 2:
                break
            other += 1
        if other < count:
            absorb(stars[other], new)
        else:
            stars[count] = new
            lengths[count, 0], lengths[count, 1], lengths[count, 2] = length, x / length, y / length
            count += 1
    for k in range(count):
        star, length, cos, sin = stars[k], lengths[k, 0], lengths[k, 1], lengths[k, 2]
        elongation = (star.xx - star.yy) * (cos * cos - sin * sin) + 4 * star.xy * cos * sin
        shown = math.sqrt(max(elongation, 0.0) / EVEN)
        # The centre of a piece is anywhere within the length that it lacks.
        slip = math.sqrt(EVEN) * (length - shown)
        star.error, star.slip_x, star.slip_y = _ACROSS_PX, slip * cos, slip * sin
        # A streak's round ends hold as much light as a length of √(2π) widths.
        ends = math.sqrt(2 * math.pi) * spot.sigma
        star.flux *= max((length + ends) / (shown + ends), 1.0)
    return by_flux(stars[:count])
