"""Matched-filter each fold, and tabulate what its value at a point says about a star being there.

Filter values are kept as levels on a scale that is linear within the noise and logarithmic above it, so
that one width describes a star's scatter at every brightness. The odds of a level, given a star's flux,
are taken against the fold's own histogram and scaled to average one over the fold. So a product of odds at
unrelated points averages one, whatever the fold holds, and exceeds ``k`` at most once in ``k`` tries.
"""

import math
from typing import NamedTuple

import numpy as np

from starfold.decoder.clean.folds import MARGIN, Folds
from starfold.decoder.jit import inline, kernel, part
from starfold.decoder.pose import Lens
from starfold.decoder.robust import RUN, moments
from starfold.decoder.spot.model import LEAST_REACH, PIXEL, SCRATCH, Spot, central_streak, most_pixels, stamp
from starfold.support.arrays import Array, Floats

#: A star's scatter about its predicted flux: 0.2 magnitudes, and the errors of position and zero point.
SCATTER = 0.28
#: Levels to a deviation, the level of zero, and the number of levels.
STEPS, ZERO, LEVELS = 4, 20, 112
_FINE = 8  # entries of _LEVEL_OF to a deviation
_SNR = np.arange(-8 * _FINE, 1000 * _FINE) / _FINE
_LEVEL_OF = (np.arcsinh(SCATTER * _SNR) / SCATTER * STEPS + ZERO).round().clip(0, LEVELS - 1).astype(np.uint8)
_BELL = np.exp(-0.5 * (np.arange(-LEVELS, LEVELS) / STEPS) ** 2) / math.sqrt(2 * math.pi) / STEPS
_SHORT_BELL = (_BELL * (_BELL > 1e-12)).astype(np.float32)
#: The share of a fold that is taken to hold nothing but noise.
_CLEAR = 0.85


class Maps(NamedTuple):
    """Each lane's filter at half-pixel steps: ``snr[lane, 2 * y, 2 * x]``, and the same as ``levels``."""

    spot: Spot
    #: The streak that the filter is made for, which is that of the picture's centre.
    streak: tuple[float, float]
    snr: Floats
    levels: Array
    #: The flux that the filter reads on empty sky, and the deviation of that reading.
    floor: Floats
    noise: Floats
    #: ``odds[lane, expected - ZERO, seen]``, by level.
    odds: Array
    #: The share of the fold at each level, smoothed.
    density: Floats


@inline
def level_of(snr: float) -> int:
    return int(_LEVEL_OF[_fine_step(snr)])


@inline
def _fine_step(snr: float) -> np.uint32:
    step, last = (snr + 8) * _FINE + 0.5, len(_LEVEL_OF) - 1.0
    return np.uint32(np.int32((step if step < last else last) if step > 0 else 0.0))


@inline
def half_step(wrap: Array, lane: int, step: int) -> np.uint32:
    """The row or column of a lane's map for ``step`` half pixels into the picture."""
    return np.uint32(2 * wrap[lane, np.uint32(MARGIN + (step >> 1))] + (step & 1))


@kernel
def filter_folds(folds: Folds, lens: Lens, spot: Spot) -> Maps:
    moduli, streak = folds.moduli, central_streak(spot, lens.optics.focal)
    lanes, size = len(moduli), 2 * folds.sums.shape[1]
    snr, levels = np.zeros((lanes, size, size)), np.zeros((lanes, size, size), np.uint8)
    floor, noise, density = np.empty(lanes), np.empty(lanes), np.zeros((lanes, LEVELS))
    odds = np.empty((lanes, LEVELS - ZERO, LEVELS), np.float32)
    fine = np.empty(size, np.uint32)
    to_flux = _correlate(folds, spot, streak, snr)
    for lane in range(lanes):
        span = 2 * moduli[lane]
        centre, deviation = moments(snr[lane], span)
        deviation = max(deviation, folds.faint)
        floor[lane], noise[lane] = centre * to_flux, deviation * to_flux
        shares = np.zeros(LEVELS)
        for row in range(span):
            for column in range(span):
                snr[lane, row, column] = value = (snr[lane, row, column] - centre) / deviation
                fine[column] = _fine_step(value)
            for column in range(span):
                levels[lane, row, column] = _LEVEL_OF[fine[column]]
        counts = np.zeros((2, LEVELS), np.int32)
        for row in range(span):
            for column in range(span):
                counts[column & 1, levels[lane, row, column]] += 1
        for level in range(LEVELS):
            shares[level] = (counts[0, level] + counts[1, level]) / span**2
        _tabulate_odds(shares, density[lane], odds[lane])
    return Maps(spot, streak, snr, levels, floor, noise, odds, density)


