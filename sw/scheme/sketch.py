"""The measurements and the recovery of the paper's section 3."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import coo_array, issparse

from starfold.errors import InputError
from starfold.scheme.clustering import k_centre
from starfold.scheme.codes import ChineseRemainder, Code
from starfold.scheme.hashing import IndependentCode
from starfold.support.arrays import Floats

#: The paper leaves its constants open. These keep about 60% of the objects, where it promises half.
#: A cell's side in objects (the paper's 1/α), the buckets in a row for each object (1/η), and the rows for
#: each row that a cell's number needs.
CELL_OBJECTS = 6
BUCKETS_PER_OBJECT = 4
REDUNDANCY = 3


@dataclass(frozen=True, eq=False)
class Cell:
    """A recovered cell: its first pixel, which may lie outside the picture, and its pixels."""

    x: int
    y: int
    contents: Floats


def mass_and_moments(cells: Floats) -> Floats:
    """The paper's features: each cell's sum, and its sums weighted by x and by y, from -1/2 to 1/2."""
    ramp = np.linspace(-0.5, 0.5, cells.shape[-1])
    return np.stack([cells.sum(axis=(1, 2)), cells.sum(axis=1) @ ramp, cells.sum(axis=2) @ ramp], axis=1)


class Scheme:
    """One random draw of the binary matrix, for pictures of up to ``objects`` objects ``object_px`` wide.

    A randomly shifted grid cuts the picture into cells. Each cell is added to one bucket in each row of the
    sketch, and the buckets that it goes to spell its number in an error-correcting ``code``.
    """

    def __init__(
        self,
        width: int,
        height: int,
        objects: int,
        object_px: int,
        rng: np.random.Generator,
        code: Callable[[int, int, int], Code] = ChineseRemainder,
    ) -> None:
        if min(width, height, objects, object_px) < 1:
            raise InputError("the picture's size, the number of objects and their size must be positive")
        self.shape, self.objects, self.cell_px = (height, width), objects, CELL_OBJECTS * object_px
        self.shift_x, self.shift_y = rng.integers(self.cell_px, size=2).tolist()
        self._columns, rows = (-(-side // self.cell_px) + 1 for side in (width, height))
        cells, q = self._columns * rows, BUCKETS_PER_OBJECT * objects
        digits = math.log(2 * cells + 1, q)
        r = math.ceil(digits)
        self.hash = IndependentCode.draw(code(q, max(round(REDUNDANCY * digits), r + 2), r), cells, rng)

    @property
    def measurements(self) -> int:
        return sum(self.hash.code.alphabets) * self.cell_px**2

    def measure(self, picture: Any) -> list[Floats]:
        """The sketch of a dense or SciPy sparse picture: for each row, an array of cell-sized buckets."""
        if np.shape(picture) != self.shape:
            raise InputError(f"the picture has shape {np.shape(picture)}, not {self.shape}")
        pixels, side = coo_array(picture if issparse(picture) else np.asarray(picture, float)), self.cell_px
        row, y = np.divmod(pixels.row.astype(np.int64) + self.shift_y, side)
        column, x = np.divmod(pixels.col.astype(np.int64) + self.shift_x, side)
        cells, which = np.unique(row * self._columns + column, return_inverse=True)
        sums = [
            np.bincount((buckets[which] * side + y) * side + x, pixels.data, q * side**2).astype(float)
            for buckets, q in zip(self.hash.encode(cells).T, self.hash.code.alphabets, strict=True)
        ]
        return [flat.reshape(-1, side, side) for flat in sums]

    def recover(
        self,
        sketch: Sequence[Floats],
        threshold: float,
        features: Callable[[Floats], Floats] = mass_and_moments,
    ) -> list[Cell]:
        """Cells that hold objects, whose ``features`` lie ``threshold`` from each other and from zero."""
        if [np.shape(row) for row in sketch] != [(q, *[self.cell_px] * 2) for q in self.hash.code.alphabets]:
            raise InputError("the sketch was not measured by this scheme")
        if not threshold > 0:
            raise InputError(f"the threshold must be positive, not {threshold}")
        points = np.concatenate([features(row) for row in sketch])
        rows = np.repeat(np.arange(len(sketch)), self.hash.code.alphabets)
        buckets = np.concatenate([np.arange(len(row)) for row in sketch])
        heavy = np.flatnonzero(np.linalg.norm(points, axis=1) >= threshold / 2)
        numbers = set()
        for cluster in k_centre(points[heavy], self.objects, threshold / 12):
            word: list[int | None] = [None] * len(sketch)
            for member in heavy[cluster[::-1]]:  # Of two buckets in a row, the nearer to the centre stays.
                word[rows[member]] = int(buckets[member])
            if (number := self.hash.decode(word)) is not None:
                numbers.add(number)
        return [self._cell(sketch, number) for number in sorted(numbers)]

    def _cell(self, sketch: Sequence[Floats], number: int) -> Cell:
        copies = [row[bucket] for row, bucket in zip(sketch, self.hash.encode(np.array(number)), strict=True)]
        y, x = (index * self.cell_px for index in divmod(number, self._columns))
        return Cell(x - self.shift_x, y - self.shift_y, np.median(copies, axis=0))
