"""Rank attitudes by reading the filtered folds where they put the stars.

This finds stars too faint or crowded to be unfolded, but needs a lens that is true to half a pixel.
"""

import numpy as np

from starfold.decoder.candidates.maps import Maps, odds_at
from starfold.decoder.index import GUIDES_AT_ONCE, Index
from starfold.decoder.jit import inline, kernel
from starfold.decoder.pose import Lens, Pose, cell_of, inside, project, vector_at
from starfold.decoder.proposals.pairs import Found, Slack, baseline, nowhere, propose
from starfold.decoder.robust import MISHAP, SCATTER
from starfold.decoder.walk import CONVINCING
from starfold.support.arrays import Array, Floats, Ints

#: A trial ends when its odds fall below a bar. That starts low enough for three stars to be missing, and
#: rises by this factor with each star, as the odds of a true pose would, until it has reached that factor.
_RISE = 3.0


@kernel
def try_pair(index: Index, lens: Lens, maps: Maps, candidates: Array, pair: Ints, slack: Slack) -> Found:
    """Score each pose that two candidates give by the other guides in view, until one is convincing."""
    base = baseline(index, lens, candidates[pair[0]], candidates[pair[1]], slack, SCATTER)
    best, best_odds, seen = nowhere(lens), 0.0, np.empty((GUIDES_AT_ONCE, 3))
    for tried in range(len(base.matches)):
        (pose, anchors), odds, bar, start = propose(index, lens, base, base.matches[tried]), 1.0, MISHAP**3, 0
        while start < index.views.shape[1] and odds >= bar:
            for k in range(next_guides(index, lens, pose, anchors, start, seen)):
                odds = odds * odds_at(maps, lens, seen[k, 0], seen[k, 1], seen[k, 2])
                bar = min(bar, 1.0) * _RISE
            start += GUIDES_AT_ONCE
        if odds > CONVINCING:
            return pose, odds, tried + 1
        if odds > best_odds:
            best, best_odds = pose, odds
    return best, best_odds, len(base.matches)


@inline
def next_guides(
    index: Index, lens: Lens, pose: Pose, anchors: tuple[int, int], start: int, seen: Floats
) -> int:
    """Fill ``seen`` with the x, y and flux of each of a pose's next guides that is in view. Returns how many.

    With no branch to miss, they are all fetched from memory at once.
    """
    cell, count = cell_of(index.cells, pose), 0
    for k in range(start, start + GUIDES_AT_ONCE):
        guide = index.views[cell, k]
        x, y = project(pose, lens, vector_at(index.guides, guide))
        seen[count, 0], seen[count, 1], seen[count, 2] = x, y, pose.zero_point * index.guides[guide, 3]
        count += inside(lens, x, y, 0.0) & (guide >= 0) & (guide != anchors[0]) & (guide != anchors[1])
    return count
