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
from starfold.decoder.pose import Lens, Pose, cell_of, inside, project, vector_at, with_focal
from starfold.decoder.proposals.pairs import PAIR_COST, Baseline, Found, Slack, baseline, nowhere, propose
from starfold.decoder.room import local
from starfold.decoder.simd import WIDTH, bits, load, load_columns, lowest_bit, prefetch, store
from starfold.support.arrays import Array, Ints

#: A trial ends when its odds fall below a bar. That starts low enough for two stars to be missing, and
#: rises with each star as the odds of a true pose would, up to a limit.
_FIRST_BAR, _BAR_RISE, _LAST_BAR = 1e-4, 3.5, 5.0
#: So many poses are prepared together, so that what each needs from memory is fetched at the same time.
_BATCH = 8
#: A pose but for its optics, with its two anchors and its row of the index's views.
_POSED = np.dtype(
    [
        ("axes", "f8", (3, 3)),
        ("focal", "f8"),
        ("zero_point", "f8"),
        ("first", "i4"),
        ("second", "i4"),
        ("cell", "i8"),
    ]
)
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
    best, best_odds, batch = nowhere(lens), 1e-300, local(_BATCH, _POSED)
    seen, tiles = local((3, WIDTH), np.float32), odds.tile_count(maps, lens)
    used = tried = 0
    while used < len(pairs) and tried < budget and best_odds < _CONVINCING:
        base = baseline(index, lens, candidates, pairs[used, 0], pairs[used, 1], slack)
        used, tried, start = used + 1, tried + len(base.matches) + PAIR_COST, 0
        while start < len(base.matches) and best_odds < _CONVINCING:
            for k in range(_prepare(index, lens, base, start, slack.photometric, batch)):
                found = _trial(index, lens, folds.wrap, maps, tiles, batch, k, seen)
                if found > best_odds:
                    best, best_odds = _pose(lens, batch, k), found
            start += _BATCH
    return Found(best, math.log(best_odds), used, tried)


@inline
def _prepare(index: Index, lens: Lens, base: Baseline, start: int, photometric: bool, batch: Array) -> int:
    """Fill the batch with the poses of a baseline's matches from ``start`` on. Returns how many."""
    count = min(len(base.matches) - start, _BATCH)
    for k in range(start + count, min(start + count + _BATCH, len(base.matches))):
        for member in range(2):
            prefetch(index.guides, (index.pairs[base.matches[k] >> 1, member], 0))
    for k in range(count):
        posed = batch[k]
        pose, posed.first, posed.second = propose(index, lens, base, start + k, photometric)
        for row, axis in enumerate((pose.right, pose.down, pose.ahead)):
            posed.axes[row, 0], posed.axes[row, 1], posed.axes[row, 2] = axis
        posed.focal, posed.zero_point, posed.cell = (
            pose.optics.focal,
            pose.zero_point,
            cell_of(index.cells, pose),
        )
    for k in range(count):
        prefetch(index.views, (batch[k].cell, 0))
        prefetch(index.views, (batch[k].cell, 2 * WIDTH - 1))
    for k in range(count):
        for place in range(2 * WIDTH):
            prefetch(index.guides, (max(index.views[batch[k].cell, place], 0), 0))
    return count


@inline
def _pose(lens: Lens, batch: Array, k: int) -> Pose:
    axes, optics = batch[k].axes, with_focal(lens.optics, batch[k].focal)
    return Pose(vector_at(axes, 0), vector_at(axes, 1), vector_at(axes, 2), optics, batch[k].zero_point)


@inline
def _trial(
    index: Index, lens: Lens, wrap: Array, maps: Maps, tiles: float, batch: Array, which: int, seen: Array
) -> float:
    """The odds for a pose from the guides in view, but for its two anchors."""
    pose, posed, views = _pose(lens, batch, which), batch[which], index.views
    total, bar, start = 1.0, _FIRST_BAR, 0
    while start < views.shape[1] and total >= bar:
        a, b, c, flux = load_columns(index.guides, views, (posed.cell, start))
        x, y = project(pose, lens, (a, b, c))
        store(seen, (0, 0), x)
        store(seen, (1, 0), y)
        store(seen, (2, 0), flux)
        guides = load(views, (posed.cell, start))
        is_other = (guides >= 0) & (abs(guides - posed.first) > 0) & (abs(guides - posed.second) > 0)
        wanted = bits(inside(lens, x, y, 0.0) & is_other)
        while wanted:
            k, wanted = lowest_bit(wanted), wanted & (wanted - 1)
            total *= odds.in_folds(maps, wrap, tiles, seen[0, k], seen[1, k], seen[2, k] * pose.zero_point)
            bar = min(bar * _BAR_RISE, _LAST_BAR)
        start += WIDTH
    return total
