"""Compare the light of lanes that nobody described, by their brightest spots."""

import math
from collections.abc import Sequence

import numpy as np

from starfold.lanes import Lane, Lanes
from starfold.support.arrays import Floats

#: So many peaks are compared. More would reach into the noise, and fewer would suffer more from an overlap.
_PEAKS = 4
#: On the reference sky, that misses the log of a lane's gain by less than this in nine frames of ten.
_DOUBT = 0.12


def peaks(fold: Floats) -> tuple[Floats, Floats]:
    """The light of a fold's highest peaks over its floor, brightest first, and their places as ``x + iy``."""
    smooth = fold
    for axis in (0, 1):
        # This blur leaves a star's height alike wherever it falls in its pixel.
        smooth = smooth + (np.roll(smooth, 1, axis) + np.roll(smooth, -1, axis)) / math.e
    smooth = smooth - np.quantile(smooth, 1 / 4)
    around = [np.roll(smooth, (dy, dx), (0, 1)) for dy in (-1, 0, 1) for dx in (-1, 0, 1)]
    tops = np.flatnonzero(smooth == np.max(around, axis=0))
    tops = tops[np.argsort(-smooth.flat[tops])[:_PEAKS]]
    below, right, here, left, above = (around[k].flat[tops].clip(min=1e-300) for k in (1, 3, 4, 5, 7))
    y, x = np.divmod(tops, len(fold))
    return here, x + _summit(left, here, right) + 1j * (y + _summit(above, here, below))


def gains(folds: Sequence[Floats]) -> Floats:
    """Each lane's light against that of the least modulus."""
    lights = np.array([peaks(fold)[0].sum() for fold in folds])
    return np.asarray(lights / lights[np.argmin([len(fold) for fold in folds])]).clip(1e-3, 1e3)


def unequal_lanes(folds: Sequence[Floats]) -> Lanes:
    """Lanes with the gains that the folds show, or none if those may as well be equal."""
    found = gains(folds)
    if abs(np.log(found)).max() < _DOUBT:
        return ()
    return tuple(Lane(len(fold), gain=gain) for fold, gain in zip(folds, found.tolist(), strict=True))


def _summit(before: Floats, here: Floats, after: Floats) -> Floats:
    """Where a Gaussian through three values peaks, from the middle one."""
    rise, fall = np.log(here) - np.log(before), np.log(here) - np.log(after)
    return np.asarray((rise - fall) / (2 * (rise + fall) + 1e-300))
