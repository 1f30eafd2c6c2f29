import math
from dataclasses import replace

import numpy as np
import pytest

from starfold import Measurement, Reason, Tracker, reference
from starfold.decoder import refusal
from starfold.measurement import flip_rows


def spots(camera, places, thin=False):
    """Gated folds of round spots, or of dashes one pixel thin."""
    picture, rng = np.zeros((camera.height, camera.width), int), np.random.default_rng(1)
    across = np.array([0, 5, 0] if thin else [2, 5, 2])
    for x, y in places:
        picture[y : y + 3, x : x + 3] += np.outer(across, [2, 5, 2]) * rng.integers(20, 200)
    folds = [reference.fold(picture, p) for p in (61, 64)]
    return Measurement.from_folds(folds, width=camera.width, height=camera.height, gated=True)


SCATTERED = np.random.default_rng(2).integers(10, (500, 370), (16, 2))
ALONG_A_LINE = [(200, y) for y in range(10, 370, 23)]


@pytest.mark.parametrize(
    ("places", "thin", "code", "words"),
    [
        ([], False, Reason.BLANK, "dark, or so blinded"),
        (SCATTERED[:3], False, Reason.FEW_STARS, "blinds the gate"),
        (SCATTERED, False, Reason.NO_MATCH, "field of view, 14°"),
        (ALONG_A_LINE, False, Reason.CROWDED, "along one line"),
        (SCATTERED, True, Reason.CROWDED, "one pixel thin"),
    ],
)
def test_the_reason_names_what_the_folds_hold(camera, places, thin, code, words):
    solution = Tracker(camera, time_limit_s=math.inf).solve(spots(camera, places, thin))
    assert solution.reason_code is code
    assert words in solution.reason
    assert ("field of view" in solution.reason) == (code is Reason.NO_MATCH)
    assert solution.spots == len(places)


@pytest.mark.parametrize("kind", ["row", "area"])
def test_the_area_gate_is_advised_only_where_it_is_not_on(camera, kind):
    crowded = replace(spots(camera, ALONG_A_LINE), gate_kind=kind)
    assert ("area gate" in Tracker(camera, time_limit_s=math.inf).solve(crowded).reason) == (kind == "row")


@pytest.mark.parametrize("gate", [None, "area"])
def test_a_mirror_image_is_named(take, gate):
    taken = take(1, gate)
    assert replace(taken, measurement=flip_rows(taken.measurement)).solve().reason_code is Reason.MIRRORED


def test_the_most_telling_fault_of_any_fit_comes_before_the_time_limit(take, camera):
    frame, faults = take(1).frame(), {Reason.NO_MATCH}
    assert refusal.explain(frame, camera, faults, 0.5).reason_code is Reason.TIME_LIMIT
    for fault in (Reason.AMBIGUOUS, Reason.IMPRECISE, Reason.MODEL_MISMATCH, Reason.CUT_STREAKS):
        faults.add(fault)
        assert refusal.explain(frame, camera, faults, 0.5).reason_code is fault
