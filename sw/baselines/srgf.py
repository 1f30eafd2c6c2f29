"""Star Recovery with Geometric Features, the decoder of section 4.2 of Gupta, Indyk, Price and Rachlin.

It is kept as the paper words it, as the baseline for ``starfold.Tracker``.
"""

import math
import time
from dataclasses import replace

import numpy as np

from starfold.baselines.triangles import MAX_CANDIDATES, Candidates, Identifier
from starfold.camera import Camera
from starfold.errors import InputError
from starfold.geometry import bucket_pixels
from starfold.measurement import Measurement
from starfold.scheme.codes import chinese_remainder
from starfold.solution import Reason, Solution
from starfold.support.arrays import Floats, Ints

#: The paper takes ten cells from each fold, no two of which share more than four pixels.
CELLS = 10
MAX_OVERLAP = 4
#: The paper gives no norm for its features. A pixel of centroid counts as this change in the log of the mass.
_CENTROID_WEIGHT = 2.0
#: The cells are found before the clock is looked at. That takes this long for each sum on one core of an AMD
#: EPYC, and is never refused if it comes to less than the second.
_A_SUM_S, _SHORTEST_S = 6e-8, 0.05
_AROUND = np.arange(-1, 2)


class SrgfTracker:
    """The paper's whole decoder, from the folds to the attitude."""

    def __init__(self, camera: Camera, *, time_limit_s: float = math.inf) -> None:
        if camera.lanes:
            raise InputError("SRGF takes the folds as aligned, and no camera with lanes")
        self.camera, self._identifier, self._time_limit_s = camera, Identifier(camera), time_limit_s

    def solve(self, measurement: Measurement) -> Solution:
        if (measurement.width, measurement.height) != (self.camera.width, self.camera.height):
            raise InputError(
                f"the frame is {measurement.width}x{measurement.height}, "
                f"but the camera is {self.camera.width}x{self.camera.height}"
            )
        if (needed_s := _A_SUM_S * measurement.size) > max(self._time_limit_s, _SHORTEST_S):
            reason = f"{measurement.size:,} sums need a time limit of {1.05 * needed_s:.2g} s or more"
            return Solution(reason=reason, reason_code=Reason.TIME_LIMIT)
        start = time.perf_counter()
        solution = self._identifier.identify(recover_stars(measurement), start + self._time_limit_s)
        return replace(solution, decode_ms=(time.perf_counter() - start) * 1e3)


def recover_stars(measurement: Measurement, *, tuned: bool = False) -> Candidates:
    """Find heavy cells, pair them by mass and centroid, and place each pair by the Chinese remainder theorem.

    With more than two folds, the first fold's cells are paired with those of each other fold. ``tuned``
    departs from the paper: cells may not overlap, and a pair's cells may sit a pixel apart on their star.
    """
    lanes = [heavy_cells(fold, CELLS, 0 if tuned else MAX_OVERLAP) for fold in above_sky(measurement)]
    pairings = [_pair(lanes[0][1], features, tuned) for _, features in lanes[1:]]
    distance = np.sum([distances for _, distances in pairings], axis=0)
    stars = []
    for first in np.argsort(distance, kind="stable")[: min(MAX_CANDIDATES, np.isfinite(distance).sum())]:
        group = [first, *(partners[first] for partners, _ in pairings)]
        cells, features = (
            np.array([lane[i][k] for lane, k in zip(lanes, group, strict=True)]) for i in (0, 1)
        )
        steps = np.rint(features[:, 1:] - features[0, 1:]).astype(int) * tuned
        x, y = (chinese_remainder(residues, measurement.moduli) for residues in (cells + steps).T)
        if x < measurement.width and y < measurement.height:
            dx, dy = (features[:, 1:] - steps).mean(axis=0)
            stars.append((features[:, 0].mean(), x + dx, y + dy))
    # Overlapping cells decode to overlapping regions of the picture, which are one star.
    distinct: list[tuple[float, float, float]] = []
    for mass, x, y in sorted(stars, reverse=True):
        if all(max(abs(x - other[1]), abs(y - other[2])) > 2 for other in distinct):
            distinct.append((mass, x, y))
    table = np.array(distinct).reshape(-1, 3)
    return Candidates(table[:, 1:], table[:, 0])


def above_sky(measurement: Measurement) -> list[Floats]:
    """The folds less a flat sky, which the paper lacks and every real frame has."""
    folds = []
    for fold, p in zip(measurement.folds, measurement.moduli, strict=True):
        tiles = bucket_pixels(measurement.width, measurement.height, p)
        level = 0.0 if measurement.gated else np.median(fold[tiles > 0] / tiles[tiles > 0])
        folds.append(fold - level * tiles)
    return folds


def heavy_cells(image: Floats, number: int, max_overlap: int) -> tuple[Ints, Floats]:
    """The heaviest 3×3 cells, wrapping at the edges, of which no two share more than ``max_overlap`` pixels.

    Returns each cell's centre ``(x, y)``, and its features: the mass, and the centroid from that centre.
    """
    height, width = image.shape
    mass = image + np.roll(image, 1, axis=0) + np.roll(image, -1, axis=0)
    mass = mass + np.roll(mass, 1, axis=1) + np.roll(mass, -1, axis=1)
    near = np.arange(-2, 3)
    down, across = (near[i] for i in np.nonzero(np.outer(3 - abs(near), 3 - abs(near)) > max_overlap))
    cells, features = [], []
    for _ in range(number):
        y, x = divmod(int(mass.argmax()), width)
        if (total := mass[y, x]) <= 0:
            break
        patch = image[(y + _AROUND[:, None]) % height, (x + _AROUND) % width]
        cells.append((x, y))
        features.append((total, patch.sum(axis=0) @ _AROUND / total, patch.sum(axis=1) @ _AROUND / total))
        mass[(y + down) % height, (x + across) % width] = 0
    return np.array(cells, np.int64).reshape(-1, 2), np.array(features).reshape(-1, 3)


def _pair(first: Floats, second: Floats, across_edges: bool) -> tuple[Ints, Floats]:
    """Pair greedily, nearest first. Each of ``first`` gets a partner and a distance or infinity."""
    shifts = first[:, None, 1:] - second[:, 1:]
    shifts -= np.rint(shifts) * across_edges
    gaps = np.abs(np.log(first[:, None, 0] / second[:, 0])) + _CENTROID_WEIGHT * np.abs(shifts).sum(axis=-1)
    partners, distances = np.zeros(len(first), np.int64), np.full(len(first), np.inf)
    for _ in range(min(gaps.shape)):
        i, j = divmod(int(gaps.argmin()), len(second))
        partners[i], distances[i] = j, gaps[i, j]
        gaps[i], gaps[:, j] = np.inf, np.inf
    return partners, distances
