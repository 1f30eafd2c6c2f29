"""Matched-filter each fold, and tabulate what its value at a point says about a star being there.

Filter values are read as levels on a scale that is linear within the noise and logarithmic above it, so
that one width describes a star's scatter at every brightness. The odds of a level, given a star's flux,
are taken against the fold's own histogram and scaled to average one over the fold. So a product of odds at
unrelated points averages one, whatever the fold holds, and exceeds ``k`` at most once in ``k`` tries.
"""

import math
from typing import NamedTuple

import numpy as np

from starfold.decoder.clean.folds import PICTURE, Folds, bucket, lane_of, lanes_of, shift, surrounded
from starfold.decoder.deadline import is_late
from starfold.decoder.jit import inline, kernel, part
from starfold.decoder.pose import Lens
from starfold.decoder.robust import CLEAR, CLIP, MISHAP, SCATTER, moments
from starfold.decoder.spot.model import LONGEST, Spot, central_streak
from starfold.decoder.spot.stamps import BOUNDLESS, LEAST_REACH, PIXEL, most_pixels, radius_of, stamp
from starfold.support.arrays import Array, Floats

#: The scale has so many levels to a deviation, and runs over these deviations.
STEPS, _LOWEST, _HIGHEST = 4, -8, 1000
#: The level of each half of a step.
_LEVEL_OF = np.arcsinh(SCATTER * np.arange(_LOWEST, _HIGHEST, 0.5 / STEPS)) / SCATTER * STEPS
ZERO = -round(_LEVEL_OF[0])
_LEVEL_OF = (_LEVEL_OF.round() + ZERO).astype(np.uint8)
LEVELS = int(_LEVEL_OF[-1]) + 1
_BELL = np.exp(-0.5 * (np.arange(LEVELS) / STEPS) ** 2) / math.sqrt(2 * math.pi) / STEPS
#: For each level as it is seen: the share of the fold there, smoothed, and the chance that it is no noise.
#: For each as it is expected: the weights of a clear view, of brighter clutter and of fainter.
DENSITY, _HIDDEN, _IN_CLEAR, _ABOVE, _BELOW, _TERMS = range(6)


class Maps(NamedTuple):
    """``snr`` holds each lane's filter at half pixels. It is the fold of a picture twice the size."""

    spot: Spot
    snr: Floats
    places: Array
    mounts: Array
    #: How many pixels before the picture's first the layout starts.
    beyond: float
    #: For each lane: the flux that the filter reads on empty sky, and the deviation of that reading.
    floor: Floats
    noise: Floats
    #: ``terms[lane, level]``, from which ``odds_of`` works.
    terms: Floats


@inline
def level_of(snr: float) -> int:
    step, last = (snr - _LOWEST) * 2 * STEPS + 0.5, len(_LEVEL_OF) - 1.0
    return int(_LEVEL_OF[np.uint64(min(step, last) if step > 0 else 0.0)])


@inline
def odds_of(terms: Floats, lane: int, expected: int, seen: int) -> float:
    """The odds of seeing one level, if a star of another is there."""
    star = max(expected, ZERO)
    clear = terms[lane, star, _IN_CLEAR] * _BELL[abs(seen - star)] / terms[lane, seen, DENSITY]
    return float(clear + terms[lane, star, _ABOVE if seen > star else _BELOW] * terms[lane, seen, _HIDDEN])


@inline
def odds_at(maps: Maps, lens: Lens, x: float, y: float, flux: float) -> float:
    """The odds that a star of this flux is at this pixel of the picture."""
    product, best = 1.0, 0.0
    for lane in lanes_of(maps.places):
        dx, dy = shift(maps.mounts, PICTURE, lane, x, y)
        column, row = int(2 * (x + dx + maps.beyond) + 0.5), int(2 * (y + dy + maps.beyond) + 0.5)
        seen = level_of(maps.snr[bucket(maps.places, lane, column, row)])
        value = odds_of(maps.terms, lane, level_of(flux / maps.noise[lane]), seen)
        product, best = product * value, max(best, value)
    # However many lanes agree, they can only single out one of the tiles.
    tiles = max(4 * lens.width * lens.height * len(maps.noise) / len(maps.snr), 1.0)
    return MISHAP + (1 - MISHAP) * min(product, best * tiles)


