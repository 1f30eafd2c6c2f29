import numpy as np
import pytest

from starfold.decoder import robust


@pytest.mark.parametrize("count", [0, 1, 7, 63, 64, 65, 129, 500])
def test_the_sort_is_stable_at_any_length(count):
    values = np.random.default_rng(count).integers(-9, 9, count).astype(float)
    assert np.array_equal(robust.ascending(values), np.argsort(values, kind="stable"))


@pytest.mark.parametrize("starry", [0.0, 0.3])
def test_the_noise_is_measured_under_the_stars(starry):
    rng = np.random.default_rng(1)
    values = rng.normal(500, 5, 1400) + (rng.random(1400) < starry) * rng.exponential(2000, 1400)
    assert robust.moments(values) == pytest.approx((500, 5), abs=0.4)


def test_pivots_solve_for_the_unknowns_that_are_free():
    rows = np.random.default_rng(2).normal(size=(9, 4))
    normal = rows.T @ rows
    for k in (0, 1, 2, 1):
        robust.pivot(normal, k)
    assert normal[[0, 2], 3] == pytest.approx(np.linalg.lstsq(rows[:, [0, 2]], rows[:, 3])[0])
