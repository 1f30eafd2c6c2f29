"""Compile or load every kernel before the first solve, so that no time limit pays for it.

A first run has a second process compile about half of them into the cache. If that fails, it only takes
longer.
"""

import gc
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache

import numpy as np

from starfold.camera import Camera
from starfold.decoder import jit, motion, report
from starfold.decoder.candidates import pieces
from starfold.decoder.candidates.maps import filter_folds
from starfold.decoder.candidates.peel import peel
from starfold.decoder.candidates.record import CANDIDATE
from starfold.decoder.candidates.unfold import unfold
from starfold.decoder.clean.folds import Folds, clean
from starfold.decoder.fit.clutter import without_clutter
from starfold.decoder.fit.field import STAR, gather
from starfold.decoder.fit.rounds import fit
from starfold.decoder.fit.settle import settle
from starfold.decoder.index import Index
from starfold.decoder.pose import lens_of, pose_of
from starfold.decoder.proposals import fold_match, list_match, tracking
from starfold.decoder.proposals.pairs import Slack, anchor_pairs
from starfold.decoder.spot import estimate
from starfold.decoder.spot.model import Spot
from starfold.decoder.verdict import brightest, displaced, evidence, ghosts, judge, misfits
from starfold.measurement import Measurement
from starfold.support.progress import progress

Steps = list[Callable[[], object]]


@cache
def warm_up() -> None:
    """Run each kernel once on a toy frame."""
    ours, theirs = _steps()
    if jit.discard_damaged():
        for step in ours + theirs:
            step()
    else:
        with progress("compiling the decoder, once", len(ours + theirs), "step") as bar, _seldom_collecting():
            with _second_process():
                for step in ours:
                    step()
                    bar.update()
            for step in theirs:
                step()
                bar.update()
    # A cache that is shared with another kind of processor has just grown, though it was whole.
    jit.seal()
    jit.prune()
    jit.fix_types()


@contextmanager
def _seldom_collecting() -> Iterator[None]:
    """The compiler makes millions of objects, which the garbage collector would look through many times."""
    thresholds = gc.get_threshold()
    gc.set_threshold(thresholds[0] and max(thresholds[0], 200_000), *thresholds[1:])
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


@contextmanager
def _second_process() -> Iterator[None]:
    """Run this module beside the block, and wait for it."""
    process, quiet = None, subprocess.DEVNULL
    if (os.cpu_count() or 1) > 1 and sys.executable and not getattr(sys, "frozen", False):
        with suppress(OSError):
            command = [sys.executable, "-P", "-m", __name__]
            process = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
    try:
        yield
        if process:
            process.wait()
    finally:
        if process:
            process.kill()
            process.wait()


def _steps() -> tuple[Steps, Steps]:
    """Two lists that take about as long, and share few kernels."""
    lens, measurement = lens_of(Camera(20, 20, 10.0), None), Measurement((np.eye(5), np.eye(7)), 20, 20)
    pose, spot, slack = pose_of(np.eye(3), lens.optics, 1.0), Spot(1.0), Slack(0.0, 1.0)
    folds = Folds(
        np.zeros((2, 7, 16), np.float32),
        np.array([5, 7]),
        np.zeros((2, 400), np.uint32),
        np.ones(2),
        True,
        1.0,
        0.2,
        1.0,
        np.inf,
    )
    pairs = np.zeros((0, 2), np.int64)
    listed, stars = np.zeros(0, CANDIDATE), np.zeros(0, STAR)
    star, whole = np.array([[0, 0, 1, 1]], np.float32), np.zeros((1, 2), np.int32)
    index = Index(
        *(star, np.zeros(1, np.int64), np.arange(2, dtype=np.int32), star, whole[0]),
        *(np.zeros((1, 1, 1), np.int32), whole, whole, np.ones(1, np.float32)),
        *(np.zeros((2, 1), np.float32), np.zeros((2, 1), np.uint8)),
    )
    maps, fitted = (
        cache(lambda: filter_folds(folds, lens, spot)),
        cache(lambda: fit(folds, lens, pose, spot, stars)),
    )
    first_steps: Steps = [
        lambda: clean(measurement, 0.5),
        lambda: estimate.from_autocorrelation(folds, lens, 1.0),
        lambda: estimate.from_candidates(listed, lens),
        lambda: pieces.join(peel(folds, lens, 1).candidates, lens, spot),
        lambda: without_clutter(folds, peel(folds, lens, 1).pixels, stars, 1.0),
        lambda: anchor_pairs(unfold(folds, maps(), lens, 1), 0, 1.0),
        lambda: fold_match.search(index, lens, folds, maps(), listed, pairs, slack, 0),
        lambda: motion.turn_between(motion.turned(pose, spot.turn, 1.0), pose),
        lambda: tracking.slide(index, lens, folds, maps(), pose),
        lambda: evidence.in_folds(folds, maps(), lens, pose, stars),
        lambda: displaced.survey(stars, 1.0, listed, lens),
        lambda: ghosts.edge_lead(stars, 1.0, lens, 1.0),
        lambda: brightest.evidence(lens, pose, stars, listed, 1.0),
        lambda: report.summarise(pose, stars, 0.0),
    ]
    last_steps: Steps = [
        lambda: list_match.search(index, lens, listed, pairs, slack, 0),
        lambda: list_match.follow(index, lens, listed, pose, 1.0, slack),
        lambda: settle(pose, lens, gather(index, lens, pose, 1.0, 1, 0.0), listed),
        lambda: misfits.ends_shown(fitted(), 1.0),
        lambda: evidence.in_list(lens, pose, stars, listed),
        lambda: judge.examine(fitted(), lens, True),
    ]
    return first_steps, last_steps


if __name__ == "__main__":
    with _seldom_collecting():
        for each in _steps()[1]:
            each()
    # The kernels are on disk, and freeing what the compiler made would take seconds.
    os._exit(0)
