import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

from starfold import Camera, Solution, Star
from starfold.files.wcs import write_wcs
from starfold.sky import aberration, attitude

LENS = {"axis_x_px": -60, "axis_y_px": 35, "aspect": 1.01, "tangential_x": 0.001, "tangential_y": -0.002}

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    "pointing", [(83, -5, 30), (0, 0, 180), (359.999, 60, 0), (0, 90, 40), (120, -90, 270)]
)
@pytest.mark.parametrize(
    "camera",
    [
        Camera(1280, 961, 55.0),
        Camera(1280, 961, 27.0, distortion=-0.05),
        Camera(1280, 961, 55.0, distortion=0.15),
        Camera(1280, 961, 14.0, distortion=-0.04, axis_x_px=18, axis_y_px=-12),
        Camera(4000, 3000, 65.0, distortion=-0.1, distortion2=0.02, **LENS),
    ],
)
@pytest.mark.parametrize(("flipped", "velocity"), [(False, None), (True, (20, -25, 10))])
def test_astropy_puts_stars_where_the_camera_does(tmp_path, pointing, camera, flipped, velocity):
    matrix, last = attitude.from_pointing(*pointing), (camera.width - 1, camera.height - 1)
    pixels = np.r_[np.random.default_rng(5).uniform(0, last, (200, 2)), [(0, 0), last]]
    x, y, z = aberration.catalogued(camera.unproject(pixels) @ matrix, velocity or (0, 0, 0)).T
    sky = np.degrees([np.arctan2(y, x), np.arcsin(z)]).T
    solution = Solution(matrix=matrix, camera=camera, observer_km_s=velocity)
    assert write_wcs(tmp_path / "sky.wcs", solution, flipped=flipped) < 0.03

    wcs = WCS(fits.getheader(tmp_path / "sky.wcs"))
    in_file = (0, last[1]) + pixels * (1, -1) if flipped else pixels
    assert np.abs(wcs.all_world2pix(sky, 0) - in_file).max() < 0.03
    assert wcs.sip or not camera.distortion
    if wcs.sip:
        ideal = wcs.wcs_world2pix(sky, 1) - wcs.wcs.crpix
        assert np.abs(wcs.sip_foc2pix(ideal, 1) - 1 - in_file).max() < 0.03


def test_a_pinhole_needs_no_polynomial_and_points_as_the_attitude_does(tmp_path):
    solution = Solution(matrix=attitude.from_pointing(83, -5, 0), camera=Camera(800, 600, 40.0, aspect=1.05))
    write_wcs(tmp_path / "sky.wcs", solution)
    header = fits.getheader(tmp_path / "sky.wcs")
    assert (header["CTYPE1"], header["CRVAL1"], header["CRVAL2"]) == (
        "RA---TAN",
        pytest.approx(83),
        pytest.approx(-5),
    )
    assert header["CD2_2"] / header["CD1_1"] == pytest.approx(1.05)


@pytest.mark.parametrize(("shear", "bend"), [(0, 0), (0.02, 0), (0.004, 3e-6)])
def test_the_slide_of_one_frames_rows_is_carried_too(tmp_path, shear, bend):
    camera, matrix = Camera(1024, 768, 14.0, distortion=-0.04), attitude.from_pointing(83, -5, 30)
    pixels = np.random.default_rng(5).uniform(0, (1023, 767), (20, 2))
    x, y, z = (camera.unproject(pixels) @ matrix).T
    sky = np.degrees([np.arctan2(y, x), np.arcsin(z)]).T
    across, down = (pixels - camera.centre).T
    pixels += np.column_stack([down * (shear + bend * down), -bend * down * across])
    merged = pixels + np.eye(20, 2)
    stars = tuple(Star(*pixel, 1.0, 1, *place, 5.0) for pixel, place in zip(merged, sky, strict=True))
    write_wcs(tmp_path / "sky.wcs", Solution(matrix=matrix, camera=camera, stars=stars))
    assert abs(WCS(fits.getheader(tmp_path / "sky.wcs")).all_world2pix(sky, 0) - pixels).max() < 0.03
