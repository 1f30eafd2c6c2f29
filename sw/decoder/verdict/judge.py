"""Decide whether a fit may be reported: it must be identified, no ghost, well explained and precise."""

import math
from collections.abc import Callable
from typing import NamedTuple

from starfold.decoder.fit.rounds import Fit
from starfold.decoder.frame import Frame
from starfold.decoder.proposals.search import Proposal
from starfold.decoder.spot.model import streak_px
from starfold.decoder.verdict import brightest, evidence, fisheyes, ghosts, misfits
from starfold.solution import Reason

#: The highest false-match probability that is reported as a solution.
FALSE_MATCH_LIMIT = 1e-5
#: Behind a gate the list nearly always has the better evidence, and so this share of that limit.
_OF_GATED_LIST = 0.9
#: A fitted readout counts as a choice of so many, for each pixel that it moves the last row by.
_READOUTS_A_PX = 2
#: The log odds by which the lanes must agree.
_GHOST_MARGIN = 6.0
#: The deviations allowed across the boresight and in roll: a quarter of what makes an attitude wrong.
_BORESIGHT_PX, _ROLL_DEG = 0.25, 0.0375
#: A lens that scatters its stars by this many pixels, or more, is held to limits this many times wider.
_REAL_LENS_PX, _REAL_BORESIGHT, _REAL_ROLL = 0.35, 3.0, 2.0
#: So is a gated frame whose streaks are this long.
_LONG_STREAK_PX = 20.0
#: Stars that scatter by this many pixels are not explained by the model.
_UNEXPLAINED_PX = 2.5
#: Those limits in pixels are for pictures with a diagonal of up to this many, and grow with a larger one.
_DIAGONAL_PX = 1300


class Match(NamedTuple):
    """A fit and its verdict: a bound on the log probability that chance gave it, and any ``fault``.

    ``frame`` holds the folds with their clutter, and the description that the fit started from.
    """

    proposer: str
    fit: Fit
    log_chance: float
    fault: Reason | None
    frame: Frame


def judge(frame: Frame, proposal: Proposal, fitted: Fit) -> Match:
    log_chance = _log_chance(frame, proposal, fitted)
    if not log_chance <= math.log(FALSE_MATCH_LIMIT):
        return Match(proposal.proposer, fitted, log_chance, Reason.NO_MATCH, frame)
    spare_ends = misfits.spare_ends(frame, fitted)
    fitted = misfits.allowing_for_cuts(fitted, spare_ends, frame.folds)
    return Match(proposal.proposer, fitted, log_chance, _fault(frame, fitted, spare_ends), frame)


def _log_chance(frame: Frame, proposal: Proposal, fitted: Fit) -> float:
    """The best of the bounds, times the choices of bound, lens and shutter. The one to hand is first."""
    lens, pose, stars, listed = frame.lens, fitted.pose, fitted.stars, proposal.candidates
    # Each bound has a share of the limit, which must not depend on the pose.
    of_list = _OF_GATED_LIST if frame.gated else 0.5
    bounds: list[tuple[float, Callable[[], float]]] = [
        (of_list, lambda: evidence.in_list(lens, pose, stars, frame.listed if listed is None else listed)),
        (1 - of_list, lambda: evidence.in_folds(frame.folds, frame.maps, lens, pose, stars)),
    ]
    if listed is None:
        bounds.reverse()
    if lens.zero_point and frame.folds.sparse:
        bounds = [(share / 2, bound) for share, bound in bounds]
        bounds.append((0.5, lambda: brightest.evidence(lens, pose, stars, frame.bright, frame.folds.faint)))
    readout, log_chance = abs(fitted.motion.readout), math.inf
    choices = proposal.lenses * (
        1 + _READOUTS_A_PX * readout * streak_px(fitted.spot, lens) if readout else 1
    )
    for share, bound in bounds:
        log_chance = min(log_chance, math.log(choices / share) - bound())
        if log_chance <= math.log(FALSE_MATCH_LIMIT):
            break
    return log_chance


def _fault(frame: Frame, fitted: Fit, spare_ends: float) -> Reason | None:
    if not ghosts.lead(fitted) >= _GHOST_MARGIN:
        return Reason.AMBIGUOUS
    if spare_ends < 0:
        return Reason.CUT_STREAKS
    if misfits.has_displaced_stars(frame, fitted):
        return Reason.MODEL_MISMATCH
    size = max(1.0, math.hypot(frame.lens.width, frame.lens.height) / _DIAGONAL_PX)
    scatter = math.sqrt(fitted.jitter)
    if not scatter <= _UNEXPLAINED_PX * size or fisheyes.explains_more(frame, fitted):
        return Reason.MODEL_MISMATCH
    streak = streak_px(fitted.spot, frame.lens) * frame.gated
    realness = min(max(scatter / _REAL_LENS_PX, (streak / _LONG_STREAK_PX) ** 2), 1.0)
    boresight = _BORESIGHT_PX * (1 + realness * (_REAL_BORESIGHT * size - 1)) / fitted.pose.optics.focal
    roll = math.radians(_ROLL_DEG * (1 + realness * (_REAL_ROLL - 1)))
    (about_x, _, _), (_, about_y, _), (_, _, about_z) = fitted.covariance.tolist()
    if about_x <= boresight**2 and about_y <= boresight**2 and about_z <= roll**2:
        return None
    return Reason.MODEL_MISMATCH if scatter >= _REAL_LENS_PX else Reason.IMPRECISE
