import numpy as np
import pytest

from starfold import Camera
from starfold.decoder.fit import terms
from starfold.decoder.pose import DISTORTION, lens_of

LENS, STILL = lens_of(Camera(800, 600, 10.0), None), terms.Motion((0.0, 0.0, 0.0), np.eye(3), 0.0, 0.0)


def solved(sigmas):
    """A distortion that the stars show at so many deviations of 0.001, and which turns the pose too."""
    rows = np.zeros((terms.OFFSET, terms.OFFSET + 1))
    np.fill_diagonal(rows, 1e9)
    rows[0, DISTORTION], rows[DISTORTION, DISTORTION], rows[DISTORTION, terms.OFFSET] = 1e9, 1e3, sigmas
    rows[[0, DISTORTION]] *= [[1e-3], [1]]
    return terms.solve(rows.T @ rows, LENS, STILL, 1.0, 0.0)


def test_a_term_that_the_stars_show_is_freed_and_its_variance_counts_whole():
    fit, free, _, spreads = solved(10)
    assert free[DISTORTION] and fit[DISTORTION, terms.OFFSET] == pytest.approx(0.01, rel=0.01)
    assert spreads[0, 0, 0] == pytest.approx(1e-6, rel=0.01)


def test_a_term_that_is_kept_fixed_adds_its_turn_by_the_chance_that_it_is_off():
    for sigmas in (0, 2):
        _, free, _, spreads = solved(sigmas)
        odds = 0.2 * 0.001 / 0.022 * np.exp(sigmas**2 / 2)
        assert not free[DISTORTION]
        assert spreads[0, 0, 0] == pytest.approx(odds / (1 + odds) * (1 + sigmas**2) * 1e-6, rel=0.02)
