"""Folding optics as they are built, on the reference sky: ``python -m starfold.sim.optics_benchmark``.

Each instrument is drawn at random and then kept for all its frames. The sums have noise of deviation 50.
"""

import argparse
import cmath
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from starfold.calibration import calibrate
from starfold.camera import Camera
from starfold.lanes import Lane
from starfold.measurement import Measurement
from starfold.sim.optics import OpticalSensor
from starfold.sim.scenes import frames, sky
from starfold.sim.tables import HONESTY, chi2, honesty, print_heading, print_row
from starfold.support.progress import progress
from starfold.tracker import Tracker

_CAMERA, _MODULI = sky.REFERENCE_CAMERA, sky.REFERENCE_MODULI
_SENSOR = OpticalSensor(shot_noise=True, read_noise=50)
_MOST_OFFSET_PX, _MOST_TURN_DEG, _MOST_SHARE = 3.0, 0.1, 0.8
_CALIBRATION_FRAMES = 20
#: In photons a pixel: the sky's mean level, and the flat's.
_SKY, _FLAT = 200.0, 20_000.0
_VERDICTS = "right", "unsolved", "wrong"

#: A row's name, a frame, and its tracker, which a calibration that failed does not give.
_Trials = Iterator[tuple[str, Tracker | None, frames.Frame]]


@dataclass
class Tally:
    counts: Counter[str] = field(default_factory=Counter)
    misfits: list[float] = field(default_factory=list)

    def add(self, tracker: Tracker | None, frame: frames.Frame) -> None:
        solution = tracker.solve(frame.measurement) if tracker else None
        self.counts[frame.verdict(solution.matrix if solution else None)] += 1
        if solution and solution.matrix is not None and solution.covariance is not None:
            assert frame.truth is not None
            self.misfits.append(chi2(solution.matrix, solution.covariance, frame.truth))


def film(sensor: OpticalSensor, rng: np.random.Generator) -> frames.Frame:
    view = sky.scene(rng)
    return frames.Frame(view.camera, sensor.measure(view, _MODULI, rng), view.matrix)


def flat_of(sensor: OpticalSensor, rng: np.random.Generator, level: float = _FLAT) -> Measurement:
    return replace(sensor, background=level).measure(np.zeros((_CAMERA.height, _CAMERA.width)), _MODULI, rng)


def _lanes(rng: np.random.Generator, scenes: int, limit_s: float) -> _Trials:
    share = rng.uniform(1 - _MOST_SHARE, _MOST_SHARE)
    offset = cmath.rect(rng.uniform(0, _MOST_OFFSET_PX), rng.uniform(0, math.tau))
    first, second = Lane(_MODULI[0], gain=2 * share), Lane(_MODULI[1], gain=2 * (1 - share))
    turn_deg = rng.uniform(-_MOST_TURN_DEG, _MOST_TURN_DEG)
    moved = replace(second, offset_x_px=offset.real, offset_y_px=offset.imag, turn_deg=turn_deg)
    unequal, crooked = replace(_SENSOR, lanes=(first, second)), replace(_SENSOR, lanes=(first, moved))
    rough = Camera(_CAMERA.width, _CAMERA.height, _CAMERA.fov_deg)
    fitted = calibrate(rough, [film(crooked, rng).measurement for _ in range(_CALIBRATION_FRAMES)]).camera
    before, after = (Tracker(camera, time_limit_s=limit_s) if camera else None for camera in (rough, fitted))
    for _ in range(scenes):
        frame = film(crooked, rng)
        yield "unequal lanes, not calibrated", before, film(unequal, rng)
        yield "unequal and misaligned lanes, not calibrated", before, frame
        yield "unequal and misaligned lanes, calibrated", after, frame


def _sky_light(rng: np.random.Generator, scenes: int, limit_s: float) -> _Trials:
    built = replace(_SENSOR, vignetting=0.1, throughput_error=0.05, seed=int(rng.integers(2**32)))
    for name, sensor in (
        ("sky light", built),
        ("sky light, shared by the lanes", replace(built, split=True)),
    ):
        trackers = {
            "no flat": Tracker(_CAMERA, time_limit_s=limit_s),
            "with a flat": Tracker(_CAMERA, flat=flat_of(sensor, rng), time_limit_s=limit_s),
        }
        for _ in range(scenes):
            frame = film(replace(sensor, background=_SKY * rng.uniform(0.5, 1.5)), rng)
            yield from ((f"{name}, {way}", tracker, frame) for way, tracker in trackers.items())


def run(instruments: int, scenes: int, seed: int, time_limit_s: float = 1.0) -> dict[str, Tally]:
    tallies: dict[str, Tally] = defaultdict(Tally)
    with progress("solving", instruments, "instrument") as bar:
        for number in range(instruments):
            for trials in (_lanes, _sky_light):
                for name, tracker, frame in trials(
                    np.random.default_rng([seed, number]), scenes, time_limit_s
                ):
                    tallies[name].add(tracker, frame)
            bar.update()
    return tallies


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instruments", type=int, default=20)
    parser.add_argument("--scenes", type=int, default=15, help="for each instrument")
    parser.add_argument("--seed", type=int, default=2027)
    parser.add_argument("--time-limit", type=float, default=1.0, metavar="SECONDS", help="for each frame")
    args = parser.parse_args()
    tallies = run(args.instruments, args.scenes, args.seed, args.time_limit)
    print_heading("Optics", *map(str.capitalize, _VERDICTS), *HONESTY)
    for name, tally in tallies.items():
        print_row(name, *(tally.counts[verdict] for verdict in _VERDICTS), *honesty(tally.misfits))


if __name__ == "__main__":
    main()
