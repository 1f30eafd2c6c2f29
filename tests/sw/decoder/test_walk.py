import math

import numpy as np

from starfold.decoder import walk
from starfold.decoder.candidates.record import CANDIDATE
from starfold.decoder.fit.field import STAR
from starfold.decoder.proposals import list_match
from starfold.decoder.proposals.pairs import ROUNDED


def spots(places, fluxes):
    listed = np.zeros(len(fluxes), CANDIDATE)
    listed["x"], listed["y"] = np.transpose(places)
    listed["flux"], listed["level"], listed["chance"], listed["error"] = fluxes, np.log(fluxes), 1, 0.1
    return listed


def test_a_star_takes_the_near_spot_of_its_flux_and_each_spot_serves_one_star():
    stars = np.zeros(3, STAR)
    stars["model_x"], stars["brightness"] = (10, 10.5, 30), (100, 90, 80)
    assert walk.associate(stars, 1.0, spots([(10.2, 0), (11, 0), (34, 0)], [3, 100, 80]), 0.4).tolist() == [
        1,
        0,
        -1,
    ]


def test_the_walk_brings_a_pose_to_its_spots_at_high_odds(take, camera):
    taken = take(1)
    frame = taken.frame()
    pose, odds = list_match.follow(
        taken.index, frame.lens, frame.bright.candidates, taken.pose((9, -7)), ROUNDED
    )
    assert odds > walk.CONVINCING
    assert np.linalg.norm(pose.ahead - taken.scene.matrix[2]) * camera.focal_px < 0.2


def test_spots_at_random_reach_odds_of_k_at_most_once_in_k(take, camera):
    """The false-match bound rests on this."""
    taken, rng, reached = take(1), np.random.default_rng(3), []
    lens, fluxes = taken.frame().lens, taken.frame().listed.candidates["flux"]
    for _ in range(3000):
        listed = spots(rng.uniform(0, (camera.width, camera.height), (len(fluxes), 2)), fluxes)
        reached.append(list_match.follow(taken.index, lens, listed, taken.pose(), ROUNDED)[1])
    for k in (3, 30):
        assert 0 < np.mean(np.array(reached) > k) <= 1 / k + 2 / math.sqrt(3000 * k)
