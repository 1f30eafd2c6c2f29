"""Cormode and Muthukrishnan's group testing: separating sets, each measured whole and by each index bit."""

import math
from itertools import islice

import numpy as np
from scipy.sparse.linalg import LinearOperator

from starfold.baselines.problem import Problem, largest
from starfold.errors import InputError
from starfold.scheme.codes import primes
from starfold.support.arrays import Array, Floats, Ints


class BitTests(LinearOperator):  # type: ignore[misc]
    """The sets' matrix ⊗ the Hamming matrix.

    Each row of ``sets`` is a partition: it names each index's set, where the index counts with its sign.
    """

    def __init__(self, sets: Ints, signs: Ints) -> None:
        self.sets, self.signs, size = sets, signs, sets.shape[1]
        bits = np.arange(size) >> np.arange((size - 1).bit_length())[:, None] & 1
        self.hamming = np.vstack([np.ones(size), bits])
        self.count = int(sets.max()) + 1
        super().__init__(np.float64, (self.count * len(self.hamming), size))

    @classmethod
    def deterministic(cls, size: int, sparsity: int) -> "BitTests":
        """Residue classes of primes. Beside any k others, an index is alone in most of its sets."""
        # Two indices agree modulo fewer than d primes if the product of any d of them reaches the size.
        choices = (
            list(islice(primes(math.ceil(size ** (1 / d))), 2 * sparsity * (d - 1) + 1))
            for d in range(2, max(size.bit_length(), 2) + 1)
        )
        moduli = np.array(min(choices, key=sum))[:, None]
        sets = np.arange(size) % moduli + moduli.cumsum(axis=0) - moduli
        return cls(sets, np.ones_like(sets))

    @classmethod
    def randomised(
        cls, size: int, sparsity: int, rng: np.random.Generator, epsilon: float = 0.5
    ) -> "BitTests":
        """Random sets and signs, for a squared error within ``1 + epsilon`` of the best, for most draws."""
        partitions, width = size.bit_length() | 1, math.ceil(4 * sparsity / epsilon)
        sets = rng.integers(width, size=(partitions, size)) + width * np.arange(partitions)[:, None]
        return cls(sets, rng.choice([-1, 1], sets.shape))

    def _matvec(self, x: Array) -> Floats:
        used = np.flatnonzero(x)
        sets, signed = self.sets[:, used].ravel(), self.signs[:, used] * x.ravel()[used]
        sums = [np.bincount(sets, (signed * test[used]).ravel(), self.count) for test in self.hamming]
        return np.stack(sums, axis=1, dtype=float).ravel()

    def _rmatvec(self, y: Array) -> Floats:
        tests = zip(y.reshape(self.count, -1).T, self.hamming, strict=True)
        return np.asarray(sum((sums[self.sets] * self.signs).sum(axis=0) * test for sums, test in tests))


def bit_tests(problem: Problem) -> Floats:
    """Read from each set the index that dominates it, estimate each by the median of its sets, and keep k."""
    matrix = problem.A
    if not isinstance(matrix, BitTests):
        raise InputError("bit tests need a BitTests matrix")
    totals, ones = np.hsplit(problem.y.reshape(matrix.count, -1), [1])
    spelt = (np.abs(ones) > np.abs(totals - ones)) @ (1 << np.arange(ones.shape[1]))
    spelt = spelt.clip(max=problem.size - 1)
    found = np.unique(spelt[(matrix.sets[:, spelt] == np.arange(matrix.count)).any(axis=0)])
    estimates = np.median(totals[matrix.sets[:, found], 0] * matrix.signs[:, found], axis=0)
    kept = largest(estimates, problem.sparsity)
    return problem.spread(found[kept], estimates[kept])
