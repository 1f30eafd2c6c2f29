"""Compile or load every kernel before the first solve, so that no time limit pays for it."""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from starfold.camera import Camera
from starfold.decoder import jit, report
from starfold.decoder.fit.start import fit_proposal
from starfold.decoder.frame import Frame
from starfold.decoder.index import Index
from starfold.decoder.pose import lens_of, pose_of
from starfold.decoder.proposals import fold_match, list_match, tracking
from starfold.decoder.proposals.pairs import Slack, anchor_pairs
from starfold.decoder.proposals.search import Proposal
from starfold.decoder.spot import estimate
from starfold.decoder.verdict import ghosts
from starfold.decoder.verdict.judge import Match, judge
from starfold.measurement import Measurement
from starfold.support.progress import progress


@cache
def warm_up() -> None:
    """Run each kernel once on a toy frame."""
    steps = list(_steps())
    if jit.discard_damaged():
        for step in steps:
            step()
    else:
        with progress("compiling the decoder, once", len(steps), "step") as bar:
            for step in steps:
                step()
                bar.update()
    # A cache that is shared with another kind of processor has just grown, though it was whole.
    jit.seal()
    jit.prune()


def _steps() -> Iterator[Callable[[], object]]:
    camera, measurement = Camera(20, 20, 10.0), Measurement((np.eye(5), np.eye(7)), 20, 20)
    lens, slack, pairs = lens_of(camera, None), Slack(0.0, 1.0), np.zeros((0, 2), np.int64)
    stars, whole = np.array([[0, 0, 1, 1]], np.float32), np.zeros((1, 2), np.int32)
    index = Index(
        *(stars, np.zeros(1, np.int64), np.arange(2, dtype=np.int32), stars, whole[0]),
        *(np.zeros((1, 1, 1), np.int32), whole, whole, np.ones(1, np.float32)),
        *(np.zeros((2, 1), np.float32), np.zeros((2, 1), np.uint8)),
    )
    proposal = Proposal("", pose_of(np.eye(3), lens.optics, 1.0))

    @cache
    def frame() -> Frame:
        return Frame(measurement, lens, None)

    @cache
    def match() -> Match:
        return judge(frame(), proposal, fit_proposal(index, frame(), proposal))

    yield lambda: anchor_pairs(frame().listed, 0)
    yield lambda: estimate.from_autocorrelation(frame().folds, lens, 1.0)
    yield lambda: frame().maps
    yield lambda: frame().unfolded(1)
    yield lambda: fold_match.search(index, lens, frame().folds, frame().maps, frame().listed, pairs, slack, 0)
    yield lambda: list_match.search(index, lens, frame().listed, pairs, slack, 0)
    yield lambda: list(tracking.follow(index, frame(), proposal.pose))
    yield match
    yield lambda: ghosts.lead(match().fit)
    yield lambda: report.found_stars(index, match().fit)
