"""Propose a pose and a focal length together, by running the search in the list on every rung of a ladder.

Two candidates matched to two stars fix both. So each rung needs only to allow for a focal length that is off
by half a rung, and all the rungs go deeper together.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from itertools import product
from operator import attrgetter

from starfold.decoder.frame import Frame
from starfold.decoder.ladder import RUNG_STEP, Rung
from starfold.decoder.proposals.pairs import Slack
from starfold.decoder.proposals.search import Proposal, Search, Stage

#: A real lens, and one that bends a lot.
_REAL = Slack(scale=(RUNG_STEP - 1) / 2, flux=0.45, distortion=0.004)
_BENT = _REAL._replace(distortion=0.025)
_LISTED, _STARLIKE = attrgetter("listed"), attrgetter("starlike")

# The budgets are for each rung. For a picture full of spots they add up to about the time limit.
_FIRST = (Stage("any field", _LISTED, True, _REAL, 3, 8_000),)
_NEXT = (
    Stage("any field, next", _LISTED, True, _REAL, 15, 8_000),
    Stage("any field, starlike", _STARLIKE, True, _REAL, 6, 8_000),
    Stage("any field, more", _LISTED, True, _REAL, 40, 30_000),
)
_BARREL = (Stage("any field, barrel", _LISTED, True, _BENT, 20, 8_000),)
_DEEP = (
    Stage("any field, bent lens", _LISTED, True, _BENT, 30, 8_000),
    Stage("any field, starlike, deep", _STARLIKE, True, _REAL, 40, 40_000),
    Stage("any field, deep", _LISTED, True, _REAL, 200, 120_000),
)
#: A cheap wide lens bends inwards by about this share of what a fisheye does, and up to this much.
_OF_FISHEYE, _MOST_BARREL = 0.6, 0.1
#: A proposal is judged as if the camera had been described with one of a fixed list of focal lengths. This
#: many to a rung leave the nearest within 1.5%, which is as near as a stated field of view has to be.
_LENSES_A_RUNG = 4

#: A proposal, or ``None`` for a batch of work that gave none, and its frame with the lens to judge it by.
Found = tuple[Frame, Proposal | None]


class AnyFieldSearch:
    """As ``Search``, but for a frame whose focal length is at best a guess."""

    def __init__(self, rungs: Sequence[Rung], frame: Frame) -> None:
        self._frame, self._rungs = frame, rungs
        self._searches = {rung.focal_px: Search(rung.stars, frame.refocused(rung.focal_px)) for rung in rungs}
        shares = [(k + 0.5) / _LENSES_A_RUNG - 0.5 for k in range(_LENSES_A_RUNG)]
        self._focals_px = [rung.focal_px * RUNG_STEP**share for rung in rungs for share in shares]

    def quick(self) -> Iterator[Found]:
        """The brightest few candidates, which solve most frames, after a longer look near the guess."""
        guessed = [self._searches[rung.focal_px] for rung in self._rungs if rung.is_guessed]
        yield from self._run(_FIRST + _NEXT, guessed)
        yield from self._run(_FIRST, self._searches.values())

    def deep(self) -> Iterator[Found]:
        yield from self._run(_BARREL, list(self._barrels()))
        yield from self._run(_NEXT + _DEEP, self._searches.values())

    def _barrels(self) -> Iterator[Search]:
        """Searches through a barrel lens, on the rungs so wide that it bends more than they allow for."""
        lens = self._frame.lens
        for rung in self._rungs:
            fisheye = (math.hypot(lens.width, lens.height) / 2 / rung.focal_px) ** 2 / 3
            if (
                barrel := min(_OF_FISHEYE * fisheye, _MOST_BARREL) + lens.optics.distortion
            ) > 2 * _REAL.distortion:
                yield Search(rung.stars, self._frame.refocused(rung.focal_px, barrel))

    def _run(self, stages: Sequence[Stage], searches: Collection[Search]) -> Iterator[Found]:
        for stage, search in product(stages, searches):
            yield from map(self._with_lens, search.run(stage))

    def _with_lens(self, proposal: Proposal | None) -> Found:
        if proposal is None:
            return self._frame, None
        found_px = proposal.pose.optics.focal
        nearest_px = min(self._focals_px, key=lambda focal_px: abs(math.log(focal_px / found_px)))
        return self._frame.refocused(nearest_px), proposal._replace(lenses=len(self._focals_px))
