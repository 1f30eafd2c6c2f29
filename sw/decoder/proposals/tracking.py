"""Follow the stars of a recent pose: slide them over the filtered folds, or match them to the candidates."""

import math

import numpy as np

from starfold.decoder.candidates.maps import SCATTER, Maps, half_step
from starfold.decoder.clean.folds import Folds, repeat_edge
from starfold.decoder.deadline import now
from starfold.decoder.fit.field import gather
from starfold.decoder.frame import Frame
from starfold.decoder.index import Index
from starfold.decoder.jit import inline, kernel, routine
from starfold.decoder.pose import STEP_SIZE, Lens, Pose, advance, cell_of, inside, project, vector_at
from starfold.decoder.proposals import list_match
from starfold.decoder.proposals.pairs import Slack
from starfold.decoder.proposals.search import WORTH_A_FIT, Proposal, allowing_for_shutter
from starfold.decoder.robust import clamp
from starfold.decoder.room import local, zeros
from starfold.decoder.simd import WIDTH, filled, highest, load, store
from starfold.support.arrays import Array

NAME = "tracking"
#: How far the stars may be from where they were expected, along each axis.
_REACH_PX = 20
#: The last frame fitted the lens, so little of it is in doubt.
_SLACK = Slack(scale=0.001, flux=0.0, distortion=0.001)
#: Stars slide, at most so many, until their evidence is ample. A bright one gives at most the last.
_STARS, _AMPLE, _MOST_EVIDENCE = 20, 45.0, 10.0
#: The slide tries so many half pixels along each axis, which is whole packs and a little over the reach.
_STEPS = 88
#: A star's pass over a map of so many half pixels a side is worth a look at the clock.
_WIDE = 256
#: So many stars gauge a zero point that is not known.
_GAUGES = 8


def follow(index: Index, frame: Frame, expected: Pose) -> list[Proposal]:
    """The poses near an ``expected`` one, whose zero point is 0 if that is unknown."""
    if not expected.zero_point:
        expected = expected._replace(zero_point=_guess_zero_point(index, frame, expected))
        if not expected.zero_point:
            return []
    proposals = []
    if frame.folds.sparse:
        stars, slack = frame.bright, allowing_for_shutter(_SLACK, frame.lens)
        found = list_match.follow(index, frame.lens, stars, expected, float(_REACH_PX), slack)
        if found.evidence > WORTH_A_FIT:
            proposals.append(Proposal(NAME, found.pose, stars))
    if not frame.gated:
        proposals.append(
            Proposal(NAME, frame.in_time(slide(index, frame.lens, frame.folds, frame.maps, expected)))
        )
    return proposals


def _guess_zero_point(index: Index, frame: Frame, pose: Pose) -> float:
    """Take the brightest spots for the brightest stars in view. It is 0 if there are none."""
    spots = frame.bright if frame.folds.sparse else frame.unfolded(_GAUGES)
    fluxes = np.sort(spots["flux"][spots["chance"] > 0.5])[::-1][:_GAUGES]
    stars = gather(index, frame.lens, pose._replace(zero_point=1.0), 0.8, _GAUGES, 0.0)["brightness"]
    count = min(len(fluxes), len(stars))
    return float(np.median(fluxes[:count] / stars[:count])) if count else 0.0


@kernel
def slide(index: Index, lens: Lens, folds: Folds, maps: Maps, pose: Pose) -> Pose:
    """Turn the pose to where its stars best fit the folds."""
    lanes, rows, stride = maps.snr.shape
    scores, columns = zeros((lanes, rows, stride), np.float32), local((lanes, _STEPS // WIDTH), np.int32)
    for lane in range(lanes):
        _score(index, lens, maps, pose, lane, 2 * folds.moduli[lane], folds.deadline, scores[lane])
        for k in range(_STEPS // WIDTH):
            columns[lane, k] = half_step(folds.wrap, lane, k * WIDTH)
    best, row, column, line = -math.inf, 1, 1, local((3, _STEPS), np.float32)
    for each in range(1, _STEPS - 1):
        top = _add_lanes(scores, folds.wrap, columns, each, line, 0)
        best, row = (top, each) if top > best else (best, row)
    for k in range(3):
        _add_lanes(scores, folds.wrap, columns, row - 1 + k, line, k)
    for each in range(1, _STEPS - 1):
        column = each if line[1, each] > line[1, column] else column
    top, step = line[1, column], local(STEP_SIZE)
    down = row + _summit(line[0, column], top, line[2, column])
    across = column + _summit(line[1, column - 1], top, line[1, column + 1])
    step[0], step[1] = (
        (_STEPS / 2 - down) / 2 / pose.optics.focal,
        (across - _STEPS / 2) / 2 / pose.optics.focal,
    )
    return advance(pose, step)


@inline
def _summit(before: float, here: float, after: float) -> float:
    """Where a parabola through three values peaks, from the middle one."""
    return clamp((after - before) / (2 * (2 * here - before - after)), 0.5)


@inline
def _add_lanes(scores: Array, wrap: Array, columns: Array, row: int, lines: Array, into: int) -> float:
    """Fill one of the ``lines`` with all the lanes' scores for a row of the slide. Returns its highest."""
    tops = filled(-math.inf)
    for lane in range(len(scores)):
        tops, source = filled(-math.inf), half_step(wrap, lane, row)
        for k in range(_STEPS // WIDTH):
            total = load(scores, (lane, source, columns[lane, k]))
            total = total + load(lines, (into, k * WIDTH)) if lane else total
            store(lines, (into, k * WIDTH), total)
            tops = max(tops, total)
    return float(highest(tops))


@routine
def _score(
    index: Index, lens: Lens, maps: Maps, pose: Pose, lane: int, span: int, deadline: float, scores: Array
) -> None:
    """Add up roughly the evidence in one lane, less a constant, for each step modulo the ``span``."""
    counted, evidence = 0, 0.0
    _, rows, stride = maps.snr.shape
    for guide in index.views[cell_of(index.cells, pose)]:
        if guide < 0 or counted == _STARS or evidence > _AMPLE or (span > _WIDE and now() > deadline):
            break
        x, y = project(pose, lens, vector_at(index.guides, guide))
        if not inside(lens, x, y, 0.0):
            continue
        # A Gaussian's log odds while the star is faint. Light far beyond a star's own is something else's.
        snr = pose.zero_point * index.guides[guide, 3] / maps.noise[lane]
        weight, ceiling = min(snr, _MOST_EVIDENCE / snr), snr * (1 + SCATTER) + 1
        counted, evidence = counted + 1, evidence + weight * snr
        top, left = (int(2 * y + 0.5) - _STEPS // 2) % span, int(2 * x + 0.5) - _STEPS // 2
        for start in range(0, span, WIDTH):
            source, target = (lane * rows + top) * stride + (left + start) % span, start
            for count in (span - top, top):
                for _ in range(count):
                    store(
                        scores, target, load(scores, target) + weight * min(load(maps.snr, source), ceiling)
                    )
                    source, target = source + stride, target + stride
                source -= span * stride
    repeat_edge(scores, span)
