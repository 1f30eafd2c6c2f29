"""Adjust a pose to measured star positions, by robust least squares."""

import math

import numpy as np

from starfold.decoder.jit import kernel
from starfold.decoder.pose import DISTORTION, FOCAL, STEP_SIZE, Lens, advance, slopes
from starfold.decoder.robust import quantile
from starfold.support.arrays import Floats

#: A sighting's columns: the predicted pixel, the offset measured from it, that offset's variance, and the
#: share by which x is surer than that and y less sure: a sharp spot is placed best where it straddles pixels.
AT_X, AT_Y, OFF_X, OFF_Y, VARIANCE, SKEW, SIGHTING_SIZE = range(7)

#: The fall in χ² that frees the focal length or the distortion. Chance gives it once in 2,000 frames.
_SIGNIFICANT = 12.0
#: A star's weight falls off beyond this χ², which chance exceeds for one star in 3,000.
_OUTLIER = 16.0
#: The deviations of the scale and the distortion when no star says otherwise.
_SCALE_PRIOR, _DISTORTION_PRIOR = 0.03, 0.05
#: The jitter is judged from this many of the brightest stars that were seen.
_JITTER_STARS = 15


@kernel
def adjust(
    pose: Floats, lens: Lens, sightings: Floats, jitter: float, free: int
) -> tuple[Floats, float, float]:
    """Move ``pose`` to fit the sightings, and leave in them the offsets that remain.

    The first ``free`` elements of a step are always fitted; the rest keep the lens's values unless the
    stars demand otherwise. ``jitter`` is a variance in px² that all stars have beyond their own, as the
    faults of a real lens give. Returns the attitude's covariance, a new estimate of the jitter, and the
    square of the step in deviations.
    """
    count = len(sightings)
    rates = np.empty((count, 2, STEP_SIZE))
    for k in range(count):
        slopes(pose[FOCAL], lens, sightings[k, AT_X], sightings[k, AT_Y], rates[k])
    home = np.zeros(STEP_SIZE)
    home[3], home[4] = math.log(lens.focal / pose[FOCAL]), lens.distortion - pose[DISTORTION]
    step, normal = np.zeros(STEP_SIZE), np.empty((STEP_SIZE, STEP_SIZE + 1))
    fitted = free
    for _ in range(2):
        _accumulate(sightings, rates, step, home, jitter, normal)
        fitted = _solve(normal, free, step)
        for element in range(STEP_SIZE):
            step[element] += home[element]
    moved = 0.0
    for k in range(count):
        for axis in range(2):
            change = 0.0
            for element in range(STEP_SIZE):
                change += rates[k, axis, element] * step[element]
            sightings[k, AT_X + axis] += change
            sightings[k, OFF_X + axis] -= change
            moved += change**2 / (sightings[k, VARIANCE] + jitter)
    advance(pose, step)
    return _covariance(normal, fitted), _jitter(sightings, jitter, fitted), moved


@kernel
def _accumulate(
    sightings: Floats, rates: Floats, step: Floats, home: Floats, jitter: float, normal: Floats
) -> None:
    """The normal equations for a step from ``home``, with weights by each star's misfit after ``step``."""
    normal[:] = 0.0
    normal[3, 3], normal[4, 4] = _SCALE_PRIOR**-2, _DISTORTION_PRIOR**-2
    for k in range(len(sightings)):
        left_x = from_home_x = sightings[k, OFF_X]
        left_y = from_home_y = sightings[k, OFF_Y]
        for i in range(STEP_SIZE):
            left_x, left_y = left_x - rates[k, 0, i] * step[i], left_y - rates[k, 1, i] * step[i]
            from_home_x, from_home_y = (
                from_home_x - rates[k, 0, i] * home[i],
                from_home_y - rates[k, 1, i] * home[i],
            )
        weight = 1 / max(sightings[k, VARIANCE] + jitter, (left_x**2 + left_y**2) / _OUTLIER)
        skew = sightings[k, SKEW] * sightings[k, VARIANCE] * weight
        for i in range(STEP_SIZE):
            along_x, along_y = weight * (1 + skew) * rates[k, 0, i], weight * (1 - skew) * rates[k, 1, i]
            for j in range(STEP_SIZE):
                normal[i, j] += along_x * rates[k, 0, j] + along_y * rates[k, 1, j]
            normal[i, STEP_SIZE] += along_x * from_home_x + along_y * from_home_y


@kernel
def _solve(normal: Floats, free: int, step: Floats) -> int:
    """Solve by Cholesky's method, in place, for as many leading elements as matter. Returns how many.

    The factor of a leading block is a leading block of the factor, and each element of the reduced right
    side is the root of the fall in χ² that freeing that element gives.
    """
    fitted = free
    for i in range(STEP_SIZE):
        for j in range(i, STEP_SIZE + 1):
            for k in range(i):
                normal[i, j] -= normal[k, i] * normal[k, j]
            normal[i, j] = math.sqrt(max(normal[i, i], 1e-6)) if j == i else normal[i, j] / normal[i, i]
        if i >= free and normal[i, STEP_SIZE] ** 2 > _SIGNIFICANT:
            fitted = i + 1
    step[:] = 0.0
    for i in range(fitted - 1, -1, -1):
        step[i] = normal[i, STEP_SIZE]
        for j in range(i + 1, fitted):
            step[i] -= normal[i, j] * step[j]
        step[i] /= normal[i, i]
    return fitted


@kernel
def _covariance(factor: Floats, fitted: int) -> Floats:
    inverse, covariance = np.zeros((STEP_SIZE, STEP_SIZE)), np.zeros((3, 3))
    for column in range(fitted):
        for i in range(column, -1, -1):
            total = 1.0 if i == column else 0.0
            for j in range(i + 1, column + 1):
                total -= factor[i, j] * inverse[j, column]
            inverse[i, column] = total / factor[i, i]
        for i in range(3):
            for j in range(3):
                covariance[i, j] += inverse[i, column] * inverse[j, column]
    return covariance


@kernel
def _jitter(sightings: Floats, before: float, fitted: int) -> float:
    """The variance that the best stars' offsets show beyond their own, or zero if chance explains them."""
    squares, variances = np.empty(_JITTER_STARS), np.empty(_JITTER_STARS)
    count = 0
    for k in range(len(sightings)):
        if count < _JITTER_STARS and sightings[k, VARIANCE] < 0.05 + before:
            squares[count] = sightings[k, OFF_X] ** 2 + sightings[k, OFF_Y] ** 2
            variances[count] = sightings[k, VARIANCE]
            count += 1
    if 2 * count < fitted + 4:
        return before
    misfits, excesses = np.empty(count), np.empty(count)
    for k in range(count):
        # The median of χ² with two degrees of freedom is 1.386, before the fit takes its share.
        typical = squares[k] / 1.386 * 2 * count / (2 * count - fitted)
        misfits[k], excesses[k] = typical / variances[k], typical - variances[k]
    significant = quantile(misfits, 0.45) > 1 + 6 / math.sqrt(count)
    return quantile(excesses, 0.5) if significant else 0.0
