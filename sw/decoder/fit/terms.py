"""Solve a pose's normal equations, and choose which terms of the optics the stars ask to have freed.

One rule makes the covariance. To the noise's it adds each way in which the camera may differ from the fitted
model: the turn that this would give the attitude, times the chance of it.
"""

import math
from typing import NamedTuple

import numpy as np

from starfold.decoder.jit import part
from starfold.decoder.pose import ASPECT, SCALE, SHEAR, STEP_SIZE, Lens, Vector
from starfold.decoder.proposals.pairs import ANY, TRUE
from starfold.decoder.robust import MISHAP, pivot
from starfold.support.arrays import Floats

#: The unknowns are a step, the time that an undescribed rolling shutter takes, in exposures, and the turn
#: that a described one shows. The stars' offsets are the last column.
READOUT, TURN, OFFSET = STEP_SIZE, STEP_SIZE + 1, STEP_SIZE + 4
#: How far each term is off when it is. A field of view is usually given roughly. One lens in five bends, one
#: shutter in five rolls, and the other faults are mishaps.
_LEAN = TRUE.distortion / 2
_DEVIATIONS = np.array([1, 1, 1, ANY.scale, ANY.distortion, ANY.skew, ANY.skew / 2, _LEAN, _LEAN, 1 / 2])
_COMMON = 0.2
_ODDS = np.array([1, 1, 1, 1, _COMMON, *[MISHAP] * 4, _COMMON])


class Motion(NamedTuple):
    """The camera's ``turn`` during the exposure, in radians, and its covariance.

    ``lead`` is the log odds for that turn against its opposite, which only a rolling shutter tells apart.
    ``readout`` is the time in exposures, of either sign, that an undescribed one was found to take.
    """

    turn: Vector
    covariance: Floats
    lead: float
    readout: float


@part
def add_doubt(covariance: Floats, turn: Vector, chance: float) -> None:
    for i in range(3):
        for j in range(3):
            covariance[i, j] += chance * turn[i] * turn[j]


@part
def solve(
    normal: Floats, lens: Lens, streaks: Motion, sense: float, bar: float
) -> tuple[Floats, Floats, float, Floats]:
    """Returns the equations after ``pivot``, a one for each unknown that is free, the log evidence less a
    constant, and the covariances of the attitude and of the turn.

    It starts with all of them free, and fixes the least likely term until the log odds of those that remain
    are over the ``bar``. The turn's prior is what the streaks say, in the given ``sense``.
    """
    fit, free, of_turn = normal.copy(), np.ones(OFFSET), streaks.covariance.copy()
    for k in range(3):
        pivot(of_turn, k)
    for i in range(TURN):
        fit[i, i] += 1 / _DEVIATIONS[i] ** 2
    for i in range(3):
        for j in range(3):
            fit[TURN + i, TURN + j] += of_turn[i, j]
            fit[TURN + i, OFFSET] += of_turn[i, j] * sense * streaks.turn[j]
        fit[OFFSET, TURN + i] = fit[TURN + i, OFFSET]
    for k in range(OFFSET):
        pivot(fit, k)
    evidence, spreads = -fit[OFFSET, OFFSET] / 2, np.zeros((2, 3, 3))
    while True:
        weakest, least = 0, bar
        # A readout stretches and shears the picture, so it cannot be ruled out while either is left free.
        may_be_readout = (free[ASPECT] or free[SHEAR]) and normal[READOUT, READOUT]
        for k in range(SCALE, READOUT if may_be_readout else TURN):
            odds = _log_odds(lens, k, fit[k, OFFSET], fit[k, k]) if free[k] else math.inf
            weakest, least = (k, odds) if odds < least else (weakest, least)
        if not weakest:
            break
        size2, chance = fit[weakest, weakest] + fit[weakest, OFFSET] ** 2, 1 / (1 + np.exp(-least))
        pivot(fit, weakest)
        free[weakest], evidence = 0.0, evidence - least
        for which, k in enumerate((0, TURN)):
            gains = fit[k, weakest], fit[k + 1, weakest], fit[k + 2, weakest]
            add_doubt(spreads[which], gains, chance * size2)
    for k in range(3 * 3):
        spreads[0, k // 3, k % 3] += fit[k // 3, k % 3]
        spreads[1, k // 3, k % 3] += fit[TURN + k // 3, TURN + k % 3]
    return fit, free, evidence, spreads


@part
def _log_odds(lens: Lens, term: int, value: float, variance: float) -> float:
    """That a term is off: Savage and Dickey's ratio, of the densities at zero before and after the stars."""
    # For a term of a calibrated lens to be off takes a mishap in its calibration, or one since.
    odds = _ODDS[term] * (2 * MISHAP if lens.calibrated and term < READOUT else 1.0)
    return float(value**2 / variance + np.log(variance * (odds / _DEVIATIONS[term]) ** 2)) / 2
