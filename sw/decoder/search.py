"""The order in which to look: cheap and likely first, then ever wider and deeper."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from operator import attrgetter

from starfold.decoder import fold_match, list_match, shifts
from starfold.decoder.frame import Frame
from starfold.decoder.index import Index
from starfold.decoder.proposals import Slack, anchor_pairs
from starfold.decoder.verdict import FALSE_MATCH_LIMIT, Match, judge_in_folds, judge_in_list
from starfold.support.arrays import Floats

#: The camera as described; its field of view good to three digits; and 2% off.
_EXACT = Slack(scale=0.0, flux=0.22, distortion=0.0, photometric=True)
_ROUNDED = Slack(scale=0.005, flux=0.3, distortion=0.0, photometric=False)
_ROUGH = Slack(scale=0.023, flux=0.25, distortion=0.0, photometric=False)
#: A real lens with its field of view good to three digits; 2% off; and one that bends a lot.
_TRUE = Slack(scale=0.003, flux=0.45, distortion=0.003, photometric=False)
_REAL = Slack(scale=0.018, flux=0.45, distortion=0.004, photometric=False)
_BENT = Slack(scale=0.018, flux=0.45, distortion=0.025, photometric=False)

#: Proposals between two looks at the clock: a few milliseconds' worth.
_BATCH = 8_000
#: The nth trial may be wrong with a chance of 1/n of the limit. This is the log of the sum of those shares.
_REPEATED_LOOKS = 2.3
#: How far tracking looks along each axis before it gives way to a full search.
_TRACKING_REACH_PX = 20
#: Tracking fits fewer stars than a search. That saves a fifth of its time, and adds a tenth to its errors.
_TRACKED_STARS = 48


@dataclass(frozen=True)
class _Stage:
    """Try the best ``pairs`` of a frame's candidates, within a budget of ``proposals``.

    Pairs that an earlier stage tried in the same way are skipped. A pose is judged against the candidates
    themselves if ``in_list``, and otherwise in the folds.
    """

    candidates: Callable[[Frame], Floats]
    in_list: bool
    slack: Slack
    pairs: int
    proposals: int


_TOP, _FEW, _SOME, _MANY = (partial(Frame.unfolded, peaks=peaks) for peaks in (4, 7, 20, 40))
_BRIGHT, _SHARP = attrgetter("listed"), attrgetter("sharpest")

# A plan's second part comes after the mirror image has had the first. The budgets add up to under a second.
_LINEAR = (
    (
        _Stage(_TOP, False, _EXACT, 5, 2_000),
        _Stage(_FEW, False, _EXACT, 12, 5_000),
        _Stage(_SOME, False, _EXACT, 150, 30_000),
        _Stage(_SOME, False, _ROUGH, 4, 40_000),
        _Stage(_BRIGHT, True, _REAL, 6, 10_000),
    ),
    (
        _Stage(_SOME, False, _ROUNDED, 100, 60_000),
        _Stage(_MANY, False, _EXACT, 3_000, 120_000),
        _Stage(_SOME, False, _ROUGH, 100, 150_000),
        _Stage(_BRIGHT, True, _BENT, 30, 30_000),
        _Stage(_MANY, False, _EXACT, 3_000, 200_000),
        _Stage(_SOME, False, _ROUGH, 100, 200_000),
    ),
)
_GATED = (
    (
        _Stage(_BRIGHT, True, _EXACT, 3, 1_500),
        _Stage(_BRIGHT, True, _ROUNDED, 2, 4_000),
        _Stage(_BRIGHT, True, _REAL, 10, 30_000),
        _Stage(_FEW, False, _EXACT, 12, 5_000),
        _Stage(_SHARP, True, _REAL, 15, 30_000),
    ),
    (
        _Stage(_BRIGHT, True, _BENT, 30, 60_000),
        _Stage(_SOME, False, _EXACT, 150, 30_000),
        _Stage(_SOME, False, _ROUGH, 10, 80_000),
        _Stage(_SHARP, True, _TRUE, 300, 150_000),
        _Stage(_BRIGHT, True, _TRUE, 300, 150_000),
    ),
)
#: Mostly empty folds that do not say that they were gated may only be free of noise.
_SPARSE = (_LINEAR[0][:3] + _GATED[0], _GATED[1] + _LINEAR[1][1:3])


def track(index: Index, frame: Frame, pose: Floats) -> Match:
    """Look for the stars of a recent pose a few pixels from where they were."""
    shifts.follow(index, frame.maps, frame.lens, pose, _TRACKING_REACH_PX)
    return judge_in_folds(index, frame, pose, 0.0, _TRACKED_STARS)


class Search:
    """A lost-in-space search. It yields a match, or ``None``, every few milliseconds, and always ends."""

    def __init__(self, index: Index, frame: Frame) -> None:
        self._index, self._frame = index, frame
        self._plan = _GATED if frame.gated else _SPARSE if frame.sparse else _LINEAR
        self._listed = 0
        self._tried: Counter[object] = Counter()

    def quick(self) -> Iterator[Match | None]:
        """The stages that solve most frames."""
        for stage in self._plan[0]:
            yield from self._run(stage)

    def deep(self) -> Iterator[Match | None]:
        for stage in self._plan[1]:
            yield from self._run(stage)

    def _run(self, stage: _Stage) -> Iterator[Match | None]:
        index, frame, slack = self._index, self._frame, stage.slack
        if not frame.lens.zero_point or frame.sparse:
            slack = slack._replace(photometric=False)
        stars = stage.candidates(frame)
        way = stage.candidates, slack
        pairs = anchor_pairs(stars, stage.pairs)[self._tried[way] :]
        spent = 0
        while len(pairs) and spent < stage.proposals:
            if stage.in_list:
                pose, evidence, used, tried = list_match.search(
                    index, frame.lens, stars, pairs, slack, _BATCH, self._listed
                )
                self._listed += tried
                log_chance = _REPEATED_LOOKS - evidence
                found = log_chance <= math.log(FALSE_MATCH_LIMIT)
                yield judge_in_list(index, frame, pose, stars, log_chance) if found else None
            else:
                pose, evidence, used, tried = fold_match.search(
                    index, frame.maps, frame.lens, stars, pairs, slack, _BATCH
                )
                yield judge_in_folds(index, frame, pose, slack.scale) if evidence > 2 else None
            self._tried[way] += used
            pairs, spent = pairs[used:], spent + tried
