import math

import numpy as np
import pytest

from starfold import Reason, Tracker
from starfold.decoder.verdict import evidence, misfits
from starfold.sim.scenes import flight
from starfold.sim.scenes.frames import View


@pytest.mark.parametrize("gate", [None, "area"])
def test_each_bound_alone_identifies_the_true_sky_and_neither_another(take, gate):
    taken = take(1, gate)
    frame = taken.frame()

    def bounds(fitted):
        return (
            evidence.in_list(frame.lens, fitted.pose, fitted.stars, frame.listed),
            evidence.in_folds(frame.folds, frame.maps, frame.lens, fitted.pose, fitted.stars),
        )

    assert min(bounds(taken.fit())) > math.log(1e5)
    assert taken.judge(taken.fit()).fault is None
    for turn_px in range(500, 5000, 500):
        wrong = taken.fit(taken.pose((turn_px, 300)))
        assert max(bounds(wrong)) < 0
        assert taken.judge(wrong).fault is Reason.NO_MATCH


def test_an_empty_list_is_no_evidence(take):
    taken = take(1, None)
    frame, fitted = taken.frame(), taken.fit()
    assert evidence.in_list(frame.lens, fitted.pose, fitted.stars, frame.listed[:0]) == -math.inf


@pytest.mark.parametrize(
    ("scatter_px", "across_px", "roll_deg", "fault"),
    [
        (0.0, 0.24, 0.037, None),
        (0.0, 0.26, 0.001, Reason.IMPRECISE),
        (0.0, 0.01, 0.038, Reason.IMPRECISE),
        (0.0, math.nan, 0.001, Reason.IMPRECISE),
        (0.175, 0.49, 0.056, None),
        (0.175, 0.51, 0.001, Reason.IMPRECISE),
        (0.4, 0.74, 0.074, None),
        (0.4, 0.76, 0.001, Reason.MODEL_MISMATCH),
        (0.4, 0.01, 0.076, Reason.MODEL_MISMATCH),
        (2.6, 0.01, 0.001, Reason.MODEL_MISMATCH),
    ],
)
def test_the_limits_on_precision_widen_with_the_scatter(take, camera, scatter_px, across_px, roll_deg, fault):
    taken = take(1)
    covariance = np.diag([0, across_px / camera.focal_px, math.radians(roll_deg)]) ** 2
    assert taken.judge(taken.fit()._replace(jitter=scatter_px**2, covariance=covariance)).fault is fault


def test_they_widen_for_long_streaks_too(take, camera):
    covariance = np.diag([0, 0.6 / camera.focal_px, 0]) ** 2
    for rate, fault in (((0, 8, 0), None), ((0, 2, 0), Reason.IMPRECISE)):
        taken = take(3, rate=rate)
        assert taken.judge(taken.fit()._replace(jitter=0.0, covariance=covariance)).fault is fault


def test_level_streaks_are_refused_behind_the_row_gate_alone(take):
    level = (0, 4, 0)
    assert take(3, "row", level).solve().reason_code is Reason.CUT_STREAKS
    for taken in (take(3, "area", level), take(3, "row", (4, 0, 0))):
        assert taken.scene.is_right(taken.solve().matrix)


def test_bright_stars_that_lie_beside_their_places_are_refused_but_not_absent_ones(take):
    taken = take(1)
    fitted = taken.fit()

    def fault(shift_px):
        stars = fitted.stars.copy()
        stars["measured"][2:7] = 0
        stars["model_x"][2:7] += shift_px
        stars["listed_variance"][2:7] = 0
        return taken.judge(fitted._replace(stars=stars)).fault

    assert fault(8) is Reason.MODEL_MISMATCH
    assert fault(0) is None


def test_a_linear_fit_that_scatters_by_its_spots_width_is_refused(take):
    taken = take(1, None)
    fitted = taken.fit()
    assert taken.judge(fitted._replace(jitter=fitted.spot.sigma**2)).fault is Reason.MODEL_MISMATCH


@pytest.mark.parametrize(("seed", "strip_px"), [([2026, 6], 32), ([9, 19], 64), ([9, 2], 128)])
def test_a_torn_picture_is_refused_though_one_strip_of_it_is_true_sky(seed, strip_px):
    rng = np.random.default_rng(seed)
    shot = flight.shoot(rng, flight.Case())
    strips = rng.permutation(shot.picture.reshape(len(shot.picture), -1, strip_px), axis=1)
    measurement = View(strips.reshape(shot.picture.shape), shot.told, None).fold().measurement
    assert Tracker(shot.told, time_limit_s=math.inf).solve(measurement).reason_code is Reason.MODEL_MISMATCH


def test_streaks_that_show_few_ends_in_crowded_folds_are_less_sure_along_their_length(take, camera):
    taken = take(3, rate=(8, 0, 0))
    fitted, folds = taken.fit(), taken.frame().folds

    def added_px(spare, lit):
        widened = misfits.allowing_for_cuts(fitted, spare, folds._replace(lit=lit))
        return np.sqrt((widened.covariance - fitted.covariance).diagonal()) * camera.focal_px

    along, across, _ = added_px(0, 0.4)
    assert along == pytest.approx(0.04 * math.radians(0.8) * camera.focal_px, rel=0.05) and across < 0.05
    assert max(added_px(0, 0.02)) < 0.1 and max(added_px(5, 0.4)) < 0.05
