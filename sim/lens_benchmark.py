"""Real lenses, and fields of view that are not given: ``python -m starfold.sim.lens_benchmark``.

Pictures go through the numpy reference of the area gate, at the default moduli. Times are of the processor.
"""

import argparse
import math
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from starfold import reference
from starfold.calibration import calibrate
from starfold.camera import Camera
from starfold.decoder import ladder
from starfold.files.pictures import read_picture
from starfold.geometry import default_moduli
from starfold.measurement import Measurement
from starfold.sim.camera_benchmark import fold, verdict
from starfold.sim.scenes import flight, lenses, real, sky
from starfold.sim.scenes.snapshots import Trait, snapshot
from starfold.sim.tables import HONESTY, chi2, honesty, print_heading, print_row
from starfold.sky import attitude
from starfold.support.arrays import Floats
from starfold.support.progress import progress
from starfold.tracker import Tracker

PARTS = ("index", "calibrated", "real", "cameras", "fisheyes", "no-sky")
#: The first guess of a search that is told nothing, as on the command line.
_GUESS_DEG = 14.0
_CALIBRATION_FRAMES = 20
#: A frame that is no sky keeps the counts above this, as a perfect gate would.
_GATE_COUNTS = 20
_FISHEYES_DEG = (80.0, 110.0, 170.0)


class Trial(NamedTuple):
    """A frame, its true camera and attitude, and the field that is stated for it, if any."""

    measurement: Measurement
    camera: Camera
    truth: Floats | None
    stated_deg: float | None = None


def real_frames(folder: Path) -> Iterator[Trial]:
    for path, truth in real.truths(folder).items():
        if not truth.get("starless"):
            camera = Camera(truth["width"], truth["height"], truth["fov_deg"])
            yield Trial(fold(read_picture(path).counts), camera, real.true_matrix(truth))


def cameras(trait: Trait, count: int, seed: int) -> Iterator[Trial]:
    for number in range(count):
        rng = np.random.default_rng([seed, list(Trait).index(trait), number])
        shot = snapshot(rng, trait, partial(lenses.any_lens, rng))
        yield Trial(fold(shot.picture), shot.scene.camera, shot.scene.matrix)


def fisheyes(fov_deg: float, count: int, seed: int) -> Iterator[Trial]:
    """Every other one states the field of a pinhole with its scale at the centre, or else the widest."""
    stated_deg = min(math.degrees(2 * math.atan(math.radians(fov_deg) / 2)), 100.0)
    for number in range(count):
        shot = snapshot(np.random.default_rng([seed, number]), Trait.PLAIN, partial(lenses.fisheye, fov_deg))
        yield Trial(
            fold(shot.picture), shot.scene.camera, shot.scene.matrix, stated_deg if number % 2 else None
        )


def no_skies(count: int, seed: int) -> Iterator[Trial]:
    """The 6 to 60 brightest stars of a field, in turn at random, in each other's columns, and mirrored."""
    for number in range(count):
        rng = np.random.default_rng([seed, number])
        view = sky.scene(rng, lenses.any_lens(rng, Camera(800, 600, _GUESS_DEG, rng.uniform(0.6, 1.4))))
        stars = round(6 * 10 ** rng.random())
        xy, flux = view.xy[:stars], view.flux[:stars]
        if number % 3 == 0:
            xy = rng.uniform(0, (799, 599), xy.shape)
        else:
            xy = np.column_stack([rng.permutation(xy[:, 0]) if number % 3 == 1 else 799 - xy[:, 0], xy[:, 1]])
        light = sky.light(replace(view, xy=xy, flux=flux * 50 * _GATE_COUNTS / flux[-1]))
        picture = sky.expose(light * (light > _GATE_COUNTS), rng)
        folds = [reference.fold(picture, p) for p in default_moduli(800, 600)]
        yield Trial(Measurement.from_folds(folds, width=800, height=600, gated=True), view.camera, None)


