import math

import numpy as np
import pytest

from starfold import InputError
from starfold.scheme.codes import ChineseRemainder, ReedSolomon
from starfold.scheme.sketch import Scheme, mass_and_moments
from starfold.sim.scenes import objects

CODES = [ChineseRemainder, ReedSolomon]


def mass(cells):
    return cells.sum(axis=(1, 2))[:, None]


@pytest.mark.parametrize("code", CODES)
@pytest.mark.parametrize(("side", "k", "features"), [(3000, 32, mass), (20_000, 64, mass_and_moments)])
def test_theorem_3_4_half_the_objects_in_three_quarters_of_the_trials(code, side, k, features):
    # The picture is fixed, and the chance is over the matrix. By mass alone, objects are barely T apart.
    truth, found = objects.scatter(side, k, np.random.default_rng(0), noise=0.2), []
    for seed in range(40):
        scheme = Scheme(side, side, k, objects.OBJECT_PX, np.random.default_rng(seed), code)
        cells = scheme.recover(scheme.measure(truth.picture), objects.THRESHOLD, features)
        assert len(cells) <= k
        found.append(truth.count_found(cells))
    assert np.mean(np.array(found) >= k / 2) >= 3 / 4
    assert scheme.measurements < side**2 / 10


@pytest.mark.parametrize("code", CODES)
def test_the_median_gives_the_cells_contents(code):
    rng = np.random.default_rng(3)
    truth = objects.scatter(1500, 32, rng, noise=0)
    picture, scheme = truth.picture.toarray(), Scheme(1500, 1500, 32, objects.OBJECT_PX, rng, code)
    side, cells = scheme.cell_px, scheme.recover(scheme.measure(picture), objects.THRESHOLD)
    padded = np.pad(picture, side)
    exact = [np.allclose(c.contents, padded[c.y + side :, c.x + side :][:side, :side]) for c in cells]
    assert len(cells) >= 16
    assert np.mean(exact) >= 0.9


def test_the_matrix_is_binary_and_the_grid_is_shifted():
    picture = np.zeros((300, 500), ">u2")
    picture[299, 499] = 1
    schemes = [Scheme(500, 300, 8, 2, np.random.default_rng(seed)) for seed in range(20)]
    assert len({(scheme.shift_x, scheme.shift_y) for scheme in schemes}) > 15
    for scheme in schemes:
        sketch = scheme.measure(picture)
        assert all(row.sum() == row.max() == 1 for row in sketch)
        assert sum(row.size for row in sketch) == scheme.measurements
        (cell,) = scheme.recover(sketch, 1.0)
        assert cell.contents[299 - cell.y, 499 - cell.x] == 1


def test_other_features_tell_apart_objects_of_equal_mass():
    picture, rng = np.zeros((900, 900)), np.random.default_rng(4)
    for i in range(6):
        picture[100 + 101 * i, 100 + 67 * i : 102 + 67 * i] = 60 + 10 * i, 60 - 10 * i
    scheme = Scheme(900, 900, 12, 2, rng)
    by_mass = scheme.recover(scheme.measure(picture), 9, mass)
    by_peak = scheme.recover(scheme.measure(picture), 9, lambda cells: cells.max(axis=(1, 2))[:, None])
    assert len(by_mass) <= 3 and len(by_peak) >= 5


def test_measurements_grow_as_k_log_k_n():
    rng = np.random.default_rng(0)
    sizes = [(k, side) for k in (32, 128, 512) for side in (3_000, 30_000)]
    ratios = [Scheme(n, n, k, 3, rng).measurements / (k * math.log(n * n, k)) for k, n in sizes]
    assert max(ratios) < 2 * min(ratios)


def test_bad_input_is_named():
    scheme = Scheme(100, 80, 4, 2, np.random.default_rng(0))
    empty = scheme.measure(np.zeros((80, 100)))
    assert scheme.recover(empty, 1.0) == []
    with pytest.raises(InputError, match="shape"):
        scheme.measure(np.zeros((100, 80)))
    with pytest.raises(InputError, match="not measured by this scheme"):
        scheme.recover(empty[1:], 1.0)
    with pytest.raises(InputError, match="threshold"):
        scheme.recover(empty, 0)
