import math
from dataclasses import replace

import numpy as np
import pytest

from starfold import Tracker
from starfold.sim.misleading_benchmark import is_misleading
from starfold.sim.scenes import faults, flight, frames, misleading
from starfold.solution import Reason


def solve(frame):
    return Tracker(frame.told, time_limit_s=math.inf).solve(frame.measurement)


@pytest.fixture(scope="module")
def view():
    return frames.flight_sky(np.random.default_rng([24, 0]), flight.Case())


def test_the_frame_solves_until_it_is_spoilt(view):
    assert view.fold().is_right(solve(view.fold()).matrix)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda picture: faults.torn(picture, 350, 4),
        lambda picture: faults.torn(picture, 300, 64),
        lambda picture: faults.doubled(picture, 12, 16),
    ],
    ids=["a small tear", "a large tear", "doubled"],
)
def test_a_picture_that_is_not_one_sky_is_refused(view, spoil):
    assert solve(replace(view, picture=spoil(view.picture)).fold()).reason_code == Reason.MODEL_MISMATCH


@pytest.mark.parametrize("name", [name for name in misleading.KINDS if "distortion" in name])
def test_a_lens_far_off_its_axis_is_solved_with_an_honest_roll(name):
    frame = misleading.KINDS[name](np.random.default_rng([24, 1])).fold()
    solution = solve(frame)
    assert solution.solved and not is_misleading(solution, frame.truth)
    assert np.degrees(np.sqrt(solution.covariance[2, 2])) < 0.2


def test_a_detector_that_is_a_pixel_off_gives_no_ghost():
    drawn = [misleading.misaligned(np.random.default_rng([24, k])) for k in range(6)]
    solutions = [solve(frame) for frame in drawn]
    assert "wrong" not in [frame.verdict(each.matrix) for frame, each in zip(drawn, solutions, strict=True)]
    assert Reason.AMBIGUOUS in [each.reason_code for each in solutions]
