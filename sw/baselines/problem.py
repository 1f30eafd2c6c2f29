"""The one interface of the baselines: each solver takes a ``Problem`` and returns its estimate of x."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from starfold.baselines.binary import BinaryMatrix
from starfold.errors import InputError
from starfold.support.arrays import Array, Floats, Ints


@dataclass(frozen=True, eq=False)
class Problem:
    """Find x, with about ``sparsity`` large entries, from ``y = A @ x + e``. ``noise`` bounds the norm of e.

    ``A`` is a real SciPy linear operator, or an array that stands for one, whose columns have similar norms.
    A sparse array that a ``BinaryMatrix`` can hold, such as ``reference.matrix``, becomes one.
    """

    A: Any
    y: Array
    sparsity: int
    noise: float = 0.0

    def __post_init__(self) -> None:
        if issparse(self.A):
            with suppress(InputError):
                object.__setattr__(self, "A", BinaryMatrix.from_sparse(self.A))
        object.__setattr__(self, "A", aslinearoperator(self.A))
        object.__setattr__(self, "y", np.asarray(self.y))
        rows, size = self.A.shape
        if self.y.shape != (rows,):
            raise InputError(f"the matrix has {rows} rows, but y has shape {self.y.shape}")
        if self.y.dtype != object and not (self.y.dtype.kind in "iuf" and np.isfinite(self.y).all()):
            raise InputError("y must hold finite real numbers")
        if not 1 <= self.sparsity <= size:
            raise InputError(f"the sparsity must be from 1 to {size}, not {self.sparsity}")
        if not self.noise >= 0:
            raise InputError(f"the noise must be at least 0, not {self.noise}")

    @property
    def size(self) -> int:
        """The length of x."""
        return int(self.A.shape[1])

    def fits(self, residual: Floats) -> bool:
        """Whether this residual is down to the noise, or to rounding."""
        return bool(np.linalg.norm(residual) <= max(self.noise, 1e-10 * float(np.linalg.norm(self.y))))

    def spread(self, support: Ints, values: Floats) -> Floats:
        """The x that has these ``values`` on this ``support``."""
        x = np.zeros(self.size)
        x[support] = values
        return x


Solver = Callable[[Problem], Floats]


def columns(matrix: LinearOperator, which: Ints) -> Floats:
    """Some columns of an operator, as a dense array."""
    if isinstance(matrix, BinaryMatrix):
        return matrix.columns(which)
    units = np.zeros((matrix.shape[1], len(which)))
    units[which, np.arange(len(which))] = 1
    return np.asarray(matrix @ units)


def largest(values: Floats, count: int) -> Ints:
    """The indices of the ``count`` entries of greatest size, leaving out zeros."""
    sizes = np.abs(values)
    # The count-th greatest of a sample is a floor for the answer, and leaves little to sort.
    sample = np.sort(sizes[::61])
    above = np.flatnonzero(sizes >= max(sample[-count] if count <= len(sample) else 0, np.finfo(float).tiny))
    return above[np.argsort(-sizes[above], kind="stable")[:count]]
