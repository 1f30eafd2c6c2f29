"""Fit a pose, the spot and each star's flux to all the measurements.

Each round draws the whole field into the folds, measures every star in what is left over, and then adjusts
the spot and the pose to those measurements. At rest that is the least-squares fit, with a prior on each flux.
"""

import math
from typing import NamedTuple

import numpy as np

from starfold.decoder.clean.folds import Folds
from starfold.decoder.fit.adjust import adjust, place
from starfold.decoder.fit.depth import depth
from starfold.decoder.fit.measure import FLUX_PRIOR, VIEW, Noise, draw, measure
from starfold.decoder.fit.shape import SHAPERS, reshape
from starfold.decoder.fit.terms import Motion
from starfold.decoder.jit import inline, kernel, part, routine
from starfold.decoder.pose import STEP_SIZE, Lens, Pose, dot, with_zero_point
from starfold.decoder.robust import moments, quantile, refine
from starfold.decoder.spot.model import CUTTABLE_PX, NARROWEST, Spot, is_streaked
from starfold.support.arrays import Array, Floats

#: The first rounds, and any more that the spot needs to come to rest, use only the stars that shape it.
_FIRST_ROUNDS, _MOST_ROUNDS = 2, 24
#: Peeled candidates show a spot's width to about this factor. What seems wider behind a gate is clutter.
_WIDER = 1.5
#: The fit is at rest when a round moves the stars by less than this χ², and the width and the streaks by
#: less than these many widths.
_AT_REST, _WIDTH_AT_REST, _STREAK_AT_REST = 3.0, 0.04, 0.25
#: How wrong a star may be drawn once its flux has been measured, as a share of it.
_DOUBT = 0.05
#: Behind a gate, a pixel's noise is about this share of the typical lit value, and a star's own noise equals
#: it at this many times that. Only the ratios matter much, since the residuals then set the scale.
_GATED_NOISE, _KNEE = 0.35, 5.0
#: In a linear fold a count is taken as a photon, unless the noise would then be less than this many photons.
_FEWEST_PHOTONS = 8.0
#: The scale of the noise is the median of so many stars' misfits, and a star's peers are so many.
_JUDGES, _PEERS = 31, 5
#: Leaving out the worst peer lowers their mean by this factor. A star's own misfit counts beyond so many
#: deviations.
_PEER_GAIN, _OWN_SIGMAS = 1.15, 1.5
#: In the lit share of gated folds, the residuals are other stars' light, which neighbouring pixels share. A
#: star's variance grows by that share, and by as much again for each so many pixels of its streak.
_SHARED_PX = 5.0
#: A piece of a streak that is fitted by its wrong end is off by all that it lacks. That makes so many
#: times the variance of its candidate, beyond a whole streak's.
_OF_SLIP, WHOLE = 3.0, 0.4
#: A star's centroid stands in for its fitted place at this many times its own variance.
_CENTROID = 3.0
#: A linear fold's noise is measured, so is never scaled down. The noise behind a gate is a guess, and may be.
_LEAST_SCALE = 0.01


class Fit(NamedTuple):
    """The fitted ``pose`` and ``spot``, what ``Adjusted`` says of them, and the ``sums``' ``residuals``.

    ``stars`` are records of ``field.STAR``, and ``pixels`` and ``buckets`` are their stamps, as in
    ``Drawing``.
    """

    pose: Pose
    spot: Spot
    covariance: Floats
    motion: Motion
    jitter: float
    stars: Array
    pixels: Array
    buckets: Array
    sums: Floats
    residuals: Floats


