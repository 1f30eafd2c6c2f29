"""Fit a pose, the spot and each star's flux to all the measurements.

Each round draws the whole field into the folds, measures every star in what is left over, and then adjusts
the spot and the pose to those measurements. At rest that is the least-squares fit, with a prior on each flux.
"""

import math
from typing import NamedTuple

import numpy as np

from starfold.decoder.clean.folds import Folds, lane_of
from starfold.decoder.deadline import now
from starfold.decoder.fit.adjust import Adjusted, adjust, place
from starfold.decoder.fit.depth import depth
from starfold.decoder.fit.drawing import draw
from starfold.decoder.fit.field import STAR, is_missing
from starfold.decoder.fit.measure import REACH, measure
from starfold.decoder.fit.noise import noise_of, scale_variances
from starfold.decoder.fit.shape import reshape
from starfold.decoder.fit.terms import Motion, add_doubt
from starfold.decoder.jit import kernel, part
from starfold.decoder.pose import Lens, Pose, dot, with_camera
from starfold.decoder.robust import BRIGHT, CLIP, MISHAP, MOST_STEPS, SCATTER
from starfold.decoder.spot.model import NARROWEST, Spot, is_streaked
from starfold.decoder.spot.stamps import PIXEL
from starfold.support.arrays import Array, Floats

#: The spot is at rest when a round changes its width and its streaks by less than these many widths.
_WIDTH_AT_REST, _STREAK_AT_REST = 0.04, 0.25
#: The stars, their pixels, the residuals and their layout. A plain tuple is the quickest to give a kernel.
Drawn = tuple[Array, Array, Floats, Array]


class Fit(NamedTuple):
    """The fitted ``pose`` and ``spot``, what ``Adjusted`` says of them, and the ``folds``' ``residuals``.

    ``stars`` are records of ``field.STAR``, and ``pixels`` are those of their stamps.
    """

    pose: Pose
    covariance: Floats
    motion: Motion
    jitter: float
    spot: Spot
    stars: Array
    pixels: Array
    folds: Folds
    residuals: Floats

    @property
    def drawn(self) -> Drawn:
        return self.stars, self.pixels, self.residuals, self.folds.places


def fit(folds: Folds, lens: Lens, pose: Pose, spot: Spot, field: Array) -> Fit:
    """Refine a pose. The stars of ``field`` must start within a spot's width of where they are."""
    adjusted, spot, stars, pixels, residuals = refine(folds, lens, pose, spot, field)
    return Fit(*adjusted, spot, stars.view(STAR), pixels.view(PIXEL), folds, residuals)


@kernel
def refine(
    folds: Folds, lens: Lens, pose: Pose, spot: Spot, field: Array
) -> tuple[Adjusted, Spot, Array, Array, Floats]:
    everything, residuals = field.copy(), np.empty(len(folds.sums))
    noise = noise_of(folds, folds.sums, SCATTER)
    # Until the spot is at rest, only the bright stars are drawn.
    stars, faint, rounds = everything[:BRIGHT], everything[BRIGHT:], 0
    _expect(stars, pose)
    # Behind a gate, what seems much wider than the peeled candidates is clutter.
    widest = REACH * spot.sigma + NARROWEST if folds.sparse else math.inf
    while True:
        deviation = math.sqrt(noise.pixel + noise.lanes[0] / len(noise.lanes))
        pixels, model = draw(folds, lens, pose, spot, stars, deviation)
        if not folds.sparse:
            _subtract(folds, model, np.zeros(len(noise.lanes)), residuals)
        noise = noise_of(folds, residuals, MISHAP if rounds else SCATTER)
        measure(folds, lens, pixels, model, noise, spot, pose.zero_point, stars)
        scale_variances(stars, folds, lens)
        shaped, streaks = reshape(pose, lens, spot, stars, pixels)
        adjusted = adjust(with_camera(pose, pose.optics, _zero_point(pose, stars)), lens, stars, streaks)
        is_still, is_shaped = _redraw(stars, adjusted.jitter) < CLIP**2, _is_alike(spot, shaped, pose)
        turn = adjusted.motion.turn if is_streaked(spot) else spot.turn
        spot = Spot(min(shaped.sigma, widest), shaped.ring, turn, spot.ceiling)
        before, pose, rounds = pose, adjusted.pose, rounds + 1
        is_ready = is_shaped and (rounds > 1 or not folds.sparse)
        is_done = is_ready and is_still and rounds > 1 and not len(faint)
        if is_done or rounds == MOST_STEPS or now() > folds.deadline:
            break
        if is_ready and len(faint):
            _expect(faint, pose)
            place(pose, lens, adjusted.motion, faint)
            _redraw(faint, 0.0)
            held = len(faint) if folds.sparse else depth(folds, residuals, noise, lens, spot, faint)
            stars, faint = everything[: BRIGHT + held], faint[:0]
    _subtract(folds, model, noise.levels, residuals)
    # A fit that ran out of rounds is in doubt by as much as it was still turning.
    step = dot(pose.down, before.ahead), dot(pose.ahead, before.right), dot(pose.right, before.down)
    add_doubt(adjusted.covariance, step, 0.0 if is_still else 1.0)
    return adjusted, spot, stars, pixels, residuals


@part
def _expect(stars: Array, pose: Pose) -> None:
    for star in stars:
        star.flux, star.seen = pose.zero_point * star.brightness, False


@part
def _subtract(folds: Folds, model: Floats, levels: Floats, residuals: Floats) -> None:
    """Take the model and each lane's level out of the folds."""
    sums = folds.sums
    for k in range(len(sums)):
        residuals[k] = sums[k] - model[k]
    for lane in range(len(levels)):
        fold, level = lane_of(residuals, folds.places, lane, folds.moduli[lane]), levels[lane]
        for k in range(len(fold) if level else 0):
            fold[k] -= level


@part
def _zero_point(pose: Pose, stars: Array) -> float:
    total, weight = 0.0, 1.0
    for star in stars:
        expected = pose.zero_point * star.brightness
        surplus = star.measured / expected - 1
        share = 1 / max(SCATTER**2 + star.flux_variance / expected**2, (surplus / 2) ** 2)
        if star.seen and not is_missing(star, pose.zero_point, CLIP):
            total, weight = total + share * surplus, weight + share
    return pose.zero_point * (min(1 + total / weight, 2.0) if total > -weight / 2 else 0.5)


@part
def _redraw(stars: Array, jitter: float) -> float:
    """Draw each star between the pose's place for it and its own. Returns the χ² of their moves."""
    moved = 0.0
    for star in stars:
        x, y = star.model_x, star.model_y
        if star.seen:
            variance = (star.xx + star.yy) / 2 + jitter
            share = (jitter + star.blur) / variance
            x, y = x + share * (star.seen_x - x), y + share * (star.seen_y - y)
            moved += ((x - star.x) ** 2 + (y - star.y) ** 2) / variance
        star.x, star.y = x, y
    return moved


@part
def _is_alike(one: Spot, two: Spot, pose: Pose) -> bool:
    longer = pose.optics.focal * (abs(one.turn[0] - two.turn[0]) + abs(one.turn[1] - two.turn[1]))
    wider = abs(one.sigma - two.sigma) + abs(one.ring - two.ring)
    return (wider < _WIDTH_AT_REST * one.sigma) & (longer < _STREAK_AT_REST * one.sigma)
