import numpy as np
import pytest
from numpy.linalg import norm

from starfold import InputError, reference
from starfold.baselines import matrices
from starfold.baselines.problem import Problem, columns
from starfold.baselines.ssmp import ssmp
from starfold.geometry import Geometry


def test_a_sparse_vector_is_recovered_from_an_expander(sparse, rng):
    A = matrices.sparse_binary(500, 20_000, rng)
    for x in (sparse(20_000, 15) for _ in range(3)):
        assert ssmp(Problem(A, A @ x, 15)) == pytest.approx(x)


def test_the_l1_error_is_a_small_multiple_of_the_tail_and_the_noise(compressible, rng):
    A, k = matrices.sparse_binary(600, 5000, rng), 15
    x, tail = compressible(5000, 2.0, k)
    e = rng.normal(0, 1e-4, 600)
    assert norm(ssmp(Problem(A, A @ x + e, k)) - x, 1) <= 2 * (tail.sum() + norm(e, 1) / 8) < 0.1 * norm(x, 1)


@pytest.mark.parametrize("ones", [2, 3, 8])
def test_each_step_is_the_best_of_all_columns(rng, ones):
    A, y = matrices.sparse_binary(40, 333, rng, ones), rng.normal(size=40)
    dense, x = columns(A, np.arange(333)), np.zeros(333)
    for steps in range(1, 12):
        residual = y - A @ x
        best = min(norm(residual - np.median(residual[column > 0]) * column, 1) for column in dense.T)
        x = ssmp(Problem(A, y, 333), rounds=1, steps=steps)
        assert norm(y - A @ x, 1) == pytest.approx(best, rel=1e-3)


def test_a_dense_matrix_is_refused(rng):
    with pytest.raises(InputError, match="sparse binary"):
        ssmp(Problem(matrices.gaussian(4, 9, rng), np.ones(4), 1))


def test_the_matrix_of_the_folds_is_taken_as_it_comes():
    A, x = reference.matrix(Geometry(60, 50, (11, 13, 14))), np.zeros(3000)
    x[[77, 1400, 2950]] = 5, 9, 20
    assert ssmp(Problem(A, A @ x, 3)) == pytest.approx(x)
