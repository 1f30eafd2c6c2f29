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


@pytest.mark.parametrize("count", [0, 1, 7, 9, 127, 128, 129, 257, 1000])
def test_the_sort_is_stable_at_any_length(count):
    values = np.random.default_rng(count).integers(-9, 9, count).astype(float)
    assert np.array_equal(ascending(values), np.argsort(values, kind="stable"))


@pytest.mark.parametrize("level", [0.0, 3.0, 500.0])
def test_what_lies_beside_a_small_fold_does_not_count_as_its_noise(level):
    padded = np.full((64, 64), level, np.float32)
    padded[:37, :37] = np.random.default_rng(1).normal(level, 5, (37, 37))
    assert moments(padded, 37) == pytest.approx((level, 5), abs=0.4)
