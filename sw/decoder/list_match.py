"""Judge an attitude by matching the stars it predicts to a list of candidates.

This needs a handful of stars unfolded, but forgives a real lens: a Kalman filter over the pose and the
distortion says how far from its predicted pixel each star may be, and tightens with every match.
"""

import math

import numpy as np

from starfold.decoder.adjust import AT_X, AT_Y, OFF_X, OFF_Y, SIGHTING_SIZE, VARIANCE, adjust
from starfold.decoder.candidates import CHANCE, FLUX, PEAK, X, Y
from starfold.decoder.field import Field
from starfold.decoder.index import Index
from starfold.decoder.jit import inline, kernel
from starfold.decoder.pose import (
    POSE_SIZE,
    STEP_SIZE,
    ZERO_POINT,
    Lens,
    advance,
    cell_of,
    inside,
    project,
    slopes,
)
from starfold.decoder.proposals import FIRST, SECOND, Slack, propose
from starfold.decoder.robust import quantile
from starfold.support.arrays import Array, Floats, Ints

#: The chance that a star bright enough to be listed is not: hidden, or lost in the folds.
_MISSING = 0.3
#: A trial ends if this many stars besides the anchors have left it no likelier than chance.
_PATIENCE = 5
_CONVINCING = 25.0
#: The χ² beyond which a candidate cannot be the predicted star.
_FARTHEST = 50.0
#: The deviation of a listed star's log flux. Colour, saturation and the gate all bend it.
_FLUX_SCATTER = 0.8
#: Predicted fluxes are tabulated in half octaves, up to 16 times the brightest candidate.
_BINS = 40
#: Stars nearer than this share of the picture's side to one already judged are skipped, so that a cluster
#: that falls on a clump of clutter counts once.
_CLUSTER = 0.02


@kernel
def tolerance_px(lens: Lens) -> float:
    """The deviation of a real star from the best pose that this lens model has."""
    return max(0.6, math.hypot(lens.width, lens.height) / 2000)


@kernel
def search(
    index: Index, lens: Lens, candidates: Floats, pairs: Ints, slack: Slack, budget: int, earlier: int
) -> tuple[Floats, float, int, int]:
    """As ``fold_match.search``, against the candidates alone.

    A trial's odds are the highest that they reach, since by Ville's inequality chance takes them to ``k``
    at most once in ``k`` trials. They are divided by the trials so far, which were ``earlier`` at the start.
    """
    guides, cells, views = index.guides, index.cells, index.views
    weights, brightest = _weights(candidates)
    best, best_odds = np.zeros(POSE_SIZE), 1e-300
    pose, step, rates = np.empty(POSE_SIZE), np.empty(STEP_SIZE), np.empty((2, STEP_SIZE))
    spread, gains = np.empty((STEP_SIZE, STEP_SIZE)), np.empty((2, STEP_SIZE))
    judged = np.empty((views.shape[1] + 2, 2))
    xs, ys = candidates[:, X].copy(), candidates[:, Y].copy()
    variance, cluster2 = tolerance_px(lens) ** 2, max(_CLUSTER**2 * lens.width * lens.height, 36.0)
    used = tried = 0
    while used < len(pairs) and tried < budget and best_odds < math.exp(_CONVINCING):
        anchored = np.zeros((STEP_SIZE, STEP_SIZE))
        for element in range(STEP_SIZE):
            anchored[element, element] = slack.distortion**2 if element == STEP_SIZE - 1 else 0.01
        for k in range(2):
            judged[k, 0], judged[k, 1] = xs[pairs[used, k]], ys[pairs[used, k]]
            slopes(lens.focal, lens, judged[k, 0], judged[k, 1], rates)
            _update(anchored, step, gains, _expect(anchored, rates, gains, variance), 0.0, 0.0)
        proposals = propose(index, lens, candidates[pairs[used, 0]], candidates[pairs[used, 1]], slack)
        used, tried = used + 1, tried + len(proposals) + 10
        for k in range(len(proposals)):
            for element in range(POSE_SIZE):
                pose[element] = proposals[k, element]
            for i in range(STEP_SIZE):
                for j in range(STEP_SIZE):
                    spread[i, j] = anchored[i, j]
            cell, odds, highest, count = cell_of(cells, pose), 1.0, 1.0, 2
            for place in range(views.shape[1]):
                guide = views[cell, place]
                if guide < 0 or (count >= 2 + _PATIENCE and odds < 1):
                    break
                x, y = project(pose, lens, guides, guide)
                if (
                    not inside(lens, x, y, 1.0)
                    or guide == proposals[k, FIRST]
                    or guide == proposals[k, SECOND]
                ):
                    continue
                if _near_any(judged, count, x, y, cluster2):
                    continue
                judged[count, 0], judged[count, 1] = x, y
                count += 1
                slopes(lens.focal, lens, x, y, rates)
                inverse = _expect(spread, rates, gains, variance)
                row = _bin(pose[ZERO_POINT] * guides[guide, 3], brightest)
                match, strength = _likeliest(xs, ys, weights, row, x, y, inverse)
                strength *= lens.width * lens.height
                odds *= weights[row, len(xs)] + strength
                highest = max(highest, odds)
                if strength > 2:
                    _update(spread, step, gains, inverse, xs[match] - x, ys[match] - y)
                    advance(pose, step)
            if highest > best_odds * (earlier + tried):
                best, best_odds = pose.copy(), highest / (earlier + tried)
    return best, math.log(best_odds), used, tried


