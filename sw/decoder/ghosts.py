"""Tell a pose from its ghosts.

Moving every star by one modulus changes nothing in that lane, so a pose can be far off and still match it
perfectly. Each other lane then has the stars a whole number of pixels away. That can be a single pixel, as
for a shift of 155 at moduli 26 and 31, which a wide or smeared spot hides. Such a ghost is told by the stars
that the shift takes into the picture and out of it, and by how much more its fit leaves unexplained.
"""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from starfold.decoder import fold_match, shifts
from starfold.decoder.field import MOST_STARS, Field, gather
from starfold.decoder.fit import Fit
from starfold.decoder.frame import Frame
from starfold.decoder.index import Index
from starfold.decoder.pose import DISTORTION, FOCAL, ZERO_POINT, advance, compose
from starfold.support.arrays import Floats

#: The evidence by which a pose must beat, in each lane, every shift beyond the spot.
_MARGIN = 5.0
#: A lead over shifts within the spot that is too large to come from the spot's shape.
_PLAIN_LEAD = 25.0
#: With less of a lead, a pose must beat its ghosts in evidence, and the likeliest few in log likelihood.
_EVIDENCE_MARGIN, _FITTED_RIVALS, _FIT_MARGIN = 2.0, 4, 10.0


def may_be_ghost(index: Index, frame: Frame, field: Field, fitted: Fit) -> bool:
    maps, lens, pose = frame.maps, frame.lens, fitted.pose
    near_px = int(2 * fitted.sigma + 1.5)
    near, far = shifts.leads(maps, lens, field.stars, pose, near_px)
    if far < _MARGIN or near >= _PLAIN_LEAD:
        return far < _MARGIN
    # In a wide field a ghost's fit bends the lens to suit it, so the lens as described is tried too.
    bends = sorted({pose[DISTORTION], lens.distortion})
    starts = [compose(pose[:FOCAL], pose[FOCAL], k, pose[ZERO_POINT]) for k in bends]
    rivals = [_rival(index, frame, *way, near_px) for way in product(starts, _near_ghosts(frame, near_px))]
    rivals.sort(key=lambda rival: -fold_match.evidence(maps, lens, *rival))
    # Each test has a blind spot: the evidence hardly sees half a pixel, and one bright star can sway the fit.
    ours = fold_match.evidence(maps, lens, field, pose)
    if rivals and fold_match.evidence(maps, lens, *rivals[0]) > ours - _EVIDENCE_MARGIN:
        return True
    fits = (frame.fit(*rival, fitted.sigma, 4, jitter=fitted.jitter) for rival in rivals[:_FITTED_RIVALS])
    bar = _log_likelihood(frame, fitted) - _FIT_MARGIN
    return any(_log_likelihood(frame, theirs) > bar for theirs in fits)


def _rival(
    index: Index, frame: Frame, pose: Floats, shift: tuple[int, int], reach_px: int
) -> tuple[Field, Floats]:
    """The best pose near a shift of this one: a ghost's fit settles between what the lanes ask for."""
    moved, (dx, dy) = pose.copy(), shift
    advance(moved, np.array([-dy, dx, 0, 0, 0]) / pose[FOCAL])
    shifts.follow(index, frame.maps, frame.lens, moved, reach_px)
    return gather(index, frame.lens, moved, frame.maps.sigma, MOST_STARS), moved


def _log_likelihood(frame: Frame, fitted: Fit) -> float:
    """Up to a constant, taking each lane's residuals for Gaussian noise of their own variance."""
    lanes = (fitted.residuals[lane, :p, :p] for lane, p in enumerate(frame.moduli))
    return sum(-left.size / 2 * math.log(np.mean(left**2) + frame.least_noise**2) for left in lanes)


def _near_ghosts(frame: Frame, near_px: int) -> Iterator[tuple[int, int]]:
    """Shifts within half the picture that one lane cannot see, and the others see as at most ``near_px``."""
    moduli = frame.moduli.tolist()

    def steps(p: int, size: float) -> list[int]:
        reach = int(size / 2) // p * p
        return [
            step
            for step in range(-reach, reach + 1, p)
            if all(min(step % q, -step % q) <= near_px for q in moduli)
        ]

    for p in moduli:
        yield from filter(any, product(steps(p, frame.lens.width), steps(p, frame.lens.height)))
