"""Say how noisy the folds are, and scale each star's variances to what its residuals show."""

import math

import numpy as np

from starfold.decoder.clean.folds import Folds, lane_of
from starfold.decoder.fit.measure import Noise
from starfold.decoder.jit import part
from starfold.decoder.pose import Lens
from starfold.decoder.robust import BRIGHT, NEGLIGIBLE, moments, quantile
from starfold.decoder.spot.model import CUTTABLE_PX, EVEN
from starfold.support.arrays import Array, Floats

#: Behind a gate, a pixel's noise is about this share of the typical lit value. A star's own noise equals the
#: sky's at so many deviations of that. Only the ratios matter much, since the residuals then set the scale.
_GATED_NOISE, _KNEE = 0.35, 6.0
#: A star is judged with so many about as bright, and its own misfit counts beyond so many deviations.
_PEERS, _OWN_SIGMAS = 5, 1.5
#: A candidate's place is good to so many times its stated variance.
_OF_LISTED = 3.0


@part
def noise_of(folds: Folds, residuals: Floats, doubt: float) -> Noise:
    """The gate leaves a lane no noise of its own. A linear lane's is what its residuals show."""
    levels, lanes = np.zeros(len(folds.moduli)), np.empty(len(folds.moduli))
    pixel = _GATED_NOISE * folds.faint
    for lane in range(len(lanes)):
        lanes[lane] = NEGLIGIBLE * pixel**2
        if not folds.sparse:
            levels[lane], deviation = moments(lane_of(residuals, folds.places, lane, folds.moduli[lane]))
            lanes[lane] = max(deviation, folds.faint) ** 2
    if folds.sparse:
        return Noise(levels, lanes, pixel**2, pixel / _KNEE, doubt, folds.faint / 2)
    # A count is taken as a photon, unless the stars' noise would then be too much for the sky's.
    return Noise(levels, lanes, 0.0, min(math.sqrt(lanes[0]) / _KNEE, 1.0), doubt, 0.0)


@part
def scale_variances(stars: Array, folds: Folds, lens: Lens) -> None:
    """Scale each star's variances to the residuals.

    The scale is the typical star's misfit, or else that of the stars about as bright as this one, or its own,
    if those are worse than chance explains. A linear fold's noise was measured, so is never scaled down.
    """
    least, lit, by_chance = (NEGLIGIBLE, folds.lit, 0.0) if folds.sparse else (1.0, 0.0, _OWN_SIGMAS / 2)
    misfits, count = np.empty(len(stars) + 1), 0
    for star in stars:
        # The median of χ² over its freedom is a little under one.
        misfits[count] = star.misfit / (1 - 2 / (3 * star.freedom))
        count += star.seen
    typical, rank = max(quantile(misfits[: min(count, BRIGHT)], 0.5), least) if count else 1.0, 0
    for star in stars:
        chance, first = typical * math.sqrt(2 / star.freedom), max(min(rank - _PEERS // 2, count - _PEERS), 0)
        total, worst, length = 0.0, 0.0, math.sqrt(star.streak_x**2 + star.streak_y**2)
        for peer in range(first, min(first + _PEERS, count)):
            total, worst = total + misfits[peer], max(worst, misfits[peer])
        # The worst of the peers counts as the mean of the others, and about one deviation.
        peers = (total - worst) / (_PEERS - 1) * (1 + 1 / _PEERS)
        # Where gated folds are lit, the residuals are other stars' light, which a streak's pixels share.
        scale = max(typical, peers - by_chance * chance, star.misfit - _OWN_SIGMAS * chance)
        star.misfit = scale = scale * (1 + lit * (1 + length / CUTTABLE_PX))
        star.xx, star.xy, star.yy = scale * star.xx + star.blur, scale * star.xy, scale * star.yy + star.blur
        star.flux_variance *= scale
        rank += star.seen
        if folds.sparse:
            _allow_for_candidate(star, length, lens)


@part
def _allow_for_candidate(star: np.record, length: float, lens: Lens) -> None:
    if length > CUTTABLE_PX:
        # The end that fixes a piece of a streak may be the gate's cut, with other stars' light beyond it.
        slip = max(star.listed_variance - lens.variance, 0.0) / length**2 if star.listed_variance else EVEN
        star.xx += _OF_LISTED * slip * star.streak_x**2
        star.xy += _OF_LISTED * slip * star.streak_x * star.streak_y
        star.yy += _OF_LISTED * slip * star.streak_y**2
    elif 0 < _OF_LISTED * star.listed_variance < min(star.xx, star.yy):
        # The frame's spot suits this star so ill that its plain centroid is surer.
        star.seen_x, star.seen_y, star.xy = star.listed_x, star.listed_y, 0.0
        star.xx = star.yy = _OF_LISTED * star.listed_variance
