"""Hold a pose on which the lanes agree only loosely against the poses that it may be a ghost of."""

from collections.abc import Iterator
from operator import attrgetter

from starfold.decoder import motion
from starfold.decoder.fit.field import gather
from starfold.decoder.fit.start import fit_proposal
from starfold.decoder.frame import Frame
from starfold.decoder.index import Index
from starfold.decoder.pose import Pose
from starfold.decoder.proposals.search import Proposal
from starfold.decoder.verdict import evidence, ghosts
from starfold.decoder.verdict.judge import GHOST_MARGIN, Match, examine, judge
from starfold.solution import Reason

#: Blurred stars in crowded folds have given a ghost a lead of nearly 50, though most have under the second.
_NO_GHOST, _DOUBTFUL = 60.0, 20.0
#: Above that only the likeliest rival is fitted, and so many stars choose it.
_STARS = 30


def against_ghosts(index: Index, match: Match) -> Match:
    """Move on to the likeliest rival for as long as the lanes agree clearly better there."""
    frame = match.frame
    while match.fault is None and match.lead < _NO_GHOST:
        poses = sorted(_rivals(frame, match.fit.pose), key=lambda each: -_evidence(index, frame, each))
        tried = poses if match.lead < _DOUBTFUL else poses[:1]
        rival = max(
            (_judged(index, frame, Proposal(match.proposer, each)) for each in tried), key=attrgetter("lead")
        )
        if abs(rival.lead - match.lead) < GHOST_MARGIN:
            return match._replace(fault=Reason.AMBIGUOUS)
        if not rival.lead > match.lead:
            break
        match = rival
    return match


def _judged(index: Index, frame: Frame, proposal: Proposal) -> Match:
    """With a lead even if it is not identified, since that would not make its ghost right."""
    match = judge(frame, proposal, fit_proposal(index, frame, proposal))
    return match._replace(lead=examine(match.fit, frame.lens, bool(frame.gated))[0])


def _rivals(frame: Frame, pose: Pose) -> Iterator[Pose]:
    """The nearest poses that move the stars by one pixel more in the second lane than in the first."""
    # A ghost's fit lies half way between the two lanes' places.
    apart_px = ghosts.apart_px(frame) - 0.5
    return (motion.turned(pose, (y, -x, 0.0), apart_px / pose.optics.focal) for x, y in ghosts.SHIFTS)


def _evidence(index: Index, frame: Frame, pose: Pose) -> float:
    stars = gather(index, frame.lens, pose, frame.maps.spot.sigma, _STARS, 0.0)
    return evidence.in_folds(frame.folds, frame.maps, frame.lens, pose, stars)
