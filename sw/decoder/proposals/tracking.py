"""Follow the stars of a recent pose: slide them over the filtered folds, or match them to the candidates."""

import math
from collections.abc import Iterator

import numpy as np

from starfold.decoder.candidates.maps import Maps
from starfold.decoder.clean.folds import PICTURE, bucket, shift
from starfold.decoder.fit.field import gather
from starfold.decoder.frame import Frame
from starfold.decoder.index import Index
from starfold.decoder.jit import kernel, part
from starfold.decoder.pose import Lens, Pose, cell_of, inside, project, turned, vector_at
from starfold.decoder.proposals import list_match
from starfold.decoder.proposals.pairs import ROUNDED
from starfold.decoder.proposals.search import Proposal
from starfold.decoder.robust import SCATTER, clamp
from starfold.decoder.walk import CONVINCING
from starfold.support.arrays import Floats

NAME = "tracking"
#: Stars slide until each lane has convincing evidence, of which no one star gives more than a quarter.
_AMPLE = 2 * math.log(CONVINCING)
_STEPS = list_match.REACH_PX + 1


def follow(index: Index, frame: Frame, expected: Pose) -> Iterator[Proposal]:
    """The poses near an ``expected`` one, whose zero point is 0 if that is unknown."""
    if not expected.zero_point:
        expected = expected._replace(zero_point=_guess_zero_point(index, frame, expected))
    if expected.zero_point and frame.folds.sparse:
        pose, odds = list_match.follow(index, frame.lens, frame.bright.candidates, expected, ROUNDED)
        if odds > 1:
            yield Proposal(NAME, frame, pose, frame.bright)
    elif expected.zero_point:
        yield Proposal(NAME, frame, slide(index, frame.lens, frame.maps, expected))


def _guess_zero_point(index: Index, frame: Frame, pose: Pose) -> float:
    """Take the brightest spots for the brightest stars in view. It is 0 if there are none."""
    spots = frame.bright.candidates
    fluxes = np.sort(spots["flux"][spots["chance"] > 0.5])[::-1]
    stars = gather(index, frame.lens, pose._replace(zero_point=1.0), 1.0, len(fluxes), 0.0, 0.0)
    return float(np.median(fluxes[: len(stars)] / stars["brightness"])) if len(stars) else 0.0


@kernel
def slide(index: Index, lens: Lens, maps: Maps, pose: Pose) -> Pose:
    """Turn the pose to where its stars best fit the folds."""
    scores, best, row, column = np.zeros((2 * _STEPS + 1, 2 * _STEPS + 1)), -math.inf, _STEPS, _STEPS
    for lane in range(len(maps.noise)):
        _add_scores(index, lens, maps, pose, lane, scores)
    for y in range(1, 2 * _STEPS):
        for x in range(1, 2 * _STEPS):
            if scores[y, x] > best:
                best, row, column = scores[y, x], y, x
    down = row - _STEPS + _summit(scores[row - 1, column], best, scores[row + 1, column])
    across = column - _STEPS + _summit(scores[row, column - 1], best, scores[row, column + 1])
    return turned(pose, (down / pose.optics.focal, -across / pose.optics.focal, 0.0))


@part
def _summit(before: float, here: float, after: float) -> float:
    """Where a parabola through three values peaks, from the middle one."""
    return clamp((after - before) / (2 * (2 * here - before - after)), 0.5)


@part
def _add_scores(index: Index, lens: Lens, maps: Maps, pose: Pose, lane: int, scores: Floats) -> None:
    """Add roughly the evidence in one lane, less a constant, for each shift by whole pixels."""
    evidence, values = 0.0, maps.snr
    for guide in index.views[cell_of(index.cells, pose)]:
        if guide < 0 or evidence > _AMPLE:
            break
        x, y = project(pose, lens, vector_at(index.guides, guide))
        if inside(lens, x, y, 0.0):
            # A Gaussian's log odds while the star is faint. Light far beyond its own is something else's.
            snr = pose.zero_point * index.guides[guide, 3] / maps.noise[lane]
            weight, ceiling = min(snr, _AMPLE / 4 / snr), snr * (1 + SCATTER) + 1
            evidence += weight * snr
            dx, dy = shift(maps.mounts, PICTURE, lane, x, y)
            left, top = int(2 * (x + dx) + 0.5) - 2 * _STEPS, int(2 * (y + dy) + 0.5) - 2 * _STEPS
            for row in range(len(scores)):
                for column in range(len(scores)):
                    seen = values[bucket(maps.places, lane, left + 2 * column, top + 2 * row)]
                    scores[row, column] += weight * min(seen, ceiling)
