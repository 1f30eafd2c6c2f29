"""Sequential sparse matching pursuit (Berinde and Indyk), the rival in the paper's experiment."""

import numpy as np
from numba import njit

from starfold.baselines.binary import BinaryMatrix
from starfold.baselines.problem import Problem, largest
from starfold.errors import InputError
from starfold.support.arrays import Array, Floats, Ints

#: Columns that share one upper bound on their gains. The bounds stand in for the authors' heap.
_BLOCK = 32
#: With two ones a column, many steps tie. Preferring the one that leaves least behind solves more skies.
_TIE_BREAK = 1e-4


def ssmp(problem: Problem, rounds: int = 10, steps: int | None = None) -> Floats:
    """Each step changes the one entry that most lowers the residual's ℓ1 norm; each round ends by keeping k.

    A round has ``steps`` steps, by default twice the sparsity. The matrix must be a ``BinaryMatrix``.
    """
    if not isinstance(problem.A, BinaryMatrix):
        raise InputError("SSMP needs a sparse binary matrix, with the same number of ones in every column")
    x = np.zeros(problem.size)
    for _ in range(rounds):
        residual, before = problem.y - problem.A.matvec(x), x.copy()
        _descend(problem.A.buckets, *problem.A.members, x, residual, steps or 2 * problem.sparsity)
        support = largest(x, problem.sparsity)
        x = problem.spread(support, x[support])
        if np.array_equal(x, before):
            break
    return x


@njit(cache=True)
def _descend(buckets: Array, starts: Ints, members: Array, x: Floats, residual: Floats, steps: int) -> None:
    ordered = np.empty(buckets.shape[1])
    gains = np.zeros((len(x) // _BLOCK + 1) * _BLOCK, np.float32)
    bounds = np.full(len(gains) // _BLOCK, np.inf, np.float32)
    for column in range(len(x)):
        gains[column] = _best_change(buckets, column, residual, ordered)[1]
    for _ in range(steps):
        best = _argmax(gains, bounds)
        if gains[best] <= 0:
            return
        change = _best_change(buckets, best, residual, ordered)[0]
        x[best] += change
        for row in buckets[best]:
            residual[row] -= change
        for row in buckets[best]:
            for column in members[starts[row] : starts[row + 1]]:
                gains[column] = _best_change(buckets, column, residual, ordered)[1]
                bounds[column // _BLOCK] = max(bounds[column // _BLOCK], gains[column])


@njit(cache=True, inline="always")
def _best_change(buckets: Array, column: int, residual: Floats, ordered: Floats) -> tuple[float, float]:
    """The median of a column's buckets, and how far taking it off lowers the residual's ℓ1 norm."""
    ones, before = len(ordered), 0.0
    for i in range(ones):
        value = residual[buckets[column, i]]
        before += abs(value)
        for j in range(i):  # An insertion sort without branches.
            ordered[j], value = min(ordered[j], value), max(ordered[j], value)
        ordered[i] = value
    low, high = ordered[(ones - 1) // 2], ordered[ones // 2]
    change = min(max(low, 0.0), high)  # Of all the medians, the nearest to zero.
    after = 0.0
    for i in range(ones):
        after += abs(ordered[i] - change)
    return change, before - after - _TIE_BREAK * after


@njit(cache=True)
def _argmax(gains: Array, bounds: Array) -> int:
    """The column of greatest gain. Only blocks whose bound could beat it are read and tightened."""
    best, most = 0, np.float32(0)
    for block in range(len(bounds)):
        if bounds[block] > most:
            top = np.float32(0)
            for i in range(_BLOCK):
                top = max(top, gains[block * _BLOCK + i])
            bounds[block] = top
            if top > most:
                best, most = block, top
    return best * _BLOCK + int(gains[best * _BLOCK : (best + 1) * _BLOCK].argmax())
