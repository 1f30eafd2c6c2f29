"""A first estimate of the spot, for the filter and the fit to start from."""

import math

import numpy as np

from starfold.decoder.candidates.record import SKIRT_VARIANCE
from starfold.decoder.clean.background import dot_product
from starfold.decoder.clean.folds import MARGIN, Folds, lane_of, surrounded
from starfold.decoder.deadline import is_late
from starfold.decoder.jit import kernel, part
from starfold.decoder.pose import Lens, Vector
from starfold.decoder.robust import CLIP, MOST_STEPS, NEGLIGIBLE, SCATTER, misfit2, moments, quantile
from starfold.decoder.spot.model import EVEN, NARROWEST, WIDEST, Spot
from starfold.support.arrays import Array, Floats

#: So many of the brightest candidates vote on the spot, and pairs of the first half propose a turn.
_VOTERS = 12
#: A streak is believed if it leaves at most this share of the spots' elongation unexplained, less so many of
#: their widths, or pixels. Neighbours and ragged rims elongate spots by that, so few voters must show more.
_UNEXPLAINED, _RAGGED = 0.8, 0.7
#: The gate cuts streaks, so one that is too short counts against a turn by only this share of its squared
#: misfit. Some roll can always explain a cut streak, so the same share of what a roll adds counts too.
_CUT_SHORT = 0.15
#: The brightest pixel may be saturated, and so may those within this share of it, on another background.
_SATURATED = 0.97
#: An autocorrelation is believed at this many deviations.
_PLAIN_SNR = 12.0


@part
def _axes(xx: float, xy: float, yy: float) -> tuple[float, float, float]:
    """The streak ``(x, y)`` that would give second moments their elongation, and the variance across it."""
    gap, angle = math.hypot(xx - yy, 2 * xy), math.atan2(2 * xy, xx - yy) / 2
    length = math.sqrt(gap / EVEN)
    return length * math.cos(angle), length * math.sin(angle), (xx + yy - gap) / 2


@part
def _width(variance: float) -> float:
    """A Gaussian's width, from its variance over pixels."""
    return min(math.sqrt(variance - EVEN), WIDEST) if variance > NARROWEST**2 + EVEN else NARROWEST


@kernel
def from_candidates(candidates: Array, lens: Lens) -> Spot:
    """The spot that most of the brightest peeled candidates have."""
    count = min(len(candidates), _VOTERS)
    if count == 0:
        return Spot(1.0, 0.0, (0.0, 0.0, 0.0), math.inf)
    places, streaks, variances, peak = np.empty((count, 2)), np.empty((count, 2)), np.empty(count), 0.0
    for k in range(count):
        star = candidates[k]
        places[k, 0], places[k, 1] = star.x - (lens.width - 1) / 2, star.y - (lens.height - 1) / 2
        streaks[k, 0], streaks[k, 1], variances[k] = _axes(star.xx, star.xy, star.yy)
        peak = max(peak, star.peak)
    sigma = _width(quantile(variances, 0.5) / SKIRT_VARIANCE)
    x, y, roll = _common_motion(places, streaks, sigma)
    return Spot(sigma, 0.0, (-y / lens.optics.focal, x / lens.optics.focal, roll), _SATURATED * peak)


