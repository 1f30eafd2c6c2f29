"""Rank attitudes by matching the stars that they predict to a list of candidates.

This needs a handful of stars unfolded, but forgives a real lens: a Kalman filter over the pose says how far
from its predicted pixel each star may be, and tightens with every match.
"""

import math
from typing import NamedTuple

from starfold.decoder.candidates import odds
from starfold.decoder.candidates.record import widened
from starfold.decoder.index import Index
from starfold.decoder.jit import inline, kernel, part, routine
from starfold.decoder.pose import (
    ASPECT,
    DISTORTION,
    SCALE,
    SHEAR,
    STEP_SIZE,
    Lens,
    Pose,
    advance,
    cell_of,
    inside,
    project,
    slopes,
    vector_at,
)
from starfold.decoder.proposals.pairs import PAIR_COST, Found, Slack, baseline, nowhere, propose
from starfold.decoder.room import empty, zeros
from starfold.support.arrays import Array, Floats, Ints

#: Odds this high end the search at once.
_CONVINCING = math.exp(22)
#: A match moves the pose only at these odds, and is looked for only within this χ² of the first guess.
_BELIEVED, _FIRST_GATE = 2.0, 14.0
#: The deviation of an unknown turn or scale: wide enough to say nothing, and still a small angle.
_UNKNOWN = 0.1


class _Filter(NamedTuple):
    """The covariance of a step before a trial and during it, and room for the trial's work.

    ``reach2`` is how far, squared, the first star to be matched may lie from each candidate.
    """

    prior: Floats
    spread: Floats
    rates: Floats
    gains: Floats
    step: Floats
    judged: Floats
    reach2: Floats
    patience: int


@part
def _new_filter(index: Index, candidates: int, slack: Slack) -> _Filter:
    squares, rows = zeros((2, STEP_SIZE, STEP_SIZE)), empty((2, 2, STEP_SIZE))
    judged = empty((index.views.shape[1] + 3, 2))
    return _Filter(
        squares[0],
        squares[1],
        rows[0],
        rows[1],
        empty(STEP_SIZE),
        judged,
        empty(candidates),
        slack.patience,
    )


@kernel
def search(index: Index, lens: Lens, candidates: Array, pairs: Ints, slack: Slack, budget: int) -> Found:
    """As ``fold_match.search``, against the candidates alone."""
    listed, kalman = odds.tabulate(candidates), _new_filter(index, len(candidates), slack)
    best, best_odds = nowhere(lens), 1e-300
    used = tried = 0
    while used < len(pairs) and tried < budget and best_odds < _CONVINCING:
        _set_prior(kalman, _UNKNOWN, _UNKNOWN, _UNKNOWN, slack)
        for k in range(2):
            x, y = listed.xs[pairs[used, k]], listed.ys[pairs[used, k]]
            kalman.judged[k, 0], kalman.judged[k, 1] = x, y
            slopes(lens.optics, lens, x, y, kalman.rates)
            doubt = odds.expect(kalman.prior, kalman.rates, kalman.gains, odds.lens_tolerance(lens) ** 2)
            doubt = widened(doubt, candidates, pairs[used, k], 1.0)
            odds.update(kalman.prior, kalman.gains, doubt, 0.0, 0.0, kalman.step)
        _set_reaches(kalman, lens, listed)
        base = baseline(index, lens, candidates, pairs[used, 0], pairs[used, 1], slack)
        used, tried = used + 1, tried + len(base.matches) + PAIR_COST
        for k in range(len(base.matches)):
            pose, first, second = propose(index, lens, base, k, slack.photometric)
            pose, found = _trial(index, lens, listed, kalman, pose, first, second)
            if found > best_odds:
                best, best_odds = pose, found
                if found > _CONVINCING:
                    break
    return Found(best, math.log(best_odds), used, tried)


