"""Seeded pictures of distinguishable objects, as the paper's general scheme assumes them."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array

from starfold.scheme.sketch import CELL_OBJECTS, Cell
from starfold.support.arrays import Floats, Ints

OBJECT_PX = 3
#: The paper's T: any two objects' masses differ by more than this.
THRESHOLD = 100.0


@dataclass(frozen=True, eq=False)
class Objects:
    """A noisy sparse ``picture``, and the truth: each object's first pixel ``(x, y)`` and its pixels."""

    picture: coo_array
    corners: Ints
    patches: Floats

    def count_found(self, cells: list[Cell]) -> int:
        """How many of the objects lie wholly inside one of these cells."""
        inside = np.zeros(len(self.corners), bool)
        for cell in cells:
            offsets = self.corners - (cell.x, cell.y)
            inside |= ((offsets >= 0) & (offsets <= len(cell.contents) - OBJECT_PX)).all(axis=1)
        return int(inside.sum())


def scatter(side: int, count: int, rng: np.random.Generator, noise: float = 0.2) -> Objects:
    """``count`` objects, no two in one cell, in a square picture with noise of mass ``noise * count * T``.

    Half of the noise is a faint haze. The rest is in spikes as heavy as the lightest object, which mislead.
    """
    cell = CELL_OBJECTS * OBJECT_PX
    slots = side // (3 * cell)
    places = np.stack(np.divmod(rng.choice(slots**2, count, replace=False), slots), axis=1)
    corners = places * 3 * cell + rng.integers(cell, size=(count, 2))
    masses = 1.01 * THRESHOLD * np.arange(1, count + 1)
    shapes = rng.dirichlet(np.ones(OBJECT_PX**2), count).reshape(count, OBJECT_PX, OBJECT_PX)
    patches = masses[:, None, None] * shapes
    down, across = np.indices((OBJECT_PX, OBJECT_PX)).reshape(2, -1)
    haze = rng.normal(size=100 * count)
    haze *= noise * count * THRESHOLD / 2 / np.abs(haze).sum()
    stray = np.append(haze, np.full(int(noise * count / 2), THRESHOLD))
    x = np.append(corners[:, :1] + across, rng.integers(side, size=stray.size))
    y = np.append(corners[:, 1:] + down, rng.integers(side, size=stray.size))
    return Objects(coo_array((np.append(patches, stray), (y, x)), shape=(side, side)), corners, patches)
