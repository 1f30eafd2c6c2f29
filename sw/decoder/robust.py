"""The statistics that all steps share: what counts as sure or as an outlier, and how noise is measured."""

import math

import numpy as np

from starfold.decoder.jit import part
from starfold.support.arrays import Floats, Ints

#: The ``xx``, ``xy`` and ``yy`` of a place, in px².
Covariance = tuple[float, float, float]

#: A value is no noise beyond so many deviations, which loses 1% of what is.
CLIP = 2.5
#: An offset is no star's own beyond this χ², which chance exceeds once in 3,000.
GATE = 16.0
#: The share of a fold that is taken to hold nothing but noise.
CLEAR = 0.85
#: The chance that a star is not as catalogued, or a spot no star, whatever else is known.
MISHAP = 0.05
#: A share, or a move in pixels, that changes nothing. A step that is repeated until then needs far fewer
#: turns than the second, unless it does not converge at all.
NEGLIGIBLE, MOST_STEPS = 0.01, 24
#: The photometric model. A star's log flux scatters about the catalogue's by the first, and by the second
#: where colour, saturation and a gate bend it. A flux beyond the factor ``ALIKE`` is not that star's.
SCATTER, ALIKE = 0.25, 2.5
REAL_SCATTER = 2 * SCATTER
#: So many of the brightest stars say all that the stars can of the spot, the noise and the lens.
BRIGHT = 30

#: So many values, spread by irrational steps, give a first estimate of the noise. As many are quick to rank.
_SAMPLES = 64
_SPREAD = np.arange(_SAMPLES) * math.sqrt(2) % 1
#: The share of a Gaussian under minus one deviation, and the deviation of one that is cut at ``CLIP``.
_LOW = math.erfc(math.sqrt(0.5)) / 2
_CLIPPED = math.sqrt(1 - CLIP * math.sqrt(2 / math.pi / math.exp(CLIP**2)) / math.erf(CLIP / math.sqrt(2)))


@part
def ascending(values: Floats) -> Ints:
    """The indices that sort values: a stable merge sort. numba takes seconds to compile numpy's."""
    count, run = len(values), _SAMPLES
    order, merged = np.empty(count, np.int64), np.empty(count, np.int64)
    for k in range(count):
        order[k] = k
    # A short run is put in order by counting the values before each, which vectorises.
    for start in range(0, count, run):
        some = values[start : start + run]
        for k in range(len(some)):
            rank, own = start, some[k]
            for other in range(len(some)):
                rank += (some[other] < own) | ((some[other] == own) & (other < k))
            order[rank] = start + k
    while run < count:
        for start in range(0, count, 2 * run):
            left, middle, end = start, min(start + run, count), min(start + 2 * run, count)
            right = middle
            for place in range(start, end):
                # This has no branch to miss.
                one, two = order[min(left, end - 1)], order[min(right, end - 1)]
                is_left = int((right == end) | ((left < middle) & (values[one] <= values[two])))
                merged[place], left, right = two + is_left * (one - two), left + is_left, right + 1 - is_left
        order, merged, run = merged, order, 2 * run
    return order


@part
def quantile(values: Floats, share: float) -> float:
    """The value with this share of the others below it."""
    return float(values[ascending(values)[int(share * (len(values) - 1) + 0.5)]])


@part
def rough_moments(values: Floats) -> tuple[float, float]:
    """The centre and the deviation of the noise, from the lower half of a sample, which holds no star."""
    sample = np.empty(len(_SPREAD))
    for k in range(len(sample)):
        sample[k] = values[int(_SPREAD[k] * len(values))]
    order, clear = ascending(sample), CLEAR * len(sample)
    centre = sample[order[int(clear / 2)]]
    return centre, centre - sample[order[int(clear * _LOW)]]


@part
def clipped(values: Floats, centre: float, deviation: float) -> tuple[float, float, float]:
    """The mean, the deviation and the number of the values that are noise by an earlier estimate."""
    count = total = squares = 0.0
    for k in range(len(values)):
        is_near = abs(values[k] - centre) <= CLIP * deviation
        value = values[k] - centre if is_near else 0.0
        count, total, squares = count + (1.0 if is_near else 0.0), total + value, squares + value * value
    mean, squares = total / max(count, 1.0), squares / max(count, 1.0)
    return centre + mean, math.sqrt(max(squares - mean * mean, 0.0)) / _CLIPPED, count


@part
def moments(values: Floats) -> tuple[float, float]:
    """The mean and the deviation of the noise in a fold, with up to 40% of it under stars."""
    centre, deviation = rough_moments(values)
    for _ in range(2):
        centre, deviation, _count = clipped(values, centre, deviation)
    return centre, deviation


@part
def pivot(matrix: Floats, k: int) -> None:
    """One step of Gauss and Jordan's method, in place. It frees unknown ``k``, or fixes it if it was free.

    Among the free unknowns the matrix then holds their covariance, and in a last column their solution.
    """
    scale, matrix[k, k] = 1 / matrix[k, k], 1.0
    for j in range(matrix.shape[1]):
        matrix[k, j] *= scale
    for i in range(len(matrix)):
        if i != k and matrix[i, k]:
            factor, matrix[i, k] = matrix[i, k], 0.0
            for j in range(matrix.shape[1]):
                matrix[i, j] -= factor * matrix[k, j]


@part
def solved(matrix: Covariance, x: float, y: float) -> tuple[float, float]:
    """The vector that a symmetric matrix takes to ``(x, y)``."""
    xx, xy, yy = matrix
    scale = np.float64(1) / (xx * yy - xy * xy)
    return (yy * x - xy * y) * scale, (xx * y - xy * x) * scale


@part
def misfit2(doubt: Covariance, dx: float, dy: float) -> float:
    """The χ² of an offset with this covariance."""
    x, y = solved(doubt, dx, dy)
    return x * dx + y * dy


@part
def likelihood(misfit: float) -> float:
    """Of a χ², against that of none: Student's t with four degrees of freedom, since faults have tails."""
    return 1 / (1 + misfit / 4) ** 3


@part
def clamp(value: float, reach: float) -> float:
    """The nearest value within ``reach`` of zero, or zero for NaN."""
    return min(value, reach) if value > 0 else max(value, -reach) if value < 0 else 0.0
