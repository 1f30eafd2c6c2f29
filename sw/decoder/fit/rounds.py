"""Fit a pose, the spot and each star's flux to all the measurements.

Each round draws the whole field into the folds, measures every star in what is left over, and then adjusts
the spot and the pose to those measurements. At rest that is the least-squares fit, with a prior on each flux.
"""

import math
from typing import NamedTuple

import numpy as np

from starfold.decoder.clean.folds import Folds
from starfold.decoder.deadline import now
from starfold.decoder.fit.adjust import adjust, place
from starfold.decoder.fit.depth import depth
from starfold.decoder.fit.drawing import LEAD, draw
from starfold.decoder.fit.measure import FLUX_PRIOR, measure
from starfold.decoder.fit.noise import first_deviation, noise_of, scale_variances
from starfold.decoder.fit.shape import SHAPERS, reshape
from starfold.decoder.fit.terms import Motion
from starfold.decoder.jit import inline, kernel, routine
from starfold.decoder.pose import STEP_SIZE, Lens, Pose, dot, with_zero_point
from starfold.decoder.room import copied, local, zeros
from starfold.decoder.simd import WIDTH, load, store
from starfold.decoder.spot.model import NARROWEST, Spot, is_streaked
from starfold.decoder.spot.stamps import Stamps
from starfold.support.arrays import Array, Floats

_MOST_ROUNDS = 24
#: Peeled candidates show a spot's width to about this factor. What seems wider behind a gate is clutter.
_WIDER = 1.5
#: The fit is at rest when a round moves the stars by less than this χ², and the width and the streaks by
#: less than these many widths.
_AT_REST, _WIDTH_AT_REST, _STREAK_AT_REST = 6.0, 0.04, 0.25
#: How wrong a star may be drawn once its flux has been measured, as a share of it.
_DOUBT = 0.05


class Fit(NamedTuple):
    """The fitted ``pose`` and ``spot``, what ``Adjusted`` says of them, and the ``folds``' ``residuals``.

    ``stars`` are records of ``field.STAR``, and ``stamps`` and ``buckets`` are theirs, as in ``Drawing``. The
    residuals are laid out as the folds' sums, and in their unit.
    """

    pose: Pose
    spot: Spot
    covariance: Floats
    motion: Motion
    jitter: float
    stars: Array
    stamps: Stamps
    buckets: Array
    folds: Folds
    residuals: Array


