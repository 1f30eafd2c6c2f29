"""The evidence that a calibrated camera's few spots are the brightest stars of a pose's field.

The places of three stars hardly rule out chance. But few fields hold stars of just those fluxes and none
brighter, so the prior over the poses may favour the fields that do. It stays a prior, which adds up to one,
because each field's likelihood of the fluxes is divided by that of an average field.
"""

import math

import numpy as np

from starfold.decoder.candidates import odds
from starfold.decoder.jit import inline, kernel, shared
from starfold.decoder.pose import SCALE, STEP_SIZE, Lens, Pose, slopes, way_home
from starfold.decoder.room import empty, zeros
from starfold.decoder.verdict.evidence import ANY_ATTITUDE
from starfold.support.arrays import Array, Floats, Ints

#: The sky has about so many stars brighter than magnitude 0, and more by this power of a lower flux. That
#: is within a tenth of the catalogue's counts from magnitude 3 to 8.
_STARS_OVER_ZERO, _POWER = 7.5, 1.235
#: Fields differ in how rich they are as a gamma distribution of this shape does, which is by half.
_EVENNESS = 4.0
#: The catalogue's fields hold three given fluxes up to this many times as often as those two rules say.
_ROUGHLY = 1.5
#: The deviations of a star's log flux and of the log of a calibrated focal length.
FLUX_SCATTER, _OF_FOCAL = 0.25, 1e-4
#: A centroid's deviation: this many pixels, and as many of its spot's widths for each pixel at the folds'
#: typical value, over its flux.
_LEAST_PX, _OF_FAINT = 0.03, 1.3
#: A candidate is as likely clutter as a star if its flux would fill so many pixels to the folds' typical
#: value. The brightest still may be, and a star may have no candidate, at the second chance.
_DOUBTFUL_PIXELS, _MISHAP = 3.5, 0.02
#: Half of the stars pass the gate at a flux that would fill so many pixels to that value.
_MARGINAL_PIXELS = 5.0
#: A gate may hide any star in the first rows, where it learns the noise, and this near another edge.
_BLIND_ROWS, _BLIND_PX = 20, 4
#: The share of an average field's stars that pass is a mean over so many fluxes.
_QUANTILES = 8
#: So many of the brightest candidates are weighed.
SPOTS = 6
#: A candidate is a star's within this many pixels.
_NEAR_PX = 1.5


@kernel
def evidence(lens: Lens, pose: Pose, stars: Array, candidates: Array, faint: float) -> float:
    """The log odds, as in ``evidence.in_list``, for a camera that is just as it was described."""
    spread, work = zeros((STEP_SIZE, STEP_SIZE)), empty((3, 2, STEP_SIZE))
    rates, gains, mean, step = work[0], work[1], work[2, 0], work[2, 1]
    for k in range(3):
        spread[k, k] = ANY_ATTITUDE[k] ** 2
    spread[SCALE, SCALE] = _OF_FOCAL**2
    way_home(pose.optics, lens, mean)
    chosen, fluxes, total, found, best = empty(SPOTS, np.int64), empty(SPOTS), 0.0, 0, -math.inf
    spots, all_clutter = candidates[:SPOTS], 0.0
    for k in range(len(spots)):
        spot = spots[k]
        clutter = _MISHAP + (1 - _MISHAP) / (1 + (spot.flux / (_DOUBTFUL_PIXELS * faint)) ** 6)
        own, all_clutter = _star_at(stars, chosen[:found], spot.x, spot.y), all_clutter + math.log(clutter)
        if own < 0:
            continue
        star, chosen[found], fluxes[found], found = stars[own], own, spot.flux, found + 1
        slopes(pose.optics, lens, star.model_x, star.model_y, rates)
        dx, dy = spot.x - star.model_x, spot.y - star.model_y
        for i in range(STEP_SIZE):
            dx, dy = dx - rates[0, i] * mean[i], dy - rates[1, i] * mean[i]
        variance = _LEAST_PX**2 + (spot.xx + spot.yy + 1 / 6) / 2 * (_OF_FAINT * faint / spot.flux) ** 2
        doubt = odds.expect(spread, rates, gains, variance + star.blur)
        odds.update(spread, gains, doubt, dx, dy, step)
        for i in range(STEP_SIZE):
            mean[i] += step[i]
        total += math.log((1 / clutter - 1) * lens.width * lens.height * odds.density(doubt, dx, dy))
        best = max(best, total + of_fluxes(lens, stars, fluxes[:found], chosen[:found], faint))
    return best + all_clutter


@inline
def _star_at(stars: Array, taken: Ints, x: float, y: float) -> int:
    """The brightest star at a place that is not ``taken``, or -1."""
    for k in range(len(stars)):
        apart2 = (stars[k].model_x - x) ** 2 + (stars[k].model_y - y) ** 2
        if apart2 < _NEAR_PX**2 and not _is_among(k, taken):
            return k
    return -1


@shared
def of_fluxes(lens: Lens, stars: Array, fluxes: Floats, chosen: Ints, faint: float) -> float:
    """The log odds, against an average field, that the ``chosen`` stars show these fluxes and others less."""
    total, share = -math.log(_ROUGHLY), lens.width * lens.height / lens.optics.focal**2 / (4 * math.pi)
    brighter, faintest = 0.0, fluxes[len(fluxes) - 1]
    for k in range(len(chosen)):
        brighter = share * _STARS_OVER_ZERO * (lens.zero_point / fluxes[k]) ** _POWER
        off = math.log(fluxes[k] / (lens.zero_point * stars[chosen[k]]["brightness"])) / FLUX_SCATTER
        # The stars so far make a rich field likelier.
        usual = _POWER * brighter * (1 + k / _EVENNESS)
        total -= off**2 / 2 + math.log(math.sqrt(2 * math.pi) * FLUX_SCATTER * usual)
    for k in range(len(stars)):
        flux, x, y = lens.zero_point * stars[k]["brightness"], stars[k]["model_x"], stars[k]["model_y"]
        is_blind = y < _BLIND_ROWS or min(x, lens.width - 1 - x, lens.height - 1 - y) < _BLIND_PX
        if not (is_blind or _is_among(k, chosen)):
            over = math.erfc(math.log(faintest / flux) / FLUX_SCATTER / math.sqrt(2)) / 2
            total += math.log(1 - over * _passing(flux, faint))
    # An average field is spared its hidden stars too, or the prior would add up to more than one.
    passing, seen = (
        0.0,
        max(1 - 2 * _BLIND_PX / lens.width, 0.0) * max(1 - (_BLIND_ROWS + _BLIND_PX) / lens.height, 0.0),
    )
    for k in range(_QUANTILES):
        passing += _passing(faintest * (_QUANTILES / (k + 0.5)) ** (1 / _POWER), faint) / _QUANTILES
    return total + (len(chosen) + _EVENNESS) * math.log1p(seen * passing * brighter / _EVENNESS)


@shared
def _passing(flux: float, faint: float) -> float:
    """The chance that a star of this flux has a candidate."""
    return (1 - _MISHAP) / (1 + (_MARGINAL_PIXELS * faint / flux) ** 4)


@shared
def _is_among(k: int, chosen: Ints) -> bool:
    count = 0
    for each in chosen:
        count += each == k
    return count > 0
