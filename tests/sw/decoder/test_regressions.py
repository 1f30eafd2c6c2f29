"""Frames from the project's renderer that once fooled the decoder. Their folds and results are stored."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

from starfold import Tracker
from starfold.sim.misleading_benchmark import is_misleading
from starfold.sky import attitude

NAMES = list(json.loads(Path(__file__).with_name("regressions.json").read_bytes()))


@pytest.mark.parametrize("name", NAMES)
def test_the_stored_folds_give_their_result(regressions, name):
    case = regressions[name]
    solution = Tracker(case.told, time_limit_s=math.inf).solve(case.measurement, case.near)
    assert solution.reason_code == case.reason
    if case.reason is None:
        truth = attitude.from_quaternion(np.array(case.truth))
        assert np.radians(attitude.error_deg(solution.matrix, truth)[0]) * case.told.focal_px < case.px
        assert not is_misleading(solution, truth)
