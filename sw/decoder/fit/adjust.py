"""Adjust a pose to where its stars were seen, by robust least squares.

The attitude is always free. Each term of the optics keeps its described value unless the stars make it more
likely than not that it is off, and the doubt that then remains goes into the covariance.
"""

import math
from typing import NamedTuple

import numpy as np

from starfold.decoder.fit.field import direction
from starfold.decoder.jit import inline, part, routine
from starfold.decoder.pose import (
    SCALE,
    STEP_SIZE,
    Lens,
    Pose,
    Vector,
    advance,
    project,
    slopes,
    travel,
    way_home,
)
from starfold.decoder.robust import invert, misfit2
from starfold.decoder.spot.model import CUTTABLE_PX
from starfold.support.arrays import Array, Floats

#: For each element of a step: how far it is off when it is, and the odds that it is. A field of view is
#: usually given roughly, and one camera in ten has each other fault. The last term is the time that an
#: undescribed rolling shutter takes, in exposures.
_DEVIATIONS = np.array([1.0, 1.0, 1.0, 0.02, 0.03, 0.03, 0.015, 0.002, 0.002, 0.5])
_LOG_ODDS = np.log([1.0, 1.0, 1.0, 1.0, 0.2, 0.05, 0.05, 0.05, 0.05, 0.2])
#: The step comes first among the unknowns. Then come the turn, behind a described rolling shutter; or else the
#: readout, if there are streaks.
_WITH_TURN, _WITH_READOUT = STEP_SIZE + 3, STEP_SIZE + 1
#: A star's weight falls off beyond this χ², which chance exceeds for one star in 400.
_OUTLIER = 12.0
#: The jitter is judged from this many of the brightest stars, and none counts for more than this χ².
_JITTER_STARS, _JITTER_OUTLIER = 24, 7.0
#: There is no jitter unless it stands out by this many deviations.
_JITTER_SIGMAS = 1.0
#: A lens's faults are smooth, and a gate cuts streaks at their lower ends. So this share of the variance of
#: the jitter and of the slip does not average out over the stars.
_SYSTEMATIC = 0.04
#: A lens that bends more than it was described to has other faults too, which move the centre by this share
#: of the corners' shift.
_UNMODELLED = 0.0012
#: Any one star may be clutter, so this share of what it moves the attitude by counts as a deviation.
_OF_PULL = 0.25
_PASSES = 3


class Motion(NamedTuple):
    """The camera's ``turn`` during the exposure, in radians, and its covariance.

    ``lead`` is the log odds for that turn against its opposite, which only a rolling shutter tells apart.
    ``readout`` is the time in exposures, of either sign, that an undescribed one was found to take.
    """

    turn: Vector
    covariance: Floats
    lead: float
    readout: float


class Adjusted(NamedTuple):
    """``covariance`` is that of a small turn of the pose.

    ``jitter`` is the variance in px² that the stars show beyond their own, as a real lens's faults give.
    """

    pose: Pose
    covariance: Floats
    motion: Motion
    jitter: float


@part
def adjust(pose: Pose, lens: Lens, stars: Array, streaks: Motion) -> Adjusted:
    """Fit the stars that were seen, and note in each star where the new pose puts it.

    ``streaks`` is what the spots say of the turn. With a rolling shutter the stars' places say more.
    """
    (x, y, z), radius2 = streaks.turn, (lens.width**2 + lens.height**2) / 12
    is_long = (x * x + y * y) * pose.optics.focal**2 + z * z * radius2 > CUTTABLE_PX**2
    size = _WITH_TURN if lens.sweep else _WITH_READOUT if is_long else STEP_SIZE
    seen, design, rates = _linearise(pose, lens, stars, streaks.turn, size)
    work = np.empty((2, 2, 2 * _JITTER_STARS))
    left, white = np.empty(design.shape[1]), np.empty(design.shape)
    normal, fits = np.empty((size + 1, size + 1)), np.zeros((2, 2 * size + 1, size))
    for k in range(len(seen)):
        star = stars[seen[k]]
        left[2 * k], left[2 * k + 1] = star.seen_x - star.model_x, star.seen_y - star.model_y
    jitter, slip, lead, best, freed = 0.0, 0.0, 0.0, fits[0], 0
    for done in range(_PASSES):
        # The first pass frees every term, lest a fault of the lens pass for jitter and so hide itself.
        bar = 0.0 if done else -math.inf
        jitter, slip = _scatter(stars, seen, left, freed, work)
        _normal_equations(stars, seen, design, left, (jitter, slip), white, normal)
        ahead, freed = _solve(normal, streaks, 1.0, bar, fits[0])
        back, its_freed = _solve(normal, streaks, -1.0, bar, fits[1]) if lens.sweep else (ahead, freed)
        best, freed, lead = (
            (fits[0], freed, ahead - back) if ahead >= back else (fits[1], its_freed, back - ahead)
        )
        for k in range(len(left)):
            left[k] = design[size, k]
        for i in range(size):
            for k in range(len(left)):
                left[k] -= best[size, i] * design[i, k]
    described = Pose(pose.right, pose.down, pose.ahead, lens.optics, pose.zero_point)
    pose, motion, covariance = advance(described, best[size]), streaks, np.empty((2, 3, 3))
    for i in range(3):
        for j in range(3):
            covariance[0, i, j] = best[i, j] + best[size + 1 + i, j]
            covariance[1, i, j] = best[size - 3 + i, size - 3 + j] + best[2 * size - 2 + i, size - 3 + j]
    _add_pulls(covariance[0], best, white, rates)
    _widen(covariance[0], pose, lens, streaks.turn, jitter, slip)
    if lens.sweep:
        turn = best[size, size - 3], best[size, size - 2], best[size, size - 1]
        motion = Motion(turn, covariance[1], lead, 0.0)
    elif size == _WITH_READOUT:
        motion = Motion(streaks.turn, streaks.covariance, 0.0, best[size, STEP_SIZE])
    _place(pose, lens, motion, stars, rates)
    return Adjusted(pose, covariance[0], motion, jitter)


