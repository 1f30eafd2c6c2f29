"""Frames that the decoder's model does not explain. Each should get no attitude, or an honest one."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from starfold import reference
from starfold.measurement import Measurement
from starfold.sim import optics
from starfold.sim.scenes import faults, flight, frames, sky
from starfold.support.arrays import Array


def torn(rng: np.random.Generator, picture: Array) -> Array:
    """From 4 to 256 pixels are lost, in the middle half of the rows."""
    return faults.torn(picture, int(rng.uniform(0.25, 0.75) * len(picture)), round(2 ** rng.uniform(2, 8)))


def doubled(rng: np.random.Generator, picture: Array) -> Array:
    """Every star shows twice, 10 or 20 pixels apart."""
    apart = rng.choice([10, 20]) * np.exp(2j * math.pi * rng.random())
    return faults.doubled(picture, round(apart.real), round(apart.imag))


SPOILS = {"torn": torn, "doubled": doubled}


def spoilt(rng: np.random.Generator, name: str) -> frames.View:
    view = frames.flight_sky(rng, flight.Case())
    return replace(view, picture=SPOILS[name](rng, view.picture))


def misaligned(rng: np.random.Generator) -> frames.Frame:
    """The reference sky at noise 150, through optics whose second detector is 0.5 to 1 pixel off."""
    first, shift = sky.scene(rng), rng.uniform(0.5, 1) * np.exp(2j * math.pi * rng.random())
    views = first, replace(first, xy=first.xy + np.array([shift.real, shift.imag]))
    folds = (
        reference.fold(sky.expose(sky.light(view), rng), p) + rng.normal(0, 150, (p, p))
        for view, p in zip(views, sky.REFERENCE_MODULI, strict=True)
    )
    measurement = Measurement.from_folds(folds, width=first.camera.width, height=first.camera.height)
    return frames.Frame(first.camera, measurement, first.matrix)


def rolling(rng: np.random.Generator) -> frames.View:
    """The flight sky at up to 5°/s, behind a rolling shutter that is not described."""
    view = frames.flight_sky(rng, flight.Case(rate_deg_s=rng.uniform(0, 5), readout_s=0.03))
    return replace(view, told=replace(view.told, readout_s=0.0))


def smeared(rng: np.random.Generator) -> frames.Frame:
    """Linear folds of the reference sky at noise 150, with streaks of up to 8 pixels."""
    view = sky.scene(rng)
    photons = sky.expose(optics.smeared_light(view, rng.uniform(0, 8), rng), rng)
    return frames.Frame(view.camera, sky.measure(photons, rng, noise=150), view.matrix)


KINDS: dict[str, frames.Draw] = {
    **{f"flight sky, {name}": partial(spoilt, name=name) for name in SPOILS},
    **{
        f"flight sky, distortion of {k} about {axis}".replace("-", "−"): partial(
            frames.flight_sky, case=flight.Case(distortion=k, lens_axis_px=axis)
        )
        for k, axis in ((-0.04, (150, -100)), (-0.1, (30, 20)))
    },
    "optics with a detector 0.5 to 1 px off": misaligned,
    "flight sky, with a rolling shutter that is not described": rolling,
    "reference sky, smeared": smeared,
}
