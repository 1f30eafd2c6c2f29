"""The attitudes of a folder of real frames: from its ``truth.json``, or from tetra3rs."""

import json
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from starfold.errors import InputError, require
from starfold.files.pictures import is_picture, read_picture
from starfold.sky import attitude
from starfold.support.arrays import Array, Floats
from starfold.support.cache import cache_folder
from starfold.support.progress import announce, note
from starfold.support.storage import atomic, reading

#: Each frame's ``width`` and ``height``, and either ``starless`` or its ``fov_deg``, ``ra_deg``, ``dec_deg``
#: and ``roll_deg``. Those of a frame that is ``mirrored`` are for its rows turned over.
Truths = dict[Path, dict[str, Any]]

#: The fields of view that are tried, each give or take a quarter. The narrow ones are the slowest to index.
_FIELDS_DEG = (40.0, 27.0, 18.0, 12.0, 8.0, 5.5)
#: More than the longest mark that a picture's file starts with.
_START_BYTES = 512


def truths(folder: Path) -> Truths:
    """Each frame's truth. Without a ``truth.json``, frames that tetra3rs cannot solve are left out."""
    listing = folder / "truth.json"
    if listing.exists():
        with reading(listing):
            return {folder / name: truth for name, truth in json.loads(listing.read_bytes()).items()}
    found = {path: peer_truth(path) for path in sorted(folder.rglob("*")) if _holds_picture(path)}
    if not found:
        raise InputError(f"{folder}: there is no truth.json and no picture there")
    for path in (path for path, truth in found.items() if truth is None):
        note(f"{path}: tetra3rs finds no attitude, so it is left out")
    return {path: truth for path, truth in found.items() if truth}


def picture(path: Path, truth: dict[str, Any]) -> Array:
    """A frame's counts, the way up that its truth is for."""
    return read_picture(path, flip=truth.get("mirrored")).counts


def true_matrix(truth: dict[str, Any]) -> Floats | None:
    """A frame's attitude, unless it has none."""
    pointing = [truth[key] for key in ("ra_deg", "dec_deg", "roll_deg") if key in truth]
    return attitude.from_pointing(*pointing) if pointing else None


def peer_truth(path: Path) -> dict[str, Any] | None:
    """What tetra3rs makes of a picture whose field of view is not known."""
    counts = read_picture(path).counts.astype(np.float32)
    stars = require("tetra3rs", "benchmark").extract_centroids(counts, max_centroids=60).centroids
    for fov_deg in _FIELDS_DEG:
        result = peer_database(fov_deg).solve_from_centroids(
            stars,
            fov_estimate_deg=fov_deg,
            fov_max_error_deg=fov_deg / 4,
            image_shape=counts.shape,
            solve_timeout_ms=None,
            max_patterns_checked=100_000,
        )
        if result:
            pointing = attitude.to_pointing(np.asarray(result.rotation_matrix_icrs_to_camera, float))
            names = ("height", "width", "fov_deg", "ra_deg", "dec_deg", "roll_deg")
            return dict(zip(names, (*counts.shape, result.fov_deg, *pointing), strict=True))
    return None


@cache
def peer_database(fov_deg: float) -> Any:
    """tetra3rs's index for a field of view, which is built once."""
    databases = require("tetra3rs", "benchmark").SolverDatabase
    path = cache_folder("peers") / f"tetra3rs-{version('tetra3rs')}-{fov_deg:g}.bin"
    if not path.exists():
        announce(f"building tetra3rs's index for {fov_deg:g} deg, which is done once")
        with atomic(path) as scratch:
            databases.generate_from_gaia(max_fov_deg=fov_deg).save_to_file(str(scratch))
    return databases.load_from_file(str(path))


def _holds_picture(path: Path) -> bool:
    if not path.is_file():
        return False
    with reading(path), path.open("rb") as file:
        return is_picture(file.read(_START_BYTES))