@routine
def _add_pulls(covariance: Floats, fit: Floats, white: Floats, gains: Floats) -> None:
    """Add to a pose's covariance a share of how far it would turn without each of the brightest stars."""
    size = fit.shape[1]
    for k in range(0, min(white.shape[1], 2 * _JITTER_STARS), 2):
        xx, xy, yy, dx, dy = 1.0, 0.0, 1.0, white[size, k], white[size, k + 1]
        for i in range(size):
            by_x = by_y = 0.0
            for j in range(size if fit[i, i] else 0):
                by_x, by_y = by_x + fit[i, j] * white[j, k], by_y + fit[i, j] * white[j, k + 1]
            xx, xy, yy = xx - by_x * white[i, k], xy - by_x * white[i, k + 1], yy - by_y * white[i, k + 1]
            dx, dy = dx - fit[size, i] * white[i, k], dy - fit[size, i] * white[i, k + 1]
            gains[0, min(i, 3)], gains[1, min(i, 3)] = by_x, by_y
        scale = _OF_PULL / (xx * yy - xy * xy)
        dx, dy = scale * (yy * dx - xy * dy), scale * (xx * dy - xy * dx)
        for i in range(3):
            for j in range(3):
                covariance[i, j] += (gains[0, i] * dx + gains[1, i] * dy) * (gains[0, j] * dx + gains[1, j] * dy)


@inline
def _widen(covariance: Floats, pose: Pose, lens: Lens, turn: Vector, jitter: float, slip: float) -> None:
    """Add to a pose's covariance the errors that all its stars share."""
    focal, half_diagonal = pose.optics.focal, math.sqrt(lens.width**2 + lens.height**2) / 2
    unmodelled = (_UNMODELLED * half_diagonal * (pose.optics.distortion - lens.optics.distortion)) ** 2
    heading = _heading(focal * turn[0], focal * turn[1])
    for i in range(2):
        covariance[i, i] += (_SYSTEMATIC * jitter + unmodelled) / focal**2
        for j in range(2):
            covariance[i, j] += _SYSTEMATIC * slip * heading[i] * heading[j] / focal**2
    covariance[2, 2] += _SYSTEMATIC * jitter * 4 / (lens.width * lens.height)


@routine
def _place(pose: Pose, lens: Lens, motion: Motion, stars: Array, rates: Floats) -> None:
    sweep = lens.sweep + motion.readout / lens.height
    for k in range(len(stars)):
        x, y = project(pose, lens, direction(stars, k))
        if sweep:
            slopes(pose.optics, lens, x, y, rates)
            along_x, along_y = travel(rates, motion.turn)
            # The row that a star is in when that row is read.
            delay = sweep * (y - (lens.height - 1) / 2) / (1 - sweep * along_y)
            x, y = x + delay * along_x, y + delay * along_y
        stars[k].model_x, stars[k].model_y = x, y


@part
def _linearise(pose: Pose, lens: Lens, stars: Array, turn: Vector, size: int) -> tuple[Array, Floats, Floats]:
    """The stars seen, and two columns for each: its slopes, then its offset under the described optics."""
    seen, count = np.empty(len(stars), np.int64), 0
    for k in range(len(stars)):
        seen[count] = k
        count += stars[k].seen
    design, home, rates = np.empty((size + 1, 2 * count)), np.empty(STEP_SIZE), np.empty((2, STEP_SIZE))
    way_home(pose.optics, lens, home)
    for k in range(count):
        star = stars[seen[k]]
        x, y = project(pose, lens, direction(stars, seen[k]))
        slopes(pose.optics, lens, x, y, rates)
        streak, down = travel(rates, turn), star.seen_y - (lens.height - 1) / 2
        for axis in range(2):
            offset = star.seen_y - y if axis else star.seen_x - x
            for i in range(STEP_SIZE):
                design[i, 2 * k + axis] = rates[axis, i]
                offset -= rates[axis, i] * home[i]
            for i in range(size - STEP_SIZE):
                per_row = -lens.sweep * rates[axis, i] if lens.sweep else streak[axis] / lens.height
                design[STEP_SIZE + i, 2 * k + axis] = down * per_row
            design[size, 2 * k + axis] = offset
    return seen[:count], design, rates


