"""Whether the baselines have their best settings: ``python -m starfold.sim.settings_benchmark``.

Each setting is tried on the same scenes of the reference sky, which no study's seed draws.
"""

import argparse
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from starfold.baselines.ssmp import ssmp
from starfold.baselines.stars import StarFinder
from starfold.baselines.triangles import Identifier
from starfold.geometry import format_moduli
from starfold.sim.scenes import sky
from starfold.sim.study import decoders
from starfold.support.arrays import Ints
from starfold.support.progress import progress

#: Moduli and noise: the paper's least, and the default pair under the paper's worst noise.
DESIGNS = (((26, 31), 150), ((55, 58), 400))


class Setting(NamedTuple):
    """A finder, in the folds or in an expander with this many ``ones`` a column."""

    name: str
    finder: StarFinder
    ones: int | None = None


def settings() -> list[Setting]:
    """SSMP's sparsity, rounds, steps and matrix, and the sparsity of the other greedy methods."""
    schedules = ((10, 1, 10), (20, 1, 20), (40, 1, 40), (160, 1, 160), (40, 1, 160), (40, 10, 80))
    tried = [
        Setting(
            f"`ssmp`, k = {k}, {rounds} × {steps} steps",
            StarFinder(partial(ssmp, rounds=rounds, steps=steps), k),
        )
        for k, rounds, steps in schedules
    ]
    tried += [
        Setting(f"`ssmp-expander`, {ones} ones", decoders.BASELINES["ssmp"], ones) for ones in (3, 4, 8)
    ]
    for name in ("omp", "cosamp", "iht"):
        tried += [
            Setting(f"`{name}`, k = {k}", replace(decoders.BASELINES[name], sparsity=k)) for k in (10, 20, 40)
        ]
    return tried


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=40, help="(default: %(default)s)")
    scenes, tried = max(parser.parse_args(argv).scenes, 1), settings()
    identifier = Identifier(sky.REFERENCE_CAMERA, exact_fov=True)
    solved, seconds = np.zeros((2, len(tried), len(DESIGNS), scenes))
    with progress("settings", scenes, "scene") as bar:
        for scene in range(scenes):
            rng = np.random.default_rng([0, scene, 3])
            view = sky.scene(rng)
            photons = sky.expose(sky.light(view), rng)
            for row, column in np.ndindex(solved.shape[:2]):
                solved[row, column, scene], seconds[row, column, scene] = _attempt(
                    tried[row],
                    *DESIGNS[column],
                    view,
                    photons,
                    identifier,
                    np.random.default_rng([0, scene, 4]),
                )
            bar.update()
    headings = [f"Solved at {format_moduli(moduli)}, noise {noise}" for moduli, noise in DESIGNS]
    print(f"| Setting | {' | '.join(headings)} | Recovery, ms |\n|{'---|' * (len(DESIGNS) + 2)}")
    for setting, counts, taken in zip(tried, solved.sum(axis=2), seconds, strict=True):
        cells = " | ".join(f"{count:.0f}/{scenes}" for count in counts)
        print(f"| {setting.name} | {cells} | {1e3 * np.median(taken):.0f} |")


def _attempt(
    setting: Setting,
    moduli: tuple[int, ...],
    noise: float,
    view: sky.Scene,
    photons: Ints,
    identifier: Identifier,
    rng: np.random.Generator,
) -> tuple[bool, float]:
    """Whether the attitude is right, and the processor time that finding the stars took."""
    if setting.ones is None:
        find = partial(setting.finder.in_folds, sky.measure(photons, rng, moduli, noise))
    else:
        sums = decoders.expander_sums(photons, rng, moduli, noise, setting.ones)
        find = partial(setting.finder.in_sums, *sums, photons.shape)
    start = time.process_time()
    candidates, seconds = find(), time.process_time() - start
    matrix = identifier.identify(candidates).matrix
    return matrix is not None and view.is_right(matrix), seconds


if __name__ == "__main__":
    main()
