"""Whether the decoder is ever wrong: ``python -m starfold.sim.false_match_benchmark``.

Frames of the reference camera, of each kind in turn, go to a decoder that knows the camera and to one that
knows only the field of view, alternately. Only a real sky has a right attitude.
"""

import argparse
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from starfold.camera import Camera
from starfold.sim.scenes import sky
from starfold.support.arrays import Ints
from starfold.support.progress import progress
from starfold.tracker import Tracker

_CAMERA = sky.REFERENCE_CAMERA


def _photons(view: sky.Scene, rng: np.random.Generator) -> Ints:
    return sky.expose(sky.light(view), rng)


def _noise_alone(view: sky.Scene, rng: np.random.Generator) -> Ints:
    return np.zeros((view.camera.height, view.camera.width), np.int64)


def _random_stars(view: sky.Scene, rng: np.random.Generator) -> Ints:
    corner = view.camera.width - 1, view.camera.height - 1
    return _photons(replace(view, xy=rng.uniform(0, corner, view.xy.shape)), rng)


def _shuffled(view: sky.Scene, rng: np.random.Generator) -> Ints:
    """Each star keeps its row and takes another's column."""
    return _photons(replace(view, xy=np.column_stack([rng.permutation(view.xy[:, 0]), view.xy[:, 1]])), rng)


def _mirrored(view: sky.Scene, rng: np.random.Generator) -> Ints:
    return _photons(view, rng)[::-1]


REAL = "real sky"
KINDS: dict[str, Callable[[sky.Scene, np.random.Generator], Ints]] = {
    REAL: _photons,
    "noise alone": _noise_alone,
    "random stars": _random_stars,
    "shuffled sky": _shuffled,
    "mirrored sky": _mirrored,
}
#: Real skies come four times as often as each other kind, with up to three false stars and this much noise.
_ORDER = [REAL] * 3 + list(KINDS)
_MOST_NOISE = 600


def tally(frames: range, seed: int, time_limit_s: float = math.inf) -> Counter[tuple[str, str]]:
    """Counts by kind, and by ``right``, ``unsolved`` or ``wrong``."""
    cameras = _CAMERA, Camera(_CAMERA.width, _CAMERA.height, _CAMERA.fov_deg)
    trackers = [Tracker(camera, time_limit_s=time_limit_s) for camera in cameras]
    counts: Counter[tuple[str, str]] = Counter()
    with progress("solving", len(frames), "frame") as bar:
        for number in frames:
            rng = np.random.default_rng([seed, number])
            turn, place = divmod(number, len(_ORDER))
            kind = _ORDER[place]
            view = sky.scene(rng, false_stars=int(rng.integers(4)))
            noise = rng.uniform(0, _MOST_NOISE) if kind == REAL else 150
            found = trackers[turn % 2].solve(sky.measure(KINDS[kind](view, rng), rng, noise=noise)).matrix
            is_right = found is not None and kind == REAL and view.is_right(found)
            counts[kind, "unsolved" if found is None else "right" if is_right else "wrong"] += 1
            bar.update()
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=10_000)
    parser.add_argument("--first", type=int, default=0, help="the first frame's number, to share out a run")
    parser.add_argument("--seed", type=int, default=2126)
    args = parser.parse_args()
    counts = tally(range(args.first, args.first + args.frames), args.seed)
    print("| Frames | Right | Unsolved | Wrong |\n" + "|---" * 4 + "|")
    for kind in KINDS:
        print(f"| {kind} | {counts[kind, 'right']} | {counts[kind, 'unsolved']} | {counts[kind, 'wrong']} |")


if __name__ == "__main__":
    main()
