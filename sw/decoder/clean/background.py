"""Take the sky's glow and the sensor's banding out of a linear fold."""

import math

import numpy as np

from starfold.decoder.jit import inline, part
from starfold.decoder.robust import CLIP, moments, quantile
from starfold.support.arrays import Floats

_MOST_PASSES = 10


@part
def flatten(fold: Floats, p: int, width: int, height: int) -> None:
    """Remove the background of ``fold[:p, :p]``, in place.

    Where the modulus does not divide the size, the first buckets hold one more pixel, so a flat sky folds
    into a step along each axis and a gradient into a ramp. The model is every product of a constant, a
    step and a ramp, with a free offset for each row and column if they scatter more than noise would.
    """
    down, across = _shapes(p, height), _shapes(p, width)
    for _ in range(_MOST_PASSES):
        centre, noise = moments(fold, p)
        change = _level_lines(fold, down, centre, noise, False)
        change += _level_lines(fold, across, 0.0, noise, True)
        change += _level_products(fold, down, across, noise)
        if change <= 0.4 * noise:
            break


@part
def _shapes(p: int, size: int) -> Floats:
    """The constant, the step and the ramp along one axis, made orthonormal; zero where one is redundant."""
    shapes = np.empty((3, p))
    for k in range(p):
        shapes[0, k], shapes[1, k], shapes[2, k] = 1.0, 1.0 if k < size % p else 0.0, k
    for this in range(3):
        for earlier in range(this):
            overlap = _dot(shapes[this], shapes[earlier])
            for k in range(p):
                shapes[this, k] -= overlap * shapes[earlier, k]
        norm = math.sqrt(_dot(shapes[this], shapes[this]))
        for k in range(p):
            shapes[this, k] = shapes[this, k] / norm if norm > 1e-6 else 0.0
    return shapes


@inline
def _significant(size: float, noise: float) -> float:
    """A shape's size, or zero if noise explains it: taking that out would only take light from the stars."""
    return size if abs(size) > 3.5 * noise else 0.0


@inline
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@part
def _level_lines(fold: Floats, shapes: Floats, centre: float, noise: float, columns: bool) -> float:
    """Subtract an offset from each row or column. Returns how far the offsets strayed from ``centre``."""
    p = shapes.shape[1]
    offsets, line = np.empty(p), np.empty(p)
    for k in range(p):
        count = total = 0.0
        for j in range(p):
            line[j] = value = (fold[j, k] if columns else fold[k, j]) - centre
            kept = 1.0 if abs(value) <= CLIP * noise else 0.0
            count += kept
            total += kept * value
        offsets[k] = total / count if 4 * count >= p else quantile(line, 0.25)
    rough = offsets.copy()
    for shape in range(3):
        size = _dot(rough, shapes[shape])
        doubtful = size - _significant(size * math.sqrt(p), noise) / math.sqrt(p) if shape else 0.0
        for k in range(p):
            rough[k] -= size * shapes[shape, k]
            offsets[k] -= doubtful * shapes[shape, k]
    # Noise alone gives the rough part a sum of squares of about noise², and stars up to twice that.
    ignored = min(1.0, 3 * noise**2 / (_dot(rough, rough) + 1e-300))
    for k in range(p):
        offsets[k] -= ignored * rough[k]
    for row in range(p):
        for column in range(p):
            fold[row, column] -= centre + offsets[column if columns else row]
    return math.sqrt(_dot(offsets, offsets) / p)


@part
def _level_products(fold: Floats, down: Floats, across: Floats, noise: float) -> float:
    """Subtract the products of a step or ramp down with one across. Returns their RMS size."""
    p = down.shape[1]
    sizes = np.zeros((3, 3))
    for row in range(p):
        step = ramp = 0.0
        for column in range(p):
            value = max(-CLIP * noise, min(fold[row, column], CLIP * noise))
            step += value * across[1, column]
            ramp += value * across[2, column]
        for shape in range(1, 3):
            sizes[shape, 1] += step * down[shape, row]
            sizes[shape, 2] += ramp * down[shape, row]
    for i in range(3):
        for j in range(3):
            sizes[i, j] = _significant(sizes[i, j], noise)
    for row in range(p):
        step = sizes[1, 1] * down[1, row] + sizes[2, 1] * down[2, row]
        ramp = sizes[1, 2] * down[1, row] + sizes[2, 2] * down[2, row]
        for column in range(p):
            fold[row, column] -= step * across[1, column] + ramp * across[2, column]
    return math.sqrt((_dot(sizes[1], sizes[1]) + _dot(sizes[2], sizes[2])) / p**2)
