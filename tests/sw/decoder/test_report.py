"""The deviations that are reported for a lens whose axis is off the centre."""

import math
from dataclasses import replace

import numpy as np

from starfold import Camera, Measurement, Tracker, reference
from starfold.sim.scenes import sky
from starfold.sim.tables import chi2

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
