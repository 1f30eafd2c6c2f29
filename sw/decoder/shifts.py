"""Slide a pose's stars over the filtered folds: to follow them from the last frame, and to tell a ghost."""

import math

import numpy as np

from starfold.decoder.index import Index
from starfold.decoder.jit import kernel
from starfold.decoder.maps import STEPS, ZERO, Maps, level_of
from starfold.decoder.pose import FOCAL, STEP_SIZE, ZERO_POINT, Lens, advance, cell_of, inside, project
from starfold.support.arrays import Array, Floats

_STARS = 20
#: Scores are whole numbers of this part of a unit of evidence, so that 16 bits hold them.
_PARTS = 32


@kernel
def follow(index: Index, maps: Maps, lens: Lens, pose: Floats, reach_px: int) -> None:
    """Turn the pose, by up to ``reach_px`` along each axis, to where its stars best fit the folds."""
    view = index.views[cell_of(index.cells, pose)]
    stars = np.zeros((len(view), 4))
    for k in range(len(view)):
        for column in range(4 if view[k] >= 0 else 0):
            stars[k, column] = index.guides[view[k], column]
    size = 4 * reach_px + 1
    totals = np.zeros((size, size), np.int32)
    for lane in range(len(maps.moduli)):
        scores = _scores(maps, lens, stars, pose, lane)
        span = len(scores)
        for row in range(size):
            source, column = scores[(row - 2 * reach_px) % span], 0
            while column < size:
                start = (column - 2 * reach_px) % span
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
    turn = np.zeros(STEP_SIZE)
    turn[0], turn[1] = (
        (reach_px - place // size / 2) / pose[FOCAL],
        (place % size / 2 - reach_px) / pose[FOCAL],
    )
    advance(pose, turn)


@kernel
def leads(maps: Maps, lens: Lens, stars: Floats, pose: Floats, near_px: int) -> tuple[float, float]:
    """A pose's least lead, in any lane, over a shift by whole pixels: up to ``near_px``, and beyond."""
    near = far = math.inf
    for lane in range(len(maps.moduli)):
        scores, p = _scores(maps, lens, stars, pose, lane), maps.moduli[lane]
        for dy in range(p):
            for dx in range(1 if dy == 0 else 0, p):
                lead = (float(scores[0, 0]) - scores[2 * dy, 2 * dx]) / _PARTS
                if max(min(dy, p - dy), min(dx, p - dx)) <= near_px:
                    near = min(near, lead)
                else:
                    far = min(far, lead)
    return near, far


@kernel
def _scores(maps: Maps, lens: Lens, stars: Floats, pose: Floats, lane: int) -> Array:
    """Roughly the evidence in one lane, up to a constant, with all stars moved by ``[2 * dy, 2 * dx]``."""
    span = 2 * maps.moduli[lane]
    # With the fold repeated two by two, each star adds one unbroken run, which vectorises.
    tiled = np.empty((4 * span, span), np.uint8)
    for row in range(4 * span):
        source = maps.levels[lane, row // 2 if row < 2 * span else row // 2 - span]
        for column in range(span):
            tiled[row, column] = source[column]
    scores = np.zeros((span, 2 * span), np.uint16)
    flat, counted = scores.ravel(), 0
    for k in range(len(stars)):
        x, y = project(pose, lens, stars, k)
        if counted == _STARS or not inside(lens, x, y, 0.0):
            continue
        counted += 1
        expected = level_of(pose[ZERO_POINT] * stars[k, 3] / maps.noise[lane])
        # A Gaussian's log odds while the star is faint, and at most about ten for a bright one.
        snr = (expected - ZERO) / STEPS
        weight, ceiling = (
            np.uint16(_PARTS * min(snr, 10 / (snr + 1e-9)) / STEPS + 0.5),
            np.uint8(expected + STEPS),
        )
        run = tiled.ravel()[int(2 * y + 0.5) % span * 2 * span + int(2 * x + 0.5) % span :]
        for place in range(len(flat) - span):
            flat[place] += np.uint16(weight * min(run[place], ceiling))
    return scores
