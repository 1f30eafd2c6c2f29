import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from starfold import Camera, Lane, read_camera
from starfold.optics import lane_search
from starfold.sim.optics import OpticalSensor
from starfold.sim.scenes import sky

TRUE = Camera(800, 600, 12.0, psf_sigma=0.8, zero_point=4e5, distortion=0.012)
PATIENT = ("--time-limit", 60)


def save_folds(name, seed, camera=TRUE, moduli=(43, 47)):
    rng = np.random.default_rng(seed)
    folds = sky.measure(sky.expose(sky.light(sky.scene(rng, camera)), rng), rng, moduli, 20).folds
    np.savez(name, width=camera.width, height=camera.height, **{f"fold_{len(z)}": z for z in folds})
    return name


def test_it_finds_the_camera_from_a_rough_field_and_solve_reads_the_file(starfold):
    frames = [save_folds(f"{seed}.npz", seed) for seed in range(6)]
    outcome = starfold("calibrate", *frames, "--fov", 12.2, "-o", "camera.toml", *PATIENT)
    assert (outcome.status, outcome.err) == (0, "")
    assert "6 of 6 frames" in outcome.out
    camera = read_camera("camera.toml")
    assert camera.fov_deg == pytest.approx(TRUE.fov_deg, rel=1e-4)
    assert camera.distortion == pytest.approx(TRUE.distortion, abs=2e-4)
    assert camera.psf_sigma == pytest.approx(TRUE.psf_sigma, rel=0.03)
    assert camera.zero_point == pytest.approx(TRUE.zero_point, rel=0.06)
    assert starfold("solve", save_folds("new.npz", 99), "--camera", "camera.toml", *PATIENT).status == 0


def test_frames_that_cannot_be_used_are_named_and_the_rest_still_count(starfold):
    good, other = save_folds("good.npz", 1), save_folds("other.npz", 2, Camera(640, 480, 12.0))
    np.savez("blank.npz", width=800, height=600, fold_43=np.zeros((43, 43)), fold_47=np.zeros((47, 47)))
    outcome = starfold(
        "calibrate", good, "blank.npz", other, "gone.sfm", "--fov", 12, "-o", "c.toml", *PATIENT
    )
    assert outcome.status == 2
    assert "blank.npz: left out: the folds are blank" in outcome.err
    assert "other.npz: it is 640x480, but good.npz is 800x600" in outcome.err
    assert "gone.sfm" in outcome.err
    assert read_camera("c.toml").fov_deg == pytest.approx(12, rel=1e-3)


def test_with_nothing_solved_an_old_file_is_kept(starfold):
    np.savez("blank.npz", width=800, height=600, fold_43=np.zeros((43, 43)), fold_47=np.zeros((47, 47)))
    Path("camera.toml").write_text("old")
    outcome = starfold("calibrate", "blank.npz", "--fov", 12, "-o", "camera.toml", "--overwrite")
    assert outcome.status == 1
    assert "not written" in outcome.err
    assert Path("camera.toml").read_text() == "old"


def test_real_frames_give_the_field_that_a_full_picture_solver_finds(starfold, real_sky):
    frames = [path for path in real_sky if path.parent.name == "esa_tetra3"]
    options = "--fov", 11.3, "--engine", "reference", "--date", "2019-07-29", "-o", "esa.toml"
    assert starfold("calibrate", *frames, *options, *PATIENT).status == 0
    assert read_camera("esa.toml").fov_deg == pytest.approx(11.424, abs=0.025)


def save_gated(name, seed, camera):
    rng = np.random.default_rng(seed)
    view = sky.scene(rng, camera)
    light = sky.light(replace(view, xy=view.xy[:35], flux=3000 * view.flux[:35] / view.flux[35]))
    folds = sky.measure(sky.expose(light * (light > 10), rng), rng, (61, 64)).folds
    np.savez(
        name, width=camera.width, height=camera.height, gated=True, **{f"fold_{len(z)}": z for z in folds}
    )
    return name


def test_a_decentred_lens_of_unknown_field_gets_just_its_own_terms_and_a_plot(starfold):
    true = Camera(800, 600, 30.0, 0.9, distortion=-0.06, axis_x_px=18, axis_y_px=-12, aspect=1.01)
    frames = [save_gated(f"{seed}.npz", seed, true) for seed in range(6)]
    outcome = starfold("calibrate", *frames, "-o", "camera.toml", "--plot", "lens.png", *PATIENT)
    assert (outcome.status, outcome.err) == (0, "")
    stated = re.findall(r"(\w+) = (\S+)  # \+- (\S+)", Path("camera.toml").read_text())
    assert {key for key, _, _ in stated} == {"fov_deg", "distortion", "axis_x_px", "axis_y_px", "aspect"}
    for key, value, deviation in stated:
        assert float(value) == pytest.approx(getattr(true, key), abs=4 * float(deviation))
    assert read_camera("camera.toml").axis == pytest.approx(true.axis, abs=0.5)
    assert re.search(
        r"axis x +\+1[78]\.\d \+- .*not changed +distortion2, tangential", outcome.out, re.DOTALL
    )
    assert Image.open("lens.png").width > 1000


def test_a_wrong_field_is_followed_by_the_right_one(starfold):
    outcome = starfold("calibrate", save_gated("0.npz", 0, TRUE), "--fov", 15, "-o", "camera.toml", *PATIENT)
    assert outcome.status == 1 and "it solves with a field of view of 12°" in outcome.err


def save_optical(seed, level=0.0):
    rng, lanes = np.random.default_rng(seed), [Lane(31, 0.75, -2, gain=0.43)]
    sensor = OpticalSensor(shot_noise=True, read_noise=50, lanes=lanes, background=level, vignetting=0.1)
    folds = sensor.measure(sky.scene(rng), (26, 31), rng).folds
    np.savez(f"{seed}.npz", width=800, height=800, **{f"fold_{len(z)}": z for z in folds})
    return f"{seed}.npz"


def test_the_lanes_of_folding_optics_are_printed_written_and_used(starfold):
    flat = "--flat", save_optical(50, 1e6)
    frames = [save_optical(seed, 1 + seed) for seed in range(8)]
    outcome = starfold("calibrate", *frames, *flat, "--fov", 4.584, "-o", "c.toml", *PATIENT)
    assert outcome.status == 0 and re.search(r"offset y at 31 +-[12]\.\d+ \+- 0\.0\d+ px", outcome.out)
    assert re.search(
        r"\[\[lane]]\nmodulus = 31\noffset_x_px = 0\.7\d+  # \+- 0\.0", Path("c.toml").read_text()
    )
    assert starfold("solve", save_optical(99, 5), *flat, "--camera", "c.toml", *PATIENT).status == 0


def test_lanes_that_the_frames_cannot_decide_write_nothing(starfold, monkeypatch):
    monkeypatch.setattr(lane_search, "GHOST_MARGIN", 1e9)
    monkeypatch.setattr(lane_search, "_MOST_STARTS", 1)
    outcome = starfold("calibrate", save_optical(0), save_optical(1), "--fov", 4.584, "-o", "c.toml")
    assert outcome.status == 1 and "c.toml: not written, since the frames cannot tell" in outcome.err
    assert not Path("c.toml").exists()
