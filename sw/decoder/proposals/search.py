"""The order in which to search the whole sky: cheap and likely first, then ever wider and deeper."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from operator import attrgetter
from typing import NamedTuple

from starfold.decoder.frame import Frame
from starfold.decoder.index import Index
from starfold.decoder.pose import Lens, Pose
from starfold.decoder.proposals import fold_match, list_match
from starfold.decoder.proposals.pairs import Slack, anchor_pairs
from starfold.support.arrays import Array

#: The camera as described; its field of view good to three digits; and 2% off.
_EXACT = Slack(scale=0.0, flux=0.22, photometric=True)
_ROUNDED = Slack(scale=0.005, flux=0.3)
_ROUGH = Slack(scale=0.023, flux=0.25)
#: A real lens with its field of view good to three digits; 2% off; one that bends a lot; and oblong pixels.
_TRUE = Slack(scale=0.003, flux=0.45, distortion=0.003)
_REAL = Slack(scale=0.018, flux=0.45, distortion=0.004)
_BENT = Slack(scale=0.018, flux=0.45, distortion=0.025)
_SKEWED = Slack(scale=0.005, flux=0.45, distortion=0.01, skew=0.035)
#: The Earth or a tree hides the brightest stars.
_HIDDEN = _TRUE._replace(patience=14)
#: The same behind a narrow lens, which bends little, and whose pairs are so many that any slack is costly.
_NARROW = Slack(scale=0.002, flux=0.45, distortion=0.001, patience=9)

#: Poses between two looks at the clock: a few milliseconds' worth.
_BATCH = 8_000
#: The log odds, over the poses tried in the list, at which a fit costs less than it is likely to gain.
WORTH_A_FIT = 2.0
#: In the list, a pair of candidates counts as costly from this share of the picture's side.
_COSTLY = 0.25
#: The streak, in pixels, that a rolling shutter's shear is allowed for.
_FAST_PX = 40


class Proposal(NamedTuple):
    """A pose, the name of what proposed it, and the ``candidates`` that it was matched to, if any.

    ``lenses`` counts the descriptions of the camera from which the proposer chose its frame's.
    """

    proposer: str
    pose: Pose
    candidates: Array | None = None
    lenses: int = 1


class Stage(NamedTuple):
    """Try the best ``pairs`` of a frame's candidates, within a budget of ``poses``.

    Pairs that an earlier stage tried in the same way are skipped. A pose is scored against the candidates
    themselves if ``in_list``, and otherwise in the folds.
    """

    name: str
    candidates: Callable[[Frame], Array]
    in_list: bool
    slack: Slack
    pairs: int
    poses: int


_TOP, _FEW, _SOME, _MANY = (partial(Frame.unfolded, peaks=peaks) for peaks in (3, 8, 20, 40))
_BRIGHT, _LISTED, _STARLIKE = attrgetter("bright"), attrgetter("listed"), attrgetter("starlike")

# Each stage solves frames of the benchmarks that those before it do not: see their column "Solved by".
# A plan's second part comes after the mirror image has had the first. The budgets add up to under a second.
_LINEAR = (
    (
        Stage("folds, top", _TOP, False, _EXACT, 3, 2_000),
        Stage("folds, few", _FEW, False, _EXACT, 40, 5_000),
        Stage("folds, some", _SOME, False, _EXACT, 150, 30_000),
        Stage("folds, rough", _SOME, False, _ROUGH, 4, 40_000),
        Stage("list, real lens", _LISTED, True, _REAL, 6, 10_000),
    ),
    (
        Stage("folds, rounded", _SOME, False, _ROUNDED, 100, 60_000),
        Stage("folds, many", _MANY, False, _EXACT, 3_000, 120_000),
        Stage("folds, rough, deep", _SOME, False, _ROUGH, 100, 150_000),
        Stage("list, bent lens", _LISTED, True, _BENT, 30, 30_000),
        Stage("folds, many, last", _MANY, False, _EXACT, 3_000, 400_000),
        Stage("folds, rough, last", _SOME, False, _ROUGH, 100, 400_000),
    ),
)
_SPARSE = (
    (
        Stage("list, bright", _BRIGHT, True, _ROUNDED, 8, 6_000),
        Stage("list, real lens", _LISTED, True, _REAL, 15, 20_000),
        Stage("list, starlike", _STARLIKE, True, _REAL, 25, 20_000),
    ),
    (
        Stage("list, as described", _BRIGHT, True, _EXACT, 6, 1_000),
        Stage("list, bent lens", _LISTED, True, _BENT, 30, 60_000),
        Stage("list, hidden", _STARLIKE, True, _HIDDEN, 120, 60_000),
        Stage("list, skewed", _BRIGHT, True, _SKEWED, 30, 100_000),
        Stage("folds, some", _SOME, False, _EXACT._replace(photometric=False), 150, 30_000),
        Stage("list, starlike, deep", _STARLIKE, True, _NARROW, 400, 200_000),
    ),
)


def allowing_for_shutter(slack: Slack, lens: Lens) -> Slack:
    """A rolling shutter shears and stretches the picture of a camera that turns."""
    return slack._replace(skew=max(slack.skew, abs(lens.sweep) * _FAST_PX / 2)) if lens.sweep else slack


class Search:
    """A lost-in-space search. It yields a proposal, or ``None``, every few milliseconds, and always ends."""

    def __init__(self, index: Index, frame: Frame) -> None:
        self._index, self._frame = index, frame
        self._plan = _SPARSE if frame.folds.sparse else _LINEAR
        self._tried: dict[object, int] = {}

    def quick(self) -> Iterator[Proposal | None]:
        """The stages that solve most frames."""
        for stage in self._plan[0]:
            yield from self.run(stage)

    def deep(self) -> Iterator[Proposal | None]:
        for stage in self._plan[1]:
            yield from self.run(stage)

    def run(self, stage: Stage) -> Iterator[Proposal | None]:
        index, frame, slack, lens = self._index, self._frame, stage.slack, self._frame.lens
        if slack.photometric and not lens.zero_point:
            slack = slack._replace(photometric=False)
        stars = stage.candidates(frame)
        way = stage.candidates, slack
        # In the folds, only a long pair places the other stars well enough.
        costly_px = _COSTLY * math.sqrt(lens.width * lens.height) if stage.in_list else math.inf
        pairs, spent = anchor_pairs(stars, stage.pairs, costly_px), 0
        if self._tried.setdefault(way, 0):
            pairs = pairs[self._tried[way] :]
        while len(pairs) and spent < stage.poses:
            if stage.in_list:
                found = list_match.search(
                    index, lens, stars, pairs, allowing_for_shutter(slack, lens), _BATCH
                )
                is_worth_it = found.evidence > WORTH_A_FIT + math.log(found.tried)
            else:
                found = fold_match.search(index, lens, frame.folds, frame.maps, stars, pairs, slack, _BATCH)
                is_worth_it = found.evidence > WORTH_A_FIT
            yield Proposal(stage.name, found.pose, stars if stage.in_list else None) if is_worth_it else None
            self._tried[way] += found.used
            pairs, spent = pairs[found.used :], spent + found.tried
