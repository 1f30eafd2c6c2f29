import numpy as np
import pytest
from scipy import ndimage

from starfold.sim.scenes import faults


@pytest.fixture
def star():
    picture = np.zeros((101, 121), np.uint16)
    picture[79:82, 29:32] = 60_000
    return picture


@pytest.mark.parametrize("angle_deg", [0, 45, 90])
def test_a_smear_keeps_a_star_s_light_and_place(star, angle_deg):
    smeared = faults.smear(star, 22, angle_deg)
    assert int(smeared.sum()) == pytest.approx(int(star.sum()), rel=1e-3)
    assert ndimage.center_of_mass(smeared) == pytest.approx((80, 30), abs=1e-3)
    assert np.ptp(np.nonzero(smeared)[0]) == pytest.approx(22 * np.sin(np.radians(angle_deg)) + 2, abs=1.5)


def test_oblong_pixels_and_shear_turn_about_the_centre(star):
    assert ndimage.center_of_mass(faults.oblong_pixels(star, 0.05)) == pytest.approx((78.57, 30), abs=0.05)
    assert ndimage.center_of_mass(faults.shear(star, 10)) == pytest.approx((80, 33), abs=0.01)


def test_clutter_adds_what_it_says():
    rng, dark = np.random.default_rng(0), np.full((200, 300), 10, np.uint8)
    assert (faults.hot_column(rng, dark, 2) > 80).all(axis=0).sum() == 2
    assert (faults.satellite_trail(rng, dark, 85) > 60).any(axis=1).all()
    assert 200 < (faults.particle_hits(rng, dark, 100) > 50).sum() < 400
    assert (faults.hot_pixels(rng, dark, 5) == 255).sum() == 5
    assert (dark == 10).all()
