"""Spots that are in no catalogue: fluorescent beads on a slide, and a stray point on the flight sky."""

from dataclasses import replace

import numpy as np

from starfold.camera import Camera
from starfold.sim.scenes import flight, frames, sky

#: Only its size and its spots' width count.
CAMERA = Camera(800, 800, 10.0, psf_sigma=0.8)
MODULI, NOISE = (55, 58), 20.0
_PHOTONS = (5_000, 50_000)


def slide(rng: np.random.Generator, count: int) -> sky.Scene:
    """Beads anywhere, with fluxes that are uniform over their range."""
    xy = rng.uniform(0, (CAMERA.width - 1, CAMERA.height - 1), (count, 2))
    return sky.Scene(CAMERA, np.eye(3), xy, -np.sort(-rng.uniform(*_PHOTONS, count)))


def stray(rng: np.random.Generator, magnitude: float) -> tuple[frames.View, sky.Scene]:
    """The still flight sky with one more point, and that point alone."""
    view, camera = frames.flight_sky(rng, flight.Case()), flight.CAMERA
    xy = rng.uniform(0, (camera.width - 1, camera.height - 1), (1, 2))
    point = sky.Scene(camera, np.eye(3), xy, np.array([(camera.zero_point or 0) * 10 ** (-0.4 * magnitude)]))
    counts = (view.picture + sky.expose(sky.light(point), rng)).clip(max=(1 << flight.PIXEL_BITS) - 1)
    return replace(view, picture=counts.astype(np.uint16)), point
