"""A measurement's folds in one array, free of their background."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from starfold.decoder.clean import background, blemishes
from starfold.decoder.jit import inline, kernel, part
from starfold.decoder.robust import CLEAR, moments
from starfold.decoder.spot.model import LONGEST
from starfold.errors import InputError
from starfold.geometry import MAX_LANES
from starfold.lanes import Lanes, mounts_of
from starfold.measurement import Measurement
from starfold.support.arrays import Array, Floats, Ints

#: How far outside the picture a pixel still has its bucket: beyond the largest spot.
MARGIN = 2 * int(LONGEST)
#: In the mounts, the row of the picture itself.
PICTURE = -1
#: The steps to a pixel's neighbours: first the four beside it, and then the four at its corners.
AROUND = ((0, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1))
#: The filter's scale spans 1,000 deviations, so the noise is never taken as less than this share of a peak.
_DYNAMIC_RANGE = 2e-4
#: The kernels take sixth powers of a flux, which must stay within floating point.
_LARGEST = 1e40
#: All of a float's bits but its sign, and half of their number.
_UNSIGNED, _HALF_WORD = np.iinfo(np.int64).max, np.iinfo(np.int32).bits
#: What is left of a blank fold is under this share of its largest bucket.
_ROUNDING = float(np.finfo(np.float32).eps)


class Folds(NamedTuple):
    """``sums`` holds each lane's buckets in turn, row by row, and ``places`` is their ``layout``.

    The folds are ``sparse`` if they were gated, or are aligned and mostly empty. They then have no noise of
    their own, and ``faint``, their typical lit value, is about the least that the gate lets through.
    Otherwise it is only a floor under their noise. It is zero if they are blank. ``lit`` is the share of
    buckets not empty. ``mounts`` are as ``lanes.mounts_of`` gives them. A long kernel stops at ``deadline``.
    """

    sums: Floats
    moduli: Ints
    places: Array
    mounts: Array
    sparse: bool
    faint: float
    lit: float
    deadline: float


@lru_cache
def layout(moduli: tuple[int, ...], length: int, origin: int = 0) -> tuple[Ints, Array]:
    """The moduli, and ``places[lane, axis]``: what each x and each y adds to the index of a pixel's bucket.

    Its rows start at ``-MARGIN``, counted from the pixel whose x and y are ``origin``.
    """
    p = np.array(moduli)[:, None]
    wrapped = (origin + np.arange(-MARGIN, length + p.max() + MARGIN)) % p
    return p.ravel(), np.stack([wrapped, wrapped * p + np.cumsum(p**2, 0) - p**2], 1).astype(np.uint32)


@inline
def bucket(places: Array, lane: int, x: int, y: int) -> int:
    """Where a lane keeps a pixel. An unsigned index spares numba its test for a negative one."""
    index: int = places[lane, 0, np.uint64(MARGIN + x)] + places[lane, 1, np.uint64(MARGIN + y)]
    return index


@inline
def shift(mounts: Array, source: int, lane: int, x: float, y: float) -> tuple[float, float]:
    """How much further a lane shows what its ``source``, another lane or the picture, has at a point."""
    if not len(mounts):
        return 0.0, 0.0
    in_picture = mounts[source, 0].conjugate() * (complex(x, y) - mounts[source, 1])
    there = mounts[lane, 0] * in_picture + mounts[lane, 1]
    return there.real - x, there.imag - y


@inline
def lanes_of(places: Array) -> range:
    """The bound tells the compiler that a loop over them is short, which halves its cost."""
    return range(min(len(places), MAX_LANES))


@inline
def bounds(values: Floats, places: Array, x: int, y: int) -> tuple[float, float]:
    """The least and the greatest of a pixel's buckets. Behind a gate, no pixel is brighter than the least."""
    least, most = math.inf, -math.inf
    for lane in lanes_of(places):
        value = values[bucket(places, lane, int(x), int(y))]
        least, most = min(least, value), max(most, value)
    return least, most


@inline
def add_light(values: Floats, places: Array, pixel: np.record, light: float) -> None:
    for lane in range(pixel.first, min(pixel.last, MAX_LANES)):
        values[bucket(places, lane, int(pixel.x), int(pixel.y))] += light


@part
def lane_of(values: Floats, places: Array, lane: int, p: int) -> Floats:
    """One lane of an array that is laid out as ``places`` says."""
    start = int(places[lane, 1, MARGIN])
    return values[start : start + p * p]


def split(folds: Folds, values: Floats) -> tuple[Floats, ...]:
    """An array that is laid out as the sums, as one square for each lane."""
    moduli = folds.moduli.tolist()
    return tuple(lane_of(values, folds.places, lane, p).reshape(p, p) for lane, p in enumerate(moduli))


