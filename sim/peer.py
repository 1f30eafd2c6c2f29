"""tetra3rs, the full-picture solver that the benchmarks run beside starfold."""

import numpy as np

from starfold.errors import require
from starfold.sim.scenes.real import peer_database
from starfold.support.arrays import Array, Floats

#: It gets as long as starfold does by default.
_PATIENCE_MS = 1000


class Peer:
    """Its fast extraction and its solve, on one thread, at the settings that we found quickest."""

    def __init__(self, fov_deg: float) -> None:
        self._fov_deg, self._database = fov_deg, peer_database(round(fov_deg, 1))
        self._extract = require("tetra3rs", "benchmark").extract_centroids_fast

    def solve(self, picture: Array) -> Floats | None:
        """The attitude matrix of a picture of 32-bit floats, if it finds one."""
        stars = self._extract(picture, max_centroids=30, threads=1).centroids
        result = self._database.solve_from_centroids(
            stars, fov_estimate_deg=self._fov_deg, image_shape=picture.shape, solve_timeout_ms=_PATIENCE_MS
        )
        return np.asarray(result.rotation_matrix_icrs_to_camera, float) if result else None
