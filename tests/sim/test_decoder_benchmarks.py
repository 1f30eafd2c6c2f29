"""The benchmarks run and count correctly. Their times are not judged here."""

import math
from dataclasses import replace

import numpy as np
import pytest

from starfold import Tracker
from starfold.sim import false_match_benchmark, flight_benchmark, speed_benchmark
from starfold.sim.scenes import flight, frames


def test_both_solvers_of_the_speed_benchmark_get_the_right_attitudes():
    runs = speed_benchmark.compare(5, 503)
    assert {name: [right for _, right in rows] for name, rows in runs.items()} == dict.fromkeys(
        ("tetra3rs", "lost in space", "tracking"), [True] * 5
    )


def test_only_real_skies_are_solved_in_a_mix():
    counts = false_match_benchmark.tally(range(16), 504)
    assert counts["real sky", "right"] >= 7
    assert counts["real sky", "right"] + sum(n for (_, how), n in counts.items() if how == "unsolved") == 16


@pytest.mark.parametrize(
    ("seed", "number"),
    [
        *((2126, each) for each in (165, 4191, 6720, 10290, 12095, 16663, 17144)),
        (2226, 4704),
        (2326, 4372),
        (2326, 4784),
        *((2426, each) for each in (369, 7620, 12411)),
    ],
)
def test_mixed_frames_whose_streaks_are_cut_or_whose_lens_fits_only_a_band(seed, number):
    counts = false_match_benchmark.tally_mixed(range(number, number + 1), seed)
    assert {verdict for _, verdict in counts} <= {"right", "unsolved"} and counts.total() == 1


def test_a_lens_that_is_bent_to_half_of_the_stars_is_not_reported_whatever_the_noise():
    """A little more noise decides whether the search finds that pose or the true one first."""
    rng = np.random.default_rng([2426, 12824 // 3])
    frame = replace(false_match_benchmark._far_from_its_description(rng), gate=None).fold()
    tracker = Tracker(frame.told, time_limit_s=math.inf)
    for _ in range(12):
        folds = tuple(fold + rng.normal(0, 10, fold.shape) for fold in frame.measurement.folds)
        assert frame.verdict(tracker.solve(replace(frame.measurement, folds=folds)).matrix) in (
            "right",
            "unsolved",
        )


def test_a_limb_whose_edge_passes_for_streaks_misleads_no_fit():
    shot = flight.shoot(np.random.default_rng([2035, 28]), flight.CASES["limb"])
    frame = frames.View(shot.picture, shot.told, shot.scene.matrix).fold()
    assert frame.is_right(Tracker(shot.told, time_limit_s=math.inf).solve(frame.measurement).matrix)


def test_the_flight_benchmark_tracks_a_turning_camera():
    result = flight_benchmark.run(flight_benchmark.ROWS["tracking"], 5, seed=1, time_limit_s=math.inf)
    assert (result.score.right, result.score.proposers["tracking"]) == (5, 4)
    assert min(result.score.true_stars) >= 5 and max(result.rate_errors_deg_s) < 0.1
