"""The evidence that a fitted pose is no accident: its log odds against chance, over every pose there is.

By Markov's and Ville's inequalities, frames that are no such sky reach odds of ``k`` at most once in ``k``.
That holds however the pose was found, so a search needs to keep no count of what it tried.
"""

import math

import numpy as np

from starfold.decoder.candidates.maps import Maps, odds_at
from starfold.decoder.fit.field import direction
from starfold.decoder.jit import kernel
from starfold.decoder.pose import Lens, Pose, inside, way_home, with_camera
from starfold.decoder.proposals.list_match import ANY_ATTITUDE, prior_for
from starfold.decoder.proposals.pairs import ANY, BENT, EXACT, ROUNDED, TRUE
from starfold.decoder.robust import BRIGHT
from starfold.decoder.walk import AMPLE, Manner, associate, walk
from starfold.support.arrays import Array

#: Poses that are a diagonal step of the maps apart, at a typical star, read the folds independently.
_RESOLUTION_PX = math.sqrt(2) / 2
#: The cameras that the list is walked with, the likeliest first.
_CAMERAS = (ROUNDED, EXACT, TRUE, BENT, ANY)
#: A candidate's variance allows for a real lens. Behind one that is just as described, it shows this share.
_IDEAL = 0.2
#: The zero point was fitted too, and about so many of them could be told apart.
_ZERO_POINTS = 3


@kernel
def in_folds(maps: Maps, lens: Lens, pose: Pose, stars: Array) -> float:
    """From the filtered folds, at all the stars of the field down to the depth that gives the most."""
    total, most = 1.0, 1e-300
    for k in range(len(stars)):
        star = stars[k]
        if total < AMPLE**2 and star.alone and inside(lens, star.model_x, star.model_y, 0.0):
            total *= odds_at(maps, lens, star.model_x, star.model_y, pose.zero_point * star.brightness)
            most = max(most, total) if k >= BRIGHT // 3 else most
    radius = lens.radius / _RESOLUTION_PX
    poses = 2 * math.pi * radius * 4 * math.pi * (pose.optics.focal / _RESOLUTION_PX) ** 2
    # Each term of the optics that the fit moved multiplies the poses that it chose from.
    for moved in way_home(pose.optics, lens):
        poses *= 1 + 4 * abs(moved) * radius
    return math.log(max(most, total)) - math.log(poses)


@kernel
def in_list(lens: Lens, pose: Pose, stars: Array, candidates: Array) -> float:
    """From the candidates, by a walk that starts from knowing nothing of the attitude."""
    table, rows, best = np.empty((len(stars), 4), np.float32), np.empty(len(stars), np.int32), 0.0
    for k in range(len(stars)):
        (table[k, 0], table[k, 1], table[k, 2]), table[k, 3] = direction(stars[k]), stars[k].brightness
        rows[k] = k
    start = with_camera(pose, lens.optics, pose.zero_point)
    for slack in _CAMERAS:
        if best < AMPLE:
            # A lens has other faults as it has distortion.
            floor = lens.variance * slack.distortion / BENT.distortion
            manner = Manner(floor, 1.0 if slack.scale else _IDEAL, len(stars))
            matches = associate(stars, pose.zero_point, candidates, floor)
            prior = prior_for(ANY_ATTITUDE, slack)
            odds = walk(start, lens, (table, rows), candidates, prior, manner, matches[:0], matches)[1]
            best = max(best, odds)
    return math.log(best / (len(_CAMERAS) * _ZERO_POINTS))
