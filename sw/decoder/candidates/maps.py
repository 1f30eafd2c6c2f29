"""Matched-filter each fold, and tabulate what its value at a point says about a star being there.

Filter values are kept as levels on a scale that is linear within the noise and logarithmic above it, so
that one width describes a star's scatter at every brightness. The odds of a level, given a star's flux,
are taken against the fold's own histogram and scaled to average one over the fold. So a product of odds at
unrelated points averages one, whatever the fold holds, and exceeds ``k`` at most once in ``k`` tries.
"""

import math
from typing import NamedTuple

import numpy as np

from starfold.decoder.clean.folds import MARGIN, Folds, repeat_edge, surrounded
from starfold.decoder.deadline import now
from starfold.decoder.jit import inline, kernel, part, routine
from starfold.decoder.pose import Lens
from starfold.decoder.robust import moments
from starfold.decoder.room import empty, local, zeros
from starfold.decoder.simd import (
    WIDTH,
    Pack,
    filled,
    first,
    highest,
    interleaved,
    load,
    store,
    where,
    whole_packs,
)
from starfold.decoder.spot.model import LEAST_REACH, Spot, central_streak
from starfold.decoder.spot.stamps import BOUNDLESS, SHARE, WIDE, finish, most_blocks, new_stamps, stamp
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
_BELL_REACH = int(np.count_nonzero(_SHORT_BELL)) // 2
#: The share of a fold that is taken to hold nothing but noise.
_CLEAR = 0.85
#: A row of so many products is worth a look at the clock.
_LONG_ROW = 4096
#: For each level as it is seen: the share of the fold there, smoothed, one over that, and the chance that it
#: is no noise. For each as it is expected: the weights of a clear view, of brighter clutter and of fainter.
_TERMS = np.dtype([(name, "f4") for name in ("density", "inverse", "hidden", "clear", "above", "below")])
#: One pixel of the filter, from the bucket that it is centred on.
_TAP = np.dtype([("x", "i4"), ("y", "i4"), ("offset", "i4"), ("weight", "f4")])


class Maps(NamedTuple):
    """Each lane's filter at half-pixel steps: ``snr[lane, 2 * y, 2 * x]``, and the same as ``levels``."""

    spot: Spot
    #: The streak that the filter is made for, which is that of the picture's centre.
    streak: tuple[float, float]
    snr: Array
    levels: Array
    #: The highest ``snr`` of each row.
    tops: Floats
    #: The flux that the filter reads on empty sky, and the deviation of that reading.
    floor: Floats
    noise: Floats
    #: The first lane's, for Python, which takes long to read an array.
    first_noise: float
    #: ``terms[lane, level]``, from which ``odds_of`` works.
    terms: Array


@inline
def level_of(snr: float) -> int:
    return int(_LEVEL_OF[_fine_step(snr)])


@inline
def _fine_step(snr: float) -> int:
    step, last = (snr + 8) * _FINE + 0.5, len(_LEVEL_OF) - 1.0
    return int(min(step, last) if step > 0 else 0.0)


@inline
def half_step(wrap: Array, lane: int, step: int) -> int:
    """The row or column of a lane's map for ``step`` half pixels into the picture."""
    return int(2 * wrap[lane, MARGIN + (step >> 1)] + (step & 1))


@inline
def odds_of(maps: Maps, lane: int, expected: int, seen: int) -> float:
    """The odds of seeing one level, if a star of another is there."""
    star, there = maps.terms[lane, max(expected, ZERO)], maps.terms[lane, seen]
    bell = _SHORT_BELL[LEVELS + seen - max(expected, ZERO)]
    clutter = star.above if seen > max(expected, ZERO) else star.below
    return np.float64(star.clear * bell * there.inverse + clutter * there.hidden)


@kernel
def filter_folds(folds: Folds, lens: Lens, spot: Spot) -> Maps:
    (lanes, side, _), streak = folds.sums.shape, central_streak(spot, lens.optics.focal)
    shape = lanes, 2 * side, 2 * whole_packs(side) + WIDTH
    snr, levels, terms = empty(shape, np.float32), empty(shape, np.uint8), zeros((lanes, LEVELS), _TERMS)
    floor, noise, (taps, reach, to_flux) = empty(lanes), empty(lanes), _taps(spot, streak)
    tops = empty((lanes, 2 * side))
    for lane in range(lanes):
        span = 2 * folds.moduli[lane]
        fold = surrounded(folds, lane, reach)
        if not _correlate(fold, folds.moduli[lane], taps, reach, folds.deadline, snr[lane]):
            break
        centre, deviation = moments(snr[lane], span)
        deviation = max(deviation, folds.faint / folds.unit)
        floor[lane], noise[lane] = centre * folds.unit * to_flux, deviation * folds.unit * to_flux
        tally = _grade(snr[lane], span, centre, deviation, levels[lane], tops[lane])
        _tabulate_odds(tally, span**2, terms[lane])
    return Maps(spot, streak, snr, levels, tops, floor, noise, noise[0], terms)


