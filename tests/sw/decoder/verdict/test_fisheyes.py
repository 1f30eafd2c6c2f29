import math
from dataclasses import replace

import numpy as np
import pytest

from starfold import Camera, Measurement, Reason, Tracker, reference
from starfold.calibration import calibrate
from starfold.decoder.fit import start
from starfold.decoder.verdict import displaced, fisheyes
from starfold.sim.scenes import sky
from starfold.sim.scenes.lenses import Fisheye

FISHEYE = Fisheye(1024, 768, 90.0, 0.9)
#: The pinhole that has about the fisheye's scale over the middle of the picture.
PINHOLE = Camera(1024, 768, 78.0)


def gated(camera, seed, hidden=0.0):
    """The 60 brightest stars behind a perfect gate. Those in a ``hidden`` share of it become clutter."""
    rng = np.random.default_rng(seed)
    view = sky.scene(rng, camera)
    xy = view.xy[:60].copy()
    is_hidden = xy[:, 0] < hidden * camera.width
    xy[is_hidden, 1] = rng.uniform(0, camera.height, is_hidden.sum())
    light = sky.light(replace(view, xy=xy, flux=500 * view.flux[:60] / view.flux[60]))
    folds = [reference.fold(sky.expose(light * (light > 20), np.random.default_rng(1)), p) for p in (61, 64)]
    return view, Measurement.from_folds(folds, width=camera.width, height=camera.height, gated=True)


@pytest.fixture(scope="module")
def frames():
    return [gated(FISHEYE, seed)[1] for seed in range(12)]


def test_a_fisheye_gets_no_attitude_though_a_patch_of_it_passes_for_a_pinhole(frames, monkeypatch):
    tracker = Tracker(PINHOLE, time_limit_s=math.inf)
    solutions = [tracker.solve(frame) for frame in frames]
    assert {solution.reason_code for solution in solutions} <= {Reason.MODEL_MISMATCH, Reason.NO_MATCH}
    assert all("fisheye" in solution.reason for solution in solutions)
    # Its stars also lie beside their places, which is a fault of its own, and more stars show their scatter.
    monkeypatch.setattr(start, "_HIDDEN_STARS", 30)
    monkeypatch.setattr(displaced, "has_displaced_stars", lambda *_: False)
    assert not any(tracker.solve(frame).solved for frame in frames)
    monkeypatch.setattr(fisheyes, "explains_more", lambda *_: False)
    assert any(tracker.solve(frame).solved for frame in frames)


def test_clutter_over_part_of_a_wide_picture_is_no_fisheye():
    view, measurement = gated(replace(PINHOLE, psf_sigma=0.9), 1, hidden=0.45)
    assert view.is_right(Tracker(PINHOLE, time_limit_s=math.inf).solve(measurement).matrix)


@pytest.mark.parametrize("seed", [1, 8])
def test_one_false_match_among_that_clutter_does_not_bend_the_lens(seed):
    _, measurement = gated(replace(PINHOLE, psf_sigma=0.9), seed, hidden=0.45)
    seen = Tracker(PINHOLE, time_limit_s=math.inf).solve(measurement).camera
    assert seen.distortion == 0 and seen.fov_deg == pytest.approx(PINHOLE.fov_deg, abs=0.01)


def test_a_fisheye_gets_no_calibration(frames):
    result = calibrate(PINHOLE, frames[:4], time_limit_s=math.inf)
    assert result.camera is None and all(result.reasons)


def test_a_narrower_one_is_within_the_model_and_solves_once_it_is_calibrated():
    lens = replace(FISHEYE, fov_deg=70.0)
    frames = [gated(lens, seed)[1] for seed in range(6)]
    camera = calibrate(replace(PINHOLE, fov_deg=63.5), frames, time_limit_s=math.inf).camera
    view, measurement = gated(lens, 99)
    assert view.is_right(Tracker(camera, time_limit_s=math.inf).solve(measurement).matrix)
