"""Pictures as ordinary cameras take them, with the faults that the reference sky lacks.

Each snapshot draws its own camera: a size, a field of 4° to 55°, a lens that bends, a spot, a sky glow, hot
pixels, and for an 8-bit picture a tone curve and JPEG compression. A ``Trait`` makes one fault severe.
"""

import io
import math
from collections.abc import Callable
from dataclasses import replace
from enum import StrEnum

import numpy as np
from PIL import Image

from starfold.camera import Camera
from starfold.sim.scenes import cover, sky
from starfold.support.arrays import Array, Floats


class Trait(StrEnum):
    PLAIN = "plain"
    SMALL_JPEG = "small-jpeg"
    WIDE_SPOTS = "wide-spots"
    BRIGHT_SKY = "bright-sky"
    FOLIAGE = "foliage"
    LIT_FOLIAGE = "lit-foliage"
    LIMB = "limb"


_SIZES = ((800, 600), (1024, 768), (1280, 720), (1280, 960), (720, 1080))
_SMALL_SIZES = ((480, 360), (640, 360), (640, 480), (765, 510))
#: The deviation of the noise on a dark sky, in counts of a 12-bit sensor.
_READ_NOISE, _FULL_SCALE = 8.0, 4095
#: The counts of the lit Earth: bright, and so noisy, but not saturated.
_LIMB = 3000


def snapshot(rng: np.random.Generator, trait: Trait, lens: Callable[[Camera], Camera] = replace) -> sky.Shot:
    """A frame of a new camera, whose lens ``lens`` may change. Its field is told to three digits."""
    view = sky.scene(rng, lens(_camera(rng, trait)))
    camera = view.camera
    # A real sensor's colour response differs more from the catalogue's band, and a lens dims its corners.
    radius2 = ((view.xy - camera.centre) ** 2).sum(axis=1) / camera.half_diagonal_px**2
    flux = view.flux * rng.lognormal(0, 0.25, len(view.flux)) * (1 - 0.4 * radius2.clip(max=1))
    xy = view.xy + rng.normal(0, rng.uniform(0.05, 0.35), view.xy.shape)
    glow = _glow(rng, camera) * (
        rng.uniform(1200, 2400) if trait is Trait.BRIGHT_SKY else rng.uniform(20, 300)
    )
    noise = math.hypot(_READ_NOISE, math.sqrt(glow.mean()))
    # The exposure is set so that 12 to 150 stars have a peak of six deviations or more.
    faintest = np.sort(flux)[::-1][min(round(_log_uniform(rng, 12, 150)), len(flux) - 1)]
    spot_area = 2 * math.pi * ((camera.psf_sigma or 0) ** 2 + 1 / 12)
    light = glow + sky.light(replace(view, xy=xy, flux=flux * 6 * noise * spot_area / faintest))
    if trait in (Trait.FOLIAGE, Trait.LIT_FOLIAGE):
        light = cover.behind_leaves(rng, light, glow.mean() * (2.5 if trait is Trait.LIT_FOLIAGE else 0.15))
    elif trait is Trait.LIMB:
        light += _LIMB * cover.plain_limb(rng, light.shape)
    counts = rng.normal(light, np.sqrt(light + _READ_NOISE**2))
    counts.flat[rng.integers(counts.size, size=30)] += rng.exponential(400, 30)
    linear = (counts / _FULL_SCALE).clip(0, 1)
    is_raw = trait is not Trait.SMALL_JPEG and rng.random() < 0.4
    picture = np.rint(linear * _FULL_SCALE).astype(np.uint16) if is_raw else _jpeg(rng, linear)
    return sky.Shot(view, picture, Camera(camera.width, camera.height, float(f"{camera.fov_deg:.3g}")))


def _camera(rng: np.random.Generator, trait: Trait) -> Camera:
    sizes = _SMALL_SIZES if trait is Trait.SMALL_JPEG else _SIZES
    width, height = sizes[rng.integers(len(sizes))]
    fov_deg = _log_uniform(rng, 4, 55)
    sigma = rng.uniform(1.8, 3.5) if trait is Trait.WIDE_SPOTS else _log_uniform(rng, 0.5, 1.4)
    return Camera(width, height, fov_deg, sigma, distortion=rng.normal(0, 0.012) * fov_deg / 55)


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _glow(rng: np.random.Generator, camera: Camera) -> Floats:
    """A sky of about unit brightness, brighter towards one side and vignetted."""
    y, x = np.ogrid[-1 : 1 : camera.height * 1j, -1 : 1 : camera.width * 1j]
    across, down = rng.uniform(-0.25, 0.25, 2)
    return np.asarray((1 + across * x + down * y) * (1 - 0.2 * (x**2 + y**2)))


def _jpeg(rng: np.random.Generator, linear: Floats) -> Array:
    toned = np.rint(255 * linear ** rng.uniform(0.45, 1.0)).astype(np.uint8)
    file = io.BytesIO()
    Image.fromarray(toned).save(file, "JPEG", quality=int(rng.integers(70, 96)))
    return np.asarray(Image.open(file))
