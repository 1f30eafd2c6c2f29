"""A first estimate of the spot, for the filter and the fit to start from."""

import math

from starfold.decoder.candidates.record import SKIRT_VARIANCE
from starfold.decoder.clean.folds import MARGIN, Folds, surrounded
from starfold.decoder.deadline import now
from starfold.decoder.jit import inline, kernel, part
from starfold.decoder.pose import Lens
from starfold.decoder.robust import quantile
from starfold.decoder.room import empty, zeros
from starfold.decoder.simd import WIDTH, filled, first, load, store, total, where, whole_packs
from starfold.decoder.spot.model import NARROWEST, WIDEST, Spot
from starfold.support.arrays import Array, Floats

#: So many of the brightest candidates vote on the spot, and pairs of the first few propose a turn.
_VOTERS, _PROPOSERS = 12, 6
#: The gate cuts faint streaks first, so a candidate of this rank has half the say of the brightest.
_HALF_SAY = 3
#: A streak is believed if it leaves at most this share of the spots' elongation unexplained, less so many of
#: their widths, or pixels. Neighbours and ragged rims elongate spots by that, so few voters must show more.
_UNEXPLAINED, _RAGGED = 0.8, 0.7
#: A streak that is too short counts against a turn by this share of what one too long does.
_CUT_SHORT = 0.4
#: Some roll can always explain a cut streak, so this share of what a roll adds counts against it.
_ROLL_COST = 0.15
#: The brightest pixel may be saturated, and so may those within this share of it, on another background.
_SATURATED = 0.97
#: An autocorrelation is believed at this many deviations, and then shows a streak from this length.
_PLAIN_SNR, _SHORTEST_LINEAR_PX = 12.0, 2.0
#: A filter serves spots this many times wider or narrower than its own.
_FILTER_RANGE = 1.3
#: The moments have settled when a step changes them by this share.
_SETTLED = 0.002
#: A pass over a fold of this modulus is worth a look at the clock.
_LARGE = 50


@inline
def _axes(xx: float, xy: float, yy: float) -> tuple[float, float, float]:
    """The streak ``(x, y)`` that would give second moments their elongation, and the variance across it."""
    gap, angle = math.hypot(xx - yy, 2 * xy), math.atan2(2 * xy, xx - yy) / 2
    length = math.sqrt(12 * gap)
    return length * math.cos(angle), length * math.sin(angle), (xx + yy - gap) / 2


@inline
def _width(variance: float) -> float:
    """A Gaussian's width, from its variance over pixels."""
    return min(math.sqrt(variance - 1 / 12), WIDEST) if variance > NARROWEST**2 + 1 / 12 else NARROWEST


@kernel
def from_candidates(candidates: Array, lens: Lens) -> Spot:
    """The spot that most of the brightest peeled candidates have."""
    count = min(len(candidates), _VOTERS)
    if count == 0:
        return Spot(1.0, 0.0, (0.0, 0.0, 0.0), math.inf)
    places, streaks, variances, peak = empty((count, 2)), empty((count, 2)), empty(count), 0.0
    for k in range(count):
        star = candidates[k]
        places[k, 0], places[k, 1] = star.x - (lens.width - 1) / 2, star.y - (lens.height - 1) / 2
        streaks[k, 0], streaks[k, 1], variances[k] = _axes(star.xx, star.xy, star.yy)
        peak = max(peak, star.peak)
    sigma = _width(quantile(variances, 0.5) / SKIRT_VARIANCE)
    x, y, roll = _common_motion(places, streaks, sigma)
    turn = -y / lens.optics.focal, x / lens.optics.focal, roll
    return Spot(sigma, 0.0, turn, _SATURATED * peak)


@part
def _common_motion(places: Floats, streaks: Floats, sigma: float) -> tuple[float, float, float]:
    """The streak at the centre and the roll that best explain the streaks, whose senses are unknown."""
    best = 0.0, 0.0, 0.0
    still = _disagreement(places, streaks, best)
    least = _UNEXPLAINED * still - _RAGGED * max(sigma, 1.0) * math.sqrt(_VOTERS / len(places))
    for one in range(min(len(places), _PROPOSERS) if least > 0 else 0):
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


@inline
def _disagreement(places: Floats, streaks: Floats, motion: tuple[float, float, float]) -> float:
    total = votes = 0.0
    for k in range(len(places)):
        x, y = motion[0] - motion[2] * places[k, 1], motion[1] + motion[2] * places[k, 0]
        ours, theirs = x * x + y * y, streaks[k, 0] ** 2 + streaks[k, 1] ** 2
        overlap = abs(x * streaks[k, 0] + y * streaks[k, 1])
        # The gate may have cut a streak short, so a piece of the right one disagrees less.
        short2 = (ours - overlap) ** 2 / ours if overlap < ours else 0.0
        miss = math.sqrt(max(ours + theirs - 2 * overlap - (1 - _CUT_SHORT**2) * short2, 0.0))
        rolled, say = math.hypot(x - motion[0], y - motion[1]), 1 / (1 + k / _HALF_SAY)
        total, votes = total + say * (miss + _ROLL_COST * rolled), votes + say
    return total / votes


