"""Propose a pose and a focal length together, by running the search in the list on every rung of a ladder.

Two candidates matched to two stars fix both. So each rung needs only to allow for a focal length that is off
by half a rung, and all the rungs go deeper together.
"""

import math
from collections.abc import Iterator, Sequence

from starfold.camera import DISTORTION_RANGE
from starfold.decoder.frame import Frame
from starfold.decoder.ladder import RUNG_STEP, Rung
from starfold.decoder.proposals.pairs import BENT, REAL
from starfold.decoder.proposals.search import (
    BRIGHT,
    LISTED,
    STARLIKE,
    Proposal,
    Trials,
    Way,
    schedule,
    trials,
)

_REAL, _BENT = (slack._replace(scale=(RUNG_STEP - 1) / 2) for slack in (REAL, BENT))
_PLAIN, _STARLIKE = Way("any field", LISTED, _REAL), Way("any field, starlike", STARLIKE, _REAL)
_BARREL, _BENDING = Way("any field, barrel", LISTED, _BENT), Way("any field, bent lens", LISTED, _BENT)
_MIRRORED = Way("mirrored", BRIGHT, _REAL)
#: A cheap wide lens bends inwards by about this share of the square of its corner's tangent.
_BARREL_SHARE = 0.2
#: A proposal is judged as if the camera had been described with one of a fixed list of focal lengths, of
#: which the nearest is as near as a stated field of view has to be.
_LENS_STEP = 1 + REAL.scale


def search(rungs: Sequence[Rung], frame: Frame) -> Iterator[Proposal | None]:
    """As ``search.search``, but for a frame whose focal length is at best a guess."""
    lenses = math.ceil(len(rungs) * math.log(RUNG_STEP, _LENS_STEP))
    for proposal in schedule(_plan(rungs, frame)):
        if proposal is not None:
            nearest_px = _LENS_STEP ** round(math.log(proposal.pose.optics.focal, _LENS_STEP))
            seen = frame.mirrored if proposal.frame.is_mirrored else frame
            proposal = proposal._replace(frame=seen.refocused(nearest_px), lenses=lenses)
        yield proposal


def _plan(rungs: Sequence[Rung], frame: Frame) -> Iterator[list[Trials]]:
    def on(chosen: Sequence[Rung], way: Way, seen: Frame = frame) -> list[Trials]:
        return [trials(rung.stars, seen.refocused(rung.focal_px), way) for rung in chosen]

    yield on([rung for rung in rungs if rung.is_guessed], _PLAIN)
    yield []
    yield on([rung for rung in rungs if not rung.is_guessed], _PLAIN)
    yield [*_through_barrels(rungs, frame), *on(rungs, _STARLIKE)]
    yield on(rungs, _MIRRORED, frame.mirrored)
    yield on(rungs, _BENDING)


def _through_barrels(rungs: Sequence[Rung], frame: Frame) -> Iterator[Trials]:
    """On the rungs so wide that such a lens bends more than they allow for."""
    for rung in rungs:
        barrel = max(-_BARREL_SHARE * (frame.lens.half_diagonal / rung.focal_px) ** 2, DISTORTION_RANGE[0])
        if (more := frame.lens.optics.distortion - barrel) > 2 * REAL.distortion:
            yield trials(rung.stars, frame.refocused(rung.focal_px, more), _BARREL)
