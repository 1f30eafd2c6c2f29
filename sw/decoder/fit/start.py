"""Take a proposal to the fit: choose its stars, and the spots to start from."""

import math
from collections.abc import Iterator

import numpy as np

from starfold.decoder.clean.folds import in_counts
from starfold.decoder.fit.clutter import without_clutter
from starfold.decoder.fit.field import gather
from starfold.decoder.fit.rounds import Fit, fit
from starfold.decoder.fit.settle import settle
from starfold.decoder.frame import Frame
from starfold.decoder.index import Index
from starfold.decoder.pose import Pose, typical_radius
from starfold.decoder.proposals.search import Proposal
from starfold.decoder.spot import estimate
from starfold.decoder.spot.model import WIDEST_RING, Spot, cuttable_px, streak_px
from starfold.decoder.verdict import evidence
from starfold.support.arrays import Array

#: In a linear fold, fainter stars than these are only a haze. Behind a gate they add little but time,
#: unless the brightest spots did not suffice, as when half of the sky is hidden. Faint streaks come in
#: pieces, which would only mislead.
_LINEAR_STARS, _SPARSE_STARS, _HIDDEN_STARS = 200, 30, 60
#: A star behind the gate is worth drawing if its light would fill this many pixels to the typical lit value.
_FAINT_PIXELS = 3.0
#: In a linear fold it is if its flux is this many deviations of the filter's noise.
_FAINT_SIGMAS = 0.15
#: So many stars are drawn even if they are streaks, and more only while their streaks add up to this length.
_FEWEST_STARS, _STREAKS_PX = 16, 400
#: A peeled spot may be a star's own if it comes within this many pixels and widths of it, and a streak.
_OWN_PX, _OWN_WIDTHS = 8.0, 3.0
#: A spot this wide may be a ring, whose own width would be about this share of that.
_WIDE_PX, _RING_WIDTH = 1.5, 0.45
#: In a linear fold, a round spot this wide may be streaks that run round the boresight.
_BLURRED_PX = 0.75
#: Another spot replaces the first only if it leaves this share of the residuals or less.
_CLEARLY_BETTER = 0.99
#: A fit with less evidence than this is too far from being identified for that to matter.
_HOPELESS = -5.0


def fit_proposal(index: Index, frame: Frame, proposal: Proposal) -> Fit:
    folds, lens, pose, candidates = frame.folds, frame.lens, proposal.pose, proposal.candidates
    if folds.sparse:
        candidates = frame.listed if candidates is None else candidates
        most = _SPARSE_STARS if candidates is frame.bright or frame.seems_streaked else _HIDDEN_STARS
        pose, spot, stars = _settled(index, frame, pose, candidates, most)
        if frame.seems_streaked and streak_px(spot, lens) <= cuttable_px(spot):
            # The stars are round, so it was clutter that made them pass for pieces of streaks.
            candidates = frame.peeled.candidates
            pose, spot, stars = _settled(index, frame, pose, candidates, _HIDDEN_STARS)
        length_px = streak_px(spot, lens)
        stars = stars[: max(_FEWEST_STARS, int(_STREAKS_PX / (length_px + 1)))]
        own_px = _OWN_PX + _OWN_WIDTHS * spot.sigma + length_px
        folds = without_clutter(folds, frame.pixels_of(candidates), stars, own_px)
    else:
        spot, noise = frame.maps.spot, frame.maps.first_noise
        stars = gather(index, lens, pose, spot.sigma, _LINEAR_STARS, _FAINT_SIGMAS * noise)
        if candidates is not None:
            pose = settle(pose, lens, stars, candidates)[0]
    best = fit(folds, lens, pose, spot, stars)
    for rival in _rival_spots(frame, best.spot) if best.spot.sigma > _BLURRED_PX else ():
        # A wide spot is slow to fit, and no spot makes sky of a pose that the folds speak against.
        if (
            candidates is None
            and evidence.in_folds(folds, frame.maps, lens, best.pose, best.stars) < _HOPELESS
        ):
            break
        other = fit(folds, lens, best.pose, rival, np.concatenate([best.stars, stars[len(best.stars) :]]))
        if _unexplained(other) < _CLEARLY_BETTER * _unexplained(best):
            best = other
    return frame.in_time(best)


def _unexplained(fitted: Fit) -> float:
    return float(sum(np.abs(lane).sum() for lane in in_counts(fitted.folds, fitted.residuals)))


def _settled(
    index: Index, frame: Frame, pose: Pose, candidates: Array, most: int
) -> tuple[Pose, Spot, Array]:
    """A pose and its stars, brought to the candidates of sparse folds, and the spot of those that match."""
    stars = gather(index, frame.lens, pose, 0.8, most, _FAINT_PIXELS * frame.folds.faint)
    pose, matched = settle(pose, frame.lens, stars, candidates)
    return pose, estimate.from_candidates(matched, frame.lens), stars


def _rival_spots(frame: Frame, spot: Spot) -> Iterator[Spot]:
    """Spots of the same size as a blurred one, that no small step leads to."""
    if spot.sigma > _WIDE_PX:
        ring = min(spot.sigma * math.sqrt(2 * (1 - _RING_WIDTH**2)), WIDEST_RING)
        yield spot._replace(sigma=_RING_WIDTH * spot.sigma, ring=ring)
    if not frame.folds.sparse and not any(spot.turn):
        # Half of the variance is put into the streak of a star at the typical radius.
        radius = typical_radius(frame.lens)
        yield spot._replace(
            sigma=spot.sigma / math.sqrt(2), turn=(0.0, 0.0, spot.sigma * math.sqrt(12) / radius)
        )
