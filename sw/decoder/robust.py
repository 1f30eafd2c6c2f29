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
_SAMPLE = 61


@part
def ascending(values: Floats) -> Ints:
    """The indices that sort ``values``: a stable merge sort."""
    count = len(values)
    order, merged = np.arange(count), np.empty(count, np.int64)
    run = 1
    while run < count:
        for start in range(0, count, 2 * run):
            middle, end = min(start + run, count), min(start + 2 * run, count)
            left, right = start, middle
            for place in range(start, end):
                if right == end or (left < middle and values[order[left]] <= values[order[right]]):
                    merged[place] = order[left]
                    left += 1
                else:
                    merged[place] = order[right]
                    right += 1
        order, merged, run = merged, order, 2 * run
    return order


@part
def quantile(values: Floats, share: float) -> float:
    """The value with this share of the others below it."""
    return float(values[ascending(values)[int(share * (len(values) - 1) + 0.5)]])


@part
def moments(grid: Floats, size: int) -> tuple[float, float]:
    """The mean and deviation of the noise in ``grid[:size, :size]``, with up to 40% of it under stars."""
    sample = np.empty(_SAMPLE)
    for k in range(_SAMPLE):
        # Steps of the golden ratio spread the sample over both axes.
        sample[k] = grid[k * size // _SAMPLE, int(k * 0.618034 % 1 * size)]
    order = ascending(sample)
    centre = sample[order[_SAMPLE * 45 // 100]]
    deviation = centre - sample[order[_SAMPLE * 12 // 100]]
    for _ in range(2):
        centre, deviation = refine(grid, size, centre, deviation)
    return centre, deviation


@routine
def refine(grid: Floats, size: int, centre: float, deviation: float) -> tuple[float, float]:
    """Improve an estimate of ``moments`` by one pass over the values near it."""
    count = total = squares = 0.0
    for row in range(size):
        for column in range(size):
            value = grid[row, column] - centre
            kept = 1.0 if abs(value) <= CLIP * deviation else 0.0
            count += kept
            total += kept * value
            squares += kept * value * value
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
