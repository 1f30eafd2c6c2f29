from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from starfold import Camera
from starfold.lens_fit import Sightings, fit_lens

PLAIN = Camera(1024, 768, 30.0)
LENSES = [
    {},
    {"distortion": 0.01},
    {"aspect": 1.036},
    {"distortion": -0.04, "axis_x_px": 18, "axis_y_px": -12},
    {"distortion": -0.2, "distortion2": 0.05},
    {"tangential_x": 0.001, "tangential_y": -0.002},
    {"distortion": -0.1, "distortion2": 0.02, "axis_x_px": -30, "axis_y_px": 9, "aspect": 0.998}
    | {"tangential_x": 0.002, "tangential_y": 0.001},
]


def sightings(camera, rng, frames=12, stars=25, noise_px=0.1):
    """Each frame's attitude is a little off, and one star of each lies under another."""
    for _ in range(frames):
        pixels = rng.uniform(0, (1023, 767), (stars, 2))
        directions = Rotation.from_rotvec(rng.normal(0, 1e-3, 3)).apply(camera.unproject(pixels))
        pixels += rng.normal(0, noise_px, pixels.shape)
        pixels[0] += rng.normal(0, 2, 2)
        yield Sightings(directions, pixels, np.full(stars, 0.1))


@pytest.mark.parametrize("lens", LENSES)
def test_just_the_terms_that_a_lens_has_are_found_within_their_deviations(lens):
    true = replace(PLAIN, fov_deg=30.4, **lens)
    fitted = fit_lens(PLAIN, list(sightings(true, np.random.default_rng(1))))
    assert fitted.deviations.keys() == {"fov_deg", *lens}
    for name, deviation in fitted.deviations.items():
        assert getattr(fitted.camera, name) == pytest.approx(getattr(true, name), abs=4 * deviation)
    assert np.median(np.hypot(*fitted.misses_px.T)) < 0.13


def test_the_deviations_are_honest_even_if_the_stated_errors_are_not():
    true, rng, misfits = replace(PLAIN, distortion=0.02), np.random.default_rng(2), []
    for _ in range(30):
        fitted = fit_lens(PLAIN, list(sightings(true, rng, 3, noise_px=0.3)), [("distortion",)])
        misfits += [
            (getattr(fitted.camera, name) - getattr(true, name)) / each
            for name, each in fitted.deviations.items()
        ]
    assert 0.7 < np.sqrt(np.mean(np.square(misfits))) < 1.3


def test_a_term_that_the_stars_cannot_test_keeps_its_given_value():
    given = replace(PLAIN, tangential_x=1e-5)
    fitted = fit_lens(given, list(sightings(PLAIN, np.random.default_rng(3), 1, 8)))
    assert fitted.deviations.keys() == {"fov_deg"} and fitted.camera.tangential_x == 1e-5
