from dataclasses import replace

import numpy as np
import pytest

from starfold import Camera, Lane
from starfold.calibration import calibrate
from starfold.optics import lane_search
from starfold.optics.lane_fit import KEYS
from starfold.sim.optics import OpticalSensor
from starfold.sim.optics_benchmark import film
from starfold.sim.scenes import sky

ROUGH = Camera(800, 800, sky.REFERENCE_CAMERA.fov_deg)


def calibrated(lane, frames=12, camera=ROUGH):
    rng, sensor = np.random.default_rng(3), OpticalSensor(shot_noise=True, read_noise=50, lanes=[lane])
    return calibrate(camera, [film(sensor, rng).measurement for _ in range(frames)], time_limit_s=np.inf)


@pytest.mark.parametrize(
    "lane",
    [
        Lane(31, 0.75),
        Lane(31, 1, -1, gain=4),
        Lane(31, -2.9, 0.4, 0.02, 0.25),
        Lane(31, -1.83, -0.09, -0.069, 1.5),
    ],
)
def test_the_lanes_are_found_with_no_hint_and_the_lens_is_left_alone(lane):
    result = calibrated(lane)
    found, deviations = result.camera.lanes[1], result.lanes.deviations[31]
    for key in KEYS:
        assert abs(getattr(found, key) - getattr(lane, key)) < 5 * deviations[key]
    assert deviations["offset_x_px"] < 0.01 and deviations["gain"] < 0.02 * lane.gain
    assert not result.camera.is_decentred


def test_a_start_at_a_ghost_is_left_for_the_truth():
    lanes = calibrated(Lane(31, 1.2), camera=replace(ROUGH, lanes=(Lane(31, 0.2),))).camera.lanes
    assert lanes[1].offset == pytest.approx(1.2, abs=0.02)


def test_lanes_that_are_alike_are_not_described():
    result = calibrated(Lane(31), 6)
    assert result.camera.lanes == () and result.lanes is None


def test_with_no_evidence_from_the_edges_nothing_is_decided(monkeypatch):
    monkeypatch.setattr(lane_search.ghosts, "by_edges", lambda *given: np.zeros(len(given[3])))
    monkeypatch.setattr(lane_search, "_MOST_STARTS", 2)
    result = calibrated(Lane(31, 0.75), 3)
    assert result.camera is None and result.fault == lane_search.UNDECIDED
