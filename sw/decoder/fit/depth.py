"""Find how deep the folds go. Fainter stars may lie under a sensor's black level, and must not be drawn."""

import math

from starfold.decoder.clean.folds import PICTURE, Folds, bucket, shift
from starfold.decoder.fit.measure import Noise
from starfold.decoder.jit import part
from starfold.decoder.pose import Lens, inside
from starfold.decoder.robust import CLIP, clamp
from starfold.decoder.spot.model import EVEN, Spot, peak_share, streak_px
from starfold.support.arrays import Array, Floats


@part
def depth(folds: Folds, residuals: Floats, noise: Noise, lens: Lens, spot: Spot, stars: Array) -> int:
    """How many of these faint stars, which are not drawn yet, the ``residuals`` of linear folds hold."""
    # Reading between four pixels widens a spot, and leaves (2/3)² of the noise's variance.
    blurred = Spot(math.sqrt(spot.sigma**2 + 2 * EVEN), 0.0, spot.turn, spot.ceiling)
    share, held, evidence, most = peak_share(blurred, streak_px(spot.turn, lens)), len(stars), 0.0, 1.0
    # A ring is dark in its middle.
    for k in range(0 if spot.ring else len(stars), 0, -1):
        star = stars[k - 1]
        for lane in range(len(noise.lanes) if inside(lens, star.x, star.y, 0.0) else 0):
            seen, expected = -noise.levels[lane], share * star.flux
            variance = (2 / 3) ** 2 * noise.lanes[lane]
            dx, dy = shift(folds.mounts, PICTURE, lane, star.x, star.y)
            for corner in range(4):
                x, y = math.floor(star.x + dx) + corner % 2, math.floor(star.y + dy) + corner // 2
                nearness = (1 - abs(x - star.x - dx)) * (1 - abs(y - star.y - dy))
                seen += nearness * residuals[bucket(folds.places, lane, x, y)]
            evidence += expected * clamp(expected / 2 - seen, CLIP * math.sqrt(variance)) / variance
        if evidence > most:
            held, most = k - 1, evidence
    return held
