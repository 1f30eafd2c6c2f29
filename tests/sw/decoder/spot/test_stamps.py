import numpy as np
import pytest
from scipy.special import ndtr

from starfold.decoder.spot import stamps
from starfold.decoder.spot.model import Spot

AT = (100.3, 80.6)


def stamped(at, spot, streak):
    pixels = np.zeros(stamps.most_pixels(spot, streak, 4.2), stamps.PIXEL)
    return pixels[: stamps.stamp(pixels, at, spot, streak, 4.2, (0.0, 200.0, 200.0))]


def test_a_round_stamp_is_a_gaussian_integrated_over_each_pixel():
    pixels = stamped(AT, Spot(0.7), (0.0, 0.0))
    across, down = (
        ndtr((off + 0.5) / 0.7) - ndtr((off - 0.5) / 0.7)
        for off in (pixels["x"] - AT[0], pixels["y"] - AT[1])
    )
    assert pixels["share"] == pytest.approx(across * down, abs=5e-5)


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


@pytest.mark.parametrize(
    ("name", "sigma", "ring", "streak"),
    [
        ("by_width", 0.01, 0, 0),
        ("by_ring", 0, 0.01, 0),
        ("by_length", 0, 0, 0.01 * (0.6 + 0.8j)),
        ("by_angle", 0, 0, 0.01j * (0.6 + 0.8j)),
    ],
)
def test_a_slope_is_what_a_small_change_of_the_spot_does(name, sigma, ring, streak):
    def picture(sense, field):
        moved = 6 + 8j + sense * streak
        pixels = stamped(AT, Spot(0.9 + sense * sigma, 2.5 + sense * ring), (moved.real, moved.imag))
        grid = np.zeros((200, 200))
        grid[pixels["y"].astype(int), pixels["x"].astype(int)] = pixels[field]
        return grid

    slopes, step = picture(0, name), 0.001 if name == "by_angle" else 0.01
    assert abs((picture(1, "share") - picture(-1, "share")) / (2 * step) - slopes).max() < 0.03 * slopes.max()


@pytest.mark.parametrize("streak", [(0.0, 0.0), (9.0, 7.0)])
def test_a_stamp_ends_at_the_edges_of_the_picture(streak):
    near, far = (stamped(at, Spot(1.5), streak) for at in ((0.4, 1.2), (198.7, 198.2)))
    assert near["x"].min() == near["y"].min() == 0 and far["x"].max() == far["y"].max() == 199
    assert not len(stamped((np.nan, 5.0), Spot(1.5), streak)["x"])
