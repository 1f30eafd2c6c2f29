import numpy as np
import pytest

from starfold import Measurement
from starfold.decoder.candidates.maps import LEVELS, ZERO, level_of, odds_of
from starfold.decoder.clean.folds import lane_of
from starfold.decoder.frame import Frame
from starfold.decoder.pose import lens_of


def test_the_brightest_stars_of_linear_folds_are_unfolded(take):
    taken = take(1, None)
    assert (taken.misses_px(taken.frame().listed, 6) < 0.4).sum() >= 5


def test_noise_unfolds_into_no_likely_star(camera):
    folds = [np.random.default_rng(p).normal(0, 50, (p, p)) for p in (26, 31)]
    noise = Measurement.from_folds(folds, width=camera.width, height=camera.height)
    assert Frame(noise, lens_of(camera, None), 0.9).unfolded(20).candidates["chance"].max(initial=0) < 0.3


def test_the_odds_of_any_flux_average_at_most_one_over_a_fold(take):
    """The false-match bound rests on this."""
    frame = take(1, None).frame()
    for lane, p in enumerate(frame.folds.moduli):
        odds = np.array(
            [[odds_of(frame.maps.terms, lane, a, b) for b in range(LEVELS)] for a in range(LEVELS)]
        )
        means = odds[:, list(map(level_of, lane_of(frame.maps.snr, frame.maps.places, lane, 2 * p)))].mean(
            axis=1
        )
        assert means.max() == pytest.approx(1, abs=1e-3)
        # A star of five deviations makes its own level likelier, and an empty sky less so.
        assert odds[ZERO + 16, ZERO + 16] > 1 > odds[ZERO + 16, ZERO]
