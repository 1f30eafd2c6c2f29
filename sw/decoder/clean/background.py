"""Take the sky's glow and the sensor's banding out of a linear fold."""

import math

import numpy as np

from starfold.decoder.jit import inline, part, routine
from starfold.decoder.robust import CLIP, SAMPLES, moments, quantile, rough_moments, sampled
from starfold.decoder.room import empty, local
from starfold.decoder.simd import WIDTH, filled, first, load, store, total, where, whole_packs
from starfold.support.arrays import Array, Floats

_MOST_PASSES = 10
#: A step or a ramp is taken out if it is so many deviations in size. The stars alone often make three.
_SIGNIFICANT = 4.5


@routine
def less_even_sky(
    values: Floats, unit: float, size: tuple[int, int], has_sky: bool, fold: Array, p: int
) -> None:
    """Fill ``fold[:p, :p]`` with a fold's values in a ``unit``, less a level for each pixel in them."""
    (columns, wider), (rows, taller), sample = (
        divmod(size[0], p),
        divmod(size[1], p),
        local(SAMPLES, np.float32),
    )
    for k in range(SAMPLES if has_sky else 0):
        row, column = sampled(k, p)
        pixels = (rows + (row < taller)) * (columns + (column < wider))
        sample[k] = values[row, column] / (unit * max(pixels, 1))
    level = rough_moments(sample)[0] if has_sky else 0.0
    for row in range(p):
        of_column = level * (rows + (row < taller))
        for column in range(p):
            fold[row, column] = values[row, column] * (1 / unit) - of_column * (columns + (column < wider))


@part
def flatten(fold: Array, p: int, width: int, height: int) -> None:
    """Remove the background of ``fold[:p, :p]``, in place.

    Where the modulus does not divide the size, the first buckets hold one more pixel, so a flat sky folds
    into a step along each axis and a gradient into a ramp. The model is every product of a constant, a
    step and a ramp, with a free offset for each row and column if they scatter more than noise would.
    """
    down, across = local((3, whole_packs(p))), local((3, whole_packs(p)))
    _fill_shapes(down, p, height)
    _fill_shapes(across, p, width)
    for _ in range(_MOST_PASSES):
        centre, noise = moments(fold, p)
        change = _level_lines(fold, p, down, centre, noise, False)
        change += _level_lines(fold, p, across, 0.0, noise, True)
        change += _level_products(fold, p, down, across, noise)
        if change <= 0.4 * noise:
            break


@routine
def _fill_shapes(shapes: Floats, p: int, size: int) -> None:
    """The constant, the step and the ramp along one axis, made orthonormal; zero where one is redundant."""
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


@inline
def _significant(size: float, noise: float) -> float:
    """A shape's size, or zero if noise explains it: taking that out would only take light from the stars."""
    return size if abs(size) > _SIGNIFICANT * noise else 0.0


@inline
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@part
def _line_offsets(fold: Array, p: int, centre: float, noise: float, columns: bool, offsets: Floats) -> None:
    """Find the mean of each row or column above ``centre``, without its stars."""
    counts, reach = local(whole_packs(p)), CLIP * noise
    for outer in range(0, p, WIDTH if columns else 1):
        kept = sums = filled(0.0)
        for inner in range(0, p, 1 if columns else WIDTH):
            row, start = (inner, outer) if columns else (outer, inner)
            value = load(fold, (row, start)) - centre
            is_near = (abs(value) <= reach) & first(p - start)
            kept, sums = kept + where(is_near, 1.0, 0.0), sums + where(is_near, value, 0.0)
        if columns:
            store(counts, outer, kept)
            store(offsets, outer, sums)
        else:
            counts[outer], offsets[outer] = total(kept), total(sums)
    for k in range(p):
        if 4 * counts[k] >= p:
            offsets[k] /= counts[k]
        else:
            line = empty(p)
            for j in range(p):
                line[j] = (fold[j, k] if columns else fold[k, j]) - centre
            offsets[k] = quantile(line, 0.25)


@part
def _level_lines(fold: Array, p: int, shapes: Floats, centre: float, noise: float, columns: bool) -> float:
    """Subtract an offset from each row or column. Returns how far the offsets strayed from ``centre``."""
    offsets, rough = local(whole_packs(p)), local(whole_packs(p))
    _line_offsets(fold, p, centre, noise, columns, offsets)
    for k in range(p):
        rough[k] = offsets[k]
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
        for start in range(0, p, WIDTH):
            offset = load(offsets, start) if columns else filled(offsets[row])
            store(fold, (row, start), load(fold, (row, start)) - (offset + centre))
    return math.sqrt(_dot(offsets, offsets) / p)


@routine
def _level_products(fold: Array, p: int, down: Floats, across: Floats, noise: float) -> float:
    """Subtract the products of a step or ramp down with one across. Returns their RMS size."""
    squares = 0.0
    for i in range(1, 3):
        for j in range(1, 3):
            overlap = filled(0.0)
            for start in range(0, p, WIDTH):
                column = filled(0.0)
                for row in range(p):
                    column += max(min(load(fold, (row, start)), CLIP * noise), -CLIP * noise) * down[i, row]
                overlap += column * load(across, (j, start))
            size = _significant(total(overlap), noise)
            squares += size**2
            for row in range(p if size else 0):
                for k in range(p):
                    fold[row, k] -= size * down[i, row] * across[j, k]
    return math.sqrt(squares) / p
