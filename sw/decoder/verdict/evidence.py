"""The evidence that a fitted pose is no accident: its log odds against chance, over every pose there is.

By Markov's and Ville's inequalities, frames that are no such sky reach odds of ``k`` at most once in ``k``.
That holds however the pose was found, so a search needs to keep no count of what it tried.
"""

import math

import numpy as np

from starfold.decoder.candidates import odds
from starfold.decoder.candidates.maps import Maps
from starfold.decoder.candidates.record import widened
from starfold.decoder.clean.folds import Folds
from starfold.decoder.jit import inline, kernel, routine
from starfold.decoder.pose import STEP_SIZE, Lens, Pose, inside, slopes, way_home
from starfold.decoder.robust import misfit2
from starfold.decoder.room import empty, local, zeros
from starfold.support.arrays import Array, Floats

#: Poses this far apart, in pixels at a typical star, read the folds independently.
_RESOLUTION_PX = 0.7
#: Stars that must be counted before the fainter ones may be left out of the evidence in the folds.
_FEWEST_COUNTED = 10
#: The deviations of a step from nothing known. A Gaussian with the first three is as thin as all attitudes.
ANY_ATTITUDE = (math.sqrt(2), math.sqrt(2), math.sqrt(2 * math.pi))
#: Five cameras: one as described, an ideal one, a good lens, a poor lens, and one with skewed pixels.
_PRIORS = np.array(
    [
        (*ANY_ATTITUDE, 0.002, 0.0, 0.0, 0.0, 0.0, 0.0),
        (*ANY_ATTITUDE, 0.0001, 0.0, 0.0, 0.0, 0.0, 0.0),
        (*ANY_ATTITUDE, 0.003, 0.008, 0.0, 0.0, 0.0, 0.0),
        (*ANY_ATTITUDE, 0.015, 0.015, 0.0, 0.0, 0.0, 0.0),
        (*ANY_ATTITUDE, 0.015, 0.03, 0.035, 0.015, 0.001, 0.001),
    ]
)
#: For each, the share of a candidate's own variance that it shows, and that of a real lens's.
_SHARES = np.array([(1.0, 0.0), (0.2, 0.0), (1.0, 0.2), (1.0, 1.0), (1.0, 1.0)])
#: A star is taken for a candidate within this χ² of where the fit puts it.
_GATE = 16.0
#: The zero point was fitted too, and about so many of them could be told apart.
_ZERO_POINTS = 3
#: Evidence beyond this changes nothing.
_AMPLE = 100.0


@kernel
def in_folds(folds: Folds, maps: Maps, lens: Lens, pose: Pose, stars: Array) -> float:
    """From the filtered folds, at all the stars of the field down to the depth that gives the most."""
    tiles, total, most, counted = odds.tile_count(maps, lens), 1.0, 1e-300, 0
    for k in range(len(stars)):
        star = stars[k]
        if total < math.exp(2 * _AMPLE) and star.alone and inside(lens, star.model_x, star.model_y, 0.0):
            flux = pose.zero_point * star.brightness
            total *= odds.in_folds(maps, folds.wrap, tiles, star.model_x, star.model_y, flux)
            counted += 1
            if counted >= _FEWEST_COUNTED:
                most = max(most, total)
    radius = 0.4 * math.sqrt(lens.width * lens.height) / _RESOLUTION_PX
    poses = 8 * math.pi**2 * (pose.optics.focal / _RESOLUTION_PX) ** 2 * radius
    # Each term of the optics that the fit moved multiplies the poses that it chose from.
    step = local(STEP_SIZE)
    way_home(pose.optics, lens, step)
    for k in range(STEP_SIZE):
        poses *= 1 + 4 * abs(step[k]) * radius
    return math.log(max(most, total)) - math.log(poses)


@kernel
def in_list(lens: Lens, pose: Pose, stars: Array, candidates: Array) -> float:
    """From the candidates, with a Kalman filter that starts from knowing nothing of the attitude."""
    if not len(candidates):
        return -math.inf
    listed, mixed = odds.tabulate(candidates), zeros(len(stars))
    work = local((3, 2, STEP_SIZE))
    judged, free, best = empty((len(stars), 2)), empty(len(candidates)), 0.0
    for camera in range(len(_PRIORS)):
        if best < math.exp(_AMPLE):
            spread = zeros((STEP_SIZE, STEP_SIZE))
            for k in range(len(free)):
                free[k] = 1.0
            for k in range(STEP_SIZE):
                spread[k, k] = _PRIORS[camera, k] ** 2
            shares = _SHARES[camera, 0], _SHARES[camera, 1]
            best = max(best, _filter(lens, pose, stars, listed, shares, spread, work, judged, free, mixed))
    return math.log(best / (len(_PRIORS) * _ZERO_POINTS)) if best else -math.inf


@routine
def _filter(
    lens: Lens,
    pose: Pose,
    stars: Array,
    listed: odds.Listed,
    shares: tuple[float, float],
    spread: Floats,
    work: Floats,
    judged: Floats,
    free: Floats,
    mixed: Floats,
) -> float:
    """Add to ``mixed`` the odds at each star, from the brightest, that takes a ``free`` candidate.

    Returns the highest that any of those sums reaches.
    """
    rates, gains, mean, step = work[0], work[1], work[2, 0], work[2, 1]
    way_home(pose.optics, lens, mean)
    total, highest, count, variance = 0.0, 0.0, 0, shares[1] * odds.lens_tolerance(lens) ** 2
    found = sought = 0.0
    for k in range(len(stars)):
        star = stars[k]
        x, y = star.model_x, star.model_y
        if total > _AMPLE or not (inside(lens, x, y, 1.0) and odds.is_apart(judged, count, lens, x, y)):
            continue
        count += 1
        row, floor = odds.flux_bin(listed, pose.zero_point * star.brightness), variance + star.blur
        match, strength = odds.in_list(listed, row, x, y, (floor, 0.0, floor))
        dx, dy = listed.xs[match] - x, listed.ys[match] - y
        xx, xy, yy = widened((floor, 0.0, floor), listed.candidates, match, 1.0)
        if strength and free[match] and misfit2(xx, xy, yy, dx, dy) <= _GATE:
            slopes(pose.optics, lens, x, y, rates)
            for i in range(STEP_SIZE):
                dx, dy = dx - rates[0, i] * mean[i], dy - rates[1, i] * mean[i]
            doubt = widened(odds.expect(spread, rates, gains, floor), listed.candidates, match, shares[0])
            strength = (
                _share(listed, row, match, free) * lens.width * lens.height * odds.density(doubt, dx, dy)
            )
        else:
            strength = 0.0
        shown = odds.shown(found, sought)
        if not strength:
            total, sought = total + math.log(1 - shown * listed.listable[row]), sought + listed.listable[row]
            continue
        free[match] = 0.0
        odds.update(spread, gains, doubt, dx, dy, step)
        for i in range(STEP_SIZE):
            mean[i] += step[i]
        total, found, sought = total + math.log(shown * strength), found + 1, sought + 1
        mixed[k] += math.exp(total)
        highest = max(highest, mixed[k])
    return highest


@inline
def _share(listed: odds.Listed, row: int, match: int, free: Floats) -> float:
    """The chance that a star is this candidate, and not another of those that are still free."""
    total = 0.0
    for k in range(len(free)):
        total += listed.weights[row, k] * free[k]
    return float(listed.listable[row] * listed.weights[row, match] / total)
