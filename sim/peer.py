"""tetra3rs, the full-picture solver that the benchmarks run beside starfold."""

from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from starfold.errors import require
from starfold.support.arrays import Array, Floats
from starfold.support.cache import cache_folder
from starfold.support.progress import announce
from starfold.support.storage import atomic

#: It gets as long as starfold does by default.
_PATIENCE_MS = 1000


@cache
def database(fov_deg: float) -> Any:
    """tetra3rs's index for a field of view, which is built once."""
    databases = require("tetra3rs", "benchmark").SolverDatabase
    path = cache_folder("peers") / f"tetra3rs-{version('tetra3rs')}-{fov_deg:g}.bin"
    if not path.exists():
        announce(f"building tetra3rs's index for {fov_deg:g} deg, which is done once")
        with atomic(path) as scratch:
            databases.generate_from_gaia(max_fov_deg=fov_deg).save_to_file(str(scratch))
    return databases.load_from_file(str(path))


class Peer:
    """Its fast extraction and its solve, on one thread, at the settings that we found quickest."""

    def __init__(self, fov_deg: float) -> None:
        self._fov_deg, self._database = fov_deg, database(round(fov_deg, 1))
        self._extract = require("tetra3rs", "benchmark").extract_centroids_fast

    def solve(self, picture: Array) -> Floats | None:
        """The attitude matrix of a picture of 32-bit floats, if it finds one."""
        stars = self._extract(picture, max_centroids=30, threads=1).centroids
        result = self._database.solve_from_centroids(
            stars, fov_estimate_deg=self._fov_deg, image_shape=picture.shape, solve_timeout_ms=_PATIENCE_MS
        )
        return np.asarray(result.rotation_matrix_icrs_to_camera, float) if result else None
