"""Exact recovery of any k-sparse vector from 2k Vandermonde measurements, by Prony's method.

The matrix is too ill-conditioned for floating point, so the measurements are exact fractions.
"""

import math
from fractions import Fraction
from itertools import zip_longest

import numpy as np
from scipy.sparse.linalg import LinearOperator

from starfold.baselines.problem import Problem
from starfold.errors import InputError
from starfold.support.arrays import Array, Floats


class Vandermonde(LinearOperator):  # type: ignore[misc]
    """``2 * sparsity`` rows. Column ``j`` holds the powers of ``j + 1``, from the zeroth."""

    def __init__(self, size: int, sparsity: int) -> None:
        super().__init__(object, (2 * sparsity, size))

    def _matvec(self, x: Array) -> Array:
        terms = [(node, Fraction(value)) for node, value in enumerate(x.ravel().tolist(), 1) if value]
        return np.array([sum(v * node**i for node, v in terms) for i in range(self.shape[0])], object)


def prony(problem: Problem) -> Floats:
    """Find the shortest recurrence that the measurements obey. Its roots are the nodes of the support."""
    if not isinstance(problem.A, Vandermonde):
        raise InputError("Prony's method needs a Vandermonde matrix")
    sums = [Fraction(value) for value in problem.y.tolist()]
    recurrence = _berlekamp_massey(sums)
    nodes = [node for node in range(1, problem.size + 1) if not _horner(recurrence, node)]
    if len(nodes) != len(recurrence) - 1 or 2 * len(nodes) > len(sums):
        raise InputError("the measurements are not those of an exactly sparse vector; Prony bears no noise")
    # Forney's formula.
    numerator = [_convolved(recurrence, sums, i) for i in range(len(nodes))]
    values = [_horner(numerator, a) / math.prod(a - b for b in nodes if b != a) for a in nodes]
    return problem.spread(np.array(nodes, int) - 1, np.array(values, float))


def _berlekamp_massey(sums: list[Fraction]) -> list[Fraction]:
    """The shortest ``c``, with ``c[0] == 1``, whose convolution with the sums is zero wherever it fits."""
    current, spare = [Fraction(1)], [Fraction(1)]
    for i in range(len(sums)):
        spare = [Fraction(0), *spare]
        if miss := _convolved(current, sums, i):
            mended = [a - miss * b for a, b in zip_longest(current, spare, fillvalue=Fraction(0))]
            if len(spare) > len(current):
                spare = [c / miss for c in current]
            current = mended
    return current


def _convolved(coefficients: list[Fraction], sums: list[Fraction], i: int) -> Fraction:
    return sum((c * s for c, s in zip(coefficients, sums[i::-1], strict=False)), Fraction(0))


def _horner(coefficients: list[Fraction], x: int) -> Fraction:
    total = Fraction(0)
    for coefficient in coefficients:
        total = total * x + coefficient
    return total
