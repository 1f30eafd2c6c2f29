"""Judge an attitude by reading the filtered folds where it puts the stars.

This finds stars too faint or crowded to be unfolded, but needs a lens that is true to half a pixel.
Evidence is a natural logarithm of odds against chance.
"""

import math

import numpy as np

from starfold.decoder.field import Field
from starfold.decoder.index import Index
from starfold.decoder.jit import inline, kernel
from starfold.decoder.maps import ZERO, Maps, level_of
from starfold.decoder.pose import POSE_SIZE, ZERO_POINT, Lens, cell_of, inside, project
from starfold.decoder.proposals import FIRST, SECOND, Slack, propose
from starfold.support.arrays import Array, Floats, Ints

#: The chance that a star is not there to be seen: hidden, variable or wrongly listed.
_MISSING = 0.05
#: A trial ends when its odds fall below a bar. That starts low enough for two stars to be missing, and
#: rises with each star as the odds of a true pose would, up to a limit.
_FIRST_BAR, _BAR_RISE, _LAST_BAR = 1e-4, 3.5, 5.0
#: Guides between two looks at the bar. It divides the length of a view.
_RUN = 12
#: Evidence this strong ends the search at once.
_CONVINCING = 18.0
#: Stars that must be counted before the fainter ones may be left out of the evidence.
_FEWEST_COUNTED = 10


@inline
def _odds(
    levels: Array, odds: Array, wrap: Array, noise: Floats, tiles: float, x: float, y: float, flux: float
) -> float:
    """The odds that a star of this flux is at this pixel."""
    column, row = int(2 * x + 0.5), int(2 * y + 0.5)
    product, best = 1.0, 0.0
    for lane in range(len(noise)):
        expected = level_of(flux / noise[lane]) - ZERO
        value = odds[lane, expected, levels[lane, wrap[lane, row], wrap[lane, column]]]
        product, best = product * value, max(best, value)
    # However many lanes agree, they can only single out one of the tiles.
    return _MISSING + (1 - _MISSING) * min(product, best * tiles)


@inline
def _tile_count(maps: Maps, lens: Lens) -> float:
    return max(lens.width * lens.height / (maps.snr.shape[1] / 2) ** 2, 1.0)


@kernel
def search(
    index: Index, maps: Maps, lens: Lens, candidates: Floats, pairs: Ints, slack: Slack, budget: int
) -> tuple[Floats, float, int, int]:
    """Try the pairs in turn, until one is convincing or ``budget`` proposals are spent.

    Returns the best pose, its evidence from stars other than its anchors, and the pairs and proposals used.
    """
    guides, cells, views = index.guides, index.cells, index.views
    levels, table, wrap, noise, tiles = maps.levels, maps.odds, maps.wrap, maps.noise, _tile_count(maps, lens)
    best, best_odds = np.zeros(POSE_SIZE), 1e-300
    pose, seen = np.empty(POSE_SIZE), np.empty((_RUN, 3))
    used = tried = 0
    while used < len(pairs) and tried < budget and best_odds < math.exp(_CONVINCING):
        proposals = propose(index, lens, candidates[pairs[used, 0]], candidates[pairs[used, 1]], slack)
        used, tried = used + 1, tried + len(proposals) + 10
        for k in range(len(proposals)):
            for element in range(POSE_SIZE):
                pose[element] = proposals[k, element]
            cell, odds, bar, place = cell_of(cells, pose), 1.0, _FIRST_BAR, 0
            first, second = int(proposals[k, FIRST]), int(proposals[k, SECOND])
            while place < views.shape[1] and odds >= bar:
                # Free of branches, a run of guides is fetched from memory all at once.
                count = 0
                for step in range(_RUN):
                    guide = views[cell, place + step]
                    x, y = project(pose, lens, guides, np.uint32(max(guide, 0)))
                    seen[count, 0], seen[count, 1], seen[count, 2] = x, y, guides[np.uint32(max(guide, 0)), 3]
                    count += inside(lens, x, y, 0.0) & (guide >= 0) & (guide != first) & (guide != second)
                for star in range(count):
                    x, y, flux = seen[star, 0], seen[star, 1], seen[star, 2] * pose[ZERO_POINT]
                    odds *= _odds(levels, table, wrap, noise, tiles, x, y, flux)
                    bar = min(bar * _BAR_RISE, _LAST_BAR)
                place += _RUN
            if odds > best_odds:
                best, best_odds = pose.copy(), odds
    return best, math.log(best_odds), used, tried


@kernel
def evidence(maps: Maps, lens: Lens, field: Field, pose: Floats) -> float:
    """The evidence for a pose from all the stars of its field, down to the depth that gives the most."""
    stars, alone, tiles = field.stars, field.alone, _tile_count(maps, lens)
    levels, table, wrap, noise = maps.levels, maps.odds, maps.wrap, maps.noise
    total, most, counted = 0.0, -math.inf, 0
    for k in range(len(stars)):
        x, y = project(pose, lens, stars, k)
        if alone[k] and inside(lens, x, y, 0.0):
            total += math.log(_odds(levels, table, wrap, noise, tiles, x, y, pose[ZERO_POINT] * stars[k, 3]))
            counted += 1
            if counted >= _FEWEST_COUNTED:
                most = max(most, total)
    return max(most, total)
