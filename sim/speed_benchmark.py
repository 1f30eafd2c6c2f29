"""The decoder's speed beside tetra3rs's, on one thread each: ``python -m starfold.sim.speed_benchmark``.

The solvers take turns on each scene, and see it once. tetra3rs gets the full picture, with a bias of 100 and
read noise of 5, and the settings that we found quickest; starfold gets its folds at noise 150. Times are the
processor's, so other work on the machine matters little.
"""

import argparse
import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np
import tetra3rs
from scipy.spatial.transform import Rotation

from starfold.decoder import index
from starfold.sim.scenes import sky
from starfold.sky import catalogue
from starfold.support.arrays import Array, Floats
from starfold.support.cache import cache_folder
from starfold.support.progress import progress
from starfold.support.storage import atomic
from starfold.tracker import Tracker

_CAMERA = sky.REFERENCE_CAMERA
_NOISE = 150
_SLEW_DEG = 0.033


def _peer_database() -> Any:
    path = cache_folder("peers") / f"tetra3rs-{version('tetra3rs')}.bin"
    if not path.exists():
        with atomic(path) as scratch:
            tetra3rs.SolverDatabase.generate_from_gaia(max_fov_deg=4.6).save_to_file(str(scratch))
    return tetra3rs.SolverDatabase.load_from_file(str(path))


def _peer_solve(database: Any, picture: Array) -> Floats | None:
    stars = tetra3rs.extract_centroids_fast(picture, max_centroids=30, threads=1).centroids
    result = database.solve_from_centroids(stars, fov_estimate_deg=_CAMERA.fov_deg, image_shape=picture.shape)
    return np.asarray(result.rotation_matrix_icrs_to_camera, float) if result else None


def _slewed(view: sky.Scene, rng: np.random.Generator) -> sky.Scene:
    """The same stars, with the boresight moved in a random direction."""
    heading = rng.uniform(0, 2 * math.pi)
    axis = np.array([math.cos(heading), math.sin(heading), 0])
    turn = Rotation.from_rotvec(math.radians(_SLEW_DEG) * axis).as_matrix()
    return replace(view, matrix=turn @ view.matrix, xy=_CAMERA.project(_CAMERA.unproject(view.xy) @ turn.T))


def _timed(call: Callable[[], Any]) -> tuple[Any, float]:
    started = time.process_time()
    return call(), 1000 * (time.process_time() - started)


def compare(scenes: int, seed: int) -> dict[str, list[tuple[float, bool]]]:
    """For each solver and scene, the milliseconds taken and whether the attitude was right."""
    tracker, database = Tracker(_CAMERA), _peer_database()
    runs: dict[str, list[tuple[float, bool]]] = {"tetra3rs": [], "lost in space": [], "tracking": []}
    with progress("solving", scenes, "scene") as bar:
        for number in range(scenes):
            rng = np.random.default_rng([seed, number])
            view = sky.scene(rng)
            later = _slewed(view, rng)
            photons = sky.expose(sky.light(view), rng)
            first = sky.measure(photons, rng, noise=_NOISE)
            second = sky.measure(sky.expose(sky.light(later), rng), rng, noise=_NOISE)
            picture = sky.digitise(photons, rng).astype(np.float32)
            peer, peer_ms = _timed(partial(_peer_solve, database, picture))
            lost, lost_ms = _timed(partial(tracker.solve, first))
            tracked, tracked_ms = _timed(partial(tracker.solve, second, near=lost))
            for name, ms, matrix, truth in (
                ("tetra3rs", peer_ms, peer, view),
                ("lost in space", lost_ms, lost.matrix, view),
                ("tracking", tracked_ms, tracked.matrix, later),
            ):
                runs[name].append((ms, matrix is not None and truth.is_right(matrix)))
            bar.update()
    return runs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=2026)
    args = parser.parse_args()
    runs = {name: np.array(rows) for name, rows in compare(args.scenes, args.seed).items()}
    print("| Solver | Right | Median | 99th percentile | Median over tetra3rs's |\n" + "|---" * 5 + "|")
    for name, rows in runs.items():
        median, tail = np.percentile(rows[:, 0], [50, 99])
        right = int(rows[:, 1].sum())
        ratio = median / np.median(runs["tetra3rs"][:, 0])
        print(f"| {name} | {right} of {len(rows)} | {median:.2f} ms | {tail:.1f} ms | {ratio:.2f} |")
    catalogue.load.cache_clear()
    built, ms = _timed(partial(index.build, _CAMERA.width, _CAMERA.height, _CAMERA.focal_px))
    print(
        f"The index builds in {ms / 1000:.1f} s and takes {sum(part.nbytes for part in built) / 1e6:.1f} MB."
    )


if __name__ == "__main__":
    main()
