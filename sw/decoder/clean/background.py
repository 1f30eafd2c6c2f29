"""Take the sky's glow and the sensor's banding out of a linear fold, which is given row by row."""

import math

import numpy as np

from starfold.decoder.jit import part
from starfold.decoder.robust import CLIP, MOST_STEPS, clamp, clipped, moments, quantile, rough_moments
from starfold.support.arrays import Floats

#: A step or a ramp is taken out if it is so many deviations in size. The stars alone often make three.
_SIGNIFICANT = 4.5
#: The squares of the lines' offsets add up to the noise's variance, or with stars to so many times that.
_BY_STARS = 3.0


@part
def remove_even_sky(fold: Floats, p: int, width: int, height: int) -> None:
    """Take one level from each pixel. Where the modulus does not divide a side, some buckets hold more."""
    pixels, each = np.empty(p * p), np.empty(p * p)
    for row in range(p):
        for column in range(p):
            k = row * p + column
            pixels[k] = (height // p + (row < height % p)) * (width // p + (column < width % p))
            each[k] = fold[k] / max(pixels[k], 1.0)
    level = rough_moments(each)[0]
    for k in range(p * p):
        fold[k] -= level * pixels[k]


@part
def flatten(fold: Floats, p: int, width: int, height: int) -> None:
    """Remove the background, in place.

    A flat sky folds into a step along each axis, and a gradient into a ramp. The model is every product of a
    constant, a step and a ramp, with a free offset for each row and column if they scatter more than noise.
    """
    down, across = _shapes(p, height), _shapes(p, width)
    for _ in range(MOST_STEPS):
        centre, noise = moments(fold)
        change = _level_rows(fold, p, down, centre, noise) + _level_rows(fold, p, across, 0.0, noise)
        if change + _level_products(fold, p, down, across, noise) <= noise / 2:
            break


@part
def _shapes(p: int, size: int) -> Floats:
    """The constant, the step and the ramp along one axis, made orthonormal; zero where one is redundant."""
    shapes = np.empty((3, p))
    for k in range(p):
        shapes[0, k], shapes[1, k], shapes[2, k] = 1.0, 1.0 if k < size % p else 0.0, k
    for this in range(3):
        shape = shapes[this]
        for earlier in range(this):
            _add(shape, -dot_product(shape, shapes[earlier]), shapes[earlier])
        norm = math.sqrt(dot_product(shape, shape))
        _add(shape, 1 / norm - 1 if norm > 1e-6 else -1.0, shape)
    return shapes


@part
def dot_product(one: Floats, two: Floats) -> float:
    """Over the length of the first. numba's ``@`` goes through BLAS, which is slow to start."""
    total = 0.0
    for k in range(len(one)):
        total += one[k] * two[k]
    return total


@part
def _add(values: Floats, times: float, more: Floats) -> None:
    for k in range(len(values)):
        values[k] += times * more[k]


@part
def _significant(size: float, noise: float) -> float:
    """A shape's size, or zero if noise explains it: taking that out would only take light from the stars."""
    return size if abs(size) > _SIGNIFICANT * noise else 0.0


@part
def _level_rows(fold: Floats, p: int, shapes: Floats, centre: float, noise: float) -> float:
    """Take an offset from each row, and transpose the fold. Returns how far they strayed from ``centre``."""
    rough, offsets = np.empty(p), np.zeros(p)
    for row in range(p):
        line = fold[row * p : (row + 1) * p]
        mean, _, count = clipped(line, centre, noise)
        rough[row] = (mean if count >= p / 4 else quantile(line, 1 / 4)) - centre
    for shape in range(3):
        size = dot_product(rough, shapes[shape])
        _add(rough, -size, shapes[shape])
        _add(offsets, _significant(size, noise / math.sqrt(p)) if shape else size, shapes[shape])
    squares = dot_product(rough, rough)
    _add(offsets, 1 - _BY_STARS * noise**2 / squares if squares > _BY_STARS * noise**2 else 0.0, rough)
    for row in range(p):
        for column in range(row + 1):
            one, two = row * p + column, column * p + row
            fold[one], fold[two] = fold[two] - offsets[column] - centre, fold[one] - offsets[row] - centre
    return math.sqrt(dot_product(offsets, offsets) / p)


@part
def _level_products(fold: Floats, p: int, down: Floats, across: Floats, noise: float) -> float:
    """Subtract the products of a step or ramp down with one across. Returns their RMS size."""
    squares, quiet = 0.0, np.empty(p * p)
    for k in range(p * p):
        quiet[k] = clamp(fold[k], CLIP * noise)
    for which in range(4):
        tall, wide, size = down[1 + which // 2], across[1 + which % 2], 0.0
        for row in range(p):
            size += tall[row] * dot_product(wide, quiet[row * p :])
        size = _significant(size, noise)
        squares += size**2
        for row in range(p if size else 0):
            _add(fold[row * p : (row + 1) * p], -size * tall[row], wide)
    return math.sqrt(squares) / p
