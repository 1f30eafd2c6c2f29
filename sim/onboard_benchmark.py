"""The onboard decoder's figures: ``python -m starfold.sim.onboard_benchmark``.

Attitudes come from the library compiled for this computer. Some frames also run on an emulated processor,
which must give the same bits, and whose instructions are counted.
"""

import argparse
import math
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from starfold.camera import Camera
from starfold.errors import InputError, MismatchError
from starfold.files.pictures import read_picture
from starfold.gating import Gate
from starfold.onboard import index, library
from starfold.onboard.decoder import Decoder
from starfold.onboard.library import Prior, Result
from starfold.onboard.tracker import TRACKING_REACH_PX, OnboardTracker, matrix_of
from starfold.sim.onboard.emulator import PROCESSORS, Microcontroller
from starfold.sim.scenes import flight, frames
from starfold.sim.scenes.frames import Draw, Frame
from starfold.sim.scenes.real import Truths, true_matrix, truths
from starfold.sim.tables import HONESTY, chi2, honesty, print_heading, print_row
from starfold.sky import attitude
from starfold.support.arrays import Floats
from starfold.support.progress import note, progress

SKIES: dict[str, Draw] = {
    "flight, still": partial(frames.flight_sky, case=flight.CASES["still"]),
    "flight, 1°/s": partial(frames.flight_sky, case=flight.CASES["slew-1"]),
    "flight, 3°/s": partial(frames.flight_sky, case=flight.CASES["slew-3"]),
    "flight, 1°/s, row gate": partial(frames.flight_sky, case=flight.CASES["slew-1"], gate=frames.ROW),
    "reference, noise 150": frames.reference_sky,
}
PARTS = ("skies", "mixed", "real")
_AT_ONCE = 50


@lru_cache(maxsize=16)
def _decoder(camera: Camera, moduli: tuple[int, ...], gated: bool) -> Decoder:
    return Decoder(index.build(camera, moduli, gated=gated))


def decoder_for(frame: Frame) -> Decoder:
    return _decoder(frame.told, frame.measurement.moduli, frame.measurement.gated)


def prior_for(frame: Frame, rng: np.random.Generator, off_px: float = 10) -> Prior:
    """The truth, turned about any axis by what would move the boresight this far."""
    axis = rng.normal(size=3)
    turn = Rotation.from_rotvec(axis / np.linalg.norm(axis) * off_px / frame.told.focal_px).as_matrix()
    matrix = turn if frame.truth is None else turn @ frame.truth
    return Prior(attitude.to_quaternion(matrix), TRACKING_REACH_PX)


def solve(decoder: Decoder | Microcontroller, frame: Frame, prior: Prior | None = None) -> Result:
    if frame.wire:
        decoder.read(frame.wire)
    else:
        decoder.write_folds(frame.measurement.folds)
    return decoder.solve(prior)


def misfit(result: Result, truth: Floats, more_covariance: Floats | float = 0.0) -> float:
    """The χ² of an attitude's error."""
    return chi2(matrix_of(result), np.reshape(result.covariance, (3, 3)) + more_covariance, truth)


def _drawn(name: str, draw: Draw, count: int, *seed: int) -> Iterator[tuple[Frame, np.random.Generator]]:
    with progress(name, count, "frame") as bar:
        for first in range(0, count, _AT_ONCE):
            rngs = [np.random.default_rng([*seed, number]) for number in range(first, count)[:_AT_ONCE]]
            yield from zip(frames.folded([draw(rng) for rng in rngs]), rngs, strict=True)
            bar.update(len(rngs))


