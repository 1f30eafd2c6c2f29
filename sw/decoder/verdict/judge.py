"""Decide whether a fit may be reported: it must be identified, no ghost, well explained and precise."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from starfold.decoder.fit.rounds import Fit
from starfold.decoder.frame import Frame
from starfold.decoder.jit import kernel
from starfold.decoder.pose import Lens
from starfold.decoder.proposals.search import Proposal
from starfold.decoder.spot.model import streak_px
from starfold.decoder.verdict import brightest, displaced, evidence, fisheyes, ghosts, misfits
from starfold.solution import Reason
from starfold.support.arrays import Array

#: The highest false-match probability that is reported as a solution.
FALSE_MATCH_LIMIT = 1e-5
_LOG_LIMIT = math.log(FALSE_MATCH_LIMIT)
#: Of two bounds, the one that usually has the better evidence in such folds gets this share of that limit.
_LIKELIER = 0.9
#: A fitted readout counts as a choice of so many, for each pixel that it moves the last row by.
_READOUTS_A_PX = 2
#: The log odds by which the lanes must agree.
GHOST_MARGIN = 6.0
#: The deviations allowed across the boresight and in roll: a quarter of what makes an attitude wrong.
_BORESIGHT_PX, _ROLL_DEG = 0.25, 0.0375
#: A lens that scatters its stars by this many pixels, or more, is held to limits this many times wider.
_REAL_LENS_PX, _REAL_BORESIGHT, _REAL_ROLL = 0.35, 3.0, 2.0
#: So is a gated frame whose streaks are this long.
_LONG_STREAK_PX = 20.0
#: Stars that scatter by this many pixels are not explained by the model.
_UNEXPLAINED_PX = 2.5


class Match(NamedTuple):
    """A fit and its verdict: a bound on the log probability that chance gave it, and any ``fault``.

    ``frame`` holds the folds with their clutter, and the description that the fit started from.
    """

    proposer: str
    fit: Fit
    log_chance: float
    fault: Reason | None
    frame: Frame
    #: Over the ghosts, for a fit that is identified.
    lead: float = -math.inf


def judge(frame: Frame, proposal: Proposal, fitted: Fit) -> Match:
    log_chance = _log_chance(frame, proposal, fitted)
    if not log_chance <= _LOG_LIMIT:
        return Match(proposal.proposer, fitted, log_chance, Reason.NO_MATCH, frame)
    spare_ends = misfits.spare_ends(frame, fitted) if frame.gated else math.inf
    if spare_ends < math.inf:
        fitted = misfits.allowing_for_cuts(fitted, spare_ends, frame.folds)
    lead, missing, is_explained, is_precise = examine(fitted, frame.lens, bool(frame.gated))
    fault = None
    if not lead >= GHOST_MARGIN or ghosts.has_empty_edge(frame, fitted):
        fault = Reason.AMBIGUOUS
    elif spare_ends < 0:
        fault = Reason.CUT_STREAKS
    elif (
        not is_explained
        or displaced.has_displaced_stars(frame, fitted, missing)
        or (frame.folds.sparse and fisheyes.explains_more(frame, fitted))
    ):
        fault = Reason.MODEL_MISMATCH
    elif not is_precise:
        fault = Reason.MODEL_MISMATCH if fitted.jitter >= _REAL_LENS_PX**2 else Reason.IMPRECISE
    return Match(proposal.proposer, fitted, log_chance, fault, frame, lead)


def _log_chance(frame: Frame, proposal: Proposal, fitted: Fit) -> float:
    """The best of the bounds, times the choices of bound, lens and shutter."""
    readout, choices, log_chance = abs(fitted.motion.readout), float(proposal.lenses), math.inf
    if readout:
        choices *= 1 + _READOUTS_A_PX * readout * streak_px(fitted.spot, frame.lens)
    for share, log_odds in _bounds(frame, proposal.candidates, fitted):
        log_chance = min(log_chance, math.log(choices / share) - log_odds)
        if log_chance <= _LOG_LIMIT:
            break
    return log_chance


def _bounds(frame: Frame, listed: Array | None, fitted: Fit) -> Iterator[tuple[float, float]]:
    """Each bound's share of the limit, which must not depend on the pose, and its evidence, in turn."""
    lens, pose, stars, folds = frame.lens, fitted.pose, fitted.stars, frame.folds
    of_brightest = 0.0
    if lens.zero_point and folds.sparse:
        of_brightest = _LIKELIER if len(frame.first_peeled.candidates) <= brightest.SPOTS else 1 - _LIKELIER
    of_list = (1 - of_brightest) * (_LIKELIER if folds.sparse else 1 - _LIKELIER)
    if listed is not None:
        yield of_list, evidence.in_list(lens, pose, stars, listed)
    yield 1 - of_brightest - of_list, evidence.in_folds(folds, frame.maps, lens, pose, stars)
    if listed is None:
        yield of_list, evidence.in_list(lens, pose, stars, frame.listed)
    if of_brightest:
        yield of_brightest, brightest.evidence(lens, pose, stars, frame.first_peeled.candidates, folds.faint)


@kernel
def examine(fitted: Fit, lens: Lens, gated: bool) -> tuple[float, int, bool, bool]:
    """The lead over the ghosts, the stars that are missing, and whether the fit is explained and precise."""
    size, scatter = misfits.size_of(lens), math.sqrt(fitted.jitter)
    missing = misfits.count_missing(fitted, 0.0)
    is_explained = scatter <= _UNEXPLAINED_PX * size and (gated or not misfits.is_bent(fitted, lens, missing))
    streak, spread = streak_px(fitted.spot, lens) * gated, fitted.covariance
    realness = min(max(scatter / _REAL_LENS_PX, (streak / _LONG_STREAK_PX) ** 2), 1.0)
    boresight = _BORESIGHT_PX * (1 + realness * (_REAL_BORESIGHT * size - 1)) / fitted.pose.optics.focal
    roll = math.radians(_ROLL_DEG * (1 + realness * (_REAL_ROLL - 1)))
    is_precise = spread[0, 0] <= boresight**2 and spread[1, 1] <= boresight**2 and spread[2, 2] <= roll**2
    return ghosts.lead(fitted), missing, is_explained, is_precise
