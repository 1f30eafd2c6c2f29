"""How often the decoder overstates its precision: ``python -m starfold.sim.misleading_benchmark``.

An attitude is misleading if it is over five of its stated deviations off, about any axis.
"""

import argparse
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from starfold.camera import Camera
from starfold.errors import InputError
from starfold.sim import camera_benchmark
from starfold.sim.scenes import frames, misleading, real
from starfold.sim.tables import HONESTY, chi2, honesty, print_heading, print_row
from starfold.solution import Solution
from starfold.support.arrays import Floats
from starfold.tracker import Tracker

#: Each real frame is spoilt so many times.
_REPEATS = 3


def is_misleading(solution: Solution, truth: Floats | None) -> bool:
    if solution.matrix is None or solution.covariance is None or truth is None:
        return solution.solved
    error = Rotation.from_matrix(solution.matrix @ truth.T).as_rotvec()
    return bool((error**2 > 5**2 * np.diag(solution.covariance)).any())


def _real(truths: real.Truths, name: str, rng: np.random.Generator) -> Iterator[frames.Frame]:
    for path, truth in truths.items():
        for _ in range(0 if truth.get("starless") else _REPEATS):
            yield frames.Frame(
                Camera(truth["width"], truth["height"], float(f"{truth['fov_deg']:.3g}")),
                camera_benchmark.fold(misleading.SPOILS[name](rng, real.picture(path, truth))),
                real.true_matrix(truth),
            )


def _row(name: str, drawn: Iterable[frames.Frame], time_limit_s: float) -> None:
    counts, tracker_for, misfits = Counter[str](), lru_cache(maxsize=1)(Tracker), []
    for frame in drawn:
        solution = tracker_for(frame.told, time_limit_s=time_limit_s).solve(frame.measurement)
        counts.update(frames=1, solved=solution.solved, misleading=is_misleading(solution, frame.truth))
        counts[camera_benchmark.verdict(solution, frame.told, frame.truth)] += 1
        if solution.matrix is not None and solution.covariance is not None and frame.truth is not None:
            misfits.append(chi2(solution.matrix, solution.covariance, frame.truth))
    print_row(name, *(counts[key] for key in ("frames", "solved", "misleading", "wrong")), *honesty(misfits))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--real", type=Path, help="a folder of real frames")
    parser.add_argument("--scenes", type=int, default=300, help="of each simulated kind")
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--time-limit", type=float, default=1.0, metavar="SECONDS", help="for each frame")
    args = parser.parse_args()
    try:
        truths = real.truths(args.real) if args.real else {}
        print_heading("Kind", "Frames", "Solved", "Misleading", "Wrong", *HONESTY)
        for name in misleading.SPOILS if truths else ():
            _row(f"real, {name}", _real(truths, name, np.random.default_rng(args.seed)), args.time_limit)
        for name, draw in misleading.KINDS.items():
            drawn = (frames.folded([draw(np.random.default_rng([args.seed, k]))]) for k in range(args.scenes))
            _row(name, (frame for (frame,) in drawn), args.time_limit)
    except InputError as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
