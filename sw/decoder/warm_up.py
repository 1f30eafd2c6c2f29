"""Compile or load every kernel before the first solve, so that no time limit pays for it."""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from starfold.decoder import fold_match, jit, list_match, shifts
from starfold.decoder.frame import Frame
from starfold.decoder.index import Index
from starfold.decoder.pose import Lens, compose
from starfold.decoder.proposals import Slack, anchor_pairs
from starfold.decoder.report import found_stars
from starfold.decoder.search import track
from starfold.decoder.verdict import judge_in_list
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


def _steps() -> Iterator[Callable[[], object]]:
    lens, slack = Lens(20.0, 20.0, 100.0, 0.0, 0.0), Slack(0.0, 1.0, 0.0, False)
    stars, whole = np.array([[0, 0, 1, 1]], np.float32), np.zeros((1, 2), np.int32)
    index = Index(
        *(stars, np.zeros(1, np.int64), np.arange(2, dtype=np.int32), stars, whole[0], np.zeros(1, np.uint8)),
        *(np.zeros((1, 1, 1), np.int32), whole, whole, np.ones(1, np.float32)),
    )
    pose = compose(np.eye(3), lens.focal, 0.0, 1.0)

    @cache
    def frame() -> Frame:
        return Frame(Measurement((np.eye(5), np.eye(7)), 20, 20, gated=True), lens, None)

    yield frame
    yield lambda: frame().maps
    yield lambda: frame().unfolded(1)
    yield lambda: frame().listed
    yield lambda: anchor_pairs(frame().listed, 0)
    pairs = np.zeros((0, 2), np.int64)
    yield lambda: fold_match.search(index, frame().maps, lens, frame().listed, pairs, slack, 0)
    yield lambda: list_match.search(index, lens, frame().listed, pairs, slack, 0, 0)
    yield lambda: shifts.leads(frame().maps, lens, track(index, frame(), pose).field.stars, pose, 1)
    yield lambda: found_stars(index, lens, judge_in_list(index, frame(), pose, frame().listed, 0.0))
