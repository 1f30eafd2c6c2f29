import math
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from starfold import Camera, InputError, Measurement, Solution, Tracker, reference
from starfold.gating import Gate
from starfold.geometry import Geometry
from starfold.sim import accuracy_benchmark
from starfold.sim.scenes import sky
from starfold.sky import aberration, attitude

CAMERA = sky.REFERENCE_CAMERA


@pytest.fixture(scope="module")
def tracker():
    return Tracker(CAMERA, time_limit_s=math.inf)


def observe(seed, camera=CAMERA, matrix=None, moduli=(26, 31), noise=150):
    rng = np.random.default_rng(seed)
    view = sky.scene(rng, camera, matrix)
    return view, sky.measure(sky.expose(sky.light(view), rng), rng, moduli, noise)


@pytest.mark.parametrize("case", accuracy_benchmark.CASES)
def test_each_benchmark_case_is_solved_and_never_wrongly(case):
    score = accuracy_benchmark.score(accuracy_benchmark.CASES[case], 20, 500, math.inf)
    assert score.wrong == 0
    assert score.right >= 19


def test_the_errors_are_small_and_the_covariance_describes_them():
    score = accuracy_benchmark.score(accuracy_benchmark.CASES["noise-150"], 200, 501, math.inf)
    across, roll, misfit = np.median(score.errors, axis=0)
    assert across < 0.25
    assert roll < 4.8
    assert 1.9 < misfit < 2.9


def test_a_solution_names_stars_where_they_are(tracker):
    view, measurement = observe(1)
    solution = tracker.solve(measurement)
    assert solution.false_match_probability < 1e-9
    assert len(solution.stars) >= 10
    for star in solution.stars[:5]:
        nearest = np.linalg.norm(view.xy - (star.x, star.y), axis=1).argmin()
        assert (star.x, star.y) == pytest.approx(view.xy[nearest], abs=0.1)
        assert star.flux == pytest.approx(view.flux[nearest], rel=0.3)
        direction = view.matrix @ attitude.unit_vectors(star.ra_deg, star.dec_deg)
        assert CAMERA.project(direction) == pytest.approx((star.x, star.y), abs=0.1)
    assert [residual.std() for residual in solution.residuals] == pytest.approx([150, 150], rel=0.15)


@pytest.mark.parametrize("moduli", [(31, 26), (32, 39), (19, 21, 23), (17, 18, 19, 23), (9, 89), (101, 103)])
def test_any_moduli_that_cover_the_picture(tracker, moduli):
    view, measurement = observe(2, moduli=moduli, noise=50)
    assert view.is_right(tracker.solve(measurement).matrix)


@pytest.mark.parametrize("fov_deg", [4.0, 12.0, 30.0, 55.0])
@pytest.mark.parametrize("error", [0.98, 1.02])
def test_fields_from_4_to_55_degrees_given_two_percent_off(fov_deg, error):
    camera = Camera(1024, 768, fov_deg, 0.7, 3e7 / fov_deg**1.8)
    view, measurement = observe(3, camera, moduli=(32, 33), noise=100)
    solution = Tracker(Camera(1024, 768, error * fov_deg), time_limit_s=math.inf).solve(measurement)
    assert view.is_right(solution.matrix)
    assert solution.fov_deg == pytest.approx(fov_deg, rel=1e-3)


@pytest.mark.parametrize("scale", [1e-18, 1e-3, 1e12])
def test_the_folds_may_be_in_any_unit(scale):
    view, measurement = observe(4)
    scaled = replace(measurement, folds=tuple(scale * fold for fold in measurement.folds))
    assert view.is_right(
        Tracker(Camera(800, 800, CAMERA.fov_deg), time_limit_s=math.inf).solve(scaled).matrix
    )


@pytest.mark.parametrize("factor", [0.1, 10])
def test_a_wrong_zero_point_or_spot_width_costs_only_time(factor):
    view, measurement = observe(4)
    told = replace(CAMERA, zero_point=factor * CAMERA.zero_point, psf_sigma=0.8)
    assert view.is_right(Tracker(told, time_limit_s=math.inf).solve(measurement).matrix)


