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
#: All of a float's bits but its sign.
_UNSIGNED = (1 << 63) - 1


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
    largest, lit = extent(sums, moduli)
    sparse = gated or lit < _SPARSE_SHARE
    if largest and not 1 / _LARGEST < largest < _LARGEST:
        return sparse, math.nan, 0.0
    for lane in range(0 if sparse or lit < _BACKGROUND_SHARE else len(moduli)):
        fold, p, noise = sums[lane], moduli[lane], 0.0
        for _ in range(_MOST_PLANETS + 1):
            background.flatten(fold, p, width, height)
            noise = moments(fold, p)[1]
            if not blemishes.remove_plateau(fold, p, noise):
                break
        blemishes.despike(fold, p, noise, sharpest)
    highest, typical = brightness(sums)
    if highest <= 1e-9 * largest:
        return sparse, 0.0, 0.0
    return sparse, typical if sparse else _DYNAMIC_RANGE * highest, lit


@part
def extent(sums: Floats, moduli: Ints) -> tuple[float, float]:
    """The size of the largest bucket, and the share that are not empty."""
    # Read as integers, floats of one sign keep their order, and comparing those vectorises.
    bits, largest, lit, buckets = sums.ravel().view(np.int64), 0, 0, 0
    for k in range(len(bits)):
        largest, lit = max(largest, bits[k] & _UNSIGNED), lit + (bits[k] & _UNSIGNED != 0)
    for p in moduli:
        buckets += p * p
    return float(np.int64(largest).view(np.float64)), lit / buckets


@part
def brightness(sums: Floats) -> tuple[float, float]:
    """The highest and the geometric mean of the positive buckets, or zeros if there is none."""
    # A float's bits, read as an integer, are its logarithm to within 6%, and far quicker to come by.
    bits, highest, positive, logs = sums.ravel().view(np.int64), 0, 0, 0
    for k in range(len(bits)):
        highest, positive, logs = (
            max(highest, bits[k]),
            positive + (bits[k] > 0),
            logs + (max(bits[k], 0) >> 32),
        )
    return float(np.int64(highest).view(np.float64)), 2.0 ** (
        logs / positive / 2**20 - 1023
    ) if positive else 0.0
