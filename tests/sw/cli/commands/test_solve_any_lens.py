"""``solve`` with no field of view or a wrong one, and with the aberration."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from PIL import Image
from scipy.spatial.transform import Rotation

from starfold import Camera
from starfold.sim.scenes import sky
from starfold.sky import aberration, attitude, catalogue

CAMERA = Camera(640, 480, 20.0, 0.9, 2e5)
POINTING = (150.0, -40.0, 75.0)
QUICK = ("--engine", "reference", "--time-limit", 60)


@pytest.fixture
def solve(starfold, photograph):
    np.save("sky.npy", photograph(*POINTING, camera=CAMERA))
    return lambda *arguments: starfold("solve", *arguments, *QUICK)


def miss_arcsec(record):
    matrix = Rotation.from_quat(record["quaternion_wxyz"], scalar_first=True).as_matrix()
    return 3600 * attitude.error_deg(matrix, attitude.from_pointing(*POINTING))[0]


def test_each_input_has_its_field_found_and_reported(starfold, solve, photograph):
    np.save("wide.npy", photograph(*POINTING, camera=replace(CAMERA, fov_deg=45.0, zero_point=5e4)))
    starfold("fold", "sky.npy", "sky.npy", "-o", "night.sfm", "--engine", "reference")
    result = solve("wide.npy", "night.sfm", "--json")
    assert (result.status, result.err) == (0, "")
    assert [record["fov_deg"] for record in result.records] == pytest.approx([45, 20, 20], rel=1e-3)
    assert max(map(miss_arcsec, result.records)) < 60


@pytest.mark.parametrize(("fov_deg", "millimetres"), [(80.0, 20), (20.0, 50), (20.0, 1)])
def test_a_photos_focal_length_is_only_a_first_guess(solve, photograph, fov_deg, millimetres):
    counts = photograph(*POINTING, camera=replace(CAMERA, fov_deg=fov_deg, zero_point=4e6 / fov_deg))
    exif = Image.Exif()
    exif.get_ifd(0x8769)[0xA405] = millimetres
    Image.fromarray((counts // 4).clip(max=255).astype(np.uint8)).save("photo.jpg", quality=95, exif=exif)
    (record,) = solve("photo.jpg", "--json").records
    assert record["fov_deg"] == pytest.approx(fov_deg, rel=2e-3)


def test_a_wrong_field_is_followed_by_the_right_one(starfold, solve):
    result = solve("sky.npy", "--fov", 15, "--json")
    assert (result.status, result.records[0]["quaternion_wxyz"]) == (1, None)
    assert result.records[0]["reason"].endswith("it solves with a field of view of 20°")

    starfold("fold", "sky.npy", "sky.npy", "-o", "night.sfm", "--engine", "reference")
    result = solve("night.sfm", "--fov", 15)
    assert "it solves" not in result.out
    assert result.err == "starfold: night.sfm, frame 0: it solves with a field of view of 20°\n"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--no-gate", "only gated folds are searched"),
        ("--decoder srgf", "give --fov"),
        ("--fov 20 --aberration", "give --date"),
        ("--fov 20 --velocity 7600,0,0", "km/s"),
        ("--fov 20 --velocity 1,2", "three numbers"),
    ],
)
def test_what_cannot_be_done_is_one_line(solve, options, cause):
    result = solve("sky.npy", *options.split())
    assert (result.status, result.err.count("\n")) == (2, 1) and cause in result.err


@pytest.mark.parametrize("field", [("--fov", 20), ()])
def test_the_aberration_is_taken_out_of_the_attitude_the_stars_and_the_wcs(solve, field):
    date, craft, rng = datetime(2016, 1, 1, 12, tzinfo=UTC), (-5.0, -3.0, 4.0), np.random.default_rng(1)
    view = sky.scene(rng, replace(CAMERA, zero_point=1e6), attitude.from_pointing(*POINTING))
    velocity = aberration.observer_km_s(date, True, craft)
    moved = CAMERA.project(
        aberration.apparent(CAMERA.unproject(view.xy) @ view.matrix, velocity) @ view.matrix.T
    )
    light = sky.light(replace(view, xy=moved[:40], flux=view.flux[:40]))
    np.save("moving.npy", sky.digitise(sky.expose(light, rng), rng).astype(np.uint16))

    common = "moving.npy", *field, "--date", date.isoformat(), "--json"
    (plain,) = solve(*common, "--no-aberration").records
    (record,) = solve(*common, "--aberration", "--velocity", "-5,-3,4", "--wcs", "sky.wcs").records
    assert miss_arcsec(record) < 1 < 10 < miss_arcsec(plain)

    star, known = record["stars"][0], catalogue.load()
    direction = attitude.unit_vectors(np.array(star["ra_deg"]), np.array(star["dec_deg"]))
    assert np.degrees(np.linalg.norm(direction - known.vectors[known.ids == star["id"]])) < 0.03 / 3600
    pixel = WCS(fits.getheader("sky.wcs")).all_world2pix([[star["ra_deg"], star["dec_deg"]]], 0)
    assert pixel[0] == pytest.approx([star["x"], star["y"]], abs=0.02)
