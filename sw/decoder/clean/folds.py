"""A measurement's folds in one array, free of their background."""

import math
from typing import NamedTuple

import numpy as np

from starfold.decoder.clean import background, blemishes
from starfold.decoder.jit import inline, kernel, part, routine
from starfold.decoder.robust import moments
from starfold.decoder.room import empty, local, zeros
from starfold.decoder.simd import (
    WIDTH,
    filled,
    first,
    highest,
    load,
    places,
    rough_log2,
    store,
    total,
    where,
    whole_packs,
)
from starfold.errors import InputError
from starfold.geometry import MAX_LANES
from starfold.measurement import Measurement
from starfold.support.arrays import Array, Floats, Ints

#: How far outside the picture ``Folds.wrap`` reaches: beyond the largest spot.
MARGIN = 160
#: Folds with less than these shares of their buckets lit have no background to remove, and can be peeled.
_BACKGROUND_SHARE, _SPARSE_SHARE = 0.8, 0.5
#: The filter's scale spans 1,000 deviations, so the noise is never taken as less than this share of a peak.
_DYNAMIC_RANGE = 2e-4
_MOST_PLANETS = 3
_DOUBLES = (np.dtype(float),) * MAX_LANES
#: The kernels take sixth powers of a flux, which must stay within floating point.
_LARGEST = 1e40
#: All of a float's bits but its sign.
_UNSIGNED = (1 << 63) - 1
#: The largest bucket is about so many of the folds' units, and rounding leaves this share of it in a blank
#: fold.
_TOP, _ROUNDING = 4096.0, 1e-6


class Folds(NamedTuple):
    """``unit * sums[lane, :p, :p]`` is each fold, and ``wrap[lane, MARGIN + k]`` is ``k`` modulo its modulus.

    The sums are in single precision, and ``unit`` is a power of two, so whole counts stay exact. Each row
    goes on for a pack's width as it began. ``noise`` is each lane's deviation, in the same unit.

    The folds are ``sparse`` if they were gated or are largely empty. They then have no noise of their own,
    and ``faint``, their typical lit value, is about the least that the gate lets through. Otherwise it is
    only a floor under their noise. It is zero if they are blank. ``lit`` is the share of buckets not empty.
    A long kernel stops short at ``deadline``, by ``time.perf_counter``.
    """

    sums: Array
    moduli: Ints
    wrap: Array
    noise: Floats
    sparse: bool
    faint: float
    lit: float
    unit: float
    deadline: float


def clean(measurement: Measurement, sharpest: float, deadline: float = math.inf) -> Folds:
    """Whatever in a linear fold is sharper than a spot of width ``sharpest`` is taken for a hot pixel."""
    given: tuple[Array, ...] = tuple(map(np.ascontiguousarray, measurement.folds, _DOUBLES))
    # A kernel takes tuples of one length only.
    padded = (given * MAX_LANES)[:MAX_LANES]
    size = int(measurement.width), int(measurement.height)
    folds = _clean(padded, len(given), size, bool(measurement.gated), float(sharpest), deadline)
    if math.isnan(folds.faint):
        raise InputError(f"the folds' values must be scaled to between {1 / _LARGEST:g} and {_LARGEST:g}")
    return folds


def in_counts(folds: Folds, grids: Array) -> tuple[Floats, ...]:
    """Each lane of an array that is laid out as the sums."""
    counts = np.multiply(grids, folds.unit, dtype=float)
    return tuple([counts[lane, :p, :p] for lane, p in enumerate(folds.moduli.tolist())])


