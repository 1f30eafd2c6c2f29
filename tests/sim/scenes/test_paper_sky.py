import numpy as np
import pytest

from starfold.sim.scenes import paper_sky
from starfold.sky import attitude


def test_the_papers_sky_follows_its_power_law_upright_and_away_from_the_poles():
    views = [paper_sky.scene(np.random.default_rng(seed)) for seed in range(paper_sky.SCENES)]
    _, dec, roll = np.array([attitude.to_pointing(view.matrix) for view in views]).T
    assert 60 < np.abs(dec).max() <= 67.5
    assert np.cos(np.radians(roll)) == pytest.approx(1)
    flux, ranks = np.sort(np.concatenate([view.flux for view in views]))[::-1], np.arange(50, 8000)
    assert np.polyfit(np.log(ranks), np.log(flux[ranks]), 1)[0] == pytest.approx(-1.17, abs=0.06)
    assert 50 < np.median([len(view.flux) for view in views]) < 150
    assert np.median([view.flux[2] for view in views]) == pytest.approx(6200, rel=0.2)
