"""Follow the stars of a recent pose: slide them over the filtered folds, or match them to the candidates."""

from collections.abc import Iterator

import numpy as np

from starfold.decoder.candidates.maps import STEPS, ZERO, Maps, level_of
from starfold.decoder.clean.folds import Folds
from starfold.decoder.frame import Frame
from starfold.decoder.index import Index
from starfold.decoder.jit import kernel, part
from starfold.decoder.pose import STEP_SIZE, Lens, Pose, advance, cell_of, inside, project, vector_at
from starfold.decoder.proposals import list_match
from starfold.decoder.proposals.pairs import Slack
from starfold.decoder.proposals.search import WORTH_A_FIT, Proposal, allowing_for_shutter
from starfold.support.arrays import Array

NAME = "tracking"
#: How far the stars may be from where they were expected, along each axis.
_REACH_PX = 20
#: The last frame fitted the lens, so little of it is in doubt.
_SLACK = Slack(scale=0.001, flux=0.0, distortion=0.001)
#: So many stars slide, each with a score in whole parts of a unit of evidence, so that 16 bits hold the sum.
_STARS, _PARTS = 20, 32


def follow(index: Index, frame: Frame, expected: Pose) -> Iterator[Proposal]:
    if frame.folds.sparse:
        stars = frame.bright
        slack = allowing_for_shutter(_SLACK, frame.lens)
        found = list_match.follow(index, frame.lens, stars, expected, float(_REACH_PX), slack)
        if found.evidence > WORTH_A_FIT:
            yield Proposal(NAME, found.pose, stars)
    if not frame.gated:
        yield Proposal(NAME, slide(index, frame.lens, frame.folds, frame.maps, expected))


@kernel
def slide(index: Index, lens: Lens, folds: Folds, maps: Maps, pose: Pose) -> Pose:
    """Turn the pose to where its stars best fit the folds."""
    size = 4 * _REACH_PX + 1
    totals = np.zeros((size, size), np.int32)
    for lane in range(len(folds.moduli)):
        span = 2 * folds.moduli[lane]
        scores = _scores(index, lens, maps, pose, lane, span)
        for row in range(size):
            source, column = scores[(row - 2 * _REACH_PX) % span], 0
            while column < size:
                start = (column - 2 * _REACH_PX) % span
                run = totals[row, column : column + span - start]
                for k in range(len(run)):
                    run[k] += source[np.uint64(start + k)]
                column += len(run)
    flat, best = totals.ravel(), np.int32(0)
    for k in range(len(flat)):
        best = max(best, flat[k])
    place = 0
    while flat[place] < best:
        place += 1
    step = np.zeros(STEP_SIZE)
    step[0] = (_REACH_PX - place // size / 2) / pose.optics.focal
    step[1] = (place % size / 2 - _REACH_PX) / pose.optics.focal
    return advance(pose, step)


@part
def _scores(index: Index, lens: Lens, maps: Maps, pose: Pose, lane: int, span: int) -> Array:
    """Roughly the evidence in one lane, up to a constant, with all stars moved by ``[2 * dy, 2 * dx]``."""
    # With the fold repeated two by two, each star adds one unbroken run, which vectorises.
    tiled = np.empty((4 * span, span), np.uint8)
    for row in range(4 * span):
        source = maps.levels[lane, row // 2 if row < 2 * span else row // 2 - span]
        for column in range(span):
            tiled[row, column] = source[column]
    scores = np.zeros((span, 2 * span), np.uint16)
    flat, counted = scores.ravel(), 0
    for guide in index.views[cell_of(index.cells, pose)]:
        x, y = project(pose, lens, vector_at(index.guides, np.uint32(max(guide, 0))))
        if guide < 0 or counted == _STARS or not inside(lens, x, y, 0.0):
            continue
        counted += 1
        expected = level_of(pose.zero_point * index.guides[guide, 3] / maps.noise[lane])
        # A Gaussian's log odds while the star is faint, and at most about ten for a bright one.
        snr = (expected - ZERO) / STEPS
        weight = np.uint16(_PARTS * min(snr, 10 / (snr + 1e-9)) / STEPS + 0.5)
        ceiling = np.uint8(expected + STEPS)
        run = tiled.ravel()[int(2 * y + 0.5) % span * 2 * span + int(2 * x + 0.5) % span :]
        for place in range(len(flat) - span):
            flat[place] += np.uint16(weight * min(run[place], ceiling))
    return scores