@kernel
def _weights(candidates: Floats) -> tuple[Floats, float]:
    """For each bin of predicted flux, the chance that the star is each candidate or, last, is none."""
    count = len(candidates)
    brightest, faintest = 0.0, math.inf
    for k in range(count):
        brightest, faintest = max(brightest, candidates[k, FLUX]), min(faintest, candidates[k, FLUX])
    weights = np.empty((_BINS, count + 1))
    for row in range(_BINS):
        flux, total = 16 * brightest * 2 ** (-row / 2), 0.0
        for k in range(count):
            misfit = math.log(candidates[k, FLUX] / flux) / _FLUX_SCATTER
            weights[row, k] = candidates[k, CHANCE] / (1 + misfit**2 / 4) ** 2.5
            total += weights[row, k]
        listed = (1 - _MISSING) / (1 + (1.5 * faintest / flux) ** 2)
        for k in range(count):
            weights[row, k] *= listed / total
        weights[row, count] = 1 - listed
    return weights, brightest


@inline
def _bin(flux: float, brightest: float) -> int:
    return int(max(0.0, min(2 * math.log2(16 * brightest / flux) + 0.5, _BINS - 1.0)))


@inline
def _near_any(points: Floats, count: int, x: float, y: float, reach2: float) -> bool:
    near = False
    for k in range(count):
        near |= (points[k, 0] - x) ** 2 + (points[k, 1] - y) ** 2 < reach2
    return near


@inline
def _expect(spread: Floats, rates: Floats, gains: Floats, variance: float) -> tuple[float, float, float]:
    """The inverse ``(xx, xy, yy)`` of a star's covariance. Leaves ``rates @ spread`` in ``gains``."""
    xx, xy, yy = variance, 0.0, variance
    for i in range(STEP_SIZE):
        along_x = along_y = 0.0
        for j in range(STEP_SIZE):
            along_x, along_y = along_x + rates[0, j] * spread[j, i], along_y + rates[1, j] * spread[j, i]
        gains[0, i], gains[1, i] = along_x, along_y
        xx, xy, yy = xx + along_x * rates[0, i], xy + along_x * rates[1, i], yy + along_y * rates[1, i]
    determinant = xx * yy - xy * xy
    return yy / determinant, -xy / determinant, xx / determinant


