import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from starfold.sim.scenes import flight, sensor

DARK = flight.SKY + flight.BIAS
#: Bright enough that shot noise hides no error, and wide enough that the stars stand apart.
BRIGHT = replace(flight.CAMERA, zero_point=2e6)


def moments(shot, xy, radius=26):
    """The flux, centroid and covariance of the light about a point."""
    x, y = np.rint(xy).astype(int)
    rows, columns = np.mgrid[y - radius : y + radius + 1, x - radius : x + radius + 1]
    light = shot.picture[rows, columns] - DARK
    light[light < 25] = 0
    places, weights = np.stack([columns.ravel(), rows.ravel()]), light.ravel()
    return weights.sum(), places @ weights / weights.sum(), np.cov(places, aweights=weights, ddof=0)


def lone_star(shot):
    """The brightest unsaturated star that is clear of the others and of the edges."""
    xy = shot.scene.xy
    for k, (x, y) in enumerate(np.rint(xy).astype(int)):
        clear = np.sort(np.abs(xy - xy[k]).max(axis=1))[1] > 45 and 30 < x < 990 and 30 < y < 735
        if clear and shot.picture[y - 26 : y + 27, x - 26 : x + 27].max() < 4095:
            return k
    raise AssertionError("no star stands alone")


@pytest.mark.parametrize("name", flight.CASES)
def test_a_case_is_seeded_and_tells_only_what_an_owner_knows(name):
    first, second = (flight.shoot(np.random.default_rng(1), flight.CASES[name]) for _ in range(2))
    assert np.array_equal(first.picture, second.picture)
    assert (first.picture.shape, first.picture.dtype) == ((768, 1024), np.uint16)
    assert first.picture.max() <= 4095
    assert (first.told.psf_sigma, first.told.zero_point, first.told.distortion) == (None, None, 0)
    assert np.linalg.norm(first.rate_deg_s) == pytest.approx(flight.CASES[name].rate_deg_s)


@pytest.mark.parametrize("readout_s", [0, 0.03])
def test_a_streak_lies_where_the_turn_puts_it(readout_s):
    rate = np.array([2.0, -2.0, 1.0])
    shot = flight.shoot(np.random.default_rng(2), flight.Case(readout_s=readout_s), None, rate, camera=BRIGHT)
    k = lone_star(shot)

    def place(time_s):
        turn = Rotation.from_rotvec(-rate * time_s, degrees=True)
        return BRIGHT.project(turn.apply(BRIGHT.unproject(shot.scene.xy[k])))

    flux, centre, covariance = moments(shot, shot.scene.xy[k])
    streak = place(0.05) - place(-0.05)
    assert flux == pytest.approx(shot.scene.flux[k], rel=0.15)
    assert centre == pytest.approx(place(readout_s * (centre[1] / 767 - 0.5)), abs=0.15)
    assert covariance[0, 1] == pytest.approx(streak[0] * streak[1] / 12, rel=0.1)


def test_a_defocused_spot_is_a_ring():
    shot = flight.shoot(np.random.default_rng(2), flight.CASES["defocus"], camera=BRIGHT)
    _, _, covariance = moments(shot, shot.scene.xy[lone_star(shot)])
    assert np.diag(covariance) == pytest.approx(3**2 / 2 + 0.9**2, rel=0.1)


def test_the_earth_hides_a_third_of_the_picture():
    picture = flight.shoot(np.random.default_rng(3), flight.CASES["limb"]).picture
    assert (picture > 740).mean() == pytest.approx(1 / 3, abs=0.01)


def test_the_quick_noise_has_the_moments_of_the_slow_one():
    dark = np.zeros((1000, 1000), np.float32)
    counts = sensor.read_out(np.random.default_rng(4), dark, None, sky=10, bias=64, read_noise=4) - 74
    assert counts.mean() == pytest.approx(0, abs=0.02)
    assert counts.std() == pytest.approx(math.sqrt(26 + 1 / 12), abs=0.02)
    assert (counts**3).mean() == pytest.approx(10, abs=2)
