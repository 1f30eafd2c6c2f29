"""Solve a pose's normal equations, and choose which terms of the optics the stars ask to have freed."""

import math
from typing import NamedTuple

import numpy as np

from starfold.decoder.jit import inline, routine
from starfold.decoder.pose import ASPECT, SCALE, SHEAR, STEP_SIZE, Lens, Vector
from starfold.decoder.robust import invert
from starfold.support.arrays import Floats

#: For each element of a step: how far it is off when it is, and the odds that it is. A field of view is
#: usually given roughly, and one camera in ten has each other fault. The last term is the time that an
#: undescribed rolling shutter takes, in exposures.
_DEVIATIONS = np.array([1.0, 1.0, 1.0, 0.02, 0.03, 0.03, 0.015, 0.002, 0.002, 0.5])
_LOG_ODDS = np.log([1.0, 1.0, 1.0, 1.0, 0.2, 0.05, 0.05, 0.05, 0.05, 0.2])
#: A camera with a zero point has been calibrated, and each term of its optics is off this much less often.
_CALIBRATED = math.log(0.1)
#: The step comes first among the unknowns. Then comes the turn, behind a described rolling shutter, or else
#: the readout, if there are streaks.
WITH_TURN, WITH_READOUT = STEP_SIZE + 3, STEP_SIZE + 1


class Motion(NamedTuple):
    """The camera's ``turn`` during the exposure, in radians, and its covariance.

    ``lead`` is the log odds for that turn against its opposite, which only a rolling shutter tells apart.
    ``readout`` is the time in exposures, of either sign, that an undescribed one was found to take.
    """

    turn: Vector
    covariance: Floats
    lead: float
    readout: float


@routine
def solve(
    normal: Floats, lens: Lens, streaks: Motion, sense: float, bar: float, fit: Floats
) -> tuple[float, int]:
    """Fill ``fit`` with the step's covariance, the step, and the covariance that fixed terms may add.

    Returns the log evidence, up to a constant, and how many elements stayed free. It starts with all of them
    free, and fixes the least likely term until the log odds of those that remain are over the ``bar``.
    """
    size = fit.shape[1]
    spread, step, doubt = fit[:size], fit[size], fit[size + 1 :]
    terms = STEP_SIZE if size == WITH_TURN else size
    for i in range(size - terms):
        for j in range(3):
            doubt[i, j] = streaks.covariance[i, j]
    invert(doubt, size - terms)
    wanted = doubt[size - 1]
    for i in range(size):
        wanted[i] = normal[i, size]
        for j in range(size):
            spread[i, j] = normal[i, j]
        if i < terms:
            spread[i, i] += 1 / _DEVIATIONS[i] ** 2
        for j in range(3 if i >= terms else 0):
            spread[i, STEP_SIZE + j] += doubt[i - STEP_SIZE, j]
            wanted[i] += doubt[i - STEP_SIZE, j] * sense * streaks.turn[j]
    invert(spread, size)
    evidence, free = 0.0, terms
    for i in range(size):
        step[i] = 0.0
        for j in range(size):
            step[i] += spread[i, j] * wanted[j]
        evidence += step[i] * wanted[i] / 2
    for i in range(size):
        for j in range(size):
            doubt[i, j] = 0.0
    while True:
        weakest, least = 0, bar
        # A readout stretches and shears the picture, so it cannot be ruled out while either is left free.
        for i in range(SCALE, STEP_SIZE if spread[ASPECT, ASPECT] or spread[SHEAR, SHEAR] else terms):
            if spread[i, i] > 0:
                # Savage and Dickey's ratio, of the densities at zero before and after the stars were seen.
                odds = (step[i] ** 2 / spread[i, i] + math.log(spread[i, i] / _DEVIATIONS[i] ** 2)) / 2
                odds += _LOG_ODDS[i] + (_CALIBRATED if lens.zero_point and i < STEP_SIZE else 0.0)
                weakest, least = (i, odds) if odds < least else (weakest, least)
        if weakest == 0:
            return evidence, free
        _fix(spread, step, doubt, weakest, 1 / (1 + math.exp(-least)))
        evidence, free = evidence - least, free - 1


@inline
def _fix(spread: Floats, step: Floats, doubt: Floats, term: int, chance: float) -> None:
    """Condition a step on one term being zero, given the ``chance`` that it is not."""
    variance, value = spread[term, term], step[term]
    for i in range(len(step)):
        gain = spread[i, term] / variance if i != term else 0.0
        step[i] -= gain * value
        for j in range(len(step)):
            change = gain * spread[term, j] if j != term else 0.0
            spread[i, j] -= change
            doubt[i, j] += chance * change * (1 + value**2 / variance)
    step[term] = 0.0
    for i in range(len(step)):
        spread[i, term] = spread[term, i] = 0.0
