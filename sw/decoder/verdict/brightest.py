"""The evidence that a calibrated camera's few spots are the brightest stars of a pose's field.

The places of three stars hardly rule out chance. But few fields hold stars of just those fluxes and none
brighter, so the prior over the poses may favour the fields that do. It stays a prior, which adds up to one,
because each field's likelihood of the fluxes is divided by that of an average field.
"""

import math

import numpy as np

from starfold.decoder.candidates import odds
from starfold.decoder.jit import inline, kernel
from starfold.decoder.pose import SCALE, STEP_SIZE, Lens, Pose, inside, slopes, way_home
from starfold.decoder.verdict.evidence import ANY_ATTITUDE
from starfold.support.arrays import Array

#: The sky has about so many stars brighter than magnitude 0, and more by this power of a lower flux. That
#: is within a tenth of the catalogue's counts from magnitude 3 to 8.
_STARS_OVER_ZERO, _POWER = 7.5, 1.235
#: Fields differ in how rich they are as a gamma distribution of this shape does, which is by half.
_EVENNESS = 4.0
#: The deviations of a star's log flux and of the log of a calibrated focal length.
_FLUX_SCATTER, _OF_FOCAL = 0.25, 1e-4
#: A centroid's deviation: this many pixels, and as many of its spot's widths for each pixel at the folds'
#: typical value, over its flux.
_LEAST_PX, _OF_FAINT = 0.03, 1.3
#: A candidate is as likely clutter as a star if its flux would fill so many pixels to the folds' typical
#: value. The brightest still may be, and a star may have no candidate, at the second chance.
_DOUBTFUL_PIXELS, _MISHAP = 3.5, 0.02
#: So many of the brightest candidates are weighed.
_SPOTS = 6
#: A candidate is a star's within this many pixels.
_NEAR_PX = 1.5


@kernel
def evidence(lens: Lens, pose: Pose, stars: Array, candidates: Array, faint: float) -> float:
    """The log odds, as in ``evidence.in_list``, for a camera that is just as it was described."""
    spread, work = np.zeros((STEP_SIZE, STEP_SIZE)), np.empty((3, 2, STEP_SIZE))
    rates, gains, mean, step = work[0], work[1], work[2, 0], work[2, 1]
    for k in range(3):
        spread[k, k] = ANY_ATTITUDE[k] ** 2
    spread[SCALE, SCALE] = _OF_FOCAL**2
    way_home(pose.optics, lens, mean)
    taken, total, found, best = np.zeros(len(stars), np.bool_), 0.0, 0, -math.inf
    spots, all_clutter = candidates[:_SPOTS], 0.0
    for k in range(len(spots)):
        spot = spots[k]
        clutter = _MISHAP + (1 - _MISHAP) / (1 + (spot.flux / (_DOUBTFUL_PIXELS * faint)) ** 6)
        own, all_clutter = _star_at(stars, taken, spot.x, spot.y), all_clutter + math.log(clutter)
        if own < 0:
            continue
        star, taken[own] = stars[own], True
        slopes(pose.optics, lens, star.model_x, star.model_y, rates)
        dx, dy = spot.x - star.model_x, spot.y - star.model_y
        for i in range(STEP_SIZE):
            dx, dy = dx - rates[0, i] * mean[i], dy - rates[1, i] * mean[i]
        variance = _LEAST_PX**2 + (spot.xx + spot.yy + 1 / 6) / 2 * (_OF_FAINT * faint / spot.flux) ** 2
        doubt = odds.expect(spread, rates, gains, variance + star.blur)
        odds.update(spread, gains, doubt, dx, dy, step)
        for i in range(STEP_SIZE):
            mean[i] += step[i]
        # The stars found so far make a rich field likelier.
        usual = _POWER * _stars_over(lens, spot.flux) * (1 + found / _EVENNESS)
        alike = _bell(math.log(spot.flux / (lens.zero_point * star.brightness))) / usual
        total += math.log((1 / clutter - 1) * alike * lens.width * lens.height * odds.density(doubt, dx, dy))
        found += 1
        as_poor = -(found + _EVENNESS) * math.log1p(_stars_over(lens, spot.flux) / _EVENNESS)
        best = max(best, total + _none_brighter(lens, stars, taken, spot.flux) - as_poor)
    return best + all_clutter


@inline
def _star_at(stars: Array, taken: Array, x: float, y: float) -> int:
    """The brightest star at a place that is not ``taken``, or -1."""
    for k in range(len(stars)):
        if not taken[k] and (stars[k].model_x - x) ** 2 + (stars[k].model_y - y) ** 2 < _NEAR_PX**2:
            return k
    return -1


@inline
def _stars_over(lens: Lens, flux: float) -> float:
    """How many stars an average field has that are brighter than a flux."""
    share = lens.width * lens.height / lens.optics.focal**2 / (4 * math.pi)
    return float(share * _STARS_OVER_ZERO * (lens.zero_point / flux) ** _POWER)


@inline
def _bell(off: float) -> float:
    return math.exp(-((off / _FLUX_SCATTER) ** 2) / 2) / (math.sqrt(2 * math.pi) * _FLUX_SCATTER)


@inline
def _none_brighter(lens: Lens, stars: Array, taken: Array, flux: float) -> float:
    """The log probability that no star of the field but those ``taken`` shows this flux or more."""
    total = 0.0
    for k in range(len(stars)):
        star = stars[k]
        if not taken[k] and inside(lens, star.model_x, star.model_y, 0.0):
            over = math.log(lens.zero_point * star.brightness / flux) / _FLUX_SCATTER
            total += math.log(_MISHAP + (1 - _MISHAP) * math.erfc(over / math.sqrt(2)) / 2)
    return total
