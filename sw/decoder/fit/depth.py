"""Find how deep the folds go. Fainter stars may lie under a sensor's black level, and must not be drawn."""

import math

from starfold.decoder.clean.folds import MARGIN, Folds
from starfold.decoder.fit.measure import Noise
from starfold.decoder.jit import routine
from starfold.decoder.pose import Lens, inside
from starfold.decoder.robust import CLIP
from starfold.decoder.simd import load_halves, total
from starfold.decoder.spot.model import Spot, peak_share, streak_px
from starfold.decoder.spot.stamps import block_offsets
from starfold.support.arrays import Array, Floats

#: The faintest stars are left out at these log odds that they are absent.
_ABSENT = 1.5
#: Reading between four pixels adds this variance to a spot, and leaves this share of the noise's.
_BLUR, _AVERAGED = 1 / 6, 4 / 9


@routine
def depth(folds: Folds, residuals: Floats, noise: Noise, lens: Lens, spot: Spot, stars: Array) -> int:
    """How many of these faint stars, which are not drawn yet, the ``residuals`` of linear folds hold."""
    blurred = Spot(math.sqrt(spot.sigma**2 + _BLUR), 0.0, spot.turn, spot.ceiling)
    share, wrap = peak_share(blurred, streak_px(spot, lens)), folds.wrap
    held, evidence, most = len(stars), 0.0, _ABSENT
    # A ring is dark in its middle.
    for k in range(0 if spot.ring else len(stars), 0, -1):
        star = stars[k - 1]
        x, y, expected = int(star.x), int(star.y), share * star.flux
        dx, dy = block_offsets(x - star.x, y - star.y)
        weights = max(1 - abs(dx), 0.0) * (1 - abs(dy))
        for lane in range(len(noise.lanes) if inside(lens, star.x, star.y, 0.0) else 0):
            column, row = wrap[lane, MARGIN + x], MARGIN + y
            upper, lower = wrap[lane, row], wrap[lane, row + 1]
            seen = (
                total(weights * load_halves(residuals, (lane, upper, column), (lane, lower, column)))
                - noise.levels[lane]
            )
            variance = _AVERAGED * noise.lanes[lane]
            reach = CLIP * math.sqrt(variance)
            evidence += expected * max(min(expected / 2 - seen, reach), -reach) / variance
        if evidence > most:
            held, most = k - 1, evidence
    return held
