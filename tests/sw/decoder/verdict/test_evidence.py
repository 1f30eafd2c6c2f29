import math
from dataclasses import replace

import numpy as np
import pytest

from starfold import Measurement, Reason, Tracker, reference
from starfold.decoder.proposals.search import Proposal
from starfold.decoder.verdict import evidence
from starfold.decoder.verdict.judge import examine
from starfold.sim.scenes import sky


@pytest.mark.parametrize("gate", [None, "area"])
def test_each_bound_alone_identifies_the_true_sky_and_no_other(take, gate):
    taken = take(1, gate)
    frame = taken.frame()

    def bounds(fitted):
        yield evidence.in_list(frame.lens, fitted.pose, fitted.stars, frame.listed.candidates)
        if gate is None:
            yield evidence.in_folds(frame.maps, frame.lens, fitted.pose, fitted.stars)

    assert min(bounds(taken.fit())) > math.log(1e5)
    assert examine(taken.index, Proposal("test", frame, taken.pose())).fault is None
    for turn_px in range(500, 5000, 500):
        wrong = examine(taken.index, Proposal("test", frame, taken.pose((turn_px, 300))))
        assert wrong.fault is Reason.NO_MATCH and max(bounds(wrong.fit)) < 0


def test_an_empty_list_is_no_evidence(take):
    frame, fitted = take(1).frame(), take(1).fit()
    assert evidence.in_list(frame.lens, fitted.pose, fitted.stars, frame.listed.candidates[:0]) < 0


def brightest(seed, count, shift_px=0.0):
    """A sky, and the gated folds of its brightest stars, of which the last may be moved."""
    view = sky.scene(np.random.default_rng([41, seed]))
    xy = view.xy[:count] + np.outer(np.arange(count) == count - 1, [shift_px, 0])
    light = np.rint(sky.light(replace(view, xy=xy, flux=view.flux[:count])))
    folds = [reference.fold(light * (light > 50), p) for p in (55, 58)]
    return view, Measurement.from_folds(folds, width=800, height=800, gated=True)


def test_four_stars_identify_the_sky_but_not_if_one_is_out_of_place():
    tracker = Tracker(sky.REFERENCE_CAMERA, time_limit_s=math.inf)
    for seed in range(4):
        view, measurement = brightest(seed, 4)
        assert view.is_right(tracker.solve(measurement).matrix)
        assert not tracker.solve(brightest(seed, 3, shift_px=9.0)[1]).solved
