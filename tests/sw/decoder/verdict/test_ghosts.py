"""Close moduli and blurred stars, tracked from one modulus off. Each seed fools one of the ghost tests."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from starfold import Camera, Solution, Tracker
from starfold.sim import optics
from starfold.sim.scenes import sky

MEDIUM, NARROW, WIDE = (640, 480, 20, (25, 26)), (1024, 768, 11.4, (32, 33)), (640, 480, 35, (25, 26))


def blurred(rng, design):
    """A sky, its linear folds, and a tracker that knows its camera but for the zero point."""
    width, height, fov_deg, moduli = design
    sigma = float(rng.choice([0.5, 0.8, 1.2, 1.8]))
    zero_point = 1.35e6 * (4.58 / fov_deg) ** 1.7 * math.exp(rng.normal(0.5, 0.6))
    view = sky.scene(rng, Camera(width, height, fov_deg, sigma, zero_point))
    photons = sky.expose(optics.smeared_light(view, rng.choice([0, 2, 5]), rng), rng)
    measurement = sky.measure(photons, rng, moduli, rng.uniform(0, 250))
    return view, measurement, Tracker(Camera(width, height, fov_deg, sigma), time_limit_s=math.inf)


def beside(view, turn_px):
    turn = Rotation.from_rotvec(np.divide(turn_px, view.camera.focal_px))
    return Solution(matrix=turn.as_matrix() @ view.matrix, camera=view.camera)


@pytest.mark.parametrize(
    ("design", "seed"),
    [
        (MEDIUM, [92, 1100]),
        (WIDE, [93, 3004]),
        (WIDE, [93, 4884]),
        (NARROW, [93, 3072]),
        (NARROW, [92, 1242]),
    ],
)
def test_a_ghost_one_modulus_away_is_not_reported(design, seed):
    rng = np.random.default_rng(seed)
    view, measurement, tracker = blurred(rng, design)
    turn = np.array([[1, 0, 0], [0, 1, 0], [1, 1, 0], [-1, 0, 0]][rng.integers(4)]) * measurement.moduli[0]
    solution = tracker.solve(measurement, beside(view, turn))
    assert not solution.solved or view.is_right(solution.matrix)


@pytest.mark.parametrize(
    ("number", "turn"), [(330, (0, 25)), (384, (26, 26)), (688, (0, 25)), (2292, (0, 25)), (2305, (33, 0))]
)
def test_a_ghost_on_which_the_lanes_seem_to_agree_gives_way_to_the_true_pose(number, turn):
    view, measurement, tracker = blurred(
        np.random.default_rng([94, number]), (MEDIUM, NARROW, WIDE)[number % 4]
    )
    assert view.is_right(tracker.solve(measurement, beside(view, (*turn, 0))).matrix)
