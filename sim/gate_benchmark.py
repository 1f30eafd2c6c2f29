"""How the gate does where stars are many: ``python -m starfold.sim.gate_benchmark``.

Pictures are folded by the numpy reference at the default moduli, and the decoder is told the field of view.
"""

import argparse
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from starfold import area_gate, reference
from starfold.camera import Camera
from starfold.geometry import Geometry, default_moduli
from starfold.measurement import Measurement
from starfold.sim.scenes import rich, sky
from starfold.sim.tables import print_heading, print_row
from starfold.support.progress import progress
from starfold.tracker import Tracker

SIZES = ((320, 320), (512, 384), (640, 480), (1024, 768), (1280, 1024), (2048, 2048))
FIELDS_DEG = (5, 10, 20, 30, 45, 60)
BRIGHTEST = 15


def rendered(rng: np.random.Generator, size: tuple[int, int], fov_deg: float) -> sky.Shot:
    """What ``starfold render`` draws at this size and field of view."""
    view = sky.scene(rng, replace(sky.REFERENCE_CAMERA, width=size[0], height=size[1], fov_deg=fov_deg))
    return sky.Shot(view, sky.digitise(sky.expose(sky.light(view), rng), rng), Camera(*size, fov_deg))


def judge(shot: sky.Shot, tracker: Tracker) -> tuple[str, int]:
    """The verdict on a frame, and how many of its ``BRIGHTEST`` stars the gate keeps."""
    height, width = shot.picture.shape
    moduli = default_moduli(width, height)
    kept = area_gate.gate(shot.picture, Geometry(width, height, moduli, 16))
    folds = (reference.fold(kept, modulus) for modulus in moduli)
    matrix = tracker.solve(Measurement.from_folds(folds, width=width, height=height, gated=True)).matrix
    places = np.rint(shot.scene.xy).astype(int)
    x, y = places[((places >= 0) & (places < (width, height))).all(axis=1)][:BRIGHTEST].T
    verdict = "unsolved" if matrix is None else "right" if shot.scene.is_right(matrix) else "wrong"
    return verdict, int(np.count_nonzero(kept[y, x]))


def _row(name: str, shots: Iterable[sky.Shot]) -> None:
    verdicts, kept, tracker = Counter[str](), [], None
    with progress(name, unit="frame") as bar:
        for shot in shots:
            tracker = tracker if tracker and tracker.camera == shot.told else Tracker(shot.told)
            verdict, count = judge(shot, tracker)
            verdicts[verdict] += 1
            kept.append(count)
            bar.update()
    print_row(name, verdicts["right"], verdicts["unsolved"], verdicts["wrong"], f"{np.median(kept):g}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=300, help="of the rich sky")
    parser.add_argument("--repeats", type=int, default=8, help="of each size and field of view")
    parser.add_argument("--seed", type=int, default=2026)
    args = parser.parse_args()
    if min(args.scenes, args.repeats) < 1:
        parser.error("--scenes and --repeats must be at least 1")

    def at(size: tuple[int, int]) -> Iterator[sky.Shot]:
        for fov_deg, number in product(FIELDS_DEG, range(args.repeats)):
            yield rendered(np.random.default_rng([args.seed, *size, fov_deg, number]), size, fov_deg)

    print_heading("Frames", "Right", "Unsolved", "Wrong", f"Kept of the {BRIGHTEST} brightest stars")
    _row("rich sky", (rich.shoot(np.random.default_rng([args.seed, k])) for k in range(args.scenes)))
    for size in SIZES:
        _row("rendered, {}×{}".format(*size), at(size))


if __name__ == "__main__":
    main()
