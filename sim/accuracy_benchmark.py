"""How well the decoder solves the reference sky: ``python -m starfold.sim.accuracy_benchmark``."""

import argparse
import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial.distance import cdist

from starfold.camera import Camera
from starfold.decoder.frame import Frame
from starfold.decoder.pose import lens_of
from starfold.measurement import Measurement
from starfold.sim.scenes import sky
from starfold.sim.tables import HONESTY, chi2, honesty, print_heading, print_row
from starfold.sky import attitude
from starfold.solution import Solution
from starfold.support.progress import progress
from starfold.tracker import Tracker


@dataclass(frozen=True)
class Case:
    """A row of the table: the true ``camera``, and the camera as the decoder is ``told`` it."""

    noise: float
    false_stars: int = 0
    camera: Camera = sky.REFERENCE_CAMERA
    told: Camera = sky.REFERENCE_CAMERA

    def draw(self, rng: np.random.Generator) -> tuple[sky.Scene, Measurement]:
        view = sky.scene(rng, self.camera, false_stars=self.false_stars)
        return view, sky.measure(sky.expose(sky.light(view), rng), rng, noise=self.noise)


_WIDER_SPOT = replace(sky.REFERENCE_CAMERA, psf_sigma=0.6)
_FIELD_ONLY = Camera(800, 800, sky.REFERENCE_CAMERA.fov_deg)
CASES = {
    "noise-0": Case(0),
    "noise-150": Case(150),
    "noise-400": Case(400),
    "false-stars": Case(150, false_stars=2),
    "field-only": Case(150, camera=_WIDER_SPOT, told=_FIELD_ONLY),
    "field-off": Case(150, camera=_WIDER_SPOT, told=replace(_FIELD_ONLY, fov_deg=1.02 * _FIELD_ONLY.fov_deg)),
}


#: A candidate is a true star if it is within so many pixels of one of so many of the brightest.
_NEAR_PX, _TRUE_STARS = 2.0, 100
COLUMNS = (
    *("Right", "Wrong", "Median across", "Median roll", *HONESTY),
    *("True stars among the candidates", "Solved by"),
)


@dataclass(frozen=True)
class Score:
    """``errors`` has a row for each right solution: across and roll in arcseconds, and its χ².

    ``true_stars`` counts those among each scene's candidates, and ``proposers`` the scenes that each solved.
    """

    scenes: int
    wrong: int
    errors: list[tuple[float, float, float]]
    true_stars: list[int] = field(default_factory=list)
    proposers: Counter[str] = field(default_factory=Counter)

    @property
    def right(self) -> int:
        return len(self.errors)

    def cells(self) -> list[str]:
        """Its entries under ``COLUMNS``."""
        across, roll, _ = np.median(self.errors or [(math.nan,) * 3], axis=0)
        return [
            *(f"{self.right} of {self.scenes}", str(self.wrong), f"{across:.3f}″", f"{roll:.2f}″"),
            *honesty([misfit for _, _, misfit in self.errors]),
            f"{np.median(self.true_stars):.0f}",
            "; ".join(f"{name} {count}" for name, count in self.proposers.most_common()),
        ]


def grade(told: Camera, trials: Iterable[tuple[sky.Scene, Measurement, Solution]]) -> Score:
    wrong, errors, true_stars, proposers = 0, [], [], Counter[str]()
    for view, measurement, solution in trials:
        stars = Frame(measurement, lens_of(told, told.exposure_s), told.psf_sigma).listed.candidates
        apart = cdist(np.column_stack([stars["x"], stars["y"]]), view.xy[:_TRUE_STARS])
        true_stars.append(int((apart < _NEAR_PX).any(axis=0).sum()))
        if solution.matrix is None or solution.covariance is None:
            continue
        proposers[str(solution.found_by)] += 1
        if not view.is_right(solution.matrix):
            wrong += 1
            continue
        across, roll = attitude.error_deg(solution.matrix, view.matrix)
        errors.append((3600 * across, 3600 * roll, chi2(solution.matrix, solution.covariance, view.matrix)))
    return Score(len(true_stars), wrong, errors, true_stars, proposers)


def score(case: Case, scenes: int, seed: int, time_limit_s: float = 1.0) -> Score:
    tracker, trials = Tracker(case.told, time_limit_s=time_limit_s), []
    with progress("solving", scenes, "scene") as bar:
        for number in range(scenes):
            view, measurement = case.draw(np.random.default_rng([seed, number]))
            trials.append((view, measurement, tracker.solve(measurement)))
            bar.update()
    return grade(case.told, trials)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=2026, help="the decoder was tuned on seeds below 100")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    args = parser.parse_args()
    print_heading("Case", *COLUMNS)
    for name in args.cases:
        print_row(name, *score(CASES[name], args.scenes, args.seed + list(CASES).index(name)).cells())


if __name__ == "__main__":
    main()