def clean(measurement: Measurement, sharpest: float, deadline: float = math.inf, lanes: Lanes = ()) -> Folds:
    """Whatever in a linear fold is sharper than a spot of width ``sharpest`` is taken for a hot pixel."""
    folds = [measurement.folds[k] / lane.gain for k, lane in enumerate(lanes)] or measurement.folds
    sums = np.concatenate(folds, axis=None, dtype=float)
    width, height = int(measurement.width), int(measurement.height)
    moduli, places = layout(measurement.moduli, max(width, height))
    largest, faint, lit = brightness(sums)
    if largest and not 1 / _LARGEST < largest < _LARGEST:
        raise InputError(f"the folds' values must be scaled to between {1 / _LARGEST:g} and {_LARGEST:g}")
    sparse = bool(measurement.gated or (lit < 1 / 2 and not lanes and measurement.is_aligned))
    if not sparse:
        peak = largest
        # Folds with many empty buckets have no sky to take out.
        if lit >= CLEAR:
            peak = flatten_lanes(sums, moduli, places, width, height, float(sharpest))
        faint = _DYNAMIC_RANGE * peak if peak > _ROUNDING * largest else 0.0
    return Folds(sums, moduli, places, mounts_of(lanes, width, height), sparse, faint, lit, deadline)


@kernel
def flatten_lanes(
    sums: Floats, moduli: Ints, places: Array, width: int, height: int, sharpest: float
) -> float:
    """Clean linear folds in place, and return the highest bucket that is left."""
    peak = 0.0
    for lane in range(len(moduli)):
        fold, p = lane_of(sums, places, lane, moduli[lane]), moduli[lane]
        background.remove_even_sky(fold, p, width, height)
        noise = 0.0
        # The sky has at most three bright planets in view.
        for _ in range(4):
            background.flatten(fold, p, width, height)
            noise = moments(fold)[1]
            if not blemishes.remove_plateau(fold, p, noise):
                break
        peak = max(peak, blemishes.despike(fold, p, noise, sharpest))
    return peak


@kernel
def brightness(sums: Floats) -> tuple[float, float, float]:
    """The size of the largest bucket, the geometric mean of the positive ones, and the share not empty."""
    largest, logs, positive, lit = 0, 0, 0, 0
    # Read as integers, floats of one sign keep their order and are about their logarithms, which vectorises.
    words = sums.view(np.int64)
    for k in range(len(words)):
        size = words[k] & _UNSIGNED
        largest, lit = max(largest, size), lit + (size > 0)
        logs, positive = logs + (words[k] >> _HALF_WORD if words[k] > 0 else 0), positive + (words[k] > 0)
    typical = np.int64(logs // max(positive, 1) << _HALF_WORD).view(np.float64)
    return float(np.int64(largest).view(np.float64)), float(typical), lit / len(sums)


@part
def surrounded(folds: Folds, lane: int, reach: int) -> Floats:
    """A fold with ``reach`` more buckets on each side, taken from its other side, row by row."""
    side, sums, places = folds.moduli[lane] + 2 * reach, folds.sums, folds.places
    grid = np.empty(side * side)
    for y in range(side):
        for x in range(side):
            grid[y * side + x] = sums[bucket(places, lane, x - reach, y - reach)]
    return grid


@part
def summits(values: Floats, places: Array, lane: int, p: int, bar: float) -> Ints:
    """The ``x`` and ``y`` of each of a lane's buckets that is over the bar, and over the eight around it."""
    found, count, fold = np.empty((((p + 1) // 2) ** 2, 2), np.int64), 0, lane_of(values, places, lane, p)
    # Most buckets are ruled out by the two beside them, with no branch to miss.
    tops, listed = np.empty(len(fold) + 1, np.int64), 0
    for y in range(p):
        row = fold[y * p : (y + 1) * p]
        before, here = row[p - 1], row[0]
        for x in range(1, p + 1):
            after, tops[listed] = row[x if x < p else 0], y * p + x - 1
            listed += (here > bar) & (here > before) & (here >= after)
            before, here = here, after
    for k in tops[:listed]:
        (y, x), is_top = (k // p, k % p), True
        # Of two that are equal, the first is the summit.
        for dx in range(-1, 2):
            is_top &= values[bucket(places, lane, x + dx, y - 1)] < fold[k]
            is_top &= values[bucket(places, lane, x + dx, y + 1)] <= fold[k]
        if is_top:
            found[count, 0], found[count, 1], count = x, y, count + 1
    return found[:count]
