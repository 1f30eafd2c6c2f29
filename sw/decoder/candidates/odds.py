"""The odds that a predicted star is really there, from the filtered folds or from a list of candidates.

Both average one at a place chosen at random. The searches use them to rank poses, and the verdict to bound
the chance of a false match.
"""

import math
from typing import NamedTuple

from starfold.decoder.candidates.maps import Maps, half_step, level_of, odds_of
from starfold.decoder.candidates.record import Covariance, widened
from starfold.decoder.jit import inline, part, routine
from starfold.decoder.pose import STEP_SIZE, Lens
from starfold.decoder.room import empty
from starfold.support.arrays import Array, Floats

#: The chance that a star is not in the folds: hidden, variable or wrongly catalogued.
_ABSENT = 0.05
#: The share of the stars that show, and are not hidden or lost in the folds. A frame's own stars correct
#: this guess, which counts for so many of them.
_SHOWN, _GUESS_STARS = 0.7, 3.0
#: The deviation of a listed star's log flux. Colour, saturation and the gate all bend it.
_FLUX_SCATTER = 0.55
#: Predicted fluxes are tabulated in half octaves, from this many times the brightest candidate's down.
_BINS, _HEADROOM = 32, 16.0
#: The χ² beyond which a candidate cannot be the predicted star.
_FARTHEST = 50.0
#: Stars nearer than this share of the picture's side to one already judged are skipped, so that a cluster
#: that falls on a clump of clutter counts once.
_CLUSTER = 0.02


@inline
def tile_count(maps: Maps, lens: Lens) -> float:
    return max(lens.width * lens.height / (maps.snr.shape[1] / 2) ** 2, 1.0)


@inline
def in_folds(maps: Maps, wrap: Array, tiles: float, x: float, y: float, flux: float) -> float:
    """The odds that a star of this flux is at this pixel of the picture."""
    column, row = int(2 * x + 0.5), int(2 * y + 0.5)
    product, best = 1.0, 0.0
    for lane in range(len(maps.noise)):
        seen = maps.levels[lane, half_step(wrap, lane, row), half_step(wrap, lane, column)]
        value = odds_of(maps, lane, level_of(flux / maps.noise[lane]), seen)
        product, best = product * value, max(best, value)
    # However many lanes agree, they can only single out one of the tiles.
    return _ABSENT + (1 - _ABSENT) * min(product, best * tiles)


class Listed(NamedTuple):
    """Candidates as columns. ``variances`` are the greatest of their places.

    Of a star that nothing hides, ``weights[bin, k]`` is the chance that it is candidate ``k`` if it has that
    flux, and ``listable[bin]`` the chance that it is bright enough to be any.
    """

    candidates: Array
    xs: Floats
    ys: Floats
    variances: Floats
    weights: Floats
    listable: Floats
    brightest: float


@part
def tabulate(candidates: Array) -> Listed:
    count = len(candidates)
    columns, weights, listable = empty((5, count)), empty((_BINS, count)), empty(_BINS)
    xs, ys, variances, logs, chances = columns[0], columns[1], columns[2], columns[3], columns[4]
    brightest, faintest = 1e-300, math.inf
    for k in range(count):
        star = candidates[k]
        xs[k], ys[k], variances[k], logs[k], chances[k] = (
            star.x,
            star.y,
            star.error**2 + star.slip_x**2 + star.slip_y**2,
            math.log(star.flux),
            star.chance,
        )
        brightest, faintest = max(brightest, star.flux), min(faintest, star.flux)
    for row in range(_BINS):
        level, total = math.log(_HEADROOM * brightest) - row * math.log(2) / 2, 0.0
        for k in range(count):
            # Student's t with three degrees of freedom.
            weights[row, k] = chances[k] / (1 + ((logs[k] - level) / _FLUX_SCATTER) ** 2 / 3) ** 2
            total += weights[row, k]
        listable[row] = 1 / (1 + (1.5 * faintest * math.exp(-level)) ** 2)
        for k in range(count):
            weights[row, k] *= listable[row] / total
    return Listed(candidates, xs, ys, variances, weights, listable, brightest)


