"""Match the stars of a pose to a list of candidates. The search, the fit and the verdict share this.

The *walk* takes the stars in turn from the brightest. A Kalman filter over the pose says how far from its
predicted pixel each may be, and tightens with every match. Each star's odds average one if the candidates
have nothing to do with it, and the walk multiplies them.
"""

import math
from typing import NamedTuple

import numpy as np

from starfold.decoder.candidates.record import widened
from starfold.decoder.jit import part
from starfold.decoder.pose import STEP_SIZE, Lens, Pose, Slopes, advance, inside, project, slopes, vector_at
from starfold.decoder.robust import GATE, REAL_SCATTER, Covariance, likelihood, misfit2, solved
from starfold.support.arrays import Array, Floats, Ints

#: The odds that end the trial of a pair at once, and those beyond which nothing is counted.
CONVINCING = 5e8
AMPLE = CONVINCING**4
#: Stars nearer than this share of the half diagonal are neighbours. Of those, only the first is judged, so
#: that a cluster that falls on a clump of clutter counts once.
NEIGHBOURS = 0.04


class Manner(NamedTuple):
    """A star's place has the variance ``floor``, and the share ``own`` of its candidate's.

    A pose is given up if ``patience`` stars have left it no likelier than chance.
    """

    floor: float
    own: float
    patience: int


@part
def expect(spread: Floats, rates: Slopes, gains: Floats, variance: float) -> Covariance:
    """A star's covariance, from its slopes and a step's ``spread``. Sets ``gains = spread @ rates``."""
    xx, xy, yy = variance, 0.0, variance
    for i in range(STEP_SIZE):
        along_x = along_y = 0.0
        for j in range(STEP_SIZE):
            along_x, along_y = along_x + rates[j][0] * spread[i, j], along_y + rates[j][1] * spread[i, j]
        gains[i, 0], gains[i, 1] = along_x, along_y
        xx, xy, yy = xx + along_x * rates[i][0], xy + along_x * rates[i][1], yy + along_y * rates[i][1]
    return xx, xy, yy


@part
def update(spread: Floats, gains: Floats, doubt: Covariance, dx: float, dy: float) -> Floats:
    """Kalman's update for a star seen ``(dx, dy)`` off, where ``doubt`` includes its own. Gives the step."""
    step = np.empty(STEP_SIZE)
    for i in range(STEP_SIZE):
        by_x, by_y = solved(doubt, gains[i, 0], gains[i, 1])
        step[i] = by_x * dx + by_y * dy
        for j in range(STEP_SIZE):
            spread[i, j] -= by_x * gains[j, 0] + by_y * gains[j, 1]
    return step


@part
def _weight(candidate: np.record, level: float) -> float:
    """How well a candidate would pass for a star of this log flux, wherever it is."""
    return float(candidate.chance * likelihood(((candidate.level - level) / REAL_SCATTER) ** 2 / 2))


@part
def nearest(candidates: Array, free: Floats, x: float, y: float, doubt: Covariance, flux: float) -> int:
    """The ``free`` candidate that best passes for a star whose place has the covariance ``doubt``, or -1."""
    match, best = -1, 0.0
    for k in range(len(candidates)):
        spot = candidates[k]
        dx, dy, joint = spot.x - x, spot.y - y, widened(doubt, spot, free[k])
        if dx * dx + dy * dy < GATE * (joint[0] + joint[2]) * free[k] and misfit2(joint, dx, dy) < GATE:
            strength = _weight(spot, np.log(flux)) * _density(joint, dx, dy)
            match, best = (k, strength) if strength > best else (match, best)
    return match


@part
def _density(doubt: Covariance, dx: float, dy: float) -> float:
    area: float = 2 * math.pi * np.sqrt(doubt[0] * doubt[2] - doubt[1] ** 2)
    return likelihood(misfit2(doubt, dx, dy)) / area


@part
def associate(stars: Array, zero_point: float, candidates: Array, variance: float) -> Ints:
    """Each fitted star's ``nearest`` candidate, or -1. The brighter stars choose first."""
    matches, free = np.empty(len(stars), np.int64), np.ones(len(candidates))
    for k in range(len(stars)):
        star, flux = stars[k], zero_point * stars[k].brightness
        doubt = variance + star.blur, 0.0, variance + star.blur
        matches[k] = nearest(candidates, free, star.model_x, star.model_y, doubt, flux)
        if matches[k] >= 0:
            free[matches[k]] = 0.0
    return matches


@part
def walk(
    pose: Pose,
    lens: Lens,
    stars: tuple[Array, Array],
    candidates: Array,
    spread: Floats,
    manner: Manner,
    anchors: Ints,
    matches: Ints,
) -> tuple[Pose, float]:
    """Returns the pose at the end, and the highest odds on the way. It changes the filter's ``spread``.

    ``stars`` are a table like the index's, and the rows to take. ``anchors`` are the candidates that the pose
    was made from. ``matches``, unless it is empty, gives each star its candidate beforehand.
    """
    (table, rows), gains, free = stars, np.empty((STEP_SIZE, 2)), np.ones(len(candidates))
    judged, count, faintest = np.empty((len(rows) + len(anchors), 2)), len(anchors), math.inf
    area = lens.width * lens.height
    for spot in candidates:
        faintest = min(faintest, spot.flux)
    for k in range(count):
        free[anchors[k]], judged[k, 0], judged[k, 1] = 0.0, candidates[anchors[k]].x, candidates[anchors[k]].y
    # The share of the stars that show is learnt on the way, from Laplace's rule after one that did.
    total, highest, found, sought = 1.0, 1.0, 2.0, 3.0
    for k in range(len(rows)):
        if rows[k] < 0 or total > AMPLE or (count >= len(anchors) + manner.patience and total < 1):
            break
        x, y = project(pose, lens, vector_at(table, rows[k]))
        if not (inside(lens, x, y, 1.0) and _is_apart(judged[:count], lens, x, y)):
            continue
        judged[count, 0], judged[count, 1], count = x, y, count + 1
        flux = pose.zero_point * table[rows[k], 3]
        doubt = expect(spread, slopes(pose.optics, lens, x, y), gains, manner.floor)
        match = matches[k] if len(matches) else nearest(candidates, free, x, y, doubt, flux)
        # Half of the stars are listed at about the faintest candidate's flux, and its scatter.
        listable = 1 / (1 + ((1 + REAL_SCATTER) * faintest / flux) ** 2)
        shown, strength = listable * found / sought, 0.0
        if match >= 0:
            spot, level, rivals = candidates[match], np.log(flux), 0.0
            for other in range(len(candidates)):
                rivals += free[other] * _weight(candidates[other], level)
            doubt, x, y = widened(doubt, spot, manner.own), spot.x - x, spot.y - y
            strength = shown * _weight(spot, level) / rivals * area * _density(doubt, x, y)
        if strength > (0 if len(matches) else 1):
            pose, free[match] = advance(pose, update(spread, gains, doubt, x, y)), 0.0
            total, found, sought = total * strength, found + 1, sought + 1
            highest = max(highest, total)
        else:
            total, sought = total * (1 - shown), sought + listable
    return pose, highest


@part
def _is_apart(judged: Floats, lens: Lens, x: float, y: float) -> bool:
    nearest2 = math.inf
    for k in range(len(judged)):
        nearest2 = min(nearest2, (judged[k, 0] - x) ** 2 + (judged[k, 1] - y) ** 2)
    return nearest2 > (NEIGHBOURS * lens.half_diagonal) ** 2
