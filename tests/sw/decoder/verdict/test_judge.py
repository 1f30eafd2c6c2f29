import math

import numpy as np
import pytest

from starfold import Reason
from starfold.decoder.verdict import judge, streaks


@pytest.mark.parametrize(
    ("scatter_px", "across_px", "roll_deg", "fault"),
    [
        (0.0, 0.24, 0.037, None),
        (0.0, 0.26, 0.001, Reason.IMPRECISE),
        (0.0, 0.01, 0.038, Reason.IMPRECISE),
        (0.0, math.nan, 0.001, Reason.IMPRECISE),
        (0.16, 0.49, 0.056, None),
        (0.16, 0.51, 0.001, Reason.IMPRECISE),
        (0.4, 0.74, 0.074, None),
        (0.4, 0.76, 0.001, Reason.MODEL_MISMATCH),
        (0.4, 0.01, 0.076, Reason.MODEL_MISMATCH),
        (2.6, 0.01, 0.001, Reason.MODEL_MISMATCH),
    ],
)
def test_the_limits_on_precision_widen_with_the_scatter(take, camera, scatter_px, across_px, roll_deg, fault):
    taken = take(1)
    covariance = np.diag([0, across_px / camera.focal_px, math.radians(roll_deg)]) ** 2
    assert taken.judge(taken.fit()._replace(jitter=scatter_px**2, covariance=covariance)) is fault


def test_they_widen_for_long_streaks_too(take, camera):
    covariance = np.diag([0, 0.6 / camera.focal_px, 0]) ** 2
    for rate, fault in (((0, 8, 0), None), ((0, 2, 0), Reason.IMPRECISE)):
        taken = take(3, rate=rate)
        assert taken.judge(taken.fit()._replace(jitter=0.0, covariance=covariance)) is fault


def test_level_streaks_are_refused_behind_the_row_gate_alone(take):
    level = (0, 4, 0)
    assert take(3, "row", level).solve().reason_code is Reason.CUT_STREAKS
    for taken in (take(3, "area", level), take(3, "row", (4, 0, 0))):
        assert taken.scene.is_right(taken.solve().matrix)


@pytest.mark.parametrize(("spare", "lit", "added_px"), [(0, 0.4, 1.17), (0, 0.02, 0.06), (5, 0.4, 0.01)])
def test_streaks_that_show_few_ends_in_crowded_folds_are_less_sure_along_their_length(
    take, camera, monkeypatch, spare, lit, added_px
):
    taken = take(3, rate=(8, 0, 0))
    frame, fitted = taken.frame(), taken.fit()._replace(covariance=np.zeros((3, 3)))
    frame.folds = frame.folds._replace(lit=lit)
    monkeypatch.setattr(streaks, "spare_ends", lambda *_: spare)
    judge.judge(frame, fitted)
    along, across, _ = np.sqrt(fitted.covariance.diagonal()) * camera.focal_px
    assert along == pytest.approx(added_px, abs=0.05) and across < 0.05
