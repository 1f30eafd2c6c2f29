"""The time limit, with no clock but one that has already run out."""

import math

import numpy as np
import pytest

from starfold import Camera, Measurement, Reason, Tracker
from starfold.baselines.srgf import SrgfTracker
from starfold.decoder.candidates.peel import peel
from starfold.decoder.candidates.unfold import unfold
from starfold.decoder.deadline import OutOfTime, needed_s
from starfold.decoder.frame import Frame
from starfold.decoder.pose import lens_of
from starfold.decoder.spot import estimate
from starfold.geometry import default_moduli, smallest_moduli
from starfold.sim.scenes import sky

CAMERA = sky.REFERENCE_CAMERA


def folds(moduli, side=800, *, gated=False):
    rng = np.random.default_rng(0)
    sums = [rng.poisson(1000, (p, p)) for p in moduli]
    return Measurement.from_folds(sums, width=side, height=side, gated=gated)


def test_the_long_kernels_stop_at_the_deadline():
    lens = lens_of(Camera(11_000, 11_000, 10.0), None)
    rows, columns = np.mgrid[:105, :105] - 50
    spot = 1e4 * np.exp(-(rows**2 + columns**2) / 18)
    sums = [
        noise + np.pad(spot, (0, len(noise) - 105)).astype(int) for noise in folds((105, 106), 11_000).folds
    ]
    gated, linear = (
        Frame(Measurement(tuple(sums), 11_000, 11_000, is_gated), lens, 1.0) for is_gated in (True, False)
    )
    for deadline, is_whole in ((math.inf, True), (0.0, False)):
        sparse, dense = (frame.folds._replace(deadline=deadline) for frame in (gated, linear))
        assert bool(len(peel(sparse, lens, 1)[0])) == is_whole
        assert bool(len(unfold(dense, linear.maps, lens, 1))) == is_whole
        assert (estimate.from_autocorrelation(dense, lens, 1.0).sigma > 2) == is_whole


@pytest.mark.parametrize("gated", [False, True])
def test_what_a_late_kernel_gives_is_never_used(gated):
    with pytest.raises(OutOfTime):
        _ = Frame(folds((26, 31), gated=gated), lens_of(CAMERA, None), None, 0.0).listed


def test_a_late_step_ends_the_search(monkeypatch):
    monkeypatch.setattr("starfold.decoder.finder.grace_s", lambda _: -math.inf)
    assert Tracker(CAMERA, time_limit_s=60).solve(folds((26, 31))).reason_code is Reason.TIME_LIMIT


@pytest.mark.parametrize("moduli", [(2, 3, 5, 7, 11), (3, 2, 2039)])
def test_folds_that_would_overrun_the_limit_are_refused_with_one_that_will_do(moduli):
    reason = Tracker(CAMERA, time_limit_s=0.1).solve(measurement := folds(moduli)).reason
    assert needed_s(measurement, float(reason.split("time limit of ")[1].split()[0])) is None


@pytest.mark.parametrize("choose", [default_moduli, smallest_moduli])
def test_the_largest_picture_is_not_refused_at_its_usual_moduli(choose):
    assert needed_s(folds(choose(11_300, 11_300), 11_300), 0.1) is None
    assert needed_s(folds(choose(4000, 4000), 4000), 1e-6) is None


@pytest.mark.parametrize(("moduli", "cause"), [((26, 31), "ran out"), ((1000, 1001), "need a time limit")])
def test_the_papers_decoder_has_a_limit_too(moduli, cause):
    rng = np.random.default_rng(0)
    measurement = sky.measure(sky.light(sky.scene(rng)), rng, moduli=moduli)
    solution = SrgfTracker(CAMERA, time_limit_s=1e-9).solve(measurement)
    assert solution.reason_code is Reason.TIME_LIMIT and cause in solution.reason