@kernel
def filter_folds(folds: Folds, lens: Lens, spot: Spot, places: Array) -> Maps:
    """``places`` is the layout of the maps."""
    lanes, streak = len(folds.moduli), central_streak(spot, lens)
    snr, terms = np.zeros(4 * len(folds.sums)), np.zeros((lanes, LEVELS, _TERMS))
    floor, noise = np.empty(lanes), np.empty(lanes)
    for lane in range(lanes):
        values, tally = lane_of(snr, places, lane, 2 * folds.moduli[lane]), np.zeros(LEVELS)
        to_flux = _correlate(folds, lane, spot, streak, values)
        centre, deviation = moments(values)
        deviation = max(deviation, folds.faint)
        floor[lane], noise[lane] = centre * to_flux, deviation * to_flux
        for k in range(len(values)):
            values[k] = (values[k] - centre) / deviation
            tally[level_of(values[k])] += 1 / len(values)
        _tabulate_odds(tally, terms[lane])
    return Maps(spot, snr, places, folds.mounts, 0.0, floor, noise, terms)


@part
def _correlate(folds: Folds, lane: int, spot: Spot, streak: tuple[float, float], out: Floats) -> float:
    """Filter a fold, with unit gain for white noise. Returns the flux of a star that reads 1."""
    taps, p, mean_energy = np.empty(most_pixels(spot, streak, LEAST_REACH), PIXEL), folds.moduli[lane], 0.0
    reach = int(radius_of(spot, LEAST_REACH) + min(math.hypot(streak[0], streak[1]), LONGEST) / 2) + 1
    around, side = surrounded(folds, lane, reach), p + 2 * reach
    for phase in range(4):
        at, sums, energy = (phase % 2 / 2, phase // 2 / 2), np.zeros((p - 1) * side + p), 0.0
        for tap in taps[: stamp(taps, at, spot, streak, LEAST_REACH, BOUNDLESS)]:
            share, shifted = tap.share, around[(reach + tap.y) * side + reach + tap.x :]
            energy += share**2
            for k in range(0 if is_late(len(sums), folds.deadline) else len(sums)):
                sums[k] += share * shifted[k]
        mean_energy += energy / 4
        for row in range(p):
            line = out[(2 * row + phase // 2) * 2 * p + phase % 2 :]
            for column in range(p):
                line[2 * column] = sums[row * side + column] / math.sqrt(energy)
    return 1 / math.sqrt(mean_energy)


@part
def _tabulate_odds(shares: Floats, terms: Floats) -> None:
    """A star moves the clear sky up to its own level, and is hidden where something brighter lies."""
    above, below, visible, weights = 0.0, 0.0, CLEAR, np.empty(LEVELS)
    for level in range(LEVELS):
        # Bright levels come from a few peaks, each sampled sparsely, so they need more smoothing.
        reach, smooth = 1 if level < ZERO + CLIP * STEPS else STEPS, 0.0
        for other in range(max(level - reach, 0), min(level + reach + 1, LEVELS)):
            smooth += shares[other] / (2 * reach + 1)
        clear = CLEAR * _BELL[abs(level - ZERO)]
        terms[level, DENSITY] = density = clear + max(smooth - clear, 1e-6)
        terms[level, _HIDDEN], weights[level] = 1 - clear / density, shares[level] / density
        above += shares[level] * terms[level, _HIDDEN]
    for level in range(LEVELS):
        hidden, bells = terms[level, _HIDDEN], 0.0
        above, below = above - shares[level] * hidden, below + shares[level] * hidden
        if level >= ZERO:
            for other in range(max(level - ZERO, 0), min(level + ZERO, LEVELS)):
                bells += weights[other] * _BELL[abs(level - other)]
            # Clutter at or below the noise is only a misfit of the bell, and fades as the star outshines it.
            fading, visible = _BELL[level - ZERO] / _BELL[0], visible + hidden * terms[level, DENSITY]
            terms[level, _ABOVE] = scale = 1 / max(visible * bells + above + fading * below, 0.5)
            terms[level, _IN_CLEAR], terms[level, _BELOW] = scale * visible, scale * fading
