"""One measurement, taken through the first three steps. Each product is computed once, and only if needed."""

import copy
import time
from functools import cached_property
from math import inf
from typing import NamedTuple, TypeVar

import numpy as np

from starfold.decoder.candidates import pieces, unfold
from starfold.decoder.candidates.maps import Maps, filter_folds
from starfold.decoder.candidates.peel import LIFTED, peel
from starfold.decoder.candidates.record import CANDIDATE
from starfold.decoder.candidates.starlike import most_starlike
from starfold.decoder.clean import blemishes
from starfold.decoder.clean.folds import Folds, clean, layout, split
from starfold.decoder.deadline import OutOfTime
from starfold.decoder.pose import Lens
from starfold.decoder.spot import estimate
from starfold.decoder.spot.model import NARROWEST, USUAL_SIGMA, WIDEST, Spot, cuttable_px, streak_px
from starfold.lanes import Lanes, for_moduli
from starfold.measurement import Measurement, flip_rows
from starfold.optics.balance import unequal_lanes
from starfold.support.arrays import Array, Floats

#: At most so many spots are peeled.
_PEELED = 80
#: From linear folds, the tiles of so many peaks are listed, if they are at least half as likely as not.
PEAKS = 24

_Product = TypeVar("_Product")


class Listing(NamedTuple):
    """Some ``candidates``. Of sparse folds it also holds the spots as they were ``peeled``, and their pixels.

    The candidates are ``joined`` if some were taken for pieces of streaks, and ``short`` if only the
    brightest spots were looked for.
    """

    candidates: Array
    peeled: Array = np.zeros(0, CANDIDATE)
    pixels: Array = np.zeros(0, LIFTED)
    joined: bool = False
    short: bool = False


class Frame:
    """The front end is chosen here, once: sparse folds are peeled, and others are filtered and unfolded.

    The lanes of optics ``may_differ`` unless they are described. A product that is late raises ``OutOfTime``.
    """

    def __init__(
        self, given: Measurement, lens: Lens, sigma: float | None, deadline: float = inf, lanes: Lanes = ()
    ) -> None:
        self.lanes = lanes and for_moduli(lanes, given.moduli)
        self.measurement, self.lens, self.gated, self._sigma = given, lens, given.gated, sigma
        self.folds, self.is_mirrored = clean(given, sigma or NARROWEST, deadline, self.lanes), False
        self.may_differ = not (lanes or given.is_aligned)
        self._unfolded: dict[int, Listing] = {}

    @cached_property
    def mirrored(self) -> "Frame":
        other = self._again(flip_rows(self.measurement), self._sigma, self.lanes)
        other.is_mirrored = True
        return other

    @cached_property
    def smoothed(self) -> "Frame | None":
        """Linear folds without the hot pixels that may have passed for very sharp stars, if there are any."""
        other = self._again(self.measurement, self._sigma or blemishes.ORDINARY, self.lanes)
        return None if np.array_equal(other.folds.sums, self.folds.sums) else other

    @cached_property
    def balanced(self) -> "Frame | None":
        """Folds from optics that nobody described, with their lanes scaled, if those seem unequally lit."""
        lanes = unequal_lanes(split(self.folds, self.folds.sums)) if self.may_differ else ()
        return self._again(self.measurement, self._sigma, lanes) if lanes else None

    def refocused(self, focal_px: float, barrel: float = 0.0) -> "Frame":
        """The same sparse folds behind a lens of another focal length, with ``barrel`` less distortion.

        That changes no peeled candidate.
        """
        was, other = self.lens.optics, copy.copy(self)
        optics = was._replace(focal=focal_px, distortion=was.distortion - barrel)
        other.listed, other.lens = self.listed, self.lens._replace(optics=optics)
        return other

    @cached_property
    def maps(self) -> Maps:
        """Of linear folds."""
        sigma = min(float(self._sigma or USUAL_SIGMA), WIDEST)
        return self._filtered(self.folds, estimate.from_autocorrelation(self.folds, self.lens, sigma))

    @cached_property
    def bright(self) -> Listing:
        """The first of ``listed``, if those were peeled."""
        if not self.folds.sparse:
            return self.listed
        _, pixels, first, early = self._peeled
        return self._joined(first, first, pixels[:early])._replace(short=True)

    @cached_property
    def listed(self) -> Listing:
        """The candidates that are likely to be where they seem, brightest first."""
        if self.folds.sparse:
            return self._joined(self._peeled[0], *self._peeled[:2])
        spots = self.unfolded(PEAKS).candidates
        return Listing(spots[spots["chance"] > 1 / 3])

    @cached_property
    def starlike(self) -> Listing:
        _, peeled, pixels, *_ = self.listed
        return self._joined(most_starlike(peeled.view(CANDIDATE), self.lens), peeled, pixels)

    def unfolded(self, peaks: int) -> Listing:
        """The candidates from this many peaks of each lane's map."""
        if peaks not in self._unfolded:
            spots = self.in_time(unfold.unfold(self.folds, self.maps, self.lens, peaks))
            self._unfolded[peaks] = Listing(spots.view(CANDIDATE))
        return self._unfolded[peaks]

    def left_in(self, residuals: Floats, spot: Spot) -> Array:
        """The candidates that a fit has left in linear folds."""
        folds = self.folds._replace(sums=residuals)
        return self.in_time(unfold.unfold(folds, self._filtered(folds, spot), self.lens, PEAKS // 2))

    def in_time(self, product: _Product) -> _Product:
        if time.perf_counter() > self.folds.deadline:
            raise OutOfTime
        return product

    def _filtered(self, folds: Folds, spot: Spot) -> Maps:
        given = self.measurement
        _, places = layout(tuple(2 * p for p in given.moduli), 2 * max(given.width, given.height))
        return self.in_time(filter_folds(folds, self.lens, spot, places))

    def _again(self, measurement: Measurement, sigma: float | None, lanes: Lanes) -> "Frame":
        return Frame(self.in_time(measurement), self.lens, sigma, self.folds.deadline, lanes)

    @cached_property
    def _peeled(self) -> tuple[Array, Array, Array, int]:
        return self.in_time(peel(self.folds, self.lens, _PEELED))

    def _joined(self, spots: Array, peeled: Array, pixels: Array) -> Listing:
        spot = estimate.from_candidates(spots := spots.view(CANDIDATE), self.lens)
        if streak_px(spot.turn, self.lens) <= cuttable_px(spot):
            return Listing(spots, peeled, pixels)
        return Listing(pieces.join(spots, self.lens, spot), peeled, pixels, joined=True)