def skies(scenes: int, emulated: int, seed: int, processor: str) -> None:
    print_heading(
        *("Sky", "Right", "Wrong", "Median across", "Median roll", HONESTY[1]),
        *("Lost in space: median, 95%", "Tracking: median, 95%", "Flash", "RAM"),
    )
    for place, (name, draw) in enumerate(SKIES.items()):
        errors, misfits, wrong, board = [], [], 0, None
        counts: dict[bool, list[int]] = {False: [], True: []}
        for number, (frame, rng) in enumerate(_drawn(name, draw, scenes, seed, place)):
            decoder = decoder_for(frame)
            board = board or Microcontroller(decoder.index, PROCESSORS[processor])
            for prior in (None, prior_for(frame, rng)) if number < emulated else ():
                start = board.instructions
                if bytes(solve(board, frame, prior)) != bytes(solve(decoder, frame, prior)):
                    raise MismatchError(f"{processor} and this computer differ on frame {number} of {name}")
                counts[prior is not None].append(board.instructions - start)
            result = solve(decoder, frame)
            if not result.reason and frame.truth is not None and frame.is_right(matrix_of(result)):
                errors.append(attitude.error_deg(matrix_of(result), frame.truth))
                misfits.append(misfit(result, frame.truth))
            else:
                wrong += not result.reason
        assert board is not None
        across, roll = 3600 * np.median(errors or [(math.nan, math.nan)], axis=0)
        flash = len(board.code) + len(board.index.data)
        ram = library.memory_bytes(board.index) + board.stack_bytes
        print_row(
            *(
                name,
                f"{len(errors)} of {scenes}",
                wrong,
                f"{across:.2f}″",
                f"{roll:.1f}″",
                honesty(misfits)[1],
            ),
            *("{:.1f}, {:.1f}".format(*np.percentile(each, (50, 95)) / 1e6) for each in counts.values()),
            *(f"{flash / 1000:,.0f} KB", f"{ram / 1000:.0f} KB"),
        )
    print(f"Lost in space and tracking are in millions of {processor} instructions, over {emulated} frames.")


def mixed(count: int, seed: int) -> None:
    """Every other frame comes with a prior, which is up to 100 pixels off."""
    print_heading("Mixed frames", *map(str.capitalize, frames.VERDICTS), HONESTY[1])
    for place, (name, draw) in enumerate(frames.MIXED.items()):
        tally, misfits = Counter[str](), []
        share = len(range(place, count, len(frames.MIXED)))
        for number, (frame, rng) in enumerate(_drawn(name, draw, share, seed + 1, place)):
            result = solve(
                decoder_for(frame), frame, prior_for(frame, rng, rng.uniform(0, 100)) if number % 2 else None
            )
            word = frame.verdict(None if result.reason else matrix_of(result))
            tally[word] += 1
            if word in ("rough", "wrong"):
                note(f"{name}: frame {number} is {word}")
            if not result.reason and frame.truth is not None:
                misfits.append(misfit(result, frame.truth))
        print_row(name, *(tally[word] for word in frames.VERDICTS), honesty(misfits)[1])


def real_verdicts(folder: Path, gate: Gate) -> dict[Path, str]:
    """Each real frame's verdict. Its camera is calibrated on its folder's frames of its size, itself too."""
    from starfold.calibration import calibrate
    from starfold.sim.camera_benchmark import fold, verdict

    cameras: dict[tuple[Path, int, int], Truths] = defaultdict(dict)
    for path, truth in truths(folder).items():
        cameras[path.parent, truth["width"], truth["height"]][path] = truth
    verdicts = {}
    for (_, width, height), known in cameras.items():
        folds = {path: fold(read_picture(path).counts, gate_kind=gate.kind) for path in known}
        starry = [path for path in known if not known[path].get("starless")]
        if not starry:
            continue
        rough = Camera(width, height, float(f"{known[starry[0]]['fov_deg']:.3g}"))
        camera = calibrate(rough, [folds[path] for path in starry], time_limit_s=math.inf).camera or rough
        for path, measurement in folds.items():
            matrix = true_matrix(known[path])
            word = verdict(OnboardTracker(camera).solve(measurement), camera, matrix)
            verdicts[path] = "starless" if word == "unsolved" and matrix is None else word
    return verdicts


def real(folder: Path) -> None:
    print_heading("Real frames", "Right", "Unsolved", "Wrong", "Starless, and refused")
    for gate in (frames.AREA, frames.ROW):
        tally = Counter(real_verdicts(folder, gate).values())
        print_row(f"{gate.kind} gate", *(tally[word] for word in ("right", "unsolved", "wrong", "starless")))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--parts", nargs="+", choices=PARTS, default=PARTS)
    add("--scenes", type=int, default=500, help="of each sky")
    add("--emulated", type=int, default=100, help="how many of those also run in the emulator")
    add("--processor", choices=PROCESSORS, default="cortex-m4f")
    add("--mixed", type=int, default=10_000, help="the number of mixed frames")
    add("--real", type=Path, help="a folder of real frames, with a subfolder for each camera")
    add("--seed", type=int, default=4000, help="the decoder was tuned on seeds below 4000")
    args = parser.parse_args()
    if min(args.scenes, args.emulated) < 1:
        parser.error("--scenes and --emulated must be at least 1")
    try:
        if "skies" in args.parts:
            skies(args.scenes, min(args.emulated, args.scenes), args.seed, args.processor)
        if "mixed" in args.parts:
            mixed(args.mixed, args.seed)
        if "real" in args.parts and args.real:
            real(args.real)
    except InputError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
