"""Order statistics, robust moments and small matrices.

numba's own sorts and linear algebra take many seconds to compile, so the kernels share these.
"""

import math

import numpy as np

from starfold.decoder.jit import inline, part, routine
from starfold.decoder.room import empty, local, zeros
from starfold.decoder.simd import WIDTH, filled, first, highest, load, store, total, where, whole_packs
from starfold.support.arrays import Array, Floats, Ints

#: Values this many deviations from the centre are stars, not noise.
CLIP = 2.5
#: The deviation of a unit Gaussian that is cut at ``CLIP``.
_CLIPPED_DEVIATION = 0.9546
#: So many buckets give a first estimate of a fold's noise, and so many values are sorted without merging.
SAMPLES, _SORTED_RUN = 64, 128


@inline
def _sort_run(keys: Array, start: int, stop: int, order: Ints) -> None:
    """Put a run in order by counting the keys before each, which has no branch to miss."""
    ranks = local(WIDTH, np.int32)
    for left in range(start, stop, WIDTH):
        own, before, after = load(keys, left), filled(0.0), filled(0.0)
        for k in range(start, left):
            before += where(keys[k] <= own, 1.0, 0.0)
        for k in range(left, min(left + WIDTH, stop)):
            before += where((keys[k] < own) | ((keys[k] <= own) & ~first(k - left + 1)), 1.0, 0.0)
        for k in range(left + WIDTH, stop):
            after += where(keys[k] < own, 1.0, 0.0)
        store(ranks, 0, before + after)
        for k in range(min(stop - left, WIDTH)):
            order[start + ranks[k]] = left + k


@part
def ascending(given: Floats) -> Ints:
    """The indices that sort values, as they are in single precision: a stable merge sort."""
    count, run = len(given), _SORTED_RUN
    values, order = zeros(whole_packs(count), np.float32), zeros(count, np.int64)
    for k in range(count):
        values[k] = given[k]
    for start in range(0, count, run):
        _sort_run(values, start, min(start + run, count), order)
    merged = empty(count, np.int64) if run < count else order
    while run < count:
        for start in range(0, count, 2 * run):
            middle, end = min(start + run, count), min(start + 2 * run, count)
            left, right = start, middle
            for place in range(start, end):
                one, two = order[min(left, end - 1)], order[min(right, end - 1)]
                is_left = (right == end) | ((left < middle) & (values[one] <= values[two]))
                merged[place], left, right = (
                    one if is_left else two,
                    left + is_left,
                    right + 1 - is_left,
                )
        order, merged, run = merged, order, 2 * run
    return order


@part
def quantile(values: Floats, share: float) -> float:
    """The value with this share of the others below it."""
    return float(values[ascending(values)[int(share * (len(values) - 1) + 0.5)]])


@inline
def sampled(k: int, size: int) -> tuple[int, int]:
    """The ``k``th of ``SAMPLES`` places in a square, spread by steps of the golden ratio."""
    return k * size // SAMPLES, (k * 40503 & 0xFFFF) * size >> 16


@routine
def rough_moments(sample: Array) -> tuple[float, float]:
    """The centre and the deviation of ``SAMPLES`` values, from those in the lower half."""
    centre = low = filled(-math.inf)
    for start in range(0, SAMPLES, WIDTH):
        own, below, below_too = load(sample, start), filled(0.0), filled(0.0)
        for k in range(0, SAMPLES, 2):
            below += where(sample[k] < own, 1.0, 0.0)
            below_too += where(sample[k + 1] < own, 1.0, 0.0)
        centre = max(centre, where(below + below_too <= SAMPLES * 45 // 100, own, -math.inf))
        low = max(low, where(below + below_too <= SAMPLES * 12 // 100, own, -math.inf))
    return highest(centre), highest(centre) - highest(low)


@routine
def moments(grid: Array, size: int) -> tuple[float, float]:
    """The mean and deviation of the noise in ``grid[:size, :size]``, with up to 40% of it under stars.

    Its rows must be long enough for whole packs.
    """
    sample = local(SAMPLES, np.float32)
    for k in range(SAMPLES):
        row, column = sampled(k, size)
        sample[k] = grid[row, column]
    centre, deviation = rough_moments(sample)
    for _ in range(2):
        centre, deviation = refine(grid, size, centre, deviation)
    return centre, deviation


@routine
def refine(grid: Array, size: int, centre: float, deviation: float) -> tuple[float, float]:
    """Improve an estimate of ``moments`` by one pass over the values near it."""
    counts = sums = squares = filled(0.0)
    for start in range(0, size, WIDTH):
        reach = where(first(size - start), CLIP * deviation, -1.0)
        for row in range(size):
            value = load(grid, (row, start)) - centre
            is_near = abs(value) <= reach
            value = where(is_near, value, 0.0)
            counts, sums, squares = counts + where(is_near, 1.0, 0.0), sums + value, squares + value * value
    count = max(total(counts), 1.0)
    mean = total(sums) / count
    return centre + mean, math.sqrt(max(total(squares) / count - mean * mean, 0.0)) / _CLIPPED_DEVIATION


@routine
def invert(matrix: Floats, size: int) -> None:
    """Invert the positive definite ``matrix[:size, :size]`` in place, by Gauss and Jordan's method."""
    for pivot in range(size):
        scale = 1 / matrix[pivot, pivot]
        matrix[pivot, pivot] = 1.0
        for j in range(size):
            matrix[pivot, j] *= scale
        for i in range(size):
            if i != pivot:
                factor, matrix[i, pivot] = matrix[i, pivot], 0.0
                for j in range(size):
                    matrix[i, j] -= factor * matrix[pivot, j]


@inline
def misfit2(xx: float, xy: float, yy: float, dx: float, dy: float) -> float:
    """The χ² of an offset whose covariance is ``[[xx, xy], [xy, yy]]``."""
    return (yy * dx * dx - 2 * xy * dx * dy + xx * dy * dy) / (xx * yy - xy * xy)


@inline
def clamp(value: float, reach: float) -> float:
    """The nearest value within ``reach`` of zero, or zero for NaN."""
    return min(value, reach) if value > 0 else max(value, -reach) if value < 0 else 0.0
