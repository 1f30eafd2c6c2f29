"""How the decoder does on real frames and ordinary cameras: ``python -m starfold.sim.camera_benchmark``.

Pictures are folded by the numpy reference, with the default moduli and the gate's own threshold.
"""

import argparse
import json
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from starfold import reference
from starfold.camera import Camera
from starfold.files.pictures import read_picture
from starfold.gating import Gate
from starfold.geometry import Geometry, default_moduli
from starfold.measurement import Measurement
from starfold.sim.scenes.snapshots import Snapshot, Trait, snapshot
from starfold.sky import attitude
from starfold.solution import Solution
from starfold.support.arrays import Array, Floats
from starfold.support.progress import progress
from starfold.tracker import Tracker

#: The field of view that a starless frame is solved with.
_ANY_FOV_DEG = 10.0


def fold(picture: Array, moduli: tuple[int, ...] | None = None, *, gated: bool = True) -> Measurement:
    height, width = picture.shape
    geometry = Geometry(width, height, moduli or default_moduli(width, height), 8 * picture.itemsize)
    return Measurement.from_packet(reference.packet(picture, geometry, Gate() if gated else None))


def verdict(solution: Solution, camera: Camera, truth: Floats | None) -> str:
    """``right`` within 3 pixels and 0.3° of roll, else ``wrong`` or ``unsolved``."""
    if solution.matrix is None:
        return "unsolved"
    across, roll = (math.inf, math.inf) if truth is None else attitude.error_deg(solution.matrix, truth)
    return "right" if math.radians(across) * camera.focal_px <= 3 and roll <= 0.3 else "wrong"


def judge_real(
    path: Path,
    truth: dict[str, Any],
    moduli: tuple[int, ...] | None = None,
    *,
    gated: bool = True,
    fov_factor: float = 1.0,
    time_limit_s: float = 1.0,
) -> str:
    """The verdict on a real frame, with its field of view given to three digits."""
    fov_deg = float(f"{truth.get('fov_deg', _ANY_FOV_DEG):.3g}") * fov_factor
    camera = Camera(truth["width"], truth["height"], fov_deg)
    measurement = fold(read_picture(path).counts, moduli, gated=gated)
    pointing = [truth[key] for key in ("ra_deg", "dec_deg", "roll_deg") if key in truth]
    solution = Tracker(camera, time_limit_s=time_limit_s).solve(measurement)
    return verdict(solution, camera, attitude.from_pointing(*pointing) if pointing else None)


def _real_rows(folder: Path) -> None:
    frames = {folder / name: truth for name, truth in json.loads((folder / "truth.json").read_text()).items()}
    starless = {path: truth for path, truth in frames.items() if truth.get("starless")}
    esa = {path: truth for path, truth in frames.items() if path.parent.name == "esa_tetra3"}
    _row("real, with stars", (judge_real(*frame) for frame in frames.items() if frame[0] not in starless))
    _row("real, starless", (judge_real(*frame) for frame in starless.items()))
    _row(
        "ESA, field 2% too wide and too narrow",
        (judge_real(*frame, fov_factor=factor) for frame in esa.items() for factor in (1.02, 0.98)),
    )
    _row("ESA, linear at 32,33", (judge_real(*frame, (32, 33), gated=False) for frame in esa.items()))


def judge_snapshot(
    shot: Snapshot, *, mirrored: bool = False, fov_factor: float = 1.0, time_limit_s: float = 1.0
) -> str:
    """The verdict on a simulated frame. No attitude is right for a mirrored one."""
    camera = replace(shot.told, fov_deg=shot.told.fov_deg * fov_factor)
    measurement = fold(shot.picture[::-1] if mirrored else shot.picture)
    solution = Tracker(camera, time_limit_s=time_limit_s).solve(measurement)
    return verdict(solution, shot.told, None if mirrored else shot.scene.matrix)


def _simulated_rows(scenes: int, seed: int) -> None:
    def shots(*traits: Trait) -> Iterator[Snapshot]:
        for trait, number in product(traits, range(scenes)):
            yield snapshot(np.random.default_rng([seed, list(Trait).index(trait), number]), trait)

    for trait in Trait:
        _row(f"simulated, {trait}", map(judge_snapshot, shots(trait)))
    _row("all those, mirrored", (judge_snapshot(shot, mirrored=True) for shot in shots(*Trait)))
    _row("all those, field 5% too wide", (judge_snapshot(shot, fov_factor=1.05) for shot in shots(*Trait)))


def _row(name: str, verdicts: Iterable[str]) -> None:
    counts: Counter[str] = Counter()
    with progress(name, unit="frame") as bar:
        for each in verdicts:
            counts[each] += 1
            bar.update()
    print(f"| {name} | {counts['right']} | {counts['unsolved']} | {counts['wrong']} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--real", type=Path, help="a folder of real frames, with their truth.json")
    parser.add_argument("--scenes", type=int, default=50, help="simulated cameras of each kind")
    parser.add_argument("--seed", type=int, default=2026)
    args = parser.parse_args()
    print("| Frames | Right | Unsolved | Wrong |\n" + "|---" * 4 + "|")
    if args.real:
        _real_rows(args.real)
    _simulated_rows(args.scenes, args.seed)


if __name__ == "__main__":
    main()
