from dataclasses import replace

import numpy as np
import pytest

from starfold.decoder.candidates.record import CANDIDATE
from starfold.decoder.pose import lens_of
from starfold.decoder.spot import estimate
from starfold.decoder.spot.model import streak_px


def spot_of(frame):
    return estimate.from_candidates(frame.bright.candidates, frame.lens) if frame.gated else frame.maps.spot


@pytest.mark.parametrize("gate", [None, "area"])
@pytest.mark.parametrize("sigma", [0.9, 1.5])
def test_a_still_frame_gives_its_width_and_hardly_a_streak(take, camera, gate, sigma):
    frame = take(1, gate, camera=replace(camera, psf_sigma=sigma)).frame()
    assert spot_of(frame).sigma == pytest.approx(sigma, rel=0.2)
    assert streak_px(spot_of(frame).turn, frame.lens) < 2 * sigma


@pytest.mark.parametrize(("gate", "rate"), [(None, (1, -1.5, 0)), ("area", (2, -3, 0)), ("area", (0, 0, 30))])
def test_streaks_give_the_turn_but_for_its_sign(take, camera, gate, rate):
    frame = take(1, gate, rate).frame()
    true = np.radians(rate) * camera.exposure_s

    def length_px(turn):
        return streak_px(turn, frame.lens)

    miss_px = min(length_px(sense * true - spot_of(frame).turn) for sense in (1, -1))
    assert miss_px < 0.25 * length_px(true)


def test_a_few_sharp_spots_show_no_streak_that_as_many_as_usual_would(camera):
    spots, lens = np.zeros(12, CANDIDATE), lens_of(camera, None)
    spots["x"], spots["xx"], spots["yy"], spots["peak"] = np.arange(12) * 40, 0.2, 0.35, 1
    assert any(estimate.from_candidates(spots, lens).turn)
    assert not any(estimate.from_candidates(spots[:3], lens).turn)
