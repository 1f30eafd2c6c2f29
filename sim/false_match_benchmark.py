"""Whether the decoder is ever wrong: ``python -m starfold.sim.false_match_benchmark``.

Frames of the reference camera, of each kind in turn, go to a decoder that knows the camera and to one that
knows only the field of view, alternately. Only a real sky has a right attitude. With ``--mixed`` the frames
are of both skies, turning and troubled, and each picture is folded behind both gates and behind none.
"""

import argparse
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from itertools import islice

import numpy as np

from starfold.camera import Camera
from starfold.sim.scenes import faults, flight, misleading, sky
from starfold.sim.scenes import frames as mixed
from starfold.sim.tables import print_heading, print_row
from starfold.support.arrays import Ints
from starfold.support.progress import note, progress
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


def _far_from_its_description(rng: np.random.Generator) -> mixed.View:
    """A turning camera with a field up to 8% off, pixels up to 7% oblong, or rows sheared by up to 20."""
    fault, size = rng.integers(3), rng.uniform(-1, 1)
    camera = replace(
        flight.CAMERA,
        fov_deg=flight.CAMERA.fov_deg * (1 + 0.08 * size * (fault == 0)),
        aspect=1 + 0.07 * size * (fault == 1),
    )
    shot = flight.shoot(rng, flight.Case(rate_deg_s=rng.uniform(0, 3)), camera=camera)
    picture = faults.shear(shot.picture, 20 * size) if fault == 2 else shot.picture
    return mixed.View(picture, replace(shot.told, fov_deg=flight.CAMERA.fov_deg), shot.scene.matrix)


MIXED = {
    **mixed.MIXED,
    "flight sky, camera very wrongly described": _far_from_its_description,
    **misleading.KINDS,
}
_GATES = mixed.AREA, mixed.ROW, None
#: Pictures that pass the area gate together.
_BATCH = 2 * len(MIXED)


def _three_ways(kind: str, seed: list[int]) -> list[mixed.View | mixed.Frame]:
    """One picture behind each gate, or three frames of a kind that has no picture."""
    rng = np.random.default_rng(seed)
    view = MIXED[kind](rng)
    if isinstance(view, mixed.Frame):
        return [view, *(MIXED[kind](rng) for _ in _GATES[1:])]
    return [replace(view, gate=gate) for gate in _GATES]


def tally_mixed(frames: range, seed: int, time_limit_s: float = math.inf) -> Counter[tuple[str, str]]:
    """As ``tally``, for the kinds in ``MIXED``. Each wrong frame is named on standard error."""
    tracker_for = lru_cache(maxsize=16)(partial(Tracker, time_limit_s=time_limit_s))
    kinds, ways = list(MIXED), len(_GATES)
    pictures = iter(range(frames.start // ways, -(-frames.stop // ways)))
    counts: Counter[tuple[str, str]] = Counter()
    with progress("solving", len(frames), "frame") as bar:
        while batch := list(islice(pictures, _BATCH)):
            views = [
                view for number in batch for view in _three_ways(kinds[number % len(kinds)], [seed, number])
            ]
            for number, frame in enumerate(mixed.folded(views), ways * batch[0]):
                if number in frames:
                    verdict = frame.verdict(tracker_for(frame.told).solve(frame.measurement).matrix)
                    counts[kinds[number // ways % len(kinds)], verdict] += 1
                    if verdict == "wrong":
                        note(f"frame {number} is wrong")
                    bar.update()
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=10_000)
    parser.add_argument("--first", type=int, default=0, help="the first frame's number, to share out a run")
    parser.add_argument("--seed", type=int, default=2526, help="the decoder was tuned on lower seeds")
    parser.add_argument("--mixed", action="store_true", help="both skies, both gates and none, up to 10°/s")
    parser.add_argument(
        "--time-limit", type=float, default=math.inf, metavar="SECONDS", help="for each frame"
    )
    args = parser.parse_args()
    run, kinds = (tally_mixed, list(MIXED)) if args.mixed else (tally, list(KINDS))
    counts = run(range(args.first, args.first + args.frames), args.seed, args.time_limit)
    verdicts = mixed.VERDICTS if args.mixed else ("right", "unsolved", "wrong")
    print_heading("Frames", *map(str.capitalize, verdicts))
    for kind in kinds:
        print_row(kind, *(str(counts[kind, verdict]) for verdict in verdicts))


if __name__ == "__main__":
    main()
