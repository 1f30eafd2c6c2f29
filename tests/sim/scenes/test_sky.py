from dataclasses import replace

import numpy as np
import pytest

from starfold.sim.scenes import sky


def test_a_seed_gives_one_scene():
    one, two, other = (sky.scene(np.random.default_rng(seed)) for seed in (1, 1, 2))
    assert np.array_equal(sky.light(one), sky.light(two))
    assert not np.array_equal(one.matrix, other.matrix)


def test_the_median_field_is_the_reference_skys():
    scenes = [sky.scene(np.random.default_rng([3, k])) for k in range(150)]
    stars, first, third = np.median([(len(view.flux), *view.flux[[0, 2]]) for view in scenes], axis=0)
    assert (stars, first, third) == pytest.approx((100, 20_000, 6_200), rel=0.2)


def test_a_spot_keeps_its_flux_and_its_place():
    view = replace(sky.scene(np.random.default_rng(4)), xy=np.array([[100.3, 50.5]]), flux=np.array([1000.0]))
    picture = sky.light(view)
    y, x = np.indices(picture.shape)
    assert picture.sum() == pytest.approx(1000)
    assert ((picture * x).sum() / 1000, (picture * y).sum() / 1000) == pytest.approx((100.3, 50.5), abs=0.005)


def test_false_stars_are_among_the_brightest():
    plain, false = (sky.scene(np.random.default_rng(5), false_stars=count) for count in (0, 2))
    added = np.setdiff1d(false.flux, plain.flux)
    assert len(added) == 2
    assert ((plain.flux[4] <= added) & (added <= plain.flux[0])).all()