@kernel
def fit(folds: Folds, lens: Lens, pose: Pose, spot: Spot, field: Array) -> Fit:
    """Refine a pose. The stars of ``field`` must start within a spot's width of where they are."""
    everything, residuals, unit = copied(field), zeros(folds.sums.shape, np.float32), folds.unit
    pose, ceiling = with_zero_point(pose, pose.zero_point / unit), spot.ceiling
    spot = Spot(spot.sigma, spot.ring, spot.turn, ceiling / unit)
    # Until the spot is at rest, only the stars that shape it are drawn.
    stars, faint, least_rounds = everything[:SHAPERS], everything[SHAPERS:], 2 if folds.sparse else 1
    _expect(stars, pose)
    deviation, rounds, rates = first_deviation(folds), 0, local((2, STEP_SIZE))
    no_levels = local(len(folds.moduli))
    widest = _WIDER * spot.sigma + NARROWEST if folds.sparse else math.inf
    while True:
        drawing, doubt = draw(folds, lens, pose, spot, stars, deviation), _DOUBT if rounds else FLUX_PRIOR
        if not folds.sparse:
            _subtract(folds, drawing.model, no_levels, residuals)
        noise = noise_of(folds, residuals, doubt)
        deviation = math.sqrt(noise.pixel + noise.lanes[0] / len(noise.lanes))
        measure(folds, lens, drawing, noise, spot, pose.zero_point, stars)
        scale_variances(stars, folds)
        shaped, streaks = reshape(pose, lens, spot, stars, drawing.stamps)
        adjusted = adjust(with_zero_point(pose, _zero_point(pose, stars)), lens, stars, streaks)
        is_still, is_shaped = _redraw(stars, adjusted.jitter) < _AT_REST, _is_alike(spot, shaped, pose)
        turn = adjusted.motion.turn if is_streaked(spot) else spot.turn
        spot = Spot(min(shaped.sigma, widest), shaped.ring, turn, spot.ceiling)
        before, pose, rounds = pose, adjusted.pose, rounds + 1
        is_ready = rounds >= least_rounds and is_shaped
        if rounds == _MOST_ROUNDS or (is_ready and is_still and rounds > 1 and not len(faint)):
            break
        if now() > folds.deadline:
            break
        if is_ready and len(faint):
            _expect(faint, pose)
            place(pose, lens, adjusted.motion, faint, rates)
            _redraw(faint, 0.0)
            held = len(faint) if folds.sparse else depth(folds, residuals, noise, lens, spot, faint)
            stars, faint = everything[: SHAPERS + held], faint[:0]
    _subtract(folds, drawing.model, noise.levels, residuals)
    covariance, motion, jitter = adjusted.covariance, adjusted.motion, adjusted.jitter
    # A fit that ran out of rounds is in doubt by as much as it was still turning.
    step = dot(pose.down, before.ahead), dot(pose.ahead, before.right), dot(pose.right, before.down)
    for k in range(0 if is_still else 9):
        covariance[k // 3, k % 3] += step[k // 3] * step[k % 3]
    for k in range(len(stars)):
        star = stars[k]
        star.flux, star.measured = star.flux * unit, star.measured * unit
        star.flux_variance *= unit**2
    pose = with_zero_point(pose, pose.zero_point * unit)
    spot = Spot(spot.sigma, spot.ring, spot.turn, ceiling)
    return Fit(
        pose, spot, covariance, motion, jitter, stars, drawing.stamps, drawing.buckets, folds, residuals
    )


@inline
def _expect(stars: Array, pose: Pose) -> None:
    for k in range(len(stars)):
        stars[k].flux, stars[k].seen = pose.zero_point * stars[k].brightness, False


@routine
def _subtract(folds: Folds, model: Array, levels: Floats, residuals: Array) -> None:
    """Take the model and each lane's level out of the folds."""
    _, rows, stride = folds.sums.shape
    for lane in range(len(folds.moduli)):
        level = levels[lane]
        for k in range(lane * rows * stride, (lane * rows + folds.moduli[lane]) * stride, WIDTH):
            store(residuals, k, load(folds.sums, k) - load(model, LEAD + k) - level)


@routine
def _zero_point(pose: Pose, stars: Array) -> float:
    total, weight = 0.0, 1.0
    for k in range(len(stars)):
        star, expected = stars[k], pose.zero_point * stars[k].brightness
        surplus = star.measured / expected - 1
        share = 1 / max(FLUX_PRIOR**2 + star.flux_variance / expected**2, (surplus / 2) ** 2)
        # A star that is plainly absent, behind a tree or under the gate, says nothing of the others.
        if star.seen and (surplus > -0.75 or 9 * star.flux_variance > expected**2):
            total, weight = total + share * surplus, weight + share
    return pose.zero_point * (min(1 + total / weight, 2.0) if total > -weight / 2 else 0.5)


@routine
def _redraw(stars: Array, jitter: float) -> float:
    """Draw each star between the pose's place for it and its own. Returns the χ² of their moves."""
    moved = 0.0
    for k in range(len(stars)):
        star = stars[k]
        x, y = star.model_x, star.model_y
        if star.seen:
            variance = (star.xx + star.yy) / 2 + jitter
            share = (jitter + star.blur) / variance
            x, y = x + share * (star.seen_x - x), y + share * (star.seen_y - y)
            moved += ((x - star.x) ** 2 + (y - star.y) ** 2) / variance
        star.x, star.y = x, y
    return moved


@inline
def _is_alike(one: Spot, two: Spot, pose: Pose) -> bool:
    longer = pose.optics.focal * (abs(one.turn[0] - two.turn[0]) + abs(one.turn[1] - two.turn[1]))
    wider = abs(one.sigma - two.sigma) + abs(one.ring - two.ring)
    return (wider < _WIDTH_AT_REST * one.sigma) & (longer < _STREAK_AT_REST * one.sigma)