@inline
def _update(
    spread: Floats, step: Floats, gains: Floats, inverse: tuple[float, float, float], dx: float, dy: float
) -> None:
    """Kalman's update for a star seen ``(dx, dy)`` from its predicted pixel."""
    xx, xy, yy = inverse
    for i in range(STEP_SIZE):
        by_x, by_y = gains[0, i] * xx + gains[1, i] * xy, gains[0, i] * xy + gains[1, i] * yy
        step[i] = by_x * dx + by_y * dy
        for j in range(STEP_SIZE):
            spread[i, j] -= by_x * gains[0, j] + by_y * gains[1, j]


@inline
def _likeliest(
    xs: Array, ys: Array, weights: Floats, row: int, x: float, y: float, inverse: tuple[float, float, float]
) -> tuple[int, float]:
    """The candidate that best matches a predicted star, and the probability density of that match."""
    xx, xy, yy = inverse
    match, best, near = 0, 0.0, 0
    # Most stars have no candidate near them, and this loop, unlike the next, vectorises.
    for k in range(len(xs)):
        dx, dy = xs[k] - x, ys[k] - y
        near += xx * dx * dx + 2 * xy * dx * dy + yy * dy * dy < _FARTHEST
    for k in range(len(xs) if near else 0):
        dx, dy = xs[k] - x, ys[k] - y
        misfit = xx * dx * dx + 2 * xy * dx * dy + yy * dy * dy
        if misfit < _FARTHEST:
            # Student's t with six degrees of freedom, since lenses have faults that the model lacks.
            density = weights[row, k] / (1 + misfit / 6) ** 4
            if density > best:
                match, best = k, density
    return match, best * math.sqrt(xx * yy - xy * xy) / (2 * math.pi)


@kernel
def settle(pose: Floats, lens: Lens, field: Field, candidates: Floats) -> tuple[Floats, float, float]:
    """Adjust a pose, in place, to the candidates nearest its stars.

    Returns each star's offset to its candidate, zero if it has none; the variance of those offsets; and the
    spots' width, if the candidates were peeled.
    """
    count = len(field.stars)
    sightings, shifts, ratios = np.zeros((count, SIGHTING_SIZE)), np.zeros((count, 2)), np.empty(count)
    jitter, areas, area = tolerance_px(lens) ** 2, np.empty(count), 0.0
    for _ in range(6):
        taken, matched = np.zeros(len(candidates), np.bool_), 0
        for k in range(count):
            x, y = project(pose, lens, field.stars, k)
            match, nearest = -1, 16 * max(jitter, tolerance_px(lens) ** 2)
            for other in range(len(candidates)):
                apart2 = (candidates[other, X] - x) ** 2 + (candidates[other, Y] - y) ** 2
                if apart2 < nearest and not taken[other]:
                    match, nearest = other, apart2
            sightings[k] = 0.0
            sightings[k, VARIANCE] = 1e12
            if match >= 0:
                sightings[k, AT_X], sightings[k, OFF_X] = x, candidates[match, X] - x
                sightings[k, AT_Y], sightings[k, OFF_Y] = y, candidates[match, Y] - y
                sightings[k, VARIANCE] = 0.01 + field.blur[k]
                taken[match], ratios[matched] = True, candidates[match, FLUX] / field.stars[k, 3]
                areas[matched] = candidates[match, FLUX] / candidates[match, PEAK]
                matched += 1
        _, jitter, _ = adjust(pose, lens, sightings, jitter, STEP_SIZE - 1)
        if matched:
            pose[ZERO_POINT] = quantile(ratios[: min(matched, 15)], 0.5)
            area = quantile(areas[: min(matched, 15)], 0.5)
    for k in range(count):
        if sightings[k, VARIANCE] < 1e12:
            shifts[k, 0], shifts[k, 1] = sightings[k, OFF_X], sightings[k, OFF_Y]
    return shifts, jitter, math.sqrt(max(area / (2 * math.pi), 0.16))