@pytest.mark.parametrize("turn_deg", [(0, 0, 0), (0.033, 0, 0), (-0.05, 0.08, 0.033)])
def test_tracking_needs_no_search(tracker, monkeypatch, turn_deg):
    view, measurement = observe(5)
    last = tracker.solve(measurement)
    later, measurement = observe(
        6, matrix=Rotation.from_rotvec(turn_deg, degrees=True).as_matrix() @ view.matrix
    )
    monkeypatch.delattr("starfold.decoder.finder.search")
    assert later.is_right(tracker.solve(measurement, near=last).matrix)


@pytest.mark.parametrize("shift_px", [(26, 0), (31, 31), (0, 52), (33, -28), (400, 0), (5000, 3000)])
def test_tracking_falls_back_on_a_search_and_is_not_fooled_by_a_shift_of_one_modulus(tracker, shift_px):
    view, measurement = observe(7)
    last = tracker.solve(measurement)
    turn = Rotation.from_rotvec(np.array([*shift_px, 0]) / CAMERA.focal_px).as_matrix()
    later, measurement = observe(8, matrix=turn @ view.matrix)
    assert later.is_right(tracker.solve(measurement, near=last).matrix)


@pytest.mark.parametrize("number", [10, 27, 46, 92])
def test_smeared_stars_do_not_pass_for_their_ghosts_155_pixels_away(number):
    rng = np.random.default_rng([10, number])
    view = sky.scene(rng)
    along = np.array([[0, 1], [1, 0]])[number % 2]
    trail = np.concatenate([view.xy + step * along for step in np.linspace(-2, 2, 9)])
    photons = sky.expose(sky.light(replace(view, xy=trail, flux=np.tile(view.flux / 9, 9))), rng)
    tracker = Tracker(Camera(800, 800, CAMERA.fov_deg, psf_sigma=1.0), time_limit_s=math.inf)
    ghost = Rotation.from_rotvec(155.5 * np.array([-along[1], along[0], 0]) / CAMERA.focal_px).as_matrix()
    near = Solution(matrix=ghost @ view.matrix, camera=CAMERA)
    assert view.is_right(tracker.solve(sky.measure(photons, rng, noise=20), near).matrix)


@pytest.mark.parametrize("gated", [False, True])
@pytest.mark.parametrize("camera", [CAMERA, Camera(800, 800, CAMERA.fov_deg)], ids=["calibrated", "bare"])
def test_a_quaternion_is_tracked_from_and_says_nothing_of_the_rate(camera, gated):
    rng = np.random.default_rng(5)
    view = sky.scene(rng)
    counts = sky.digitise(sky.expose(sky.light(view), rng), rng)
    packet = reference.packet(counts, Geometry(800, 800, (55, 58), 16), Gate() if gated else None)
    predicted = Rotation.from_rotvec([0.05, -0.03, 0], degrees=True) * Rotation.from_matrix(view.matrix)
    near = tuple(-predicted.as_quat(scalar_first=True))
    solution = Tracker(camera, time_limit_s=math.inf).solve(Measurement.from_packet(packet), near)
    assert view.is_right(solution.matrix) and (solution.found_by, solution.step) == ("tracking", None)


@pytest.mark.parametrize("near", [(0, 0, 0, 0), (1, 0, 0), (1, 0, 0, math.nan), "wxyz", np.eye(3), 1, {}])
def test_a_bad_near_is_named(tracker, near):
    with pytest.raises(InputError, match=r"^near must be a Solution or a quaternion \(w, x, y, z\), not .*$"):
        tracker.solve(Measurement.from_folds([np.eye(26), np.eye(31)], width=800, height=800), near)


def test_a_date_takes_the_aberration_out_unless_told_not_to():
    measurement, date = observe(5)[1], datetime(2016, 1, 1)
    corrected, asked, apparent = (
        Tracker(Camera(800, 800, CAMERA.fov_deg), date=date, time_limit_s=math.inf, **options).solve(
            measurement
        )
        for options in ({}, {"aberration": True}, {"aberration": False})
    )
    assert corrected.observer_km_s == asked.observer_km_s and apparent.observer_km_s is None
    turned = aberration.corrected(apparent, corrected.observer_km_s)
    assert 3600 * attitude.error_deg(corrected.matrix, apparent.matrix)[0] > 5
    assert 3600 * attitude.error_deg(corrected.matrix, turned.matrix)[0] < 0.25


def test_an_unsolved_near_is_ignored(tracker):
    view, measurement = observe(5)
    assert view.is_right(tracker.solve(measurement, near=Solution(reason="none")).matrix)


