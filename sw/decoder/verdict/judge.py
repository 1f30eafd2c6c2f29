"""Decide whether a fit may be reported: it must be identified, no ghost, well explained and precise."""

import math
from typing import NamedTuple

from starfold.decoder.fit.rounds import Fit
from starfold.decoder.fit.start import fit_proposal
from starfold.decoder.fit.terms import add_doubt
from starfold.decoder.frame import Frame
from starfold.decoder.index import Index
from starfold.decoder.pose import turned
from starfold.decoder.proposals.search import Proposal
from starfold.decoder.spot.model import streak_px
from starfold.decoder.verdict import evidence, ghosts, residuals, streaks
from starfold.optics import misalignment
from starfold.solution import Reason

#: The highest false-match probability that is reported as a solution.
FALSE_MATCH_LIMIT = 1e-5
#: The log odds by which a pose must lead its ghosts. Blurred stars in crowded folds have given a ghost a lead
#: of nearly the second, so under that its likeliest rival is fitted too.
GHOST_MARGIN, _NO_GHOST = 6.0, 60.0
#: The deviations allowed across the boresight and in roll: a quarter of what makes an attitude wrong. That is
#: three and two times as much for a real camera.
_BORESIGHT_PX, _ROLL_DEG = 0.25, 0.0375
#: A cut that passes for an end moves a streak's centre by about this share of its length.
_CUT_SHIFT = 0.1
#: A lens's axis lies about this share of the half diagonal from the picture's centre. The terms that stand in
#: for its keystone move the centre by this share of the keystone at the corner.
_OFF_AXIS, _KEYSTONE = 0.02, 0.08


class Match(NamedTuple):
    """A fit and its verdict: a bound on the log probability that chance gave it, and any ``fault``.

    ``frame`` holds the folds with their clutter, and the description that the fit started from.
    """

    proposer: str
    fit: Fit
    log_chance: float
    fault: Reason | None
    frame: Frame


def examine(index: Index, proposal: Proposal) -> Match:
    """Fit and judge a proposal, or the rival that it turns out to be a ghost of."""
    frame, fitted = proposal.frame, fit_proposal(index, proposal)
    if not (log_chance := log_chance_of(proposal, fitted)) <= math.log(FALSE_MATCH_LIMIT):
        return Match(proposal.proposer, fitted, log_chance, Reason.NO_MATCH, frame)
    standing = ghosts.compare(index, frame, fitted)
    lead = standing.lead
    is_in_view = max(map(abs, standing.shift)) < max(frame.lens.width, frame.lens.height)
    if is_in_view and not proposal.listing and (standing.aligned_lead < _NO_GHOST or lead < GHOST_MARGIN):
        (x, y), focal = standing.shift, fitted.pose.optics.focal
        rival = proposal._replace(pose=turned(fitted.pose, (y / focal, -x / focal, 0.0)))
        its_lead = ghosts.compare(index, frame, fit_proposal(index, rival)).lead
        if its_lead > max(lead, 0.0) + GHOST_MARGIN:
            return examine(index, rival)
        lead = min(lead, lead - its_lead)
    fault = judge(frame, fitted) if lead >= GHOST_MARGIN else Reason.AMBIGUOUS
    return Match(proposal.proposer, fitted, log_chance, fault, frame)


def judge(frame: Frame, fitted: Fit) -> Reason | None:
    """The fault of a fit that is identified and no ghost. Its covariance gains the doubts that are found."""
    lens, covariance, optics = frame.lens, fitted.covariance, fitted.pose.optics
    if (spare_ends := streaks.spare_ends(frame, fitted)) < 0:
        return Reason.CUT_STREAKS
    if not residuals.is_explained(frame, fitted):
        return Reason.MODEL_MISMATCH
    if spare_ends < math.inf:
        # Each end that was seen may have been a cut, with other light beyond it in every lane.
        chance = frame.folds.lit ** (len(frame.folds.moduli) * (spare_ends + 1))
        add_doubt(covariance, fitted.spot.turn, _CUT_SHIFT**2 * chance)
    if not frame.measurement.is_aligned:
        misalignment.allow_for(fitted, lens, frame.lanes)
    # A camera counts as real as its scatter nears half of a real lens's, or its streaks half of the longest.
    streak = 2 * streak_px(fitted.spot.turn, lens) / streaks.WHOLE_PX * frame.gated
    scatter = 2 * lens.size * math.sqrt(fitted.jitter / lens.variance)
    realness, (across, down, roll) = min(max(scatter, streak**2), 1.0), covariance.diagonal().tolist()
    boresight = _BORESIGHT_PX * (1 + realness * (3 * lens.size - 1)) / optics.focal
    if not (across <= boresight**2 >= down and roll <= math.radians(_ROLL_DEG * (1 + realness)) ** 2):
        return Reason.MODEL_MISMATCH if scatter >= 1 else Reason.IMPRECISE
    _doubt_the_axis(frame, fitted)
    return None


def _doubt_the_axis(frame: Frame, fitted: Fit) -> None:
    """Allow for the unknown axis of a lens that bends otherwise than described. Calibration removes this.

    A distortion ``k`` about the point ``-t / k`` gives the tangential terms ``t``, and a stretch of ``t² /
    k``. Along a diagonal, the fit matches that only by a shear of the rows and half as much roll.
    """
    lens, (focal, k, _, shear, x, y) = frame.lens, fitted.pose.optics
    if (k, x, y) != (lens.optics.distortion, *lens.optics[-2:]) and not (lens.centre_x or lens.centre_y):
        off_axis = max(min(math.hypot(x, y) / abs(k), 1 / 4) if k else 0.0, _OFF_AXIS)
        across = _KEYSTONE * off_axis * (lens.half_diagonal / focal) ** 3
        roll = min(abs(4 * x * y / k) if k else 0.0, abs(shear) / 2)
        for turn in ((across, 0.0, 0.0), (0.0, across, 0.0), (0.0, 0.0, roll)):
            add_doubt(fitted.covariance, turn, 1.0)


def log_chance_of(proposal: Proposal, fitted: Fit) -> float:
    """One over the odds, times the choices of lens and shutter."""
    frame, pose, stars = proposal.frame, fitted.pose, fitted.stars
    # A fitted readout counts as a choice for each half pixel that it moves the last row by.
    choices = proposal.lenses * (1 + 2 * abs(fitted.motion.readout) * streak_px(fitted.spot.turn, frame.lens))
    if frame.folds.sparse:
        spots = (proposal.listing or frame.listed).candidates
        return math.log(choices) - evidence.in_list(frame.lens, pose, stars, spots)
    # Linear folds have two bounds, of which each takes half of the limit.
    log_chance = math.log(2 * choices) - evidence.in_folds(frame.maps, frame.lens, pose, stars)
    if log_chance <= math.log(FALSE_MATCH_LIMIT) or not proposal.listing:
        return log_chance
    return math.log(2 * choices) - evidence.in_list(frame.lens, pose, stars, proposal.listing.candidates)