@kernel
def _clean(
    given: tuple[Floats, ...],
    lanes: int,
    size: tuple[int, int],
    gated: bool,
    sharpest: float,
    deadline: float,
) -> Folds:
    """If the values are out of range, ``faint`` is NaN."""
    moduli, side, largest, filled_buckets, buckets = empty(lanes, np.int64), 0, 0.0, 0, 0
    for lane in range(lanes):
        moduli[lane], (its_largest, its_filled) = len(given[lane]), _extent(given[lane].ravel())
        side, buckets = max(side, moduli[lane]), buckets + moduli[lane] ** 2
        largest, filled_buckets = max(largest, its_largest), filled_buckets + its_filled
    wrap, lit = _wrap(moduli, max(size[0], size[1]) + side), filled_buckets / buckets
    sparse = gated or lit < _SPARSE_SHARE
    sums = zeros((len(moduli), side, whole_packs(side) + WIDTH), np.float32)
    noise = zeros(len(moduli))
    if not 1 / _LARGEST < largest < _LARGEST:
        return Folds(sums, moduli, wrap, noise, sparse, math.nan if largest else 0.0, 0.0, 1.0, deadline)
    unit, has_sky = math.ldexp(1 / _TOP, math.frexp(largest)[1]), not sparse and lit >= _BACKGROUND_SHARE
    for lane in range(len(moduli)):
        fold, p = sums[lane], moduli[lane]
        background.less_even_sky(given[lane], unit, size, has_sky, fold, p)
        for _ in range(_MOST_PLANETS + 1 if has_sky else 0):
            background.flatten(fold, p, size[0], size[1])
            noise[lane] = moments(fold, p)[1]
            if not blemishes.remove_plateau(fold, p, noise[lane]):
                break
        blemishes.despike(fold, p, noise[lane], sharpest)
        if not (has_sky or sparse):
            noise[lane] = moments(fold, p)[1]
        repeat_edge(fold, p)
    peak, typical, _ = brightness(sums, moduli)
    faint = 0.0 if peak <= _ROUNDING * _TOP else typical if sparse else _DYNAMIC_RANGE * peak
    return Folds(sums, moduli, wrap, noise, sparse, faint * unit, lit, unit, deadline)


@part
def _wrap(moduli: Ints, length: int) -> Array:
    wrap = empty((len(moduli), whole_packs(length) + 2 * (MARGIN + WIDTH)), np.uint32)
    whole_parts = local(WIDTH, np.int32)
    for lane in range(len(moduli)):
        for k in range(0, wrap.shape[1], WIDTH):
            # Single precision is exact for such small whole numbers.
            place = places() + (k + MARGIN * (moduli[lane] - 1))
            store(whole_parts, 0, (place + 0.5) * (1 / moduli[lane]))
            store(wrap, (lane, k), place - load(whole_parts, 0) * moduli[lane])
    return wrap


@inline
def _extent(values: Floats) -> tuple[float, int]:
    """The size of the largest value, and how many are not zero."""
    # Read as integers, floats of one sign keep their order, and comparing those vectorises.
    words, largest, lit = values.view(np.int64), 0, 0
    for k in range(len(words)):
        largest, lit = max(largest, words[k] & _UNSIGNED), lit + (words[k] & _UNSIGNED != 0)
    return float(np.int64(largest).view(np.float64)), lit


@routine
def brightness(sums: Array, moduli: Ints) -> tuple[float, float, float]:
    """The highest and the geometric mean of the positive buckets, and their share. All are zero for none."""
    peaks, counts, logs, buckets = filled(0.0), filled(0.0), filled(0.0), 0
    for lane in range(len(moduli)):
        p = moduli[lane]
        buckets += p * p
        for start in range(0, p, WIDTH):
            bar = where(first(p - start), 0.0, math.inf)
            for row in range(p):
                value = load(sums, (lane, row, start))
                value = where(value > bar, value, 0.0)
                peaks, counts = max(peaks, value), counts + where(value > 0, 1.0, 0.0)
                logs += where(value > 0, rough_log2(value), 0.0)
    count = total(counts)
    return highest(peaks), 2.0 ** (total(logs) / count) if count else 0.0, count / buckets


@routine
def repeat_edge(grid: Array, size: int) -> None:
    """Let each row of ``grid[:size, :size]`` go on for a pack's width as it began."""
    for row in range(size):
        if size >= WIDTH:
            store(grid, (row, size), load(grid, (row, 0)))
        else:
            for k in range(WIDTH):
                grid[row, size + k] = grid[row, k]


@part
def surrounded(folds: Folds, lane: int, reach: int) -> Array:
    """A fold with at least ``reach`` more buckets on each side, taken from its other side."""
    p, wrap = folds.moduli[lane], folds.wrap[lane, MARGIN - reach :]
    grid = empty((p + 2 * reach, whole_packs(p + 2 * reach) + WIDTH), np.float32)
    for start in range(0, grid.shape[1], WIDTH):
        for row in range(len(grid)):
            store(grid, (row, start), load(folds.sums, (lane, wrap[row], wrap[start])))
    return grid
