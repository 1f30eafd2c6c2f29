"""The paper's thinned catalogue, and its pairs of stars by separation, for finding triangles."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from starfold.camera import Camera
from starfold.sky import catalogue
from starfold.sky.attitude import unit_vectors
from starfold.support.array_cache import cached_arrays
from starfold.support.arrays import Array, Floats, Ints
from starfold.support.progress import progress

_VERSION = 1
#: The paper keeps the ten brightest stars in every ball.
STARS_PER_BALL = 10
#: A ball's area in fields. This gives about the paper's 17,100 stars for the paper's camera.
_BALL_FIELDS = 1.7
#: How many of the balls tried cover each point of the sky.
_COVER = 20
#: The longest pair, in diagonals: room for a field of view that is a little off.
_REACH = 1.03
MAX_STARS = 100_000


@dataclass(frozen=True, eq=False)
class PairTable:
    """``pairs`` of catalogue indices, in order of the ``chords`` between their unit vectors."""

    pairs: Array
    chords: Floats

    def between(self, shortest: float, longest: float) -> Ints:
        """The pairs with a chord in this range, each in both directions."""
        start, stop = self.chords.searchsorted([shortest, longest])
        return np.concatenate([self.pairs[start:stop], self.pairs[start:stop, ::-1]], dtype=np.int64)


def field_share(camera: Camera) -> float:
    """The part of the sky that the camera sees."""
    across, down = (math.sin(math.atan(side / 2 / camera.focal_px)) for side in (camera.width, camera.height))
    return math.asin(across * down) / math.pi


@lru_cache(maxsize=2)
def load(camera: Camera) -> PairTable:
    """The camera's table, from the cache, or built and cached if it is missing or damaged."""
    corner = camera.unproject(np.array([-0.5, -0.5]))
    share, reach = float(f"{field_share(camera):.2e}"), float(f"{2 * math.hypot(*corner[:2]) * _REACH:.2e}")
    name = f"triangles-v{_VERSION}-{share:.2e}-{reach:.2e}"
    return PairTable(*cached_arrays(name, lambda: _build(thin(share), reach)))


def thin(share: float) -> Ints:
    """The stars that are among the brightest of some ball, for a field of this ``share`` of the sky."""
    # A narrower field than this would keep most of the catalogue, and fainter stars than a fold gives up.
    ball = max(_BALL_FIELDS * share, 2 * STARS_PER_BALL / MAX_STARS)
    # Even the emptiest sky has a fifth of the mean density, so fainter stars are never needed.
    tree = KDTree(catalogue.load().vectors[: math.ceil(6 * STARS_PER_BALL / ball)])
    steps = np.arange(math.ceil(_COVER / ball))
    golden_deg = 180 * (3 - math.sqrt(5))
    centres = unit_vectors(steps * golden_deg, np.degrees(np.arcsin((2 * steps + 1) / steps.size - 1)))
    kept: set[int] = set()
    with progress("thinning the catalogue", steps.size, "ball") as bar:
        for part in np.array_split(centres, 50):
            for inside in tree.query_ball_point(part, 2 * math.sqrt(ball), return_sorted=True):
                kept.update(inside[:STARS_PER_BALL])
            bar.update(len(part))
    return np.array(sorted(kept))


def _build(stars: Ints, reach: float) -> tuple[Array, Floats]:
    vectors = catalogue.load().vectors
    pairs = stars[KDTree(vectors[stars]).query_pairs(reach, output_type="ndarray")].astype(np.int32)
    chords = np.linalg.norm(vectors[pairs[:, 0]] - vectors[pairs[:, 1]], axis=1)
    order = np.argsort(chords, kind="stable")
    return pairs[order], chords[order]
