import numba
import numpy as np
import pytest

from starfold import Measurement
from starfold.decoder.candidates.maps import LEVELS, ZERO, odds_of
from starfold.decoder.frame import Frame
from starfold.decoder.pose import lens_of


def test_the_brightest_stars_of_linear_folds_are_unfolded(take):
    taken = take(1, None)
    assert (taken.misses_px(taken.frame().listed, 6) < 0.4).sum() >= 5


def test_noise_unfolds_into_no_likely_star(camera):
    folds = [np.random.default_rng(p).normal(0, 50, (p, p)) for p in (26, 31)]
    noise = Measurement.from_folds(folds, width=camera.width, height=camera.height)
    assert Frame(noise, lens_of(camera, None), 0.9).unfolded(20)["chance"].max(initial=0) < 0.3


@pytest.mark.parametrize("gate", [None, "area"])
def test_the_odds_of_any_flux_average_at_most_one_over_a_fold(take, gate):
    """The false-match bound rests on this."""
    frame = take(1, gate).frame()
    for lane, p in enumerate(frame.folds.moduli):
        odds = tabulated(frame.maps, lane)
        means = odds[:, frame.maps.levels[lane, : 2 * p, : 2 * p].ravel()].mean(axis=1)
        assert means.max() == pytest.approx(1, abs=1e-3)
        # A star of five deviations makes its own level likelier, and an empty sky less so.
        assert odds[ZERO + 16, ZERO + 16] > 1 > odds[ZERO + 16, ZERO]


@numba.njit
def tabulated(maps, lane):
    odds = np.empty((LEVELS, LEVELS))
    for star, seen in np.ndindex(odds.shape):
        odds[star, seen] = odds_of(maps, lane, star, seen)
    return odds
