"""Adjust a pose to where its stars were seen, by robust least squares."""

import math
from typing import NamedTuple

import numpy as np

from starfold.decoder.clean.background import dot_product
from starfold.decoder.fit.field import direction
from starfold.decoder.fit.scatter import jitter_of
from starfold.decoder.fit.terms import OFFSET, READOUT, TURN, Motion, add_doubt, solve
from starfold.decoder.jit import part
from starfold.decoder.pose import Lens, Pose, Vector, advance, project, slopes, travel, way_home, with_camera
from starfold.decoder.robust import BRIGHT, CLIP, MISHAP, solved
from starfold.support.arrays import Array, Floats

#: A star's weight falls off beyond this χ², which chance exceeds for one star in 500.
_OUTLIER = 2 * CLIP**2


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
    design, step, freed, done = _linearise(pose, lens, stars, streaks), np.empty(OFFSET), 0, 0
    while True:
        jitter = jitter_of(stars, freed, lens.calibrated)
        normal, white, is_plain = _normal_equations(design, stars, jitter)
        # If there is any scatter or outlier, the first pass frees every term, lest a fault of the lens pass
        # for jitter and so hide itself.
        bar, lead = 0.0 if done or is_plain else -math.inf, 0.0
        best = solve(normal, lens, streaks, 1.0, bar)
        if lens.sweep:
            other = solve(normal, lens, streaks, -1.0, bar)
            best, lead = other if other[2] > best[2] else best, abs(other[2] - best[2])
        fit, free, _, spreads = best
        freed, done = int(dot_product(free[:TURN], free)), done + 1
        for k in range(OFFSET):
            step[k] = fit[k, OFFSET] * free[k]
        _take_step(design, step, stars)
        if done == 3 or (is_plain and done > 1):
            break
    pose = advance(with_camera(pose, lens.optics, pose.zero_point), step)
    turn = (step[TURN], step[TURN + 1], step[TURN + 2]) if lens.sweep else streaks.turn
    motion = Motion(turn, spreads[1], lead, step[READOUT])
    covariance = spreads[0]
    # A lens's faults are smooth, so all the stars may share them.
    across = 1 / pose.optics.focal
    for turn in ((across, 0.0, 0.0), (0.0, across, 0.0), (0.0, 0.0, 1 / lens.radius)):
        add_doubt(covariance, turn, MISHAP * jitter)
    # A term that is freed can hide a star that is clutter.
    for k in range(0, white.shape[1] if freed > 3 else 0, 2):
        add_doubt(covariance, _pull(fit, free, white[:, k : k + 2]), MISHAP)
    place(pose, lens, motion, stars)
    return Adjusted(pose, covariance, motion, jitter)


@part
def _linearise(pose: Pose, lens: Lens, stars: Array, streaks: Motion) -> Floats:
    """``[star, axis, unknown]``: each star's moves, and last its offset under the described optics."""
    design, home = np.zeros((len(stars), 2, OFFSET + 1)), way_home(pose.optics, lens)
    may_roll = not lens.sweep
    for k in range(len(stars)):
        if stars[k].seen:
            at, down = project(pose, lens, direction(stars[k])), stars[k].seen_y - (lens.height - 1) / 2
            rates = slopes(pose.optics, lens, at[0], at[1])
            for axis in range(2):
                offset = (stars[k].seen_x, stars[k].seen_y)[axis] - at[axis]
                for i in range(READOUT):
                    design[k, axis, i], offset = rates[i][axis], offset - rates[i][axis] * home[i]
                for i in range(3):
                    design[k, axis, TURN + i] = -lens.sweep * down * rates[i][axis]
                design[k, axis, READOUT] = travel(rates, streaks.turn)[axis] * may_roll * down / lens.height
                design[k, axis, OFFSET] = offset
    return design


@part
def _normal_equations(design: Floats, stars: Array, jitter: float) -> tuple[Floats, Floats, bool]:
    """Weigh each star by its covariance, and by less if it is an outlier.

    Returns the equations, the weighted rows of the bright stars, and whether none scatters or is an outlier.
    """
    white, count, is_plain = np.empty((OFFSET + 1, 2 * len(stars))), 0, jitter == 0
    for k in range(len(stars)):
        star = stars[k]
        if star.seen:
            xx, xy, yy = star.xx + jitter, star.xy, star.yy + jitter
            lean, dx, dy = xy / xx, star.seen_x - star.model_x, star.seen_y - star.model_y
            per_x, per_y = 1 / np.sqrt(xx), 1 / np.sqrt(yy - lean * xy)
            trust = _OUTLIER / max((per_x * dx) ** 2 + (per_y * (dy - lean * dx)) ** 2, _OUTLIER)
            for i in range(OFFSET + 1):
                white[i, count] = trust * per_x * design[k, 0, i]
                white[i, count + 1] = trust * per_y * (design[k, 1, i] - lean * design[k, 0, i])
            count, is_plain = count + 2, is_plain and trust == 1
    normal = np.empty((OFFSET + 1, OFFSET + 1))
    for i in range(OFFSET + 1):
        for j in range(i + 1):
            product = 0.0
            for k in range(count):
                product += white[i, k] * white[j, k]
            normal[i, j] = normal[j, i] = product
    return normal, white[:, : min(count, 2 * BRIGHT)], is_plain


@part
def _pull(fit: Floats, free: Floats, white: Floats) -> Vector:
    """How far the attitude would turn without the star that gave these two weighted equations."""
    gains, (xx, xy, yy), dx, dy = np.zeros((OFFSET, 2)), (1.0, 0.0, 1.0), white[OFFSET, 0], white[OFFSET, 1]
    for i in range(OFFSET):
        for j in range(OFFSET if free[i] else 0):
            gains[i, 0] += fit[i, j] * free[j] * white[j, 0]
            gains[i, 1] += fit[i, j] * free[j] * white[j, 1]
        xx, xy = xx - gains[i, 0] * white[i, 0], xy - gains[i, 0] * white[i, 1]
        yy = yy - gains[i, 1] * white[i, 1]
        dx, dy = dx - free[i] * fit[i, OFFSET] * white[i, 0], dy - free[i] * fit[i, OFFSET] * white[i, 1]
    x, y = solved((xx, xy, yy), dx, dy)
    return (
        gains[0, 0] * x + gains[0, 1] * y,
        gains[1, 0] * x + gains[1, 1] * y,
        gains[2, 0] * x + gains[2, 1] * y,
    )


@part
def _take_step(design: Floats, step: Floats, stars: Array) -> None:
    """Move the model's places of the stars that were seen, to first order."""
    for k in range(len(stars)):
        x, y = stars[k].seen_x - design[k, 0, OFFSET], stars[k].seen_y - design[k, 1, OFFSET]
        for i in range(OFFSET):
            x, y = x + step[i] * design[k, 0, i], y + step[i] * design[k, 1, i]
        stars[k].model_x, stars[k].model_y = x, y


@part
def place(pose: Pose, lens: Lens, motion: Motion, stars: Array) -> None:
    """Note in each star where a pose puts it."""
    sweep = lens.sweep + motion.readout / lens.height
    for star in stars:
        x, y = project(pose, lens, direction(star))
        if sweep:
            along_x, along_y = travel(slopes(pose.optics, lens, x, y), motion.turn)
            # The row that a star is in when that row is read.
            delay = sweep * (y - (lens.height - 1) / 2) / (1 - sweep * along_y)
            x, y = x + delay * along_x, y + delay * along_y
        star.model_x, star.model_y = x, y
