"""Solve a pose's normal equations, and choose which terms of the optics the stars ask to have freed."""

import math
from typing import NamedTuple

import numpy as np

from starfold.decoder.jit import inline, routine
from starfold.decoder.pose import ASPECT, SCALE, SHEAR, STEP_SIZE, Lens, Vector
from starfold.decoder.robust import invert
from starfold.decoder.room import local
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
    # The normal equations with their priors, which for the turn are what the streaks say.
    known, of_turn = local((size, size + 1)), local((3, 3))
    for i in range(size - terms):
        for j in range(3):
            of_turn[i, j] = streaks.covariance[i, j]
    invert(of_turn, size - terms)
    for i in range(size):
        for j in range(size + 1):
            known[i, j] = normal[i, j]
        if i < terms:
            known[i, i] += 1 / _DEVIATIONS[i] ** 2
        for j in range(3 if i >= terms else 0):
            known[i, STEP_SIZE + j] += of_turn[i - STEP_SIZE, j]
            known[i, size] += of_turn[i - STEP_SIZE, j] * sense * streaks.turn[j]
        for j in range(size):
            spread[i, j], doubt[i, j] = known[i, j], 0.0
    invert(spread, size)
    evidence, free = 0.0, terms
    for i in range(size):
        step[i] = 0.0
        for j in range(size):
            step[i] += spread[i, j] * known[j, size]
        evidence += step[i] * known[i, size] / 2
    while True:
        weakest, least = 0, bar
        # A readout stretches and shears the picture, so it cannot be ruled out while either is left free.
        for i in range(SCALE, STEP_SIZE if spread[ASPECT, ASPECT] or spread[SHEAR, SHEAR] else terms):
            if spread[i, i] > 0:
                odds = _log_odds(lens, i, step[i], spread[i, i])
                weakest, least = (i, odds) if odds < least else (weakest, least)
        if weakest == 0:
            break
        _fix(spread, step, doubt, weakest, 0.0 if lens.zero_point else 1 / (1 + math.exp(-least)))
        evidence, free = evidence - least, free - 1
    # A calibrated camera seldom has two faults at once, so each is weighed with the other terms fixed.
    for term in range(SCALE, terms if lens.zero_point else 0):
        if spread[term, term] == 0:
            _doubt_alone(lens, known, fit, term)
    return evidence, free


@inline
def _log_odds(lens: Lens, term: int, value: float, variance: float) -> float:
    """That a term is off: Savage and Dickey's ratio, of the densities at zero before and after the stars."""
    odds = (value**2 / variance + math.log(variance / _DEVIATIONS[term] ** 2)) / 2 + _LOG_ODDS[term]
    return float(odds + (_CALIBRATED if lens.zero_point and term < STEP_SIZE else 0.0))


@inline
def _fix(spread: Floats, step: Floats, doubt: Floats, term: int, chance: float) -> None:
    """Condition a step on one term being zero, given the ``chance`` that it is not."""
    variance, value = spread[term, term], step[term]
    for i in range(len(step)):
        gain = spread[i, term] / variance if i != term else 0.0
        step[i] -= gain * value
        for j in range(len(step) if gain else 0):
            change = gain * spread[term, j] if j != term else 0.0
            spread[i, j] -= change
            doubt[i, j] += chance * change * (1 + value**2 / variance)
    step[term] = 0.0
    for i in range(len(step)):
        spread[i, term] = spread[term, i] = 0.0


@routine
def _doubt_alone(lens: Lens, known: Floats, fit: Floats, term: int) -> None:
    """Add to a fit's doubt how far its step would move if one fixed term were freed, by the chance of it."""
    size = fit.shape[1]
    gains, weight, pull = local(size), known[term, term], known[term, size]
    for i in range(size):
        for j in range(size if fit[i, i] else 0):
            gains[i] += fit[i, j] * known[j, term]
        weight, pull = weight - gains[i] * known[i, term], pull - fit[size, i] * known[i, term]
    value, variance = pull / weight, 1 / weight
    share = (variance + value**2) / (1 + math.exp(-_log_odds(lens, term, value, variance)))
    for i in range(size):
        for j in range(size if gains[i] else 0):
            fit[size + 1 + i, j] += share * gains[i] * gains[j]
