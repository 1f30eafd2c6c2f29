import math
from dataclasses import replace

import numpy as np
import pytest

from starfold import Camera, Measurement, Reason, Tracker, reference
from starfold.calibration import calibrate
from starfold.decoder.candidates.record import CANDIDATE
from starfold.decoder.fit.field import STAR
from starfold.decoder.pose import lens_of
from starfold.decoder.verdict import residuals
from starfold.sim.scenes import sky
from starfold.sim.scenes.lenses import Fisheye

LENS = lens_of(Camera(1024, 768, 14.0), None)


def odds(seed, lost, offsets):
    """Thirty stars among clutter. The first are ``lost``, and the first also show at ``offsets``."""
    rng, stars = np.random.default_rng(seed), np.zeros(30, STAR)
    places, fluxes = rng.uniform(0, (1024, 768), (40, 2)), 1e4 / np.r_[1:31, 1:11]
    stars["model_x"], stars["model_y"], stars["brightness"] = *places[:30].T, fluxes[:30]
    stars["y"], stars["measured"][lost:] = stars["model_y"], fluxes[lost:30]
    spots = np.zeros(40 - lost + len(offsets), CANDIDATE)
    spots["x"], spots["y"] = np.r_[places[lost:], places[: len(offsets)] + np.reshape(offsets, (-1, 2))].T
    spots["flux"], spots["chance"], spots["error"] = np.r_[fluxes[lost:], fluxes[: len(offsets)]], 1, 0.1
    spots["level"] = np.log(spots["flux"])
    return residuals.odds_of_strays(LENS, stars, 1.0, spots, LENS.variance, False)


@pytest.mark.parametrize(
    ("lost", "offsets"),
    [(4, [(150, 0)] * 4), (0, [(12, 16)] * 6), (6, [(9, 0), (0, -14), (-6, 6), (20, 3), (-4, -9), (5, 12)])],
    ids=["torn", "doubled", "bent"],
)
def test_spots_that_are_the_stars_elsewhere_are_found_among_clutter(lost, offsets):
    assert min(odds(seed, lost, offsets) for seed in range(5)) > 200


def test_stars_that_are_only_hidden_among_clutter_give_no_such_odds():
    assert max(odds(seed, lost, []) for seed in range(100) for lost in (0, 10)) < 200


def test_a_linear_fit_that_scatters_by_its_spots_width_is_not_explained(take):
    frame, fitted = take(1, None).frame(), take(1, None).fit()
    assert residuals.is_explained(frame, fitted)
    assert not residuals.is_explained(frame, fitted._replace(jitter=fitted.spot.sigma**2))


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


def test_a_fisheye_gets_no_attitude_though_a_patch_of_it_passes_for_a_pinhole(frames):
    tracker = Tracker(PINHOLE, time_limit_s=math.inf)
    solutions = [tracker.solve(frame) for frame in frames]
    assert {solution.reason_code for solution in solutions} <= {Reason.MODEL_MISMATCH, Reason.NO_MATCH}
    assert Reason.MODEL_MISMATCH in {solution.reason_code for solution in solutions}
    assert all("fisheye" in solution.reason for solution in solutions)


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
