"""The baselines as star finders: recover the picture pixel by pixel, then read its heaviest cells."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.ndimage import binary_dilation
from scipy.stats import median_abs_deviation

from starfold import reference
from starfold.baselines.binary import BinaryMatrix
from starfold.baselines.problem import Problem, Solver
from starfold.baselines.srgf import above_sky, heavy_cells
from starfold.baselines.triangles import MAX_CANDIDATES, Candidates
from starfold.geometry import Geometry
from starfold.measurement import Measurement
from starfold.support.arrays import Floats, Ints

#: Pixels to recover: about five for each candidate.
SPARSITY = 40


@dataclass(frozen=True)
class StarFinder:
    """A ``solver`` that looks for ``sparsity`` pixels. ``denoise`` tells it the noise that the sums show."""

    solver: Solver
    sparsity: int = SPARSITY
    denoise: bool = False

    def in_folds(self, measurement: Measurement) -> Candidates:
        matrix = fold_matrix(Geometry(measurement.width, measurement.height, measurement.moduli))
        y = np.concatenate([fold.ravel() for fold in above_sky(measurement)])
        return self._find(matrix, y, (measurement.height, measurement.width))

    def in_sums(self, matrix: BinaryMatrix, y: Floats, shape: tuple[int, int]) -> Candidates:
        """The stars of a picture of this ``shape``, from ``y = matrix @ picture.ravel()`` plus noise."""
        pixels = matrix.row_ones.clip(1)
        return self._find(matrix, y - np.median(y / pixels) * pixels, shape)

    def _find(self, matrix: BinaryMatrix, y: Floats, shape: tuple[int, int]) -> Candidates:
        noise = median_abs_deviation(y, scale="normal") * math.sqrt(y.size) if self.denoise else 0.0
        picture = self.solver(Problem(matrix, y, min(self.sparsity, matrix.shape[1]), noise)).reshape(shape)
        return _read_cells(matrix, y, shape, heaviest_pixels(picture))


@lru_cache(maxsize=16)
def fold_matrix(geometry: Geometry) -> BinaryMatrix:
    return BinaryMatrix.from_sparse(reference.matrix(geometry))


def heaviest_pixels(picture: Floats) -> Ints:
    """The pixel ``(x, y)`` at the centroid of each of a recovered picture's heaviest 3×3 cells."""
    # Nearly all of it is empty: keep the rows and columns near light, with a margin so that no cell wraps.
    lit = picture > 0
    rows, columns = (np.flatnonzero(binary_dilation(lit.any(axis=axis), iterations=2)) for axis in (1, 0))
    cells, features = heavy_cells(np.pad(picture[np.ix_(rows, columns)].clip(0), 2), MAX_CANDIDATES, 0)
    x, y = (np.rint(cells + features[:, 1:]).astype(int) - 2).T
    return np.stack([columns[x], rows[y]], axis=1)


def _read_cells(matrix: BinaryMatrix, sums: Floats, shape: tuple[int, int], centres: Ints) -> Candidates:
    """The mass and centroid of the 3×3 cell at each centre, with each pixel the lower median of its sums.

    A solver often finds only a star's brightest pixels. Their centroid is too rough to identify the star by.
    """
    down, across = np.indices((3, 3)).reshape(2, -1) - 1
    x, y = centres[:, :1] + across, centres[:, 1:] + down
    copies = np.sort(sums[matrix.buckets[np.ravel_multi_index((y, x), shape, mode="clip")]])
    inside = (x >= 0) & (x < shape[1]) & (y >= 0) & (y < shape[0])
    counts = copies[..., (copies.shape[-1] - 1) // 2].clip(0) * inside
    mass = counts.sum(axis=1)
    order = np.argsort(-mass, kind="stable")[: np.count_nonzero(mass)]
    moments = np.stack([(counts * x).sum(axis=1), (counts * y).sum(axis=1)], axis=1)
    return Candidates(moments[order] / mass[order, None], mass[order])