@inline
def shown(found: float, sought: float) -> float:
    """The chance that the next star shows, after so many were ``found`` of the listable ones ``sought``."""
    return (found + _SHOWN * _GUESS_STARS) / (sought + _GUESS_STARS)


@inline
def flux_bin(listed: Listed, flux: float) -> int:
    place = 2 * math.log2(_HEADROOM * listed.brightest / flux) + 0.5
    return int(min(place, _BINS - 1.0)) if place > 0 else 0


@inline
def lens_tolerance(lens: Lens) -> float:
    """The deviation in pixels of a star behind a real lens from the best pose that the model has."""
    return max(0.6, math.sqrt(lens.width**2 + lens.height**2) / 2000)


@inline
def is_apart(judged: Floats, count: int, lens: Lens, x: float, y: float) -> bool:
    """Whether a star is clear of the first ``count`` that were judged. If so, it is noted after them."""
    near, reach2 = False, max(_CLUSTER**2 * lens.width * lens.height, 36.0)
    for k in range(count):
        near |= (judged[k, 0] - x) ** 2 + (judged[k, 1] - y) ** 2 < reach2
    judged[count, 0], judged[count, 1] = x, y
    return not near


@inline
def density(doubt: Covariance, dx: float, dy: float) -> float:
    """Of an offset with this covariance: Student's t with six degrees of freedom, for a lens's faults."""
    xx, xy, yy = doubt
    determinant = xx * yy - xy * xy
    misfit = (yy * dx * dx - 2 * xy * dx * dy + xx * dy * dy) / determinant
    return 1 / ((1 + misfit / 6) ** 4 * 2 * math.pi * math.sqrt(determinant)) if misfit < _FARTHEST else 0.0


@routine
def in_list(listed: Listed, row: int, x: float, y: float, doubt: Covariance) -> tuple[int, float]:
    """The best candidate for a star whose place has the covariance ``doubt``, and that match's density."""
    match, best = 0, 0.0
    for k in range(len(listed.xs)):
        dx, dy, own = listed.xs[k] - x, listed.ys[k] - y, listed.variances[k]
        if dx * dx + dy * dy < _FARTHEST * (doubt[0] + doubt[2] + own):
            here = listed.weights[row, k] * density(widened(doubt, listed.candidates, k, 1.0), dx, dy)
            if here > best:
                match, best = k, here
    return match, best


@routine
def expect(spread: Floats, rates: Floats, gains: Floats, variance: float) -> Covariance:
    """A star's covariance, from its slopes and a step's ``spread``. Sets ``gains = rates @ spread``."""
    xx, xy, yy = variance, 0.0, variance
    for i in range(STEP_SIZE):
        along_x = along_y = 0.0
        for j in range(STEP_SIZE):
            along_x, along_y = along_x + rates[0, j] * spread[i, j], along_y + rates[1, j] * spread[i, j]
        gains[0, i], gains[1, i] = along_x, along_y
        xx, xy, yy = xx + along_x * rates[0, i], xy + along_x * rates[1, i], yy + along_y * rates[1, i]
    return xx, xy, yy


@routine
def update(spread: Floats, gains: Floats, doubt: Covariance, dx: float, dy: float, step: Floats) -> None:
    """Kalman's update for a star seen ``(dx, dy)`` off, where ``doubt`` includes its own. Fills ``step``."""
    xx, xy, yy = doubt
    scale = 1 / (xx * yy - xy * xy)
    for i in range(STEP_SIZE):
        by_x, by_y = (
            (gains[0, i] * yy - gains[1, i] * xy) * scale,
            (gains[1, i] * xx - gains[0, i] * xy) * scale,
        )
        step[i] = by_x * dx + by_y * dy
        for j in range(STEP_SIZE):
            spread[i, j] -= by_x * gains[0, j] + by_y * gains[1, j]