@routine
def _normal_equations(
    stars: Array,
    seen: Array,
    design: Floats,
    left: Floats,
    scatter: tuple[float, float],
    white: Floats,
    normal: Floats,
) -> None:
    """Weigh each star by its covariance, and by less if what is ``left`` of its offset is an outlier."""
    for k in range(len(seen)):
        star = stars[seen[k]]
        (jitter, slip), (cos, sin) = scatter, _heading(star.streak_x, star.streak_y)
        xx, xy, yy = (
            star.xx + jitter + slip * cos**2,
            star.xy + slip * cos * sin,
            star.yy + jitter + slip * sin**2,
        )
        trust = 1 / max(1.0, misfit2(xx, xy, yy, left[2 * k], left[2 * k + 1]) / _OUTLIER)
        per_x, lean, per_y = trust / math.sqrt(xx), xy / xx, trust / math.sqrt(yy - xy * xy / xx)
        for i in range(len(design)):
            along_x, along_y = design[i, 2 * k], design[i, 2 * k + 1]
            white[i, 2 * k], white[i, 2 * k + 1] = per_x * along_x, per_y * (along_y - lean * along_x)
    for i in range(len(design)):
        for j in range(i + 1):
            total = 0.0
            for k in range(design.shape[1]):
                total += white[i, k] * white[j, k]
            normal[i, j] = normal[j, i] = total


@routine
def _solve(normal: Floats, streaks: Motion, sense: float, bar: float, fit: Floats) -> tuple[float, int]:
    """Fill ``fit`` with the step's covariance, the step, and the covariance that fixed terms may add.

    Returns the log evidence, up to a constant, and how many elements stayed free. It starts with all of them
    free, and fixes the least likely term until the log odds of those that remain are over the ``bar``.
    """
    size = fit.shape[1]
    spread, step, doubt = fit[:size], fit[size], fit[size + 1 :]
    terms = STEP_SIZE if size == _WITH_TURN else size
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
        for i in range(SCALE, terms):
            if spread[i, i] > 0:
                # Savage and Dickey's ratio, of the densities at zero before and after the stars were seen.
                odds = (
                    _LOG_ODDS[i]
                    + (step[i] ** 2 / spread[i, i] + math.log(spread[i, i] / _DEVIATIONS[i] ** 2)) / 2
                )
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


@inline
def _heading(x: float, y: float) -> tuple[float, float]:
    """A streak's unit vector, or zeros if it is too short for the gate to cut."""
    length = math.sqrt(x * x + y * y)
    return (x / length, y / length) if length > CUTTABLE_PX else (0.0, 0.0)


@routine
def _scatter(stars: Array, seen: Array, left: Floats, freed: int, work: Floats) -> tuple[float, float]:
    """The variances that the brightest stars' offsets show beyond their own: the jitter, and the slip.

    The slip is along the streaks alone, whose ends the gate or another star may hide.
    """
    count, across, along = min(len(seen), _JITTER_STARS), 0, 0
    # The fit has taken its share of the offsets.
    shortfall = 2 * count / max(2 * count - freed, count / 2, 1.0)
    for k in range(count):
        star = stars[seen[k]]
        cos, sin = _heading(star.streak_x, star.streak_y)
        is_streak = cos != 0 or sin != 0
        cos = cos if is_streak else 1.0
        for is_along in (False, True):
            x, y = (cos, sin) if is_along else (-sin, cos)
            kind, place = (1, along) if is_along and is_streak else (0, across)
            work[kind, 0, place] = shortfall * (x * left[2 * k] + y * left[2 * k + 1]) ** 2
            work[kind, 1, place] = star.xx * x * x + 2 * star.xy * x * y + star.yy * y * y
            across, along = across + 1 - kind, along + kind
    jitter = _excess(work[0, 0, :across], work[0, 1], 0.0)
    return jitter, _excess(work[1, 0, :along], work[1, 1], jitter)


@routine
def _excess(squares: Floats, variances: Floats, known: float) -> float:
    """The variance that offsets show beyond their own and a ``known`` one, unless chance explains it."""
    extra = 0.0
    for _ in range(8):
        excess = weight = 0.0
        for k in range(len(squares)):
            gain = 1 / (variances[k] + known + extra)
            excess, weight = excess + gain * (min(gain * squares[k], _JITTER_OUTLIER) - 1), weight + gain**2
        more = (excess - (0.0 if extra else _JITTER_SIGMAS * math.sqrt(2 * weight))) / (weight + 1e-300)
        extra = max(extra + more, 0.0)
        if abs(more) < 0.1 * extra or extra == 0:
            break
    return extra
