"""The sky of the paper's appendix A: steeper in brightness than the real one, and away from the poles."""

import math
from dataclasses import replace

import numpy as np

from starfold.camera import Camera
from starfold.sim.scenes import sky
from starfold.sky import attitude, catalogue

SCENES = 159
#: The j-th brightest star of the whole sky has a mass in proportion to ``j ** EXPONENT``.
EXPONENT = -1.17
MAX_DECLINATION_DEG = 67.5
#: The paper gives no scale. The star of this rank, a median field's third, keeps its real brightness.
PIVOT_RANK = 5_000


def scene(
    rng: np.random.Generator, camera: Camera = sky.REFERENCE_CAMERA, *, false_stars: int = 0
) -> sky.Scene:
    """A patch of the catalogue sky with north up, and with each star's flux set by its rank."""
    dec = math.degrees(math.asin(rng.uniform(-1, 1) * math.sin(math.radians(MAX_DECLINATION_DEG))))
    view = sky.scene(
        rng, camera, attitude.from_pointing(rng.uniform(0, 360), dec, 0), false_stars=false_stars
    )
    magnitudes, zero_point = catalogue.load().magnitudes, camera.zero_point or sky.ZERO_POINT
    ranks = 1 + magnitudes.searchsorted(2.5 * np.log10(zero_point / view.flux))
    pivot = zero_point * 10 ** (-0.4 * magnitudes[PIVOT_RANK - 1])
    return replace(view, flux=pivot * (ranks / PIVOT_RANK) ** EXPONENT)
