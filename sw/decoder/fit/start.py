"""Take a proposal to the fit: choose its stars, and the spots to start from."""

import math
from collections.abc import Iterator

import numpy as np

from starfold.decoder.clean.folds import Folds
from starfold.decoder.fit.clutter import without_clutter
from starfold.decoder.fit.field import gather
from starfold.decoder.fit.rounds import Fit, fit
from starfold.decoder.fit.settle import settle
from starfold.decoder.frame import Frame
from starfold.decoder.index import Index
from starfold.decoder.jit import kernel
from starfold.decoder.pose import Lens, Pose
from starfold.decoder.proposals.search import Proposal
from starfold.decoder.robust import BRIGHT, NEGLIGIBLE
from starfold.decoder.spot import estimate
from starfold.decoder.spot.model import CUTTABLE_PX, EVEN, WIDEST_RING, Spot, cuttable_px, streak_px
from starfold.decoder.spot.stamps import LEAST_REACH
from starfold.decoder.verdict import evidence
from starfold.support.arrays import Array

#: In a linear fold, fainter stars than these are only a haze.
_LINEAR_STARS = 200
#: A star behind the gate is worth drawing if its light would fill this many pixels to the typical lit value.
_FAINT_PIXELS = 3.0
#: Faint streaks come in pieces, so more than half of the bright stars are drawn only up to this much length.
_STREAKS_PX = 400
#: A spot this wide may be a ring, and in a linear fold one half as wide may be streaks round the boresight.
_WIDE_PX = 1.5


def fit_proposal(index: Index, proposal: Proposal) -> Fit:
    frame, pose, listing = proposal.frame, proposal.pose, proposal.listing
    folds, lens = frame.folds, frame.lens
    if folds.sparse:
        listing = listing or frame.listed
        # If the brightest spots did not suffice, half of the sky may be hidden.
        most = BRIGHT if listing.short or listing.joined else 2 * BRIGHT
        start = among_spots(index, folds, lens, pose, listing.candidates, listing.pixels, most)
        if listing.joined and streak_px(start[1].turn, lens) <= cuttable_px(start[1]):
            # The stars are round, so it was clutter that made them pass for pieces of streaks.
            _, peeled, pixels, *_ = frame.listed
            start = among_spots(index, folds, lens, start[0], peeled, pixels, 2 * BRIGHT)
        pose, spot, stars, folds = start
    else:
        spot = frame.maps.spot
        stars = gather(index, lens, pose, spot.sigma, _LINEAR_STARS, 0.0, 0.0)
        if listing:
            pose = settle(pose, lens, stars, listing.candidates)[0]
    best = fit(folds, lens, pose, spot, stars)
    for rival in _rival_spots(frame, best.spot):
        # A wide spot is slow to fit, and no spot makes sky of a pose that the folds speak against.
        if not listing and evidence.in_folds(frame.maps, lens, best.pose, best.stars) < math.log(NEGLIGIBLE):
            break
        other = fit(folds, lens, best.pose, rival, np.concatenate([best.stars, stars[len(best.stars) :]]))
        if abs(other.residuals).sum() < (1 - NEGLIGIBLE) * abs(best.residuals).sum():
            best = other
    return frame.in_time(best)


@kernel
def among_spots(
    index: Index, folds: Folds, lens: Lens, pose: Pose, candidates: Array, pixels: Array, most: int
) -> tuple[Pose, Spot, Array, Folds]:
    """A pose brought to the candidates of sparse folds, its spot and its stars, and the folds of those."""
    stars = gather(index, lens, pose, 1.0, most, _FAINT_PIXELS * folds.faint, 0.0)
    pose, matched = settle(pose, lens, stars, candidates)
    spot = estimate.from_candidates(matched, lens)
    length_px = streak_px(spot.turn, lens)
    stars = stars[: max(BRIGHT // 2, int(_STREAKS_PX / (length_px + 1)))]
    own_px = 2 * CUTTABLE_PX + LEAST_REACH * spot.sigma + length_px
    return pose, spot, stars, without_clutter(folds, pixels, stars, own_px)


def _rival_spots(frame: Frame, spot: Spot) -> Iterator[Spot]:
    """Spots of the same size as a blurred one, that no small step leads to."""
    if spot.sigma > _WIDE_PX:
        yield spot._replace(sigma=spot.sigma / 2, ring=min(spot.sigma * math.sqrt(3 / 2), WIDEST_RING))
    if spot.sigma > _WIDE_PX / 2 and not frame.folds.sparse and not any(spot.turn):
        # Half of the variance is put into the streak of a star at the typical radius.
        roll = spot.sigma / math.sqrt(EVEN) / frame.lens.radius
        yield spot._replace(sigma=spot.sigma / math.sqrt(2), turn=(0.0, 0.0, roll))
