"""Adjust a pose to where its stars were seen, by robust least squares.

The attitude is always free. Each term of the optics keeps its described value unless the stars make it more
likely than not that it is off, and the doubt that then remains goes into the covariance.
"""

import math
from typing import NamedTuple

from starfold.decoder.fit.design import Design, has_outlier, linearise, normal_equations, take_step
from starfold.decoder.fit.field import direction
from starfold.decoder.fit.scatter import JITTER_STARS, heading_of, scatter_of
from starfold.decoder.fit.terms import WITH_READOUT, WITH_TURN, Motion, solve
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
)
from starfold.decoder.room import empty, local
from starfold.decoder.spot.model import CUTTABLE_PX, Spot, streak_px
from starfold.support.arrays import Array, Floats

#: A lens's faults are smooth, and a gate cuts streaks at their lower ends. So this share of the variance of
#: the jitter and of the slip does not average out over the stars.
_SYSTEMATIC = 0.04
#: A lens that bends more than it was described to has other faults too, which move the centre by this share
#: of the corners' shift.
_UNMODELLED = 0.0012
#: A term that is freed can hide a star that is clutter. So this share of what each star then moves the
#: attitude by counts as a deviation.
_OF_PULL = 0.25
_PASSES = 3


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
    is_long = streak_px(Spot(1.0, 0.0, streaks.turn, math.inf), lens) > CUTTABLE_PX
    size = WITH_TURN if lens.sweep else WITH_READOUT if is_long else STEP_SIZE
    design, rates = linearise(pose, lens, stars, streaks.turn, size), local((2, STEP_SIZE))
    normal, fits = local((size + 1, size + 1)), local((2, 2 * size + 1, size))
    jitter, slip, lead, best, freed, is_plain = 0.0, 0.0, 0.0, fits[0], 0, False
    for done in range(_PASSES):
        was_plain, (jitter, slip) = (
            is_plain,
            scatter_of(stars, design.seen, design.left, freed, lens.zero_point > 0),
        )
        is_plain = jitter == 0 and slip == 0 and not has_outlier(design)
        # With no scatter and no outlier, the weights stay as they were, and so does the solution.
        if is_plain and was_plain:
            break
        normal_equations(design, jitter, slip, normal)
        # If there is any, the first pass frees every term, lest a fault of the lens pass for jitter and so
        # hide itself.
        bar = 0.0 if done or is_plain else -math.inf
        ahead, freed = solve(normal, lens, streaks, 1.0, bar, fits[0])
        back, its_freed = solve(normal, lens, streaks, -1.0, bar, fits[1]) if lens.sweep else (ahead, freed)
        best, freed, lead = (
            (fits[0], freed, ahead - back) if ahead >= back else (fits[1], its_freed, back - ahead)
        )
        take_step(design, best[size])
    described = Pose(pose.right, pose.down, pose.ahead, lens.optics, pose.zero_point)
    pose, motion, covariance = advance(described, best[size]), streaks, empty((2, 3, 3))
    for i in range(3):
        for j in range(3):
            covariance[0, i, j] = best[i, j] + best[size + 1 + i, j]
            covariance[1, i, j] = best[size - 3 + i, size - 3 + j] + best[2 * size - 2 + i, size - 3 + j]
    if freed > SCALE:
        _add_pulls(covariance[0], best, design, rates)
    _widen(covariance[0], pose, lens, streaks.turn, jitter, slip)
    if lens.sweep:
        turn = best[size, size - 3], best[size, size - 2], best[size, size - 1]
        motion = Motion(turn, covariance[1], lead, 0.0)
    elif size == WITH_READOUT:
        motion = Motion(streaks.turn, streaks.covariance, 0.0, best[size, STEP_SIZE])
    place(pose, lens, motion, stars, rates)
    return Adjusted(pose, covariance[0], motion, jitter)


@routine
def _add_pulls(covariance: Floats, fit: Floats, design: Design, gains: Floats) -> None:
    """Add to a pose's covariance a share of how far it would turn without each of the brightest stars."""
    size, white = fit.shape[1], design.white
    for k in range(min(len(design.seen), JITTER_STARS)):
        down = k + design.left.shape[1]
        xx, xy, yy, dx, dy = 1.0, 0.0, 1.0, white[size, k], white[size, down]
        for i in range(size):
            by_x = by_y = 0.0
            for j in range(size if fit[i, i] else 0):
                by_x, by_y = by_x + fit[i, j] * white[j, k], by_y + fit[i, j] * white[j, down]
            xx, xy, yy = xx - by_x * white[i, k], xy - by_x * white[i, down], yy - by_y * white[i, down]
            dx, dy = dx - fit[size, i] * white[i, k], dy - fit[size, i] * white[i, down]
            gains[0, min(i, 3)], gains[1, min(i, 3)] = by_x, by_y
        scale = _OF_PULL / (xx * yy - xy * xy)
        dx, dy = scale * (yy * dx - xy * dy), scale * (xx * dy - xy * dx)
        for i in range(3):
            for j in range(3):
                covariance[i, j] += (gains[0, i] * dx + gains[1, i] * dy) * (
                    gains[0, j] * dx + gains[1, j] * dy
                )


@inline
def _widen(covariance: Floats, pose: Pose, lens: Lens, turn: Vector, jitter: float, slip: float) -> None:
    """Add to a pose's covariance the errors that all its stars share."""
    focal, half_diagonal = pose.optics.focal, math.sqrt(lens.width**2 + lens.height**2) / 2
    unmodelled = (_UNMODELLED * half_diagonal * (pose.optics.distortion - lens.optics.distortion)) ** 2
    heading = heading_of(focal * turn[0], focal * turn[1])
    for i in range(2):
        covariance[i, i] += (_SYSTEMATIC * jitter + unmodelled) / focal**2
        for j in range(2):
            covariance[i, j] += _SYSTEMATIC * slip * heading[i] * heading[j] / focal**2
    covariance[2, 2] += _SYSTEMATIC * (jitter + slip / 2) * 4 / (lens.width * lens.height)


@routine
def place(pose: Pose, lens: Lens, motion: Motion, stars: Array, rates: Floats) -> None:
    """Note in each star where a pose puts it."""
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