def row(name: str, trials: Iterable[Trial], time_limit_s: float | None = None) -> Counter[str]:
    """Print the verdicts, the times, and how well the covariances describe the errors."""
    counts: Counter[str] = Counter()
    seconds, misfits = [], []
    with progress(name, unit="frame") as bar:
        for measurement, camera, truth, stated_deg in trials:
            told = Camera(camera.width, camera.height, stated_deg or _GUESS_DEG)
            tracker = Tracker(told, any_field=not stated_deg, time_limit_s=time_limit_s)
            started = time.process_time()
            solution = tracker.solve(measurement)
            seconds.append(time.process_time() - started)
            counts[verdict(solution, camera, truth)] += 1
            if not solution.solved and truth is not None and type(camera) is Camera:
                again = Tracker(replace(told, fov_deg=camera.fov_deg)).solve(measurement)
                counts["if told"] += verdict(again, camera, truth) == "right"
            if solution.matrix is not None and solution.covariance is not None and truth is not None:
                misfits.append(chi2(solution.matrix, solution.covariance, truth))
            bar.update()
    times = f"{np.median(seconds):.2f} s", f"{max(seconds):.1f} s"
    print_row(
        name, *(counts[key] for key in ("right", "unsolved", "if told", "wrong")), *times, *honesty(misfits)
    )
    return counts


def calibrated(scenes: int, seed: int) -> None:
    """The flight sky's ``lens`` case, before and after calibrating on other frames."""
    shots = (
        flight.shoot(np.random.default_rng([seed, k]), flight.CASES["lens"])
        for k in range(_CALIBRATION_FRAMES + scenes)
    )
    frames = [(fold(shot.picture), shot.scene, shot.told) for shot in shots]
    told = frames[0][2]
    lens = calibrate(told, [measurement for measurement, _, _ in frames[:_CALIBRATION_FRAMES]]).lens
    assert lens is not None
    print(
        ", ".join(
            f"{key} {getattr(lens.camera, key):.5g} ± {each:.2g}" for key, each in lens.deviations.items()
        )
    )
    print_heading("Camera", "Right", "Unsolved", "Wrong", "Median across", "Median roll", *HONESTY)
    for name, camera in (("as told", told), ("calibrated", lens.camera)):
        tracker, right, errors_deg, misfits = Tracker(camera), 0, [], []
        for measurement, scene, _ in frames[_CALIBRATION_FRAMES:]:
            solution = tracker.solve(measurement)
            if solution.matrix is not None and solution.covariance is not None:
                right += verdict(solution, camera, scene.matrix) == "right"
                errors_deg.append(attitude.error_deg(solution.matrix, scene.matrix))
                misfits.append(chi2(solution.matrix, solution.covariance, scene.matrix))
        across, roll = 3600 * np.median(errors_deg, axis=0)
        counts = right, scenes - len(misfits), len(misfits) - right
        print_row(name, *counts, f"{across:.2f}″", f"{roll:.1f}″", *honesty(misfits))


def _index() -> None:
    started = time.process_time()
    size = sum(array.nbytes for level in range(ladder.LEVELS) for array in ladder.build(level))
    print(f"The indexes take {size / 1e6:.0f} MB, and {time.process_time() - started:.1f} s to build.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument(
        "--real", type=Path, help="a folder of real frames, with their truth.json if there is one"
    )
    parser.add_argument("--scenes", type=int, default=200, help="of the flight sky, after the calibration")
    parser.add_argument("--cameras", type=int, default=20, help="simulated cameras of each kind")
    parser.add_argument("--fisheyes", type=int, default=10, help="of each field")
    parser.add_argument("--no-sky", type=int, default=1000, help="frames that are no sky")
    parser.add_argument("--time-limit", type=float, help="in seconds, in place of the default")
    parser.add_argument("--seed", type=int, default=2026)
    args = parser.parse_args()
    if "index" in args.parts:
        _index()
    if "calibrated" in args.parts:
        calibrated(args.scenes, args.seed)
    rows = {
        "real": [("real", real_frames(args.real))] if args.real else [],
        "cameras": [(f"simulated, {trait}", cameras(trait, args.cameras, args.seed)) for trait in Trait],
        "fisheyes": [
            (f"fisheye of {fov:g}°", fisheyes(fov, args.fisheyes, args.seed)) for fov in _FISHEYES_DEG
        ],
        "no-sky": [("no sky", no_skies(args.no_sky, args.seed))],
    }
    if chosen := [each for part in args.parts for each in rows.get(part, ())]:
        told = "Of those, right if told the field"
        print_heading("Frames", "Right", "Unsolved", told, "Wrong", "Median time", "Longest", *HONESTY)
    for name, trials in chosen:
        row(name, trials, args.time_limit)


if __name__ == "__main__":
    main()
