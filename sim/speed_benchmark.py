"""The decoder's speed beside tetra3rs's, on one thread each: ``python -m starfold.sim.speed_benchmark``.

The solvers take turns on each scene, and see it once. tetra3rs gets the full picture, and starfold its folds.
Times are the processor's, so other work on the machine matters little.
"""

import argparse
import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from starfold.camera import Camera
from starfold.decoder import index
from starfold.errors import require
from starfold.measurement import Measurement
from starfold.sim import flight_benchmark
from starfold.sim.peer import Peer
from starfold.sim.scenes import flight, sky
from starfold.sim.scenes.frames import View
from starfold.sim.tables import print_heading, print_row
from starfold.sky import catalogue
from starfold.solution import Solution
from starfold.support.progress import progress
from starfold.tracker import Tracker

_CAMERA = sky.REFERENCE_CAMERA
_NOISE = 150
_SLEW_DEG = 0.033
_FIELD_ONLY = Camera(flight.CAMERA.width, flight.CAMERA.height, flight.CAMERA.fov_deg)

Runs = dict[str, list[tuple[float, bool]]]


def _slewed(view: sky.Scene, rng: np.random.Generator) -> sky.Scene:
    """The same stars, with the boresight moved in a random direction."""
    heading = rng.uniform(0, 2 * math.pi)
    axis = np.array([math.cos(heading), math.sin(heading), 0])
    turn = Rotation.from_rotvec(math.radians(_SLEW_DEG) * axis).as_matrix()
    return replace(view, matrix=turn @ view.matrix, xy=_CAMERA.project(_CAMERA.unproject(view.xy) @ turn.T))


def _timed(call: Callable[[], Any]) -> tuple[Any, float]:
    started = time.process_time()
    return call(), 1000 * (time.process_time() - started)


def _solved(
    tracker: Tracker, measurement: Measurement, near: Solution | None = None
) -> tuple[Solution, float]:
    """A solution, and the time to get it and to read its stars and its camera."""

    def solve() -> tuple[Solution, object, object]:
        solution = tracker.solve(measurement, near)
        return solution, solution.stars, solution.camera

    (solution, _, _), ms = _timed(solve)
    return solution, ms


def compare(scenes: int, seed: int) -> Runs:
    """On the reference sky: for each solver and scene, the milliseconds taken and whether it was right."""
    tracker, peer = Tracker(_CAMERA), Peer(_CAMERA.fov_deg)
    runs: Runs = {"tetra3rs": [], "lost in space": [], "tracking": []}
    with progress("solving", scenes, "scene") as bar:
        for number in range(scenes):
            rng = np.random.default_rng([seed, number])
            view = sky.scene(rng)
            later = _slewed(view, rng)
            photons = sky.expose(sky.light(view), rng)
            first = sky.measure(photons, rng, noise=_NOISE)
            second = sky.measure(sky.expose(sky.light(later), rng), rng, noise=_NOISE)
            picture = sky.digitise(photons, rng).astype(np.float32)
            theirs, peer_ms = _timed(partial(peer.solve, picture))
            lost, lost_ms = _solved(tracker, first)
            tracked, tracked_ms = _solved(tracker, second, lost)
            for name, ms, matrix, truth in (
                ("tetra3rs", peer_ms, theirs, view),
                ("lost in space", lost_ms, lost.matrix, view),
                ("tracking", tracked_ms, tracked.matrix, later),
            ):
                runs[name].append((ms, matrix is not None and truth.is_right(matrix)))
            bar.update()
    return runs


def _compare_in_flight(case: str, scenes: int, seed: int) -> Runs:
    tracker, peer = Tracker(_FIELD_ONLY), Peer(_FIELD_ONLY.fov_deg)
    runs: Runs = {"tetra3rs": [], "lost in space": []}
    for shot, measurement in flight_benchmark.frames(flight_benchmark.ROWS[case], scenes, seed):
        theirs, peer_ms = _timed(partial(peer.solve, shot.picture.astype(np.float32)))
        ours, ms = _solved(tracker, measurement)
        runs["tetra3rs"].append((peer_ms, theirs is not None and shot.scene.is_right(theirs)))
        runs["lost in space"].append((ms, ours.matrix is not None and shot.scene.is_right(ours.matrix)))
    return runs


def _compare_with_no_sky(scenes: int, seed: int) -> Runs:
    """Flight frames with their strips of columns shuffled, for which no solution is the right result."""
    tracker, peer = Tracker(_FIELD_ONLY), Peer(_FIELD_ONLY.fov_deg)
    runs: Runs = {"tetra3rs": [], "lost in space": []}
    for number in range(scenes):
        rng = np.random.default_rng([seed, number])
        picture = flight.shoot(rng, flight.Case()).picture
        picture = rng.permutation(picture.reshape(len(picture), -1, 32), axis=1).reshape(picture.shape)
        measurement = View(picture, _FIELD_ONLY, None).fold().measurement
        theirs, peer_ms = _timed(partial(peer.solve, picture.astype(np.float32)))
        ours, ms = _solved(tracker, measurement)
        runs["tetra3rs"].append((peer_ms, theirs is None))
        runs["lost in space"].append((ms, not ours.solved))
    return runs


def _print(frames: str, runs: Runs) -> None:
    peer_ms = np.median([ms for ms, _ in runs["tetra3rs"]])
    for name, rows in runs.items():
        median, tail = np.percentile([ms for ms, _ in rows], [50, 99])
        right = f"{sum(is_right for _, is_right in rows)} of {len(rows)}"
        times = f"{median:.2f} ms", f"{tail:.1f} ms", f"{median / peer_ms:.2f}", f"{tail / peer_ms:.1f}"
        print_row(frames, name, right, *times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--scenes", type=int, default=1000, help="of the reference sky; other rows have fewer"
    )
    parser.add_argument("--seed", type=int, default=2026)
    args = parser.parse_args()
    # Rendering wakes BLAS's threads, which then spin on the process's clock while a solver is timed.
    require("threadpoolctl", "benchmark").threadpool_limits(1)
    ratios = "Median over tetra3rs's", "99th percentile over tetra3rs's median"
    print_heading("Frames", "Solver", "Right", "Median", "99th percentile", *ratios)
    for case in ("still", "slew-3"):
        _print(f"flight sky, {case}", _compare_in_flight(case, math.ceil(args.scenes / 5), args.seed))
    _print("reference sky", compare(args.scenes, args.seed))
    _print("no sky", _compare_with_no_sky(math.ceil(args.scenes / 50), args.seed))
    catalogue.load.cache_clear()
    built, ms = _timed(partial(index.build, _CAMERA.width, _CAMERA.height, _CAMERA.focal_px))
    print(
        f"The index builds in {ms / 1000:.1f} s and takes {sum(part.nbytes for part in built) / 1e6:.1f} MB."
    )


if __name__ == "__main__":
    main()