@part
def _correlate(folds: Folds, spot: Spot, streak: tuple[float, float], out: Floats) -> float:
    """Correlate the folds with the spot at whole and half pixels, at unit gain for white noise.

    Returns the flux of a star that reads 1.
    """
    room = most_pixels(spot, math.hypot(streak[0], streak[1]), LEAST_REACH)
    taps, ends, scratch = np.empty(4 * room, PIXEL), np.zeros(5, np.int64), np.zeros(SCRATCH)
    reach, mean_energy = 0, 0.0
    for phase in range(4):
        at, energy = (MARGIN + phase % 2 / 2, MARGIN + phase // 2 / 2), 0.0
        ends[phase + 1] = stamp(taps, ends[phase], at, spot, streak, LEAST_REACH, (1 << 20, 1 << 20), scratch)
        for k in range(ends[phase], ends[phase + 1]):
            energy += taps[k].share ** 2
            reach = max(reach, abs(taps[k].x - MARGIN), abs(taps[k].y - MARGIN))
        for k in range(ends[phase], ends[phase + 1]):
            taps[k].share /= math.sqrt(energy)
        mean_energy += energy / 4
    for lane in range(len(folds.moduli)):
        # With its edges repeated, the fold moved by one tap is one unbroken run, which vectorises.
        p, wrap, fold = folds.moduli[lane], folds.wrap[lane, MARGIN - reach :], folds.sums[lane]
        span = p + 2 * reach
        length = -(-p * span // RUN) * RUN
        padded, total = np.zeros(length + (2 * reach + 1) * span, np.float32), np.empty(length, np.float32)
        for row in range(span):
            for column in range(span):
                padded[np.uint32(row * span + column)] = fold[wrap[row], wrap[column]] / folds.faint
        for phase in range(4):
            total[:] = 0.0
            for k in range(ends[phase], ends[phase + 1]):
                tap = taps[k]
                start, share = (tap.y - MARGIN + reach) * span + tap.x - MARGIN + reach, np.float32(tap.share)
                for place in range(length):
                    total[place] += share * padded[np.uint64(start + place)]
            for row in range(p):
                for column in range(p):
                    value = total[np.uint64(row * span + column)] * folds.faint
                    out[lane, np.uint64(2 * row + phase // 2), np.uint64(2 * column + phase % 2)] = value
    return 1 / math.sqrt(mean_energy)


@part
def _tabulate_odds(shares: Floats, density: Floats, odds: Array) -> None:
    """A star moves the clear sky up to its own level, and is hidden where something brighter lies."""
    columns = np.empty((3, LEVELS), np.float32)
    hidden, inverse, weights = columns[0], columns[1], columns[2]
    for level in range(LEVELS):
        # Bright levels come from a few peaks, each sampled sparsely, so they need more smoothing.
        reach, smooth = 1 if level < ZERO + 3 * STEPS else STEPS, 0.0
        for near in range(max(level - reach, 0), min(level + reach + 1, LEVELS)):
            smooth += shares[near]
        clear = _CLEAR * _BELL[LEVELS + level - ZERO]
        density[level] = clear + max(smooth / (2 * reach + 1) - clear, 1e-6)
        hidden[level], inverse[level], weights[level] = (
            1 - clear / density[level],
            1 / density[level],
            shares[level],
        )
    visible, one = np.float32(_CLEAR), np.float32(1)
    for expected in range(ZERO, LEVELS):
        row, mean = np.uint64(expected - ZERO), np.float32(0)
        # Clutter at or below the noise is only a misfit of the bell, and fades as the star outshines it.
        fading = _SHORT_BELL[LEVELS + expected - ZERO] / _SHORT_BELL[LEVELS]
        visible += hidden[expected] / inverse[expected]
        for level in range(LEVELS):
            value = visible * _SHORT_BELL[np.uint64(LEVELS - expected + level)] * inverse[level]
            odds[row, level] = value = value + hidden[level] * (one if level > expected else fading)
            mean += value * weights[level]
        scale = one / max(mean, one / np.float32(2))
        for level in range(LEVELS):
            odds[row, level] *= scale