@kernel
def from_autocorrelation(folds: Folds, lens: Lens, sigma: float) -> Spot:
    """The spot of linear folds: round, of width ``sigma``, unless they plainly show another.

    Folding keeps a spot's shape, so the folds' autocorrelation is the spot's own before any star is unfolded.
    """
    reach, farthest = 3, MARGIN - WIDTH
    for p in folds.moduli:
        farthest = min(farthest, (p - 1) // 2)
    while True:
        reach = min(reach, farthest)
        values, noise = _autocorrelation(folds, reach)
        xx, xy, yy, light = _bell_like(values)
        if reach == farthest or 5 * max(xx, yy) <= reach**2:
            break
        reach *= 2
    x, y, variance = _axes(xx / 2, xy / 2, yy / 2)
    # The Gaussian that was fitted averages the noise of so many lags.
    lags = math.pi * math.sqrt(xx * yy - xy * xy)
    # What is thinner than any star is what cleaning has left of something else.
    if light > _PLAIN_SNR * noise * math.sqrt(2 * lags) and _width(variance) > NARROWEST:
        if x * x + y * y > _SHORTEST_LINEAR_PX**2 + 3 * variance:
            return Spot(_width(variance), 0.0, (-y / lens.optics.focal, x / lens.optics.focal, 0.0), math.inf)
        if abs(math.log(_width((xx + yy) / 4) / sigma)) > math.log(_FILTER_RANGE):
            sigma = _width((xx + yy) / 4)
    return Spot(sigma, 0.0, (0.0, 0.0, 0.0), math.inf)


@part
def _autocorrelation(folds: Folds, reach: int) -> tuple[Floats, float]:
    """``[dy, reach + dx]``, free of the noise's own, and its deviation.

    Two stars' chance echo is in one lane only, so each lag takes the least of the lanes.
    """
    least, deviation, margin = empty((reach + 4, whole_packs(2 * reach + 1))), 0.0, reach + 3
    for lane in range(len(folds.moduli)):
        p, fold, around = folds.moduli[lane], folds.sums[lane], surrounded(folds, lane, margin)
        noise, light = p * folds.noise[lane] ** 2, filled(0.0)
        deviation = max(deviation, noise)
        for row in range(p):
            for start in range(0, p, WIDTH):
                light += where(first(p - start), load(fold, (row, start)), 0.0)
        # A pack of lags across, at four lags down, is summed at once.
        for dy in range(0, reach + 1, 4):
            for start in range(0, least.shape[1], WIDTH):
                if p > _LARGE and now() > folds.deadline:
                    return zeros(least.shape)[: reach + 1], deviation
                one = two = three = four = filled(-((total(light) / p) ** 2))
                one -= where(first(reach + 1 - start) & ~first(reach - start) & (dy == 0), p * noise, 0.0)
                for row in range(p):
                    for column in range(p):
                        here, y, x = fold[row, column], margin + row + dy, margin - reach + column + start
                        one, two = one + here * load(around, (y, x)), two + here * load(around, (y + 1, x))
                        three += here * load(around, (y + 2, x))
                        four += here * load(around, (y + 3, x))
                for k, lags in enumerate((one, two, three, four)):
                    store(least, (dy + k, start), min(lags, load(least, (dy + k, start))) if lane else lags)
    return least[: reach + 1], deviation


@part
def _bell_like(values: Floats) -> tuple[float, float, float, float]:
    """The covariance of the Gaussian that fits an autocorrelation, by adaptive moments, and its overlap."""
    reach, xx, xy, yy, light = len(values) - 1, 1.5, 0.0, 1.5, 0.0
    for _ in range(12):
        light = sum_xx = sum_xy = sum_yy = 0.0
        scale, size = -0.5 / (xx * yy - xy * xy), xx + yy
        for dy in range(reach + 1):
            for dx in range(-reach, reach + 1):
                if values[dy, reach + dx] > 0:
                    weight = math.exp(scale * (yy * dx * dx - 2 * xy * dx * dy + xx * dy * dy))
                    weight *= values[dy, reach + dx] * (2 if dy else 1)
                    light, sum_xx = light + weight, sum_xx + weight * dx * dx
                    sum_xy, sum_yy = sum_xy + weight * dx * dy, sum_yy + weight * dy * dy
        if not light > 0:
            break
        xx, xy, yy = 2 * sum_xx / light + 0.02, 2 * sum_xy / light, 2 * sum_yy / light + 0.02
        if abs(xx + yy - size) < _SETTLED * size:
            break
    return xx, xy, yy, light