@kernel
def follow(index: Index, lens: Lens, candidates: Array, pose: Pose, reach_px: float, slack: Slack) -> Found:
    """Move a pose to the candidates, from as far as ``reach_px``."""
    listed, kalman = odds.tabulate(candidates), _new_filter(index, len(candidates), slack)
    deviation = reach_px / 2
    _set_prior(kalman, deviation / lens.optics.focal, deviation / lens.width, slack.scale, slack)
    _set_reaches(kalman, lens, listed)
    pose, found = _trial(index, lens, listed, kalman, pose, -1, -1)
    return Found(pose, math.log(found), 0, 1)


@inline
def _set_prior(kalman: _Filter, across: float, roll: float, scale: float, slack: Slack) -> None:
    prior = kalman.prior
    for i in range(STEP_SIZE):
        for j in range(STEP_SIZE):
            prior[i, j] = 0.0
    prior[0, 0], prior[1, 1], prior[2, 2], prior[SCALE, SCALE] = across**2, across**2, roll**2, scale**2
    prior[DISTORTION, DISTORTION] = slack.distortion**2
    prior[ASPECT, ASPECT], prior[SHEAR, SHEAR] = slack.skew**2, slack.skew**2 / 4


@routine
def _set_reaches(kalman: _Filter, lens: Lens, listed: odds.Listed) -> None:
    for k in range(len(listed.xs)):
        slopes(lens.optics, lens, listed.xs[k], listed.ys[k], kalman.rates)
        xx, xy, yy = odds.expect(kalman.prior, kalman.rates, kalman.gains, odds.lens_tolerance(lens) ** 2)
        kalman.reach2[k] = _FIRST_GATE * (max(xx, yy) + abs(xy) + listed.variances[k])


@routine
def _trial(
    index: Index, lens: Lens, listed: odds.Listed, kalman: _Filter, pose: Pose, first: int, second: int
) -> tuple[Pose, float]:
    """Follow the guides in view, but for any two anchors. Returns the pose, and the best odds reached."""
    guides, views, xs, ys, reach2 = index.guides, index.views, listed.xs, listed.ys, kalman.reach2
    cell, anchors = cell_of(index.cells, pose), 2 if first >= 0 else 0
    # Most poses put no star near any candidate, which is quick to see.
    near = tried = 0
    for place in range(views.shape[1]):
        guide = views[cell, place]
        if guide < 0 or near or tried == kalman.patience:
            break
        x, y = project(pose, lens, vector_at(guides, guide))
        if inside(lens, x, y, 1.0) & (guide != first) & (guide != second):
            tried += 1
            for k in range(len(xs)):
                near += (xs[k] - x) ** 2 + (ys[k] - y) ** 2 < reach2[k]
    if not near:
        return pose, 1.0
    for i in range(STEP_SIZE):
        for j in range(STEP_SIZE):
            kalman.spread[i, j] = kalman.prior[i, j]
    total, highest, count, found, sought = 1.0, 1.0, anchors, 0.0, 0.0
    for place in range(views.shape[1]):
        guide = views[cell, place]
        if guide < 0 or (count >= anchors + kalman.patience and total < 1):
            break
        x, y = project(pose, lens, vector_at(guides, guide))
        if not inside(lens, x, y, 1.0) & (guide != first) & (guide != second):
            continue
        if not odds.is_apart(kalman.judged, count, lens, x, y):
            continue
        count += 1
        slopes(pose.optics, lens, x, y, kalman.rates)
        doubt = odds.expect(kalman.spread, kalman.rates, kalman.gains, odds.lens_tolerance(lens) ** 2)
        row = odds.flux_bin(listed, pose.zero_point * guides[guide, 3])
        match, strength = odds.in_list(listed, row, x, y, doubt)
        shown = odds.shown(found, sought)
        strength *= shown * lens.width * lens.height
        total *= 1 - shown * listed.listable[row] + strength
        highest = max(highest, total)
        found, sought = (
            found + (strength > _BELIEVED),
            sought + max(listed.listable[row], 1.0 if strength > _BELIEVED else 0.0),
        )
        if strength > _BELIEVED:
            doubt = widened(doubt, listed.candidates, match, 1.0)
            odds.update(kalman.spread, kalman.gains, doubt, xs[match] - x, ys[match] - y, kalman.step)
            pose = advance(pose, kalman.step)
    return pose, highest
