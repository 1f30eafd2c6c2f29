"""Thresholding and the greedy pursuits."""

import numpy as np
from scipy.linalg import lstsq, solve_triangular

from starfold.baselines.problem import Problem, columns, largest
from starfold.support.arrays import Floats


def thresholding(problem: Problem) -> Floats:
    """Keep the columns that correlate best with y, and fit them by least squares."""
    support = largest(problem.A.rmatvec(problem.y), problem.sparsity)
    return problem.spread(support, _fit(columns(problem.A, support), problem.y))


def matching_pursuit(problem: Problem, steps: int | None = None) -> Floats:
    """Take the best column's share out of the residual, ``steps`` times: by default 10k."""
    x, residual = np.zeros(problem.size), problem.y.astype(float)
    for _ in range(10 * problem.sparsity if steps is None else steps):
        if problem.fits(residual) or not (best := largest(problem.A.rmatvec(residual), 1)).size:
            break
        column = columns(problem.A, best)[:, 0]
        share = column @ residual / (column @ column)
        x[best] += share
        residual -= share * column
    return x


def omp(problem: Problem) -> Floats:
    """Orthogonal matching pursuit: add the best column, and fit all those chosen so far."""
    most = min(problem.sparsity, len(problem.y))
    # The chosen columns are kept as basis.T @ triangle, so that each fit costs one projection.
    basis, triangle = np.zeros((most, len(problem.y))), np.zeros((most, most))
    support, residual = np.zeros(0, np.int64), problem.y.astype(float)
    for step in range(most):
        if problem.fits(residual) or not (best := largest(problem.A.rmatvec(residual), 1)).size:
            break
        column = columns(problem.A, best)[:, 0]
        triangle[:step, step] = basis[:step] @ column
        new = column - triangle[:step, step] @ basis[:step]
        triangle[step, step] = np.linalg.norm(new)
        if triangle[step, step] < 1e-6 * np.linalg.norm(column):
            break
        basis[step], support = new / triangle[step, step], np.append(support, best)
        residual -= basis[step] * (basis[step] @ residual)
    count = len(support)
    return problem.spread(support, solve_triangular(triangle[:count, :count], basis[:count] @ problem.y))


def cosamp(problem: Problem, iterations: int = 30) -> Floats:
    """Add the 2k best columns, fit, and prune to k. Returns the iterate with the least residual."""
    support, residual = np.zeros(0, np.int64), problem.y.astype(float)
    least, best = np.linalg.norm(residual), (support, np.zeros(0))
    for _ in range(iterations):
        if problem.fits(residual):
            break
        merged = np.union1d(support, largest(problem.A.rmatvec(residual), 2 * problem.sparsity))
        chosen = columns(problem.A, merged)
        values = _fit(chosen, problem.y)
        kept = largest(values, problem.sparsity)
        support, residual = merged[kept], problem.y - chosen[:, kept] @ values[kept]
        if np.linalg.norm(residual) < least:
            least, best = np.linalg.norm(residual), (support, values[kept])
    return problem.spread(*best)


def iht(problem: Problem, iterations: int = 100, step: float | None = None) -> Floats:
    """Iterative hard thresholding: keep the k largest entries of ``x + step * A.T @ (y - A @ x)``.

    The textbook ``step=1`` needs a matrix with the restricted isometry property, and diverges on a fold. By
    default the step is the best for the present support, halved until the residual falls.
    """
    support, values, residual = np.zeros(0, np.int64), np.zeros(0), problem.y.astype(float)
    for _ in range(iterations):
        gradient = problem.A.rmatvec(residual)
        if problem.fits(residual) or not gradient.any():
            break
        # Whatever the step, no other entries can be among the k largest.
        near = np.union1d(support, largest(gradient, 2 * problem.sparsity))
        x, gradient, chosen = np.zeros(len(near)), gradient[near], columns(problem.A, near)
        x[near.searchsorted(support)] = values
        along = gradient * (x != 0) if gradient[x != 0].any() else gradient
        size = step or along @ along / np.sum((chosen @ along) ** 2)
        for _ in range(30):
            moved = x + size * gradient
            kept = largest(moved, problem.sparsity)
            after = problem.y - chosen[:, kept] @ moved[kept]
            if step or after @ after < residual @ residual:
                break
            size /= 2
        else:
            break
        support, values, residual = near[kept], moved[kept], after
    return problem.spread(support, values)


def _fit(chosen: Floats, y: Floats) -> Floats:
    """The least-squares weights of least norm: columns of a sparse matrix are often dependent."""
    used = chosen.any(axis=1)
    return np.asarray(lstsq(chosen[used], y[used], cond=1e-10, lapack_driver="gelsy")[0])
