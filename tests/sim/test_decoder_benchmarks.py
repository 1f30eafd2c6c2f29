"""The benchmarks run and count correctly. Their times are not judged here."""

import math

import numpy as np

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


def test_the_mixed_frames_are_counted_by_kind_and_verdict():
    counts = false_match_benchmark.tally_mixed(range(2), 505)
    assert counts == {("flight sky, up to 3°/s", "right"): 2}


def test_a_limb_whose_edge_passes_for_streaks_misleads_no_fit():
    shot = flight.shoot(np.random.default_rng([2035, 28]), flight.CASES["limb"])
    frame = frames.View(shot.picture, shot.told, shot.scene.matrix).fold()
    assert frame.is_right(Tracker(shot.told, time_limit_s=math.inf).solve(frame.measurement).matrix)


def test_the_flight_benchmark_tracks_a_turning_camera():
    result = flight_benchmark.run(flight_benchmark.ROWS["tracking"], 5, seed=1, time_limit_s=math.inf)
    assert (result.score.right, result.score.proposers["tracking"]) == (5, 4)
    assert min(result.score.true_stars) >= 5 and max(result.rate_errors_deg_s) < 0.1