@part
def _common_motion(places: Floats, streaks: Floats, sigma: float) -> Vector:
    """The streak at the centre and the roll that best explain the streaks, whose senses are unknown."""
    best = 0.0, 0.0, 0.0
    still = _disagreement(places, streaks, best)
    least = _UNEXPLAINED * still - _RAGGED * max(sigma, 1.0) * math.sqrt(_VOTERS / len(places))
    for one in range(min(len(places), _VOTERS // 2) if least > 0 else 0):
        for two in range(one + 1):
            for sense in (1.0, -1.0):
                dx, dy = places[two, 0] - places[one, 0], places[two, 1] - places[one, 1]
                x, y = sense * streaks[two, 0], sense * streaks[two, 1]
                roll = ((y - streaks[one, 1]) * dx - (x - streaks[one, 0]) * dy) / (dx * dx + dy * dy + 1)
                x = (x + streaks[one, 0] + roll * (places[one, 1] + places[two, 1])) / 2
                y = (y + streaks[one, 1] - roll * (places[one, 0] + places[two, 0])) / 2
                cost = _disagreement(places, streaks, (x, y, roll))
                if cost < least:
                    best, least = (x, y, roll), cost
    return best


@part
def _disagreement(places: Floats, streaks: Floats, motion: Vector) -> float:
    total = votes = 0.0
    for k in range(len(places)):
        x, y = motion[0] - motion[2] * places[k, 1], motion[1] + motion[2] * places[k, 0]
        ours, theirs = x * x + y * y, streaks[k, 0] ** 2 + streaks[k, 1] ** 2
        overlap = abs(x * streaks[k, 0] + y * streaks[k, 1])
        short2 = (ours - overlap) ** 2 / ours if overlap < ours else 0.0
        miss = math.sqrt(max(ours + theirs - 2 * overlap - (1 - _CUT_SHORT) * short2, 0.0))
        # The gate cuts faint streaks first, so the brighter have more say.
        rolled, say = math.sqrt((x - motion[0]) ** 2 + (y - motion[1]) ** 2), 1 / (k + _VOTERS / 4)
        total, votes = total + say * (miss + _CUT_SHORT * rolled), votes + say
    return total / votes


@kernel
def from_autocorrelation(folds: Folds, lens: Lens, sigma: float) -> Spot:
    """The spot of linear folds: round, of width ``sigma``, unless they plainly show another.

    Folding keeps a spot's shape, so the folds' autocorrelation is the spot's own before any star is unfolded.
    """
    reach, farthest = 3, MARGIN
    for p in folds.moduli:
        farthest = min(farthest, (p - 1) // 2)
    while True:
        reach = min(reach, farthest)
        values, noise = _autocorrelation(folds, reach)
        xx, xy, yy, light = _bell_like(values)
        if reach == farthest or CLIP**2 * max(xx, yy) <= (reach + 0.5) ** 2:
            break
        reach *= 2
    x, y, variance = _axes(xx / 2, xy / 2, yy / 2)
    # The Gaussian that was fitted averages the noise of so many lags.
    lags = math.pi * np.sqrt(xx * yy - xy * xy)
    # What is thinner than any star is what cleaning has left of something else.
    if light > _PLAIN_SNR * noise * math.sqrt(2 * lags) and _width(variance) > NARROWEST:
        # A streak shows once it is two pixels, and about two widths, long.
        if x * x + y * y > 2**2 + 3 * variance:
            return Spot(_width(variance), 0.0, (-y / lens.optics.focal, x / lens.optics.focal, 0.0), math.inf)
        # A filter serves any spot whose flux it reads to within the stars' own scatter.
        if abs(math.log(_width((xx + yy) / 4) / sigma)) > SCATTER:
            sigma = _width((xx + yy) / 4)
    return Spot(sigma, 0.0, (0.0, 0.0, 0.0), math.inf)


@part
def _autocorrelation(folds: Folds, reach: int) -> tuple[Floats, float]:
    """``[dy, reach + dx]``, free of the noise's own, and its deviation.

    Two stars' chance echo is in one lane only, so each lag takes the least of the lanes.
    """
    least, deviation = np.zeros((reach + 1, 2 * reach + 1)), 0.0
    for lane in range(len(folds.moduli)):
        p, around = folds.moduli[lane], surrounded(folds, lane, reach)
        fold, side = lane_of(folds.sums, folds.places, lane, p), p + 2 * reach
        # With its rows as long as those around it, a lag is one product.
        padded, noise, light = np.zeros((p - 1) * side + p), p * moments(fold)[1] ** 2, 0.0
        for row in range(p):
            for k in range(row * p, (row + 1) * p):
                padded[k + 2 * reach * row], light = fold[k], light + fold[k]
        deviation = max(deviation, noise)
        for dy in range(reach + 1):
            for column in range(0 if is_late(p * p, folds.deadline) else 2 * reach + 1):
                value = dot_product(padded, around[(reach + dy) * side + column :]) - (light / p) ** 2
                value -= p * noise if dy == 0 and column == reach else 0.0
                least[dy, column] = min(value, least[dy, column]) if lane else value
    return least, deviation


@part
def _bell_like(values: Floats) -> tuple[float, float, float, float]:
    """The covariance of the Gaussian that fits an autocorrelation, by adaptive moments, and its overlap."""
    reach, xx, xy, yy, light = len(values) - 1, 1.0, 0.0, 1.0, 0.0
    for _ in range(MOST_STEPS):
        light = sum_xx = sum_xy = sum_yy = 0.0
        for dy in range(reach + 1):
            for dx in range(-reach, reach + 1):
                if values[dy, reach + dx] > 0:
                    weight = math.exp(-misfit2((xx, xy, yy), float(dx), float(dy)) / 2)
                    weight *= values[dy, reach + dx] * (2 if dy else 1)
                    light, sum_xx = light + weight, sum_xx + weight * dx * dx
                    sum_xy, sum_yy = sum_xy + weight * dx * dy, sum_yy + weight * dy * dy
        if not light > 0:
            break
        size, xy = xx + yy, 2 * sum_xy / light
        xx, yy = 2 * (sum_xx / light + NEGLIGIBLE), 2 * (sum_yy / light + NEGLIGIBLE)
        if abs(xx + yy - size) < NEGLIGIBLE * size / 4:
            break
    return xx, xy, yy, light
