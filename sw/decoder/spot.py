"""A star's spot, a Gaussian integrated over each pixel: draw it into a fold, or measure it there."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from starfold.decoder.jit import inline, kernel
from starfold.support.arrays import Floats

#: Sub-pixel positions in the table. A spot is drawn at the nearest, and its offset measured from there.
PHASES = 64
#: A spot's share of each pixel along one axis, and that share's change with its position and its width.
SHARE, SLOPE, SPREAD = 0, 1, 2


class Spot(NamedTuple):
    """``taps[phase, kind, pixel]``, with the three kinds orthogonal, and their ``energy[phase, kind]``."""

    taps: Floats
    energy: Floats


class Place(NamedTuple):
    """The first pixel that a spot touches, its phases, and the position that these stand for."""

    column: int
    row: int
    phase_x: int
    phase_y: int
    x: float
    y: float


@lru_cache(maxsize=16)
def table(sigma: float) -> Spot:
    """``tabulate``, kept for the next frame."""
    return tabulate(sigma)


@kernel
def tabulate(sigma: float) -> Spot:
    """The table for one width. It reaches at least 2.4σ from the centre."""
    half = math.ceil(2.4 * sigma + 0.5)
    # The Gaussian's integral, height and width derivative at every pixel edge of every phase.
    edges = np.empty((3, (2 * half + 1) * PHASES + 1))
    last = edges.shape[1] - 1
    for k in range(last // 2 + 1):
        t = (k - last // 2) / PHASES / sigma
        area, height = math.erf(t / math.sqrt(2)) / 2, math.exp(-t * t / 2) / math.sqrt(2 * math.pi) / sigma
        edges[SHARE, k], edges[SLOPE, k], edges[SPREAD, k] = area, -height, -t * height
        edges[SHARE, last - k], edges[SLOPE, last - k], edges[SPREAD, last - k] = -area, -height, t * height
    taps, energy = np.empty((PHASES, 3, 2 * half)), np.empty((PHASES, 3))
    for phase in range(PHASES):
        for kind in range(3):
            for k in range(2 * half):
                left = (k + 1) * PHASES - phase
                taps[phase, kind, k] = edges[kind, left + PHASES] - edges[kind, left]
            for earlier in range(kind + 1):
                overlap = 0.0
                for k in range(2 * half):
                    overlap += taps[phase, kind, k] * taps[phase, earlier, k]
                if earlier == kind:
                    energy[phase, kind] = overlap + 1e-12
                else:
                    for k in range(2 * half):
                        taps[phase, kind, k] -= overlap / energy[phase, earlier] * taps[phase, earlier, k]
    return Spot(taps, energy)


@inline
def locate(taps: Floats, x: float, y: float) -> Place:
    fine_x, fine_y = math.floor(x * PHASES + 0.5), math.floor(y * PHASES + 0.5)
    lead = taps.shape[2] // 2 - 1
    column, row = fine_x // PHASES - lead, fine_y // PHASES - lead
    return Place(column, row, fine_x % PHASES, fine_y % PHASES, fine_x / PHASES, fine_y / PHASES)


@inline
def draw(
    folds: Floats, lane: int, p: int, taps: Floats, at: Place, flux: float, size: tuple[int, int]
) -> None:
    """Add a spot to one lane, less any part that falls outside a picture of ``size``."""
    first_x, first_y = max(0, -at.column), max(0, -at.row)
    start, row = (at.column + first_x) % p, (at.row + first_y) % p
    for j in range(first_y, min(taps.shape[2], size[1] - at.row)):
        share, column = flux * taps[at.phase_y, SHARE, j], start
        for i in range(first_x, min(taps.shape[2], size[0] - at.column)):
            folds[lane, row, column] += share * taps[at.phase_x, SHARE, i]
            column = column + 1 if column + 1 < p else 0
        row = row + 1 if row + 1 < p else 0


@inline
def probe(
    folds: Floats, lane: int, p: int, spot: Spot, at: Place
) -> tuple[float, float, float, float, float]:
    """Measure a spot in one lane, by least squares.

    Returns its flux; the flux times its offset in x, in y and in width; and the mean square of what those
    four leave unexplained.
    """
    taps, energy = spot
    start, row = at.column % p, at.row % p
    level = along_x = along_y = spread = squares = 0.0
    for j in range(taps.shape[2]):
        share = slope = wide = 0.0
        column = start
        for i in range(taps.shape[2]):
            value = folds[lane, row, column]
            share += value * taps[at.phase_x, SHARE, i]
            slope += value * taps[at.phase_x, SLOPE, i]
            wide += value * taps[at.phase_x, SPREAD, i]
            squares += value * value
            column = column + 1 if column + 1 < p else 0
        level += share * taps[at.phase_y, SHARE, j]
        along_x += slope * taps[at.phase_y, SHARE, j]
        along_y += share * taps[at.phase_y, SLOPE, j]
        spread += wide * taps[at.phase_y, SHARE, j] + share * taps[at.phase_y, SPREAD, j]
        row = row + 1 if row + 1 < p else 0
    of_flux, of_x, of_y, of_width = energies(energy, at)
    flux, dx, dy = level / of_flux, along_x / of_x, along_y / of_y
    left = squares - flux * level - dx * along_x - dy * along_y
    return flux, dx, dy, spread / of_width, max(left, 0.0) / (taps.shape[2] ** 2 - 3)


@inline
def energies(energy: Floats, at: Place) -> tuple[float, float, float, float]:
    """A bucket's noise variance over these is the variance of each of ``probe``'s first four results."""
    share_x, share_y = energy[at.phase_x, SHARE], energy[at.phase_y, SHARE]
    return (
        share_x * share_y,
        energy[at.phase_x, SLOPE] * share_y,
        share_x * energy[at.phase_y, SLOPE],
        energy[at.phase_x, SPREAD] * share_y + share_x * energy[at.phase_y, SPREAD],
    )