def test_a_dark_frame_takes_out_a_fixed_pattern():
    view, measurement = observe(9)
    rng = np.random.default_rng(9)
    pattern = rng.exponential(400, (800, 800))
    dark = Measurement.from_folds([reference.fold(pattern, p) for p in (26, 31)], width=800, height=800)
    lit = replace(measurement, folds=tuple(map(np.add, measurement.folds, dark.folds)))
    assert not Tracker(CAMERA, time_limit_s=math.inf).solve(lit).solved
    assert view.is_right(Tracker(CAMERA, dark=dark, time_limit_s=math.inf).solve(lit).matrix)
    with pytest.raises(InputError, match=r"dark frame is linear at moduli 26,31, but the frame is .* 32,39"):
        Tracker(CAMERA, dark=dark).solve(observe(9, moduli=(32, 39))[1])


def test_a_date_moves_barnards_star():
    ra_deg, dec_deg = 269.4485, 4.7394
    view, measurement = observe(10, matrix=attitude.from_pointing(ra_deg, dec_deg, 0), noise=10)
    barnard = np.linalg.norm(view.xy - CAMERA.centre, axis=1).argmin()
    # In 60 years it goes 622″ north and 48″ west.
    view.xy[barnard] += np.array([48.1, -621.7]) / (3600 * math.degrees(1 / CAMERA.focal_px))
    rng = np.random.default_rng(10)
    measurement = sky.measure(sky.expose(sky.light(view), rng), rng, noise=10)

    def miss_px(date):
        stars = Tracker(CAMERA, date=date, time_limit_s=math.inf).solve(measurement).stars
        return min(math.dist((star.x, star.y), view.xy[barnard]) for star in stars)

    assert miss_px(datetime(2076, 1, 1)) < 0.2
    assert miss_px(None) > 3


def test_the_reason_names_a_time_limit_that_cut_the_search_short():
    noise = sky.measure(np.zeros((800, 800), int), np.random.default_rng(11), noise=150)
    assert "within the time limit of 1e-06 s" in Tracker(CAMERA, time_limit_s=1e-6).solve(noise).reason


def test_a_strip_of_a_picture_is_no_solution_and_no_fault():
    folds = [np.random.default_rng(12).random((p, p)) for p in (128, 129)]
    tracker = Tracker(Camera(16384, 1, 10.0), time_limit_s=math.inf)
    assert tracker.solve(Measurement.from_folds(folds, width=16384, height=1)).reason


@pytest.mark.parametrize("moduli", [(2, 3), (3, 4, 5)])
def test_a_tiny_picture_is_no_solution_and_no_fault(moduli):
    folds = [np.random.default_rng(13).integers(0, 99, (p, p)) for p in moduli]
    for gated in (False, True):
        measurement = Measurement.from_folds(folds, width=6, height=5, gated=gated)
        assert Tracker(Camera(6, 5, 20.0), time_limit_s=math.inf).solve(measurement).reason


@settings(max_examples=8)
@given(st.integers(0, 2**32), st.booleans(), st.booleans())
def test_no_folds_hang_the_decoder_break_it_or_pass_for_a_sky(seed, gated, calibrated):
    rng = np.random.default_rng(seed)
    folds = [rng.normal(0, rng.choice([0, 1, 100]), (p, p)) for p in (26, 31)]
    for fold in folds * 4:
        (top, left), (tall, wide) = rng.integers(0, 26, 2), rng.choice([1, 1, 2, 7, 31], 2)
        fold[top : top + tall, left : left + wide] += rng.choice([-1, 1, 1]) * 10 ** rng.uniform(0, 12)
    camera = CAMERA if calibrated else Camera(800, 800, CAMERA.fov_deg)
    measurement = Measurement.from_folds(folds, width=800, height=800, gated=gated)
    assert Tracker(camera, time_limit_s=math.inf).solve(measurement).reason


def test_bad_input_is_named(tracker):
    with pytest.raises(InputError, match="is of 700x800 pixels, but the camera has 800x800"):
        tracker.solve(replace(observe(1)[1], width=700))
    with pytest.raises(InputError, match="must be scaled"):
        tracker.solve(Measurement.from_folds([1e300 * np.eye(26), 1e300 * np.eye(31)], width=800, height=800))
    with pytest.raises(InputError, match="from 1° to 100°"):
        Tracker(Camera(800, 800, 150.0))
    with pytest.raises(InputError, match="time limit"):
        Tracker(CAMERA, time_limit_s=0)
