"""A binary matrix with the same few ones in every column, such as a fold or an expander."""

from functools import cached_property
from typing import Any

import numpy as np
from numba import njit
from scipy.sparse import csc_array
from scipy.sparse.linalg import LinearOperator

from starfold.errors import InputError
from starfold.support.arrays import Array, Floats, Ints


class BinaryMatrix(LinearOperator):  # type: ignore[misc]
    """Column ``j`` has its ones in the rows ``buckets[j]``, out of ``rows``."""

    def __init__(self, buckets: Array, rows: int) -> None:
        if buckets.ndim != 2 or not buckets.size or buckets.min() < 0 or buckets.max() >= rows:
            raise InputError(f"each column needs a list of rows from 0 to {rows - 1}")
        if not np.diff(np.sort(buckets)).all():
            raise InputError("a column may name each row only once")
        super().__init__(np.float64, (rows, len(buckets)))
        self.buckets = np.ascontiguousarray(buckets, np.uint32)

    @classmethod
    def from_sparse(cls, matrix: Any) -> "BinaryMatrix":
        """Take a SciPy sparse matrix, such as ``starfold.reference.matrix``."""
        matrix = csc_array(matrix)
        if (matrix.data != 1).any() or np.ptp(np.diff(matrix.indptr)):
            raise InputError("the matrix must be binary, with the same number of ones in every column")
        return cls(matrix.indices.reshape(matrix.shape[1], -1), matrix.shape[0])

    @cached_property
    def row_ones(self) -> Ints:
        """How many ones each row has."""
        return np.bincount(self.buckets.ravel(), minlength=self.shape[0])

    @cached_property
    def members(self) -> tuple[Ints, Array]:
        """``(starts, columns)``: row ``i`` has its ones in ``columns[starts[i] : starts[i + 1]]``."""
        columns = np.argsort(self.buckets.ravel(), kind="stable") // self.buckets.shape[1]
        return np.append(0, self.row_ones.cumsum()), columns.astype(np.uint32)

    def columns(self, which: Ints) -> Floats:
        dense = np.zeros((self.shape[0], len(which)))
        dense[self.buckets[which], np.arange(len(which))[:, None]] = 1
        return dense

    def _matvec(self, x: Array) -> Floats:
        return _scatter(self.buckets, np.ascontiguousarray(x.ravel(), float), self.shape[0])

    def _rmatvec(self, y: Array) -> Floats:
        return _gather(self.buckets, np.ascontiguousarray(y.ravel(), float))


@njit(cache=True)
def _scatter(buckets: Array, x: Floats, rows: int) -> Floats:
    y = np.zeros(rows)
    for j in range(len(x)):
        if x[j]:
            for one in range(buckets.shape[1]):
                y[buckets[j, one]] += x[j]
    return y


@njit(cache=True)
def _gather(buckets: Array, y: Floats) -> Floats:
    x = np.empty(len(buckets))
    for j in range(len(x)):
        total = 0.0
        for one in range(buckets.shape[1]):
            total += y[buckets[j, one]]
        x[j] = total
    return x