@part
def _taps(spot: Spot, streak: tuple[float, float]) -> tuple[Array, int, float]:
    """``taps[k, phase]`` at whole and half pixels, with unit gain for white noise.

    Then come the taps' reach, and the flux of a star that reads 1.
    """
    stamps = new_stamps(most_blocks(spot, math.sqrt(streak[0] ** 2 + streak[1] ** 2), LEAST_REACH))
    taps, most, reach, mean_energy = zeros((WIDTH * len(stamps.corners), 4), _TAP), 0, 0, 0.0
    for phase in range(4):
        at, energy, count = (MARGIN + phase % 2 / 2, MARGIN + phase // 2 / 2), 0.0, 0
        blocks = stamp(stamps, 0, at, spot, streak, LEAST_REACH, BOUNDLESS)
        finish(stamps, blocks, spot)
        for block in range(blocks):
            left, top = stamps.corners[block, 0] - MARGIN, stamps.corners[block, 1] - MARGIN
            for k in range(WIDTH):
                if stamps.values[block, SHARE, k] > 0:
                    tap = taps[count, phase]
                    tap.x, tap.y, tap.weight = (
                        left + k % WIDE,
                        top + k // WIDE,
                        stamps.values[block, SHARE, k],
                    )
                    energy, count, reach = (
                        energy + tap.weight**2,
                        count + 1,
                        max(reach, abs(tap.x), abs(tap.y)),
                    )
        for k in range(count):
            taps[k, phase].weight /= math.sqrt(energy)
        most, mean_energy = max(most, count), mean_energy + energy / 4
    return taps[:most], reach, 1 / math.sqrt(mean_energy)


@routine
def _correlate(fold: Array, p: int, taps: Array, reach: int, deadline: float, out: Array) -> bool:
    """Filter a fold that is ``surrounded`` by the taps' reach. False if time ran out."""
    for k in range(len(taps)):
        for phase in range(4):
            taps[k, phase].offset = (taps[k, phase].y + reach) * fold.shape[1] + taps[k, phase].x + reach
    for row in range(p):
        if p * len(taps) > _LONG_ROW and now() > deadline:
            return False
        for start in range(0, p, WIDTH):
            place = row * fold.shape[1] + start
            on = across = down = both = filled(0.0)
            for k in range(len(taps)):
                on += taps[k, 0].weight * load(fold, place + taps[k, 0].offset)
                across += taps[k, 1].weight * load(fold, place + taps[k, 1].offset)
                down += taps[k, 2].weight * load(fold, place + taps[k, 2].offset)
                both += taps[k, 3].weight * load(fold, place + taps[k, 3].offset)
            _store_in_turn(out, 2 * row, 2 * start, on, across)
            _store_in_turn(out, 2 * row + 1, 2 * start, down, both)
    return True


@inline
def _store_in_turn(out: Array, row: int, start: int, even: Pack, odd: Pack) -> None:
    left, right = interleaved(even, odd)
    store(out, (row, start), left)
    store(out, (row, start + WIDTH), right)


@part
def _grade(snr: Array, span: int, centre: float, deviation: float, levels: Array, tops: Floats) -> Array:
    """Scale a filtered fold to its noise, and fill in the rest. Returns the levels' tally, in two halves."""
    fine, tally = local(snr.shape[1], np.int32), zeros((2, LEVELS), np.int32)
    for row in range(span):
        top = filled(-math.inf)
        for start in range(0, span, WIDTH):
            value = (load(snr, (row, start)) - centre) * (1 / deviation)
            store(snr, (row, start), value)
            store(fine, start, min(max((value + 8) * _FINE + 0.5, 0.0), len(_LEVEL_OF) - 1))
            top = max(where(first(span - start), value, -math.inf), top)
        tops[row] = highest(top)
        # Neighbours often share a level, and one count would then wait for the other.
        for pair in range(span // 2):
            one, two = _LEVEL_OF[fine[2 * pair]], _LEVEL_OF[fine[2 * pair + 1]]
            levels[row, 2 * pair], levels[row, 2 * pair + 1] = one, two
            tally[0, one] += 1
            tally[1, two] += 1
    repeat_edge(snr, span)
    return tally


@routine
def _tabulate_odds(tally: Array, places: int, terms: Array) -> None:
    """A star moves the clear sky up to its own level, and is hidden where something brighter lies."""
    shares, weights, bells = local(LEVELS), local(LEVELS, np.float32), local(LEVELS)
    running = local(LEVELS + 2 * STEPS + 1)
    for level in range(LEVELS):
        shares[level] = (tally[0, level] + tally[1, level]) * (1 / places)
        running[STEPS + 1 + level] = running[STEPS + level] + shares[level]
    for level in range(LEVELS, LEVELS + STEPS):
        running[STEPS + 1 + level] = running[STEPS + level]
    above = below = 0.0
    for level in range(LEVELS):
        # Bright levels come from a few peaks, each sampled sparsely, so they need more smoothing.
        reach, term = 1 if level < ZERO + 3 * STEPS else STEPS, terms[level]
        smooth = running[STEPS + 1 + level + reach] - running[STEPS + level - reach]
        clear = _CLEAR * _BELL[LEVELS + level - ZERO]
        term.density = density = clear + max(smooth / (2 * reach + 1) - clear, 1e-6)
        term.inverse = inverse = 1 / density
        term.hidden, weights[level] = 1 - clear * inverse, shares[level] * inverse
        above += shares[level] * term.hidden
    for start in range(0, LEVELS, WIDTH):
        bell = filled(0.0)
        for level in range(max(start - _BELL_REACH, 0), min(start + WIDTH + _BELL_REACH, LEVELS)):
            bell += weights[level] * load(_SHORT_BELL, LEVELS + start - level)
        store(bells, start, bell)
    visible = _CLEAR
    for level in range(LEVELS):
        term = terms[level]
        above, below = above - shares[level] * term.hidden, below + shares[level] * term.hidden
        if level >= ZERO:
            # Clutter at or below the noise is only a misfit of the bell, and fades as the star outshines it.
            fading = _SHORT_BELL[LEVELS + level - ZERO] / _SHORT_BELL[LEVELS]
            visible += term.hidden * term.density
            scale = 1 / max(visible * bells[level] + above + fading * below, 0.5)
            term.clear, term.above, term.below = scale * visible, scale, scale * fading
