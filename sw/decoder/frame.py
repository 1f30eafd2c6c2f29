"""One measurement, taken through the first three steps. Each product is computed once, and only if needed."""

import copy
import math
import time
from typing import TypeVar

import numpy as np

from starfold.decoder.candidates import pieces, unfold
from starfold.decoder.candidates.maps import Maps, filter_folds
from starfold.decoder.candidates.peel import Peeled, peel
from starfold.decoder.candidates.starlike import most_starlike
from starfold.decoder.clean import blemishes
from starfold.decoder.clean.folds import clean
from starfold.decoder.deadline import OutOfTime
from starfold.decoder.pose import Lens
from starfold.decoder.spot import estimate
from starfold.decoder.spot.model import WIDEST, cuttable_px, streak_px
from starfold.measurement import Measurement
from starfold.support.arrays import Array
from starfold.support.lazy import once

#: The filter's width for a spot that was not described.
_USUAL_SIGMA = 0.6
#: Candidates peeled at first, which is enough for a clean frame, and at most.
_BRIGHT, _PEELED = 14, 80
#: From linear folds, the tiles of so many peaks are listed if they are this likely, and if there are so many.
_LISTED_PEAKS, _LIKELY, _FEWEST_LISTED = 20, 0.3, 5

_Product = TypeVar("_Product")


class Frame:
    """The front end is chosen here, once: sparse folds are peeled, and others are filtered and unfolded.

    A product that is not ready by ``deadline`` raises ``OutOfTime``.
    """

    def __init__(
        self, measurement: Measurement, lens: Lens, sigma: float | None, deadline: float = math.inf
    ) -> None:
        self.lens, self.gated, self._sigma = lens, measurement.gated, sigma
        self.folds = clean(measurement, sigma or blemishes.SHARPEST, deadline)
        self.gate_kind, self.seems_streaked = measurement.gate_kind, False
        self._unfolded: dict[int, Array] = {}
        self._given = measurement.folds

    @property
    def is_exact(self) -> bool:
        """Whether the lanes have equal totals, as a core's do, and those of optics do not."""
        return len({float(np.sum(fold)) for fold in self._given}) == 1

    def refocused(self, focal_px: float, barrel: float = 0.0) -> "Frame":
        """The same sparse folds behind a lens of another focal length, with ``barrel`` less distortion.

        That changes no peeled candidate.
        """
        listed, optics, other = self.listed, self.lens.optics, copy.copy(self)
        other.listed, other._unfolded = listed, {}
        other.lens = self.lens._replace(
            optics=optics._replace(focal=focal_px, distortion=optics.distortion - barrel)
        )
        vars(other).pop("maps", None)
        return other

    @once
    def maps(self) -> Maps:
        folds, lens = self.folds, self.lens
        if folds.sparse:
            spot = estimate.from_candidates(self.bright, lens)
        else:
            spot = estimate.from_autocorrelation(folds, lens, min(float(self._sigma or _USUAL_SIGMA), WIDEST))
        return self.in_time(filter_folds(folds, lens, spot))

    @once
    def bright(self) -> Array:
        """The first of ``listed``, where those are quicker to come by."""
        return self._joined(self.first_peeled.candidates) if self.folds.sparse else self.listed

    @once
    def listed(self) -> Array:
        """The candidates that are likely to be where they seem, brightest first."""
        if self.folds.sparse:
            return self._joined(self.peeled.candidates)
        stars = self.unfolded(_LISTED_PEAKS)
        likely: Array = stars[stars["chance"] > _LIKELY]
        return likely if len(likely) >= _FEWEST_LISTED else likely[:0]

    @once
    def starlike(self) -> Array:
        return self._joined(most_starlike(self.peeled.candidates, self.lens))

    @once
    def peeled(self) -> Peeled:
        """The spots of sparse folds, before any is taken for a piece of a streak."""
        return self.in_time(peel(self.folds, self.lens, _PEELED))

    @once
    def first_peeled(self) -> Peeled:
        return self.in_time(peel(self.folds, self.lens, _BRIGHT))

    def pixels_of(self, candidates: Array) -> Array:
        """The pixels of the spots that were peeled to give one of these lists."""
        return (self.first_peeled if candidates is self.bright else self.peeled).pixels

    def unfolded(self, peaks: int) -> Array:
        """The candidates from this many peaks of each lane's map."""
        if peaks not in self._unfolded:
            self._unfolded[peaks] = self.in_time(unfold.unfold(self.folds, self.maps, self.lens, peaks))
        return self._unfolded[peaks]

    def in_time(self, product: _Product) -> _Product:
        if time.perf_counter() > self.folds.deadline:
            raise OutOfTime
        return product

    def _joined(self, stars: Array) -> Array:
        spot = estimate.from_candidates(stars, self.lens)
        if streak_px(spot, self.lens) <= cuttable_px(spot):
            return stars
        self.seems_streaked = True
        return pieces.join(stars, self.lens, spot)
