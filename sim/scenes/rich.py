"""The rich sky: a long exposure on an 8-bit sensor, whose bright stars are wide and clipped."""

import math

import numpy as np

from starfold.camera import Camera
from starfold.sim.scenes import sky
from starfold.support.arrays import Floats

CAMERA = Camera(800, 600, 25.0, zero_point=5e5)
#: In counts: the sky's level, its noise and the sensor's full scale.
LEVEL, NOISE, FULL_SCALE = 20.0, 2.0, 255
#: The spot is a Moffat profile of this radius in pixels, and this power.
ALPHA_PX, BETA = 1.5, 2.5
#: A spot is drawn out to where it falls to this many counts.
_FADED = 0.05


def shoot(
    rng: np.random.Generator, matrix: Floats | None = None, *, camera: Camera = CAMERA, noise: float = NOISE
) -> sky.Shot:
    """One frame, whose attitude is drawn unless it is given. The decoder is told only the field of view."""
    view = sky.scene(rng, camera, matrix)
    counts = np.rint(rng.normal(LEVEL + _light(view), noise)).clip(0, FULL_SCALE).astype(np.uint8)
    return sky.Shot(view, counts, Camera(camera.width, camera.height, camera.fov_deg))


def _light(view: sky.Scene) -> Floats:
    height, width = view.camera.height, view.camera.width
    light = np.zeros((height, width))
    for (x, y), peak in zip(view.xy, view.flux * (BETA - 1) / (math.pi * ALPHA_PX**2), strict=True):
        reach = ALPHA_PX * (peak / _FADED) ** (0.5 / BETA)
        top, left = (max(math.ceil(centre - reach), 0) for centre in (y, x))
        patch = light[top : max(math.ceil(y + reach), 0), left : max(math.ceil(x + reach), 0)]
        down, across = np.arange(patch.shape[0])[:, None] + top - y, np.arange(patch.shape[1]) + left - x
        patch += peak * (1 + (across**2 + down**2) / ALPHA_PX**2) ** -BETA
    return light
