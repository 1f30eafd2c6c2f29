"""Say how noisy the folds are, and scale each star's variances to what its residuals show."""

import math

from starfold.decoder.clean.folds import Folds
from starfold.decoder.fit.measure import Noise
from starfold.decoder.jit import inline, part
from starfold.decoder.robust import moments, quantile, refine
from starfold.decoder.room import local, zeros
from starfold.decoder.spot.model import CUTTABLE_PX
from starfold.support.arrays import Array

#: Behind a gate, a pixel's noise is about this share of the typical lit value, and a star's own noise equals
#: it at this many times that. Only the ratios matter much, since the residuals then set the scale.
_GATED_NOISE, _KNEE = 0.35, 5.0
#: In a linear fold a count is taken as a photon, unless the noise would then be less than this many photons.
_FEWEST_PHOTONS = 8.0
#: The scale of the noise is the median of so many stars' misfits, and a star's peers are so many.
_JUDGES, _PEERS = 31, 5
#: Leaving out the worst peer lowers their mean by this factor. A star's own misfit counts beyond so many
#: deviations.
_PEER_GAIN, _OWN_SIGMAS = 1.15, 1.5
#: In the lit share of gated folds, the residuals are other stars' light, which neighbouring pixels share. A
#: star's variance grows by that share, and by as much again for each so many pixels of its streak.
_SHARED_PX = 5.0
#: A piece of a streak that is fitted by its wrong end is off by all that it lacks. That makes so many
#: times the variance of its candidate, beyond a whole streak's.
_OF_SLIP, WHOLE = 3.0, 0.4
#: A star's centroid stands in for its fitted place at this many times its own variance.
_CENTROID = 3.0
#: A linear fold's noise is measured, so is never scaled down. The noise behind a gate is a guess, and may be.
_LEAST_SCALE = 0.01


@inline
def first_deviation(folds: Folds) -> float:
    """Of a pixel as all the lanes show it, before anything is drawn."""
    faint = folds.faint / folds.unit
    return _GATED_NOISE * faint if folds.sparse else max(folds.noise[0], faint) / math.sqrt(len(folds.noise))


@part
def noise_of(folds: Folds, residuals: Array, doubt: float) -> Noise:
    """The gate leaves a lane no noise of its own. A linear lane's is what its residuals show."""
    rows, faint = zeros((2, len(folds.moduli))), folds.faint / folds.unit
    levels, lanes, pixel = rows[0], rows[1], _GATED_NOISE * faint
    if folds.sparse:
        for lane in range(len(lanes)):
            lanes[lane] = 0.01 * pixel**2
        return Noise(levels, lanes, pixel**2, pixel / _KNEE, doubt, faint / 2)
    for lane in range(len(lanes)):
        centre, deviation = moments(residuals[lane], folds.moduli[lane])
        # A wider cut takes in the faint stars that are not drawn, which are noise too.
        levels[lane], deviation = refine(residuals[lane], folds.moduli[lane], centre, 1.3 * deviation)
        lanes[lane] = max(0.96 * deviation, faint) ** 2
    return Noise(levels, lanes, 0.0, min(1 / folds.unit, math.sqrt(lanes[0]) / _FEWEST_PHOTONS), doubt, 0.0)


@part
def scale_variances(stars: Array, folds: Folds) -> None:
    """Scale each star's variances to the residuals.

    The scale is the typical star's misfit, or else that of the stars about as bright as this one, or its own,
    if those are worse than chance explains.
    """
    least, lit, by_chance = (_LEAST_SCALE, folds.lit, 0.0) if folds.sparse else (1.0, 0.0, _OWN_SIGMAS / 2)
    misfits, count = local(len(stars) + 1), 0
    for k in range(len(stars)):
        # The median of χ² over its freedom is a little under one.
        misfits[count] = stars[k].misfit / (1 - 2 / (3 * stars[k].freedom))
        count += stars[k].seen
    typical, rank = max(quantile(misfits[: min(count, _JUDGES)], 0.5), least) if count else 1.0, 0
    for k in range(len(stars)):
        star = stars[k]
        chance = math.sqrt(2 / star.freedom)
        first = max(min(rank - _PEERS // 2, count - _PEERS), 0)
        total = worst = 0.0
        for peer in range(first, min(first + _PEERS, count)):
            total, worst = total + misfits[peer], max(worst, misfits[peer])
        peers = (total - worst) / (_PEERS - 1)
        overlap = 1 + lit * (1 + math.sqrt(star.streak_x**2 + star.streak_y**2) / _SHARED_PX)
        star.misfit = scale = overlap * max(
            typical,
            _PEER_GAIN * peers - by_chance * chance * typical,
            star.misfit - _OWN_SIGMAS * chance * typical,
        )
        star.xx, star.xy, star.yy = scale * star.xx + star.blur, scale * star.xy, scale * star.yy + star.blur
        star.flux_variance *= scale
        rank += star.seen
        if folds.sparse and star.streak_x**2 + star.streak_y**2 > CUTTABLE_PX**2:
            _allow_for_cuts(stars, k)
        elif folds.sparse and 0 < _CENTROID * star.listed_variance < min(star.xx, star.yy):
            # The frame's spot suits this star so ill that its plain centroid is surer.
            star.seen_x, star.seen_y, star.xy = star.listed_x, star.listed_y, 0.0
            star.xx = star.yy = _CENTROID * star.listed_variance


@inline
def _allow_for_cuts(stars: Array, k: int) -> None:
    """The end that fixes a piece of a streak may be the gate's cut, with other stars' light beyond it."""
    star = stars[k]
    length2 = star.streak_x**2 + star.streak_y**2
    slip = max(star.listed_variance - WHOLE, 0.0) if star.listed_variance else length2 / 12
    share = _OF_SLIP * slip / length2
    star.xx += share * star.streak_x**2
    star.xy += share * star.streak_x * star.streak_y
    star.yy += share * star.streak_y**2
