"""A measurement's folds in one array, free of their background."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from starfold.decoder.clean import background, blemishes
from starfold.decoder.jit import kernel, part
from starfold.decoder.robust import moments
from starfold.errors import InputError
from starfold.measurement import Measurement
from starfold.support.arrays import Array, Floats, Ints

#: How far outside the picture ``Folds.wrap`` reaches: beyond the largest spot.
MARGIN = 160
#: Folds with less than these shares of their buckets lit have no background to remove, and can be peeled.
_BACKGROUND_SHARE, _SPARSE_SHARE = 0.8, 0.5
#: The filter's scale spans 1,000 deviations, so the noise is never taken as less than this share of a peak.
_DYNAMIC_RANGE = 2e-4
_MOST_PLANETS = 3
#: The kernels take sixth powers of a flux, which must stay within floating point.
_LARGEST = 1e40


class Folds(NamedTuple):
    """``sums[lane, :p, :p]`` holds each fold, and ``wrap[lane, MARGIN + k]`` is ``k`` modulo its modulus.

    The folds are ``sparse`` if they were gated or are largely empty. They then have no noise of their own,
    and ``faint``, their typical lit value, is about the least that the gate lets through. Otherwise it is
    only a floor under their noise. It is zero if they are blank. ``lit`` is the share of buckets not empty.
    """

    sums: Floats
    moduli: Ints
    wrap: Array
    sparse: bool
    faint: float
    lit: float


def clean(measurement: Measurement, sharpest: float) -> Folds:
    """Whatever in a linear fold is sharper than a spot of width ``sharpest`` is taken for a hot pixel."""
    (sums, moduli, wrap), width, height = stack(measurement), measurement.width, measurement.height
    sparse, faint, lit = _clean(
        sums, moduli, int(width), int(height), bool(measurement.gated), float(sharpest)
    )
    if math.isnan(faint):
        raise InputError(f"the folds' values must be scaled to between {1 / _LARGEST:g} and {_LARGEST:g}")
    return Folds(sums, moduli, wrap, sparse, faint, lit)


def stack(measurement: Measurement) -> tuple[Floats, Ints, Array]:
    """The first three fields of ``Folds``, with nothing taken out."""
    folds = measurement.folds
    moduli, wrap, size = _tables(tuple(map(len, folds)), max(measurement.width, measurement.height))
    sums = np.zeros((len(folds), size, size))
    for lane, fold in enumerate(folds):
        sums[lane, : len(fold), : len(fold)] = fold
    return sums, moduli, wrap


@lru_cache(maxsize=4)
def _tables(moduli: tuple[int, ...], side: int) -> tuple[Ints, Array, int]:
    places = np.arange(-MARGIN, side + max(moduli) + MARGIN)
    return np.array(moduli, np.int64), np.array([places % p for p in moduli], np.uint32), max(moduli)


@kernel
def _clean(
    sums: Floats, moduli: Ints, width: int, height: int, gated: bool, sharpest: float
) -> tuple[bool, float, float]:
    """Clean in place. Returns the last three fields of ``Folds``, with NaN for values out of range."""
    flat, buckets, lit, largest = sums.ravel(), 0, 0, 0.0
    for k in range(len(flat)):
        lit, largest = lit + (flat[k] != 0), max(largest, abs(flat[k]))
    for p in moduli:
        buckets += p * p
    sparse = gated or lit < _SPARSE_SHARE * buckets
    if largest and not 1 / _LARGEST < largest < _LARGEST:
        return sparse, math.nan, 0.0
    for lane in range(0 if sparse or lit < _BACKGROUND_SHARE * buckets else len(moduli)):
        fold, p, noise = sums[lane], moduli[lane], 0.0
        for _ in range(_MOST_PLANETS + 1):
            background.flatten(fold, p, width, height)
            noise = moments(fold, p)[1]
            if not blemishes.remove_plateau(fold, p, noise):
                break
        blemishes.despike(fold, p, noise, sharpest)
    highest = 0.0
    for k in range(len(flat)):
        highest = max(highest, flat[k])
    if highest <= 1e-9 * largest:
        return sparse, 0.0, 0.0
    return sparse, brightness(sums, moduli)[0] if sparse else _DYNAMIC_RANGE * highest, lit / buckets


@part
def brightness(sums: Floats, moduli: Ints) -> tuple[float, float]:
    """The geometric mean of the positive buckets, or zero if there is none, and their share of them all."""
    # A float's bits, read as an integer, are its logarithm to within 6%, and far quicker to come by.
    bits, buckets, positive, logs = sums.ravel().view(np.int64), 0, 0, 0
    for k in range(len(bits)):
        positive, logs = positive + (bits[k] > 0), logs + (bits[k] >> 32 if bits[k] > 0 else 0)
    for p in moduli:
        buckets += p * p
    return 2.0 ** (logs / positive / 2**20 - 1023) if positive else 0.0, positive / buckets
