from dataclasses import replace

import numpy as np
import pytest

from starfold import InputError, Measurement, Tracker
from starfold.optics.background import Background
from starfold.sim.optics import OpticalSensor
from starfold.sim.optics_benchmark import film, flat_of
from starfold.sim.scenes import sky

SENSOR = OpticalSensor(vignetting=0.1, throughput_error=0.05, alignment_px=0.05, seed=4)


@pytest.mark.parametrize("level", [100, 300])
def test_the_flat_is_fitted_to_each_frames_level_and_leaves_the_stars(level):
    rng = np.random.default_rng(0)
    view = sky.scene(rng)
    stars, lit = (replace(SENSOR, background=each).measure(view, (26, 31), rng) for each in (0, level))
    left = Background(flat=flat_of(SENSOR, rng)).subtract(lit)
    for ours, before, truth in zip(left.folds, lit.folds, stars.folds, strict=True):
        assert np.std(before - truth) > 1000 and np.std(ours - truth) < 60


def test_a_dark_frame_is_taken_out_of_the_flat_too():
    rng = np.random.default_rng(0)
    dark, flat = (
        Measurement(tuple(rng.uniform(0, 1e4, (p, p)) for p in (26, 31)), 800, 800),
        flat_of(SENSOR, rng, 1),
    )
    frame, given = (
        replace(flat, folds=tuple(level * a + b for a, b in zip(flat.folds, dark.folds, strict=True)))
        for level in (200, 500)
    )
    assert abs(Background(dark, given).subtract(frame).folds[0]).max() < 1e-3


def test_a_flat_solves_what_the_tiles_edges_would_hide():
    rng, sensor = np.random.default_rng(1), replace(SENSOR, shot_noise=True, read_noise=50, alignment_px=0.2)
    tracker = Tracker(sky.REFERENCE_CAMERA, flat=flat_of(sensor, rng), time_limit_s=np.inf)
    for level in (100, 200, 300):
        frame = film(replace(sensor, background=level), rng)
        assert frame.verdict(tracker.solve(frame.measurement).matrix) == "right"


def folds(width=800, moduli=(26, 31), gated=False):
    return Measurement(tuple(np.ones((p, p)) for p in moduli), width, 800, gated)


@pytest.mark.parametrize(
    ("flat", "frame", "message"),
    [
        (folds(640), folds(), "the flat is of 640x800 pixels, but the frames are of 800x800"),
        (folds(moduli=(29, 31)), folds(), "the flat is linear at moduli 29,31, but the frame is linear at"),
        (folds(gated=True), folds(), "the flat is gated"),
        (folds(), folds(gated=True), "but the frame is gated"),
        (np.ones((800, 800)), folds(), "must be a Measurement, not ndarray"),
    ],
)
def test_a_flat_that_does_not_suit_is_named(flat, frame, message):
    with pytest.raises(InputError, match=message):
        Tracker(sky.REFERENCE_CAMERA, flat=flat).solve(frame)
