"""Matched-filter each fold, and tabulate what its value at a point says about a star being there.

Filter values are kept as levels on a scale that is linear within the noise and logarithmic above it, so
that one width describes a star's scatter at every brightness. The odds of a level, given a star's flux,
are taken against the fold's own histogram and scaled to average one over the fold. So a product of odds at
unrelated points averages one, whatever the fold holds, and exceeds ``k`` at most once in ``k`` tries.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from starfold.decoder.jit import inline, kernel
from starfold.decoder.robust import moments
from starfold.decoder.spot import PHASES, SHARE, Spot, table
from starfold.support.arrays import Array, Floats, Ints

#: A star's scatter about its predicted flux: 0.2 magnitudes, and the errors of position and zero point.
SCATTER = 0.28
#: Levels to a deviation, the level of zero, and the number of levels.
STEPS, ZERO, LEVELS = 4, 20, 112
_FINE = 8  # entries of _LEVEL_OF to a deviation
_SNR = np.arange(-8 * _FINE, 1000 * _FINE) / _FINE
_LEVEL_OF = (np.arcsinh(SCATTER * _SNR) / SCATTER * STEPS + ZERO).round().clip(0, LEVELS - 1).astype(np.uint8)
_BELL = np.exp(-0.5 * (np.arange(-LEVELS, LEVELS) / STEPS) ** 2) / math.sqrt(2 * math.pi) / STEPS
#: The share of a fold that is taken to hold nothing but noise.
_CLEAR = 0.85


class Maps(NamedTuple):
    """Each lane's filter at half-pixel steps: ``snr[lane, 2 * y, 2 * x]``, and the same as ``levels``."""

    moduli: Ints
    spot: Spot
    sigma: float
    snr: Floats
    levels: Array
    #: The flux that the filter reads on empty sky, and the deviation of that reading.
    floor: Floats
    noise: Floats
    #: ``odds[lane, expected - ZERO, seen]``, by level.
    odds: Array
    #: The share of the fold at each level, smoothed.
    density: Floats
    #: ``wrap[lane, k]`` is ``k`` modulo twice the lane's modulus.
    wrap: Array


@inline
def level_of(snr: float) -> int:
    return int(_LEVEL_OF[_fine_step(snr)])


@inline
def _fine_step(snr: float) -> np.uint32:
    step, last = (snr + 8) * _FINE + 0.5, len(_LEVEL_OF) - 1.0
    return np.uint32(np.int32((step if step < last else last) if step > 0 else 0.0))


def filter_folds(folds: Floats, moduli: Ints, sigma: float, side: int, least_noise: float) -> Maps:
    """Filter for a spot of width ``sigma``. ``least_noise`` bounds a bucket's noise from below."""
    spot = table(sigma)
    filtered = _filter(folds, moduli, spot, least_noise)
    return Maps(moduli, spot, sigma, *filtered, _wrap(tuple(moduli.tolist()), side))


@lru_cache(maxsize=4)
def _wrap(moduli: tuple[int, ...], side: int) -> Array:
    return np.array([np.arange(2 * side + 2) % (2 * p) for p in moduli], np.int32)


@kernel
def _filter(
    folds: Floats, moduli: Ints, spot: Spot, least_noise: float
) -> tuple[Floats, Array, Floats, Floats, Array, Floats]:
    lanes, size = len(moduli), 2 * folds.shape[1]
    snr, levels = np.zeros((lanes, size, size)), np.zeros((lanes, size, size), np.uint8)
    floor, noise, density = np.empty(lanes), np.empty(lanes), np.zeros((lanes, LEVELS))
    odds = np.empty((lanes, LEVELS - ZERO, LEVELS), np.float32)
    fine = np.empty(size, np.uint32)
    to_flux = 1 / math.sqrt(spot.energy[0, SHARE] * spot.energy[PHASES // 2, SHARE])
    for lane in range(lanes):
        span = 2 * moduli[lane]
        _correlate(folds[lane], moduli[lane], spot, snr[lane])
        centre, deviation = moments(snr[lane], span)
        deviation = max(deviation, least_noise)
        floor[lane], noise[lane] = centre * to_flux, deviation * to_flux
        counts, shares = np.zeros(LEVELS, np.int32), np.empty(LEVELS)
        for row in range(span):
            for column in range(span):
                snr[lane, row, column] = value = (snr[lane, row, column] - centre) / deviation
                fine[column] = _fine_step(value)
            for column in range(span):
                levels[lane, row, column] = level = _LEVEL_OF[fine[column]]
                counts[level] += 1
        for level in range(LEVELS):
            shares[level] = counts[level] / span**2
        _tabulate_odds(shares, density[lane], odds[lane])
    return snr, levels, floor, noise, odds, density


@kernel
def _correlate(fold: Floats, p: int, spot: Spot, out: Floats) -> None:
    """Correlate a fold with the spot at whole and half pixels, at unit gain for white noise."""
    count = spot.taps.shape[2]
    lead = count // 2 - 1
    line = np.empty(p + count)
    taps = np.empty((2, count))
    for half in range(2):
        phase = half * PHASES // 2
        for k in range(count):
            taps[half, k] = spot.taps[phase, SHARE, k] / math.sqrt(spot.energy[phase, SHARE])
    for row in range(2 * p):
        middle = line[lead : lead + p]
        middle[:] = 0.0
        for k in range(count):
            source, tap = fold[(row // 2 - lead + k) % p], taps[row % 2, k]
            for column in range(p):
                middle[column] += tap * source[column]
        for k in range(lead):
            line[k] = middle[(k - lead) % p]
        for k in range(count - lead):
            line[lead + p + k] = middle[k % p]
        for k in range(count):
            source, target, whole, between = line[k:], out[row], taps[0, k], taps[1, k]
            for column in range(p):
                target[2 * column] += whole * source[column]
                target[2 * column + 1] += between * source[column]


@kernel
def _tabulate_odds(shares: Floats, density: Floats, odds: Array) -> None:
    """A star moves the clear sky up to its own level, and is hidden where something brighter lies."""
    clutter, inverse = np.empty(LEVELS), np.empty(LEVELS)
    for level in range(LEVELS):
        # Bright levels come from a few peaks, each sampled sparsely, so they need more smoothing.
        reach = 1 if level < ZERO + 3 * STEPS else STEPS
        for near in range(max(level - reach, 0), min(level + reach + 1, LEVELS)):
            density[level] += shares[near] / (2 * reach + 1)
        clear = _CLEAR * _BELL[LEVELS + level - ZERO]
        clutter[level] = max(density[level] - clear, 1e-6)
        density[level] = clear + clutter[level]
        inverse[level] = 1 / density[level]
    visible = _CLEAR
    for expected in range(ZERO, LEVELS):
        row, bell = odds[expected - ZERO], _BELL[LEVELS - expected :]
        # Clutter at or below the noise is only a misfit of the bell, and fades as the star outshines it.
        fading = _BELL[LEVELS + expected - ZERO] / _BELL[LEVELS]
        visible += clutter[expected]
        mean = 0.0
        for level in range(LEVELS):
            hidden = clutter[level] * (1.0 if level > expected else fading)
            row[level] = value = (visible * bell[level] + hidden) * inverse[level]
            mean += value * shares[level]
        scale = 1 / max(mean, 0.5)
        for level in range(LEVELS):
            row[level] *= scale
