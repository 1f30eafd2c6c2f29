"""Measurement matrices as SciPy linear operators, the DCT basis, and two measures of a matrix's quality."""

import math

import numpy as np
from scipy import fft
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from starfold.baselines.binary import BinaryMatrix
from starfold.baselines.problem import columns
from starfold.errors import InputError
from starfold.support.arrays import Floats


def gaussian(rows: int, size: int, rng: np.random.Generator) -> LinearOperator:
    return aslinearoperator(rng.normal(size=(rows, size)) / math.sqrt(rows))


def bernoulli(rows: int, size: int, rng: np.random.Generator) -> LinearOperator:
    """Random signs: a single-pixel camera's mirrors, with the light of those turned off subtracted."""
    return aslinearoperator(rng.choice([-1.0, 1.0], (rows, size)) / math.sqrt(rows))


def achlioptas(rows: int, size: int, rng: np.random.Generator) -> LinearOperator:
    """Random signs in a third of the entries, and zeros in the rest."""
    signs = rng.choice([-1.0, 0.0, 1.0], (rows, size), p=[1 / 6, 2 / 3, 1 / 6])
    return aslinearoperator(csr_array(signs * math.sqrt(3 / rows)))


def partial_fourier(rows: int, size: int, rng: np.random.Generator) -> LinearOperator:
    """The real and imaginary parts of ``rows / 2`` random rows of the DFT, applied by FFT."""
    if rows % 2 or not 0 < rows < size:
        raise InputError(f"a partial Fourier matrix needs an even number of rows below {size}, not {rows}")
    frequencies, scale = 1 + rng.choice((size - 1) // 2, rows // 2, replace=False), math.sqrt(2 / rows)

    def forward(x: Floats) -> Floats:
        return np.asarray(scale * fft.rfft(x.ravel())[frequencies]).view(float)

    def adjoint(y: Floats) -> Floats:
        spectrum = np.zeros(size // 2 + 1, complex)
        spectrum[frequencies] = y.ravel()[::2] + 1j * y.ravel()[1::2]
        return np.asarray(scale * size / 2 * fft.irfft(spectrum, size))

    return LinearOperator((rows, size), forward, adjoint, dtype=float)


def sparse_binary(rows: int, size: int, rng: np.random.Generator, ones: int = 8) -> BinaryMatrix:
    """An expander: each column has a one at a random place in each of ``ones`` bands of rows."""
    if not 1 <= ones <= rows:
        raise InputError(f"a column of {rows} rows cannot hold {ones} ones")
    edges = np.arange(ones + 1) * rows // ones
    return BinaryMatrix(rng.integers(edges[:-1], edges[1:], (size, ones)), rows)


def dct_basis(*shape: int) -> LinearOperator:
    """Takes orthonormal DCT coefficients to a flattened signal of this shape. Solve with ``A @ basis``."""
    return LinearOperator(
        (math.prod(shape),) * 2,
        lambda coefficients: fft.idctn(coefficients.reshape(shape), norm="ortho").ravel(),
        lambda signal: fft.dctn(signal.reshape(shape), norm="ortho").ravel(),
        dtype=float,
    )


def coherence(matrix: LinearOperator) -> float:
    """The greatest cosine between two columns. It takes time in proportion to the number of pairs."""
    dense = _unit_columns(columns(matrix, np.arange(matrix.shape[1])))
    blocks = (dense[:, start : start + 256].T @ dense[:, start:] for start in range(0, dense.shape[1], 256))
    return max(float(np.abs(np.triu(block, 1)).max()) for block in blocks)


def sampled_rip(matrix: LinearOperator, sparsity: int, rng: np.random.Generator, samples: int = 200) -> float:
    """The worst distortion of a squared norm on random supports, with the columns scaled to unit length.

    It is a lower bound on the restricted isometry constant, which is the worst over all supports.
    """
    supports = (rng.choice(matrix.shape[1], sparsity, replace=False) for _ in range(samples))
    chosen = (_unit_columns(columns(matrix, support)) for support in supports)
    return max(float(np.abs(np.linalg.eigvalsh(part.T @ part) - 1).max()) for part in chosen)


def _unit_columns(dense: Floats) -> Floats:
    norms = np.linalg.norm(dense, axis=0)
    return np.asarray(dense / np.where(norms > 0, norms, 1))
