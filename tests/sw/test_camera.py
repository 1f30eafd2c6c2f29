import math

import numpy as np
import pytest

from starfold import Camera, InputError

LENS = {"axis_x_px": 18, "axis_y_px": -12, "aspect": 1.036, "tangential_x": 0.002, "tangential_y": -0.003}


def test_the_field_of_view_runs_from_edge_to_edge_about_the_middle_pixel():
    edge = [math.sin(math.radians(10)), 0, math.cos(math.radians(10))]
    pixels = Camera(640, 481, 20.0).project(np.array([[0, 0, 1], edge]))
    assert pixels == pytest.approx(np.array([[319.5, 240], [639.5, 240]]))


@pytest.mark.parametrize("lens", [{}, LENS])
@pytest.mark.parametrize(("first", "second"), [(-0.09, 0), (0, 0), (0.19, 0), (-0.25, 0.08), (0.1, -0.05)])
def test_unproject_undoes_project(first, second, lens):
    camera = Camera(640, 480, 50.0, distortion=first, distortion2=second, **lens)
    pixels = np.r_[np.random.default_rng(1).uniform(0, (639, 479), (100, 2)), [[0, 479], [639, 0]]]
    assert camera.project(camera.unproject(pixels)) == pytest.approx(pixels, abs=1e-8)


def test_z_is_the_ray_of_the_centre_and_the_tilt_adds_no_roll():
    camera = Camera(640, 480, 50.0, distortion=-0.04, **LENS)
    assert camera.project(np.array([0.0, 0, 1])) == pytest.approx(camera.centre)
    assert camera.project(camera.tilt[2]) == pytest.approx((337.5, 227.5))
    assert camera.tilt @ camera.tilt.T == pytest.approx(np.eye(3))
    assert camera.tilt[0, 1] == pytest.approx(camera.tilt[1, 0])


def test_each_term_moves_a_star_as_the_manual_says():
    camera = Camera(640, 480, 50.0, distortion=-0.04, distortion2=0.01, **LENS)
    a, b, squared = 0.6, -0.3, 0.45
    stretch = 1 - 0.04 * squared + 0.01 * squared**2
    x = a * stretch + 0.002 * (squared + 2 * a * a) - 2 * 0.003 * a * b
    y = b * stretch - 0.003 * (squared + 2 * b * b) + 2 * 0.002 * a * b
    pixel = camera.project(camera.tilt.T @ [a, b, camera.focal_px / 400])
    assert pixel == pytest.approx((337.5 + 400 * x, 227.5 + 400 * y / 1.036))


@pytest.mark.parametrize(
    "wrong",
    [
        {"width": 0},
        {"width": 8.5},
        {"fov_deg": math.nan},
        {"fov_deg": "4"},
        {"psf_sigma": 0},
        {"zero_point": True},
        {"exposure_s": 0.0},
        {"readout_s": None},
        {"aspect": -1},
        {"axis_x_px": math.inf},
        {"distortion": -0.16},
        {"distortion2": -0.1},
    ],
)
def test_an_impossible_value_is_named(wrong):
    with pytest.raises(InputError, match=f"{next(iter(wrong))}|size"):
        Camera(**{"width": 800, "height": 600, "fov_deg": 10.0} | wrong)
