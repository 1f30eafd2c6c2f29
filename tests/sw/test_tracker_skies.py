"""Skies that have tripped other star trackers, through both the linear and the gated fold."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from scipy.spatial.transform import Rotation

from starfold import Camera, Tracker
from starfold.files.wcs import write_wcs
from starfold.sim import false_match_benchmark
from starfold.sim.camera_benchmark import fold
from starfold.sim.scenes import sky
from starfold.sky import attitude, catalogue

CAMERA = sky.REFERENCE_CAMERA
CYGNUS = attitude.from_pointing(305.0, 39.0, 70.0)
LEO = attitude.from_pointing(168.0, 16.0, 200.0)


@cache
def tracker(camera):
    return Tracker(camera, time_limit_s=math.inf)


@pytest.fixture(params=["linear", "gated"])
def solve(request):
    """Solve a picture: linear folds at the least moduli, or gated ones with only the field of view known."""

    def solve(picture, camera=CAMERA, near=None):
        if request.param == "linear":
            return tracker(camera).solve(fold(picture, (26, 31), gated=False), near)
        return tracker(Camera(camera.width, camera.height, camera.fov_deg)).solve(fold(picture), near)

    return solve


def photograph(matrix, camera=CAMERA):
    rng = np.random.default_rng(20)
    view = sky.scene(rng, camera, matrix)
    return view, sky.digitise(sky.expose(sky.light(view), rng), rng).astype(np.uint16)


def assert_same_attitude(solution, view):
    assert solution.solved, solution.reason
    across, roll = attitude.error_deg(solution.matrix, view.matrix)
    assert math.radians(across) * view.camera.focal_px < 0.15
    assert roll < 0.03


@pytest.mark.parametrize("size", [(800, 800), (799, 601), (800, 601)])
def test_a_star_at_the_centre_has_no_half_pixel_bias(solve, size):
    camera, stars = replace(CAMERA, width=size[0], height=size[1]), catalogue.load()
    near = np.flatnonzero((stars.vectors @ CYGNUS[2] > math.cos(0.03)) & (stars.magnitudes > 4))[0]
    x, y, z = stars.vectors[near]
    matrix = attitude.from_pointing(math.degrees(math.atan2(y, x)), math.degrees(math.asin(z)), 0)
    solution = solve(photograph(matrix, camera)[1], camera)
    (star,) = (star for star in solution.stars if star.id == stars.ids[near])
    assert math.dist((star.x, star.y), ((size[0] - 1) / 2, (size[1] - 1) / 2)) < 0.05


@pytest.mark.parametrize("pointing", [(0, 20, 0), (359.999, -35, 359.999), (0, 90, 10), (120, -90, 250)])
def test_the_seam_of_right_ascension_and_the_poles(solve, pointing):
    view, picture = photograph(attitude.from_pointing(*pointing))
    solution = solve(picture)
    assert_same_attitude(solution, view)
    turn = Rotation.from_quat(solution.quaternion_wxyz, scalar_first=True) * Rotation.from_matrix(
        view.matrix.T
    )
    assert turn.magnitude() < math.radians(0.03)
    assert 0 <= solution.ra_deg < 360
    assert 0 <= solution.roll_deg < 360


@pytest.mark.parametrize("matrix", [LEO, Rotation.from_rotvec(np.pi * np.array([0.6, 0, 0.8])).as_matrix()])
def test_quaternion_matrix_roll_wcs_and_tracking_agree(solve, matrix, tmp_path):
    view, picture = photograph(matrix)
    solution = solve(picture)
    assert_same_attitude(solution, view)
    by_quaternion = Rotation.from_quat(solution.quaternion_wxyz, scalar_first=True).as_matrix()
    by_angles = attitude.from_pointing(solution.ra_deg, solution.dec_deg, solution.roll_deg)
    assert by_quaternion == pytest.approx(solution.matrix, abs=1e-9)
    assert by_angles == pytest.approx(solution.matrix, abs=1e-9)
    write_wcs(tmp_path / "sky.wcs", solution)
    x, y = CAMERA.centre
    middle, above = WCS(fits.getheader(tmp_path / "sky.wcs"), naxis=2).pixel_to_world([x, x], [y, y - 50])
    assert (middle.ra.deg, middle.dec.deg) == pytest.approx((solution.ra_deg, solution.dec_deg), abs=1e-6)
    assert middle.position_angle(above).deg == pytest.approx(solution.roll_deg, abs=1e-4)
    assert_same_attitude(solve(picture, near=solution), replace(view, matrix=solution.matrix))


def test_a_picture_turned_upside_down_has_a_roll_180_degrees_on(solve):
    assert solve(photograph(LEO)[1][::-1, ::-1]).roll_deg == pytest.approx(20.0, abs=0.03)


@pytest.mark.parametrize("mirror", [np.flipud, np.fliplr, np.transpose])
def test_a_mirrored_picture_is_refused_with_that_hint(solve, mirror):
    solution = solve(mirror(photograph(LEO)[1]))
    assert not solution.solved
    assert "mirrored" in solution.reason


@pytest.mark.parametrize("across", [600, 1000], ids=["height", "diagonal"])
def test_a_field_of_view_across_another_line_gets_a_hint(solve, across):
    camera = replace(CAMERA, height=600)
    solution = solve(photograph(CYGNUS, camera)[1], replace(camera, fov_deg=camera.fov_deg * across / 800))
    assert not solution.solved
    assert "check that the field of view" in solution.reason


@pytest.mark.parametrize("kind", ["noise alone", "random stars", "shuffled sky"])
def test_a_picture_that_is_no_sky_has_no_solution(solve, kind):
    rng = np.random.default_rng(21)
    photons = false_match_benchmark.KINDS[kind](sky.scene(rng, matrix=CYGNUS), rng)
    solution = solve(sky.digitise(photons, rng).astype(np.uint16))
    assert (solution.solved, solution.quaternion_wxyz, solution.stars) == (False, None, ())
    assert solution.reason


def test_a_dense_field_with_its_columns_shuffled_has_no_solution(solve):
    assert not solve(np.random.default_rng(22).permutation(photograph(CYGNUS)[1], axis=1)).solved


@pytest.mark.parametrize("level", [0, 100, 65535])
def test_an_even_picture_has_no_solution(solve, level):
    assert solve(np.full((800, 800), level, np.uint16)).reason


@pytest.mark.parametrize("matrix", [LEO, CYGNUS], ids=["sparse", "dense"])
def test_fifty_saturated_pixels_change_nothing(solve, matrix):
    view, picture = photograph(matrix)
    picture.flat[np.random.default_rng(23).integers(picture.size, size=50)] = 65535
    assert_same_attitude(solve(picture), view)


@pytest.mark.parametrize("matrix", [LEO, CYGNUS], ids=["sparse", "dense"])
@pytest.mark.parametrize("centre", [(325, 170), (0 + 26 * 12, 31 * 10), (61 * 5, 52 * 4)])
def test_a_planet_changes_nothing_even_across_a_seam(solve, matrix, centre):
    view, picture = photograph(matrix)
    y, x = np.ogrid[:800, :800]
    picture[np.hypot(x - centre[0], y - centre[1]) <= 7.5] = 65535
    assert_same_attitude(solve(picture), view)


@pytest.mark.parametrize("cover", ["roof", "limb", "trees"])
def test_a_third_of_the_picture_hidden_is_solved_from_the_rest_or_not_at_all(solve, cover):
    view, picture = photograph(CYGNUS)
    rng, (y, x) = np.random.default_rng(24), np.ogrid[:800, :800]
    if cover == "roof":
        picture = np.where(y > 430 + x / 4, rng.normal(98, 5, picture.shape), picture)
    elif cover == "limb":
        picture = np.where(
            np.hypot(x - 400, y - 2500) < 1980, rng.normal(20_000, 140, picture.shape), picture
        )
    else:
        leaves = np.kron(rng.random((100, 100)), np.ones((8, 8)))
        picture = np.where(x < 330 * leaves + 100, rng.normal(40 + 200 * leaves, 5), picture)
    solution = solve(picture.astype(np.uint16))
    assert view.is_right(solution.matrix) if solution.solved or cover == "roof" else solution.reason


def test_a_sparse_field_at_a_galactic_pole_gets_a_reason(solve):
    dim = replace(CAMERA, zero_point=2e3)
    solution = solve(photograph(attitude.from_pointing(12.86, -27.13, 0), dim)[1], dim)
    assert "too few stars" in solution.reason or "blank" in solution.reason
    assert "exposure" in solution.reason
