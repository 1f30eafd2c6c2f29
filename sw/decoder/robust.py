"""Order statistics, robust moments and small matrices.

numba's own sorts and linear algebra take many seconds to compile, so the kernels share these.
"""

import math

import numpy as np

from starfold.decoder.jit import inline, part, routine
from starfold.support.arrays import Floats, Ints

#: Values this many deviations from the centre are stars, not noise.
CLIP = 2.5
#: The deviation of a unit Gaussian that is cut at ``CLIP``.
_CLIPPED_DEVIATION = 0.9546
#: So many values are put in order by counting those below each, which vectorises and has no branch to miss.
#: A loop over a multiple of so many leaves no remainder to be done one at a time.
RUN = 64


@inline
def _rank(values: Floats, k: int) -> int:
    """The place of one value in a stable sort."""
    rank, own = 0, values[k]
    for other in range(len(values)):
        rank += (values[other] < own) | ((values[other] == own) & (other < k))
    return rank


@part
def ascending(values: Floats) -> Ints:
    """The indices that sort ``values``: a stable merge sort."""
    count, run = len(values), RUN
    order, merged = np.arange(count), np.empty(count, np.int64)
    for start in range(0, count, run):
        some = values[start : start + run]
        for k in range(len(some)):
            order[start + _rank(some, k)] = start + k
    while run < count:
        for start in range(0, count, 2 * run):
            middle, end = min(start + run, count), min(start + 2 * run, count)
            left, right = start, middle
            for place in range(start, end):
                one, two = order[np.uint64(min(left, end - 1))], order[np.uint64(min(right, end - 1))]
                is_left = (right == end) | (
                    (left < middle) & (values[np.uint64(one)] <= values[np.uint64(two)])
                )
                merged[np.uint64(place)], left, right = (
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


@part
def moments(grid: Floats, size: int) -> tuple[float, float]:
    """The mean and deviation of the noise in ``grid[:size, :size]``, with up to 40% of it under stars.

    The rest of those rows must be zero.
    """
    sample = np.empty(RUN)
    for k in range(RUN):
        # Steps of the golden ratio spread the sample over both axes.
        sample[k] = grid[k * size // RUN, (k * 40503 & 0xFFFF) * size >> 16]
    order = ascending(sample)
    centre = sample[order[RUN * 45 // 100]]
    deviation = centre - sample[order[RUN * 12 // 100]]
    for _ in range(2):
        centre, deviation = refine(grid, size, centre, deviation)
    return centre, deviation


@part
def refine(grid: Floats, size: int, centre: float, deviation: float) -> tuple[float, float]:
    """Improve an estimate of ``moments`` by one pass over the values near it."""
    # Whole rows make one run, which vectorises. Their zeros are counted out beforehand.
    values, reach = grid[:size].ravel(), CLIP * deviation
    count = float(size * size - len(values)) if abs(centre) <= reach else 0.0
    total, squares = -count * centre, count * centre**2
    for k in range(len(values)):
        is_near = abs(values[k] - centre) <= reach
        value = values[k] - centre if is_near else 0.0
        count, total, squares = count + (1.0 if is_near else 0.0), total + value, squares + value * value
    mean = total / max(count, 1.0)
    return centre + mean, math.sqrt(max(squares / max(count, 1.0) - mean * mean, 0.0)) / _CLIPPED_DEVIATION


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
