"""Measure how far the stars lie from a pose, beyond what their noise explains."""

import math

import numpy as np

from starfold.decoder.jit import part
from starfold.decoder.robust import BRIGHT, CLIP, MISHAP, MOST_STEPS
from starfold.support.arrays import Array


@part
def jitter_of(stars: Array, freed: int, calibrated: bool) -> float:
    """The variance that the brightest stars' offsets show beyond their own, unless chance explains it."""
    squares, variances, count = np.empty(2 * BRIGHT), np.empty(2 * BRIGHT), 0
    for star in stars:
        if star.seen and count < len(squares):
            # The errors along a streak and across it are independent.
            length = math.sqrt(star.streak_x**2 + star.streak_y**2)
            cos, sin = (star.streak_x / length, star.streak_y / length) if length else (1.0, 0.0)
            for x, y in ((-sin, cos), (cos, sin)):
                squares[count] = (x * (star.seen_x - star.model_x) + y * (star.seen_y - star.model_y)) ** 2
                variances[count], count = star.xx * x * x + 2 * star.xy * x * y + star.yy * y * y, count + 1
    # The fit has taken its share of the offsets.
    gain, jitter = count / max(count - freed, count / 4, 1.0), 0.0
    for _ in range(MOST_STEPS):
        excess = weight = 0.0
        for k in range(count):
            per = 1 / (variances[k] + jitter)
            excess, weight = excess + per * (min(per * gain * squares[k], CLIP**2) - 1), weight + per**2
        # There is none unless it stands out by one deviation, or in a calibrated camera by two.
        more = (excess - (0.0 if jitter else (1 + calibrated) * math.sqrt(2 * weight))) / (weight + 1e-300)
        jitter = max(jitter + more, 0.0)
        if abs(more) <= 2 * MISHAP * jitter or jitter == 0:
            break
    return jitter
