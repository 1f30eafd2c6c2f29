"""What the area gate must compute, in plain numpy. It shares constants with the gateware, and no logic.

It goes down the picture a row at a time. Each cell, a run of ``gating.CELL`` columns, carries down what the
rows above have shown. Arrays are indexed by column or by cell, and any further axes hold other pictures.
"""

import numpy as np

from starfold import gating
from starfold.gating import CELL, FRACTION
from starfold.geometry import Geometry
from starfold.support.arrays import Array

#: The rows by which the output lags: one for the 3×3 block, one for the rim, and one to see clutter coming.
_LAG = 3


def gate(picture: Array, geometry: Geometry, threshold: int | None = None) -> Array:
    """The heights above the background of the pixels that belong to stars, and zero elsewhere.

    A ``picture`` of shape ``(height, width, count)`` is that many pictures, which go several times faster so.
    """
    row_shape = picture.shape[1:]
    cells = _Cells(row_shape)
    background, noise = _Background(cells), _Noise(cells, geometry.pixel_bits)
    clutter, budget = _Clutter(cells), _Budget(geometry, row_shape[1:])
    dark, none = np.zeros(row_shape, np.int32), np.zeros(row_shape, bool)
    heights, flags, strong, kept = [dark] * 3, [none] * 3, [none] * 3, dark
    gated = np.zeros(picture.shape, picture.dtype)

    for y in range(len(picture) + _LAG):
        warm = y < gating.WARM_ROWS
        if y >= _LAG:
            gated[y - _LAG] = kept * ~_across(cells.widen(clutter.shut > 0))

        level = cells.widen(noise.level)
        heights = [
            *heights[1:],
            (picture[y].astype(np.int32) if y < len(picture) else dark) - background.of(y),
        ]
        flags = [*flags[1:], none if warm else heights[2] > level >> FRACTION]
        watching = (clutter.age > 0) & (clutter.shut == 0)
        background.learn(y, heights[2] * ~flags[2], watching)

        # From here on the row in hand is the one above, the centre of the 3×3 blocks.
        sums, fringe = _across(heights[0] + heights[1] + heights[2]), noise.fringe > 0
        least = (level >> gating.SEED_SHIFTS[0]) - (level >> gating.SEED_SHIFTS[1])
        thick, bent = _shapes(*flags)
        seeds = (thick | bent & (sums >> gating.FAINT_SHIFT <= level >> 1)) & (sums > least)
        lit = cells.any(seeds)
        noise.learn(
            np.abs(sums) if warm else np.minimum(np.abs(sums), least),
            y,
            watching | lit & (clutter.shut == 0),
        )
        clutter.follow(seeds, lit, y == 0)

        # A leaf is flat, so in a fringe a seed counts only by how far it stands out of its block.
        peaks = np.where(cells.widen(fringe), 2 * (heights[1] - (sums >> 3)), heights[1])
        is_bright = budget.passes(peaks, level) if threshold is None else heights[1] > threshold
        strong = [*strong[1:], seeds & is_bright]
        budget.spend(cells.any(strong[2]) & (clutter.shut == 0), clutter.age, fringe)
        kept = np.maximum(heights[0], 0) * _across(strong[0] | strong[1] | strong[2])
    return gated


def _across(row: Array) -> Array:
    """Each entry added to its neighbours. For flags, whether any of the three is set."""
    total = row.copy()
    total[1:] += row[:-1]
    total[:-1] += row[1:]
    return total


def _beside(row: Array, pick: np.ufunc) -> Array:
    """The least or the greatest of each entry and its neighbours."""
    best = row.copy()
    pick(best[1:], row[:-1], out=best[1:])
    pick(best[:-1], row[1:], out=best[:-1])
    return best


def _shapes(above: Array, row: Array, below: Array) -> tuple[Array, Array]:
    """Where a flag is thick: a corner of a 2×2 square or the centre of a cross. And where it bends an L."""
    upper, lower = above & row, row & below
    squares = upper[1:] & upper[:-1] | lower[1:] & lower[:-1]
    thick, bent = np.zeros((2, *row.shape), bool)
    thick[1:-1] = squares[1:] | squares[:-1] | upper[1:-1] & lower[1:-1] & row[2:] & row[:-2]
    bent[1:-1] = (upper | lower)[1:-1] & (row[2:] | row[:-2])
    return thick, bent


