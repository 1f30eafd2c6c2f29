import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

from starfold import Camera, Solution
from starfold.files.wcs import write_wcs
from starfold.sky import attitude

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    "pointing", [(83, -5, 30), (0, 0, 180), (359.999, 60, 0), (0, 90, 40), (120, -90, 270)]
)
@pytest.mark.parametrize(("fov_deg", "distortion"), [(4.6, 0), (55, 0), (27, 0.03), (27, -0.05), (55, 0.15)])
@pytest.mark.parametrize("flipped", [False, True])
def test_astropy_puts_stars_where_the_camera_does(tmp_path, pointing, fov_deg, distortion, flipped):
    camera, matrix = Camera(1280, 961, fov_deg, distortion=distortion), attitude.from_pointing(*pointing)
    pixels = np.random.default_rng(5).uniform(0, (1279, 960), (200, 2))
    x, y, z = (camera.unproject(pixels) @ matrix).T
    sky = np.degrees([np.arctan2(y, x), np.arcsin(z)]).T
    write_wcs(tmp_path / "sky.wcs", Solution(matrix=matrix, camera=camera), flipped=flipped)

    wcs = WCS(fits.getheader(tmp_path / "sky.wcs"))
    in_file = (0, 960) + pixels * (1, -1) if flipped else pixels
    assert np.abs(wcs.all_world2pix(sky, 0) - in_file).max() < 0.02
    if distortion:
        ideal = wcs.wcs_world2pix(sky, 1) - wcs.wcs.crpix
        assert np.abs(wcs.sip_foc2pix(ideal, 1) - 1 - in_file).max() < 1e-6
