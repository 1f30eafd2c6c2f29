"""Rank attitudes by reading the filtered folds where they put the stars.

This finds stars too faint or crowded to be unfolded, but needs a lens that is true to half a pixel.
"""

import math

import numpy as np

from starfold.decoder.candidates import odds
from starfold.decoder.candidates.maps import Maps
from starfold.decoder.clean.folds import Folds
from starfold.decoder.index import Index
from starfold.decoder.jit import inline, kernel
from starfold.decoder.pose import Lens, Pose, cell_of, inside, project, vector_at
from starfold.decoder.proposals.pairs import PAIR_COST, Found, Slack, baseline, nowhere, propose
from starfold.support.arrays import Array, Floats, Ints

#: A trial ends when its odds fall below a bar. That starts low enough for two stars to be missing, and
#: rises with each star as the odds of a true pose would, up to a limit.
_FIRST_BAR, _BAR_RISE, _LAST_BAR = 1e-4, 3.5, 5.0
#: Guides between two looks at the bar. It divides the length of a view.
_RUN = 12
#: Odds this high end the search at once.
_CONVINCING = math.exp(18)


@kernel
def search(
    index: Index,
    lens: Lens,
    folds: Folds,
    maps: Maps,
    candidates: Array,
    pairs: Ints,
    slack: Slack,
    budget: int,
) -> Found:
    """Try the pairs in turn, until one is convincing or ``budget`` proposals are spent."""
    best, best_odds, seen = nowhere(lens), 1e-300, np.empty((_RUN, 3))
    used = tried = 0
    while used < len(pairs) and tried < budget and best_odds < _CONVINCING:
        base = baseline(index, lens, candidates, pairs[used, 0], pairs[used, 1], slack)
        used, tried = used + 1, tried + len(base.matches) + PAIR_COST
        for k in range(len(base.matches)):
            pose, first, second = propose(index, lens, base, k, slack.photometric)
            found = _trial(index, lens, folds.wrap, maps, pose, first, second, seen)
            if found > best_odds:
                best, best_odds = pose, found
                if found > _CONVINCING:
                    break
    return Found(best, math.log(best_odds), used, tried)


@inline
def _trial(
    index: Index, lens: Lens, wrap: Array, maps: Maps, pose: Pose, first: int, second: int, seen: Floats
) -> float:
    """The odds for a pose from the guides in view, but for its two anchors."""
    guides, views, tiles = index.guides, index.views, odds.tile_count(maps, lens)
    cell, total, bar, place = np.uint32(cell_of(index.cells, pose)), 1.0, _FIRST_BAR, 0
    while place < views.shape[1] and total >= bar:
        # Free of branches, a run of guides is fetched from memory all at once.
        count = np.uint32(0)
        for step in range(_RUN):
            guide = views[cell, np.uint32(place + step)]
            row = np.uint32(max(guide, 0))
            x, y = project(pose, lens, vector_at(guides, row))
            seen[count, 0], seen[count, 1], seen[count, 2] = x, y, guides[row, 3]
            count += np.uint32(inside(lens, x, y, 0.0) & (guide >= 0) & (guide != first) & (guide != second))
        for star in range(count):
            total *= odds.in_folds(
                maps, wrap, tiles, seen[star, 0], seen[star, 1], seen[star, 2] * pose.zero_point
            )
            bar = min(bar * _BAR_RISE, _LAST_BAR)
        place += _RUN
    return total
