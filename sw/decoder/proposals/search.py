"""The order in which to search the whole sky: cheap and likely first, then ever wider and deeper.

A *way* is a list of candidates, a way to score a pose, and a slack. The ways join the search one round after
another, and in each round every way that has joined may try twice as many poses as in the last.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple

from starfold.decoder.frame import PEAKS, Frame, Listing
from starfold.decoder.index import Index
from starfold.decoder.pose import Pose
from starfold.decoder.proposals import fold_match, list_match
from starfold.decoder.proposals.pairs import BENT, EXACT, REAL, ROUGH, ROUNDED, SKEWED, Slack, anchor_pairs

#: The poses that a way may try in the first round, and the number of rounds.
_FIRST_BUDGET, _ROUNDS = 1000, 10
#: Looking up a pair of candidates takes about as long as trying so many poses.
_PAIR_COST = 20
#: A way in the list ends when so many of its pairs should have been two anchors.
_ENOUGH = 6.0
#: A pose is worth a fit if its odds are so many times the number of its pair's poses.
_WORTH_A_FIT = 4.0
#: In the list, a pose is given up if so many stars have left it no likelier than chance.
_PATIENCE = 5


class Proposal(NamedTuple):
    """A pose for a frame, the name of what proposed it, and the ``listing`` that it was matched to, if any.

    ``lenses`` counts the descriptions of the camera from which the proposer chose its frame's.
    """

    proposer: str
    frame: Frame
    pose: Pose
    listing: Listing | None = None
    lenses: int = 1


class Way(NamedTuple):
    """A pose is scored against the candidates themselves if there is ``patience``, or else in the folds.

    ``view`` gives the frame to search, which may be another reading of the same folds, or none.
    """

    name: str
    listing: Callable[[Frame], Listing]
    slack: Slack
    patience: int = _PATIENCE
    view: Callable[[Frame], Frame | None] = lambda frame: frame


#: For each pair of candidates: the poses that it cost, and the best of them if that is worth a fit.
Trials = Iterator[tuple[int, Proposal | None]]

BRIGHT, LISTED, STARLIKE = attrgetter("bright"), attrgetter("listed"), attrgetter("starlike")
_MIRRORED, _SMOOTHED = attrgetter("mirrored"), attrgetter("smoothed")
_TOP, _FEW, _SOME, _MANY = (partial(Frame.unfolded, peaks=2 * PEAKS >> k) for k in (4, 3, 1, 0))

# Each way solves frames of the benchmarks that the others do not: see their column "Solved by".
_LINEAR: tuple[list[Way], ...] = (
    [Way("folds, top", _TOP, EXACT, 0)],
    [Way("folds, few", _FEW, EXACT, 0)],
    [],
    [Way("folds, some", _SOME, EXACT, 0)],
    [Way("folds, rough", _SOME, ROUGH, 0), Way("list, real lens", LISTED, REAL)],
    [Way("folds, smoothed", _SOME, EXACT, 0, _SMOOTHED), Way("mirrored", _FEW, EXACT, 0, _MIRRORED)],
    [Way("folds, rounded", _SOME, ROUNDED, 0), Way("list, bent lens", LISTED, BENT)],
    [Way("folds, many", _MANY, EXACT, 0)],
)
_SPARSE = (
    [Way("list, bright", BRIGHT, ROUNDED)],
    [Way("list, as described", BRIGHT, EXACT, 2 * _PATIENCE)],
    [Way("list, real lens", LISTED, REAL)],
    [Way("list, starlike", STARLIKE, REAL)],
    [Way("mirrored", BRIGHT, REAL, view=_MIRRORED), Way("list, bent lens", LISTED, BENT)],
    [Way("list, hidden", STARLIKE, ROUNDED, 3 * _PATIENCE), Way("list, skewed", BRIGHT, SKEWED)],
)


def search(index: Index, frame: Frame, rounds: int = _ROUNDS) -> Iterator[Proposal | None]:
    """A lost-in-space search. It yields a proposal, or ``None``, for each pair, and always ends."""
    joining = pairwise([[], *(_SPARSE if frame.folds.sparse else _LINEAR), []])
    return schedule((_started(index, frame, *ways) for ways in joining), rounds)


def _started(index: Index, frame: Frame, last: list[Way], ways: list[Way]) -> list[Trials]:
    """Lanes that seem unequally lit are also searched as scaled, a round behind."""
    scaled = [trials(index, frame.balanced, way) for way in last if frame.balanced]
    return scaled + [trials(index, frame, way) for way in ways]


def schedule(joining: Iterable[list[Trials]], rounds: int = _ROUNDS) -> Iterator[Proposal | None]:
    """Run trials on budgets that double. ``joining`` has those that are new in each round."""
    spent: dict[Trials, int] = {}
    joining = iter(joining)
    for doubling in range(rounds):
        spent = dict.fromkeys(next(joining, []), 0) | spent
        for each in spent:
            while spent[each] < _FIRST_BUDGET << doubling and (trial := next(each, None)):
                spent[each] += trial[0]
                yield trial[1]


def trials(index: Index, given: Frame, way: Way) -> Trials:
    frame = way.view(given)
    if frame is None:
        return
    lens, listing, expected = frame.lens, way.listing(frame), 0.0
    spots, deadline, slack, patience = listing.candidates, frame.folds.deadline, way.slack, way.patience
    # In the folds, only a long pair places the other stars well enough.
    pairs, chances = anchor_pairs(spots, lens, lens.radius / 2 if patience else math.inf)
    for pair, chance in zip(pairs, chances, strict=True):
        if patience:
            pose, odds, tried = list_match.try_pair(index, lens, spots, pair, slack, patience, deadline)
        else:
            pose, odds, tried = fold_match.try_pair(index, lens, frame.maps, spots, pair, slack)
        proposal = Proposal(way.name, frame, pose, listing if patience else None)
        yield tried + _PAIR_COST, proposal if odds > _WORTH_A_FIT * tried else None
        # The odds of being starlike were fitted among leaves, and are too low by half under a clear sky.
        expected += chance * (2 if way.listing is STARLIKE else 1)
        if expected > _ENOUGH and patience:
            return
