"""How the decoder does on real frames and ordinary cameras: ``python -m starfold.sim.camera_benchmark``.

Pictures are folded by the numpy reference, with the default moduli and the gate's own threshold.
"""

import argparse
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from starfold import reference
from starfold.camera import Camera
from starfold.errors import InputError
from starfold.gating import AREA, Gate, GateKind
from starfold.geometry import Geometry, default_moduli, smallest_moduli
from starfold.measurement import Measurement
from starfold.sim.scenes import faults, real
from starfold.sim.scenes.sky import Shot
from starfold.sim.scenes.snapshots import Trait, snapshot
from starfold.sim.tables import print_heading, print_row
from starfold.sky import attitude
from starfold.solution import Solution
from starfold.support.arrays import Array, Floats
from starfold.support.progress import progress
from starfold.tracker import Tracker

#: The field of view that a starless frame is solved with.
_ANY_FOV_DEG = 10.0
#: Each frame is given a caption so many times.
_CAPTIONS = 4

#: What is added to the real frames, a row of the table each.
CLUTTER: dict[str, Callable[[np.random.Generator, Array], Array]] = {
    **{f"a trail at {deg}°": partial(faults.satellite_trail, angle_deg=deg) for deg in (5, 40, 85)},
    **{f"a hot column {px} px wide": partial(faults.hot_column, width_px=px) for px in (1, 2)},
    **{f"{count} particle hits": partial(faults.particle_hits, count=count) for count in (30, 100)},
    "50 hot pixels": partial(faults.hot_pixels, count=50),
    "a planet": faults.planet,
    "a colour mosaic": lambda _, picture: faults.colour_mosaic(picture),
}
#: What moves the light of the real frames. Each row has every frame with each of its faults.
MOVED: dict[str, list[Callable[[Array], Array]]] = {
    **{
        f"a smear of {px} px": [partial(faults.smear, length_px=px, angle_deg=deg) for deg in (0, 45, 90)]
        for px in (16, 22, 30)
    },
    "oblong pixels": [partial(faults.oblong_pixels, taller=share) for share in (0.02, 0.036, 0.067)],
    "sheared rows": [partial(faults.shear, shift_px=px) for px in (6, 10, 20)],
}


def fold(
    picture: Array, moduli: tuple[int, ...] | None = None, *, gated: bool = True, gate_kind: GateKind = AREA
) -> Measurement:
    height, width = picture.shape
    geometry = Geometry(width, height, moduli or default_moduli(width, height), 8 * picture.itemsize)
    return Measurement.from_packet(
        reference.packet(picture, geometry, Gate(kind=gate_kind) if gated else None)
    )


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
    gate_kind: GateKind = AREA,
    spoil: Callable[[Array], Array] = np.asarray,
    fov_factor: float = 1.0,
    time_limit_s: float = 1.0,
) -> str:
    """The verdict on a real frame, after ``spoil``, with its field of view given to three digits."""
    fov_deg = float(f"{truth.get('fov_deg', _ANY_FOV_DEG):.3g}") * fov_factor
    camera = Camera(truth["width"], truth["height"], fov_deg)
    measurement = fold(spoil(real.picture(path, truth)), moduli, gated=gated, gate_kind=gate_kind)
    solution = Tracker(camera, time_limit_s=time_limit_s).solve(measurement)
    return verdict(solution, camera, real.true_matrix(truth))


def _real_rows(frames: real.Truths, seed: int, judge: Callable[..., str]) -> None:
    starry = [(path, truth) for path, truth in frames.items() if not truth.get("starless")]
    esa = [frame for frame in starry if frame[0].parent.name == "esa_tetra3"]
    _row("real, with stars", (judge(*frame) for frame in starry))
    _row("real, starless", (judge(*frame) for frame in frames.items() if frame not in starry))
    _row(
        "real, smallest moduli",
        (judge(path, truth, smallest_moduli(truth["width"], truth["height"])) for path, truth in starry),
    )
    for number, (name, fault) in enumerate(CLUTTER.items()):
        spoil = partial(fault, np.random.default_rng([seed, number]))
        _row(f"real, with {name}", (judge(*frame, spoil=spoil) for frame in starry))
    spoil = partial(faults.caption, np.random.default_rng([seed, len(CLUTTER)]))
    _row("real, with a caption", (judge(*frame, spoil=spoil) for frame in starry * _CAPTIONS))
    for name, spoils in MOVED.items():
        _row(f"real, with {name}", (judge(*frame, spoil=spoil) for frame, spoil in product(starry, spoils)))
    _row(
        "ESA, field 2% too wide and too narrow",
        (judge(*frame, fov_factor=factor) for frame in esa for factor in (1.02, 0.98)),
    )
    _row("ESA, linear at 32,33", (judge(*frame, (32, 33), gated=False) for frame in esa))


def judge_snapshot(
    shot: Shot,
    *,
    gate_kind: GateKind = AREA,
    mirrored: bool = False,
    fov_factor: float = 1.0,
    time_limit_s: float = 1.0,
) -> str:
    """The verdict on a simulated frame. No attitude is right for a mirrored one."""
    camera = replace(shot.told, fov_deg=shot.told.fov_deg * fov_factor)
    measurement = fold(shot.picture[::-1] if mirrored else shot.picture, gate_kind=gate_kind)
    solution = Tracker(camera, time_limit_s=time_limit_s).solve(measurement)
    return verdict(solution, shot.told, None if mirrored else shot.scene.matrix)


def _simulated_rows(scenes: int, seed: int, judge: Callable[..., str], *, misled: bool) -> None:
    def shots(*traits: Trait) -> Iterator[Shot]:
        for trait, number in product(traits, range(scenes)):
            yield snapshot(np.random.default_rng([seed, list(Trait).index(trait), number]), trait)

    for trait in Trait:
        _row(f"simulated, {trait}", map(judge, shots(trait)))
    if misled:
        _row("all those, mirrored", (judge(shot, mirrored=True) for shot in shots(*Trait)))
        _row("all those, field 5% too wide", (judge(shot, fov_factor=1.05) for shot in shots(*Trait)))


def _row(name: str, verdicts: Iterable[str]) -> None:
    counts: Counter[str] = Counter()
    with progress(name, unit="frame") as bar:
        for each in verdicts:
            counts[each] += 1
            bar.update()
    if counts:
        print_row(name, counts["right"], counts["unsolved"], counts["wrong"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--real", type=Path, help="a folder of real frames; with no truth.json, tetra3rs finds the attitudes")
    add("--scenes", type=int, default=50, help="simulated cameras of each kind")
    add("--seed", type=int, default=2026)
    add("--gate-kind", type=GateKind, choices=list(GateKind), default=AREA)
    add("--time-limit", type=float, default=1.0, metavar="SECONDS", help="for each frame (default: 1)")
    add(
        "--misled",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="also mirror each simulated frame, and give it a wrong field of view (default: on)",
    )
    args = parser.parse_args()
    options = {"gate_kind": args.gate_kind, "time_limit_s": args.time_limit}
    try:
        frames = real.truths(args.real) if args.real else {}
        print_heading("Frames", "Right", "Unsolved", "Wrong")
        _real_rows(frames, args.seed, partial(judge_real, **options))
        for listing in sorted(args.real.glob("*/truth.json")) if args.real else ():
            others = real.truths(listing.parent).items()
            _row(f"real, in {listing.parent.name}/", (judge_real(*frame, **options) for frame in others))
        _simulated_rows(args.scenes, args.seed, partial(judge_snapshot, **options), misled=args.misled)
    except InputError as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
