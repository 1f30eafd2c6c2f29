"""Rank attitudes by walking the stars that they predict through a list of candidates.

This needs a handful of stars unfolded, but forgives a real lens.
"""

import math

import numpy as np

from starfold.decoder.candidates.record import widened
from starfold.decoder.deadline import LONG, is_late
from starfold.decoder.index import GUIDES_AT_ONCE, Index
from starfold.decoder.jit import kernel, part
from starfold.decoder.pose import STEP_SIZE, Lens, Pose, cell_of, slopes
from starfold.decoder.proposals.fold_match import next_guides
from starfold.decoder.proposals.pairs import Found, Slack, baseline, nowhere, propose
from starfold.decoder.robust import GATE, REAL_SCATTER
from starfold.decoder.spot.model import LONGEST
from starfold.decoder.walk import CONVINCING, Manner, expect, update, walk
from starfold.support.arrays import Array, Floats, Ints

#: The deviations of a turn from nothing known: a Gaussian with these is as thin as all attitudes together.
ANY_ATTITUDE = (math.sqrt(2), math.sqrt(2), math.sqrt(2 * math.pi))
#: How far the stars of a pose that is followed may be from where it expects them, along each axis.
REACH_PX = 20


@part
def prior_for(turns: tuple[float, float, float], slack: Slack) -> Floats:
    """The covariance of a step. A lens that is skewed may lean too, by a like share of its distortion."""
    spread, lean = np.zeros((STEP_SIZE, STEP_SIZE)), slack.skew * slack.distortion
    optics = slack.scale, slack.distortion, slack.skew, slack.skew / 2, lean, lean
    for k, deviation in enumerate(turns + optics):
        spread[k, k] = deviation**2
    return spread


@part
def with_shutter(slack: Slack, lens: Lens) -> Slack:
    """A rolling shutter shears and stretches the picture of a camera that turns, as a rule slowly."""
    return Slack(slack.scale, slack.distortion, max(slack.skew, abs(lens.sweep) * LONGEST / 4))


@kernel
def try_pair(
    index: Index, lens: Lens, candidates: Array, pair: Ints, slack: Slack, patience: int, deadline: float
) -> Found:
    """As ``fold_match.try_pair``, against the candidates alone."""
    slack, manner = with_shutter(slack, lens), Manner(lens.variance, 1.0, patience)
    prior, reaches = _after_pair(lens, candidates, pair, slack)
    base = baseline(index, lens, candidates[pair[0]], candidates[pair[1]], slack, REAL_SCATTER)
    best, best_odds, seen = nowhere(lens), 0.0, np.empty((GUIDES_AT_ONCE, 3))
    for tried in range(len(base.matches)):
        if best_odds > CONVINCING or is_late(tried % (LONG + 2), deadline):
            return best, best_odds, tried
        pose, anchors = propose(index, lens, base, base.matches[tried])
        # Most poses put none of their first stars within reach of any candidate, which is quick to see.
        wanted, start, is_near = patience, 0, False
        while start < index.views.shape[1] and wanted and not is_near:
            for k in range(min(next_guides(index, lens, pose, anchors, start, seen), wanted)):
                x, y, wanted = np.float32(seen[k, 0]), np.float32(seen[k, 1]), wanted - 1
                for other in range(reaches.shape[1]):
                    dx, dy = reaches[0, other] - x, reaches[1, other] - y
                    is_near |= dx * dx + dy * dy < reaches[2, other]
            start += GUIDES_AT_ONCE
        if is_near:
            guides = index.guides, index.views[cell_of(index.cells, pose)]
            pose, odds = walk(pose, lens, guides, candidates, prior.copy(), manner, pair, pair[:0])
            best, best_odds = (pose, odds) if odds > best_odds else (best, best_odds)
    return best, best_odds, len(base.matches)


@part
def _after_pair(lens: Lens, candidates: Array, pair: Ints, slack: Slack) -> tuple[Floats, Array]:
    """The covariance of a pose that a pair has fixed, and each candidate's x, y and squared reach."""
    prior = prior_for(ANY_ATTITUDE, Slack(1.0, slack.distortion, slack.skew))
    gains, reaches = np.empty((STEP_SIZE, 2)), np.empty((3, len(candidates)), np.float32)
    for turn in range(-2, len(candidates)):
        spot = candidates[pair[turn] if turn < 0 else turn]
        doubt = expect(prior, slopes(lens.optics, lens, spot.x, spot.y), gains, lens.variance)
        xx, xy, yy = doubt = widened(doubt, spot, 1.0)
        if turn < 0:
            update(prior, gains, doubt, 0.0, 0.0)
        else:
            reaches[0, turn], reaches[1, turn] = spot.x, spot.y
            reaches[2, turn] = GATE * (max(xx, yy) + abs(xy))
    return prior, reaches


@kernel
def follow(index: Index, lens: Lens, candidates: Array, pose: Pose, slack: Slack) -> tuple[Pose, float]:
    """Move a pose to the candidates, from as far as ``REACH_PX``. Returns it and its odds."""
    turns = REACH_PX / 2 / lens.optics.focal, REACH_PX / 2 / lens.optics.focal, REACH_PX / 2 / lens.width
    guides, none = (index.guides, index.views[cell_of(index.cells, pose)]), np.empty(0, np.int64)
    prior = prior_for(turns, with_shutter(slack, lens))
    manner = Manner(lens.variance, 1.0, len(guides[1]))
    return walk(pose, lens, guides, candidates, prior, manner, none, none)
