"""Compile or load every kernel before the first solve, so that no time limit pays for it.

A first run has a second process compile about half of them into the cache. If that fails, it only takes
longer.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache

import numpy as np

from starfold.camera import Camera
from starfold.decoder import jit, report
from starfold.decoder.candidates import pieces
from starfold.decoder.candidates.peel import peel
from starfold.decoder.candidates.record import CANDIDATE
from starfold.decoder.fit.field import STAR, gather
from starfold.decoder.fit.settle import settle
from starfold.decoder.fit.start import fit_proposal
from starfold.decoder.frame import Frame, Listing
from starfold.decoder.index import GUIDES_AT_ONCE, Index
from starfold.decoder.pose import lens_of, pose_of
from starfold.decoder.proposals import fold_match, list_match, tracking
from starfold.decoder.proposals.pairs import EXACT, anchor_pairs
from starfold.decoder.proposals.search import Proposal
from starfold.decoder.spot import estimate
from starfold.decoder.verdict import evidence, ghosts, residuals, streaks
from starfold.measurement import Measurement
from starfold.optics import misalignment
from starfold.spots import others
from starfold.support.progress import progress

Steps = list[Callable[[], object]]


@cache
def warm_up() -> None:
    """Run each kernel once on a toy frame."""
    if not jit.IS_COMPILED:
        return
    ours, theirs = _steps()
    if not jit.discard_damaged():
        with progress("compiling the decoder, once", len(ours), "step") as bar, _second_process():
            for step in ours:
                step()
                bar.update()
    for step in ours + theirs:
        step()
    # A cache that is shared with another kind of processor has just grown, though it was whole.
    jit.seal()
    jit.prune()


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
    lens, pair, folds = lens_of(Camera(2, 2, 2.0), None), np.arange(2), (np.eye(2) + 1, np.eye(3) + 1)
    linear = cache(lambda: Frame(Measurement(folds, 2, 2, False), lens, None))
    sparse = cache(lambda: Frame(Measurement(folds, 2, 2, True), lens, None))
    pose, spots = pose_of(np.eye(3), lens.optics, 1.0), np.zeros(2, CANDIDATE)
    spots["x"], spots["flux"], spots["error"] = pair, 1, 1
    star, whole = np.array([[0, 0, 1, 1]], np.float32), np.zeros((1, GUIDES_AT_ONCE), np.int32)
    stars = star, pair, pair.astype(np.int32), star, whole[0], whole[None], whole, whole, star[0, 2:3]
    index = Index(*stars, np.zeros((2, 1), np.float32), np.zeros((2, 1), np.uint8))
    fitted = cache(lambda: fit_proposal(index, Proposal("", sparse(), pose, Listing(spots))))
    none = np.zeros(0, STAR)
    first_steps: Steps = [
        lambda: anchor_pairs(linear().listed.candidates, lens, 1.0),
        lambda: fold_match.try_pair(index, lens, linear().maps, spots, pair, EXACT),
        lambda: tracking.slide(index, lens, linear().maps, pose),
        lambda: evidence.in_folds(linear().maps, lens, pose, none),
        lambda: ghosts.by_edges(index, linear(), pose, np.eye(2), 1.0),
        lambda: list_match.try_pair(index, lens, spots, pair, EXACT, 1, 1.0),
        lambda: others.uncatalogued(index, lens, pose, linear().maps.spot, pair, spots, 1.0),
        lambda: others.is_light_left(linear().folds, linear().folds.sums),
        lambda: list_match.follow(index, lens, spots, pose, EXACT),
        lambda: evidence.in_list(lens, pose, none, spots),
    ]
    last_steps: Steps = [
        lambda: streaks.ends_shown(fitted().drawn, 1.0),
        lambda: settle(pose, lens, gather(index, lens, pose, 1.0, 1, 0.0, 0.0), spots),
        lambda: estimate.from_candidates(spots, lens),
        lambda: ghosts.compare(index, sparse(), fitted()),
        lambda: misalignment.allow_for(fitted(), lens, ()),
        lambda: residuals.survey(fitted().drawn, 1.0, 1.0),
        lambda: residuals.odds_of_strays(lens, none, 1.0, spots, 1.0, True),
        lambda: report.found_stars(star, pair, none, 0.0),
        lambda: pieces.join(peel(sparse().folds, lens, 1)[0], lens, fitted().spot),
    ]
    return first_steps, last_steps


if __name__ == "__main__":
    for each in _steps()[1]:
        each()
    # The kernels are on disk, and freeing what the compiler made would take seconds.
    os._exit(0)
