"""The decoders that a study can compare, each with the settings that suit it best on the reference sky.

``python -m starfold.sim.settings_benchmark`` tries the other settings.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from starfold.baselines import convex, greedy, matrices, srgf
from starfold.baselines.binary import BinaryMatrix
from starfold.baselines.ssmp import ssmp
from starfold.baselines.stars import SPARSITY, StarFinder
from starfold.baselines.triangles import Candidates
from starfold.measurement import Measurement
from starfold.support.arrays import Floats, Ints

#: The decoders that go all the way from a measurement to an attitude.
DEFAULT, ONBOARD = TRACKERS = ("starfold", "onboard")
#: After a baseline's name, this swaps the folds for the kind of matrix that the baselines were made for.
EXPANDER = "-expander"
#: Ones in each column of the expander.
EXPANDER_ONES = 8
#: SPGL1 takes about 15 ms an iteration on 640,000 pixels. Five times as many found no more stars.
_CONVEX_ITERATIONS = 300

BASELINES = {
    "ssmp": StarFinder(partial(ssmp, rounds=1, steps=SPARSITY)),
    "thresholding": StarFinder(greedy.thresholding),
    "mp": StarFinder(partial(greedy.matching_pursuit, steps=SPARSITY)),
    "omp": StarFinder(greedy.omp),
    "cosamp": StarFinder(greedy.cosamp),
    "iht": StarFinder(greedy.iht),
    "bp": StarFinder(partial(convex.basis_pursuit_denoise, iterations=_CONVEX_ITERATIONS), denoise=True),
    "lasso": StarFinder(partial(convex.lasso, iterations=_CONVEX_ITERATIONS)),
}
CONVEX = ("bp", "lasso")
#: In folds, these two fill any spare room with the ghosts of the brightest star.
_FOLD_SPARSITY = {"cosamp": 10, "iht": 20}

#: The decoders that find candidates in the folds, and leave the rest to the shared identification.
FINDERS: dict[str, Callable[[Measurement], Candidates]] = {
    "srgf": srgf.recover_stars,
    "srgf-tuned": partial(srgf.recover_stars, tuned=True),
    **{
        name: replace(finder, sparsity=_FOLD_SPARSITY.get(name, SPARSITY)).in_folds
        for name, finder in BASELINES.items()
    },
}
DECODERS = (*TRACKERS, *FINDERS, *(name + EXPANDER for name in BASELINES))


def expander_sums(
    photons: Ints, rng: np.random.Generator, moduli: tuple[int, ...], noise: float, ones: int = EXPANDER_ONES
) -> tuple[BinaryMatrix, Floats]:
    """An expander with as many rows as the folds have sums, and its measurement, with the same noise."""
    matrix = _expander(sum(p * p for p in moduli), photons.size, ones)
    return matrix, matrix @ photons.ravel() + rng.normal(0, noise, matrix.shape[0])


@lru_cache(maxsize=16)
def _expander(rows: int, pixels: int, ones: int) -> BinaryMatrix:
    return matrices.sparse_binary(rows, pixels, np.random.default_rng(0), min(ones, rows))