class _Cells:
    """How the columns of a row divide into cells."""

    def __init__(self, row_shape: tuple[int, ...]) -> None:
        self.count = row_shape[0] // CELL
        self.shape = (self.count, *row_shape[1:])
        self.of_column = np.minimum(np.arange(row_shape[0]) // CELL, self.count - 1)

    def widen(self, values: Array) -> Array:
        return values.take(self.of_column, axis=0)

    def split(self, row: Array, *within: int) -> Array:
        """The first ``CELL`` columns of each cell, on axes of their own."""
        return row[: self.count * CELL].reshape(self.count, *within, *self.shape[1:])

    def any(self, flags: Array) -> Array:
        found: Array = np.logical_or.reduce(self.split(flags, CELL), axis=1)
        if len(flags) % CELL:
            found[-1] |= flags[self.count * CELL :].any(axis=0)
        return found


class _Background:
    """A running mean for each cell and each of the four colours of a mosaic."""

    def __init__(self, cells: _Cells) -> None:
        self._cells = cells
        self._means = np.zeros((2, cells.count, 2, *cells.shape[1:]), np.int32)
        self._of_column = 2 * cells.of_column + np.arange(len(cells.of_column)) % 2

    def of(self, y: int) -> Array:
        counts = self._means[y % 2].reshape(-1, *self._cells.shape[1:]) >> FRACTION
        return np.asarray(counts.take(self._of_column, axis=0))

    def learn(self, y: int, heights: Array, frozen: Array) -> None:
        """Go a quarter of the way to this row's mean. The first row of each colour goes all the way."""
        totals = np.add.reduce(self._cells.split(heights, CELL // 2, 2), axis=1, dtype=np.int32)
        self._means[y % 2] += totals * 2 if y < 2 else (totals >> 1) * ~frozen[:, None]


class _Noise:
    """Each cell's noise level, from the size of its 3×3 sums, so that cloud and leaves count as noise.

    ``fringe`` is how many cells further the fringe of the nearest rough edge reaches, or zero outside it.
    """

    def __init__(self, cells: _Cells, pixel_bits: int) -> None:
        self._cells, self._most = cells, (1 << pixel_bits + FRACTION) - 1
        self.level, self.fringe = np.zeros((2, *cells.shape), np.int32)

    def learn(self, sizes: Array, y: int, frozen: Array) -> None:
        """Follow the cell's own measure slowly, and a rough neighbour's level at once, both within a cap."""
        measured = self._cells.split(sizes, CELL)[:, gating.MEASURED.start : gating.MEASURED.stop]
        measure = np.maximum(np.add.reduce(measured, axis=1, dtype=np.int32), 1 << FRACTION)
        cap = np.minimum(_beside(measure, np.minimum) << gating.CAP_SHIFT, self._most)
        if y < gating.WARM_ROWS:
            self.level = cap
            return
        fade = gating.FADE_SHIFT - (self.fringe > 0).astype(np.int32)
        narrowed = self.fringe - (y % gating.FRINGE_ROWS == gating.FRINGE_ROWS - 1)
        reach = np.maximum(narrowed, _beside(self.fringe, np.maximum) - 1).clip(min=0)
        is_edge = (self.level >> 1 > cap) & (y >= gating.FRINGE_ROWS)
        self.fringe = np.minimum(reach + is_edge * np.int32(gating.FRINGE_GROWTH), gating.FRINGE_CELLS)
        level, half = self.level, 1 << gating.FADE_SHIFT - 1
        own = level + (np.minimum(measure, cap) - level + half >> gating.FADE_SHIFT)
        near = _beside(level, np.maximum)
        spread = np.minimum(near - (near >> fade), cap)
        self.level = np.where(frozen, level, np.maximum(own, spread))


class _Clutter:
    """Each cell's ``age``, for as long as it has held seeds, and the rows for which it stays ``shut``."""

    def __init__(self, cells: _Cells) -> None:
        self._edges = slice(CELL - 1, (cells.count - 1) * CELL, CELL), slice(CELL, cells.count * CELL, CELL)
        self.age, self.shut = np.zeros(cells.shape, np.int32), np.zeros(cells.shape, np.int32)

    def follow(self, seeds: Array, lit: Array, is_top: bool) -> None:
        """Shut the cells whose seeds are old or wide, or touch the top, the side or a shut cell."""
        linked = seeds[self._edges[0]] & seeds[self._edges[1]]
        inherited = np.zeros(lit.shape, np.int32)
        inherited[1:] = self.age[:-1] * linked
        np.maximum(inherited[:-1], self.age[1:] * linked, out=inherited[:-1])
        entering = (self.age == 0) & (inherited > 0)
        age = np.maximum(self.age, inherited) + 1 + entering * np.int32(gating.CROSSING_AGE)
        self.age = np.minimum(age, gating.OLD_AGE) * lit

        cluttered = (self.age == gating.OLD_AGE) | lit & _across(self.shut > 0) | is_top
        cluttered[0] |= seeds[1]
        cluttered[-1] |= seeds[-2]
        if (linked[1:] & linked[:-1]).any():
            runs = np.lib.stride_tricks.sliding_window_view(linked, gating.WIDE_CELLS - 1, axis=0).all(
                axis=-1
            )
            for offset in range(gating.WIDE_CELLS):
                cluttered[offset : offset + len(lit) - gating.WIDE_CELLS + 1] |= runs
        self.shut = np.where(cluttered, gating.SHUT_ROWS, self.shut - (self.shut > 0))


class _Budget:
    """The bar that a seed's height must clear. It rises as the frame overspends its share of the folds."""

    def __init__(self, geometry: Geometry, shape: tuple[int, ...]) -> None:
        self._price, self._allowance = gating.budget(geometry)
        self._debt = self._bar = self._next_bar = np.zeros(shape, np.int32)

    def passes(self, heights: Array, level: Array) -> Array:
        """Whether a height is over 1 noise level, or 1.5, 2, 3, 4 and so on as the bar goes up."""
        scaled = heights << FRACTION - 1 >> (self._bar >> 1)
        passed: Array = scaled > (level >> 1) + (level >> 2) * (self._bar & 1)
        return passed

    def spend(self, kept: Array, age: Array, fringe: Array) -> None:
        """Charge for a row's cells. The bar follows a row late, and if it can wait, between spots."""
        charged = kept & ((age <= gating.YOUNG_AGE) | (age & 3 == 0))
        costs = np.add.reduce(charged * (1 + fringe), axis=0, dtype=np.int32)
        most = (1 << gating.BAR_BITS + gating.DEBT_FRACTION) - 1
        self._debt = np.maximum(np.minimum(self._debt + costs * self._price, most) - self._allowance, 0)
        self._bar, wanted = self._next_bar, self._debt >> gating.DEBT_FRACTION
        self._next_bar = np.where(kept.any(axis=0) & (wanted < self._bar + 2), self._bar, wanted)
