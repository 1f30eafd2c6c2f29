from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from starfold.files.pictures import read_picture
from starfold.sim.scenes import flight

SMALL = ("--size", "201X101", "--fov", 20)


def test_the_seed_decides_the_picture(starfold):
    for name, seed in (("a.npy", 1), ("b.png", 1), ("c.npy", 2)):
        assert starfold("render", "-o", name, "--seed", seed, *SMALL).status == 0
    first, same, other = (read_picture(Path(name)).counts for name in ("a.npy", "b.png", "c.npy"))
    assert first.shape == (101, 201)
    assert np.array_equal(first, same)
    assert not np.array_equal(first, other)


def test_vega_lands_where_the_attitude_says(starfold):
    # With north to the right, a star 2° north of the boresight is tan 2° focal lengths right of centre.
    pointing = ("--ra", 279.235, "--dec", 36.785, "--roll", 90)
    result = starfold("render", "-o", "vega.npy", *pointing, "--zero-point", 3e4, *SMALL)
    assert "RA 279.23500  Dec +36.78500  roll 90.0000" in result.out
    assert np.unravel_index(np.load("vega.npy").argmax(), (101, 201)) == (50, 120)


@pytest.mark.parametrize("name", flight.CASES)
def test_each_flight_case_is_the_renderers_own(starfold, name):
    assert starfold("render", "-o", "sky.npy", "--case", name.upper(), "--seed", 3, *SMALL).status == 0
    camera = replace(flight.CAMERA, width=201, height=101, fov_deg=20)
    shot = flight.shoot(np.random.default_rng(3), flight.CASES[name], camera=camera)
    assert np.array_equal(np.load("sky.npy"), shot.picture)


def test_the_rich_sky_is_clipped_and_solves(starfold):
    assert starfold("render", "-o", "sky.npy", "--case", "rich", "--ra", 150, "--dec", -40).status == 0
    picture = np.load("sky.npy")
    assert (picture.shape, np.median(picture), picture.max()) == ((600, 800), 21, 255)
    (record,) = starfold("solve", "sky.npy", "--fov", 25, "--engine", "reference", "--json").records
    assert (record["ra_deg"], record["dec_deg"]) == pytest.approx((150, -40), abs=0.01)


def test_the_exposure_scales_the_starlight_and_goes_into_fits(starfold):
    light = []
    for exposure in (0.002, 0.004):
        result = starfold("render", "-o", "sky.fits", "--case", "slew-1", "--exposure", exposure, *SMALL)
        assert "turning at" in result.out
        picture = read_picture(Path("sky.fits"))
        assert picture.details.exposure_s == exposure
        light.append((picture.counts - flight.SKY - flight.BIAS).sum())
    assert light[1] == pytest.approx(2 * light[0], rel=0.15)


@pytest.mark.parametrize(
    ("options", "cause"),
    [(("--exposure", 5), "shorten the exposure"), (("--false-stars", 1), "cannot go with --case")],
)
def test_what_a_case_cannot_do_is_refused(starfold, options, cause):
    result = starfold("render", "-o", "sky.png", "--case", "slew-5", *options)
    assert result.status == 2 and cause in result.err
