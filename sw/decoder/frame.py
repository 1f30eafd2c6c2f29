"""One measurement, made ready for the search. Each product is computed once, and only if it is needed."""

import math
from functools import cached_property

import numpy as np

from starfold.decoder import background, blemishes, candidates, peel
from starfold.decoder.candidates import CHANCE, PEAK, RANK
from starfold.decoder.field import Field
from starfold.decoder.fit import Fit, fit
from starfold.decoder.jit import kernel
from starfold.decoder.maps import Maps, filter_folds
from starfold.decoder.pose import Lens
from starfold.decoder.robust import moments
from starfold.decoder.spot import table
from starfold.errors import InputError
from starfold.measurement import Measurement
from starfold.support.arrays import Array, Floats

#: Filter widths tried when the spot's is unknown. Each serves spots 25% narrower or wider.
_WIDTHS = (0.6, 0.9, 1.35, 2.0, 3.0)
#: Folds with this share of empty buckets have no background and no noise to measure.
_EMPTY_SHARE = 0.2
#: The filter's scale spans 1,000 deviations, so the noise is never taken as less than this share of a peak.
_DYNAMIC_RANGE = 2e-4
_PEELED = 80
_MOST_PLANETS = 3
#: The kernels take sixth powers of a flux, which must stay within floating point.
_LARGEST = 1e40


class Frame:
    """``folds[lane, :p, :p]`` holds each fold, free of its background.

    The folds are ``sparse`` if they were ``gated`` or are mostly empty.
    """

    def __init__(self, measurement: Measurement, lens: Lens, sigma: float | None) -> None:
        folds, gated = measurement.folds, measurement.gated
        self.lens, self.gated, self._sigma = lens, gated, sigma
        self.moduli = np.array([len(fold) for fold in folds])
        size = max(map(len, folds))
        self.folds = np.zeros((len(folds), size, size))
        for lane, fold in enumerate(folds):
            self.folds[lane, : len(fold), : len(fold)] = fold
        sharpest = float(sigma or blemishes.SHARPEST)
        self.sparse, self.least_noise = _clean(self.folds, self.moduli, lens, gated, sharpest)
        if math.isnan(self.least_noise):
            raise InputError(f"the folds' values must be scaled to between {1 / _LARGEST:g} and {_LARGEST:g}")
        self._unfolded: dict[int, Floats] = {}

    @property
    def blank(self) -> bool:
        return self.least_noise == 0

    @cached_property
    def maps(self) -> Maps:
        if self._sigma is not None:
            return self._filter(self._sigma)
        best = self._filter(_WIDTHS[0])
        for sigma in _WIDTHS[1:]:
            wider = self._filter(sigma)
            if candidates.prominence(wider) <= candidates.prominence(best):
                break
            best = wider
        return best

    @cached_property
    def listed(self) -> Floats:
        """The candidates that are likely to be where they seem, brightest first."""
        if self.sparse:
            return peel.peel(self.folds, self.moduli, self.lens, _PEELED)
        stars = self.unfolded(20)
        likely: Floats = stars[stars[:, CHANCE] > 0.3]
        return likely if len(likely) > 4 else likely[:0]

    @cached_property
    def sharpest(self) -> Floats:
        """The listed candidates with the highest peaks: a gap in leaves is wide, but no brighter than sky."""
        stars: Floats = self.listed[np.argsort(-self.listed[:, PEAK])[: _PEELED // 2]]
        stars[:, RANK] = np.arange(len(stars))
        return stars

    def unfolded(self, peaks: int) -> Floats:
        """The candidates from this many peaks of each lane."""
        if peaks not in self._unfolded:
            self._unfolded[peaks] = candidates.unfold(self.folds, self.maps, self.lens, peaks)
        return self._unfolded[peaks]

    def fit(
        self,
        field: Field,
        pose: Floats,
        sigma: float,
        free: int,
        offsets: Floats | None = None,
        jitter: float = 0.0,
    ) -> Fit:
        """Fit a pose to these folds. Without ``offsets``, each star starts where the pose puts it."""
        offsets = np.zeros((len(field.stars), 2)) if offsets is None else offsets
        folds, moduli, lens = self.folds, self.moduli, self.lens
        return fit(
            folds, moduli, lens, field, pose, table(sigma), sigma, self.least_noise, free, offsets, jitter
        )

    def _filter(self, sigma: float) -> Maps:
        side = int(max(self.lens.width, self.lens.height))
        return filter_folds(self.folds, self.moduli, float(sigma), side, self.least_noise)


@kernel
def _clean(folds: Floats, moduli: Array, lens: Lens, gated: bool, sigma: float) -> tuple[bool, float]:
    """Remove the background. Returns whether the folds are sparse, and the least noise to assume in them.

    That is zero if they are blank, and NaN if their values are out of range.
    """
    buckets = lit = 0
    logs = largest = 0.0
    for lane in range(len(moduli)):
        for row in range(moduli[lane]):
            for column in range(moduli[lane]):
                buckets, lit = buckets + 1, lit + (folds[lane, row, column] != 0)
                largest = max(largest, abs(folds[lane, row, column]))
    sparse = gated or lit < (1 - _EMPTY_SHARE) * buckets
    if largest and not 1 / _LARGEST < largest < _LARGEST:
        return sparse, math.nan
    if not sparse:
        for lane in range(len(moduli)):
            fold, p = folds[lane], moduli[lane]
            for _ in range(_MOST_PLANETS + 1):
                background.flatten(fold, p, int(lens.width), int(lens.height))
                noise = moments(fold, p)[1]
                if not blemishes.remove_plateau(fold, p, noise):
                    break
            blemishes.despike(fold, p, noise, sigma)
    highest, lit = 0.0, 0
    for value in folds.ravel():
        highest = max(highest, value)
        if sparse and value > 0:
            lit, logs = lit + 1, logs + math.log(value)
    if highest < 1e-9 * largest or largest == 0:
        return sparse, 0.0
    # The gate hides stars as noise would, up to about the typical value that it lets through.
    return sparse, max(_DYNAMIC_RANGE * highest, math.exp(logs / lit) if sparse else 0.0)
