"""What a solution holds, and the deviations that are reported for a lens whose axis is off the centre."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

from starfold import Camera, Measurement, Solution, Tracker, reference
from starfold.sim.scenes import sky
from starfold.sim.tables import chi2
from starfold.solution import Star

WIDE = Camera(800, 600, 50.0, 0.9, zero_point=3e5, distortion=-0.03, axis_x_px=9.0, axis_y_px=-6.0)


def solved_as(told):
    """For each of some skies behind a plain threshold: the error's χ², and its stated deviation in pixels."""
    tracker, results = Tracker(told, time_limit_s=math.inf), []
    for number in range(8):
        rng = np.random.default_rng([31, number])
        view = sky.scene(rng, WIDE)
        light = sky.light(replace(view, xy=view.xy[:40], flux=view.flux[:40]))
        folds = [reference.fold(sky.expose(light * (light > 20), rng), p) for p in (61, 64)]
        found = tracker.solve(Measurement.from_folds(folds, width=800, height=600, gated=True))
        deviation_px = math.sqrt(found.covariance[0, 0]) * WIDE.focal_px
        results.append((chi2(found.matrix, found.covariance, view.matrix), deviation_px))
    return np.array(results).T


def test_the_deviations_cover_the_bias_from_an_axis_that_is_not_known():
    misfits, _ = solved_as(Camera(800, 600, 50.0))
    assert np.median(misfits) < 4


def test_a_known_axis_costs_no_precision():
    misfits, deviations_px = solved_as(WIDE)
    assert np.median(misfits) < 4 and deviations_px.max() < 0.02


def test_a_solution_is_a_plain_dataclass_with_every_field_filled_in(take):
    solution = take(1).solve()
    stars, camera, residuals = (vars(solution)[name] for name in ("stars", "camera", "residuals"))
    assert type(stars[0]) is Star and len(stars) == solution.spots > 10 and type(camera) is Camera
    assert [star.flux for star in stars] == sorted((star.flux for star in stars), reverse=True)
    assert [lane.shape for lane in residuals] == [(61, 61), (64, 64)]
    assert pickle.loads(pickle.dumps(solution)).stars == stars and len(pickle.dumps(solution)) < 200_000


def test_a_solution_with_another_matrix_is_tracked_from_that_matrix(take):
    first, second = take(1).solve(), take(2)
    assert second.solve(first).found_by != "tracking"
    assert second.solve(replace(first, matrix=second.scene.matrix)).found_by == "tracking"


def test_a_solution_lists_all_its_fields_and_tracks_as_its_copy_does(take):
    told = Camera(take(1).shot.told.width, take(1).shot.told.height, take(1).shot.told.fov_deg)
    tracker, measurement = Tracker(told, time_limit_s=math.inf), take(1, None).measurement
    first = tracker.solve(measurement)
    tracked = tracker.solve(measurement, near=first)
    assert first.reason is None and list(vars(first)) == list(vars(Solution()))
    again = tracker.solve(measurement, near=replace(first))
    assert tracked.found_by == again.found_by == "tracking"
    assert tracked.spot_px == pytest.approx(again.spot_px, rel=1e-4)
