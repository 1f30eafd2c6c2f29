import numba
import numpy as np
import pytest

from starfold.decoder import robust


@numba.njit
def ascending(values):
    return robust.ascending(values)


@numba.njit
def moments(grid, size):
    return robust.moments(grid, size)


@pytest.mark.parametrize("count", [0, 1, 63, 64, 65, 129, 1000])
def test_the_sort_is_stable_at_any_length(count):
    values = np.random.default_rng(count).integers(-9, 9, count).astype(float)
    assert np.array_equal(ascending(values), np.argsort(values, kind="stable"))


@pytest.mark.parametrize("level", [0.0, 3.0, 500.0])
def test_the_zeros_beside_a_small_fold_do_not_count_as_its_noise(level):
    fold, padded = np.random.default_rng(1).normal(level, 5, (40, 40)), np.zeros((64, 64))
    padded[:40, :40] = fold
    assert moments(padded, 40) == pytest.approx(moments(fold, 40))
    assert moments(fold, 40) == pytest.approx((level, 5), abs=0.4)
