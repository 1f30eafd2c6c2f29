import numba
import numpy as np
import pytest
from scipy.special import ndtr

from starfold.decoder.spot import model
from starfold.decoder.spot.model import PIXEL, SCRATCH, Spot

AT = (100.3, 80.6)


@numba.njit
def stamped(at, spot, streak):
    pixels = np.zeros(model.most_pixels(spot, np.hypot(streak[0], streak[1]), 4.2), PIXEL)
    return pixels[: model.stamp(pixels, 0, at, spot, streak, 4.2, (200, 200), np.zeros(SCRATCH))]


def test_a_round_stamp_is_a_gaussian_integrated_over_each_pixel():
    pixels = stamped(AT, Spot(0.7), (0.0, 0.0))
    across, down = (
        ndtr((off + 0.5) / 0.7) - ndtr((off - 0.5) / 0.7)
        for off in (pixels["x"] - AT[0], pixels["y"] - AT[1])
    )
    assert pixels["share"] == pytest.approx(across * down, abs=1e-6)


@pytest.mark.parametrize("ring", [0.0, 3.0])
@pytest.mark.parametrize(
    "streak", [(0.0, 0.0), (30.0, 0.0), (0.0, 30.0), (25.0, 1e-9), (-21.0, 13.0), (40.0, -2.0)]
)
def test_a_stamp_holds_all_of_a_stars_light_about_its_place_and_moves_with_it(ring, streak):
    pixels = stamped(AT, Spot(0.9, ring), streak)
    assert pixels["share"].sum() == pytest.approx(1, abs=2e-3)
    assert (pixels["share"] @ pixels["x"], pixels["share"] @ pixels["y"]) == pytest.approx(
        np.multiply(AT, pixels["share"].sum()), abs=0.01
    )
    assert pixels["by_x"] @ (pixels["x"] - AT[0]) == pytest.approx(1, abs=0.02)