@kernel
def fit(folds: Folds, lens: Lens, pose: Pose, spot: Spot, field: Array) -> Fit:
    """Refine a pose. The stars of ``field`` must start within a spot's width of where they are."""
    everything, residuals = field.copy(), np.zeros(folds.sums.shape)
    stars, faint = everything[:SHAPERS], everything[SHAPERS:]
    _expect(stars, pose)
    noise, rounds = _noise(folds, folds.sums, FLUX_PRIOR), 0
    widest = _WIDER * spot.sigma + NARROWEST if folds.sparse else math.inf
    while True:
        deviation = math.sqrt(noise.pixel + noise.lanes[0] / len(noise.lanes))
        drawing, doubt = draw(folds, lens, pose, spot, stars, deviation), _DOUBT if rounds else FLUX_PRIOR
        if not folds.sparse:
            _subtract(folds, drawing.model, np.zeros(len(noise.levels)), residuals)
        noise, views = _noise(folds, residuals, doubt), np.empty(len(drawing.pixels), VIEW)
        measure(folds.sums.ravel(), lens, drawing, noise, spot, pose.zero_point, stars, views)
        _calibrate(stars, folds)
        shaped, streaks = reshape(pose, lens, spot, stars, drawing.pixels, views)
        adjusted = adjust(with_zero_point(pose, _zero_point(pose, stars)), lens, stars, streaks)
        is_still, is_shaped = _redraw(stars, adjusted.jitter) < _AT_REST, _is_alike(spot, shaped, pose)
        turn = adjusted.motion.turn if is_streaked(spot) else spot.turn
        spot = Spot(min(shaped.sigma, widest), shaped.ring, turn, spot.ceiling)
        before, pose, rounds = pose, adjusted.pose, rounds + 1
        is_ready = rounds >= _FIRST_ROUNDS and is_shaped
        if rounds == _MOST_ROUNDS or (is_ready and is_still and not len(faint)):
            break
        if is_ready and len(faint):
            _expect(faint, pose)
            place(pose, lens, adjusted.motion, faint, np.empty((2, STEP_SIZE)))
            _redraw(faint, 0.0)
            held = len(faint) if folds.sparse else depth(folds, residuals, noise, lens, spot, faint)
            stars, faint = everything[: SHAPERS + held], faint[:0]
    _subtract(folds, drawing.model, noise.levels, residuals)
    covariance, motion, jitter = adjusted.covariance, adjusted.motion, adjusted.jitter
    # A fit that ran out of rounds is in doubt by as much as it was still turning.
    step = dot(pose.down, before.ahead), dot(pose.ahead, before.right), dot(pose.right, before.down)
    for k in range(0 if is_still else 9):
        covariance[k // 3, k % 3] += step[k // 3] * step[k % 3]
    return Fit(
        pose, spot, covariance, motion, jitter, stars, drawing.pixels, drawing.buckets, folds.sums, residuals
    )


@inline
def _expect(stars: Array, pose: Pose) -> None:
    for k in range(len(stars)):
        stars[k].flux, stars[k].seen = pose.zero_point * stars[k].brightness, False


@routine
def _subtract(folds: Folds, model: Floats, levels: Floats, residuals: Floats) -> None:
    side = folds.sums.shape[1]
    for lane in range(len(levels)):
        for row in range(folds.moduli[lane]):
            sums, left, drawn = (
                folds.sums[lane, row],
                residuals[lane, row],
                model[(lane * side + row) * side :],
            )
            for column in range(folds.moduli[lane]):
                left[column] = sums[column] - drawn[column] - levels[lane]


@part
def _noise(folds: Folds, residuals: Floats, doubt: float) -> Noise:
    """The gate leaves a lane no noise of its own. A linear lane's is what its residuals show."""
    levels, lanes = np.zeros(len(folds.moduli)), np.empty(len(folds.moduli))
    if folds.sparse:
        pixel = _GATED_NOISE * folds.faint
        lanes[:] = 0.01 * pixel**2
        return Noise(levels, lanes, pixel**2, pixel / _KNEE, doubt, folds.faint / 2)
    for lane in range(len(lanes)):
        centre, deviation = moments(residuals[lane], folds.moduli[lane])
        # A wider cut takes in the faint stars that are not drawn, which are noise too.
        levels[lane], deviation = refine(residuals[lane], folds.moduli[lane], centre, 1.3 * deviation)
        lanes[lane] = max(0.96 * deviation, folds.faint) ** 2
    return Noise(levels, lanes, 0.0, min(1.0, math.sqrt(lanes[0]) / _FEWEST_PHOTONS), doubt, 0.0)


@part
def _calibrate(stars: Array, folds: Folds) -> None:
    """Scale each star's variances to the residuals.

    The scale is the typical star's misfit, or else that of the stars about as bright as this one, or its own,
    if those are worse than chance explains.
    """
    least, lit, by_chance = (_LEAST_SCALE, folds.lit, 0.0) if folds.sparse else (1.0, 0.0, _OWN_SIGMAS / 2)
    misfits, count = np.empty(len(stars) + 1), 0
    for k in range(len(stars)):
        # The median of χ² over its freedom is a little under one.
        misfits[count] = stars[k].misfit / (1 - 2 / (3 * stars[k].freedom))
        count += stars[k].seen
    typical, rank = max(quantile(misfits[: min(count, _JUDGES)], 0.5), least) if count else 1.0, 0
    for k in range(len(stars)):
        star = stars[k]
        chance = math.sqrt(2 / star.freedom)
        first = max(min(rank - _PEERS // 2, count - _PEERS), 0)
        total = worst = 0.0
        for peer in range(first, min(first + _PEERS, count)):
            total, worst = total + misfits[peer], max(worst, misfits[peer])
        peers = (total - worst) / (_PEERS - 1)
        overlap = 1 + lit * (1 + math.sqrt(star.streak_x**2 + star.streak_y**2) / _SHARED_PX)
        star.misfit = scale = overlap * max(
            typical,
            _PEER_GAIN * peers - by_chance * chance * typical,
            star.misfit - _OWN_SIGMAS * chance * typical,
        )
        star.xx, star.xy, star.yy = scale * star.xx + star.blur, scale * star.xy, scale * star.yy + star.blur
        star.flux_variance *= scale
        rank += star.seen
        if folds.sparse and star.streak_x**2 + star.streak_y**2 > CUTTABLE_PX**2:
            _allow_for_cuts(stars, k)
        elif folds.sparse and 0 < _CENTROID * star.listed_variance < min(star.xx, star.yy):
            # The frame's spot suits this star so ill that its plain centroid is surer.
            star.seen_x, star.seen_y, star.xy = star.listed_x, star.listed_y, 0.0
            star.xx = star.yy = _CENTROID * star.listed_variance


@inline
def _allow_for_cuts(stars: Array, k: int) -> None:
    """The end that fixes a piece of a streak may be the gate's cut, with other stars' light beyond it."""
    star = stars[k]
    length2 = star.streak_x**2 + star.streak_y**2
    slip = max(star.listed_variance - WHOLE, 0.0) if star.listed_variance else length2 / 12
    share = _OF_SLIP * slip / length2
    star.xx += share * star.streak_x**2
    star.xy += share * star.streak_x * star.streak_y
    star.yy += share * star.streak_y**2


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
